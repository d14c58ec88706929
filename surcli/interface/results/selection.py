"""The result of `sur cv-lambda`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

from surcli.commands.cv_lambda import ScoredPath
from surcli.interface.report import plots
from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import Block, Grid, Style, Text, curve, number
from surcli.interface.results.result import Result, frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SelectionResult(Result):
    """A path of graphical-lasso penalties, scored."""

    MAIN = "path"

    penalty: float
    """This is the best penalty, which the JSON calls `lambda`."""
    criterion: str
    folds: int | None
    path: pl.DataFrame

    def blocks(self, style: Style) -> list[Block]:
        return _blocks_of(self)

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


def _blocks_of(fields: Fields) -> list[Block]:
    path = fields["path"]
    best = fields["lambda"]
    penalties = path["lambda"].to_list()
    folds = f" over {fields['folds']} folds of periods" if fields["folds"] else ""
    rows = [
        [number(penalty, 4), number(score, 7), number(error, 3), f"{edges:,}", "best" if penalty == best else ""]
        for penalty, score, error, edges in path.iter_rows()
    ]
    return [
        Text(f"Best penalty: lambda = {number(best)}", heading=True),
        Text(f"Scored by {fields['criterion']}{folds}; lower is better."),
        curve(
            path["score"].to_list(),
            penalties.index(best),
            f"lambda {number(penalties[0], 3)}",
            number(penalties[-1], 3),
        ),
        Grid(["Lambda", "Score", "Std. err.", "Nonzero pairs", ""], rows),
    ]
