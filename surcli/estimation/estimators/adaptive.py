"""Common factors plus a reweighted graphical lasso, tuned by cross-validation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surcli.base.errors import EstimationError, Notice
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.options.estimation import DEFAULT_FOLDS, Options
from surcli.base.runtime import Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.folds import Fold, make_folds
from surcli.estimation.core.iterative import gls_estimate
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.estimation.precision.factors import most_factors
from surcli.estimation.precision.glasso import MAX_SWEEPS, TOLERANCE
from surcli.estimation.precision.reweighted import ROUGH, UNGROUPED, Hyperparameters, Residuals, estimate

_STRENGTHS = 1.8 * 0.7 ** np.arange(9)
"""The candidates for lambda, in units of sqrt(log N / T)."""
_FIRST_TRIED = 3
"""The place in `_STRENGTHS` where the search starts. It is near the middle, so the walk is short either way."""
_ENOUGH_CELLS = 40_000
"""Held-out observations that tell the candidates apart; a large system needs few folds to reach them."""
_ONE_GROUP = 200
"""Equations up to which groups would save little time."""
_GROUP_SIZES = (128, 512, 2048)
"""A lasso costs the cube of its size, so each is tried only if the one before gained enough."""
_WORTH_TAKING, _WORTH_GOING_ON = 0.005, 0.03
"""The fall in the held-out variance that earns a larger group size, and a trial of the next."""
_ROUNDING = 1e-8
"""Penalties that all leave no link have one score, and rounding must not choose among them."""
_WORTH_RAISING = 0.035
"""The same for a larger penalty. Groups gather chance correlations, which hurt a held-out error more than GLS."""
_TASK = "Tuning factors and penalty"


def _held_out_loss(fold: Fold, sample: Residuals, tuning: Hyperparameters, max_iter: int) -> float:
    """The log mean squared error of predicting each held-out error from the others of its period.

    That error is what limits the precision of GLS. Unlike a likelihood it ignores the weight's
    scale, which short panels get wrong and GLS does not depend on.

    Each error is first divided by its own standard deviation. A few cells, such as the one in which a policy dummy
    switches on, are all but unpredictable from the other folds. Left as they are, they would outweigh the rest, and
    any common factor would spread them to the other equations.
    """
    fitted = estimate(sample, tuning, ROUGH, max_iter)
    errors = fold.errors(gls_estimate(fold.training, fitted.weight, fitted.gamma, tol=1e-3))
    errors /= np.sqrt(1 + fold.leverages)
    weight = fitted.weight.with_gaps(fold.gaps)
    conditional_errors = weight.apply(errors) / np.where(fold.scored, weight.diagonals(errors.shape[1]), np.inf)
    cells = fold.scored.sum(axis=1)
    return float(cells @ np.log(np.maximum((conditional_errors**2).sum(axis=1), 1e-300)))


class _Search:
    """Scores of tunings, each computed once."""

    def __init__(self, whole: Residuals, folds: list[Fold], options: Options, runtime: Runtime, expected: int) -> None:
        self.n = whole.n
        self.unit = whole.unit
        self.max_iter = options.max_iter or MAX_SWEEPS
        self.lanes = [(fold, Residuals(fold.training, ungrouped=options.group_size == UNGROUPED)) for fold in folds]
        self.cells = sum(int(fold.scored.sum()) for fold in folds)
        self.runtime = runtime
        self.expected = expected
        self.scores: dict[Hyperparameters, float] = {}

    def score(self, tuning: Hyperparameters) -> float:
        """Per held-out cell."""

        def on(lane: tuple[Fold, Residuals]) -> float:
            return _held_out_loss(
                *lane, replace(tuning, penalty=tuning.penalty * lane[1].unit / self.unit), self.max_iter
            )

        if tuning not in self.scores:
            self.runtime.progress(_TASK, len(self.scores), max(self.expected, len(self.scores) + 1))
            self.scores[tuning] = sum(self.runtime.map(on, self.lanes)) / self.cells
        return self.scores[tuning]

    def best_penalty(self, tuning: Hyperparameters, penalties: list[float]) -> Hyperparameters:
        """Walk downhill."""
        steps = [replace(tuning, penalty=penalty) for penalty in penalties]
        place = penalties.index(tuning.penalty)
        for direction in (-1, 1):
            while 0 <= place + direction < len(steps):
                if self.score(steps[place]) - self.score(steps[place + direction]) < _ROUNDING:
                    break
                place += direction
        gain = self.score(tuning) - self.score(steps[place]) if len(steps) > 1 else 0.0
        grouped = UNGROUPED < tuning.group_size < self.n
        return tuning if grouped and steps[place].penalty > tuning.penalty and gain < _WORTH_RAISING else steps[place]

    def best_group_size(self, tuning: Hyperparameters, sizes: list[int]) -> Hyperparameters:
        """Grow the groups while that clearly pays. Each step at most halves the links that they cut."""
        for size in sizes[1:]:
            larger = replace(tuning, group_size=size)
            gain = self.score(tuning) - self.score(larger)
            tuning = larger if gain > _WORTH_TAKING else tuning
            if gain < _WORTH_GOING_ON:
                break
        return tuning


def _group_sizes(n: int, options: Options) -> list[int]:
    if options.group_size is not None:
        return [options.group_size]
    return [n] if n <= _ONE_GROUP else sorted({min(size, n) for size in _GROUP_SIZES})


def _tune(sample: Residuals, options: Options, runtime: Runtime) -> tuple[Hyperparameters, tuple[Notice, ...]]:
    """The number of factors at a middling penalty, then the penalty, then the size of the groups."""
    penalties = (_STRENGTHS * sample.unit).tolist() if options.penalty is None else [options.penalty]
    counts = [options.factors] if isinstance(options.factors, int) else sample.candidate_counts()
    sizes = _group_sizes(sample.n, options)
    first = Hyperparameters(counts[0], penalties[min(_FIRST_TRIED, len(penalties) - 1)], sizes[0])
    if len(counts) == len(penalties) == len(sizes) == 1:
        return first, ()
    n_folds = options.folds or DEFAULT_FOLDS
    cells = int(sample.problem.system.counts.sum())
    try:
        folds, notices = make_folds(
            sample.problem, n_folds, None if options.folds else max(2, -(-_ENOUGH_CELLS * n_folds // cells))
        )
    except EstimationError:
        if options.folds:
            raise
        message = "There are too few periods to cross-validate, so adaptive uses a cautious default penalty."
        return replace(first, penalty=penalties[0]), (Notice("not_tuned", message),)
    search = _Search(sample, folds, options, runtime, len(counts) + 3 * (len(penalties) > 1) + (len(sizes) > 1))
    best = min((replace(first, factors=count) for count in counts), key=search.score) if len(counts) > 1 else first
    best = search.best_group_size(search.best_penalty(best, penalties), sizes)
    runtime.progress(_TASK, 1, 1)
    return best, notices


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    sample = Residuals(problem, ungrouped=options.group_size == UNGROUPED)
    if isinstance(options.factors, int):
        most = most_factors(sample.n, int(sample.df))
        if options.factors > most:
            message = f"This panel supports at most {most} factors, not {options.factors}. Lower {mention('factors')}."
            raise EstimationError("too_many_factors", message)
        fixed = options.penalty is not None and len(_group_sizes(sample.n, options)) == 1
        require(
            not (fixed and options.folds),
            f"{mention('penalty')} and {mention('factors')} leave nothing for {mention('folds')} to select.",
        )
    searching, finishing = runtime.stages(5, 1)
    tuning, notices = _tune(sample, options, searching)
    with finishing.step("Fitting"):
        fitted = estimate(sample, tuning, options.tol or TOLERANCE, options.max_iter or MAX_SWEEPS, finishing)
    worst = max(fitted.lassos, key=lambda lasso: (not lasso.converged, lasso.violation))
    details = {
        "lambda": tuning.penalty,
        "n_edges": sum(lasso.n_edges for lasso in fitted.lassos),
        "n_factors": tuning.factors,
        "n_groups": len(fitted.lassos),
    }
    return Fit.by_gls(
        problem,
        replace(options, factors=tuning.factors, penalty=tuning.penalty, group_size=tuning.group_size, folds=None),
        fitted.weight,
        origin=Origin.TUNED,
        loadings=fitted.loadings if tuning.factors else None,
        converged=worst.converged,
        details=details,
        notices=notices + fitted.notices + worst.notices(),
    )
