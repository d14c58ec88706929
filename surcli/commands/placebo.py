"""The placebo test (Bertrand, Duflo and Mullainathan 2004).

A regressor drawn at random has no effect, whatever the errors are like. So the share of significant
estimates is a method's real size on this panel, and their spread is its real precision.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surcli.core.basis import Problem, orthonormalize
from surcli.core.linalg import Array
from surcli.core.system import System
from surcli.errors import EstimationError, Notice, count
from surcli.estimators import registry
from surcli.fitting import pipeline
from surcli.inference.intervals import infer
from surcli.options import mention
from surcli.options.arguments import PLACEBO_KINDS
from surcli.options.checks import require
from surcli.options.estimation import Options
from surcli.runtime import SERIAL, Runtime
from surcli.serial.process import Process

_TERM = "(placebo)"
_PERSISTENCE = 0.8
"""The autocorrelation of a persistent placebo; its half-life is three periods."""


@dataclass(frozen=True)
class Placebos:
    draws: int
    kinds: list[str]
    rows: list[dict[str, Any]]
    """For each method: one row over all kinds, whose `kind` is None, and one for each."""
    notices: list[Notice]


def draw_placebo(kind: str, system: System, rng: np.random.Generator) -> Array:
    """N x T, of about unit variance, but for the dummy."""
    n, t = system.y.shape
    if kind == "white":
        return rng.standard_normal((n, t))
    if kind == "persistent":
        shocks = (rng.standard_normal((n, t)) + rng.standard_normal(t)) * np.sqrt((1 - _PERSISTENCE**2) / 2)
        return Process(np.full(n, _PERSISTENCE), np.zeros(n)).errors(system, shocks)
    before = np.clip(np.round(rng.uniform(0.2, 0.8, n) * system.counts), 1, system.counts - 1)
    return (system.seen.cumsum(axis=1) > before[:, None]).astype(np.float64)


def with_placebo(problem: Problem, values: Array) -> Problem:
    """One more regressor, in a last slot of every equation. It is its own instrument."""
    system = problem.system
    restrictions = problem.basis.restrictions
    k = problem.basis.live.shape[1]
    column = (values * (system.seen if system.root_weights is None else system.root_weights))[:, None]
    widened = replace(
        system,
        terms=tuple((*terms, *[""] * (k - len(terms)), _TERM) for terms in system.terms),
        x=np.concatenate([system.x, column], axis=1),
        present=np.column_stack([problem.basis.live, np.ones(len(column), dtype=bool)]),
        instruments=None if system.instruments is None else np.concatenate([system.instruments, column], axis=1),
    )
    return Problem.of(orthonormalize(widened, restrictions and restrictions.widened(k + 1)))


def _kinds(system: System, kind: str | None) -> list[str]:
    if system.order == "none":
        require(kind in (None, "white"), f"{mention('placebo_kind', kind)} needs rows that follow each other in time.")
        return ["white"]
    return [kind] if kind else list(PLACEBO_KINDS)


def _one_draw(problem: Problem, kind: str, number: int, each: Sequence[Options]) -> Array:
    """methods x 2: the share rejected and the mean squared estimate; NaN where a method fails.

    An estimate counts in units of its least-squares standard error, so that no equation's scale dominates.
    """
    rng = np.random.default_rng([each[0].seed, number])
    result = np.full((len(each), 2), np.nan)
    trial = with_placebo(problem, draw_placebo(kind, problem.system, rng))
    basis = trial.basis
    seed = int(rng.integers(2**62))
    if trial.obstacles() or not basis.live[:, -1].any():
        return result
    chosen = np.array([term == _TERM for _, term in basis.labels])
    scale = (np.sqrt((trial.residuals**2).sum(axis=1) / basis.df) * basis.transform[:, -1, -1])[basis.live[:, -1]]
    for row, options in zip(result, each, strict=True):
        try:
            fit = pipeline.fit(trial, replace(options, seed=seed), SERIAL)
            p_values = infer(fit, replace(options, seed=seed), SERIAL).p_values
        except EstimationError:
            continue
        row[:] = np.mean(p_values[chosen] < 1 - options.level), np.mean((fit.beta[chosen] / scale) ** 2)
    return result


def _summary(own: Array, benchmark: Array) -> dict[str, float | None]:
    """From draws x 2 outcomes. Draws are independent, and the equations within one are not."""
    good = ~np.isnan(own[:, 0] + benchmark[:, 0])
    if not good.any():
        return {}
    rejected = own[good, 0]
    squares = own[good, 1]
    reference = benchmark[good, 1]
    ratio = float(np.sqrt(squares.mean() / reference.mean()))

    def std_error(values: Array) -> float | None:
        return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None

    return {
        "placebo_rejection_rate": float(rejected.mean()),
        "placebo_rejection_rate_se": std_error(rejected),
        "placebo_relative_rmse": ratio,
        "placebo_relative_rmse_se": std_error((squares - ratio**2 * reference) / (2 * ratio * reference.mean())),
    }


def run_placebos(
    problem: Problem, methods: dict[str, Options], draws: int, kind: str | None, runtime: Runtime
) -> Placebos:
    """Draws take the kinds in turns. Every method sees the same draws, and is tuned anew in each."""
    kinds = _kinds(problem.system, kind)
    first = next(iter(methods.values()))
    each = [*methods.values(), Options(method=registry.BENCHMARK, seed=first.seed)]
    outcomes = np.array(
        runtime.map(lambda n: _one_draw(problem, kinds[n % len(kinds)], n, each), range(draws), "Drawing placebos")
    )
    rows, notices = [], []
    for place, method in enumerate(methods):
        parts = {None: outcomes} | {name: outcomes[turn :: len(kinds)] for turn, name in enumerate(kinds[:draws])}
        rows += [{"method": method, "kind": name, **_summary(p[:, place], p[:, -1])} for name, p in parts.items()]
        if failed := int(np.isnan(outcomes[:, place, 0]).sum()):
            message = f"{method}: {count(failed, 'placebo')} of {draws} could not be fitted, and are not in its rates."
            notices.append(Notice("failed_draws", message))
    return Placebos(draws, kinds[:draws], rows, notices)
