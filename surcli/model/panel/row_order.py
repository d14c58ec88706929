"""`--eq` without `--time`: what the file's other columns say about the order of its rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from surcli.base.errors import Notice, SurError, note
from surcli.base.options import mention
from surcli.data.periods.clock import as_observed
from surcli.data.periods.names import is_subperiod_name, is_time_name
from surcli.data.periods.periods import Periods, mixes_frequencies, read_periods
from surcli.data.periods.row_times import row_dates
from surcli.data.periods.search import starts_with_periods
from surcli.data.periods.sniff import holds_periods
from surcli.data.tabular.table import Table, fold
from surcli.model.panel.rows import Located, in_file_order, unit_labels

_MOST_COLUMNS = 60
"""In a wider file only the outer columns, and those named like time, are looked at."""
_LONGEST_HOLIDAY = 5
"""A holiday puts at most so many days between two rows, as from Thursday to Tuesday over Easter."""
_LEAST_DATED = 0.8
"""This is the share of rows that need a time. Ordering by an emptier column would drop the others."""


def clue_columns(names: Sequence[str], used: Collection[str]) -> tuple[str, ...]:
    """Return the columns that may hold dates or units, likeliest first."""
    copies = Counter(names)
    named = sorted((name for name in names if is_time_name(name)), key=lambda name: fold(name) != "time")
    others = names if len(names) <= _MOST_COLUMNS else [*names[:3], *names[-2:]]
    candidates = dict.fromkeys([*named, *(name for name in others if name not in used)])
    return tuple(name for name in candidates if copies[name] == 1)


def find_order(
    table: Table, clues: Sequence[str], date_format: str | None, frequency: str | None, *, lags: bool
) -> Located:
    """Order the rows by the first column that gives each its own period, or else as filed, with a word on any doubt."""
    doubts: list[Notice] = []
    names, units = unit_labels(table, ())
    for name in clues:
        likely = is_time_name(name) or starts_with_periods(table, name, date_format)
        if (likely or holds_periods(table.frame[name])) and mixes_frequencies(table, name, date_format):
            # No order makes one sample of years and quarters, so this stops as it does with --time.
            return Located((), names, units, name, read_periods(table, name, date_format))
        if not likely:
            continue
        told = replace(table, notices=[], lenient=False)
        try:
            periods = read_periods(told, name, date_format)
        except SurError as error:
            doubts += _doubt(f"'{name}' cannot order them. {error.first_line}", lags=lags)
            continue
        order = periods.of_row[periods.of_row >= 0]
        if not periods.has_order or len(order) < _LEAST_DATED * table.frame.height:
            if fold(name) == "time":
                doubts += _doubt(f"'{name}' does not give each row a time.", lags=lags)
        elif len(order) > len(periods.positions):
            if lags and (panel := _as_panel(table, clues, name, periods, date_format, frequency)) is not None:
                return panel
            doubts += _doubt_of_repeats(name, periods, clues, lags=lags)
        elif fold(name) == "time" or _orders_rows(table, name, periods, date_format, lags=lags):
            return Located((), names, units, name, _adopt_time_column(table, name, periods, date_format, frequency))
    for notice in doubts[:1]:
        table.tell(notice)
    return Located((), names, units, None, in_file_order(table))


def _regularity(periods: Periods) -> float:
    steps = np.diff(periods.ticks)
    return float((steps == 1).mean()) if len(steps) and periods.clock.unit != "rank" else 0.0


def _orders_rows(table: Table, name: str, periods: Periods, date_format: str | None, *, lags: bool) -> bool:
    """A shuffled column of scattered values, such as dates of birth, is a variable and not the rows' time."""
    steps = np.diff(periods.of_row[periods.of_row >= 0])
    if _regularity(periods) >= 0.5:
        return True
    if row_dates(table, name, date_format) is not None:
        return bool(lags or (steps > 0).all() or (steps < 0).all())
    return bool((steps > 0).all() or ((steps < 0).all() and periods.clock.unit != "rank"))


def _adopt_time_column(
    table: Table, name: str, periods: Periods, date_format: str | None, frequency: str | None
) -> Periods:
    """Rows that are in order already stay consecutive where their gaps look like holidays or like no grid at all."""
    rising = bool((np.diff(periods.of_row[periods.of_row >= 0]) > 0).all())
    periods = read_periods(table, name, date_format, frequency=frequency)
    if fold(name) == "time":
        return periods
    longest = int(np.diff(periods.ticks).max(initial=1))
    regular = _regularity(periods)
    unit = periods.clock.unit
    holidays = longest <= _LONGEST_HOLIDAY and (unit == "weekday" or (unit == "day" and regular < 0.9))
    holidays = holidays and _is_unbroken(table, periods)
    how = "" if rising else ", not as they stand in the file"
    if frequency is None and rising and longest > 1 and (holidays or regular < 0.5 or unit == "microsecond"):
        periods = replace(periods, clock=as_observed(periods.clock))
        how = ", and are taken to follow each other"
    table.tell(
        note(
            "time_column",
            f"Rows are ordered by '{name}'{how}. {mention('time')} and {mention('frequency')} override this.",
        )
    )
    return periods


def _is_unbroken(table: Table, periods: Periods) -> bool:
    """An empty row, or one that a filter took out, is a gap and no holiday."""
    lines = table.line_numbers()[periods.of_row >= 0]
    return len(np.unique(np.diff(lines))) <= 1


def _as_panel(
    table: Table, clues: Sequence[str], time: str, periods: Periods, date_format: str | None, frequency: str | None
) -> Located | None:
    """Recognise units stacked one under another, where time starts anew only as some column's entry changes."""
    if is_subperiod_name(time) and row_dates(table, time, date_format) is None:
        return None
    rows = np.flatnonzero(periods.of_row >= 0)
    steps = np.diff(periods.of_row[rows])
    if (steps >= 0).all() or (steps <= 0).all():
        return None
    for name in clues:
        if is_time_name(name) or table.frame[name].dtype.is_nested() or starts_with_periods(table, name, None):
            continue
        if 2 * table.frame[name].n_unique() > table.frame.height:
            continue
        names, units = unit_labels(table, [name])
        same = np.diff(units[rows]) == 0
        if (~same).sum() == len(names) - 1 > 0 and ((steps[same] > 0).all() or (steps[same] < 0).all()):
            message = (
                f"The rows are a panel, so lags stay within each '{name}', as with {mention('unit', name)} "
                f"{mention('time', time)}."
            )
            table.tell(note("time_column", message))
            periods = read_periods(table, time, date_format, units=units, frequency=frequency)
            return Located((name,), names, units, time, periods)
    return None


def _doubt(reason: str, *, lags: bool) -> list[Notice]:
    if lags:
        return [Notice("row_order", f"lag() and diff() follow the order of the rows in the file: {reason}")]
    return [note("row_order", f"Rows are taken in file order: {reason}")]


def _doubt_of_repeats(name: str, periods: Periods, clues: Sequence[str], *, lags: bool) -> list[Notice]:
    """A year that rises beside a column of months or quarters is no ground for doubt."""
    parts = [other for other in clues if is_subperiod_name(other)]
    rising = (np.diff(periods.of_row[periods.of_row >= 0]) >= 0).all()
    cycles = name in parts and periods.clock.unit == "number"
    if fold(name) != "time" and (not lags or cycles or (rising and parts and name not in parts)):
        return []
    remedy = (
        f" For a panel give {mention('unit', 'COLUMN')} {mention('time', name)}; for a period in two columns, "
        f"{mention('time', name + ',COLUMN')}."
    )
    return _doubt(f"'{name}' does not give each row its own period.{remedy if lags else ''}", lags=lags)
