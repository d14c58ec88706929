"""From the table's rows to the arrays of equations by periods."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surcli.base.linalg import Array, Index, Mask, is_shared
from surcli.data.tabular.numbers import numbers, numeric_share
from surcli.data.tabular.table import Table
from surcli.estimation.core.system import System
from surcli.model.formula.design import Column, Regressors, Values
from surcli.model.formula.model_columns import EquationColumns, ModelColumn
from surcli.model.panel.cells import Cells
from surcli.model.panel.grid import CellGrid, require_room
from surcli.model.panel.plan import Plan


def fill_cells(
    grid: CellGrid, plan: Plan, evaluated: list[Values], instruments: list[Regressors], dropped: dict[str, int]
) -> Cells:
    """Move each column from the table's rows to the grid of equations and periods."""
    n = len(grid.equations)
    t = len(grid.periods)
    regressors = [values.regressors for values in evaluated]
    require_room(n, t, sum(max(len(each.records) for each in side) for side in (regressors, instruments) if side))
    y = _on_grid(grid, [[values.response] for values in evaluated])[:, 0]
    if len(regressors) > 1 and all(each.records == regressors[0].records for each in regressors):
        one = _on_grid(replace(grid, equations=grid.equations[:1]), [list(regressors[0].values)])
        x = np.broadcast_to(one, (n, *one.shape[1:]))
    else:
        x = _on_grid(grid, [list(each.values) for each in regressors])
    z = _on_grid(grid, [list(each.values) for each in instruments]) if instruments else None
    columns = [
        EquationColumns(values.response_record, regressors[i].records, instruments[i].records if instruments else ())
        for i, values in enumerate(evaluated)
    ]
    copies = 1 if plan.wide else n
    rows = np.broadcast_to(grid.rows, (n, t))
    return Cells(
        equations=grid.equations,
        responses=[values.design.response for values in evaluated] * copies,
        terms=[each.names for each in regressors] * copies,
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
        instrument_terms=[each.names for each in instruments] * copies,
    )


def _on_grid(grid: CellGrid, designs: list[list[Column]]) -> Array:
    """N x k x T from each design's columns. A single design serves every equation."""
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
    own = replace(table, frame=table.frame[sorted(inputs)][rows[rows >= 0]])
    return any(numeric_share(own, name) is None for name in inputs)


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
    stays_shared = is_shared(x) and all(own is None or (own == own[0]).all() for own in (used, present, roots))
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
