"""The result of `sur cv-lambda`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

from surcli.commands.cv_lambda import ScoredPath
from surcli.interface.report import plots
from surcli.interface.report.render.blocks import Block, Style
from surcli.interface.report.selection import blocks_of
from surcli.interface.results.result import Result, frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SelectionResult(Result):
    """A path of graphical-lasso penalties, scored."""

    MAIN = "path"

    penalty: float
    """The best one: the field `lambda`."""
    criterion: str
    folds: int | None
    path: pl.DataFrame

    def blocks(self, style: Style) -> list[Block]:
        return blocks_of(self)

    def draw(self, figure: Figure) -> None:
        plots.selection(self, figure)


def selection_result(scored: ScoredPath) -> SelectionResult:
    selection = scored.selection
    rows = (
        {"lambda": point.penalty, "score": point.score, "score_std_error": point.std_error, "n_edges": n_edges}
        for point, n_edges in zip(selection.path, scored.edges, strict=True)
    )
    path = frame(rows, **{"lambda": float, "score": float, "score_std_error": float, "n_edges": int})
    return SelectionResult(
        penalty=selection.penalty,
        criterion=selection.criterion,
        folds=selection.folds,
        path=path,
        notices=scored.notices,
    )
