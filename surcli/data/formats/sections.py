"""Split a file into its tables, find their titles, and choose the one that is meant."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from surcli.base.errors import UsageError, count
from surcli.data.formats.body import Row
from surcli.data.formats.sniff import breadth, extent, filled, is_period_row, is_value, is_word
from surcli.data.periods.sniff import is_period
from surcli.data.tabular.table import fold

_MOST_LISTED = 20
"""A message lists at most this many titles, about a screenful."""


@dataclass(frozen=True)
class Section:
    title: str
    start: int
    stop: int
    """`start` and `stop` are places in the list of rows. The first section includes the preamble."""


def _is_data(cells: list[str]) -> bool:
    if len(cells) == 2 and cells[0].strip().endswith(":"):  # a note such as Updated:,2013-01-31
        return False
    return filled(cells) > 1 and any(map(is_value, cells[1:])) and not cells[0].startswith("#")


def _title(rows: Sequence[Row]) -> str:
    """Return the last paragraph of these rows."""
    lines: list[str] = []
    for _, cells in reversed(rows):
        if text := ", ".join(cell.strip() for cell in cells if cell.strip()):
            lines.insert(0, text)
        elif lines:
            break
    return " ".join(lines)


def _could_be_header(cells: list[str], data: list[str]) -> bool:
    """Could this row be the header of that one?"""
    places = [place for place, cell in enumerate(data) if place and is_value(cell)]
    named = [cells[place] for place in places if place < len(cells)]
    return is_period_row(cells) or (not any(map(is_value, cells)) and 2 * sum(map(is_word, named)) > len(places))


def _header_between(rows: Sequence[Row], start: int, stop: int) -> int | None:
    """Return the top row of a header among the rows from `start` up to the data in row `stop`."""
    top = None
    for place in range(stop - 1, start - 1, -1):
        cells = rows[place][1]
        if breadth(cells) > 1 and 2 * extent(cells) > extent(rows[stop][1]) and _could_be_header(cells, rows[stop][1]):
            if top is not None and len(cells) != len(rows[top][1]):
                break
            top = place
        elif top is not None:
            break
    return top


def _is_table(rows: Sequence[Row]) -> bool:
    """Tell a table from a preamble's pairs of a key and a value."""
    data = [cells for _, cells in rows[:50] if _is_data(cells)]
    return len(data) > 1 and (max(map(filled, data)) > 2 or is_value(data[-1][0]) or len(data) > 10)


def split(rows: Sequence[Row]) -> list[Section]:
    """A new table starts where data is followed by a title and a header, or by a gap and a different header."""
    sections: list[Section] = []
    start = 0
    title = ""
    names = list[str]()
    pause: int | None = 0
    """This is where the data last broke off, or None while it runs."""
    width = data_start = 0
    for place, (_, cells) in enumerate(rows):
        if pause is None:
            if len(cells) != width or cells.count("") >= width - 1:
                pause = place
            else:
                continue
        if not _is_data(cells) or (
            is_period_row(cells) and not is_period(cells[0]) and _is_last_row_of_periods(rows, place)
        ):
            continue
        if (top := _header_between(rows, pause, place)) is not None:
            between = [row for row in rows[pause:top] if row[1][:1] and not row[1][0].startswith("#")]
            heading = _title(rows[pause:top])
            header = [cell.strip() for cell in rows[top][1]]
            is_new = any(filled(cells) for _, cells in between) or header != names
            if is_new and names and _is_table(rows[data_start : min(pause, data_start + 50)]):
                sections.append(Section(title, start, pause))
                start = pause
            if is_new:
                title = heading
                names = header
                data_start = place
        names = names or [""]
        pause = None
        width = len(cells)
    return [*sections, Section(title, start, len(rows))]


def _is_last_row_of_periods(rows: Sequence[Row], place: int) -> bool:
    """A row of periods is a header only if the next is no such row: data may have two columns of years."""
    return place + 1 < len(rows) and not is_period_row(rows[place + 1][1])


def catalogue(titles: Sequence[str]) -> str:
    shown = [title if len(title) <= 120 else title[:117] + "..." for title in titles[:_MOST_LISTED]]
    listed = "; ".join(f"{number} {repr(title) if title else '(no title)'}" for number, title in enumerate(shown, 1))
    return listed + ("; ..." if len(titles) > _MOST_LISTED else "")


def choose(titles: Sequence[str], wanted: str) -> int:
    """Choose a table by its number from 1, its title, or words that only its title has."""
    if wanted.strip().isdecimal() and 1 <= int(wanted) <= len(titles):
        return int(wanted) - 1
    words = fold(wanted).split()
    matches = [place for place, title in enumerate(titles) if fold(title) == fold(wanted)]
    if not wanted.strip().isdecimal() or len(wanted.strip()) == 4:  # a year may be part of a title
        matches = matches or [place for place, title in enumerate(titles) if fold(wanted) in fold(title)]
        matches = matches or [place for place, title in enumerate(titles) if all(word in fold(title) for word in words)]
    if len(matches) != 1:
        what = f"{len(matches)} tables match '{wanted}'" if matches else f"There is no table '{wanted}'"
        raise UsageError("unknown_table", f"{what}. The file holds {count(len(titles), 'table')}: {catalogue(titles)}.")
    return matches[0]
