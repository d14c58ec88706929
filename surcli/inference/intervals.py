"""The one path from a quantity to its interval, for coefficients, combinations, means, paths and long runs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from surcli.base.errors import Notice
from surcli.base.linalg import Array
from surcli.estimation.core.covariance import Covariance, Equationwise
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.estimators.fit import Fit
from surcli.inference.distributions import Distribution, Intervals, critical_values, two_sided
from surcli.inference.estimands import Estimand, SomeCoefficients
from surcli.inference.time_shifts import variance_from_residuals
from surcli.inference.wald import Test

_CANCELLED = 1e-7
"""A standard error that is this small beside those of its parts is zero."""
_ROUNDING = 1e-12
_COLUMNS = 64
"""The gradients of so many quantities are held in full at one time."""
_LARGEST_FOR_EM = 300
"""A step of the EM algorithm costs the cube of the number of equations, so it is not run for more than these."""


@dataclass(frozen=True, kw_only=True)
class Mean:
    """A quantity's mean in the population that the units come from."""

    n_equations: int
    estimate: float
    std_error: float
    std_error_mean_group: float
    conf_low: float
    conf_high: float
    p_value: float | None
    median: float
    df: float | None = None
    """The degrees of freedom of its t, where the distribution is not normal."""
    is_one_value: bool = False
    """Whether restrictions give all units the same value, whose interval this then is."""


@dataclass(frozen=True, kw_only=True)
class Inference:
    """A fit with the covariance and the distribution of its estimates."""

    fit: Fit
    covariance: Covariance
    distribution: Distribution
    tests: list[Test] = field(default_factory=list)
    """The tests of the hypotheses that were asked for."""
    further_tests: list[Test] = field(default_factory=list)
    """The tests that this kind of inference gives unasked."""
    details: dict[str, Any] = field(default_factory=dict)
    """The output fields that describe it."""
    notices: list[Notice] = field(default_factory=list)
    before_shrinkage: Inference | None = None

    @property
    def unshrunk(self) -> Inference:
        """Shrinkage takes the units to be alike, so means and tests use the estimates before it."""
        return self.before_shrinkage or self

    @cached_property
    def beta(self) -> Array:
        """The estimates as an N x k array."""
        return self.fit.basis.pad(self.fit.beta)

    @cached_property
    def coefficients(self) -> Intervals:
        std_errors = np.where(self.fit.basis.fixed, 0.0, self.covariance.std_errors())
        return self.distribution.coefficient_intervals(self.fit.beta, std_errors, self.fit.options.level)

    def tangent(self, estimand: Estimand) -> Linear:
        """Linearise at the estimates. The rows are the Jacobian, and the target is the estimand's values."""
        jacobian = estimand.jacobian(self.beta)
        jacobian.eliminate_zeros()
        return Linear(jacobian, estimand.values(self.beta[None])[0], self.fit.basis.live.shape)

    def intervals(self, estimand: Estimand) -> Intervals:
        if isinstance(estimand, SomeCoefficients):
            return self.coefficients.take(estimand.places)
        tangent = self.tangent(estimand)
        return self.distribution.intervals(estimand, tangent, self.std_errors(tangent), self.fit.options.level)

    def std_errors(self, tangent: Linear) -> Array:
        """What restrictions or an identity between the responses fix has an error of exactly zero, and so no test."""
        basis = self.fit.basis
        with np.errstate(invalid="ignore"):
            errors = np.sqrt(self._variances(tangent))
            if basis.restrictions is None:  # orthonormal coefficients do not cancel merely because of collinearity
                deviations = np.sqrt(np.maximum(np.einsum("nii->ni", self._blocks)[basis.live], 0.0))
                bound = abs(basis.sparse_on_gamma(tangent)) @ deviations
            else:
                bound = abs(tangent.rows) @ basis.pad(self.coefficients.std_error).ravel()
            errors[(errors <= _CANCELLED * bound) | (bound == 0)] = 0.0
        return errors

    def mean(self, estimand: Estimand, shifts: Array | float = 0.0) -> Mean:
        """Average an estimand that has one value for each unit, with `shifts` added to those values."""
        unshrunk = self.unshrunk
        units = unshrunk.intervals(estimand)
        estimates, std_errors = units.estimate, units.std_error
        if is_one_value(estimates, std_errors) or (not std_errors.any() and np.abs(estimates).max() < _ROUNDING):
            return _as_mean(self.intervals(estimand))
        fit = unshrunk.fit
        on_gamma = np.asarray(fit.basis.sparse_on_gamma(unshrunk.tangent(estimand)).mean(axis=0))
        sampling = max(float(on_gamma @ unshrunk.across_equations.times(on_gamma[:, None])[:, 0]), 0.0)
        if fit.choices.is_default and fit.basis.system.controls_for_common_shocks:  # the mean group's own interval
            sampling = float(std_errors @ std_errors) / len(std_errors) ** 2
        # The calibration has checked the means of coefficients against the residuals, but not those of their sums.
        if fit.bias is not None and fit.options.cov == "classical" and not isinstance(estimand, SomeCoefficients):
            inflation = unshrunk.details["std_error_inflation"]
            sampling = max(sampling, variance_from_residuals(fit, on_gamma) * inflation**2)
        return mean_over_units(
            estimates + shifts, std_errors**2, sampling, fit.options.level, at_least_sampling=fit.choices.is_calibrated
        )

    @cached_property
    def across_equations(self) -> Covariance:
        """The covariance, with factors in place of the EM algorithm for least squares on a large unbalanced panel."""
        fit, covariance = self.fit, self.covariance
        is_costly = bool(fit.basis.gaps) and fit.basis.system.n_equations > _LARGEST_FOR_EM
        if fit.weight is not None or not is_costly or not isinstance(covariance, Equationwise):
            return covariance
        from surcli.estimation.precision.reweighted import bridged_by_factors

        return replace(covariance, errors=bridged_by_factors(fit.problem, covariance.errors.variances))

    @cached_property
    def _blocks(self) -> Array:
        return self.covariance.blocks()

    def _variances(self, tangent: Linear) -> Array:
        """A row that lies within one equation needs only that equation's block of the covariance."""
        basis = self.fit.basis
        rows = basis.sparse_on_gamma(tangent)
        variances = np.zeros(len(tangent.target))
        filled = np.diff(tangent.rows.indptr) > 0
        owners = np.full(len(variances), -1)
        nonzero = Linear(tangent.rows[np.flatnonzero(filled)], tangent.target[filled], tangent.shape)
        owners[filled] = nonzero.sole_equations()
        if len(inside := np.flatnonzero(owners >= 0)):
            entries = rows[inside].tocoo()
            multiples = np.zeros((len(inside), basis.live.shape[1]))
            multiples[entries.row, basis.slot[entries.col]] = entries.data
            variances[inside] = np.einsum("mi,mij,mj->m", multiples, self._blocks[owners[inside]], multiples)
        across = np.flatnonzero(filled & (owners < 0))
        for start in range(0, len(across), _COLUMNS):
            chosen = across[start : start + _COLUMNS]
            columns = rows[chosen].toarray().T
            variances[chosen] = np.einsum("km,km->m", columns, self.covariance.times(columns))
        return np.maximum(variances, 0.0)


def is_one_value(estimates: Array, std_errors: Array) -> bool:
    """However the restrictions say so, pooled estimates differ by rounding alone."""
    return bool(np.ptp(estimates, axis=0).max() <= 1e-8 * max(np.abs(estimates).max(), std_errors.max()))


def _as_mean(units: Intervals) -> Mean:
    """A pooled value is its own mean, with the widest of the intervals that its equations give it."""
    widest = units.take(np.argmax(units.margins, keepdims=True))
    (row,) = widest.rows()
    return Mean(
        n_equations=len(units.estimate),
        estimate=row["estimate"],
        std_error=row["std_error"],
        std_error_mean_group=0.0,
        conf_low=row["conf_low"],
        conf_high=row["conf_high"],
        p_value=None if np.isnan(row["p_value"]) else row["p_value"],
        median=row["estimate"],
        df=None if widest.df is None else float(widest.df[0]),
        is_one_value=True,
    )


def mean_over_units(
    estimates: Array, variances: Array, sampling: float, level: float, *, at_least_sampling: bool
) -> Mean:
    """`sampling` is the variance of the mean for these very units, with the correlation between their estimates."""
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
    return Mean(
        n_equations=n,
        estimate=mean,
        std_error=variance**0.5,
        std_error_mean_group=of_scatter**0.5,
        conf_low=mean - margin,
        conf_high=mean + margin,
        p_value=float(two_sided(np.asarray(mean / variance**0.5), df)) if variance else None,
        median=float(np.median(estimates)),
        df=None if df is None else float(df),
    )
