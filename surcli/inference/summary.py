"""What the equations say together about each term that they share (Pesaran and Smith 1995)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from surcli.core.covariance import Covariance, Equationwise
from surcli.core.linalg import Array, Index, correlation
from surcli.core.steps import Role
from surcli.estimators.fit import Fit
from surcli.inference.intervals import Inference, critical_values, two_sided

_SAMPLED = 200
"""Equations whose covariances stand for those of all, in the test of homogeneity."""
_LARGEST_FOR_EM = 300
"""Equations. A step of the EM algorithm costs their cube."""
_VARIANCE_DOUBT = 0.05
"""Calibrated variances are right to about this share, which a sum over thousands of equations would detect."""


def summarise(fit: Fit, inference: Inference, level: float, reported: tuple[Fit, Inference]) -> list[dict[str, Any]]:
    """`reported` is what the table of coefficients shows, which under --shrink is not `fit`."""
    basis = fit.basis
    covariance = _low_rank_covariance(fit, inference.covariance)
    is_shock = basis.system.slots_with(Role.COMMON_SHOCK)[basis.live]
    slots = np.nonzero(basis.live)[1]
    places = dict[str, list[int]]()
    for place, (_, term) in enumerate(basis.labels):
        if not is_shock[place]:
            places.setdefault(term, []).append(place)
    shared = {term: np.array(found) for term, found in places.items() if len(found) > 1}
    if not shared:
        return []
    loadings = basis.transform[basis.owner, slots]  # K x k: each coefficient in terms of its equation's gamma
    sums = np.zeros((*basis.live.shape, len(shared)))
    for column, found in enumerate(shared.values()):
        sums[basis.owner[found], :, column] = loadings[found]
    totals = np.einsum("km,km->m", sums[basis.live], covariance.times(sums[basis.live]))
    sample = np.sort(np.random.default_rng(0).permutation(len(basis.live))[:_SAMPLED])
    index = basis.coefficients_of(sample)
    among, rows = covariance.select(index), []
    for (term, found), total in zip(shared.items(), totals, strict=True):
        if _is_one_coefficient(fit, inference, found):
            rows.append({"term": term, **_repeated(*reported, found)})
            continue
        inside = found[np.isin(basis.owner[found], sample)]
        maps = loadings[inside][:, slots[index]] * (basis.owner[inside, None] == basis.owner[index])
        estimates = fit.beta[found]
        variances = inference.std_errors[found] ** 2
        row = {"term": term, **_moments(estimates, variances, max(float(total), 0.0), level)}
        df = None if inference.df is None else inference.df[basis.owner[found]]
        doubt = _VARIANCE_DOUBT if fit.calibrate else 0.0
        rows.append(row | {"homogeneity_p_value": _homogeneity(estimates, variances, maps @ among @ maps.T, df, doubt)})
    return rows


def _is_one_coefficient(fit: Fit, inference: Inference, found: Index) -> bool:
    """However the restrictions say so, the estimates then differ by rounding alone."""
    if fit.basis.restrictions is None:
        return False
    estimates = fit.beta[found]
    return bool(np.ptp(estimates) <= 1e-8 * max(np.abs(estimates).max(), inference.std_errors[found].max()))


def _repeated(fit: Fit, inference: Inference, found: Index) -> dict[str, Any]:
    """The summary of a pooled coefficient is its row in the table of coefficients."""
    place = found[np.argmax(inference.margins[found])]
    estimate, margin, p_value = (float(part[place]) for part in (fit.beta, inference.margins, inference.p_values))
    return {
        "n_equations": len(found),
        "mean": estimate,
        "std_error": float(inference.std_errors[place]),
        "std_error_mean_group": 0.0,
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
        "p_value": None if np.isnan(p_value) else p_value,
        "median": estimate,
        "spread": 0.0,
        "homogeneity_p_value": None,
    }


def _low_rank_covariance(fit: Fit, covariance: Covariance) -> Covariance:
    """Least squares would run the EM algorithm on a large unbalanced panel for this alone. Factors bridge the gaps."""
    n = fit.basis.system.n_equations
    if fit.weight is not None or not fit.basis.gaps or n <= _LARGEST_FOR_EM or not isinstance(covariance, Equationwise):
        return covariance
    from surcli.precision.bridged import bridged_by_factors

    return replace(covariance, errors=bridged_by_factors(fit.problem, covariance.errors.variances))


def _moments(estimates: Array, variances: Array, total: float, level: float) -> dict[str, Any]:
    """`total` is the variance of the estimates' sum. The mean is that of the population the units come from."""
    n = len(estimates)
    mean = float(estimates.mean())
    scatter = float(estimates.var(ddof=1))
    between = (total - variances.sum()) / (n * (n - 1))
    variance = scatter / n + max(between, 0.0)
    # Only the scatter rests on n - 1 degrees of freedom (Satterthwaite 1946).
    df = (n - 1) * min(variance / (scatter / n), 1e4) ** 2 if scatter else None
    degrees = None if df is None else np.asarray(df)
    margin = float(critical_values(level, degrees)) * variance**0.5
    return {
        "n_equations": n,
        "mean": mean,
        "std_error": variance**0.5,
        "std_error_mean_group": (scatter / n) ** 0.5,
        "conf_low": mean - margin,
        "conf_high": mean + margin,
        "p_value": float(two_sided(np.asarray(mean / variance**0.5), degrees)) if variance else None,
        "median": float(np.median(estimates)),
        "spread": max(scatter - variances.mean() + between, 0.0) ** 0.5,
    }


def _homogeneity(estimates: Array, variances: Array, sampled: Array, df: Index | None, doubt: float) -> float | None:
    """Cochran's Q, referred to the multiple of a chi-squared that has its mean and variance under `sampled`.

    Unlike a Wald test it inverts no estimated covariance, so it exists when equations outnumber periods.
    """
    n, m = len(estimates), len(sampled)
    if not (variances > 0).all():
        return None
    statistic = float(np.sum((estimates - np.average(estimates, weights=1 / variances)) ** 2 / variances))
    mean, variance = n - 1.0, 2.0 * (n - 1)
    if m > 1:
        c, deviations = correlation(sampled)
        common = 1 / deviations / np.linalg.norm(1 / deviations)
        c -= np.outer(c @ common, common)
        c -= np.outer(common, common @ c)
        if np.trace(c) < 1e-9 * m:  # restrictions fix the differences
            return None
        own = float(c.diagonal() @ c.diagonal())
        mean = float(np.trace(c)) * (n - 1) / (m - 1)
        variance = 2 * (own * n / m + (float(np.vdot(c, c)) - own) * n * (n - 1) / (m * (m - 1)))
    if df is not None:  # squares of Student's t
        usual = max(float(df.mean()), 5.0)
        mean = mean * usual / (usual - 2)
        variance = variance * (usual / (usual - 2)) ** 2 * (usual - 1) / (usual - 4)
    variance += (doubt * mean) ** 2
    return float(chdtrc(2 * mean**2 / variance, statistic * 2 * mean / variance))
