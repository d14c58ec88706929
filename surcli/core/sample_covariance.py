"""The sample covariance of residuals, and why it is singular when it is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surcli.core.gaps import Gaps
from surcli.core.linalg import Array, Index, correlation
from surcli.core.weight import Weight
from surcli.errors import EstimationError, Notice, count, listing
from surcli.options import mention

IDENTITY_IN_ROUNDED_DATA = 1e-4
"""An eigenvalue of the residuals' correlation matrix. Shares printed to three decimals stay below it."""
PART_OF_IDENTITY = 0.02
"""The least weight of an equation in an identity, relative to the greatest."""
_EM_STEPS = 1000
"""A guard against running on without end. Reaching it gives a warning."""


def sample_covariance(
    residuals: Array, counts: Index, gaps: Gaps, tol: float = 1e-8
) -> tuple[Array, tuple[Notice, ...]]:
    """UU' / T for N x T residuals, of which equation i has counts[i].

    With gaps, missing products are replaced by their expectations (the EM algorithm), so every
    overlap counts and the result stays positive semidefinite. The covariance that does the
    imputing is pulled towards its diagonal by max(1, N / 4) imaginary periods, which keeps it
    invertible when N exceeds T or two equations never overlap, and fades as T grows.
    """
    n, t = residuals.shape
    products = residuals @ residuals.T
    if not gaps:
        return products / t, ()
    variances = products.diagonal() / counts
    scale = np.sqrt(np.outer(variances, variances))
    prior = max(1.0, n / 4)

    def em_step(s: Array) -> Array:
        imputing = (t * s + np.diag(prior * variances)) / (t + prior)
        return Weight.of_covariance(imputing, gaps).expected_products(residuals) / t

    s: Array = products / np.sqrt(np.outer(counts, counts))
    for _ in range(_EM_STEPS):
        once = em_step(s)
        first = (once - s) / scale
        if np.abs(first).max() < tol:
            return once, ()
        # Squared extrapolation (Varadhan and Roland 2008); plain EM crawls where overlaps are thin.
        twice = em_step(once)
        bend = (twice - once) / scale - first
        stride = min(max(float(np.linalg.norm(first) / (np.linalg.norm(bend) + 1e-300)), 1.0), 100.0)
        try:
            s = em_step(s + (2 * stride * first + stride**2 * bend) * scale)
        except np.linalg.LinAlgError:
            s = twice
    message = (
        f"The residual covariance of this unbalanced panel had not converged after {_EM_STEPS} rounds: some equations "
        f"hardly overlap. Check them with `sur check`, or use {mention('missing', 'drop-periods')}."
    )
    return s, (Notice("not_converged", message),)


def check_invertible(s: Array, equations: Sequence[str], periods: int, most_terms: int) -> tuple[Notice, ...]:
    """Raise an error that tells too few periods from equations that add up; warn near the second."""
    c, _ = correlation(s)
    smallest = float(np.linalg.eigvalsh(c)[0])
    # With T near N a tiny eigenvalue is ordinary chance; with T well above N it is an identity in the data.
    ample = periods - most_terms >= 2 * len(s)
    if smallest > (IDENTITY_IN_ROUNDED_DATA if ample else 1e-12):
        return ()
    if len(s) > periods - most_terms:
        raise too_many_equations(len(s), periods)
    loading = np.abs(np.linalg.eigh(c)[1][:, 0])
    names = listing(equations[i] for i in np.flatnonzero(loading > PART_OF_IDENTITY * loading.max()).tolist())
    if ample and smallest > 1e-8:
        message = f"The residuals of {names} nearly add up to zero. If they are rounded shares, drop one equation."
        return (Notice("nearly_singular", message),)
    raise EstimationError(
        "equations_add_up",
        f"The residual covariance is singular: the equations {names} add up, as shares do, or repeat "
        "each other.\nDrop one of them; it holds no information that the others lack.",
    )


def too_many_equations(n: int, periods: int) -> EstimationError:
    return EstimationError(
        "too_many_equations",
        "The residual covariance is singular: there are more equations than periods can support "
        f"({count(n, 'equation')}, {count(periods, 'period')}).\nUse {mention('method', 'fglasso')} or "
        f"{mention('method', 'adaptive')}.",
    )
