"""Wald statistics for linear hypotheses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc

from surcli.base.errors import EstimationError
from surcli.base.linalg import Array, sparse_blocks
from surcli.base.runtime import require_memory
from surcli.estimation.core.covariance import Covariance
from surcli.estimation.core.restrictions import Linear

TOLERATED_SIZE = 0.08
"""A 5% test that is predicted to reject more often gets a warning."""
_ITERATE_FROM = 300
"""The covariance of more constraints than these is not formed."""
_MOST_STEPS = 1000
"""After so many steps of conjugate gradients, the covariance is formed after all."""
_SINGULAR = 1e-11
"""Rounding alone could give this eigenvalue on the correlation scale."""


@dataclass(frozen=True)
class Test:
    name: str
    statistic: float
    df: int | None
    p_value: float
    distribution: str = "chi2"
    df_denominator: int | None = None
    hypothesis: str | None = None
    equation: str | None = None
    """It is set where the test is one equation's part of a joint one."""


def wald_statistic(hypothesis: Linear, beta: Array, covariance: Covariance, centre: Array | None = None) -> float:
    """Return d' inv(Var d) d, where d is the distance from the hypothesis, or from its value at `centre`."""
    basis = covariance.basis
    if basis.restrictions is not None and hypothesis.overlaps(basis.restrictions):
        raise _untestable(hypothesis)
    distance = hypothesis.rows @ basis.pad(beta if centre is None else beta - centre).ravel()
    distance -= hypothesis.target if centre is None else 0.0
    value = _iterated(hypothesis, distance, covariance) if len(distance) > _ITERATE_FROM else None
    return _direct(hypothesis, distance, covariance) if value is None else value


def _untestable(hypothesis: Linear) -> EstimationError:
    return EstimationError(
        "untestable",
        f"The hypothesis '{hypothesis.text}' cannot be tested: the restrictions already fix part of it, or it "
        "has more constraints than the periods, clusters or draws can support.\nTest fewer constraints.",
    )


def _direct(hypothesis: Linear, distance: Array, covariance: Covariance) -> float:
    on_gamma = covariance.basis.sparse_on_gamma(hypothesis)
    m = len(distance)
    used = np.unique(on_gamma.indices)
    # A few rows over many coefficients, such as a mean, need only products with the covariance.
    variance = None
    if len(used) <= max(_ITERATE_FROM, 8 * m):
        require_memory(4.0 * len(used) ** 2, f"The test '{hypothesis.text}'", "Test fewer coefficients at once.")
        variance = covariance.select(used)
    scale = np.sqrt(np.maximum(covariance.diagonal()[used] if variance is None else variance.diagonal(), 0.0))
    scale[scale == 0] = 1.0
    # In orthonormal combinations of unit-variance coordinates, a small eigenvalue is not a matter of units.
    directions, triangle = np.linalg.qr((on_gamma[:, used].toarray() * scale).T)
    directions /= scale[:, None]
    if variance is None:
        columns = np.zeros((on_gamma.shape[1], m))
        columns[used] = directions
        image = covariance.times(columns)[used]
    else:
        image = variance @ directions
    values, vectors = np.linalg.eigh(directions.T @ image)
    if values[0] < _SINGULAR:
        raise _untestable(hypothesis)
    return float(np.sum((vectors.T @ np.linalg.solve(triangle.T, distance)) ** 2 / values))


def _within_equations(hypothesis: Linear, covariance: Covariance) -> Any:
    """Return Var d as if estimates of different equations were independent, as a sparse m x m matrix.

    An equation that many rows hold, as the first does in a test of equality, would fill the matrix.
    Leaving it out changes only a few eigenvalues.
    """
    from scipy.sparse import diags_array

    roots = covariance.beta_roots()
    whole = hypothesis.rows @ sparse_blocks(roots)
    crowded = np.bincount(whole.indices, minlength=whole.shape[1]) > 10 + roots.shape[1]
    part = whole @ diags_array(~crowded * 1.0)
    full = (whole**2).sum(axis=1)
    uncrowded = (part**2).sum(axis=1)
    if not full.all():
        raise _untestable(hypothesis)
    return (part @ part.T + diags_array(np.where(uncrowded > 0, 1e-9 * uncrowded, full))).tocsc()


def _iterated(hypothesis: Linear, distance: Array, covariance: Covariance) -> float | None:
    """Use conjugate gradients, whose steps add up to the statistic. Return None if they do not settle."""
    from scipy.sparse.linalg import splu

    on_gamma = covariance.basis.sparse_on_gamma(hypothesis)
    guess = _within_equations(hypothesis, covariance)
    precondition = splu(guess, diag_pivot_thresh=0.0).solve
    remainder = distance
    direction = precondition(distance)
    size = float(remainder @ direction)
    total = 0.0
    for _ in range(_MOST_STEPS):
        if size <= 1e-13 * total:
            return total
        image = on_gamma @ covariance.times((direction @ on_gamma)[:, None])[:, 0]
        curvature = float(direction @ image)
        if curvature < _SINGULAR * float(direction @ (guess @ direction)):
            raise _untestable(hypothesis)
        total = total + size**2 / curvature
        remainder = remainder - (size / curvature) * image
        preconditioned = precondition(remainder)
        size, previous = float(remainder @ preconditioned), size
        direction = preconditioned + (size / previous) * direction
    return None


def chi_squared_test(name: str, statistic: float, df: int, text: str) -> Test:
    return Test(name, statistic, df, float(chdtrc(df, statistic)), hypothesis=text)


def f_test(name: str, statistic: float, df: int, denominator: int, text: str | None = None) -> Test:
    p_value = float(fdtrc(df, denominator, statistic))
    return Test(name, statistic, df, p_value, distribution="F", df_denominator=denominator, hypothesis=text)


def hotelling_test(name: str, statistic: float, m: int, df: float, text: str | None) -> Test:
    """Test a Wald statistic whose covariance has `df` degrees of freedom. The field shows the denominator rounded."""
    denominator = df - m + 1
    if denominator <= 0:
        message = (
            f"The hypothesis '{text}' cannot be tested: its {m} constraints are more than the clusters can support "
            f"({df:.1f} degrees of freedom).\nTest fewer constraints."
        )
        raise EstimationError("untestable", message)
    value = statistic * denominator / (df * m)
    return Test(name, value, m, float(fdtrc(m, denominator, value)), "F", max(round(denominator), 1), text)


def tail_share(draws: Array, observed: Array | float) -> Array:
    """Return the bootstrap p-value."""
    return (1 + (draws >= observed).sum(axis=0)) / (1 + len(draws))
