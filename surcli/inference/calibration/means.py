"""The variance of a slope's mean over equations, made safe against what the model of the errors leaves out.

That variance is mostly the common shocks'. A weak factor that cross-validation dropped, or one that persists longer
than the rest of the errors, hardly matters to one unit and can double it. So it is also measured on the residuals of
other periods. A pooled coefficient is its own mean.
"""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Array, correlation, symmetric_power
from surcli.estimation.core.covariance import Covariance, Factored, Sum, Transformed
from surcli.estimation.core.gls import Solver
from surcli.estimation.core.steps import Role
from surcli.estimation.estimators.fit import Fit
from surcli.inference.calibration import constants
from surcli.inference.time_shifts import variance_from_residuals


def inflate_mean_variance(fit: Fit, covariance: Covariance) -> Covariance:
    """Each mean's variance is raised where the residuals show more than the model gives. Nothing is ever lowered."""
    basis = fit.basis
    terms = list(basis.shared_terms(Role.SLOPE).values())
    if not terms or fit.weight is None or not isinstance(fit.estimator, Solver):
        return covariance
    means = np.column_stack([basis.mean_on_gamma(coefficients) for coefficients in terms])
    modelled = np.einsum("km,km->m", means, fit.estimator.classical().times(means))
    # Restrictions may leave a mean no variance.
    free = modelled > fit.negligible_variances(means)
    means = means[:, free]
    observed = np.array([variance_from_residuals(fit, mean) for mean in means.T])
    excess = np.maximum(observed / modelled[free] - 1, 0.0)
    if not excess.any():
        return covariance
    excess *= np.array([constants.FOR_POOLED if basis.is_pooled(coefficients) else 1.0 for coefficients in terms])[free]
    scaled = with_scaled(covariance, means, np.sqrt(1 + excess))
    return scaled if basis.restrictions is not None else _with_blocks_of(covariance, scaled)


def with_scaled(covariance: Covariance, combinations: Array, factors: Array) -> Covariance:
    """Multiply these combinations' standard errors by `factors`. All else follows by its regression on them."""
    image = covariance.times(combinations)
    correlations, deviations = correlation(combinations.T @ image)
    regression = image / deviations @ np.linalg.pinv(correlations, rcond=1e-10, hermitian=True)
    added = correlations * (np.outer(factors, factors) - 1)
    return Sum(covariance.basis, covariance, Factored(covariance.basis, regression @ added, regression))


def _with_blocks_of(before: Covariance, after: Covariance) -> Covariance:
    """Only the correlations across equations change. One unit's interval must not depend on how others are measured."""
    maps = symmetric_power(before.blocks(), 0.5) @ symmetric_power(after.blocks(), -0.5)
    return Transformed(before.basis, after, maps)
