"""What a single cell looks like: the cheap tests by which headers, tables and layouts are recognised."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from surcli.reading.labels import as_text
from surcli.reading.numbers import MISSING, looks_numeric

MONTHS = ("january february march april may june july august september october november december").split()  # noqa: SIM905
_MONTH = "(?:" + "|".join(f"{name[:3]}(?:{name[3:]})?" for name in MONTHS) + "|sept)"
_YEAR = r"(?:1[6-9]|2[01])\d\d"
_PART = r"(?:q0?[1-4]|[hs]0?[12]|m(?:0?[1-9]|1[0-2])|w[0-5]?\d)"
_CLOCK = r"(?:[T ]\d\d?:\d\d.*)?"
_SPELLINGS = {
    "year": _YEAR,
    "part": rf"{_YEAR}[-_ :.]?{_PART}|{_PART}[-_ /]?{_YEAR}|[1-4]q[- ]?{_YEAR}",
    "month": rf"{_YEAR}(?:[-/.:]0?[1-9]|[-/.:]?(?:0[1-9]|1[0-2]))|(?:0?[1-9]|1[0-2])[-/.]{_YEAR}"
    rf"|{_MONTH}[-., ]*(?:{_YEAR}|\d\d)|{_YEAR}[-. ]*{_MONTH}",
    "day": rf"(?:{_YEAR}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:{_YEAR}|\d\d)|{_YEAR}(?:0[1-9]|1[0-2])[0-3]\d"
    rf"|\d\d?[-. ]*{_MONTH}[-., ]*(?:{_YEAR}|\d\d)|{_MONTH}[-. ]*\d\d?[-, ]+{_YEAR}){_CLOCK}",
}
PERIOD = "|".join(f"(?:{spelling})" for spelling in _SPELLINGS.values())
_PERIOD = re.compile("|".join(f"(?P<{kind}>{spelling})" for kind, spelling in _SPELLINGS.items()), re.IGNORECASE)
_TIME_WORD = re.compile(
    r"date|time|period|year|yr|quarter|qtr|month|week|day|^t$|jahr|zeit|datum|ann[eé]e|a[ñn]o", re.I
)


def is_period(cell: str) -> bool:
    return _PERIOD.fullmatch(cell.strip()) is not None


def frequency_of(cell: str) -> str | None:
    """year, half, quarter, month, week or day, by the spelling alone."""
    if (match := _PERIOD.fullmatch(cell.strip())) is None:
        return None
    if match.lastgroup != "part":
        return match.lastgroup
    letter = re.sub("[^a-z]", "", cell.lower())
    return {"q": "quarter", "m": "month", "w": "week"}.get(letter, "half")


def names_time(name: str) -> bool:
    return _TIME_WORD.search(name) is not None


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_value(cell: str) -> bool:
    """A number, perhaps with a flag after it, or a period."""
    return looks_numeric(cell) or is_period(cell) or re.fullmatch(r"\s*-?\d+\.?\d* [a-z]{1,3}\s*", cell) is not None


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


def cell_at(cells: Sequence[str], place: int) -> str:
    return cells[place].strip() if place < len(cells) else ""


def filled(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def extent(cells: Sequence[str]) -> int:
    return next((place for place in range(len(cells), 0, -1) if cells[place - 1].strip()), 0)


def breadth(cells: Sequence[str]) -> int:
    """The filled cells, and the corner that a header may leave empty."""
    return filled(cells) + (len(cells) > 1 and not cells[0].strip() and bool(cells[1].strip()))


def is_period_row(cells: Sequence[str]) -> bool:
    """Names, then three or more periods and no other number. Amounts may look like years, but lie further apart."""
    periods = [cell.strip() for cell in cells if is_period(cell)]
    if len(periods) < 3 or any(looks_numeric(cell) and not is_period(cell) for cell in cells):
        return False
    years = [int(period) for period in periods if len(period) == 4 and period.isdecimal()]
    return len(years) < 2 or bool(np.median(np.abs(np.diff(years))) <= 10)


def some_cells(column: pl.Series, most: int = 40) -> list[str]:
    """A few filled cells from all over a column, as text."""
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        return []
    cells = column.drop_nulls()
    cells = (
        cells.gather(np.unique((np.arange(most) * 0.618034 % 1 * len(cells)).astype(int)))
        if len(cells) > most
        else cells
    )
    return [cell.strip() for cell in as_text(cells) if not is_missing(cell)]


def holds_periods(column: pl.Series) -> bool:
    if column.dtype in (pl.Date, pl.Datetime):
        return True
    cells = some_cells(column)
    return bool(cells) and sum(map(is_period, cells)) >= 0.8 * len(cells)
