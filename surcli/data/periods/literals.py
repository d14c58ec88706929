"""A date in a filter or a formula means the whole period that it names."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import polars as pl

from surcli.data.periods.clock import years_as_dates
from surcli.data.periods.notation import STEPS
from surcli.data.periods.sniff import frequency_of
from surcli.data.periods.spellings import Spelling, by_pattern, spellings

ReadCells = Callable[[], tuple[Sequence[str], np.ndarray]]
"""Such a function gives a column's distinct cells, and the timestamp that each was read as."""
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?\D\d\d?\D\d")
_DECIMAL_YEAR = re.compile(r"[0-9]{4}\.[0-9]+")
_NEEDS_A_COLUMN = ("number", "%y", "%Y-%Y")
"""FY2001 and 2001/02 need not be calendar years, and wave2001 is none."""


@dataclass(frozen=True)
class Span:
    start: np.datetime64
    end: np.datetime64
    """This is the first moment of the next period."""

    def side(self, moments: np.ndarray) -> np.ndarray:
        """Return -1 before the period, 0 within it, 1 after it, and NaN for NaT. Comparisons set this against 0."""
        side = (moments >= self.end).astype(float) - (moments < self.start)
        return np.where(np.isnat(moments), np.nan, side)


def span_of(text: str, date_format: str | None = None, column: ReadCells | None = None) -> Span | None:
    """Return the period that a literal names, or None if it names none, or leaves open which number is the day.

    A literal that is written like the cells of `column` is read as they were: 2001-3 is a quarter among quarters.
    """
    text = text.strip()
    if re.fullmatch("[0-9]{4}", text):
        return _span(np.datetime64(text, "us"), "year", text)
    if _DAY_OR_MONTH_FIRST.match(text) or (date_format and frequency_of(text) == "day" and not text[:4].isdecimal()):
        return _span_by_format(text, date_format)
    if not re.search("[0-9]", text):
        return None
    # A full date is the same in any column, and a column of them may have very many cells.
    if (
        column is not None
        and (frequency_of(text) != "day" or text.isdecimal())
        and (span := _span_as_in_column(text, column))
    ):
        return span
    return _span_without_column(text)


def lengths_of(cells: Sequence[str]) -> dict[str, str | None]:
    """Return the length of each period of a time column that may mix spellings."""
    lengths = {cell: frequency_of(cell) for cell in cells}
    rest = [cell for cell, length in lengths.items() if length is None]
    # Cells with one outline have one spelling, so the parser need read only one of them.
    examples = {_outline(cell): cell for cell in rest}
    if len(examples) <= len(STEPS):  # more outlines than there are lengths are names
        readings = {outline: _first_reading(cell.strip()) for outline, cell in examples.items()}
        by_outline = {outline: reading[0].length(0) for outline, reading in readings.items() if reading}
        lengths |= {cell: by_outline.get(_outline(cell)) for cell in rest}
    return lengths


def _span(start: np.datetime64, length: str | None, text: str) -> Span | None:
    if length is None:
        return None
    step = "1us" if length == "day" and ":" in text else STEPS[length]
    return Span(start, pl.Series(np.array([start])).dt.offset_by(step).to_numpy()[0])


def _starts(spelling: Spelling) -> np.ndarray | None:
    """Return the first moment of each cell's period, if the spelling reads them all as periods of the calendar."""
    values = spelling.read()
    if values.null_count() or values.dtype.is_float():
        return None
    return years_as_dates(values.to_numpy())


def _first_reading(text: str) -> tuple[Spelling, np.datetime64] | None:
    # In 2001-07-31t09:30z the parser knows only capitals.
    cell = pl.Series([text.upper() if re.search(r"\d:\d\d", text) else text])
    for rivals in spellings(cell):
        for spelling in rivals:
            if not spelling.doubtful and (starts := _starts(spelling)) is not None:
                return spelling, starts[0]
    return None


@lru_cache(maxsize=256)
def _span_without_column(text: str) -> Span | None:
    reading = _first_reading(text)
    if reading is None or reading[0].name in _NEEDS_A_COLUMN:
        return None
    return _span(reading[1], reading[0].length(0), text)


def _span_by_format(text: str, date_format: str | None) -> Span | None:
    if date_format is None:
        return None
    parsed = by_pattern(pl.Series([text]), date_format)
    if not parsed.null_count():
        return _span(parsed.to_numpy()[0], "day", text)
    return None if _DAY_OR_MONTH_FIRST.match(text) else _span_without_column(text)


def _outline(cell: str) -> str:
    return re.sub(r"\d+", "0", cell.strip().lower())


def _are_decimal_years(cells: Sequence[str], moments: np.ndarray) -> bool:
    """Was 2001.5 read as the middle of the year, and not as May?"""
    values = pl.Series(cells).str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False)
    if values.null_count() or (values % 1 == 0).all():
        return False
    dates = years_as_dates(values.to_numpy())
    return dates is not None and bool((dates == moments).all())


def _at_decimal_year(year: float) -> Span:
    """An instant, so that it compares with the cells as one number does with another."""
    dates = years_as_dates(np.array([year]))
    if dates is None:  # between the starts of two months
        start = np.datetime64(int((year - 1970) * 12 // 1), "M").astype("M8[us]") + np.timedelta64(1, "D")
    else:
        start = dates[0]
    return Span(start, start + np.timedelta64(1, "us"))


def _span_as_in_column(text: str, column: ReadCells) -> Span | None:
    cells, moments = column()
    dated: list[int] = np.flatnonzero(~np.isnat(moments)).tolist()
    if not dated:
        return None
    if _DECIMAL_YEAR.fullmatch(text) and _are_decimal_years([cells[place] for place in dated], moments[dated]):
        return _at_decimal_year(float(text))
    if _outline(cells[dated[0]]) != _outline(text):
        return None
    together = pl.Series([text, *(cells[place].strip() for place in dated)])
    for rivals in spellings(together):
        for spelling in rivals:
            starts = _starts(spelling)
            if starts is not None and (starts[1:] == moments[dated]).all():
                return _span(starts[0], spelling.length(0), text)
    return None
