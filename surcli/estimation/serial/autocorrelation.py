"""Are the errors autocorrelated? A pooled test with power in short panels.

Each equation's first-order autocorrelation is centred at what least squares builds into its
residuals. Common shocks make the equations repeat each other's evidence, so the test is run a second
time on what the leading principal components leave.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr

from surcli.base.linalg import Array, Index
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.orthonormal import smaller_gram, squared_products, unit_rows
from surcli.estimation.core.system import System
from surcli.estimation.serial.estimation import estimated_alone

_MOST_COMPONENTS = 3
"""So many principal components are taken out for the second test. Each costs every equation a degree of freedom."""
_MOST_PERIODS = 50_000
"""More would only cost time: these detect an autocorrelation far below the least that matters."""


@dataclass(frozen=True)
class Evidence:
    mean: float
    """This is the equations' mean autocorrelation, less what least squares builds in."""
    size: float
    """This is the root mean square of the autocorrelations, net of their noise."""
    p_value: float

    @property
    def is_worth_a_warning(self) -> bool:
        return self.shows_persistence(level=0.01, least=0.1)

    def shows_persistence(self, level: float, least: float) -> bool:
        return self.p_value < level and self.size >= least


def _own_regressions(problem: Problem) -> tuple[Array, Array, Array]:
    """Return the residuals, the orthonormal regressors and the degrees of freedom of each equation on its own."""
    basis = estimated_alone(problem.basis)
    residuals = problem.residuals
    if problem.basis.restrictions is not None or basis.projection is not None:  # else they are orthogonal already
        residuals = residuals - basis.fitted(basis.project(residuals))
    return residuals, basis.vectors, basis.df.astype(np.float64)


def mean_autocorrelation(problem: Problem) -> float:
    return _evidence(problem.system, *_own_regressions(problem), built_in=0.0).mean


def autocorrelation(problem: Problem, built_in: float = 0.0) -> Evidence:
    """`built_in` is the mean that independent errors would show, because the regressors are not exogenous."""
    system = problem.system
    residuals, vectors, df = _own_regressions(problem)
    tests = [_evidence(system, residuals, vectors, df, built_in)]
    components = min(_MOST_COMPONENTS, system.n_equations // 5, int(np.median(df)) // 4)
    if components and system.n_periods <= _MOST_PERIODS:
        for shock in _principal_components(unit_rows(residuals), components):
            direction = shock * system.seen
            direction -= ((vectors @ direction[:, :, None]).mT @ vectors)[:, 0]
            takes = (df > 3) & (np.linalg.norm(direction, axis=1) > 1e-6)
            direction = unit_rows(direction) * takes[:, None]
            residuals = residuals - direction * np.einsum("nt,nt->n", direction, residuals)[:, None]
            vectors = np.concatenate([vectors, direction[:, None]], axis=1)
            df = df - takes
        tests.append(_evidence(system, residuals, vectors, df, built_in))
    least = min(evidence.p_value for evidence in tests)
    best = max((evidence for evidence in tests if evidence.p_value <= max(least, 1e-3)), key=lambda e: e.size)
    return Evidence(best.mean, best.size, min(1.0, len(tests) * least))


def _principal_components(rows: Array, number: int) -> Array:
    """Return the leading principal components (number x T)."""
    from scipy.linalg import eigh

    gram = smaller_gram(rows)
    leading = eigh(gram, subset_by_index=(len(gram) - number, len(gram) - 1), check_finite=False)[1].T[::-1]
    return unit_rows(leading @ rows if len(gram) == len(rows) else leading)


def _evidence(system: System, residuals: Array, vectors: Array, df: Array, built_in: float) -> Evidence:
    """Under independent normal errors, a ratio u'Du / u'u has the moments of Durbin and Watson (1950)."""
    links = system.seen[:, 1:] & system.seen[:, :-1] & (np.diff(system.times) == 1)
    halves = 0.5 * links
    rows = unit_rows(residuals)
    trace = np.zeros(len(df))
    square_trace = halves.sum(axis=1)
    for slot in range(vectors.shape[1]):
        moved = np.zeros_like(rows)
        moved[:, 1:] = halves * vectors[:, slot, :-1]
        moved[:, :-1] += halves * vectors[:, slot, 1:]
        inside = (vectors @ moved[:, :, None])[:, :, 0]
        trace -= inside[:, slot]
        square_trace += (inside**2).sum(axis=1) - 2 * np.einsum("nt,nt->n", moved, moved)
    variance = 2 * (square_trace - trace**2 / df) / (df * (df + 2))
    usable = variance > 1e-8 / df
    if not usable.any():
        return Evidence(0.0, 0.0, 1.0)
    excess = (np.einsum("nt,nt,nt->n", rows[:, 1:], rows[:, :-1], links) - trace / df)[usable] - built_in
    variance = variance[usable]
    n = int(usable.sum())
    scores = excess / np.sqrt(variance)
    weights = 1 / variance / (1 / variance).sum()
    overlap = shared_evidence(rows[usable], df[usable])
    alike = 2 * ndtr(-abs(scores.sum()) / np.sqrt(n * overlap))
    apart = chdtrc(n / overlap, scores @ scores / overlap)
    mean = float(weights @ excess)
    size = max(abs(mean), float(np.sqrt(max(weights @ (excess**2 - variance), 0.0))))
    return Evidence(mean, size, float(min(alike / 0.8, apart / 0.2, 1.0)))


def shared_evidence(residuals: Array, df: Array | Index) -> float:
    """Return the mean row sum of squared correlations: how many equations repeat one piece of evidence."""
    n = len(residuals)
    chance = float(np.mean(1 / np.maximum(df, 2)))
    return 1 + max(squared_products(unit_rows(residuals)) / n - 1 - (n - 1) * chance, 0.0) / (1 - chance)
