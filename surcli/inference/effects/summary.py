"""What the equations say together about each term that they share (Pesaran and Smith 1995)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from surcli.base.linalg import Array, Index
from surcli.estimation.core.covariance import Covariance, Equationwise
from surcli.estimation.core.steps import Role
from surcli.estimation.estimators.fit import Fit
from surcli.inference.calibration.means import mean_on_gamma, shared_terms
from surcli.inference.hypothesis_tests.homogeneity import (
    Scatter,
    calibrated_p_value,
    can_be_compared,
    sampled_equations,
)
from surcli.inference.intervals import Inference, critical_values, two_sided

_LARGEST_FOR_EM = 300
"""Equations. A step of the EM algorithm costs their cube."""


def summarise(fit: Fit, inference: Inference, level: float, reported: tuple[Fit, Inference]) -> list[dict[str, Any]]:
    """`reported` is what the table of coefficients shows, which under --shrink is not `fit`."""
    basis = fit.basis
    shared = shared_terms(basis, Role.INTERCEPT, Role.SLOPE)
    if not shared:
        return []
    covariance = covariance_across_equations(fit, inference.covariance)
    means = np.column_stack([mean_on_gamma(basis, found) for found in shared.values()])
    of_means = np.maximum(np.einsum("km,km->m", means, covariance.times(means)), 0.0)
    sample = sampled_equations(fit)
    index = basis.coefficients_of(sample)
    among = covariance.select(index)
    rows = []
    for (term, found), of_mean in zip(shared.items(), of_means.tolist(), strict=True):
        if basis.restrictions is not None and is_one_value(fit.beta[found], inference.std_errors[found]):
            rows.append({"term": term, **_repeated(*reported, found)})
            continue
        inside = found[np.isin(basis.owner[found], sample)]
        # Each sampled coefficient in terms of the sampled elements of gamma.
        maps = basis.transform[basis.owner[inside], basis.slot[inside]][:, basis.slot[index]]
        maps *= basis.owner[inside, None] == basis.owner[index]
        estimates = fit.beta[found]
        variances = inference.std_errors[found] ** 2
        moments = mean_over_units(estimates, variances, of_mean, level, at_least_sampling=fit.choices.is_calibrated)
        scatter = Scatter.of(estimates, variances, maps @ among @ maps.T)
        rows.append({"term": term, **moments, **_homogeneity(fit, inference, found, scatter)})
    return rows


def _homogeneity(fit: Fit, inference: Inference, found: Index, scatter: Scatter | None) -> dict[str, float | None]:
    if scatter is None or not can_be_compared(fit.basis, found):
        beyond_noise = fit.beta[found].var(ddof=1) - np.mean(inference.std_errors[found] ** 2)
        return {"spread": max(float(beyond_noise), 0.0) ** 0.5, "homogeneity_p_value": None}
    if fit.choices.is_calibrated:
        return {"spread": scatter.spread(None), "homogeneity_p_value": calibrated_p_value(fit, found, scatter)}
    df = None if inference.df is None else inference.df[fit.basis.owner[found]]
    return {"spread": scatter.spread(df), "homogeneity_p_value": scatter.p_value(df)}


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


def covariance_across_equations(fit: Fit, covariance: Covariance) -> Covariance:
    """Least squares would run the EM algorithm on a large unbalanced panel for this alone. Factors bridge the gaps."""
    n = fit.basis.system.n_equations
    if fit.weight is not None or not fit.basis.gaps or n <= _LARGEST_FOR_EM or not isinstance(covariance, Equationwise):
        return covariance
    from surcli.estimation.precision.reweighted import bridged_by_factors

    return replace(covariance, errors=bridged_by_factors(fit.problem, covariance.errors.variances))


def mean_over_units(
    estimates: Array, variances: Array, sampling: float, level: float, *, at_least_sampling: bool
) -> dict[str, Any]:
    """The mean is that of the population the units come from. `sampling` is its variance for these very units."""
    n = len(estimates)
    mean = float(estimates.mean())
    of_scatter = float(estimates.var(ddof=1)) / n
    mean_covariance = (n**2 * sampling - variances.sum()) / (n * (n - 1))
    variance = of_scatter + max(mean_covariance, 0.0)
    if at_least_sampling:  # estimates that lie close together by chance are no more precise for it
        variance = max(variance, sampling)
    # Only the scatter rests on n - 1 degrees of freedom (Satterthwaite 1946).
    df = np.asarray((n - 1) * min(variance / of_scatter, 1e4) ** 2) if of_scatter else None
    margin = float(critical_values(level, df)) * variance**0.5
    return {
        "n_equations": n,
        "mean": mean,
        "std_error": variance**0.5,
        "std_error_mean_group": of_scatter**0.5,
        "conf_low": mean - margin,
        "conf_high": mean + margin,
        "p_value": float(two_sided(np.asarray(mean / variance**0.5), df)) if variance else None,
        "median": float(np.median(estimates)),
    }


def is_one_value(estimates: Array, errors: Array) -> bool:
    """However the restrictions say so, pooled estimates differ by rounding alone."""
    return bool(np.ptp(estimates, axis=0).max() <= 1e-8 * max(np.abs(estimates).max(), errors.max()))
