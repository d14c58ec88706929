"""The table's rows, laid out in the system's columns."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from surcli.base.errors import DataError, Notice, count, listing
from surcli.base.linalg import Index, Mask
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.runtime import require_memory
from surcli.data.periods.periods import read_periods
from surcli.data.tabular.levels import look_alikes
from surcli.data.tabular.table import Table
from surcli.model.panel.cells import drop
from surcli.model.panel.plan import Plan
from surcli.model.panel.row_order import find_order
from surcli.model.panel.rows import Located, in_file_order, unit_labels
from surcli.model.panel.spec import Spec

Guard = Callable[[int, int], None]
"""A guard is told N and T as soon as they are known, and may refuse the job."""


@dataclass(frozen=True)
class CellGrid:
    """A column of the system is a period, or for `--eq` with `--unit` one unit in one period."""

    table: Table
    """The table has empty cells in the rows that are no data."""
    located: Located
    equations: list[str]
    rows: Index
    """This holds the table's row behind each cell, or -1. It is N x T, or 1 x T if the equations share their rows."""
    periods: Index
    """These T entries hold the period of each column."""
    units: Index | None = None
    """These T entries hold the unit of each column, where units are stacked."""

    def column_name(self, column: int) -> str:
        period = str(self.located.periods.labels[int(self.periods[column])])
        return period if self.units is None else f"{self.located.names[self.units[column]]}, {period}"


def require_room(n: int, t: int, k: int) -> None:
    require_memory(
        (2.0 * k + 6) * n * t,
        f"A panel of {count(n, 'equation')}, {count(t, 'period')} and {count(k, 'regressor')}",
        f"Check that {mention('unit')} and {mention('time')} name the right columns, and that units share their "
        "periods.",
    )


def lay_out(
    table: Table,
    plan: Plan,
    spec: Spec,
    date_format: str | None,
    guard: Guard,
    dropped: dict[str, int],
    left_out: Collection[str],
) -> CellGrid:
    """`left_out` are units to treat as if the table did not have them. Rows without a place go to `dropped`."""
    ignored = np.zeros(table.frame.height, dtype=bool)
    if left_out and not plan.wide:
        names, units = unit_labels(table, plan.unit_columns)
        ignored = np.append([name in left_out for name in names], False)[units]
        dropped["its unit cannot be fitted"] = int(ignored.sum())
        table = _empty_rows(table, ignored)
    located = _read_keys(table, plan, spec, date_format, guard)
    if located.periods.remarks is not None:
        ignored = ignored | located.periods.remarks
        table = _empty_rows(table, located.periods.remarks)
    if plan.clues and located.time is not None:  # empty rows were kept only in case the rows are the periods
        ignored |= table.frame.select(pl.all_horizontal(pl.all().is_null())).to_series().to_numpy()
    for name, codes in ((",".join(located.unit_columns), located.units), (located.time, located.periods.of_row)):
        if (keyless := (codes < 0) & ~ignored).any():
            drop(table, dropped, spec.missing, f"no value for '{name}'", np.flatnonzero(keyless))
    if not located.names:
        raise DataError("no_rows", f"The unit column {listing(plan.unit_columns)} is empty.")
    grid = _place_rows(table, located, list(plan.designs) if plan.wide else None)
    if table.lenient:  # carry on with one row per cell
        units = np.where(np.isin(np.arange(table.frame.height), grid.rows), located.units, -1)
        grid = replace(grid, located=replace(located, units=units))
    return grid


def _empty_rows(table: Table, rows: Mask) -> Table:
    """Empty the rows but keep their places, so that messages still name the right lines."""
    kept = pl.Series(np.arange(len(rows))).set(pl.Series(rows), None)
    return replace(table, frame=table.frame.select(pl.all().gather(kept)))


def _read_keys(table: Table, plan: Plan, spec: Spec, date_format: str | None, guard: Guard) -> Located:
    names, units = unit_labels(table, plan.unit_columns)
    if plan.time is not None:
        periods = read_periods(table, plan.time, date_format, units=units, frequency=spec.frequency)
        located = Located(plan.unit_columns, names, units, plan.time, periods)
    elif plan.unit_columns:
        located = Located(plan.unit_columns, names, units, None, in_file_order(table))
    else:
        located = find_order(table, plan.clues, date_format, spec.frequency, lags=plan.uses_lags)
    if spec.frequency not in (None, "observed"):
        timed = located.time is not None and located.periods.has_order
        require(
            timed, f"{mention('frequency', spec.frequency)} needs a column of times. Name one with {mention('time')}."
        )
    if not plan.wide:
        guard(len(names), len(located.periods.positions))
    _check_labels(table, located.names, "fitted as separate equations" if not plan.wide else "kept apart")
    return located


def _check_labels(table: Table, names: list[str], outcome: str) -> None:
    if len(alike := look_alikes(pl.Series(names, dtype=pl.String))):
        message = (
            f"The units {listing(alike, 6)} differ only in case, spaces or how an accent is encoded, and are {outcome}."
        )
        table.tell(Notice("similar_labels", message))


def _place_rows(table: Table, located: Located, equations: list[str] | None) -> CellGrid:
    """`equations` are those of `--eq`; None where each unit is one."""
    n = len(located.names)
    t = len(located.periods.positions)
    numbered: Index = np.arange(len(located.units), dtype=np.int32 if len(located.units) < 2**31 else np.int64)
    keep = slice(None) if located.valid.all() else located.valid
    cell = located.units[keep].astype(np.int64) * t + located.periods.of_row[keep]
    numbered = numbered[keep]
    units = None
    periods = np.arange(t)
    if equations is not None and located.unit_columns:
        filled, cell = np.unique(cell, return_inverse=True)
        units, periods = np.divmod(filled, t)
        n = 1
    require_room(len(equations or located.names), len(periods), 1)
    rows = np.full(n * len(periods), -1, dtype=numbered.dtype)
    rows[cell[::-1]] = numbered[::-1]
    if (repeated := rows[cell] != numbered).any():
        place = int(np.argmax(repeated))
        _report_repeats(table, located, sorted((int(rows[cell[place]]), int(numbered[place]))), int(repeated.sum()))
    return CellGrid(table, located, equations or located.names, rows.reshape(n, -1), periods, units)


def _report_repeats(table: Table, located: Located, rows: list[int], repeats: int) -> None:
    (first, second) = rows
    periods = located.periods
    subject = f"Unit '{located.names[located.units[first]]}'" if located.unit_columns else "The data"
    period = f"period {periods.labels[int(periods.of_row[first])]} twice"
    remedy = f"{mention('unit')} and {mention('time')}"
    if (labels := periods.row_labels) is not None and labels[first] != labels[second]:
        period = f"{labels[first]} and {labels[second]} in one {periods.clock.noun}"
        remedy = mention("frequency")
    table.problem(
        "duplicate_observation",
        f"{subject} has {period}, on {table.where(first)} and {table.where(second)} "
        f"({count(repeats, 'repeated row')} in all).\nKeep one row per unit and period, or check {remedy}.",
    )
