"""The lags of the responses among the regressors, whether written with lag() or made beforehand.

The first kind become the arrays from which a simulated panel rebuilds them. The second are found by their values.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surcli.base.errors import Notice, listing, note
from surcli.base.linalg import Array, Index
from surcli.estimation.core.dynamics import Dynamics, Feedback
from surcli.estimation.core.system import System
from surcli.model.formula.lagged_responses import Entry, Responses, multiples_of
from surcli.model.formula.model_columns import EquationColumns
from surcli.model.panel.grid import CellGrid

_HELD_FIXED = "The bias that a lagged response causes in a short panel is then neither corrected nor in the intervals."
_LAGS = (1, 2, 3, 4, 12)
"""These are the usual lags, up to a year of quarters, and a year of months."""
_SAMPLE = 24
"""Only so many periods are compared, so that the cost does not grow with the panel's length."""
_PROBES = 3
"""A regressor's source is looked up in so many periods, since one alone may be missing."""
_AGREEMENT = 0.8
"""This is the share of periods that must agree. It is below one because a gap in time spoils the next."""
_MANY_PERIODS = 40
"""Over so many, even dummies do not agree by chance."""
_VARIED_IN_PANEL = 4
_VARIED_IN_EQUATION = 8
"""So many distinct values rule out chance in fewer periods. One equation among many needs more."""
_EQUATIONS = 500
"""So many stand for the rest: the units of a large panel share their regressors."""
_ROUNDING = 1e-6
"""A lag may have been stored in single precision."""
_SHARE_OF_CHANGE = 0.25
"""A repeat is also this near, relative to the response's last change. At a large level, rounding alone admits any."""


def with_dynamics(
    system: System, designs: Sequence[EquationColumns], grid: CellGrid, kept: Index, *, repeats: bool
) -> System:
    """`designs` has one entry for a long panel. `repeats` says that some regressor equals an earlier response."""
    responses = Responses.of([design.response for design in designs])
    if not any(responses.is_lagged_in(column) for design in designs for column in design.regressors):
        if repeats and system.instruments is None:
            message = (
                f"A regressor repeats earlier values of a response. {_HELD_FIXED} Write it with lag() in a formula."
            )
            grid.table.tell(Notice("lagged_response", message))
        return replace(system, dynamic=repeats)
    if any(_instruments_a_lag(responses, design) for design in designs):
        return replace(system, dynamic=True)
    if system.has_lead_in_response:
        grid.table.tell(note("lagged_response", f"A response is a lead, which no simulation rebuilds. {_HELD_FIXED}"))
    elif terms := [term for i, design in enumerate(designs) for term in responses.unfollowed(i, design)]:
        message = (
            f"Simulated panels and forecasts cannot follow {listing(dict.fromkeys(terms))}, since only weighted sums "
            f"of a response's earlier values are rebuilt. {_HELD_FIXED}"
        )
        grid.table.tell(Notice("lagged_response", message))
    return replace(system, dynamic=True, dynamics=dynamics_of(designs, system.n_equations, _times(grid, kept)))


def _instruments_a_lag(responses: Responses, design: EquationColumns) -> bool:
    """Is a lagged response instrumented, as by Anderson and Hsiao? Its errors are dependent, so no draw rebuilds it."""
    listed = {column.name for column in design.instruments}
    return bool(listed) and any(
        responses.is_lagged_in(column) and column.name not in listed for column in design.regressors
    )


def _times(grid: CellGrid, kept: Index) -> Index:
    ticks = grid.located.periods.ticks[grid.periods[kept]].astype(np.int64)
    return ticks if grid.units is None else ticks + grid.units[kept] * 2 * (ticks.max() + 1)


def dynamics_of(designs: Sequence[EquationColumns], n: int, times: Index) -> Dynamics | None:
    responses = Responses.of([design.response for design in designs])
    regressors = _feedback([responses.entries(i, design.regressors) for i, design in enumerate(designs)], n)
    instruments = _feedback([responses.entries(i, design.instruments) for i, design in enumerate(designs)], n)
    if not len(regressors.lag):
        return None
    sides = [
        {0: 1.0} if level is None else multiples_of(level.series, design.response)
        for level, design in zip(responses.levels, designs, strict=True)
    ]
    response = np.zeros((len(designs), 1 + max(*map(max, sides), *regressors.lag, *instruments.lag)))
    for row, side in zip(response, sides, strict=True):
        row[list(side)] = list(side.values())
    return Dynamics(np.repeat(response, n // len(designs), axis=0), regressors, instruments, times)


def _feedback(by_design: list[list[Entry]], n: int) -> Feedback:
    """A single design serves all `n` equations, each with its own level."""
    rows = np.array([(i, *entry) for i, entries in enumerate(by_design) for entry in entries]).reshape(-1, 5)
    copies = n // len(by_design)
    offsets = np.arange(copies).repeat(len(rows))
    rows = np.tile(rows, (copies, 1))
    equation, slot, source, lag = rows[:, :4].astype(np.intp).T
    return Feedback(equation + offsets, slot, source + offsets, lag, rows[:, 4].astype(np.float64))


def repeats_a_response(y: Array, x: Array) -> bool:
    """Does a column of `x` (N x k x T) repeat a row of `y` some periods later? NaN is missing.

    A few periods find each regressor's likely source among the equations, and a sample of periods confirms it.
    """
    n, k, t = x.shape
    equations = np.unique(np.linspace(0, n - 1, min(n, _EQUATIONS)).astype(int))
    for lag in (lag for lag in _LAGS if t > lag + 4):
        sample = np.unique(np.linspace(lag + 1, t - 1, _SAMPLE).astype(int))
        past = y[:, sample - lag]
        before = y[:, sample - lag - 1]
        orders = {p: np.argsort(past[:, p]) for p in np.linspace(0, len(sample) - 1, _PROBES).astype(int)}
        for slot in range(k):
            values, earlier = (x[equations[:, None], slot, periods] for periods in (sample, sample - 1))
            if lag == 1 and _agree(
                values - earlier, past[equations], before[equations]
            ):  # a level beside its difference
                return True
            others = (_matches(values[:, p], past[:, p], order) for p, order in orders.items())
            for targets, sources in [(np.arange(len(equations)), equations), *others]:
                if len(targets) and _agree(values[targets], past[sources], before[sources]):
                    return True
    return False


def _close(a: Array, b: Array) -> np.ndarray:
    return np.abs(a - b) <= _ROUNDING * np.abs(b)


def _matches(values: Array, candidates: Array, order: Index) -> tuple[Index, Index]:
    """Return the values that equal some candidate, and the nearest such candidate. `order` sorts the candidates."""
    ranked = candidates[order]
    # A missing candidate sorts last, as does its midpoint, so no value passes the last one that is present.
    nearest = order[np.searchsorted((ranked[:-1] + ranked[1:]) / 2, values)]
    matched = np.flatnonzero(_close(values, candidates[nearest]))
    return matched, nearest[matched]


def _agree(values: Array, past: Array, before: Array) -> bool:
    """Periods in which the response stood still prove nothing, and a gap in time may spoil a few others."""
    change = np.abs(past - before)
    telling = ~np.isnan(values) & (change > 0)
    hits = _close(values, past) & (np.abs(values - past) <= _SHARE_OF_CHANGE * change) & telling
    tried = telling.sum(axis=1)
    right = hits.sum(axis=1)
    if right.sum() >= _AGREEMENT * tried.sum() and (
        tried.sum() >= _MANY_PERIODS or len(np.unique(values[hits])) >= _VARIED_IN_PANEL
    ):
        return True
    agreeing = np.flatnonzero((tried >= _VARIED_IN_EQUATION) & (right >= _AGREEMENT * tried))
    return any(len(np.unique(values[i, hits[i]])) >= _VARIED_IN_EQUATION for i in agreeing)
