"""Zellner's estimator with the unrestricted covariance, as analysed by Kariya and Maekawa (1982)."""

from __future__ import annotations

import numpy as np

from surcli.base.errors import EstimationError, Notice, listing
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.base.runtime import Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.weight import Weight
from surcli.estimation.estimators import fgls
from surcli.estimation.estimators.fit import Fit, Origin


def unrestricted_weight(problem: Problem) -> tuple[Weight, int, tuple[Notice, ...]]:
    """The weight inverts S / q, from each y regressed on the union of all regressors; q = T - its rank."""
    system = problem.system
    if problem.basis.gaps:
        message = (
            f"uze is defined for balanced panels only.\nUse {mention('missing', 'drop-periods')}, or "
            f"{mention('method', 'fgls')}."
        )
        raise EstimationError("unbalanced", message)
    _, values, directions = np.linalg.svd(problem.basis.rows, full_matrices=False)
    union = directions[values > 1e-8]
    q = system.n_periods - len(union)
    if q < system.n_equations:
        raise EstimationError(
            "q_too_small",
            f"uze needs q >= N, but q = {q} ({system.n_periods} periods less {len(union)} distinct regressors) and N "
            f"= {system.n_equations}.\nUse {mention('method', 'fgls')}, or {mention('method', 'adaptive')} for a "
            "large system.",
        )
    residuals = problem.residuals - (problem.residuals @ union.T) @ union
    s = residuals @ residuals.T / q
    if (explained := q * s.diagonal() <= 1e-20 * (problem.residuals**2).sum(axis=1)).any():
        names = listing(system.equations[i] for i in np.flatnonzero(explained))
        message = f"The regressors of all equations together fit {names} perfectly.\nUse {mention('method', 'fgls')}."
        raise EstimationError("perfect_fit", message)
    try:
        weight, notices = fgls.weight_of(problem, Options(), s)
    except EstimationError as error:
        message = (
            "The unrestricted covariance of uze is singular: on the union of all regressors, some responses repeat "
            f"each other or add up (as one quantity does in demand and supply).\nUse {mention('method', 'fgls')}, or "
            "drop an equation."
        )
        raise EstimationError(error.code, message) from None
    return weight, q, notices


def check(problem: Problem) -> None:
    unrestricted_weight(problem)


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    weight, q, notices = unrestricted_weight(problem)
    return Fit.by_gls(problem, options, weight, origin=Origin.SAMPLE, details={"q": q}, notices=notices)
