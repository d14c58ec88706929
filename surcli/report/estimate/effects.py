"""The response over time to a lasting rise in a regressor, as a table and as a picture."""

from __future__ import annotations

from typing import Any

import polars as pl

from surcli.report.fields import Fields
from surcli.report.render import canvas
from surcli.report.render.blocks import Block, Grid, Text, number, p_value, percent
from surcli.report.render.cells import whole

_MOST_ON_SCREEN = 9
"""Horizons of one path. A longer one is thinned evenly."""


def leading_paths(fields: Fields) -> list[pl.DataFrame]:
    """The mean's path of each variable and response, or the equation's own where there is only one."""
    effects = fields.get("effects")
    if effects is None:
        return []
    is_mean = pl.col("equation").is_null()
    leading = effects.filter(is_mean | ~is_mean.any().over("variable", "response"))
    return [path for path in leading.partition_by("variable", "response", "equation") if len(path) > 1]


def title(path: pl.DataFrame) -> str:
    first = path.row(0, named=True)
    whose = "Mean response" if first["equation"] is None else "Response"
    where = "" if first["equation"] in (None, first["response"]) else f" ({first['equation']})"
    return f"{whose} of {first['response']}{where} to a lasting rise of 1 in {first['variable']}"


def _cells(row: dict[str, Any]) -> list[str]:
    bounds = (number(row[name], 3) for name in ("std_error", "conf_low", "conf_high"))
    return [number(row["estimate"], 3).starred(row["p_value"]), *bounds, p_value(row["p_value"])]


def _titles(fields: Fields) -> list[str]:
    level = percent(fields["inference"]["level"])
    return ["Effect", "Std. err.", f"{level} low", f"{level} high", "p"]


def path_tables(fields: Fields, *, on_screen: bool) -> list[Block]:
    blocks: list[Block] = []
    for path in leading_paths(fields):
        rows = path.to_dicts()
        if on_screen and len(rows) > _MOST_ON_SCREEN:
            step = -(-len(rows) // (_MOST_ON_SCREEN - 2))
            rows = [row for row in rows if row["horizon"] % step == 0 or row is rows[0] or row is rows[-1]]
        counted = rows[0]["equation"] is None and (path["n_equations"] < fields["n_equations"]).any()
        cells = [[str(row["horizon"]), *([whole(row["n_equations"])] if counted else []), *_cells(row)] for row in rows]
        header = ["Horizon", *(["Eqs."] if counted else []), *_titles(fields)]
        blocks += [Text(title(path), heading=True), Grid(header, cells)]
    return blocks


def table_by_equation(fields: Fields) -> list[Block]:
    """The paths behind the means."""
    effects = fields.get("effects")
    if effects is None:
        return []
    is_mean = pl.col("equation").is_null()
    own = effects.filter(~is_mean & is_mean.any().over("variable", "response"))
    own = own.filter(pl.len().over("variable", "equation") > 1)
    places = {name: place for place, name in enumerate(fields["equations"]["equation"])}
    rows = sorted(own.to_dicts(), key=lambda row: places[row["equation"]])
    cells = [[row["equation"], row["variable"], str(row["horizon"]), *_cells(row)] for row in rows]
    header = ["Equation", "Variable", "Horizon", *_titles(fields)]
    return [Grid(header, cells, labels=3, grouped=True, noun="equations")] if cells else []


def paint(path: pl.DataFrame, axes: Any) -> None:
    horizons = path["horizon"].to_numpy()
    axes.fill_between(horizons, path["conf_low"].to_numpy(), path["conf_high"].to_numpy(), color="lightsteelblue")
    axes.plot(horizons, path["estimate"].to_numpy(), "o-", markersize=3)
    axes.axhline(0, color="grey", linewidth=0.7)
    axes.locator_params(axis="x", nbins=9, integer=True)
    first = path.row(0, named=True)
    whose = "Mean response" if first["equation"] is None else f"Response of {canvas.label(first['equation'])}"
    axes.set_title(f"{whose} to {canvas.label(first['variable'])}", loc="left")
    axes.set(xlabel="periods since a lasting rise of 1", ylabel=canvas.label(first["response"]))
