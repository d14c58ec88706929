"""Measures of fit, and warnings about assumptions that the data do not meet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from surcli.base.errors import Notice, count, listing
from surcli.base.linalg import Array, correlation
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.steps import Role
from surcli.estimation.core.weight import Weight
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.estimation.fitting.dynamic_autocorrelation import residual_autocorrelation
from surcli.estimation.fitting.shrinkage import LEAST_EQUATIONS
from surcli.inference.diagnostics.dependence import dependence_tests
from surcli.inference.hypothesis_tests.homogeneity import unequal_pooled_slopes
from surcli.inference.wald import Test

_PERSISTENT = 0.3
"""With a smaller rho, earlier shocks are under a tenth of a first error's variance."""
_SEVERE_VIF = 50.0
"""The textbook's 10 would warn of nearly every pair of trending regressors."""
_ONE_PERIOD = 0.5
"""The share of a coefficient's variance. Above it, no averaging makes the estimate normal."""
_CORRELATION_LEVEL = 0.01
"""Strict, since weak correlations do a pooled coefficient little harm."""
_SHORT_FOR_LASSO = 30
"""Residual degrees of freedom below which the 95% intervals of `fglasso` cover about 91% or less."""


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    rmse: Array
    r2: Array
    adjusted_r2: Array
    within_r2: Array | None
    mcelroy_r2: float | None
    log_likelihood: float | None
    covariance_used: str | None
    """What the two system measures rest on: `residuals`, or `weight` where their covariance is singular."""
    tests: list[Test]
    notices: list[Notice]


def _residual_weight(fit: Fit) -> tuple[Weight | None, tuple[Notice, ...]]:
    """The inverse covariance of the final residuals, unless it is singular."""
    n, t = fit.residuals.shape
    if n > t or fit.origin is Origin.VARIANCES:  # the likelihood of `wls` is that of uncorrelated errors
        return None, ()
    if fit.origin is Origin.LIKELIHOOD and fit.basis.gaps:
        return fit.weight, ()
    s, notices = fit.problem.covariance(fit.residuals, tol=1e-4 if fit.origin is Origin.TUNED else 1e-6)
    if np.linalg.eigvalsh(correlation(s)[0])[0] < 1e-12:
        return None, notices
    return Weight.of_covariance(s, fit.basis.gaps), notices


def diagnose(fit: Fit, typed_divisor: str | None) -> Diagnostics:
    """McElroy's R2 follows a divisor that the user typed, and not one that absorbed effects brought."""
    options = fit.options
    system = fit.basis.system
    basis = fit.basis
    residuals = fit.residuals
    counts = system.counts
    n = system.n_equations
    squares = np.einsum("nt,nt->n", residuals, residuals)
    centred = system.centred_response()
    divisor = basis.df if (fit.options.divisor or ("geomean" if fit.weight is None else "t")) == "geomean" else counts
    within = r2 = 1 - squares / np.einsum("nt,nt->n", centred, centred)
    if system.absorption is not None:
        r2 = 1 - squares / system.absorption.total_squares
    has_constant = system.has_intercept | (system.absorption is not None)
    tests = [] if system.controls_for_common_shocks else dependence_tests(fit.problem)
    of_residuals, notices = _residual_weight(fit)
    weight = of_residuals or fit.weight
    mcelroy = None
    likelihood = None
    if weight is not None:
        # Dividing each equation by its factor is the same as applying --divisor to the covariance.
        by = fit.problem.df_factors()[:, None] if of_residuals and typed_divisor == "geomean" else None
        unexplained, total = (weight.quadratic(part if by is None else part / by) for part in (residuals, centred))
        mcelroy = 1 - unexplained / total
    if weight is not None and basis.projection is None:  # with endogenous regressors this would be no likelihood
        deviance = weight.deviance(residuals)
        likelihood = -(deviance + counts.sum() * np.log(2 * np.pi)) / 2
        if system.root_weights is not None:
            likelihood += np.log(system.root_weights[system.root_weights > 0]).sum()
        if fit.serial is not None:
            likelihood -= fit.serial.process.run(system, residuals[:, None]).log_determinants.sum() / 2
        if of_residuals is not None and n > 1 and not fit.is_penalised:
            first_stage = np.einsum("nt,nt->n", fit.problem.residuals, fit.problem.residuals)
            diagonal = min(counts @ (np.log(ss / counts) + 1) for ss in (first_stage, squares))
            ratio = max(float(diagonal - deviance), 0.0)
            df = tests[0].df if tests else None
            if df:
                tests.append(Test("likelihood_ratio", ratio, df, float(chdtrc(df, ratio))))
    warnings = [*notices, *(_narrow_intervals(fit, options) or _late_entries(fit, options))]
    warnings += _ignored_correlation(fit, options, tests)
    if not fit.is_penalised:
        warnings += collinearity(basis)
    warnings += _autocorrelation(fit, options)
    warnings += unequal_pooled_slopes(fit.unshrunk)
    if fit.choices.is_calibrated and options.cov == "classical":
        warnings += _single_periods(basis)
    used = None if weight is None else "residuals" if of_residuals else "weight"
    return Diagnostics(
        rmse=np.sqrt(squares / divisor),
        r2=r2,
        adjusted_r2=1 - (1 - r2) * (counts - has_constant) / basis.df,
        within_r2=None if system.absorption is None else within,
        mcelroy_r2=mcelroy,
        log_likelihood=likelihood,
        covariance_used=used,
        tests=tests,
        notices=warnings,
    )


def _narrow_intervals(fit: Fit, options: Options) -> list[Notice]:
    system = fit.basis.system
    n = system.n_equations
    t = system.usual_periods
    if fit.choices.is_calibrated or options.cov in ("bootstrap", "finite-sample") or n == 1 or t >= 10 * n:
        return []
    short = t - fit.basis.sizes.mean() < _SHORT_FOR_LASSO
    exposed = fit.origin in (Origin.SAMPLE, Origin.LIKELIHOOD) or (fit.origin is Origin.LASSO and short)
    if not exposed or fit.basis.gls_is_ols:
        return []
    message = (
        f"With {n} equations and {t} periods the weighting matrix is estimated with much noise, so these "
        "intervals are too "
        f"narrow. Use {mention('cov', 'bootstrap')}."
    )
    return [Notice("intervals_too_narrow", message)]


def _ignored_correlation(fit: Fit, options: Options, tests: list[Test]) -> list[Notice]:
    """`wls` takes the equations as independent. That matters only for what several of them estimate together."""
    restrictions = fit.basis.restrictions
    if fit.origin is not Origin.VARIANCES or options.cov != "classical" or restrictions is None:
        return []
    is_correlated = any(test.name == "scaled_lm" and test.p_value < _CORRELATION_LEVEL for test in tests)
    if not is_correlated or (restrictions.sole_equations() >= 0).all():
        return []
    message = (
        "The errors are correlated across equations, which wls ignores, so the intervals of pooled coefficients are "
        f"too narrow. Use the default {mention('method')}."
    )
    return [Notice("intervals_too_narrow", message)]


def _late_entries(fit: Fit, options: Options) -> list[Notice]:
    """The filter's first value after a gap is no innovation of that period, as the weight takes it to be."""
    seen = fit.basis.system.observed
    if (
        seen is None
        or fit.serial is None
        or fit.weight is None
        or fit.choices.is_calibrated
        or options.cov == "bootstrap"
    ):
        return []
    late = (seen[:, 1:] & ~seen[:, :-1]).any(axis=1) & (np.abs(fit.serial.process.rho) > _PERSISTENT)
    if not late.any():
        return []
    message = (
        f"In {count(int(late.sum()), 'equation')} a serially correlated error starts late or resumes after a gap. "
        "GLS overstates its correlation with the other equations there, so the intercepts' intervals are too "
        "narrow. Use "
        f"{mention('cov', 'bootstrap')}."
    )
    return [Notice("intervals_too_narrow", message)]


def collinearity(basis: Basis) -> list[Notice]:
    """Warn of a variance inflation factor above 50."""
    inflation = basis.spreads() ** 2 * ((basis.transform * basis.live[:, None, :]) ** 2).sum(axis=2) * basis.live
    inflation[basis.system.slots_with(Role.COMMON_SHOCK)] = 0.0
    if basis.restrictions is not None:  # other equations inform a coefficient that is tied to theirs
        inflation[basis.restrictions.involved()] = 0.0
    severe = np.flatnonzero((inflation > _SEVERE_VIF).any(axis=1))
    if not len(severe):
        return []
    worst, slot = np.unravel_index(np.argmax(inflation), inflation.shape)
    system = basis.system
    # Only a panel's units have alike coefficients. Shrinking those of goods or outcomes widens their errors.
    if system.layout == "by_unit" and sum(system.terms[worst][slot] in t for t in system.terms) >= LEAST_EQUATIONS:
        remedy = (
            f"For more precise estimates, use {mention('shrink')}, which borrows strength from the other equations."
        )
    else:
        remedy = f"For more precise estimates, at the price of some bias, use {mention('method', 'ridge')}."
    message = (
        f"Regressors are badly collinear in {count(len(severe), 'equation')} "
        f"({listing((system.equations[i] for i in severe), 3)}); the worst is '{system.terms[worst][slot]}' in "
        f"'{system.equations[worst]}', with a variance inflation factor of {inflation.max():,.0f}. {remedy}"
    )
    return [Notice("collinearity", message)]


def _single_periods(basis: Basis) -> list[Notice]:
    """Warn of a slope that rests on one period in most of its equations, as a policy dummy does after a filter."""
    slopes = basis.system.slots_with(Role.SLOPE) & basis.live
    tied = np.zeros_like(slopes) if basis.restrictions is None else basis.restrictions.involved()
    shared = {basis.system.terms[i][slot] for i, slot in np.argwhere(slopes & tied).tolist()}
    resting: dict[str, list[int]] = {}  # in each equation, that period or else -1
    for slot in np.flatnonzero(slopes.any(axis=0)).tolist():
        squares = (basis.transform[:, slot, None] @ basis.vectors)[:, 0] ** 2
        periods = np.where(squares.max(axis=1) > _ONE_PERIOD * squares.sum(axis=1), squares.argmax(axis=1), -1)
        for i in np.flatnonzero(slopes[:, slot]).tolist():
            resting.setdefault(basis.system.terms[i][slot], []).append(int(periods[i]))
    staggered = {term for term, places in resting.items() if len(set(places) - {-1}) > 2}
    # Pooling averages over the periods of all equations, which helps only if those differ.
    terms = [
        term
        for term, places in resting.items()
        if 2 * places.count(-1) < len(places) and term not in shared & staggered
    ]
    if not terms:
        return []
    message = (
        f"An equation's estimate of {listing(terms)} rests mostly on one period. Its p-value then relies on normal "
        "errors, and one large shock in that period makes it significant."
    )
    if staggered.issuperset(terms):
        message += " The mean over equations rests on several periods, and is safer."
    return [Notice("high_leverage", message)]


def _autocorrelation(fit: Fit, options: Options) -> list[Notice]:
    """Warn of persistence that neither the fit nor its covariance allows for."""
    system = fit.basis.system
    persistence = fit.serial
    is_bias = system.dynamics is not None and not system.dynamics.has_overlapping_changes  # which no covariance cures
    allowed_for = options.cov in ("hac", "cluster") or options.resample == "blocks" or system.order == "none"
    if (allowed_for and not is_bias) or (persistence is not None and persistence.posterior is not None):
        return []
    evidence = residual_autocorrelation(fit.problem, is_filtered=persistence is not None)
    if not evidence.is_worth_a_warning:
        return []
    if system.dynamics is not None and not is_bias:
        remedy = f"A change over several periods has overlapping errors, so use {mention('cov', 'hac')}."
    elif system.dynamic:
        remedy = (
            "That biases a lagged response, and the interval of a long run cannot be trusted. Add a further lag of "
            "each variable."
        )
    elif system.absorption is not None:
        remedy = f"Use {mention('cov', 'hac')}, or C(column) in place of {mention('absorb')}."
    elif persistence is not None:
        remedy = f"Use {mention('rho', 'shrunk')}."
    else:
        remedy = (
            f"Use {mention('serial', 'auto')}."
            if system.order == "time"
            else f"If the rows are in time order, use {mention('serial', 'ar1')}."
        )
    mean, typical = np.clip([evidence.mean, evidence.size], -0.99, 0.99)  # the correction for bias may overshoot
    size = f"about {mean:.2f} on average" if abs(mean) >= 0.1 else f"typically {typical:.2f} in size"
    message = f"Residuals are autocorrelated (first order, {size}), and these intervals assume they are not. {remedy}"
    return [Notice("autocorrelation", message)]
