"""Whether a cell, a column or a name looks like time: quick tests that parse nothing."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from surcli.periods.notation import MONTHS, evident_expressions
from surcli.table.labels import as_text
from surcli.table.numbers import is_missing
from surcli.table.table import fold

_EXPRESSIONS = evident_expressions()
PERIOD = "|".join(f"(?:{expression})" for expression in _EXPRESSIONS.values())
_PERIOD = re.compile("|".join(f"(?P<{length}>{text})" for length, text in _EXPRESSIONS.items()), re.IGNORECASE)
_TIME_WORD = re.compile(
    r"date|time|period|year|yr|quarter|qtr|month|week|day|^t$|jahr|zeit|datum|ann[eé]e|a[ñn]o", re.I
)


def is_period(cell: str) -> bool:
    return _PERIOD.fullmatch(cell.strip()) is not None


def frequency_of(cell: str) -> str | None:
    """year, half, quarter, month, week or day, by the spelling alone."""
    match = _PERIOD.fullmatch(cell.strip())
    return None if match is None else match.lastgroup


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
