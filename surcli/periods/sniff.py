"""Whether a cell, a column or a name looks like time: quick tests that parse nothing."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from surcli.table.labels import as_text
from surcli.table.numbers import is_missing
from surcli.table.table import fold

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


def is_part_of_year(name: str) -> bool:
    word = fold(name).rstrip(".")
    named = len(word) >= 3 and any(month.startswith(word) for month in MONTHS)
    return named or re.fullmatch(r"(q|qtr ?|quarter )[1-4]|m(0[1-9]|1[0-2])", word) is not None
