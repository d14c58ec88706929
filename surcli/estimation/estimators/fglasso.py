"""FGLasso (Tan, Chiong and Moon 2018): GLS weighted by the graphical lasso of the residuals."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from surcli.base.errors import EstimationError
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.options.estimation import DEFAULT_FOLDS, Options
from surcli.base.runtime import Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.estimation.precision.selection import LassoPath, select_penalty


def check(problem: Problem) -> None:
    if problem.system.counts.max() * (1 - 1 / DEFAULT_FOLDS) < problem.basis.sizes.min() + 1:
        raise EstimationError(
            "too_few_periods", f"There are too few periods to cross-validate; it needs {mention('penalty')}."
        )


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    require(
        options.penalty is None or options.folds is None,
        f"{mention('penalty')} fixes the penalty, so {mention('folds')} has no use.",
    )
    path = LassoPath(problem, options)
    penalty = options.penalty
    notices = path.notices
    details: dict[str, Any] = {}
    if penalty is None:
        selection = select_penalty(problem, options, runtime, path)
        penalty = selection.penalty
        notices = notices + selection.notices
        details = {"criterion": selection.criterion, "folds": selection.folds}
    solution = path.solve(penalty)
    details |= {
        "lambda": penalty,
        "n_edges": solution.n_edges,
        "solver": options.solver or "native",
        "optimality_violation": solution.violation,
    }
    return Fit.by_gls(
        problem,
        replace(options, penalty=penalty, penalties=None, criterion=None, folds=None),
        path.weight(solution, problem.basis.gaps),
        origin=Origin.LASSO,
        converged=solution.converged,
        details=details,
        notices=notices + solution.notices(),
    )
