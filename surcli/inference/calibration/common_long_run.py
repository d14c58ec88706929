"""The default's interval for a common long run, and its test that the long run is common, from simulated panels."""

from __future__ import annotations

import numpy as np

from surcli.base.errors import Notice, listing
from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.estimation.core.covariance import Covariance
from surcli.estimation.estimators.fit import Fit
from surcli.inference.calibration import constants
from surcli.inference.calibration.means import with_scaled
from surcli.inference.hypothesis_tests.joint import simulated_test
from surcli.inference.time_shifts import variance_from_residuals
from surcli.inference.wald import Test

_LEVEL = 0.05


def outcome(fit: Fit, refit: Fit) -> Array:
    """Return one draw's error in each theta, its standard errors, and its distance from a common long run."""
    assert fit.long_run is not None and refit.long_run is not None
    return np.r_[refit.long_run.theta - fit.long_run.theta, refit.long_run.std_errors, refit.long_run.distance]


def _directions(fit: Fit) -> Array:
    """Write each theta as a column of K multiples of gamma, within the restriction's tangent."""
    basis = fit.basis
    common = basis.system.common_long_run
    assert common is not None and fit.long_run is not None
    speeds = common.values(common.denominators, basis.pad(fit.beta))
    distances = common.numerators - fit.long_run.theta[common.variable, None] * common.denominators
    shares = np.eye(len(common.names))[common.variable] * speeds[:, None]
    return common.columns(distances, basis.transform)[basis.live] @ (shares / (shares**2).sum(axis=0))


def with_simulated_errors(fit: Fit, covariance: Covariance, outcomes: Array, *, plain: Covariance) -> Covariance:
    """Multiply each theta's variance, from `plain` or from the residuals, by the mean square of its simulated t."""
    assert fit.long_run is not None
    errors, std_errors = np.split(outcomes[:, :-1], 2, axis=1)
    statistics = (errors - np.median(errors, axis=0)) / std_errors
    directions = _directions(fit)

    def variances(of: Covariance) -> Array:
        return np.einsum("kp,kp->p", directions, of.times(directions))

    modelled = variances(fit.estimator.classical())
    ratios = variances(plain) / modelled
    if fit.options.cov == "classical":
        observed = np.array([variance_from_residuals(fit, direction) for direction in directions.T])
        ratios = 1 + constants.FOR_POOLED * np.maximum(observed / modelled - 1, 0.0)
    wanted = fit.long_run.std_errors**2 * (statistics**2).mean(axis=0) * ratios
    return with_scaled(covariance, directions, np.sqrt(wanted / variances(covariance)))


def homogeneity(fit: Fit, outcomes: Array) -> tuple[Test, list[Notice]]:
    common = fit.basis.system.common_long_run
    assert common is not None and fit.long_run is not None
    text = f"{', '.join(f'long_run({name})' for name in common.names)} equal across equations"
    test = simulated_test(text, len(common.equation) - len(common.names), fit.long_run.distance, outcomes[:, -1])
    if test.p_value >= _LEVEL:
        return test, []
    message = (
        f"The data reject a common long run of {listing(common.names)}. The pooled estimate then leans towards a few "
        f"precise equations, and its interval is too narrow. Leave it out of {mention('pool')}, and read the "
        "mean long run."
    )
    return test, [Notice("slopes_differ", message)]
