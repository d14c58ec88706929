"""`sur compare`: methods side by side, the drift check and placebo tests."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from surcli.base.options.arguments import CompareArguments
from surcli.base.options.estimation import Options
from surcli.base.options.reading import ReadOptions
from surcli.commands.drift import Drift, keep_baseline, measure_drift, spec_for_refit
from surcli.commands.further_lags import warn_of_omitted_lags, with_saved_lags
from surcli.commands.placebo import Placebos, run_placebos
from surcli.commands.prepare import Prepared, options_of, prepare, require_clusters, runtime_of, with_known_matrix
from surcli.commands.saved.fit import SavedFit, load_fit
from surcli.commands.scoring import Scores, score_methods
from surcli.estimation.estimators import registry
from surcli.estimation.fitting import default
from surcli.model.panel.spec import Spec


@dataclass(frozen=True)
class Comparison:
    prepared: Prepared
    scores: Scores
    drift: Drift | None
    placebos: Placebos | None


def compare(given: CompareArguments) -> Comparison:
    options = options_of(given)
    runtime = runtime_of(given)
    saved = None if given.baseline is None else load_fit(given.baseline)
    methods = given.methods
    if saved is None and not methods:
        methods = (*registry.METHODS, registry.DEFAULT)
    registry.check_shared_options(methods, options, used_here={"folds", "standardize"})
    prepared = _prepare(given, options, methods, saved)
    if saved is None and registry.DEFAULT in methods:
        prepared = warn_of_omitted_lags(prepared, registry.options_for(registry.DEFAULT, options))
    options = with_known_matrix(options, prepared)
    drift = None if saved is None else measure_drift(saved, prepared.problem, options, given.max_shift, runtime)
    comparing, drawing = runtime.stages(6, given.placebo or 0)
    scores = score_methods(prepared.problem, methods, options, comparing, drift.fit if drift else None)
    placebos = None
    if given.placebo is not None:
        ran = {entry.method: entry.options for entry in scores.entries if entry.options is not None}
        placebos = run_placebos(prepared.problem, ran, given.placebo, given.placebo_kind, drawing)
    return Comparison(prepared, scores, drift, placebos)


def _prepare(given: CompareArguments, options: Options, methods: tuple[str, ...], saved: SavedFit | None) -> Prepared:
    """The panel is refused only if it is too large for even the lightest method."""
    if saved is None:
        spec = given.part(Spec)
        reading = given.part(ReadOptions)
        revise = None
    else:
        spec = spec_for_refit(saved.spec, given.given(Spec), options.cov)
        spec = with_saved_lags(spec, saved.spec, saved.added_lags)
        reading = saved.reading_with(given.given(ReadOptions))
        revise = partial(keep_baseline, saved)
        methods = methods or (saved.options.method,)
    require_clusters(spec, options)
    may_cluster = any(default.wants_unit_clusters(method, options) for method in methods)
    return prepare(given.data, spec, reading, min(methods, key=registry.matrices), revise, cluster=may_cluster)
