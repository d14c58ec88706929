"""The sample covariance of residuals, and why it is singular when it is."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from surcli.base.errors import EstimationError, Notice, count, listing
from surcli.base.linalg import Array, Index, correlation
from surcli.base.options import mention
from surcli.base.runtime import single_threaded_blas
from surcli.estimation.core.gaps import Gaps
from surcli.estimation.core.weight import Weight

IDENTITY_IN_ROUNDED_DATA = 1e-4
"""This is an eigenvalue of the residuals' correlation matrix. Shares printed to three decimals stay below it."""
PART_OF_IDENTITY = 0.02
"""This is the least weight of an equation in an identity, relative to the greatest."""
_EM_STEPS = 1000
"""This is a guard against running on without end. Reaching it gives a warning."""
_SINGULAR_WITH_AMPLE_PERIODS = 1e-8
_SINGULAR = 1e-12
"""At or below these eigenvalues, the correlation matrix is not inverted."""
_ROUNDS_AHEAD = 50
"""So many rounds of EM, each moving as far as the last, must leave an eigenvalue on its side of the limit."""


def sample_covariance(
    residuals: Array, counts: Index, gaps: Gaps, tol: float = 1e-8, suffices: Callable[[Array], bool] | None = None
) -> tuple[Array, tuple[Notice, ...]]:
    """Return UU' / T for N x T residuals, of which equation i has counts[i].

    With gaps, missing products are replaced by their expectations (the EM algorithm), so every
    overlap counts and the result stays positive semidefinite. The covariance that does the
    imputing is pulled towards its diagonal by max(1, N / 4) imaginary periods, which keeps it
    invertible when N exceeds T or two equations never overlap, and fades as T grows.
    `suffices` is shown the estimate of each round, and may end the iteration there.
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
        if np.abs(first).max() < tol or (suffices is not None and suffices(once)):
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


def covariance_for_rank(residuals: Array, counts: Index, gaps: Gaps, most_terms: int) -> Array:
    """Return the sample covariance, iterated only until it is clear whether `check_invertible` will refuse it.

    That takes a few rounds, where the entries of a long panel with thin overlaps may need a thousand.
    """
    n, t = residuals.shape
    limit = _SINGULAR_WITH_AMPLE_PERIODS if _is_ample(n, t, most_terms) else _SINGULAR
    margins: list[float] = []

    def is_clear(s: Array) -> bool:
        margins.append(float(np.log(max(_smallest_eigenvalue(s) / limit, 0.01))))  # further down it is rounding
        return len(margins) > 2 and abs(margins[-1]) > _ROUNDS_AHEAD * abs(margins[-1] - margins[-2])

    with single_threaded_blas():  # its threads would mostly wait between the many small products
        return sample_covariance(residuals, counts, gaps, suffices=is_clear)[0]


def _smallest_eigenvalue(s: Array) -> float:
    return float(np.linalg.eigvalsh(correlation(s)[0])[0])


def _is_ample(n: int, periods: int, most_terms: int) -> bool:
    """With T near N a tiny eigenvalue is ordinary chance; with T well above N it is an identity in the data."""
    return periods - most_terms >= 2 * n


def check_invertible(s: Array, equations: Sequence[str], periods: int, most_terms: int) -> tuple[Notice, ...]:
    """Raise an error that tells too few periods from equations that add up; warn near the second."""
    smallest = _smallest_eigenvalue(s)
    ample = _is_ample(len(s), periods, most_terms)
    if smallest > (IDENTITY_IN_ROUNDED_DATA if ample else _SINGULAR):
        return ()
    if len(s) > periods - most_terms:
        raise too_many_equations(len(s), periods)
    loading = np.abs(np.linalg.eigh(correlation(s)[0])[1][:, 0])
    names = listing(equations[i] for i in np.flatnonzero(loading > PART_OF_IDENTITY * loading.max()).tolist())
    if ample and smallest > _SINGULAR_WITH_AMPLE_PERIODS:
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
