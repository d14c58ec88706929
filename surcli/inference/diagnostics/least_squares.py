"""Does the default's estimate differ from least squares by more than chance (Hausman 1978)?

A formula cannot show every model that breaks the assumptions of GLS or of the serial filter: a lead may be a column of
the file, and a regressor may be missing from one equation. If they hold, both estimators are consistent, and the
variance of their difference is V_OLS - V_GLS, with both taken under the fitted model of the errors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from surcli.base.linalg import Array, Index
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.steps import Role
from surcli.estimation.estimators.fit import Fit
from surcli.inference.intervals import Inference

_LEVEL = 0.01
"""This is shared among the slopes."""
_LEVEL_ON_PANELS = 0.001
"""The fitted model of the errors understates what a common trend does to the mean of least squares."""
_MOST_INFLATION = 2.0
"""The very fault that is sought widens the standard errors too, and would otherwise hide itself."""


@dataclass(frozen=True)
class Difference:
    """The slope that differs most clearly."""

    equation: str | None
    """It is None for the mean over a panel's units."""
    term: str
    estimate: float
    least_squares: float


def difference_from_least_squares(inference: Inference) -> Difference | None:
    """A difference counts only if it is also larger than the estimate's standard error."""
    fit = inference.fit
    basis, system = fit.basis, fit.basis.system
    is_panel = system.is_panel_of_units
    # Where GLS alone moves a panel's mean, common shocks are the cause, and least squares is the worse estimate.
    is_moved = fit.serial is not None or (fit.weight is not None and not basis.gls_is_ols and not is_panel)
    if not is_moved or fit.long_run is not None:
        return None
    is_slope = system.slots_with(Role.SLOPE)[basis.live]
    slopes = list(basis.shared_terms(Role.SLOPE).values()) if is_panel else list(np.flatnonzero(is_slope)[:, None])
    plain = Problem.of(
        replace(fit.original.basis, system=replace(fit.original.system, first_step="ols")), fit.original.y
    )
    least_squares = plain.basis.to_beta(plain.gamma)
    scores = [
        _score(inference, plain, places, float(np.mean(fit.uncorrected_beta[places] - least_squares[places])))
        for places in slopes
    ]
    if not slopes or max(scores) < -ndtri((_LEVEL_ON_PANELS if is_panel else _LEVEL) / 2 / len(slopes)):
        return None
    places = slopes[int(np.argmax(scores))]
    equation, term = basis.labels[places[0]]
    return Difference(None if is_panel else equation, term, fit.beta[places].mean(), least_squares[places].mean())


def _score(inference: Inference, plain: Problem, places: Index, difference: float) -> float:
    """Return the difference in its own standard deviations, or zero if it is fixed or within the standard error."""
    fit = inference.fit
    on_gamma = fit.basis.mean_on_gamma(places)[:, None]
    reported, modelled = (
        float(on_gamma[:, 0] @ covariance.times(on_gamma)[:, 0])
        for covariance in (inference.covariance, fit.estimator.classical())
    )
    is_fixed = modelled <= fit.negligible_variances(on_gamma)[0]
    if is_fixed or difference**2 <= reported:
        return 0.0
    # Whatever made the reported variance exceed the model's, such as estimating that model, acts on both estimators.
    of_least_squares = _least_squares_variance(fit, plain, places) * float(
        np.clip(reported / modelled, 1.0, _MOST_INFLATION)
    )
    return abs(difference) / max(of_least_squares - modelled, 0.01 * modelled) ** 0.5


def _least_squares_variance(fit: Fit, plain: Problem, places: Index) -> float:
    basis = plain.basis
    on_gamma = basis.mean_on_gamma(places)
    if basis.constraint is not None:
        on_gamma = basis.constraint.free_part(on_gamma[:, None])[:, 0]
    weights: Array = basis.fitted(on_gamma)
    if fit.serial is not None:
        weights = fit.serial.process.weights_of_innovations(basis.system, weights)
    if fit.weight is None:
        return float(fit.error_variances @ (weights**2).sum(axis=1))
    return float(np.vdot(weights, fit.weight.spread(weights)))
