"""Put the time column's periods in order on a regular grid, which shows the gaps, and refuse mixed frequencies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from surcli.base.errors import DataError, Notice, UsageError, count, listing, note
from surcli.base.linalg import Array, Index, Mask
from surcli.base.options import mention
from surcli.data.periods.cells import TimeCells, are_names, by_labels, find_remarks, unit_by_unit, without_zero_decimals
from surcli.data.periods.clock import (
    Clock,
    Moments,
    Neighbours,
    asked_clock,
    fits,
    infer_clock,
    positions_on,
    years_as_dates,
)
from surcli.data.periods.dates import Times, read_times
from surcli.data.periods.names import starts_like_a_name
from surcli.data.periods.sniff import frequency_of
from surcli.data.tabular.labels import labels
from surcli.data.tabular.table import Table

_FEWEST_DAYS = {"year": 300, "half": 150, "quarter": 75, "month": 25, "week": 6, "day": 0}
"""Periods have a frequency if they usually lie at least this many days apart. Dates move with holidays."""


@dataclass(frozen=True)
class Periods:
    labels: pl.Series
    """These are the T periods as the file spells them, but a whole number has no decimals."""
    positions: Index
    """These are the T places on the grid, increasing, in the clock's unit."""
    clock: Clock
    of_row: Index
    """This gives each row's period, or -1 where its time is missing."""
    row_labels: pl.Series | None = None
    """This gives each row's time, where the rows of a period differ in it."""
    remarks: Mask | None = None
    """These are the rows above or below the data that hold a word in place of a time."""
    calendar: Index | None = None
    """These are the positions of all periods in the file, where a filter has kept only some and the clock is
    `observed`.
    """

    @classmethod
    def of_rows(cls, rows: int, places: Index | None = None) -> Periods:
        """Take the rows of wide data without a time column for its periods. `places` are theirs before a filter."""
        order = np.arange(rows)
        if places is None or not (np.diff(places) > 0).all():
            places = order
        return cls(pl.Series(places + 1), places, Clock("rank", int(np.gcd.reduce(np.diff(places))) or 1), order)

    @property
    def has_order(self) -> bool:
        return self.clock.unit != "label"

    @property
    def may_be_names(self) -> bool:
        """firm1 and firm2 have an order if a lag asks for one, but it need not be that of time."""
        return self.clock.spelling == "number" and starts_like_a_name(str(self.labels[0]))

    @property
    def counted(self) -> Index:
        """Return T places that lie `clock.step` apart where periods are consecutive."""
        return np.searchsorted(self.known_positions, self.positions) if self.clock.observed else self.positions

    @property
    def known_positions(self) -> Index:
        return self.positions if self.calendar is None else self.calendar

    @property
    def ticks(self) -> Index:
        return (self.counted - self.counted[0]) // self.clock.step

    def steps_after(self, position: int) -> Array:
        """Return how many periods each row lies after a position on the same clock, or NaN where that is unknown."""
        steps = (self.positions - position) / self.clock.step
        if self.clock.observed:
            steps = self.counted + 1.0 - np.searchsorted(self.known_positions, position, side="right")
        if self.clock.unit in ("rank", "label"):
            steps[:] = np.nan
        return np.append(steps, np.nan)[self.of_row]


def read_periods(
    table: Table,
    name: str,
    date_format: str | None,
    clock: Clock | None = None,
    *,
    units: Index | None = None,
    frequency: str | None = None,
) -> Periods:
    """Read the time column.

    `clock` is a saved fit's. `units`, each row's unit, lets units date the same period differently.
    """
    column = by_labels(TimeCells.read(table, name), table.value_labels.get(name), clock)
    remarks = None
    if not len(column.cells):
        raise DataError("invalid_time", f"The time column '{name}' is empty.")
    if clock is not None and clock.unit == "label":
        return _as_labels(table, name, column)
    units = np.zeros(len(column.of_row), dtype=np.int8) if units is None else units
    times = read_times(column.cells, date_format, clock)
    if (words := find_remarks(column, times, units)).any():
        remarks = column.rows_of(words)
        message = (
            f"Skipped {count(int(remarks.sum()), 'row')} with {listing(column.cells.filter(words))} in place of a time "
            f"(first on {table.where(int(np.argmax(remarks)))})."
        )
        table.tell(Notice("skipped_lines", message))
        column = column.only(~words)
        times = read_times(column.cells, date_format, clock)
    mixed = _mixed_frequencies(column, times, units)
    if times.values.null_count() and date_format is None and not mixed:
        times = unit_by_unit(column, times, units) or times
        if clock is None and are_names(column, times):
            return _as_labels(table, name, column)
    if mixed:
        _report_mix(table, name, column, mixed)
    if mixed or not _is_readable(table, name, column, times):
        times = Times(pl.Series(np.arange(len(column.cells))))
        clock = None
        frequency = None
    neighbours = Neighbours.of(times.moments, column.of_row, units)
    clock = _clock(name, times, neighbours, clock, frequency)
    return replace(_on_grid(table, name, column, times.moments, clock), remarks=remarks)


def mixes_frequencies(table: Table, name: str, date_format: str | None) -> bool:
    """Tell whether wide data, whose rows are one series, has periods of several lengths."""
    column = by_labels(TimeCells.read(table, name), table.value_labels.get(name), None)
    if not len(column.cells):
        return False
    units = np.zeros(len(column.of_row), dtype=np.int8)
    return bool(_mixed_frequencies(column, read_times(column.cells, date_format), units))


def _report_mix(table: Table, name: str, column: TimeCells, examples: dict[str, int]) -> None:
    shown = " and ".join(
        f"'{column.cells[cell]}' on {table.where(int(np.argmax(column.of_row == cell)))}"
        for cell in sorted(examples.values())
    )
    table.problem("invalid_time", f"The column '{name}' holds periods of different lengths, such as {shown}.")


def _as_labels(table: Table, name: str, column: TimeCells) -> Periods:
    """Make periods of names that are no times, such as firms.

    They are sorted only so that the order of the rows does not matter.
    """
    names, places = labels(Table(column.cells.to_frame(name)), name)
    return Periods(pl.Series(names), np.arange(len(names)), Clock("label", 1), np.append(places, -1)[column.of_row])


def _is_readable(table: Table, name: str, column: TimeCells, times: Times) -> bool:
    bad = times.values.is_null().arg_true()[0] if times.values.null_count() else times.ambiguous
    if bad is None:
        for notice in times.notices:
            table.tell(notice)
        return True
    where = f"'{str(column.cells[bad])[:40]}' in column '{name}', {table.where(int(np.argmax(column.of_row == bad)))},"
    if times.values.null_count():
        table.problem(
            "invalid_time",
            f"{where} is not a time ({count(times.values.null_count(), 'such value')}).\nUse integers, dates, 2001Q3 "
            f"or 2001m7 in one spelling, or give {mention('date_format')}.",
        )
    elif "%y" in str(times.spelling):
        message = f"{where} could be day first or month first, or start with the year.\nSay which, as in "
        table.problem("ambiguous_date", message + f"{mention('date_format', '%d/%m/%y')} or %y-%m-%d.")
    else:
        message = (
            f"{where} could be day first or month first.\nSay which: {mention('date_format', '%d/%m/%Y')} or %m/%d/%Y."
        )
        table.problem("ambiguous_date", message)
    return False


def _clock(name: str, times: Times, neighbours: Neighbours, saved: Clock | None, frequency: str | None) -> Clock:
    moments = times.moments
    if saved is not None:
        if not fits(saved, moments, neighbours):
            message = f"The times in '{name}' do not have the frequency of the fitted data, so lags cannot be formed."
            raise DataError("invalid_time", message)
        return saved
    clock = infer_clock(moments, neighbours) if frequency is None else asked_clock(frequency, moments, neighbours)
    if clock is None:
        reason = "some fall on a weekend" if moments.are_dates else "they are numbers that do not count such periods"
        message = f"{mention('frequency', frequency)} does not suit the times in '{name}': {reason}."
        raise UsageError("invalid_option", f"{message}\nLeave it out, or use {mention('frequency', 'observed')}.")
    return replace(clock, spelling=times.spelling)


def _on_grid(table: Table, name: str, column: TimeCells, moments: Moments, clock: Clock) -> Periods:
    order = np.argsort(moments.instants, kind="stable")
    counted = positions_on(clock, moments)
    assert counted is not None
    positions, first = np.unique(counted[order], return_index=True)
    first = order[first]
    of_cell = np.searchsorted(positions, counted)
    of_row = np.append(of_cell, -1).astype(np.int32)[column.of_row]
    periods = Periods(without_zero_decimals(column.cells.gather(first)), positions, clock, of_row)
    if not (others := moments.instants != moments.instants[first[of_cell]]).any():
        return periods
    other = int(order[np.argmax(others[order])])
    message = (
        f"Times in '{name}' that fall in one {clock.noun}, such as {periods.labels[int(of_cell[other])]} and "
        f"{column.cells[other]}, are one period. {mention('frequency')} overrides this."
    )
    table.tell(note("periods_merged", message))
    return replace(periods, row_labels=without_zero_decimals(table.frame[name]))


def _mixed_frequencies(column: TimeCells, times: Times, units: Index) -> dict[str, int]:
    """Return a cell of each frequency if there are several, and else nothing. `times` is the best reading of all cells.

    Spellings alone do not tell: one unit's 2001Q3 and another's 2001-07-01 may both be quarters.
    """
    examples: dict[str, int] = {}
    covered = 0
    for cells in _by_spelling(column, times):
        if (frequency := _frequency(column.only(cells), units)) is not None:
            examples.setdefault(frequency, int(np.argmax(cells)))
            covered += int(cells.sum())
    if len(examples) < 2 or 2 * covered <= len(column.cells):  # among names, a few may pass for periods
        return {}
    return examples


def _by_spelling(column: TimeCells, times: Times) -> Iterator[Mask]:
    """Yield the cells of each spelling, unless all share one."""
    if not times.values.null_count():
        yield from _by_letter(column) if times.moments.are_dates else _by_digits(times)
        return
    rest = np.ones(len(column.cells), dtype=bool)
    for _ in _FEWEST_DAYS:
        read = rest.copy()
        read[rest] = times.values.is_not_null().to_numpy()
        if not read.any():
            return
        yield read
        rest &= ~read
        if not rest.any():
            return
        times = read_times(column.cells.filter(rest))


def _by_letter(column: TimeCells) -> Iterator[Mask]:
    """2001Q3 and 2001M07 are both read as the date on which they start."""
    if column.cells.dtype != pl.String:
        return
    letters = column.cells.str.extract(r"(?i)^[\d\W_]*([hsqmw])[\d\W_]*$").str.to_lowercase().fill_null("")
    if letters.n_unique() > 1:
        yield from ((letters == letter).to_numpy() for letter in letters.unique(maintain_order=True))


def _by_digits(times: Times) -> Iterator[Mask]:
    """2001 and 200107 both pass for counts."""
    values = times.moments.values
    if times.moments.are_dates or years_as_dates(values.min(keepdims=True)) is None:
        return
    digits = np.floor(np.log10(values))
    if digits.min() < digits.max():
        yield from (digits == number for number in np.unique(digits))


def _frequency(column: TimeCells, units: Index) -> str | None:
    """Return the frequency of cells in one spelling, or None if they are not on the calendar or too few to tell."""
    times = read_times(column.cells)
    if times.values.null_count() or (dates := years_as_dates(times.moments.values)) is None:
        return None
    if len(np.unique(dates)) == 1:
        spelled = frequency_of(str(column.cells[0]))
        return None if spelled == "day" else spelled
    moments = Moments.local(dates)
    days = Neighbours.of(moments, column.of_row, units).usual_days(moments)
    return next(frequency for frequency, fewest in _FEWEST_DAYS.items() if days >= fewest)
