"""Find each row's date or period on the calendar, for filters, joins and comparisons in a formula."""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Index
from surcli.data.periods.cells import TimeCells, by_labels, find_remarks
from surcli.data.periods.clock import FRACTIONS, Clock, starts, years_as_dates
from surcli.data.periods.dates import Times, read_times
from surcli.data.periods.periods import read_periods
from surcli.data.tabular.labels import spelled_periods
from surcli.data.tabular.table import Table


def _dates(table: Table, name: str, date_format: str | None, clock: Clock | None) -> tuple[TimeCells, Times | None]:
    """Return the column without its remarks, and its times if all can be read."""
    column = by_labels(TimeCells.read(spelled_periods(table, name), name), table.value_labels.get(name), clock)
    if not len(column.cells):
        return column, None
    times = read_times(column.cells, date_format, clock)
    if (words := find_remarks(column, times, np.zeros(len(column.of_row), dtype=np.int8))).any():
        column = column.only(~words)
        times = read_times(column.cells, date_format, clock)
    return column, None if times.values.null_count() or times.ambiguous is not None else times


def row_dates(table: Table, name: str, date_format: str | None, clock: Clock | None = None) -> np.ndarray | None:
    """Return each row's local timestamp, NaT where it is empty, or None if the column does not hold dates."""
    column, times = _dates(table, name, date_format, clock)
    if date_format is not None and times is None:  # the pattern may be meant for another column
        column, times = _dates(table, name, None, clock)
    if times is None or not times.moments.are_dates:
        return None
    return np.append(times.moments.values, np.datetime64("NaT", "us"))[column.of_row]


def calendar(
    table: Table, name: str, date_format: str | None, units: Index | None = None
) -> tuple[np.ndarray, str] | None:
    """Return the first moment of each row's period (NaT where it has none), and the periods' length.

    The length is year, half, quarter, month, week, day or finer. Periods are equal here however they are spelled.
    None where time is a mere count or a name.
    """
    periods = read_periods(spelled_periods(table, name), name, date_format, units=units)
    clock = periods.clock
    first = None
    if clock.unit in FRACTIONS:
        first = years_as_dates(periods.positions / FRACTIONS[clock.unit])
    elif clock.unit not in ("rank", "label"):
        first = starts(clock, periods.positions)
    if first is None:
        return None
    lengths = {"number": "year", "twelfth": "month", "week of 52": "week", "weekday": "day", "microsecond": "finer"}
    length = lengths.get(clock.unit, clock.unit.removeprefix("calendar "))
    return np.append(first, np.datetime64("NaT", "us"))[periods.of_row], length
