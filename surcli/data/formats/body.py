"""This module finds the rows of data in a sample of a table, and what their columns hold."""

from __future__ import annotations

from collections.abc import Sequence

from surcli.data.formats.sniff import cell_at, filled, is_value
from surcli.data.periods.sniff import is_period
from surcli.data.tabular.numbers import is_missing

Row = tuple[int, list[str]]
"""A row is a line number and its cells."""


def without_footnotes(sample: Sequence[Row]) -> Sequence[Row]:
    """Footnotes may outnumber the rows of a short table, and must not pass for its usual row."""
    end = len(sample)
    while end and filled(cells := sample[end - 1][1]) <= 2 and not any(map(is_value, cells[1:])):
        end -= 1
    return sample[:end] if end and any(map(is_value, sample[end - 1][1][1:])) and end > 2 else sample


class Body:
    """A body says what the columns hold, judged by a few rows well below the header."""

    def __init__(self, rows: Sequence[Row]) -> None:
        full = [cells for _, cells in rows if filled(cells) > 1 and any(map(is_value, cells))]
        full = [cells for cells in full if any(map(is_value, cells[1:]))] or full
        later = full[len(full) // 2 :]
        self.rows = later[:: max(1, len(later) // 5)]
        width = max(map(len, self.rows), default=0)
        columns = [[cell for row in self.rows if not is_missing(cell := cell_at(row, p))] for p in range(width)]
        self.values = [p for p, cells in enumerate(columns) if 2 * sum(map(is_value, cells)) > len(cells)]
        self.periods = [p for p in self.values if all(map(is_period, columns[p]))]
        self.dated_first = 0 in self.periods
