"""From a fit to its `Inference`, for every choice of `--cov`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.runtime import Runtime
from surcli.estimation.core.covariance import Covariance
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.estimators.fit import Fit
from surcli.inference.covariance.sandwich import Sandwich, plain_covariance
from surcli.inference.distributions import Distribution, Intervals, StudentT, studentised
from surcli.inference.hypothesis_tests.joint import exact_test, over_rejection, simulated_tests
from surcli.inference.intervals import Inference
from surcli.inference.wald import Test, wald_statistic

if TYPE_CHECKING:
    from surcli.inference.covariance.finite_sample import Theory


def infer(fit: Fit, runtime: Runtime, hypotheses: Sequence[Linear] = ()) -> Inference:
    """A shrunk fit's inference holds that before shrinkage, from which its tests come."""
    if fit.before_shrinkage is None:
        return infer_alone(fit, runtime, hypotheses)
    first, second = runtime.stages(1, 1)
    before = infer_alone(fit.before_shrinkage, first, hypotheses)
    return replace(
        infer_alone(fit, second), tests=before.tests, further_tests=before.further_tests, before_shrinkage=before
    )


def infer_alone(fit: Fit, runtime: Runtime, hypotheses: Sequence[Linear] = ()) -> Inference:
    """This leaves out the fit before any shrinkage, which a caller that wants only coefficients does not need."""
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
        inference = _by_bootstrap(fit, runtime, hypotheses)
    elif options.cov == "finite-sample":
        inference = _by_theory(fit, hypotheses)
    elif fit.choices.inflations:
        inference = _by_calibration(fit, runtime, hypotheses, exact)
    else:
        inference = _by_formula(fit, hypotheses, exact)
    tests = [test for pair in zip(exact, inference.tests, strict=True) for test in pair if test]
    return replace(inference, tests=tests)


def _distribution(fit: Fit, plain: Sandwich | None = None) -> Distribution:
    """Choose between the normal distribution and Student's t, unless a small-sample correction has chosen."""
    basis, options = fit.basis, fit.options
    residual_df = int(basis.df.sum()) + (0 if basis.restrictions is None else len(basis.restrictions.target))
    if plain is not None and plain.distribution is not None:
        return plain.distribution
    if plain is not None and plain.df is not None:
        return StudentT(basis, plain.df, int(plain.df.min()) if options.cov == "cluster" else residual_df)
    if not options.small and (fit.weight is not None or fit.choices.is_calibrated or options.divisor == "t"):
        return Distribution(basis)
    if plain is not None and options.cov == "cluster":
        return StudentT(basis, np.minimum(basis.df, plain.pieces - 1), plain.pieces - 1)
    return StudentT(basis, basis.df, residual_df)


def _wald_test(fit: Fit, hypothesis: Linear, covariance: Covariance, distribution: Distribution) -> Test:
    return distribution.wald_test(wald_statistic(hypothesis, fit.beta, covariance), hypothesis)


def _by_formula(fit: Fit, hypotheses: Sequence[Linear], exact: Sequence[Test | None]) -> Inference:
    plain = plain_covariance(fit)
    distribution = _distribution(fit, plain)
    tests = [_wald_test(fit, hypothesis, plain.covariance, distribution) for hypothesis in hypotheses]
    notices = list(plain.notices)
    if plain.distribution is None:
        for test, exact_one in zip(tests, exact, strict=True):
            notices += over_rejection(fit, test, plain.pieces, has_exact=exact_one is not None)
    return Inference(
        fit=fit,
        covariance=plain.covariance,
        distribution=distribution,
        tests=tests,
        details=plain.details,
        notices=notices,
    )


def _by_calibration(
    fit: Fit, runtime: Runtime, hypotheses: Sequence[Linear], exact: Sequence[Test | None]
) -> Inference:
    """A test is the exact one where that holds, or else simulated if that is worth it, or else read from a table."""
    from surcli.inference.calibration.steps import calibrate

    plain = plain_covariance(fit)
    distribution = _distribution(fit, plain)
    calibrating, testing = runtime.stages(1, 2 if hypotheses else 0)
    calibrated = calibrate(fit, plain.covariance, calibrating)
    exact_holds = fit.options.cov == "classical" and fit.serial is None and not fit.is_penalised
    tests = {place: replace(test, name="wald") for place, test in enumerate(exact) if test and exact_holds}
    others = {place: hypothesis for place, hypothesis in enumerate(hypotheses) if place not in tests}
    simulated, about_tests = simulated_tests(fit, others, calibrated.before_estimation, testing)
    tests |= simulated
    return Inference(
        fit=fit,
        covariance=calibrated.covariance,
        distribution=distribution,
        tests=[
            tests.get(place) or _wald_test(fit, hypothesis, calibrated.covariance, distribution)
            for place, hypothesis in enumerate(hypotheses)
        ],
        further_tests=calibrated.tests,
        details=plain.details | calibrated.details(),
        notices=[*plain.notices, *calibrated.notices, *about_tests],
    )


def _by_bootstrap(fit: Fit, runtime: Runtime, hypotheses: Sequence[Linear]) -> Inference:
    from surcli.inference.covariance.bootstrap import bootstrap
    from surcli.inference.hypothesis_tests.null_bootstrap import is_drawn_under_null, tests_under_null

    if not is_drawn_under_null(fit):
        return bootstrap(fit, hypotheses, _distribution(fit), runtime)
    first, *stages = runtime.stages(*[1] * (1 + len(hypotheses)))
    inference = bootstrap(fit, (), _distribution(fit), first)
    for hypothesis, stage in zip(hypotheses, stages, strict=True):
        (joint, *by_equation), notices = tests_under_null(fit, hypothesis, inference.details["draws"], stage)
        inference.tests.append(joint)
        inference.further_tests.extend(by_equation)
        inference.notices.extend(notices)
    return inference


@dataclass(frozen=True)
class _Exact(StudentT):
    """The exact distribution of a coefficient of `uze` over its classical standard error. Other quantities use t."""

    name: ClassVar[str] = "exact"
    theory: Theory
    classical_errors: Array

    def coefficient_intervals(self, estimates: Array, std_errors: Array, level: float) -> Intervals:
        p_values, critical = self.theory.studentised(studentised(estimates, self.classical_errors), level)
        return Intervals.around(estimates, std_errors, p_values, critical * self.classical_errors)


def _by_theory(fit: Fit, hypotheses: Sequence[Linear]) -> Inference:
    from surcli.inference.covariance.finite_sample import Theory

    assert fit.weight is not None
    theory = Theory(fit.basis, fit.weight, fit.details["q"], nodes=16)
    covariance = theory.covariances()["exact"]
    classical_errors = np.where(fit.basis.fixed, 0.0, fit.estimator.classical().std_errors())
    distribution = _Exact(fit.basis, np.full(2, theory.q - 1), theory.q - 1, theory, classical_errors)
    tests = [_wald_test(fit, hypothesis, covariance, distribution) for hypothesis in hypotheses]
    return Inference(fit=fit, covariance=covariance, distribution=distribution, tests=tests)
