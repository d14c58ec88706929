"""What each public function does with its keywords."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from surcli.api import keywords
from surcli.api.public import public
from surcli.api.settings import Settings, as_tuple
from surcli.estimators import registry
from surcli.fitting import pipeline
from surcli.options.checks import require, require_choice
from surcli.options.estimation import PLACEBO_KINDS, Options, Questions
from surcli.options.reading import ReadOptions
from surcli.panel.spec import Spec
from surcli.results.kinds import (
    CheckResult,
    CompareResult,
    EstimateResult,
    FiniteSampleResult,
    PredictResult,
    SelectionResult,
    SimulateResult,
)
from surcli.runtime import Runtime

if TYPE_CHECKING:
    from surcli.commands.prepare import Prepared
    from surcli.saved.fit import SavedFit


def _prepare(
    data: Any, settings: Settings, spec: Spec, options: Options, largest: str, baseline: SavedFit | None = None
) -> tuple[Prepared, Options]:
    """The problem, and `options` with a --sigma or --omega file read in the order of its equations."""
    from surcli.commands.prepare import prepare

    require((options.cov == "cluster") == bool(spec.cluster), "--cov cluster and --cluster COLUMN need each other.")
    if baseline is None:
        prepared = prepare(data, spec, settings.make(ReadOptions), largest)
    else:
        from surcli.commands.drift import keep_baseline

        reading = baseline.reading_with(settings.given(ReadOptions))
        prepared = prepare(data, spec, reading, largest, partial(keep_baseline, baseline))
    for name in ("sigma", "omega"):
        if (given := getattr(options, name)) is not None:
            from surcli.reshape.known_matrix import known_matrix

            options = replace(options, **{name: known_matrix(given, prepared.panel.system.equations)})
    return prepared, options


@public(keywords.Estimate, Spec, ReadOptions, Options)
def estimate(data: Any, **settings: Unpack[keywords.Estimate]) -> EstimateResult:
    """Fit a system: coefficients, fit and diagnostics."""
    given = Settings(settings, Spec, ReadOptions, Options, Questions, Runtime)
    options = given.make(Options)
    registry.check_options(options)
    reading, working = given.make(Runtime).stages(1, 100 if options.cov == "bootstrap" else 10)
    with reading.step("Reading"):
        prepared, options = _prepare(data, given, given.make(Spec), options, options.method)

    from surcli.commands import estimate as task
    from surcli.results.estimate import estimate_result

    return estimate_result(prepared, task.estimate(prepared, options, given.make(Questions), working))


@public(keywords.Selection, Spec, ReadOptions, Options)
def cv_lambda(data: Any, **settings: Unpack[keywords.Selection]) -> SelectionResult:
    """Score a path of graphical-lasso penalties, as `fglasso` does."""
    from surcli.precision.selection import LassoPath, select_penalty
    from surcli.results.selection import selection_result

    given = Settings({**settings, "method": "fglasso"}, Spec, ReadOptions, Options, Runtime)
    options, runtime = given.make(Options), given.make(Runtime)
    registry.check_options(options)
    require(options.penalty is None, "cv-lambda selects the penalty: give candidates as `penalties`.")
    reading, scoring, counting = runtime.stages(1, 8, 2)
    with reading.step("Reading"):
        prepared, options = _prepare(data, given, given.make(Spec), options, "fglasso")
    whole = LassoPath(prepared.problem, options)
    selection = select_penalty(prepared.problem, options, scoring, whole)
    solutions = (whole.solve(point.penalty) for point in selection.path)
    with counting.step("Counting links"):
        edges, notices = zip(*((solution.n_edges, solution.notices()) for solution in solutions), strict=True)
    return selection_result(selection, edges, [*prepared.notices, *whole.notices, *sum(notices, ())])


@public(keywords.Compare, Spec, ReadOptions, Options)
def compare(
    data: Any,
    *,
    methods: Sequence[str] = (),
    baseline: Any = None,
    max_shift: float | None = None,
    placebo: int | None = None,
    placebo_kind: Literal["policy", "persistent", "white"] | None = None,
    **settings: Unpack[keywords.Compare],
) -> CompareResult:
    """Fit several methods side by side.

    methods: Such as ['ols', 'ridge:sk', 'adaptive+shrink']. Default: all.
    baseline: A saved fit to check for drift: a result of `estimate`, its dictionary or the path of its JSON.
    max_shift: The standard errors that a coefficient may move from it. Default: 2.
    placebo: How many regressors with no effect to try.
    placebo_kind: Their kind. Default: each in turn.
    """
    from surcli.commands import compare as study
    from surcli.commands.drift import measure_drift, spec_for_refit
    from surcli.results.compare import compare_result
    from surcli.saved.fit import load_fit

    given = Settings(settings, Spec, ReadOptions, Options, Runtime)
    options, runtime, names = given.make(Options), given.make(Runtime), as_tuple(methods)
    require("method" not in given.values, "compare takes `methods`, not `method`.")
    require(baseline is not None or max_shift is None, "--max-shift needs --baseline.")
    require(max_shift is None or 0 <= max_shift < float("inf"), "--max-shift must be a finite number, zero or more.")
    require(placebo is None or placebo >= 1, "--placebo must be at least 1.")
    if placebo_kind is not None:
        require(placebo is not None, "--placebo-kind needs --placebo.")
        require_choice("--placebo-kind", placebo_kind, PLACEBO_KINDS)
    saved = None if baseline is None else load_fit(baseline)
    if saved is None:
        spec, names = given.make(Spec), names or (*registry.METHODS, *(["auto"] if placebo else []))
    else:
        spec = spec_for_refit(saved.spec, given.given(Spec), options.cov)
    registry.check_shared_options(names, options, used_here={"folds", "standardize"})
    lightest = min(names if names or saved is None else (saved.options.method,), key=registry.matrices)
    prepared, options = _prepare(data, given, spec, options, lightest, saved)
    drift = None if saved is None else measure_drift(saved, prepared.problem, max_shift, runtime)
    comparing, drawing = runtime.stages(6, placebo or 0)
    comparison = study.compare(prepared.problem, names, options, comparing, drift.fit if drift else None)
    if placebo is None:
        return compare_result(prepared, comparison, drift)

    from surcli.commands.placebo import run_placebos

    ran = {entry.method: entry.options for entry in comparison.entries if entry.options is not None}
    return compare_result(
        prepared, comparison, drift, run_placebos(prepared.problem, ran, placebo, placebo_kind, drawing)
    )


@public(keywords.Simulate)
def simulate(
    *, checkpoint: str | Path | None = None, scheduler: str | None = None, **settings: Unpack[keywords.Simulate]
) -> SimulateResult:
    """Run a Monte Carlo study.

    checkpoint: A file that keeps finished replications, to resume from.
    scheduler: The address of a Dask cluster to run on.
    """
    from surcli.results.simulate import simulate_result
    from surcli.simulation.plan import Request, plan_study
    from surcli.simulation.runner import run_study

    given = Settings(settings, Request, Options, Runtime)
    study = plan_study(given.make(Request), given.given(Options))
    return simulate_result(study, *run_study(study, given.make(Runtime), checkpoint, scheduler))


@public(keywords.FiniteSample, Spec, ReadOptions)
def finite_sample(
    data: Any, *, term: str | None = None, **settings: Unpack[keywords.FiniteSample]
) -> FiniteSampleResult:
    """The finite-sample distribution of `uze` for two equations.

    term: A coefficient or linear combination whose density is wanted, as in '[demand]price'.
    """
    from surcli.estimators.gls import known_weight
    from surcli.inference.finite_sample import Theory, require_two_equations
    from surcli.results.finite_sample import finite_sample_result

    given = Settings(settings, Spec, ReadOptions, Options)
    require(
        given.given(Options).keys() <= {"sigma", "omega"},
        "finite_sample takes no estimation setting but sigma or omega.",
    )
    prepared, options = _prepare(data, given, given.make(Spec), given.make(Options), "ols")
    require_two_equations(prepared.panel.system.n_equations)
    rows = [] if term is None else prepared.coefficients.rows(term)
    require(
        term is None or (len(rows) == 1 and not rows[0][1]),
        '--term must be one combination of coefficients, such as "[demand]price".',
    )
    fit = pipeline.fit(prepared.problem, Options("uze"), Runtime())
    known = known_weight(prepared.problem, options)
    weight = known or fit.weight
    assert weight is not None
    combination = None if term is None else (term, prepared.coefficients.dense(rows[0])[fit.basis.live])
    return finite_sample_result(
        prepared, fit, Theory(fit.basis, weight, fit.details["q"]), combination, known is not None
    )


@public(keywords.Reading, ReadOptions)
def predict(fit: Any, data: Any, *, level: float | None = None, **settings: Unpack[keywords.Reading]) -> PredictResult:
    """Apply a fit to new rows.

    fit: A result of `estimate`, its dictionary, or the path of its JSON.
    level: The confidence level. Default: the fit's.
    """
    from surcli.commands.predict import predict_rows
    from surcli.results.predict import predict_result
    from surcli.saved.fit import load_fit

    given, saved = Settings(settings, ReadOptions), load_fit(fit)
    reading = saved.reading_with(given.given(ReadOptions), predicting=True)
    level = Options(level=saved.options.level if level is None else level).level
    return predict_result(saved.options.method, level, *predict_rows(saved, data, reading, level))


@public(keywords.Model, Spec, ReadOptions)
def check(data: Any, **settings: Unpack[keywords.Model]) -> CheckResult:
    """Validate a panel without fitting it. Problems are in the result; they are not raised."""
    from surcli.commands.check import inspect
    from surcli.results.check import check_result

    given = Settings(settings, Spec, ReadOptions)
    return check_result(inspect(data, given.make(Spec), replace(given.make(ReadOptions), lenient=True)))
