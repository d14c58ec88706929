"""The variance of a slope's mean over equations, made safe against what the model of the errors leaves out.

That variance is mostly the common shocks'. A weak factor that cross-validation dropped, or one that persists longer
than the rest of the errors, hardly matters to one unit and can double it. The mean's error is the sum of w_it u_it.
If the errors are stationary, that sum has the same variance when the weights are shifted or reversed in time, and then
the residuals show it, whatever their dependence. A pooled coefficient is its own mean.
"""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Array, Index, correlation, symmetric_power
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.covariance import Covariance, Factored, Sum, Transformed
from surcli.estimation.core.gls import Solver
from surcli.estimation.core.steps import Role
from surcli.estimation.estimators.fit import Fit

FOR_POOLED = 1.5
"""On the excess over the model, which is measured on one common series and so with few degrees of freedom. This is the
variance of Student's t with six. An unpooled mean needs none, as the scatter of the units gives it a second floor."""


def shared_terms(basis: Basis, *roles: Role) -> dict[str, Index]:
    """The coefficients of each term with one of these roles that several equations have."""
    wanted = np.logical_or.reduce([basis.system.slots_with(role) for role in roles])[basis.live]
    places: dict[str, list[int]] = {}
    for place in np.flatnonzero(wanted).tolist():
        places.setdefault(basis.labels[place][1], []).append(place)
    return {term: np.array(found) for term, found in places.items() if len(found) > 1}


def is_pooled(basis: Basis, coefficients: Index) -> bool:
    if basis.constraint is None:
        return False
    labels = basis.constraint.pools[coefficients]
    return bool(labels[0] >= 0 and (labels == labels[0]).all())


def mean_on_gamma(basis: Basis, coefficients: Index) -> Array:
    """K: the mean of these coefficients, as a combination of gamma. Each is of another equation."""
    equations = basis.owner[coefficients]
    combination = np.zeros(basis.live.shape)
    combination[equations] = basis.transform[equations, basis.slot[coefficients]]
    return combination[basis.live] / len(coefficients)


def with_safe_means(fit: Fit, covariance: Covariance) -> Covariance:
    """Each mean's variance is raised where the residuals show more than the model gives. Nothing is ever lowered."""
    basis = fit.basis
    terms = list(shared_terms(basis, Role.SLOPE).values())
    if not terms or fit.weight is None or not isinstance(fit.estimator, Solver):
        return covariance
    means = np.column_stack([mean_on_gamma(basis, own) for own in terms])
    modelled = np.einsum("km,km->m", means, fit.estimator.classical().times(means))
    # Restrictions may leave a mean no variance.
    free = modelled > 1e-12 * np.einsum("km,k,km->m", means, fit.error_variances[basis.owner], means)
    means = means[:, free]
    observed = np.array([variance_from_residuals(fit, mean) for mean in means.T])
    excess = np.maximum(observed / modelled[free] - 1, 0.0)
    if not excess.any():
        return covariance
    excess *= np.array([FOR_POOLED if is_pooled(basis, own) else 1.0 for own in terms])[free]
    scaled = with_scaled(covariance, means, np.sqrt(1 + excess))
    return scaled if basis.restrictions is not None else _with_blocks_of(covariance, scaled)


def variance_from_residuals(fit: Fit, combination: Array) -> float:
    """Of any combination of gamma, in the same way."""
    basis = fit.basis
    if not isinstance(fit.estimator, Solver):
        return 0.0
    residuals = fit.residuals * np.sqrt(basis.system.n_periods / basis.df)[:, None]
    return float(variances_in_other_periods(residuals, [fit.estimator.error_weights(combination)], basis)[0])


def variances_in_other_periods(residuals: Array, weights: list[Array], basis: Basis) -> Array:
    """For each N x T array of weights, the mean square of its sums with the residuals of other periods."""
    periods = residuals.shape[1]
    if not basis.system.can_shift_in_time:  # any period may stand for any other
        return np.array([_squared_cross_products(own, residuals) / periods for own in weights])
    spectrum = np.fft.rfft(residuals)
    variances = []
    for own in map(np.fft.rfft, weights):
        shifted = np.fft.irfft(np.einsum("nf,nf->f", own.conj(), spectrum), periods)[1:]  # the first is zero by the fit
        reversed_in_time = np.fft.irfft(np.einsum("nf,nf->f", own, spectrum), periods)
        variances.append(np.mean(np.concatenate([shifted, reversed_in_time]) ** 2))
    return np.array(variances)


def _squared_cross_products(first: Array, second: Array) -> float:
    """The sum of squares of first' second, through the smaller of its two Gram matrices."""
    if len(first) < first.shape[1]:
        return float(np.vdot(first @ first.T, second @ second.T))
    return float(np.sum((first.T @ second) ** 2))


def with_scaled(covariance: Covariance, combinations: Array, factors: Array) -> Covariance:
    """These combinations' standard errors times `factors`. All else follows by its regression on them."""
    image = covariance.times(combinations)
    correlations, deviations = correlation(combinations.T @ image)
    regression = image / deviations @ np.linalg.pinv(correlations, rcond=1e-10, hermitian=True)
    added = correlations * (np.outer(factors, factors) - 1)
    return Sum(covariance.basis, covariance, Factored(covariance.basis, regression @ added, regression))


def _with_blocks_of(before: Covariance, after: Covariance) -> Covariance:
    """Only the correlations across equations change. One unit's interval must not depend on how others are measured."""
    maps = symmetric_power(before.blocks(), 0.5) @ symmetric_power(after.blocks(), -0.5)
    return Transformed(before.basis, after, maps)
