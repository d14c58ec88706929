"""The lags of the responses among the regressors, as the arrays from which a simulated panel rebuilds them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surcli.base.errors import Notice, listing
from surcli.base.linalg import Index
from surcli.estimation.core.dynamics import Dynamics, Feedback
from surcli.estimation.core.system import System
from surcli.model.formula.lagged_responses import Entry, Responses, multiples_of
from surcli.model.formula.model_columns import EquationColumns
from surcli.model.panel.grid import CellGrid

_HELD_FIXED = "The bias that a lagged response causes in a short panel is then neither corrected nor in the intervals."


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
    if terms := [term for i, design in enumerate(designs) for term in responses.unfollowed(i, design)]:
        message = (
            f"Simulated panels and forecasts cannot follow {listing(dict.fromkeys(terms))}, since only weighted sums "
            f"of a response's earlier values are rebuilt. {_HELD_FIXED}"
        )
        grid.table.tell(Notice("lagged_response", message))
    return replace(system, dynamic=True, dynamics=dynamics_of(designs, system.n_equations, _times(grid, kept)))


def _instruments_a_lag(responses: Responses, design: EquationColumns) -> bool:
    """As Anderson and Hsiao do. The errors are then not taken as independent over time, so no draw could rebuild it."""
    listed = {column.name for column in design.instruments}
    return bool(listed) and any(responses.is_lagged_in(own) and own.name not in listed for own in design.regressors)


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
