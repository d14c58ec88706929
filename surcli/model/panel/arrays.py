"""From the table's rows to the arrays of equations by periods, with the periods' order, spacing and clusters."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from surcli.base.errors import count, note
from surcli.base.linalg import Array, Index, Mask, is_shared
from surcli.base.options import mention
from surcli.data.tabular.levels import cell_codes
from surcli.data.tabular.numbers import numbers, numeric_share
from surcli.data.tabular.table import Table
from surcli.estimation.core.system import System
from surcli.model.formula.design import Column, Regressors, Values
from surcli.model.formula.model_columns import EquationColumns, ModelColumn
from surcli.model.panel.cells import Cells
from surcli.model.panel.grid import CellGrid, require_room
from surcli.model.panel.plan import Plan
from surcli.model.panel.spec import Spec

_LEAST_REGULAR_SHARE = 0.25
"""With a smaller share of neighbouring periods one step apart, a grid means nothing."""


def fill_cells(
    grid: CellGrid, plan: Plan, evaluated: list[Values], instruments: list[Regressors], dropped: dict[str, int]
) -> Cells:
    """Move each column from the table's rows to the grid of equations and periods."""
    n = len(grid.equations)
    t = len(grid.periods)
    regressors = [values.regressors for values in evaluated]
    require_room(n, t, sum(max(len(design.records) for design in side) for side in (regressors, instruments) if side))
    y = _on_grid(grid, [[values.response] for values in evaluated])[:, 0]
    if len(regressors) > 1 and all(design.records == regressors[0].records for design in regressors):
        one = _on_grid(replace(grid, equations=grid.equations[:1]), [list(regressors[0].values)])
        x = np.broadcast_to(one, (n, *one.shape[1:]))
    else:
        x = _on_grid(grid, [list(design.values) for design in regressors])
    z = _on_grid(grid, [list(design.values) for design in instruments]) if instruments else None
    columns = [
        EquationColumns(values.response_record, regressors[i].records, instruments[i].records if instruments else ())
        for i, values in enumerate(evaluated)
    ]
    copies = 1 if plan.wide else n
    rows = np.broadcast_to(grid.rows, (n, t))
    return Cells(
        equations=grid.equations,
        responses=[values.design.response for values in evaluated] * copies,
        terms=[design.names for design in regressors] * copies,
        columns=columns * copies,
        y=y,
        x=x,
        rows=rows,
        weights=_cell_weights(grid, plan) if plan.weights else None,
        series=(np.zeros(t, dtype=np.intp) if grid.units is None else grid.units) if plan.uses_lags else None,
        period_name=grid.column_name,
        lacks_data=lambda i, record: _lacks_data(grid.table, record, rows[i]),
        dropped=dropped,
        instruments=z,
        instrument_terms=[design.names for design in instruments] * copies,
    )


def _on_grid(grid: CellGrid, designs: list[list[Column]]) -> Array:
    """Return an N x k x T array from each design's columns. A single design serves every equation."""
    out = np.empty((len(grid.equations), max(map(len, designs)), len(grid.periods)))
    absent = np.nonzero(grid.rows < 0)
    for i, columns in enumerate(designs):
        part = out if len(designs) == 1 else out[i : i + 1]
        part[:, len(columns) :] = np.nan
        for slot, column in enumerate(columns):
            np.take(column(), grid.rows, out=part[:, slot], mode="clip")
            part[:, slot][absent] = np.nan
    return out


def _lacks_data(table: Table, record: ModelColumn, rows: Index) -> bool:
    """Is a term without values in these rows because a column of it is empty there?"""
    inputs = record.data_columns
    if not inputs or inputs == (record.name,):
        return True
    selected = replace(table, frame=table.frame[sorted(inputs)][rows[rows >= 0]])
    return any(numeric_share(selected, name) is None for name in inputs)


def _cell_weights(grid: CellGrid, plan: Plan) -> Array:
    columns = {name: _weights(grid.table, name) for name in dict.fromkeys(plan.weights.values())}
    return np.concatenate([columns[plan.weights[design]][grid.rows] for design in plan.designs])


def _weights(table: Table, name: str) -> Array:
    weights = numbers(table, name)
    if (negative := weights < 0).any():
        where = table.where(int(np.argmax(negative)))
        table.problem(
            "negative_weight", f"The weight in column '{name}', {where}, is negative. Weights must be zero or more."
        )
    return weights


def stack_cells(cells: Cells, used: Mask, present: Mask, equations: Index, periods: Index) -> System:
    y = cells.y
    x = cells.x
    roots = None
    if cells.weights is not None:
        weights = np.where(used, cells.weights, 0.0)
        totals = weights.sum(axis=1)
        roots = np.sqrt(weights * (used.sum(axis=1) / np.where(totals > 0, totals, 1.0))[:, None])
    stays_shared = is_shared(x) and all(array is None or (array == array[0]).all() for array in (used, present, roots))
    if is_shared(x):
        x = x[: 1 if stays_shared else None].copy()
    x[~present[: len(x)]] = 0.0
    if not used.all():
        y[~used] = 0.0
        np.copyto(x, 0.0, where=~used[: len(x), None, :])
    if roots is not None:
        y *= roots
        x *= roots[: len(x), None, :]
    if stays_shared:
        x = np.broadcast_to(x, cells.x.shape)
    system = System(tuple(cells.equations), tuple(cells.terms), y, x, present, None if used.all() else used, roots)
    if (z := cells.instruments) is not None:
        np.copyto(z, 0.0, where=np.isnan(z) | ~used[:, None, :])
        z *= 1.0 if roots is None else roots[:, None, :]
        system = replace(system, instruments=z, instrument_terms=tuple(cells.instrument_terms))
    if len(equations) < len(used):
        system = system.select_equations(equations)
    return system.select_periods(periods) if len(periods) < used.shape[1] else system


def order_and_ticks(grid: CellGrid, kept: Index, spec: Spec) -> tuple[Literal["time", "file", "none"], Index | None]:
    """Return what orders the kept columns, and their ticks, which are None if consecutive or on no grid."""
    table = grid.table
    located = grid.located
    periods = grid.located.periods
    if located.time is None and located.unit_columns and grid.units is None:
        unit = ",".join(located.unit_columns)
        message = (
            f"There is no time column, so each '{unit}' is a group with an equation of its own, and the rows are taken "
            f"as independent unless they share a {mention('cluster')}. For a panel, name its {mention('time')}."
        )
        table.tell(note("groups", message))
        return "none", None
    if grid.units is not None:
        if spec.cluster is None and len(np.unique(grid.units[kept])) < len(kept):
            unit = ",".join(located.unit_columns)
            message = (
                f"Each row is one observation, and the rows of one '{unit}' are taken as independent. "
                f"{mention('cluster', ':'.join(located.unit_columns))} allows for their correlation."
            )
            table.tell(note("stacked_rows", message))
        return "none", None
    if located.time is None and spec.absorb:  # effects mean that the rows fall into groups, and are no time series
        return "none", None
    if not periods.has_order:
        message = (
            f"'{located.time}' holds names such as '{periods.labels[0][:40]}', not times, so the periods have no "
            f"order. If they are dates, give {mention('date_format')}; and check that {mention('unit')} and "
            f"{mention('time')} are not swapped."
        )
        table.tell(note("unordered_periods", message))
        return "none", None
    ticks = periods.ticks[kept]
    steps = np.diff(ticks)
    if periods.may_be_names and spec.frequency is None:
        return "file", ticks if _LEAST_REGULAR_SHARE <= np.sum(steps == 1) / max(len(steps), 1) < 1 else None
    if (steps == 1).all():
        return "file" if located.time is None else "time", None
    if (steps == 1).mean() < _LEAST_REGULAR_SHARE and spec.frequency is None:
        message = (
            "The periods are not evenly spaced; hac and the bootstrap take them as consecutive. If they are, say so "
            f"with {mention('frequency', 'observed')}."
        )
        table.tell(note("irregular_time", message))
        return "file", None
    after = periods.labels[int(kept[np.argmax(steps > 1)])]
    gaps = count(int((steps > 1).sum()), "gap")
    table.tell(note("time_gaps", f"The periods have {gaps} in which no equation has data, the first after {after}."))
    return "file" if located.time is None else "time", ticks


def cluster_codes(table: Table, columns: tuple[str, ...], units: tuple[str, ...], rows: Index, used: Mask) -> Index:
    """Return each period's cluster, or N x T codes where the equations of a period are in different clusters."""
    codes = cell_codes(table, columns, units)[rows[:1] if is_shared(rows) else rows]
    if (blank := used & (codes < 0)).any():
        message = (
            f"The cluster in column '{':'.join(columns)}', {table.where(int(rows[blank].min()))}, is empty or marked "
            f"as missing ({count(len(np.unique(rows[blank])), 'such row')}).\nFill it in, or leave those rows out with "
            f"{mention('where')}."
        )
        table.problem("invalid_cluster", message)
    codes = np.maximum(codes, 0)
    if len(codes) == 1:
        return codes[0]
    highest = np.where(used, codes, 0).max(axis=0)
    return codes if (used & (codes != highest)).any() else highest
