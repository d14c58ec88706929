"""The pooled mean group estimator (Pesaran, Shin and Smith 1999), for any weighting matrix.

With g(theta) the rows' numerator - theta * denominator at the unrestricted GLS estimate, and M(theta) their covariance,
the restricted fit loses g' inv(M) g in its weighted sum of squares. That distance is minimised over theta alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from surcli.base.errors import EstimationError, Notice, listing
from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.base.runtime import SERIAL, require_memory
from surcli.estimation.core.basis import Basis, Problem
from surcli.estimation.core.gls import Solver, gls_step
from surcli.estimation.core.weight import Weight
from surcli.estimation.estimators import registry
from surcli.estimation.estimators.fit import Fit, PooledLongRun

_TOLERANCE = 1e-8
"""The search ends at a step in theta of so many standard errors."""
_MOST_STEPS = 200
_MOST_HALVINGS = 30
_MOST_ITERATIONS = 500
"""These guard against running on without end. Reaching the first or the last gives a warning."""
_QUANTILES = (0.2, 0.5, 0.8)
"""These quantiles of the equations' ratios are further starts. The distance often has several local minima."""


@dataclass(frozen=True)
class Minimum:
    theta: Array
    gamma: Array
    distance: float
    covariance: Array
    """This is the covariance of theta, for a weighting matrix that is the inverse of the errors' covariance."""
    converged: bool


class _Distance:
    def __init__(self, basis: Basis, weight: Weight | None, gamma: Array) -> None:
        """`gamma` is the estimate under this weighting matrix, with no common long run."""
        common = basis.system.common_long_run
        assert common is not None
        m = len(common.equation)
        require_memory(
            6.0 * m * len(gamma), f"A common long run in {m:,} places", f"Leave it out of {mention('pool')}."
        )
        both = (common.numerators, common.denominators)
        columns = np.hstack([common.columns(rows, basis.transform)[basis.live] for rows in both])
        if weight is not None:
            self._images = gls_step(basis, weight).classical().times(columns)
        else:
            self._images = columns if basis.constraint is None else basis.constraint.free_part(columns)
        covariance = columns.T @ self._images
        self._of_tops, self._between, self._of_speeds = covariance[:m, :m], covariance[:m, m:], covariance[m:, m:]
        self._tops, self._speeds = (common.values(rows, basis.pad(basis.to_beta(gamma))) for rows in both)
        self._members = np.eye(len(common.names))[common.variable]
        self._gamma = gamma

    def starts(self) -> list[Array]:
        members = self._members.T > 0
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(self._tops / self._speeds)
            quantiles = [[np.quantile(ratios[chosen], share) for chosen in members] for share in _QUANTILES]
            return list(np.nan_to_num([members @ self._tops / (members @ self._speeds), *quantiles]))

    def _evaluate(self, theta: Array) -> tuple[float, Array, Array, Array]:
        """Return the distance, the restriction's multipliers, Newton's step, and the information on theta."""
        row_theta = self._members @ theta
        with_speeds = self._between - row_theta[:, None] * self._of_speeds
        factor = cho_factor(
            self._of_tops - self._between.T * row_theta[:, None] - with_speeds * row_theta, check_finite=False
        )
        gaps = self._tops - row_theta * self._speeds
        pulls = cho_solve(factor, gaps, check_finite=False)
        speeds = self._members * (self._speeds - pulls @ with_speeds)[:, None]
        information = speeds.T @ cho_solve(factor, speeds, check_finite=False)
        pulled = self._members * pulls[:, None]
        turned = speeds - with_speeds @ pulled
        curvature = turned.T @ cho_solve(factor, turned, check_finite=False) - pulled.T @ self._of_speeds @ pulled
        if np.linalg.eigvalsh(curvature)[0] <= 0:  # far from a minimum, Gauss and Newton's step still goes downhill
            curvature = information
        return float(gaps @ pulls), pulls, np.linalg.solve(curvature, speeds.T @ pulls), information

    def minimum_from(self, theta: Array) -> Minimum:
        distance, pulls, step, information = self._evaluate(theta)
        converged = False
        for _ in range(_MOST_STEPS):
            converged = bool(step @ information @ step <= _TOLERANCE**2 * max(distance, 1e-12) / len(pulls))
            if converged:
                break
            for _ in range(_MOST_HALVINGS):
                trial = self._evaluate(theta + step)
                if trial[0] <= distance * (1 + 1e-12):
                    break
                step = step / 2
            theta = theta + step
            distance, pulls, step, information = trial
        gamma = self._gamma - self._images @ np.concatenate([pulls, -(self._members @ theta) * pulls])
        return Minimum(theta, gamma, distance, np.linalg.inv(information), converged)


def minimum(basis: Basis, weight: Weight | None, gamma: Array, start: Array | None = None) -> Minimum:
    """Minimise the distance from `start`, or else take the best of several starts."""
    distance = _Distance(basis, weight, gamma)
    minima = []
    for theta in distance.starts() if start is None else [start]:
        try:
            minima.append(distance.minimum_from(theta))
        except np.linalg.LinAlgError:
            continue
    if not minima:
        message = (
            "A common long run cannot be estimated: other restrictions already tie its coefficients together, or no "
            f"equation adjusts.\nLeave either it or them out of {mention('pool')} and {mention('restrict')}."
        )
        raise EstimationError("not_identified", message)
    return min(minima, key=lambda candidate: (not candidate.converged, candidate.distance))


def pool_long_run(fit: Fit) -> Fit:
    """The method's weighting matrix stays, except under `wls` and `ifgls`, which go on to maximum likelihood."""
    problem, weight = fit.problem, fit.weight
    optimum = minimum(problem.basis, weight, fit.gamma)
    weight_from = getattr(registry.module_of(fit.method), "weight_from", None)
    details = fit.details
    if weight_from is not None:
        for iteration in range(1, _MOST_ITERATIONS + 1):
            before = optimum
            weight = weight_from(problem, fit.options, problem.residuals_at(before.gamma), weight)
            optimum = minimum(problem.basis, weight, gls_step(problem.basis, weight).solve(problem), before.theta)
            details = details | {"iterations": iteration}
            if weight.quadratic(problem.basis.fitted(optimum.gamma - before.gamma)) < (10 * _TOLERANCE) ** 2:
                break
        else:
            optimum = replace(optimum, converged=False)
    pooled = at_minimum(replace(fit, weight=weight, details=details), fit, optimum)
    if optimum.converged:
        return pooled
    assert problem.system.common_long_run is not None
    message = (
        f"The common long run of {listing(problem.system.common_long_run.names)} did not converge. The equations may "
        "adjust too little to show one."
    )
    return replace(pooled, converged=False, notices=(*fit.notices, Notice("not_converged", message)))


def at_minimum(fit: Fit, unpooled: Fit, optimum: Minimum) -> Fit:
    """Return the fit under the restriction's tangent, which gives it the covariance of nonlinear GLS."""
    basis = unpooled.basis
    assert basis.system.common_long_run is not None
    tangent = basis.system.common_long_run.tangent(optimum.theta, basis.pad(basis.to_beta(optimum.gamma)))
    restricted = replace(
        basis, restrictions=tangent if basis.restrictions is None else basis.restrictions.joined(tangent)
    )
    problem = Problem(restricted, unpooled.problem.y, optimum.gamma, unpooled.problem.residuals_at(optimum.gamma))
    estimator: Solver
    if fit.weight is None:
        estimator = registry.module_of(fit.method).fit(problem, fit.options, SERIAL).estimator
    else:
        estimator = gls_step(restricted, fit.weight)
    moved = replace(fit, problem=problem, estimator=estimator, gamma=optimum.gamma)
    if fit.long_run is not None:  # a correction for bias keeps the statistics that draws are compared with
        return replace(moved, long_run=replace(fit.long_run, theta=optimum.theta))
    return replace(
        moved, long_run=PooledLongRun(unpooled, optimum.theta, np.sqrt(optimum.covariance.diagonal()), optimum.distance)
    )
