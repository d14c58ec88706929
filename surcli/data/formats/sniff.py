"""These cheap tests of what a cell or a row looks like serve to recognise headers and tables."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from surcli.data.periods.sniff import is_period
from surcli.data.tabular.numbers import is_missing, looks_numeric


def is_value(cell: str) -> bool:
    """Tell whether the cell is a number, perhaps with a flag after it, or a period."""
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
    """Count the filled cells, and the corner that a header may leave empty."""
    return filled(cells) + (len(cells) > 1 and not cells[0].strip() and bool(cells[1].strip()))


def is_period_row(cells: Sequence[str]) -> bool:
    """Tell whether a row has names, then three or more periods and no other number.

    Amounts may look like years, but lie further apart.
    """
    periods = [cell.strip() for cell in cells if is_period(cell)]
    if len(periods) < 3 or any(looks_numeric(cell) and not is_period(cell) for cell in cells):
        return False
    years = [int(period) for period in periods if len(period) == 4 and period.isdecimal()]
    return len(years) < 2 or bool(np.median(np.abs(np.diff(years))) <= 10)
