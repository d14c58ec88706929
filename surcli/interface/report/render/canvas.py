"""What all pictures share. matplotlib is imported only when one is drawn."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from surcli.base.text import printable
from surcli.estimation.core.system import INTERCEPT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 8
MOST_LABELS = 50
_LONGEST_LABEL = 26
_STYLE: Any = {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}


def figure_of(draw: Callable[[Figure], None]) -> Figure:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        figure = Figure(layout="constrained")
        draw(figure)
    return figure


def picture_bytes(draw: Callable[[Figure], None], kind: str) -> bytes:
    import matplotlib

    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure_of(draw).savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()


def panels(figure: Figure, total: int, columns: int, width: float, height: float) -> list[Any]:
    """Add the panels, with numbers along the x axis so few and short that they cannot run into each other."""
    rows = math.ceil(total / columns)
    columns = math.ceil(total / rows)
    figure.set_size_inches(max(width * columns, 6.0), height * rows + 0.5)
    subplots = [figure.add_subplot(rows, columns, place + 1) for place in range(total)]
    for axes in subplots:
        axes.locator_params(axis="x", nbins=5)
        axes.ticklabel_format(axis="x", scilimits=(-3, 5))
    return subplots


def label(text: str) -> str:
    """A long name loses its middle: names that are alike tend to differ at one end."""
    text = printable(text)
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}...{text[2 - half :]}"


def height_for(rows: int) -> float:
    """Return the height in inches of a panel with this many rows, which are named unless they are too many."""
    return (
        4.2 if rows > MOST_LABELS else max(2.0 + 0.15 * min(rows, 10), 0.8 + 0.17 * min(rows, 20), 0.8 + 0.115 * rows)
    )


def name_rows(axes: Any, names: Sequence[str], otherwise: str = "") -> None:
    """Name the rows from the top down."""
    if len(names) <= MOST_LABELS:
        axes.set_yticks(range(len(names)), map(label, names), fontsize=6.5 if len(names) > 20 else 9)
    else:
        axes.set(yticks=[], ylabel=otherwise)
    margin = max(0.6, 0.01 * len(names))
    axes.set_ylim(len(names) - 1 + margin, -margin)


def intervals(axes: Any, rows: pl.DataFrame, places: Any, **style: Any) -> None:
    estimate = rows["estimate"].to_numpy()
    spread = np.abs([estimate - rows["conf_low"].to_numpy(), rows["conf_high"].to_numpy() - estimate])
    axes.errorbar(estimate, places, xerr=spread, fmt="o", **({"markersize": 3, "linewidth": 1} | style))


def first_terms(terms: Sequence[str]) -> tuple[list[str], str]:
    """Return the terms that get a panel, with the intercept last, and what a title should say of the rest."""
    ordered = sorted(dict.fromkeys(terms), key=lambda term: term == INTERCEPT)
    remark = f" (first {MOST_PANELS} of {len(ordered)} terms)" if len(ordered) > MOST_PANELS else ""
    return ordered[:MOST_PANELS], remark
