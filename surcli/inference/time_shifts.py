"""The variance of a weighted sum of errors, as the residuals of other periods show it.

An estimate's error is the sum of w_it u_it. If the errors are stationary, that sum has the same variance when the
weights are shifted or reversed in time, and then the residuals show it, whatever their dependence.
"""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Array
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.gls import Solver
from surcli.estimation.estimators.fit import Fit


def variance_from_residuals(fit: Fit, combination: Array) -> float:
    """Measure the variance of a combination of gamma."""
    basis = fit.basis
    if not isinstance(fit.estimator, Solver):
        return 0.0
    residuals = fit.residuals * np.sqrt(basis.system.n_periods / basis.df)[:, None]
    return float(variances_in_other_periods(residuals, [fit.estimator.error_weights(combination)], basis)[0])


def variances_in_other_periods(residuals: Array, weights: list[Array], basis: Basis) -> Array:
    """Return for each N x T array of weights the mean square of its sums with the residuals of other periods."""
    periods = residuals.shape[1]
    if not basis.system.can_shift_in_time:  # any period may stand for any other
        return np.array([_squared_cross_products(array, residuals) / periods for array in weights])
    spectrum = np.fft.rfft(residuals)
    variances = []
    for transformed in map(np.fft.rfft, weights):
        shifted = np.fft.irfft(np.einsum("nf,nf->f", transformed.conj(), spectrum), periods)[
            1:
        ]  # the first is zero by the fit
        reversed_in_time = np.fft.irfft(np.einsum("nf,nf->f", transformed, spectrum), periods)
        variances.append(np.mean(np.concatenate([shifted, reversed_in_time]) ** 2))
    return np.array(variances)


def _squared_cross_products(first: Array, second: Array) -> float:
    """Sum the squares of first' second, through the smaller of its two Gram matrices."""
    if len(first) < first.shape[1]:
        return float(np.vdot(first @ first.T, second @ second.T))
    return float(np.sum((first.T @ second) ** 2))
