"""Feasible GLS iterated to Gaussian maximum likelihood (with gaps, by the EM algorithm)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surcli.base.errors import EstimationError, Notice
from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.base.runtime import Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.weight import Weight
from surcli.estimation.estimators import fgls
from surcli.estimation.estimators.fit import Fit, Origin

TOLERANCE = 1e-7
"""The tolerance is in standard errors, so that estimates agree with other programs' to the digits they print."""
MAX_ITERATIONS = 2000
"""With gaps the iteration is the EM algorithm, which can need hundreds of steps."""
_TASK = "Iterating FGLS"

check = fgls.check


def _covariance(problem: Problem, residuals: Array, before: Array) -> Array:
    gaps = problem.basis.gaps
    products = Weight.of_covariance(before, gaps).expected_products(residuals) if gaps else residuals @ residuals.T
    return products / problem.system.n_periods


def weight_from(problem: Problem, options: Options, residuals: Array, before: Weight) -> Weight:
    """Return the weight of one more step towards maximum likelihood."""
    factors = problem.df_factors() if options.divisor == "geomean" else np.ones(len(residuals))
    s = _covariance(problem, residuals, before.sigma / np.outer(factors, factors))
    return fgls.weight_of(problem, options, s)[0]


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    """Stop when neither a coefficient nor an entry of Sigma moves by `tol` of its standard error."""
    tol = options.tol or TOLERANCE
    limit = options.max_iter or MAX_ITERATIONS
    periods = problem.system.n_periods
    current = fgls.fit(problem, options, runtime)
    s = problem.covariance()[0]
    origin = Origin.SAMPLE if options.divisor == "geomean" else Origin.LIKELIHOOD
    for iteration in range(1, limit + 1):
        runtime.progress(_TASK, iteration, 0)
        previous, residuals = s, current.residuals
        try:
            s = _covariance(problem, residuals, s)
            weight, notices = fgls.weight_of(problem, options, s)
            renewed = Fit.by_gls(problem, options, weight, origin=origin, notices=notices)
        except (EstimationError, np.linalg.LinAlgError):
            raise EstimationError(
                "no_maximum",
                f"The residual covariance became singular in iteration {iteration}: the likelihood has no maximum.\n"
                "If the equations add up, as shares do, drop one. Otherwise there are too few periods for ifgls: use "
                f"{mention('method', 'fgls')} or {mention('method', 'adaptive')}.",
            ) from None
        deviations = np.sqrt(s.diagonal())
        movement = max(
            np.sqrt(abs(weight.quadratic(problem.basis.fitted(renewed.gamma - current.gamma)))),
            np.sqrt(periods) * (np.abs(s - previous) / np.outer(deviations, deviations)).max(),
        )
        current = replace(renewed, details={"iterations": iteration})
        if movement < tol:
            break
    runtime.progress(_TASK, 1, 1)
    if movement < tol:
        return current
    message = (
        f"ifgls stopped after {limit} iterations while still moving by {movement:.1e} standard errors a step. Raise "
        f"{mention('max_iter')} or {mention('tol')}."
    )
    return replace(current, converged=False, notices=(*current.notices, Notice("not_converged", message)))
