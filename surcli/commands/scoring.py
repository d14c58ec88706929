"""Several methods on one panel, scored on the same held-out periods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import stdtrit

from surcli.base.errors import EstimationError, Notice
from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.base.options.estimation import DEFAULT_FOLDS, Options
from surcli.base.runtime import SERIAL, Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.folds import Fold, make_folds
from surcli.estimation.core.system import System
from surcli.estimation.estimators import registry
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.fitting import pipeline
from surcli.inference.infer import infer_alone
from surcli.inference.intervals import Inference


@dataclass(frozen=True)
class Entry:
    method: str
    options: Options | None = None
    """Those it ran with; None if it could not."""
    is_default: bool = False
    inference: Inference | None = None
    losses: Array | None = None
    """2 x folds: mean squared prediction error relative to each equation's variance, and in y's own units."""
    reason: str | None = None
    """Why the fit, or only its cross-validation, is missing."""
    notices: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class Scores:
    entries: list[Entry]
    ols_errors: Array
    folds: int
    contenders: list[str]
    """The method with the least error, then those that it does not beat beyond noise."""
    notices: list[Notice]


def _carried(fit: Fit, fold: Fold, whole: System) -> Array | float:
    """What persistent errors add to a forecast: the last one before the held-out block, fading as in `predict`."""
    start = int(fold.periods[0])
    if fit.serial is None or whole.order != "time" or not start:
        return 0.0
    process = fit.serial.process
    earlier = fold.training.system.select_periods(np.arange(start))
    states = process.run(earlier, fit.original_residuals[:, None, :start]).states
    last = whole.times[start - 1 - np.argmax(earlier.seen[:, ::-1], axis=1)]
    steps = whole.times[fold.periods] - last[:, None]
    return states * process.rho[:, None] ** (steps - 1) * fold.scored


def _loss(
    fold: Fold, whole: System, options: Options, sigma: Array | None, variances: Array
) -> tuple[float, float, bool]:
    """Fit on the training periods alone, tuning included."""
    if sigma is not None:
        options = replace(options, sigma=sigma[np.ix_(fold.equations, fold.equations)], omega=None)
    fit = pipeline.fit(fold.training, options, SERIAL)
    errors = fold.errors(fold.training.basis.to_gamma(fit.beta[:, None])[:, 0]) - _carried(fit, fold, whole)
    squares = (errors**2).sum(axis=1) / fold.scored.sum()
    return float(squares @ (1 / variances[fold.equations])), float(squares.sum()), fit.converged


def _entry(method: str, fit: Fit, options: Options, folds: list[Fold], runtime: Runtime) -> Entry:
    inferring, scoring = runtime.stages(1, len(folds))
    inference = infer_alone(fit, inferring)
    problem = fit.original
    notices = [
        notice if notice.template.startswith(method) else replace(notice, template=f"{method}: {notice.template}")
        for notice in (*fit.notices, *inference.notices)
    ]
    entry = Entry(method, options=options, is_default=fit.choices.is_default, inference=inference, notices=notices)
    if not folds:
        return replace(entry, reason="Not cross-validated: too few periods.")
    given = options.sigma is not None or options.omega is not None
    sigma = fit.weight.sigma if given and fit.weight else None
    variances = (problem.residuals**2).sum(axis=1) / problem.system.counts
    try:
        losses = np.array(
            scoring.map(lambda fold: _loss(fold, problem.system, options, sigma, variances), folds, f"Scoring {method}")
        ).T
    except EstimationError as error:
        scoring.progress(f"Scoring {method}", 1, 1)
        return replace(entry, reason=f"Not cross-validated: in a training fold, {error.first_line}")
    if not losses[2].all():
        notices.append(
            Notice(
                "not_converged",
                f"{method}: the fit did not converge in some training folds. Raise {mention('max_iter')}.",
            )
        )
    return replace(entry, losses=losses[:2])


def _contenders(entries: list[Entry]) -> list[str]:
    """A paired t test over folds, at 5% shared among the comparisons."""
    losses = {entry.method: entry.losses[0] for entry in entries if entry.losses is not None}
    for entry in entries:
        if entry.losses is not None and entry.is_default:
            twins = sum(np.allclose(other, entry.losses[0], rtol=1e-9, atol=0) for other in losses.values())
            if twins > 1:  # it is the method that it chose, and no rival of it
                del losses[entry.method]
    if len(losses) < 2:
        return []
    ranked = sorted(losses, key=lambda method: losses[method].mean())
    best = losses[ranked[0]]
    critical = stdtrit(len(best) - 1, 1 - 0.05 / len(ranked))

    def is_beaten(method: str) -> bool:
        excess = losses[method] - best
        return bool(excess.mean() > critical * excess.std(ddof=1) / np.sqrt(len(best)) + 1e-9 * best.mean())

    return [method for method in ranked if not is_beaten(method)]


def score_methods(
    problem: Problem, methods: Sequence[str], options: Options, runtime: Runtime, refit: Fit | None = None
) -> Scores:
    """`refit` is a baseline's method, already fitted; it is listed unless `methods` are given."""
    try:
        folds, notices = make_folds(problem, options.folds or DEFAULT_FOLDS)
    except EstimationError:
        if options.folds:
            raise
        folds, notices = [], ()
    plain = replace(
        registry.options_for(registry.BENCHMARK, options),
        shrink=False,
        cov="classical" if options.cov == "finite-sample" else options.cov,
    )
    entries = []
    for method, stage in zip(methods, runtime.stages(*(1 + registry.matrices(m) for m in methods)), strict=True):
        fitting, scoring = stage.stages(1, 1 + len(folds))
        honoured = registry.options_for(method, options)
        if registry.method_entry(method).needs_matrix and honoured.sigma is None and honoured.omega is None:
            entries.append(Entry(method, reason=f"It needs a known matrix: {mention('sigma')} or {mention('omega')}."))
            continue
        if problem.system.instruments is not None and registry.method_entry(method).refuses_instruments:
            entries.append(Entry(method, reason=registry.obstacle(honoured.method, problem)))
            continue
        try:
            entries.append(_entry(method, pipeline.fit(problem, honoured, fitting), honoured, folds, scoring))
        except EstimationError as error:
            entries.append(Entry(method, reason=error.first_line))
    if refit is not None and not methods:
        honoured = replace(
            plain,
            method=refit.method,
            shrink=refit.options.shrink,
            serial=refit.options.serial,
            rho=refit.options.rho,
            **{name: getattr(refit.options, name) for name in refit.options.method_options()},
        )
        entries.append(_entry(refit.method, replace(refit, notices=()), honoured, folds, runtime))
    if all(entry.inference is None for entry in entries):
        raise EstimationError(
            "no_method", "No method can run.\n" + "\n".join(f"{e.method}: {e.reason}" for e in entries)
        )
    ols = next((entry.inference for entry in entries if entry.options == plain), None)
    ols = ols or infer_alone(pipeline.fit(problem, plain, runtime), runtime)
    collected = [*notices, *(notice for entry in entries for notice in entry.notices)]
    return Scores(entries, ols.coefficients.std_error, len(folds), _contenders(entries), collected)
