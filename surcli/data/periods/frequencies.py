"""Whether a time column mixes frequencies, as a download with annual rows above the quarterly ones does."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from surcli.base.linalg import Index, Mask
from surcli.data.periods.cells import TimeCells
from surcli.data.periods.clock import Moments, Neighbours, years_as_dates
from surcli.data.periods.dates import Times, read_times
from surcli.data.periods.sniff import frequency_of

_FEWEST_DAYS = {"year": 300, "half": 150, "quarter": 75, "month": 25, "week": 6, "day": 0}
"""The usual distance between two periods from which on they have this frequency. Dates move with holidays."""


def mixed_frequencies(column: TimeCells, times: Times, units: Index) -> dict[str, int]:
    """A cell of each frequency if there are several, and else nothing. `times` is the best reading of all cells.

    Spellings alone do not tell: one unit's 2001Q3 and another's 2001-07-01 may both be quarters.
    """
    found: dict[str, int] = {}
    covered = 0
    for cells in _by_spelling(column, times):
        if (frequency := _frequency(column.only(cells), units)) is not None:
            found.setdefault(frequency, int(np.argmax(cells)))
            covered += int(cells.sum())
    if len(found) < 2 or 2 * covered <= len(column.cells):  # among names, a few may pass for periods
        return {}
    return found


def _by_spelling(column: TimeCells, times: Times) -> Iterator[Mask]:
    """The cells of each spelling, unless all share one."""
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
    """Of cells in one spelling; None if they are not on the calendar, or too few to tell."""
    times = read_times(column.cells)
    if times.values.null_count() or (dates := years_as_dates(times.moments.values)) is None:
        return None
    if len(np.unique(dates)) == 1:
        spelled = frequency_of(str(column.cells[0]))
        return None if spelled == "day" else spelled
    moments = Moments.local(dates)
    days = Neighbours.of(moments, column.of_row, units).usual_days(moments)
    return next(frequency for frequency, fewest in _FEWEST_DAYS.items() if days >= fewest)
