"""The response over time to a lasting rise in a regressor, as a table and as a picture."""

from __future__ import annotations

from typing import Any

import polars as pl

from surcli.inference.effects.dynamic_effects import ADJUSTMENT
from surcli.interface.report.fields import Fields
from surcli.interface.report.render import canvas
from surcli.interface.report.render.blocks import Block, Grid, Text, number, p_value, percent
from surcli.interface.report.render.cells import whole

_MOST_ON_SCREEN = 9
"""A screen shows at most this many horizons of one path. A longer one is thinned evenly."""


def _leading_effects(effects: pl.DataFrame) -> pl.DataFrame:
    is_mean = pl.col("equation").is_null()
    return effects.filter(is_mean | ~is_mean.any().over("variable", "response"))


def long_run_table(fields: Fields) -> list[Block]:
    """Tabulate the long-run effects of the means, or of the equations that have a response to themselves."""
    effects = fields.get("effects")
    rows = [] if effects is None else _leading_effects(effects).filter(pl.col("horizon").is_null()).to_dicts()
    if all(row["variable"] == ADJUSTMENT for row in rows):  # the coefficients then say it all
        return []
    are_means = all(row["equation"] is None for row in rows)
    is_one_response = len({(row["response"], row["equation"]) for row in rows}) == 1
    counted = are_means and any(row["n_equations"] < fields["n_equations"] for row in rows)
    cells = [
        [
            *([] if is_one_response else [_response_name(row)]),
            row["variable"],
            *([whole(row["n_equations"])] if counted else []),
            *_cells(row),
        ]
        for row in rows
    ]
    header = [*([] if is_one_response else ["Response"]), "Variable", *(["Eqs."] if counted else []), *_titles(fields)]
    what = "Mean long-run effects" if are_means else "Long-run effects"
    heading = what + (f" on {_response_name(rows[0])}" if is_one_response else "") + ", and the speed of adjustment"
    return [Text(heading, heading=True), Grid(header, cells, labels=1 if is_one_response else 2)]


def _response_name(row: dict[str, Any]) -> str:
    return row["response"] + ("" if row["equation"] in (None, row["response"]) else f" ({row['equation']})")


def leading_paths(fields: Fields) -> list[pl.DataFrame]:
    """Return the mean's path of each variable and response, or the equation's own where there is only one."""
    effects = fields.get("effects")
    if effects is None:
        return []
    leading = _leading_effects(effects).drop_nulls("horizon")
    return [path for path in leading.partition_by("variable", "response", "equation") if len(path) > 1]


def title(path: pl.DataFrame) -> str:
    first = path.row(0, named=True)
    whose = "Mean response" if first["equation"] is None else "Response"
    return f"{whose} of {_response_name(first)} to a lasting rise of 1 in {first['variable']}"


def _cells(row: dict[str, Any]) -> list[str]:
    bounds = (number(row[name], 3) for name in ("std_error", "conf_low", "conf_high"))
    return [number(row["estimate"], 3).starred(row["p_value"]), *bounds, p_value(row["p_value"])]


def _titles(fields: Fields) -> list[str]:
    level = percent(fields["inference"]["level"])
    return ["Effect", "Std. err.", f"{level} low", f"{level} high", "p"]


def path_tables(fields: Fields, *, on_screen: bool) -> list[Block]:
    """On a screen, the long run stands for the paths that lead to it."""
    blocks = long_run_table(fields)
    for path in [] if blocks and on_screen else leading_paths(fields):
        rows = path.to_dicts()
        if on_screen and len(rows) > _MOST_ON_SCREEN:
            step = -(-len(rows) // (_MOST_ON_SCREEN - 2))
            rows = [row for row in rows if row["horizon"] % step == 0 or row is rows[0] or row is rows[-1]]
        counted = rows[0]["equation"] is None and (path["n_equations"] < fields["n_equations"]).any()
        cells = [[str(row["horizon"]), *([whole(row["n_equations"])] if counted else []), *_cells(row)] for row in rows]
        header = ["Horizon", *(["Eqs."] if counted else []), *_titles(fields)]
        blocks += [Text(title(path), heading=True), Grid(header, cells)]
    return blocks


def _horizon(row: dict[str, Any]) -> str:
    if row["horizon"] is None:
        return "" if row["variable"] == ADJUSTMENT else "long run"
    return str(row["horizon"])


def table_by_equation(fields: Fields) -> list[Block]:
    """Tabulate the paths behind the means."""
    effects = fields.get("effects")
    if effects is None:
        return []
    is_mean = pl.col("equation").is_null()
    by_equation = effects.filter(~is_mean & is_mean.any().over("variable", "response"))
    by_equation = by_equation.filter((pl.len().over("variable", "equation") > 1) | pl.col("horizon").is_null())
    if by_equation["horizon"].has_nulls():  # eleven rows for each variable would bury the rest
        by_equation = by_equation.filter(pl.col("horizon").is_null(), (pl.col("variable") != ADJUSTMENT).any())
    places = {name: place for place, name in enumerate(fields["equations"]["equation"])}
    rows = sorted(by_equation.to_dicts(), key=lambda row: places[row["equation"]])
    cells = [[row["equation"], row["variable"], _horizon(row), *_cells(row)] for row in rows]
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
