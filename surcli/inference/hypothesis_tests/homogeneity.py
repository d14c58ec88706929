"""Is a coefficient the same in all equations? The test, the spread that goes with it, and the warning for pooled terms.

Unlike a Wald test, this one inverts no estimated covariance, so it exists when equations outnumber periods.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, stdtrit

from surcli.base.errors import Notice, listing
from surcli.base.linalg import Array, Index, correlation
from surcli.estimation.core.basis import Basis, Problem
from surcli.estimation.core.orthonormal import unit_rows
from surcli.estimation.core.steps import Role
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.fitting.dynamic_autocorrelation import residual_autocorrelation

_SAMPLED = 200
"""The covariances of so many equations stand for those of all."""
_VARIANCE_DOUBT = 0.05
"""On real panels, calibrated variances share an error of about this size, which a sum over equations would detect."""
_LEAST_DF = 5.0
"""With fewer degrees of freedom, a squared t has no variance."""
_QUANTILES = (np.arange(2000) + 0.5) / 2000
_LEVEL = 0.05


def can_be_compared(basis: Basis, coefficients: Index) -> bool:
    """With fewer than three degrees of freedom, a t has no variance and the test rejects far too often."""
    return bool(np.median(basis.df[basis.owner[coefficients]]) >= 3)


def sampled_equations(fit: Fit) -> Index:
    """A calibrated fit chooses them by their data, so that the units' names do not matter."""
    n = fit.basis.system.n_equations
    order = np.random.default_rng(0).permutation(n)[:_SAMPLED]
    if fit.choices.is_calibrated and n > _SAMPLED:
        order = np.argsort(np.abs(fit.problem.skewness()))[order]
    return np.sort(order)


@dataclass(frozen=True)
class Scatter:
    """Estimates about their precision-weighted mean, beside what noise alone would give."""

    squares: Array
    """Each squared deviation over its estimate's variance. Their sum is Cochran's Q."""
    precisions: Array
    mean: float
    variance: float
    """This and `mean` are the moments of Q, if the coefficients are equal and their variances known."""

    @classmethod
    def of(cls, estimates: Array, variances: Array, sampled: Array) -> Scatter | None:
        """`sampled` is the covariance of some or all of them. None where restrictions fix the differences."""
        n, m = len(estimates), len(sampled)
        if not (variances > 0).all():
            return None
        precisions = 1 / variances
        squares = (estimates - np.average(estimates, weights=precisions)) ** 2 * precisions
        if m < 2:
            return cls(squares, precisions, n - 1.0, 2.0 * (n - 1))
        centred, deviations = correlation(sampled)
        common = 1 / deviations / np.linalg.norm(1 / deviations)
        centred -= np.outer(centred @ common, common)
        centred -= np.outer(common, common @ centred)
        if np.trace(centred) < 1e-9 * m:
            return None
        on_diagonal = float(centred.diagonal() @ centred.diagonal())
        between = float(np.vdot(centred, centred)) - on_diagonal
        variance = 2 * (on_diagonal * n / m + between * n * (n - 1) / (m * (m - 1)))
        return cls(squares, precisions, float(np.trace(centred)) * (n - 1) / (m - 1), variance)

    def p_value(self, df: Index | None) -> float:
        """Test Cochran's Q. With `df`, its terms are squares of Student's t."""
        mean, variance = self.mean, self.variance
        if df is not None:
            usual = _usual(df)
            mean *= usual / (usual - 2)
            variance *= (usual / (usual - 2)) ** 2 * (usual - 1) / (usual - 4)
        return _scaled_chi_squared(float(self.squares.sum()) / mean, variance / mean**2)

    def robust_p_value(self, df: Index, least_variance: float = 0.0, slack: float = 1.0) -> float:
        """Test with log(1 + z^2 / 2) in place of each z^2, for variances that are right on average.

        That is the likelihood ratio under Student's t with four degrees of freedom. Real shocks have such tails, and Q
        takes a single large one for a difference between units. The variances are `slack` times too large, and the
        statistic's relative variance is at least `least_variance`.
        """
        usual = _usual(df)
        null = np.log1p(stdtrit(usual, _QUANTILES) ** 2 * (usual - 2) / usual / 2)
        statistic = np.log1p(self.squares * slack * len(self.squares) / self.mean / 2).mean() / null.mean()
        relative_variance = null.var() / null.mean() ** 2 * self.variance / (2 * self.mean**2)
        return _scaled_chi_squared(float(statistic), max(relative_variance, least_variance) + _VARIANCE_DOUBT**2)

    def spread(self, df: Index | None) -> float:
        """Find the true coefficients' standard deviation that makes Q its mean (DerSimonian and Laird 1986)."""
        expected = self.mean if df is None else self.mean * _usual(df) / (_usual(df) - 2)
        total = self.precisions.sum()
        return float(
            np.sqrt(max(self.squares.sum() - expected, 0.0) / (total - self.precisions @ self.precisions / total))
        )


def _usual(df: Index) -> float:
    return max(float(df.mean()), _LEAST_DF)


def _scaled_chi_squared(ratio: float, variance: float) -> float:
    """Return the upper tail of the multiple of a chi-squared that has the mean 1 and this variance."""
    return float(chdtrc(2 / variance, 2 * ratio / variance))


def calibrated_p_value(fit: Fit, coefficients: Index, scatter: Scatter) -> float:
    """This is the test of a calibrated fit."""
    basis = fit.basis
    df = basis.df[basis.owner[coefficients]]
    # The degree of freedom that is charged to rho guards one unit's interval. A sum over units would find it as slack.
    has_posterior = fit.serial is not None and fit.serial.posterior is not None
    slack = _usual(df) / (_usual(df) - 1) if has_posterior else 1.0
    in_time = basis.system.can_shift_in_time
    return scatter.robust_p_value(df, _variance_in_other_periods(fit, coefficients, scatter) if in_time else 0.0, slack)


def _variance_in_other_periods(fit: Fit, coefficients: Index, scatter: Scatter) -> float:
    """Measure the statistic's relative variance when each equation's weights are shifted or reversed in time.

    Calm and turbulent periods come to all units at once, so the squares move together although the errors do not.
    """
    basis, periods = fit.basis, fit.basis.system.n_periods
    weights = np.fft.rfft(unit_rows(_period_weights(basis, coefficients)))
    residuals = np.fft.rfft(unit_rows(without_common_shocks(fit)[basis.owner[coefficients]]))
    shifted = np.fft.irfft(weights.conj() * residuals, periods)[:, 1:]  # the first is zero by the fit
    scores = np.hstack([shifted, np.fft.irfft(weights * residuals, periods)])
    common = np.sqrt(scatter.precisions / scatter.precisions.sum())
    squares = (scores - np.outer(common, common @ scores)) ** 2
    if not squares.any():
        return 0.0
    squares /= squares.mean()
    usual = _usual(basis.df[basis.owner[coefficients]])
    # A score is part of the residuals that scale it, and an estimate is not. This turns the one's square into a t's.
    statistics = np.log1p(squares * (usual - 2) / np.maximum(usual + 1 - squares, 1.0) / 2).mean(axis=0)
    return float(statistics.var() / statistics.mean() ** 2)


def _period_weights(basis: Basis, coefficients: Index) -> Array:
    """Return for each coefficient the weight of each period in its least-squares estimate."""
    equations = basis.owner[coefficients]
    return (basis.transform[equations, basis.slot[coefficients], None] @ basis.vectors[equations])[:, 0]


def without_common_shocks(fit: Fit) -> Array:
    """Return each equation's residuals, given those of the others."""
    return fit.residuals if fit.weight is None else fit.weight.apply(fit.residuals) / fit.weight.precisions[:, None]


def unequal_pooled_slopes(fit: Fit) -> list[Notice]:
    """Warn of pooled slopes that the residuals show to differ between equations. It takes no second fit."""
    basis = fit.basis
    if basis.constraint is None:
        return []
    terms = basis.shared_terms(Role.SLOPE)
    pooled = {
        term: places for term, places in terms.items() if basis.is_pooled(places) and can_be_compared(basis, places)
    }
    # A weighting matrix takes the common shocks out of the residuals, which sharpens the test. But if all equations
    # have the regressor, it takes their differences for one more shock. So both kinds of residual are tried.
    kinds = [fit.residuals] if fit.weight is None else [fit.residuals, without_common_shocks(fit)]
    p_values = {
        term: len(kinds) * min(_p_of_equality(fit, kind, places) for kind in kinds) for term, places in pooled.items()
    }
    differing = [term for term, p_value in p_values.items() if p_value * len(pooled) < _LEVEL]
    if not differing or _has_serial_correlation(fit):
        return []
    message = (
        f"The data reject equal slopes of {listing(differing)} across equations. A pooled estimate is then a weighted "
        "mean of different slopes, and its interval is too narrow. Let each equation have its own slope, and read "
        "their mean in the summary."
    )
    return [Notice("slopes_differ", message)]


def _has_serial_correlation(fit: Fit) -> bool:
    """It would pass for unequal slopes. They in turn pass for it, so each equation gets its own coefficients first."""
    if fit.basis.system.order == "none" or (fit.serial is not None and fit.serial.posterior is not None):
        return False
    unrestricted = Problem.of(replace(fit.basis, restrictions=None), fit.problem.y)
    return residual_autocorrelation(unrestricted, is_filtered=fit.serial is not None).is_worth_a_warning


def _p_of_equality(fit: Fit, residuals: Array, coefficients: Index) -> float:
    """Each equation's residuals are regressed on its own regressors, and the term's coefficients are compared."""
    basis = fit.basis
    equations = basis.owner[coefficients]
    df = basis.df[equations]
    weights = _period_weights(basis, coefficients)
    estimates = np.einsum("nt,nt->n", weights, residuals[equations])
    rest = (residuals - basis.fitted(basis.project(residuals)))[equations] / np.sqrt(df)[:, None]
    variances = np.einsum("nt,nt->n", weights, weights) * np.einsum("nt,nt->n", rest, rest)
    sample = np.isin(equations, sampled_equations(fit))
    covariance = (weights[sample] @ weights[sample].T) * (rest[sample] @ rest[sample].T)
    usual = _usual(df)
    scatter = Scatter.of(estimates, variances * usual / (usual - 2), covariance)
    return 1.0 if scatter is None else scatter.robust_p_value(df)
