"""The GLS estimate without its covariance, which tuning needs hundreds of times."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from surcli.base.linalg import Array
from surcli.estimation.core.basis import Basis, Problem
from surcli.estimation.core.gls import gls_step
from surcli.estimation.core.normal import normal_product
from surcli.estimation.core.weight import Weight

_ITERATE_FROM = 600
"""From so many coefficients on, conjugate gradients beat a Cholesky factorisation."""
_MOST_STEPS = 200
"""This is only a guard. Conjugate gradients need far fewer steps for the rough estimates of tuning."""


def gls_estimate(problem: Problem, weight: Weight, start: Array | None = None, tol: float = 1e-6) -> Array:
    """Return the GLS estimate of gamma alone, to about `tol` standard errors, by the cheapest route."""
    basis = problem.basis
    if len(basis.owner) >= _ITERATE_FROM and not basis.gls_is_ols:
        gamma = conjugate_gradients(problem, weight, problem.gamma if start is None else start, tol)
        if gamma is not None:
            return gamma
    return gls_step(basis, weight).solve(problem)


def _preconditioner(basis: Basis, weight: Weight) -> Callable[[Array], Array]:
    # A regressor common to all equations has Omega itself as its block, so Sigma inverts it.
    common = basis.common.copy()
    common[:1] |= basis.system.has_intercept.all()
    precisions = weight.precisions[:, None]
    shares = np.sqrt(basis.system.counts / basis.system.n_periods)[:, None]

    def precondition(flat: Array) -> Array:
        padded = basis.pad(flat)
        preconditioned = padded / precisions
        if common.any():
            preconditioned[:, common] = shares * weight.spread(shares * padded[:, common])
        return preconditioned[basis.live]

    return precondition


def conjugate_gradients(problem: Problem, weight: Weight, gamma: Array, tol: float) -> Array | None:
    """Solve without forming the normal matrix; None if that would take longer than forming it."""
    basis = problem.basis
    constraint = problem.basis.constraint
    precondition = _preconditioner(basis, weight)

    def free(flat: Array) -> Array:
        return flat if constraint is None else constraint.free_part(flat[:, None])[:, 0]

    remainder = free(basis.project(weight.apply(problem.residuals - basis.fitted(gamma - problem.gamma))))
    direction = free(precondition(remainder))
    size = float(remainder @ direction)
    for _ in range(_MOST_STEPS):
        if size <= tol**2 * len(gamma):
            return gamma
        image = free(normal_product(basis, weight, direction))
        stride = size / float(direction @ image)
        gamma = gamma + stride * direction
        remainder = remainder - stride * image
        preconditioned = free(precondition(remainder))
        size, previous = float(remainder @ preconditioned), size
        direction = preconditioned + (size / previous) * direction
    return None
