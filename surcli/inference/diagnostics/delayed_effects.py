"""Do earlier values of a regressor matter? After a serial filter, a slope is only the effect within one period.

The test is a score test against one alternative for each regressor, an effect that builds up geometrically. It pools
the equations, and takes no second fit. Only if it rejects are the lags estimated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surcli.base.linalg import Array, Index, Mask
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.core.orthonormal import unit_rows
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.core.system import System
from surcli.estimation.estimators.fit import Fit
from surcli.inference.distributions import two_sided
from surcli.inference.hypothesis_tests.homogeneity import without_common_shocks
from surcli.inference.time_shifts import variances_in_other_periods
from surcli.model.formula.distributed_lags import by_variable
from surcli.model.formula.model_columns import EquationColumns, ModelColumn

_DECAY = 0.7
"""The alternative's weights fall by this factor each period. It also has power against one lag or a slow build-up."""
_LEVEL = 0.08
"""This false discovery rate (Benjamini and Hochberg 1995) is also the chance of any alarm if no effect is delayed."""
_MOST_LAGS = 4
_LEAST_DF = 3
"""The lags must leave the usual equation so many degrees of freedom."""
_MOST_CELLS = 100_000
"""Equations beyond so many observations add time and no needed power."""


@dataclass(frozen=True)
class Delay:
    variable: ModelColumn
    slots: Index
    """This is the variable's slot in each of the N equations, or -1."""
    same_period: float
    cumulative: float | None
    """Both effects are means over equations. The cumulative one is None if no lag fits."""
    is_pooled: bool


@dataclass(frozen=True)
class Delays:
    delays: list[Delay]
    lags: int
    too_short: bool = False
    """This says whether these lags leave some equation without a degree of freedom."""


def find_delays(fit: Fit, columns: Sequence[EquationColumns]) -> Delays:
    candidates = _candidates(fit, columns)
    residuals = unit_rows(without_common_shocks(fit))
    sample = _sample_equations(fit)
    p_values = {variable: _p_value(fit, residuals, slots, sample) for variable, slots in candidates.items()}
    ranked = enumerate(sorted(p_values.values()), start=1)
    largest = max((p for rank, p in ranked if p <= _LEVEL * rank / len(p_values)), default=-1.0)
    chosen = {variable: slots for variable, slots in candidates.items() if p_values[variable] <= largest}
    return _estimate_delays(fit, chosen) if chosen else Delays([], 0)


def _candidates(fit: Fit, columns: Sequence[EquationColumns]) -> dict[ModelColumn, Index]:
    """Return the variables that enter once, without a lag, and are no trend, whose lags are the trend itself."""
    system = fit.original.system
    places: dict[int, dict[ModelColumn, int]] = {}
    by_column: dict[ModelColumn, Index] = {}
    for i, design in enumerate(columns):
        if id(design) not in places:
            single = (lagged for lagged in by_variable(design) if len(lagged.slots) == 1)
            places[id(design)] = {design.regressors[slot]: slot for lagged in single for slot in lagged.slots}
        for column, slot in places[id(design)].items():
            if fit.basis.live[i, slot]:
                if column not in by_column:
                    by_column[column] = np.full(system.n_equations, -1)
                by_column[column][i] = slot
    return {column: slots for column, slots in by_column.items() if not _is_trend(system, slots)}


def _is_trend(system: System, slots: Index) -> bool:
    """Is it a polynomial in time of at most the third degree, in the longest equation that has it?"""
    i = int(np.argmax(system.counts * (slots >= 0)))
    seen = system.seen[i]
    values = system.x[i, slots[i], seen] / (1.0 if system.root_weights is None else system.root_weights[i, seen])
    times = system.times[seen]
    powers = np.vander((times - times.mean()) / times.std(), 4)
    rest = values - powers @ np.linalg.lstsq(powers, values)[0]
    return bool(np.abs(rest).max() <= 1e-9 * np.abs(values).max())


def _sample_equations(fit: Fit) -> Mask:
    """Choose the equations to test by their data, so that the units' names do not matter."""
    system = fit.basis.system
    most = max(_MOST_CELLS // system.n_periods, 50)
    if system.n_equations <= most:
        return np.ones(system.n_equations, dtype=bool)
    ranks = np.argsort(np.argsort(np.abs(fit.problem.skewness())))
    return np.isin(ranks, np.linspace(0, system.n_equations - 1, most).astype(int))


def _p_value(fit: Fit, residuals: Array, slots: Index, sample: Mask) -> float:
    basis = fit.basis
    system = basis.system
    equations = np.flatnonzero((slots >= 0) & sample)
    if not len(equations):
        return 1.0
    vectors, seen = basis.vectors[equations], system.seen[equations]
    # With instruments this is the regressor's projection on them, whose past is unrelated to the errors.
    values = ((vectors @ system.x[equations, slots[equations], :, None]).mT @ vectors)[:, 0]
    past = _recent_past(values, seen, system.times)
    residuals = residuals[equations]
    past, residuals = (series - ((vectors @ series[:, :, None]).mT @ vectors)[:, 0] for series in (past, residuals))
    past = unit_rows(past) * (np.abs(past).max(axis=1) > 1e-8 * np.abs(values).max(axis=1))[:, None]
    residuals = unit_rows(residuals)
    scores = np.einsum("nt,nt->n", past, residuals)
    # Shifts in time show what the equations' scores have in common. They are taken to have no less than none.
    stretched = residuals * np.sqrt(system.n_periods / basis.df[equations])[:, None]
    variance = max(
        variances_in_other_periods(stretched, [past], basis)[0],
        float(np.sum(past**2, axis=1) @ (1 / basis.df[equations])),
    )
    df = np.asarray(max(int(basis.df[equations].sum()), 1))
    return float(two_sided(scores.sum() / np.sqrt(variance), df)) if variance else 1.0


def _recent_past(values: Array, seen: Mask, times: Index) -> Array:
    """Return a geometrically weighted sum of the earlier filtered values, about their mean.

    A first value after a gap is a level and not a change, and counts as none. If the lags have no effect, any such
    function of the regressor has none either, so no period is lost.
    """
    follows = np.zeros_like(seen)
    follows[:, 1:] = seen[:, 1:] & seen[:, :-1] & (np.diff(times) == 1)
    mean = (values * follows).sum(axis=1, keepdims=True) / np.maximum(follows.sum(axis=1, keepdims=True), 1)
    changes = (values - mean) * follows
    past = np.zeros_like(values)
    for lag in range(1, min(3 * _MOST_LAGS, values.shape[1])):
        past[:, lag:] += _DECAY**lag * changes[:, :-lag]
    return past * follows


def _estimate_delays(fit: Fit, chosen: dict[ModelColumn, Index]) -> Delays:
    """Estimate the delayed effects by least squares after the fit's filter, with as many lags as fit.

    The fit's weighting matrix takes the omitted lags for a common shock, and would hide much of their effect.
    """
    assert fit.serial is not None
    basis = fit.original.basis
    k = basis.live.shape[1]
    beta = basis.pad(fit.beta)
    pools = np.full(beta.shape, -1)
    if basis.constraint is not None:
        pools[basis.live] = basis.constraint.pools
    delays = []
    for variable, slots in chosen.items():
        places = np.flatnonzero(slots >= 0), slots[slots >= 0]
        delays.append(Delay(variable, slots, float(beta[places].mean()), None, bool((pools[places] >= 0).all())))
    for lags in range(_MOST_LAGS, 0, -1):
        system = _append_lags(basis.system, basis.live, delays, lags)
        df = system.counts - system.present.sum(axis=1)
        if np.median(df) >= _LEAST_DF:
            break
    else:
        return Delays(delays, 0)
    restrictions = basis.restrictions and basis.restrictions.widened(system.x.shape[1])
    for place, delay in enumerate(delays):
        for slot in range(k + place * lags, k + (place + 1) * lags) if delay.is_pooled else ():
            assert restrictions is not None
            restrictions = restrictions.joined(Linear.equal(system.present & (np.arange(system.x.shape[1]) == slot)))
    problem = Problem.of(orthonormalize(fit.serial.process.filtered(system), restrictions))
    beta = problem.basis.pad(problem.basis.to_beta(problem.gamma))
    for place, delay in enumerate(delays):
        added = slice(k + place * lags, k + (place + 1) * lags)
        current = np.arange(len(beta)), delay.slots
        whole = (delay.slots >= 0) & (df > 0) & problem.basis.live[current] & problem.basis.live[:, added].all(axis=1)
        if whole.any():
            delays[place] = replace(delay, cumulative=float((beta[current] + beta[:, added].sum(axis=1))[whole].mean()))
    return Delays(delays, lags, too_short=bool((df < 1).any()))


def _append_lags(system: System, live: Mask, delays: list[Delay], lags: int) -> System:
    """Append the lags after the regressors. Period means and instruments get their lags too."""
    n = system.n_equations
    roots = 1.0 if system.root_weights is None else np.where(system.seen, system.root_weights, 1.0)
    seen = system.seen & np.all([_lagged(system.seen, system, lag) for lag in range(1, lags + 1)], axis=0)

    def lags_of(column: Array) -> list[Array]:
        return [_lagged(column / roots, system, lag) * roots for lag in range(1, lags + 1)]

    added = [column * (d.slots >= 0)[:, None] for d in delays for column in lags_of(system.x[np.arange(n), d.slots])]
    means = []
    if system.controls_for_common_shocks:
        means = [
            (column / roots * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1) * roots * seen for column in added
        ]
    x = np.concatenate([system.x, np.stack([*added, *means], axis=1)], axis=1) * seen[:, None]
    instruments = system.instruments
    if instruments is not None:
        earlier = [column for slot in range(instruments.shape[1]) for column in lags_of(instruments[:, slot])]
        instruments = np.concatenate([instruments, np.stack([*earlier, *means], axis=1)], axis=1) * seen[:, None]
    present = np.column_stack([live, *(np.abs(column * seen).max(axis=1) > 0 for column in [*added, *means])])
    terms = (*system.terms[0], *[""] * (x.shape[1] - len(system.terms[0])))
    return replace(
        system, y=system.y * seen, x=x, present=present, observed=seen, instruments=instruments, terms=(terms,) * n
    )


def _lagged(values: np.ndarray, system: System, lag: int) -> np.ndarray:
    """Lag N x T values, with zeros where the panel has no such period."""
    later, earlier = system.periods_apart(lag)
    lagged = np.zeros_like(values)
    lagged[:, later] = values[:, earlier]
    return lagged
