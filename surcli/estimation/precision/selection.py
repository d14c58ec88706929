"""Choosing the graphical lasso's penalty. `sur cv-lambda` and `sur estimate` both come through here."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from surcli.base.errors import EstimationError, Notice, note
from surcli.base.linalg import Array, correlation
from surcli.base.options import mention
from surcli.base.options.estimation import DEFAULT_FOLDS, Options
from surcli.base.runtime import Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.folds import Fold, make_folds
from surcli.estimation.core.gaps import Gaps
from surcli.estimation.core.iterative import gls_estimate
from surcli.estimation.core.weight import DenseWeight, Weight
from surcli.estimation.precision.glasso import MAX_SWEEPS, TOLERANCE, Glasso, graphical_lasso

_GRID_RATIO = 0.72
"""This ratio of neighbouring penalties gives seven to each factor of ten."""
_GRID_DEPTH = 0.01
"""This is the smallest penalty over the largest."""
_SELECTION_TOLERANCE = 3e-3
"""The lasso has this tolerance within folds. It is far below the noise of their scores."""
_EBIC_GAMMA = 0.5
"""This is the value that Foygel and Drton (2010) recommend."""


class LassoPath:
    """This is the graphical lasso of one problem's residuals, each solution starting from the last."""

    def __init__(self, problem: Problem, options: Options, rough: bool = False) -> None:
        self.options = options
        self.tol = _SELECTION_TOLERANCE if rough else options.tol or TOLERANCE
        s, self.notices = problem.covariance(tol=1e-3 if rough else 1e-6)
        if options.divisor == "geomean":
            s *= np.outer(problem.df_factors(), problem.df_factors())
        scaled: tuple[Array, Array] = correlation(s) if options.standardize else (s, np.ones(len(s)))
        self.s, self.scale = scaled
        self.last: Glasso | None = None

    def solve(self, penalty: float) -> Glasso:
        sweeps = self.options.max_iter or MAX_SWEEPS
        solver = self.options.solver or "native"
        self.last = graphical_lasso(self.s, penalty, self.tol, sweeps, self.last, solver)
        return self.last

    def weight(self, solution: Glasso, gaps: Gaps) -> Weight:
        """Return the solution on the data's own scale."""
        scale = np.outer(self.scale, self.scale)
        return DenseWeight(solution.omega / scale, solution.sigma * scale, gaps)

    def grid(self) -> list[float]:
        """Return a geometric grid, down from the smallest penalty that leaves no edge."""
        typical = float(np.median(self.s.diagonal()))
        top = float(np.abs(self.s - np.diag(self.s.diagonal())).max()) or typical
        depth = np.log(_GRID_DEPTH * min(top, typical) / top)
        points = min(1 + round(depth / np.log(_GRID_RATIO)), 60)
        return (top * np.exp(np.linspace(0.0, depth, points))).tolist()


@dataclass(frozen=True)
class Point:
    penalty: float
    scores: Array
    """Each fold has one score."""
    n_edges: int
    converged: bool

    @property
    def score(self) -> float:
        return float(self.scores.mean())

    @property
    def std_error(self) -> float | None:
        return _std_error(self.scores) if len(self.scores) > 1 else None


@dataclass(frozen=True)
class Selection:
    penalty: float
    criterion: str
    folds: int | None
    path: list[Point]
    notices: tuple[Notice, ...]


def _std_error(values: Array) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))


class _Validation:
    """This is one fold's walk down the path."""

    def __init__(self, fold: Fold, options: Options, criterion: str, variances: Array) -> None:
        self.fold = fold
        self.criterion = criterion
        self.variances = variances[fold.equations]
        self.path = LassoPath(fold.training, options, rough=True)
        self.gamma = fold.training.gamma

    def score(self, penalty: float) -> tuple[float, Glasso]:
        fold = self.fold
        solution = self.path.solve(penalty)
        if self.criterion == "mse":
            weight = self.path.weight(solution, fold.training.basis.gaps)
            self.gamma = gls_estimate(fold.training, weight, self.gamma, tol=1e-3)
            total = (fold.errors(self.gamma) ** 2).sum(axis=1) @ (1 / self.variances)
        else:
            total = self.path.weight(solution, fold.gaps).deviance(fold.errors(self.gamma))
            total -= fold.scored.sum(axis=1) @ np.log(self.variances)
        return float(total / fold.scored.sum()), solution


def _ebic(path: LassoPath, periods: int, penalty: float) -> Point:
    """Return the extended BIC of Foygel and Drton (2010)."""
    solution = path.solve(penalty)
    fit = np.vdot(solution.omega, path.s) - np.linalg.slogdet(solution.omega)[1]
    price = np.log(periods) + 4 * _EBIC_GAMMA * np.log(len(path.s))
    return Point(penalty, np.array([periods * fit + price * solution.n_edges]), solution.n_edges, solution.converged)


def _cross_validate(lanes: list[_Validation], runtime: Runtime, penalty: float) -> Point:
    scores, solutions = zip(*runtime.map(lambda lane: lane.score(penalty), lanes), strict=True)
    edges = round(float(np.mean([solution.n_edges for solution in solutions])))
    return Point(penalty, np.array(scores), edges, all(solution.converged for solution in solutions))


def _has_turned(points: list[Point], n: int) -> bool:
    """Has the score clearly risen past its minimum? Small penalties cost most, so the path ends there."""
    best = min(range(len(points)), key=lambda i: points[i].score)
    past = len(points) - 1 - best
    last = points[-1]
    # While the graph is nearly empty, the score moves by noise alone.
    if not past or last.n_edges < min(n, n * (n - 1) // 2) or last.score < points[-2].score:
        return False
    rise = last.scores - points[best].scores
    noise = _std_error(rise) if len(rise) > 1 else np.inf
    return past >= 3 or (past == 2 and rise.mean() > noise) or rise.mean() > 3 * noise


def select_penalty(problem: Problem, options: Options, runtime: Runtime, whole: LassoPath) -> Selection:
    """Score penalties from large to small. `whole` is the path of the full sample."""
    system = problem.system
    criterion = options.criterion or "mse"
    notices: list[Notice] = []
    if criterion == "mse" and problem.basis.gls_is_ols:
        criterion = "likelihood"
        message = (
            "All equations share their regressors, so the penalty cannot change the predictions; "
            "it is selected by held-out likelihood instead of mse."
        )
        notices.append(note("criterion_changed", message))
    n_folds = None if criterion == "ebic" else options.folds or DEFAULT_FOLDS
    if n_folds is None:
        score = partial(_ebic, LassoPath(problem, options), system.n_periods)
    else:
        folds, skipped = make_folds(problem, n_folds)
        variances = (problem.residuals**2).sum(axis=1) / system.counts if options.standardize else whole.scale
        lanes = runtime.map(lambda fold: _Validation(fold, options, criterion, variances), folds)
        notices += [*skipped, *{notice: None for lane in lanes for notice in lane.path.notices}]
        score = partial(_cross_validate, lanes, runtime)
    grid = sorted(set(options.penalties), reverse=True) if options.penalties else whole.grid()
    points: list[Point] = []
    for penalty in grid:
        runtime.progress("Selecting the penalty", len(points), len(grid))
        try:
            points.append(score(penalty))
        except EstimationError as error:
            if not points:
                raise
            notices.append(
                Notice("path_cut_short", f"The path of penalties stops before lambda = {penalty:.4g}. {error.template}")
            )
            break
        if not options.penalties and _has_turned(points, system.n_equations):
            break
    runtime.progress("Selecting the penalty", len(grid), len(grid))
    # Among scores that differ by rounding alone, the largest penalty wins.
    lowest = min(point.score for point in points)
    best = next(point for point in points if point.score <= lowest + 1e-12 * abs(lowest))
    if best is points[-1] and len(points) > 1 and best.penalty > 0:
        message = (
            f"The best penalty, {best.penalty:.4g}, is the smallest on the grid, so a smaller one may be better. Try "
            f"smaller values with {mention('penalties')}, or {mention('method', 'fgls')} if periods far outnumber "
            "equations."
        )
        notices.append(Notice("lambda_at_grid_end", message))
    if unsettled := [f"{point.penalty:.4g}" for point in points if not point.converged]:
        message = (
            f"The graphical lasso did not converge at lambda = {', '.join(unsettled)}. Raise {mention('max_iter')}."
        )
        notices.append(Notice("not_converged", message))
    return Selection(best.penalty, criterion, n_folds, points, tuple(notices))
