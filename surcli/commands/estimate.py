"""`sur estimate`: from its arguments to everything that it reports."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from surcli.base.errors import Notice, note
from surcli.base.options import mention
from surcli.base.options.arguments import EstimateArguments
from surcli.base.options.estimation import Options, Postestimation
from surcli.base.options.reading import ReadOptions
from surcli.base.runtime import Runtime
from surcli.commands.lag_advice import delayed_effect
from surcli.commands.prepare import Prepared, options_of, prepare, require_clusters, runtime_of, with_known_matrix
from surcli.commands.questions import Questions
from surcli.estimation.estimators import registry
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.fitting import default, pipeline
from surcli.inference.diagnostics.delayed_effects import find_delays
from surcli.inference.diagnostics.fit_checks import Diagnostics, diagnose
from surcli.inference.diagnostics.instruments import instrument_tests
from surcli.inference.effects.paths import Effects, effects_of
from surcli.inference.effects.summary import summarise
from surcli.inference.effects.unit_quantities import Estimates
from surcli.inference.hypothesis_tests.multiple_testing import Adjusted, adjust
from surcli.inference.intervals import Inference, infer
from surcli.inference.wald import Test
from surcli.model.panel.spec import Spec

_TESTS_UNSHRUNK = note("tests_unshrunk", f"The Wald tests use the estimates before {mention('shrink')}.")


@dataclass(frozen=True, kw_only=True)
class Estimation:
    prepared: Prepared
    fit: Fit
    inference: Inference
    diagnostics: Diagnostics
    combinations: list[dict[str, Any]]
    adjusted: Adjusted | None
    effects: Effects
    instruments: list[dict[str, Any]]
    unshrunk_inference: Inference
    """Of the estimates before any shrinkage, which the tests and the summary use."""
    notices: list[Notice]

    def summary(self) -> list[dict[str, Any]]:
        """Left until it is wanted: under `ols` it is all that needs the covariance across equations."""
        unshrunk = self.fit.unshrunk
        return summarise(unshrunk, self.unshrunk_inference, self.fit.options.level, (self.fit, self.inference))

    def tests(self, texts: Any) -> tuple[list[Test], list[Notice]]:
        """What `--test` would have given. Tests whose distribution is simulated draw their panels now."""
        questions = Questions.checked(self.prepared.coefficients, Postestimation(test=texts))
        unshrunk = self.fit.unshrunk
        tested = infer(unshrunk, Runtime(), questions.hypotheses(unshrunk))
        cautions = questions.combinations(Estimates(self.fit, self.inference), Estimates(unshrunk, tested))[1]
        notices = [*tested.notices, *cautions, *([] if unshrunk is self.fit else [_TESTS_UNSHRUNK])]
        tests = [test for test in questions.that_hold(tested.tests) if test not in tested.own_tests]
        return tests, [notice for notice in notices if notice not in self.notices]

    def combine(self, texts: Any) -> tuple[list[dict[str, Any]], list[Notice]]:
        """What `--combine` would have given."""
        questions = Questions.checked(self.prepared.coefficients, Postestimation(combine=texts))
        unshrunk = Estimates(self.fit.unshrunk, self.unshrunk_inference)
        return questions.combinations(Estimates(self.fit, self.inference), unshrunk)


def estimate(given: EstimateArguments) -> Estimation:
    options = options_of(given)
    spec = given.part(Spec)
    registry.check_options(options)
    require_clusters(spec, options)
    may_cluster = default.wants_unit_clusters(options.method, options)
    reading, working = runtime_of(given).stages(1, 100 if options.cov == "bootstrap" else 10)
    with reading.step("Reading"):
        prepared = prepare(given.data, spec, given.part(ReadOptions), options.method, cluster=may_cluster)
    return _fit_and_infer(prepared, with_known_matrix(options, prepared), given, working)


def _fit_and_infer(prepared: Prepared, options: Options, asked: Postestimation, runtime: Runtime) -> Estimation:
    known = prepared.coefficients
    if options.cov == "finite-sample":
        from surcli.inference.covariance.finite_sample import require_two_equations

        require_two_equations(prepared.panel.system.n_equations)
    questions = Questions.checked(known, asked)
    fitting, inferring, shrinking = runtime.stages(5, 100 if options.cov == "bootstrap" else 5, 5 * options.shrink)
    fitting.progress("Fitting", 0, 0)
    fit = pipeline.fit(prepared.problem, options, fitting)
    # Shrinkage takes the units to be alike, so whether they are is asked of the estimates before it.
    unshrunk = fit.unshrunk
    hypotheses = questions.hypotheses(unshrunk)
    tested = infer(unshrunk, inferring, hypotheses)
    tests = questions.that_hold(tested.tests)
    instruments, of_system, about_instruments = instrument_tests(unshrunk, fit.options)
    inference = replace(tested if unshrunk is fit else infer(fit, shrinking), tests=[*of_system, *tests])
    diagnostics = diagnose(fit, options.divisor)
    notices = [*prepared.notices, *fit.notices, *about_instruments, *inference.notices, *diagnostics.notices]
    if hypotheses and unshrunk is not fit:
        notices += [*tested.notices, _TESTS_UNSHRUNK]
    rows, cautions = questions.combinations(Estimates(fit, inference), Estimates(unshrunk, tested))
    notices += cautions
    adjusted = adjust(fit, inference, questions.families) if questions.families else None
    notices += [] if adjusted is None else adjusted.notices
    if fit.basis.system.dynamics is not None:
        from surcli.inference.diagnostics.stability import stability_warnings
        from surcli.inference.hypothesis_tests.null_bootstrap import is_drawn_under_null

        tests_hold = bool(hypotheses) and is_drawn_under_null(fit, options)
        notices += stability_warnings(unshrunk, known.long_runs.multipliers, tests_hold=tests_hold)
    columns = prepared.panel.columns
    effects = effects_of(known.long_runs, Estimates(fit, inference), Estimates(unshrunk, tested))
    notices += effects.notices
    if fit.choices.is_default and fit.serial is not None and not fit.basis.system.dynamic:
        notices += delayed_effect(prepared, find_delays(unshrunk, columns))
    return Estimation(
        prepared=prepared,
        fit=fit,
        inference=inference,
        diagnostics=diagnostics,
        combinations=rows,
        adjusted=adjusted,
        effects=effects,
        instruments=instruments,
        unshrunk_inference=tested,
        notices=notices,
    )
