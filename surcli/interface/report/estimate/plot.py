"""The picture of an estimate: each term across the equations, and what ties the equations together."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from surcli.base.errors import count
from surcli.base.linalg import Array
from surcli.estimation.core.weight import Links
from surcli.interface.report.estimate import effects
from surcli.interface.report.fields import Fields
from surcli.interface.report.render import canvas
from surcli.interface.report.render.blocks import number, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 200
"""With more linked equations than this, each link is a dot, and no square array is formed."""
_MOST_DOTS = 20_000
_MOST_FACTORS = 4
_MOST_COLUMN_NAMES = 12
_MOST_LISTED_LINKS = 10


def _split(coefficients: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Split the terms that vary over equations from those that are pooled or in one equation, which get one row."""
    estimate = pl.col("estimate")
    varies = (estimate.max() - estimate.min() > 1e-9 * estimate.abs().max()).over("term")
    where = pl.when(pl.len().over("term") > 1).then(pl.lit("pooled")).otherwise("equation")
    single = coefficients.filter(~varies).with_columns(name=pl.format("{} ({})", "term", where))
    return coefficients.filter(varies), single.unique("term", keep="first", maintain_order=True)


def _common_order(equations: list[str], varying: pl.DataFrame, terms: list[str]) -> list[str] | None:
    """Order the equations by the first term, so that each has one row in all panels, or None if rows have no names."""
    if len(equations) > canvas.MOST_LABELS:
        return None
    first = varying.filter(pl.col("term").is_in(terms[:1])).sort("estimate", descending=True)["equation"]
    return list(dict.fromkeys([*first, *equations]))


def _name_equations(axes: Any, names: list[str], otherwise: str) -> None:
    """Bands lead the eye along a row."""
    canvas.name_rows(axes, names, otherwise)
    for place in range(1, len(names), 2) if len(names) <= canvas.MOST_LABELS else ():
        axes.axhspan(place - 0.5, place + 0.5, color="0.94", linewidth=0, zorder=0)


def _draw_term(term: str, rows: pl.DataFrame, order: list[str] | None, axes: Any) -> None:
    mean = rows["estimate"].to_numpy().mean()
    names = order or rows.sort("estimate", descending=True)["equation"].to_list()
    places = {name: place for place, name in enumerate(names)}
    crowded = {"markersize": 1, "linewidth": 0.4, "ecolor": "lightsteelblue", "rasterized": True}
    canvas.intervals(axes, rows, [places[name] for name in rows["equation"]], **({} if order else crowded))
    axes.axvline(0, color="grey", linewidth=0.7)
    axes.axvline(mean, color="tab:red", linestyle="--", linewidth=1, label=f"mean {number(mean, 3)}", zorder=3)
    axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.99), borderaxespad=0, borderpad=0.2)
    axes.set_title(canvas.label(term), loc="left")
    _name_equations(axes, names, f"{len(rows):,} equations, ordered by estimate")


def _draw_single_terms(rows: pl.DataFrame, axes: Any) -> None:
    shown = rows.head(canvas.MOST_LABELS)
    canvas.intervals(axes, shown, range(len(shown)))
    axes.axvline(0, color="grey", linewidth=0.7)
    cut = f" (first {len(shown)})" if len(shown) < len(rows) else ""
    axes.set_title(f"Terms with one coefficient{cut}", loc="left")
    canvas.name_rows(axes, shown["name"].to_list())


def _listed_links(links: Links, equations: list[str]) -> list[str]:
    """List the partial correlations, the strongest first."""
    order = np.argsort(-np.abs(links.partial_correlations), kind="stable")
    pairs = (" and ".join(canvas.label(equations[ends[i]]) for ends in (links.first, links.second)) for i in order)
    return [f"{pair}: {value:z.2f}" for pair, value in zip(pairs, links.partial_correlations[order], strict=True)]


def _draw_links(links: Links, equations: list[str], title: str, axes: Any) -> None:
    """Equations without a link are left out."""
    linked, places = np.unique([links.first, links.second], return_inverse=True)
    (first, second) = places.reshape(2, -1)
    values = links.partial_correlations
    n = len(linked)
    reach = float(np.abs(values).max())
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    if n <= _MOST_CELLS:
        cells = np.zeros((n, n))
        cells[first, second] = cells[second, first] = values
        drawn = axes.imshow(cells, interpolation="nearest", aspect="auto", **colours)
    else:
        strongest = np.argsort(np.abs(values))[-_MOST_DOTS:]
        title += f", strongest {_MOST_DOTS:,}" if len(values) > _MOST_DOTS else ""
        rows = np.r_[first[strongest], second[strongest]]
        columns = np.r_[second[strongest], first[strongest]]
        drawn = axes.scatter(
            columns, rows, c=np.tile(values[strongest], 2), s=2, linewidths=0, rasterized=True, **colours
        )
    axes.figure.colorbar(drawn, ax=axes, shrink=0.7)
    names = [equations[place] for place in linked]
    canvas.name_rows(axes, names, f"{n:,} correlated equations")
    axes.set_title(title, loc="left")
    if n <= _MOST_COLUMN_NAMES:
        axes.set_xticks(range(n), map(canvas.label, names), fontsize=8, rotation=90)
    else:
        axes.set(xticks=[], xlabel="the same equations, in the same order")


def _draw_loadings(loadings: Array, equations: list[str], common: list[str] | None, axes: Any) -> None:
    """Draw the strongest factor first. A factor's sign is arbitrary: most of its loadings are drawn positive."""
    shown = loadings[:, np.argsort(-(loadings**2).sum(axis=0))[:_MOST_FACTORS]]
    shown = shown * np.where(shown.sum(axis=0) < 0, -1, 1)
    order = np.argsort(-shown[:, 0]) if common is None else np.array([equations.index(name) for name in common])
    size = 1 if len(shown) > canvas.MOST_LABELS else 3
    for place, column in enumerate(shown.T):
        axes.plot(column[order], range(len(order)), "o", markersize=size, label=str(place + 1), zorder=9 - place)
    axes.axvline(0, color="grey", linewidth=0.7)
    if shown.shape[1] > 1:
        axes.legend(title="factor", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, markerscale=4 / size)
    axes.set_title(f"Loadings on {count(loadings.shape[1], 'common factor')}", loc="left")
    _name_equations(axes, [equations[place] for place in order], "equations, ordered by the first loading")


def estimate(fields: Fields, links: Links | None, loadings: Array | None, figure: Figure) -> None:
    """What would be a panel with one point, or none, is a line of text instead."""
    equations = fields["equations"]["equation"].to_list()
    varying, single = _split(fields["coefficients"])
    paths = effects.leading_paths(fields)[: canvas.MOST_PANELS]
    terms, cut = canvas.first_terms(varying["term"].to_list())
    order = _common_order(equations, varying, terms)
    painters: list[Callable[[Any], None]] = [partial(effects.paint, path) for path in paths]
    painters += [partial(_draw_term, term, varying.filter(term=term), order) for term in terms]
    remarks = []
    if len(single) > 1 or not painters:
        painters.append(partial(_draw_single_terms, single))
    elif len(single):
        name, *values = single.select("name", "estimate", "conf_low", "conf_high").row(0)
        remarks.append("{}: {} [{}, {}].".format(canvas.label(name), *(number(value, 3) for value in values)))
    if loadings is not None and loadings.size:
        painters.append(partial(_draw_loadings, loadings, equations, order))
    if links is not None:
        beyond = " beyond the factors" if fields.get("n_factors") else ""
        if len(links) > _MOST_LISTED_LINKS:
            painters.append(partial(_draw_links, links, equations, f"Partial correlations{beyond}"))
        elif len(links):
            remarks += [f"Partial correlations{beyond}", *_listed_links(links, equations)]
        else:
            remarks.append(f"No partial correlations{beyond}.")
    height = max(map(canvas.height_for, (len(equations), min(len(single), canvas.MOST_LABELS))))
    for paint, axes in zip(painters, canvas.panels(figure, len(painters), 3, 4.8, height), strict=True):
        paint(axes)
    figure.suptitle(f"Coefficients with {percent(fields['inference']['level'])} intervals{cut}")
    if remarks:
        figure.supxlabel("\n".join(remarks), fontsize=9)
        figure.set_figheight(figure.get_figheight() + len(remarks) / 6)
