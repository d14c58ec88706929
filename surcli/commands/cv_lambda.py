"""`sur cv-lambda`: the scores that `fglasso` selects its penalty by."""

from __future__ import annotations

from dataclasses import dataclass

from surcli.base.errors import Notice
from surcli.base.options.arguments import SelectionArguments
from surcli.base.options.estimation import Options
from surcli.base.options.reading import ReadOptions
from surcli.commands.prepare import prepare, runtime_of
from surcli.estimation.precision.selection import LassoPath, Selection, select_penalty
from surcli.model.panel.spec import Spec


@dataclass(frozen=True)
class ScoredPath:
    selection: Selection
    edges: list[int]
    """The nonzero partial correlations at each penalty, in the whole sample."""
    notices: list[Notice]


def cv_lambda(given: SelectionArguments) -> ScoredPath:
    options = given.part(Options, method="fglasso")
    reading, scoring, counting = runtime_of(given).stages(1, 8, 2)
    with reading.step("Reading"):
        prepared = prepare(given.data, given.part(Spec), given.part(ReadOptions), options.method)
    whole = LassoPath(prepared.problem, options)
    selection = select_penalty(prepared.problem, options, scoring, whole)
    edges = []
    notices = [*prepared.notices, *whole.notices]
    with counting.step("Counting links"):
        for point in selection.path:
            solution = whole.solve(point.penalty)
            edges.append(solution.n_edges)
            notices += solution.notices()
    return ScoredPath(selection, edges, [*notices, *selection.notices])
