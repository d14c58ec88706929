"""The result of `sur cv-lambda`."""

from __future__ import annotations

from functools import partial

from surcli.commands.cv_lambda import ScoredPath
from surcli.report import plots
from surcli.report.selection import blocks_of
from surcli.results.kinds import SelectionResult
from surcli.results.result import frame


def selection_result(scored: ScoredPath) -> SelectionResult:
    selection = scored.selection
    rows = (
        {"lambda": point.penalty, "score": point.score, "score_std_error": point.std_error, "n_edges": n_edges}
        for point, n_edges in zip(selection.path, scored.edges, strict=True)
    )
    path = frame(rows, **{"lambda": float, "score": float, "score_std_error": float, "n_edges": int})
    fields = {"lambda": selection.penalty, "criterion": selection.criterion, "folds": selection.folds, "path": path}
    return SelectionResult(fields, "path", scored.notices, partial(blocks_of, fields), partial(plots.selection, fields))
