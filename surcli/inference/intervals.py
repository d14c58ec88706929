"""From a fit to standard errors, p-values, intervals and Wald tests, for every choice of `--cov`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from surcli.base.errors import Notice
from surcli.base.linalg import Array, Index
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.options.estimation import Options
from surcli.base.runtime import Runtime
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.covariance import Covariance
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.core.steps import Role
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.inference.covariance.corrections import Satterthwaite
from surcli.inference.covariance.sandwich import Sandwich, sandwich
from surcli.inference.hypothesis_tests.joint import exact_test, f_test, hotelling_test, over_rejection, simulated_test
from surcli.inference.wald import Test, chi_squared_test, wald_statistic


@dataclass(frozen=True, kw_only=True)
class Inference:
    """Vectors have one entry per coefficient. One fixed by restrictions has a standard error of zero and NaN tests."""

    covariance: Covariance
    std_errors: Array
    statistics: Array
    p_values: Array
    margins: Array
    """Half the width of each interval."""
    df: Index | None
    """Per equation, for Student's t; None for the normal distribution."""
    satterthwaite: Satterthwaite | None = None
    """Under CR2 each combination has its own degrees of freedom, and `df` is that of an equation's usual one."""
    coefficient_df: Array | Index | None = None
    distribution: str
    tests: list[Test]
    own_tests: list[Test] = field(default_factory=list)
    """Further tests that the kind of inference gives. `infer` adds them to `tests`."""
    draws: Array | None = None
    """K x B: the bootstrap's estimates, spread as their studentised errors are."""
    details: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def critical_values(level: float, df: Array | Index | None) -> Array:
    return np.asarray(ndtri((1 + level) / 2) if df is None else stdtrit(df, (1 + level) / 2))


def two_sided(statistics: Array, df: Array | Index | None) -> Array:
    return 2 * (ndtr(-np.abs(statistics)) if df is None else stdtr(df, -np.abs(statistics)))


def infer(fit: Fit, runtime: Runtime, hypotheses: Sequence[Linear] = ()) -> Inference:
    options = fit.options
    uses_order = options.cov == "hac" or (options.resample == "blocks" and options.block_length != 1)
    asked = mention("cov", "hac") if options.cov == "hac" else mention("resample", "blocks")
    require(
        fit.basis.system.order != "none" or not uses_order,
        f"{asked} needs rows that follow each other in time. "
        f"For rows in groups, such as a firm's years, use {mention('cluster', 'COLUMN')}.",
    )
    # Clusters deny the independence that the exact test rests on.
    exact = [None if options.cov == "cluster" else exact_test(hypothesis, fit.original) for hypothesis in hypotheses]
    if options.cov == "bootstrap":
        found = _by_bootstrap(fit, options, runtime, hypotheses)
    elif options.cov == "finite-sample":
        found = _by_theory(fit, options, hypotheses)
    elif fit.choices.inflations:
        found = _by_calibration(fit, options, runtime, hypotheses, exact)
    else:
        found = _by_formula(fit, options, hypotheses, exact)
    tests = [test for pair in zip(exact, found.tests, strict=True) for test in pair if test]
    return replace(found, tests=[*tests, *found.own_tests])


def _studentised(fit: Fit, covariance: Covariance) -> tuple[Array, Array]:
    """Standard errors, and the estimates over them."""
    errors = np.where(fit.basis.fixed, 0.0, covariance.std_errors())
    return errors, fit.beta / np.where(errors > 0, errors, np.nan)


def _degrees_of_freedom(fit: Fit, options: Options, plain: Sandwich | None = None) -> tuple[Index | None, int | None]:
    """Of each equation's t and of the denominator of F; None for the normal and chi-squared distributions."""
    basis = fit.basis
    restrictions = 0 if basis.restrictions is None else len(basis.restrictions.target)
    if plain is not None and plain.df is not None:
        return plain.df, int(plain.df.min()) if options.cov == "cluster" else int(basis.df.sum()) + restrictions
    if not options.small and (fit.weight is not None or fit.choices.is_calibrated or options.divisor == "t"):
        return None, None
    if plain is not None and options.cov == "cluster":
        return np.minimum(basis.df, plain.pieces - 1), plain.pieces - 1
    return basis.df, int(basis.df.sum()) + restrictions


def _by_coefficient(basis: Basis, df: Index) -> Index:
    """K: the degrees of freedom of its equation. A pooled coefficient has the fewest of all its equations."""
    each = df[basis.owner]
    return each if basis.constraint is None else basis.constraint.least_in_pool(each)


def _plain_covariance(fit: Fit, options: Options) -> Sandwich:
    """The one that `--cov` names, with the weight and the process taken as known."""
    if options.cov == "classical":
        return Sandwich(fit.estimator.classical(), fit.basis.system.usual_periods, {}, [])
    return sandwich(fit)


def _wald(fit: Fit, hypothesis: Linear, covariance: Covariance, denominator: int | None) -> Test:
    value = wald_statistic(hypothesis, fit.beta, covariance)
    m = len(hypothesis.target)
    if denominator is None:
        return chi_squared_test("wald", value, m, hypothesis.text)
    return f_test("wald", value / m, m, denominator, hypothesis.text)


def _wald_by_formula(fit: Fit, options: Options, hypothesis: Linear, covariance: Covariance, plain: Sandwich) -> Test:
    if plain.satterthwaite is None:
        return _wald(fit, hypothesis, covariance, _degrees_of_freedom(fit, options, plain)[1])
    value = wald_statistic(hypothesis, fit.beta, covariance)
    df = plain.satterthwaite.joint(fit.basis.sparse_on_gamma(hypothesis))
    return hotelling_test("wald", value, len(hypothesis.target), df, hypothesis.text)


def _symmetric(fit: Fit, options: Options, covariance: Covariance, plain: Sandwich, **rest: Any) -> Inference:
    """Intervals of a fixed number of standard errors."""
    basis = fit.basis
    df = _degrees_of_freedom(fit, options, plain)[0]
    each: Array | Index | None = None if df is None else _by_coefficient(basis, df)
    if plain.satterthwaite is not None:
        each = plain.satterthwaite.of_coefficients(basis)
        usual = np.ma.median(np.ma.array(basis.pad(each), mask=~basis.live), axis=1)
        df = np.maximum(usual.filled(1.0), 1.0).astype(np.intp)
    errors, statistics = _studentised(fit, covariance)
    return Inference(
        covariance=covariance,
        std_errors=errors,
        statistics=statistics,
        p_values=two_sided(statistics, each),
        margins=critical_values(options.level, each) * errors,
        df=df,
        satterthwaite=plain.satterthwaite,
        coefficient_df=each,
        distribution="normal" if df is None else "t",
        **rest,
    )


def _by_formula(fit: Fit, options: Options, hypotheses: Sequence[Linear], exact: Sequence[Test | None]) -> Inference:
    plain = _plain_covariance(fit, options)
    tests = [_wald_by_formula(fit, options, hypothesis, plain.covariance, plain) for hypothesis in hypotheses]
    notices = list(plain.notices)
    for test, other in zip(tests, exact, strict=True) if plain.satterthwaite is None else ():
        notices += over_rejection(fit, test, plain.pieces, has_exact=other is not None)
    return _symmetric(fit, options, plain.covariance, plain, tests=tests, details=plain.details, notices=notices)


def _by_calibration(
    fit: Fit, options: Options, runtime: Runtime, hypotheses: Sequence[Linear], exact: Sequence[Test | None]
) -> Inference:
    from surcli.inference.calibration import common_long_run
    from surcli.inference.calibration.inflation import inflated
    from surcli.inference.calibration.means import with_safe_means
    from surcli.inference.calibration.serial_errors import dependence_ratios, serial_ratios
    from surcli.inference.calibration.weighting import calibrate

    plain = _plain_covariance(fit, options)
    covariance = plain.covariance
    if "residual_dependence" in fit.choices.inflations:
        covariance = inflated(covariance, dependence_ratios(fit))
    calibrating, testing = runtime.stages(1, 2 if hypotheses else 0)
    found = calibrate(fit, options.seed, calibrating)
    ratios = found.ratios
    if plain.details.get("correction", "none") != "none" and fit.origin is Origin.SAMPLE and not fit.options.divisor:
        ratios = ratios / fit.problem.df_factors()[:, None, None] ** 2  # both would make up for the divisor T
    widened = inflated(covariance, ratios)
    if fit.serial is not None and fit.serial.posterior is not None:
        widened = inflated(widened, serial_ratios(fit))
    if fit.bias is not None:
        widened = inflated(widened, fit.bias.ratios())
    if options.cov == "classical":
        widened = with_safe_means(fit, widened)
    own_tests, about_own = list[Test](), list[Notice]()
    if found.long_runs is not None:
        widened = common_long_run.with_simulated_errors(fit, widened, found.long_runs, plain=covariance)
        test, about_own = common_long_run.homogeneity(fit, found.long_runs)
        own_tests = [test]
    tests, about_tests = _calibrated_tests(
        fit, options, testing, hypotheses, exact, replace(plain, covariance=covariance), widened
    )
    details = {
        **plain.details,
        "std_error_inflation": _typical_inflation(fit, covariance, widened),
        "calibration_draws": found.draws,
        "simulation_error": found.simulation_error,
    }
    notices = [*plain.notices, *found.notices, *about_tests, *about_own]
    return _symmetric(fit, options, widened, plain, tests=tests, own_tests=own_tests, details=details, notices=notices)


def _typical_inflation(fit: Fit, before: Covariance, after: Covariance) -> float:
    """The median over the slopes. After a filter, that of the intercepts can be far larger."""
    basis = fit.basis
    counted = ~basis.fixed & basis.system.slots_with(Role.SLOPE)[basis.live]
    if not counted.any():
        counted = ~basis.fixed
    return float(np.median(after.std_errors()[counted] / before.std_errors()[counted])) if counted.any() else 1.0


def _calibrated_tests(
    fit: Fit,
    options: Options,
    runtime: Runtime,
    hypotheses: Sequence[Linear],
    exact: Sequence[Test | None],
    plain: Sandwich,
    widened: Covariance,
) -> tuple[list[Test], list[Notice]]:
    """The exact test where it holds; else a simulated distribution; else chi-squared on the `widened` covariance."""
    from surcli.inference.hypothesis_tests.joint import is_worth_simulating, simulate_statistics

    exact_holds = options.cov == "classical" and fit.serial is None and not fit.is_penalised
    tests: dict[int, Test] = {}
    observed: dict[int, float] = {}
    for place, (hypothesis, test) in enumerate(zip(hypotheses, exact, strict=True)):
        if test is not None and exact_holds:
            tests[place] = replace(test, name="wald")
        elif is_worth_simulating(fit, hypothesis):
            observed[place] = wald_statistic(hypothesis, fit.beta, plain.covariance)
        else:
            tests[place] = _wald_by_formula(fit, options, hypothesis, widened, plain)
    notices: list[Notice] = []
    if observed:
        joint = [hypotheses[place] for place in observed]
        simulated, notices = simulate_statistics(
            fit,
            joint,
            lambda refit: _plain_covariance(replace(refit, choices=fit.choices), options).covariance,
            options.seed,
            runtime,
        )
        for (place, statistic), draws in zip(observed.items(), simulated, strict=True):
            tests[place] = simulated_test(hypotheses[place].text, len(hypotheses[place].target), statistic, draws)
    return [tests[place] for place in sorted(tests)], notices


def _by_bootstrap(fit: Fit, options: Options, runtime: Runtime, hypotheses: Sequence[Linear]) -> Inference:
    from surcli.inference.hypothesis_tests.null_bootstrap import is_drawn_under_null, tests_under_null

    if not is_drawn_under_null(fit, options):
        return _by_centred_bootstrap(fit, options, runtime, hypotheses)
    first, *others = runtime.stages(*[1] * (1 + len(hypotheses)))
    found = _by_centred_bootstrap(fit, options, first, ())
    for hypothesis, stage in zip(hypotheses, others, strict=True):
        (joint, *parts), notices = tests_under_null(fit, hypothesis, found.details["draws"], stage)
        found.tests.append(joint)
        found.own_tests.extend(parts)
        found.notices.extend(notices)
    return found


def _by_centred_bootstrap(fit: Fit, options: Options, runtime: Runtime, hypotheses: Sequence[Linear]) -> Inference:
    from surcli.inference.covariance.bootstrap import bootstrap, tail_share

    classical = fit.estimator.classical()
    observed = [wald_statistic(hypothesis, fit.beta, classical) for hypothesis in hypotheses]
    draws = bootstrap(fit, options, hypotheses, runtime)
    (scale, pivots) = _studentised(fit, classical)
    (errors, statistics) = _studentised(fit, draws.covariance)
    spread = fit.basis.to_beta(draws.covariance.left) * np.sqrt(len(draws.statistics))
    if fit.basis.system.dynamics is not None:  # the draws are biased, and a percentile interval would double that
        spread = np.hstack([spread, -spread])
    return Inference(
        covariance=draws.covariance,
        std_errors=errors,
        statistics=statistics,
        p_values=np.where(scale > 0, tail_share(draws.statistics, np.abs(pivots)), np.nan),
        margins=draws.critical_values(options.level) * scale,
        df=_degrees_of_freedom(fit, options)[0],
        distribution="bootstrap",
        tests=[
            Test("wald", value, len(h.target), float(tail_share(column, value)), "bootstrap", hypothesis=h.text)
            for h, value, column in zip(hypotheses, observed, draws.wald.T, strict=True)
        ],
        draws=fit.beta[:, None] + spread,
        details=draws.details,
        notices=draws.notices,
    )


def _by_theory(fit: Fit, options: Options, hypotheses: Sequence[Linear]) -> Inference:
    from surcli.inference.covariance.finite_sample import Theory

    assert fit.weight is not None
    theory = Theory(fit.basis, fit.weight, fit.details["q"], nodes=16)
    covariance = theory.covariances()["exact"]
    (scale, pivots) = _studentised(fit, fit.estimator.classical())
    (errors, statistics) = _studentised(fit, covariance)
    p_values, critical = theory.studentised(pivots, options.level)
    return Inference(
        covariance=covariance,
        std_errors=errors,
        statistics=statistics,
        p_values=p_values,
        margins=critical * scale,
        df=np.full(2, theory.q - 1),
        distribution="exact",
        tests=[_wald(fit, hypothesis, covariance, theory.q - 1) for hypothesis in hypotheses],
    )
