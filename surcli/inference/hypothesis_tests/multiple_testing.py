"""`--adjust`: step-down p-values and simultaneous intervals for a family of coefficients (Westfall and Young 1993).

Each coefficient's own p-value is put on the normal scale. The largest of the family is then referred to the largest of
normal variables with the estimates' correlations. That gains on Holm's method where the estimates are correlated.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from surcli.base.errors import Notice, note
from surcli.base.linalg import Array, Index, correlation, sparse_blocks, square_root
from surcli.estimation.estimators.fit import Fit
from surcli.inference.distributions import critical_values, two_sided
from surcli.inference.intervals import Inference

_NUMBERS = 4_000_000
_LEAST_DRAWS = 10_000
_MOST_DRAWS = 200_000
"""A p-value of 0.05 then has a simulation error between 0.0005 and 0.002."""
_LEAST_HITS = 25
"""With fewer draws beyond a statistic, the bound of Šidák (1967) is nearer the truth than their share."""
_LARGEST_FAMILY = 2000
"""A larger one gets that bound throughout, since the root of its correlations would cost too much."""


@dataclass(frozen=True)
class Adjusted:
    """Each has K entries, which are NaN outside the families."""

    p_values: Array
    margins: Array
    families: dict[str, int]
    """The number of tests in each."""
    notices: list[Notice]


def adjust(inference: Inference, families: Mapping[str, Index]) -> Adjusted:
    fit, coefficients = inference.fit, inference.coefficients
    p_values, margins = np.full((2, len(fit.beta)), np.nan)
    sizes, notices = {}, []
    df, scales = _tails(fit, inference)
    single = coefficients.p_value if df is None else two_sided(coefficients.statistic * scales, df)
    for name, family in families.items():
        members = family[~np.isnan(single[family])]
        sizes[name] = len(members)
        if not len(members):
            continue
        members = members[np.argsort(single[members], kind="stable")]
        correlations = _correlations(fit, inference, members) if len(members) <= _LARGEST_FAMILY else None
        if correlations is None:
            notices.append(
                note("sidak_bound", f"The tests of {name} are so many that they are adjusted as if independent.")
            )
        stepped, size = _step_down(single[members], correlations, fit.options.level, fit.options.seed)
        p_values[members] = np.maximum.accumulate(np.maximum(stepped, coefficients.p_value[members]))
        if df is None:
            ratio = critical_values(1 - size, None) / critical_values(fit.options.level, None)
            margins[members] = coefficients.margins[members] * ratio
        else:
            wide = critical_values(1 - size, df[members]) / scales[members] * coefficients.std_error[members]
            margins[members] = np.maximum(wide, coefficients.margins[members])
    return Adjusted(p_values, margins, sizes, notices)


def _tails(fit: Fit, inference: Inference) -> tuple[Array | None, Array]:
    """Return the degrees of freedom of each coefficient's t, and the factor that makes its statistic one.

    A calibrated statistic has the variance of a normal one and the tails of Student's t, which matter at small levels.
    """
    ones = np.ones(len(fit.beta))
    if inference.coefficients.df is not None:
        return inference.coefficients.df * ones, ones
    if inference.distribution.name != "normal" or not fit.choices.is_calibrated:
        return None, ones
    df = np.maximum(fit.basis.df[fit.basis.owner], 3.0)
    return df, np.sqrt(df / (df - 2))


def _correlations(fit: Fit, inference: Inference, members: Index) -> Array:
    """Each estimate is taken with its own sign, so that negating a response changes no draw."""
    basis = fit.basis
    rows = sparse_blocks(basis.transform)[np.flatnonzero(basis.live)[members]][:, np.flatnonzero(basis.live)]
    used = np.unique(rows.indices)
    covariance = rows[:, used] @ (rows[:, used] @ inference.covariance.select(used)).T
    signs = np.where(fit.beta[members] < 0, -1.0, 1.0)
    return correlation(covariance)[0] * np.outer(signs, signs)


def _step_down(p_values: Array, correlations: Array | None, level: float, seed: int) -> tuple[Array, float]:
    """Adjust p-values that are in rising order, and find the size of each test in a simultaneous band."""
    m = len(p_values)
    with np.errstate(divide="ignore"):
        bounds = -np.expm1(np.arange(m, 0, -1) * np.log1p(-p_values))
    least_size = 1 - level ** (1 / m)
    if correlations is None or m == 1:
        return bounds, least_size
    draws = int(np.clip(_NUMBERS // m, _LEAST_DRAWS, _MOST_DRAWS))
    normal = square_root(correlations) @ np.random.default_rng([seed, m]).standard_normal((m, draws))
    largest = np.maximum.accumulate(np.abs(normal[::-1]), axis=0)[::-1]
    hits = (largest >= -ndtri(p_values / 2)[:, None]).sum(axis=1)
    stepped = np.clip(np.maximum(hits, _LEAST_HITS) / draws, p_values, bounds)
    return stepped, float(np.clip(2 * ndtr(-np.quantile(largest[0], level)), least_size, 1 - level))
