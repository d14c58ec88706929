"""`sur estimate`: from its arguments to everything that it reports."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from surcli.base.errors import Notice, note
from surcli.base.options import mention
from surcli.base.options.arguments import EstimateArguments
from surcli.base.options.estimation import Options, Postestimation
from surcli.base.options.reading import ReadOptions
from surcli.base.runtime import Runtime
from surcli.commands.default_advice import check_default
from surcli.commands.further_lags import with_further_lags
from surcli.commands.prepare import Prepared, options_of, prepare, require_clusters, runtime_of, with_known_matrix
from surcli.commands.questions import Questions
from surcli.data.formats.files import fetch
from surcli.estimation.estimators import registry
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.fitting import default, pipeline
from surcli.inference.diagnostics.fit_checks import Diagnostics, diagnose
from surcli.inference.diagnostics.instruments import instrument_tests
from surcli.inference.effects.mean_long_runs import hausman_test
from surcli.inference.effects.paths import Effects, effects_of
from surcli.inference.hypothesis_tests.multiple_testing import Adjusted, adjust
from surcli.inference.infer import infer
from surcli.inference.intervals import Inference
from surcli.inference.wald import Test
from surcli.model.panel.spec import Spec

_TESTS_UNSHRUNK = note("tests_unshrunk", f"The Wald tests use the estimates before {mention('shrink')}.")


@dataclass(frozen=True, kw_only=True)
class Estimation:
    prepared: Prepared
    inference: Inference
    tests: list[Test]
    """All but the diagnostic tests, and those of the effects."""
    diagnostics: Diagnostics
    combinations: list[dict[str, Any]]
    adjusted: Adjusted | None
    effects: Effects
    instruments: list[dict[str, Any]]
    notices: list[Notice]

    @property
    def fit(self) -> Fit:
        return self.inference.fit

    def test(self, texts: Any) -> tuple[list[Test], list[Notice]]:
        """Return what `--test` would have given. Tests whose distribution is simulated draw their panels now."""
        questions = Questions.checked(self.prepared.coefficients, Postestimation(test=texts))
        unshrunk = self.fit.unshrunk
        tested = infer(unshrunk, Runtime(), questions.hypotheses(unshrunk))
        notices = [*tested.notices, *questions.combinations(tested)[1]]
        if unshrunk is not self.fit:
            notices.append(_TESTS_UNSHRUNK)
        return questions.tests(tested), [notice for notice in notices if notice not in self.notices]

    def combine(self, texts: Any) -> tuple[list[dict[str, Any]], list[Notice]]:
        """Return what `--combine` would have given."""
        questions = Questions.checked(self.prepared.coefficients, Postestimation(combine=texts))
        return questions.combinations(self.inference)


def estimate(given: EstimateArguments) -> Estimation:
    options = options_of(given)
    spec = given.part(Spec)
    registry.check_options(options)
    require_clusters(spec, options)
    may_cluster = default.wants_unit_clusters(options.method, options)
    reading, working = runtime_of(given).stages(1, 100 if options.cov == "bootstrap" else 10)
    with reading.step("Reading"):
        data = fetch(given.data)
        prepared = prepare(data, spec, given.part(ReadOptions), options.method, cluster=may_cluster)
        prepared = with_further_lags(data, prepared, options)
        del data  # the bytes of a pipe
    return _fit_and_infer(prepared, with_known_matrix(options, prepared), given, working)


def _fit_and_infer(prepared: Prepared, options: Options, asked: Postestimation, runtime: Runtime) -> Estimation:
    known = prepared.coefficients
    if options.cov == "finite-sample":
        from surcli.inference.covariance.finite_sample import require_two_equations

        require_two_equations(prepared.panel.system.n_equations)
    questions = Questions.checked(known, asked)
    fitting, inferring = runtime.stages(1, 20 if options.cov == "bootstrap" else 2 if options.shrink else 1)
    fitting.progress("Fitting", 0, 0)
    fit = pipeline.fit(prepared.problem, options, fitting)
    unshrunk = fit.unshrunk
    hypotheses = questions.hypotheses(unshrunk)
    inference = infer(fit, inferring, hypotheses)
    instruments, of_system, about_instruments = instrument_tests(unshrunk)
    diagnostics = diagnose(fit, options.divisor)
    notices = [*prepared.notices, *fit.notices, *about_instruments, *inference.notices, *diagnostics.notices]
    if hypotheses and unshrunk is not fit:
        notices += [*inference.unshrunk.notices, _TESTS_UNSHRUNK]
    combinations, cautions = questions.combinations(inference)
    notices += cautions
    adjusted = None
    if questions.families:
        adjusted = adjust(inference, questions.families)
        notices += adjusted.notices
    if fit.basis.system.dynamics is not None:
        from surcli.inference.diagnostics.stability import stability_warnings
        from surcli.inference.hypothesis_tests.null_bootstrap import is_drawn_under_null

        tests_hold = bool(hypotheses) and is_drawn_under_null(fit)
        notices += stability_warnings(unshrunk, known.long_runs.multipliers, tests_hold=tests_hold)
    effects = effects_of(known.long_runs, inference)
    notices += effects.notices
    notices += check_default(prepared, inference.unshrunk, diagnostics.notices)
    return Estimation(
        prepared=prepared,
        inference=inference,
        tests=[
            *of_system,
            *hausman_test(inference, known.long_runs),
            *questions.tests(inference),
            *inference.further_tests,
        ],
        diagnostics=diagnostics,
        combinations=combinations,
        adjusted=adjusted,
        effects=effects,
        instruments=instruments,
        notices=notices,
    )
