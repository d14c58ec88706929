"""The placebo test (Bertrand, Duflo and Mullainathan 2004).

A regressor drawn at random has no effect, whatever the errors are like. So the share of significant
estimates is a method's real size on this panel, and their spread is its real precision.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surcli.base.errors import EstimationError, Notice, count
from surcli.base.linalg import Array, Mask
from surcli.base.options import mention
from surcli.base.options.arguments import PLACEBO_KINDS
from surcli.base.options.checks import require
from surcli.base.options.estimation import Options
from surcli.base.runtime import SERIAL, Runtime
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.core.system import System
from surcli.estimation.estimators import registry
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.fitting import pipeline
from surcli.estimation.serial.process import Process
from surcli.inference.effects.summary import summarise
from surcli.inference.infer import infer, infer_alone

RATES = tuple(f"placebo_{what}rejection_rate" for what in ("", "mean_", "homogeneity_", "pooled_"))
"""Of each equation's own test, the summary's mean, the test of equal slopes, and the placebo pooled over equations."""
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


def with_placebo(problem: Problem, values: Array, *, pooled: bool = False) -> Problem:
    """One more regressor, in a last slot of every equation. It is its own instrument."""
    system = problem.system
    restrictions = problem.basis.restrictions
    k = problem.basis.live.shape[1]
    column = (values * (system.seen if system.root_weights is None else system.root_weights))[:, None]
    if system.absorption is not None:
        column = system.absorption.swept(column)
    widened = replace(
        system,
        terms=tuple((*terms, *[""] * (k - len(terms)), _TERM) for terms in system.terms),
        x=np.concatenate([system.x, column], axis=1),
        present=np.column_stack([problem.basis.live, np.ones(len(column), dtype=bool)]),
        instruments=None if system.instruments is None else np.concatenate([system.instruments, column], axis=1),
    )
    restrictions = restrictions and restrictions.widened(k + 1)
    if pooled:
        equal = Linear.equal(widened.present & (np.arange(k + 1) == k))
        restrictions = equal if restrictions is None else restrictions.joined(equal)
    return Problem.of(orthonormalize(widened, restrictions))


def _kinds(system: System, kind: str | None) -> list[str]:
    if system.order == "none":
        require(kind in (None, "white"), f"{mention('placebo_kind', kind)} needs rows that follow each other in time.")
        return ["white"]
    return [kind] if kind else list(PLACEBO_KINDS)


def _pools(problem: Problem) -> bool:
    constraint = problem.basis.constraint
    return constraint is not None and bool((constraint.pools >= 0).any())


def _one_draw(problem: Problem, kind: str, number: int, each: Sequence[Options]) -> Array:
    """methods x outcomes: the mean squared estimate, then each of `RATES`; NaN where there is none.

    An estimate counts in units of its least-squares standard error, so that no equation's scale dominates. The last
    method is the benchmark, of which only the estimates are wanted.
    """
    rng = np.random.default_rng([each[0].seed, number])
    result = np.full((len(each), 1 + len(RATES)), np.nan)
    values = draw_placebo(kind, problem.system, rng)
    trial = with_placebo(problem, values)
    basis = trial.basis
    seed = int(rng.integers(2**62))
    if trial.obstacles() or not basis.live[:, -1].any():
        return result
    chosen = _placebo_coefficients(trial)
    scale = (np.sqrt((trial.residuals**2).sum(axis=1) / basis.df) * basis.transform[:, -1, -1])[basis.live[:, -1]]
    pooled = with_placebo(problem, values, pooled=True) if _pools(problem) else None
    for place, options in enumerate(replace(options, seed=seed) for options in each):
        with suppress(EstimationError):
            fit = pipeline.fit(trial, options, SERIAL)
            rates = [np.nan] * len(RATES) if place == len(each) - 1 else _rejections(fit, pooled, options)
            result[place] = [np.mean((fit.beta[chosen] / scale) ** 2), *rates]
    return result


def _placebo_coefficients(problem: Problem) -> Mask:
    return np.array([term == _TERM for _, term in problem.basis.labels])


def _rejections(fit: Fit, pooled: Problem | None, options: Options) -> list[float]:
    """In the order of `RATES`."""
    inference = infer(fit, SERIAL)
    rows = summarise(inference)
    summary = next((row for row in rows if row["term"] == _TERM), {})
    of_pooled = None
    if pooled is not None:
        p_values = infer_alone(pipeline.fit(pooled, options, SERIAL), SERIAL).coefficients.p_value
        of_pooled = p_values[_placebo_coefficients(pooled)][0]
    size = 1 - options.level
    of_units = float(np.mean(inference.coefficients.p_value[_placebo_coefficients(fit.problem)] < size))
    others = (summary.get("p_value"), summary.get("homogeneity_p_value"), of_pooled)
    return [of_units, *(np.nan if p_value is None else float(p_value < size) for p_value in others)]


def _std_error(values: Array) -> float | None:
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None


def _summary(outcomes: Array, benchmark: Array) -> dict[str, float | None]:
    """From draws x outcomes. Draws are independent, and the equations within one are not."""
    good = ~np.isnan(outcomes[:, 0] + benchmark[:, 0])
    if not good.any():
        return {}
    squares = outcomes[good, 0]
    reference = benchmark[good, 0]
    ratio = float(np.sqrt(squares.mean() / reference.mean()))
    summary = {
        "placebo_relative_rmse": ratio,
        "placebo_relative_rmse_se": _std_error((squares - ratio**2 * reference) / (2 * ratio * reference.mean())),
    }
    for name, column in zip(RATES, outcomes[good, 1:].T, strict=True):
        if len(rejected := column[~np.isnan(column)]):
            # Draws that all agree do not show that the rate is certain.
            summary |= {name: float(rejected.mean()), f"{name}_se": _std_error(rejected) if np.ptp(rejected) else None}
    return summary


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
            message = f"{method}: {count(failed, 'placebo')} of {draws} could not be fitted. Its rates use the rest."
            notices.append(Notice("failed_draws", message))
    return Placebos(draws, kinds[:draws], rows, notices)
