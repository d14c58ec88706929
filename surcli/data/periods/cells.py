"""Find the distinct cells of a time column, and which of them are times, remarks or names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from surcli.base.linalg import Index, Mask
from surcli.data.periods.clock import Clock, years_as_dates
from surcli.data.periods.dates import Times, read_times
from surcli.data.periods.names import starts_like_a_name
from surcli.data.tabular.labels import as_text, distinct
from surcli.data.tabular.numbers import MISSING
from surcli.data.tabular.table import Table


@dataclass(frozen=True)
class TimeCells:
    """This holds a column's distinct, filled cells."""

    cells: pl.Series
    of_row: Index
    """This gives each row's cell, or -1 where it is empty."""

    @classmethod
    def read(cls, table: Table, name: str) -> TimeCells:
        cells, places = distinct(table, name)
        if cells.dtype != pl.String:
            return cls(cells, places)
        cells = cells.str.strip_chars()
        return cls(cells, places).only(~cells.str.to_lowercase().is_in([*MISSING, "nat"]).to_numpy())

    def only(self, keep: Mask) -> TimeCells:
        if keep.all():
            return self
        renumbered = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1).astype(np.int32)
        return TimeCells(self.cells.filter(keep), renumbered[self.of_row])

    def rows_of(self, cells: Mask) -> Mask:
        return np.append(cells, False)[self.of_row]


def without_zero_decimals(times: pl.Series) -> pl.Series:
    """Write 2001.0 as 2001, if all the times are whole."""
    if times.dtype.is_float():
        filled = times.fill_nan(None)
        return filled.cast(pl.Int64) if ((filled % 1 == 0) & (filled.abs() < 2.0**53)).all() else times
    if times.dtype.is_decimal():
        times = times.cast(pl.String)
    if times.dtype != pl.String or times.str.contains(r"[.,]\d*[1-9]").any():
        return times
    return times.str.replace(r"^\s*(-?\d+)(\.0+|,00?)\s*$", "$1")


def by_labels(column: TimeCells, meanings: dict[float, str] | None, clock: Clock | None) -> TimeCells:
    """Labelled codes go by their labels if those are periods: Stata's `encode` numbers April before January."""
    if not meanings or (clock is not None and clock.spelling is None):
        return column
    texts = [meanings.get(code, "") for code in column.cells]
    usable = len(set(texts)) == len(texts) and all(are_periods(texts))
    return replace(column, cells=pl.Series(texts)) if usable else column


def are_names(column: TimeCells, times: Times) -> bool:
    """Tell names from times with some faults. Of ids such as A1, B7 and 0042, some always pass for a count."""
    unread = times.values.null_count()
    read = times.values.is_not_null()
    if not unread or 2 * unread > len(read):
        return bool(unread)
    if years_as_dates(times.values.drop_nulls().to_numpy()) is not None:
        return False
    return unread > max(2, len(read) / 10) or starts_like_a_name(str(column.cells.filter(read)[0]))


def find_remarks(column: TimeCells, times: Times, units: Index) -> Mask:
    """Mark the cells such as 'Transform:' and 'Average': no digit, and in most units before or after all periods."""
    unread = times.values.is_null().to_numpy()
    if column.cells.dtype != pl.String or not 0 < unread.sum() <= 3 or are_names(column, times):
        return np.zeros(len(unread), dtype=bool)
    words = unread & ~as_text(column.cells).str.contains(r"\d").to_numpy()
    dated = np.flatnonzero(column.rows_of(~unread))
    first = np.full(int(units.max()) + 2, len(units))
    last = np.full(int(units.max()) + 2, -1)
    np.minimum.at(first, units[dated], dated)
    np.maximum.at(last, units[dated], dated)
    for cell in np.flatnonzero(words):
        rows = np.flatnonzero(column.of_row == cell)
        inside = (rows > first[units[rows]]) & (rows < last[units[rows]])
        words[cell] = not inside.any() and 2 * len(rows) > (last >= 0).sum()
    return words


def unit_by_unit(column: TimeCells, times: Times, units: Index) -> Times | None:
    """Read dates in several spellings, if each unit keeps to one. Within a unit a second spelling is a fault."""
    dates = np.full(len(column.cells), np.datetime64("NaT", "us"))
    while (open_cells := np.flatnonzero(np.isnat(dates))).size:
        read = np.zeros(len(dates), dtype=bool)
        read[open_cells] = read_times(column.cells.gather(open_cells)).values.is_not_null().to_numpy()
        if not read.any() or np.isin(units[column.rows_of(read)], units[column.rows_of(~read)]).any():
            return None
        part = read_times(column.cells.filter(read))
        if part.ambiguous is not None or (starts := years_as_dates(part.moments.values)) is None:
            return None
        dates[read] = starts
    return Times(pl.Series(dates), offsets=times.offsets)


def are_periods(names: Sequence[str]) -> list[bool]:
    """Tell which of these column names are periods of the calendar, in the spelling that most of those share."""
    cells = pl.Series(names, dtype=pl.String).str.strip_chars()
    is_dated = np.array(cells.str.contains(r"\d").to_numpy())
    if is_dated.any():
        is_dated[is_dated] = read_times(cells.filter(is_dated)).values.is_not_null().to_numpy()
    if is_dated.any():
        values = read_times(cells.filter(is_dated)).moments.values
        is_dated[is_dated] = values.dtype.kind == "M" or (values >= 1500) & (values <= 2200)
    return is_dated.tolist()
