"""A header of several rows: join the cells over each column into its name."""

from __future__ import annotations

import re
from collections.abc import Sequence

from surcli.data.formats.sniff import cell_at
from surcli.data.periods.names import is_part_of_year
from surcli.data.periods.sniff import is_period

Heading = tuple[str, ...]
"""A column's cells from top to bottom."""


def distinct(names: Sequence[str], places: Sequence[int]) -> int:
    return len({cell_at(names, place) for place in places} - {""})


def headings(rows: Sequence[list[str]], places: Sequence[int], width: int, *, spanning: bool) -> list[Heading]:
    """`places` are the columns of values. If `spanning`, an empty upper cell continues its left neighbour."""
    grid = [[cell_at(cells, place) for place in range(width)] for cells in rows]
    spanned = [place for place in places if spanning and place < width and grid[-1][place]]
    for cells in grid[:-1]:
        over = ""
        for place in spanned:
            over = cells[place] = cells[place] or over
    parts = [tuple(dict.fromkeys(filter(None, column))) for column in zip(*grid, strict=True)]
    return [part if place >= places[0] else part[-1:] for place, part in enumerate(parts)]


def spans_columns(rows: Sequence[list[str]], places: Sequence[int], width: int) -> bool:
    """Do the upper cells stand over groups of columns, or is each the start of one column's wrapped heading?

    They stand over groups if a row holds periods, or if only that tells the columns apart.
    """
    for cells in rows:
        entries = [entry for place in places if (entry := cell_at(cells, place))]
        if 2 * sum(map(_names_period, entries)) > len(entries):
            return True

    def told_apart(*, spanning: bool) -> int:
        return distinct([" ".join(part) for part in headings(rows, places, width, spanning=spanning)], places)

    return told_apart(spanning=True) > told_apart(spanning=False)


def _names_period(cell: str) -> bool:
    return is_period(cell) or is_part_of_year(cell) or re.match(r"[A-Za-z]{0,2} ?(19|20)\d\d(?!=)", cell) is not None
