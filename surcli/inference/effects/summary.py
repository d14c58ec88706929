"""What the equations say together about each term that they share (Pesaran and Smith 1995)."""

from __future__ import annotations

from typing import Any

import numpy as np

from surcli.base.linalg import Index
from surcli.estimation.core.steps import Role
from surcli.inference.estimands import SomeCoefficients
from surcli.inference.hypothesis_tests.homogeneity import (
    Scatter,
    calibrated_p_value,
    can_be_compared,
    sampled_equations,
)
from surcli.inference.intervals import Inference


def summarise(inference: Inference) -> list[dict[str, Any]]:
    """Return a row for each term, with its mean over the equations and the test that they all share its value."""
    unshrunk = inference.unshrunk
    basis = unshrunk.fit.basis
    shared = basis.shared_terms(Role.INTERCEPT, Role.SLOPE)
    if not shared:
        return []
    sample = sampled_equations(unshrunk.fit)
    index = basis.coefficients_of(sample)
    among = unshrunk.across_equations.select(index)
    rows = []
    for term, places in shared.items():
        mean = inference.mean(SomeCoefficients(basis, places))
        spread, p_value = 0.0, None
        if not mean.is_one_value:
            inside = places[np.isin(basis.owner[places], sample)]
            # Each sampled coefficient in terms of the sampled elements of gamma.
            maps = basis.transform[basis.owner[inside], basis.slot[inside]][:, basis.slot[index]]
            maps *= basis.owner[inside, None] == basis.owner[index]
            units = unshrunk.coefficients.take(places)
            scatter = Scatter.of(units.estimate, units.std_error**2, maps @ among @ maps.T)
            spread, p_value = _homogeneity(unshrunk, places, scatter)
        rows.append(
            vars(mean) | {"term": term, "mean": mean.estimate, "spread": spread, "homogeneity_p_value": p_value}
        )
    return rows


def _homogeneity(inference: Inference, places: Index, scatter: Scatter | None) -> tuple[float, float | None]:
    """Return the spread of the true coefficients, and the p-value of their equality."""
    fit = inference.fit
    if scatter is None or not can_be_compared(fit.basis, places):
        beyond_noise = fit.beta[places].var(ddof=1) - np.mean(inference.coefficients.std_error[places] ** 2)
        return max(float(beyond_noise), 0.0) ** 0.5, None
    if fit.choices.is_calibrated:
        return scatter.spread(None), calibrated_p_value(fit, places, scatter)
    df = inference.distribution.equation_df
    df = None if df is None else df[fit.basis.owner[places]]
    return scatter.spread(df), scatter.p_value(df)
