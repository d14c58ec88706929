"""These quick tests tell whether a cell or a column looks like time, and parse nothing."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from surcli.data.periods.notation import evident_expressions
from surcli.data.tabular.labels import as_text
from surcli.data.tabular.numbers import is_missing

_EXPRESSIONS = evident_expressions()
PERIOD = "|".join(f"(?:{expression})" for expression in _EXPRESSIONS.values())
_PERIOD = re.compile("|".join(f"(?P<{length}>{text})" for length, text in _EXPRESSIONS.items()), re.IGNORECASE)
_GOLDEN_RATIO = 0.618034
"""Its multiples spread evenly over a column, and never fall into step with the periods of a panel."""
_LEAST_SHARE = 0.8
"""This share of the cells must be periods. The rest may be remarks or faults, which the parser reports."""


def is_period(cell: str) -> bool:
    return _PERIOD.fullmatch(cell.strip()) is not None


def frequency_of(cell: str) -> str | None:
    """Return year, half, quarter, month, week or day, by the spelling alone."""
    match = _PERIOD.fullmatch(cell.strip())
    return None if match is None else match.lastgroup


def some_cells(column: pl.Series, most: int = 40) -> list[str]:
    """Return a few filled cells from all over a column, as text."""
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        return []
    cells = column.drop_nulls()
    cells = (
        cells.gather(np.unique((np.arange(most) * _GOLDEN_RATIO % 1 * len(cells)).astype(int)))
        if len(cells) > most
        else cells
    )
    return [cell.strip() for cell in as_text(cells) if not is_missing(cell)]


def holds_periods(column: pl.Series) -> bool:
    if column.dtype in (pl.Date, pl.Datetime):
        return True
    cells = some_cells(column)
    return bool(cells) and sum(map(is_period, cells)) >= _LEAST_SHARE * len(cells)
