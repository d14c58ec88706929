"""Find which of a table's first rows name its columns, and join a header of several rows into names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from surcli.base.errors import Notice, count, listing, note
from surcli.data.formats.body import Body, Row, without_footnotes
from surcli.data.formats.sniff import breadth, cell_at, extent, filled, is_period_row, is_value, is_word
from surcli.data.periods.names import is_part_of_year, mentions_time
from surcli.data.periods.sniff import is_period
from surcli.data.tabular.numbers import looks_numeric
from surcli.data.tabular.table import fold

Heading = tuple[str, ...]
"""A heading is a column's cells from top to bottom."""
_DEFAULTS = {"unit", "time", "y"}
"""These names are expected of every file, and are common in its notes too, so one of them alone shows nothing."""
_THOUSANDS = re.compile(r"(?:[$£€¥] ?['\u2019]?|['\u2019])000|\(['\u2019]?000\)")
"""This matches a unit of measure that would pass for the number 0."""


def _count_distinct(names: Sequence[str], places: Sequence[int]) -> int:
    return len({cell_at(names, place) for place in places} - {""})


def _join_headings(rows: Sequence[list[str]], places: Sequence[int], width: int, *, spanning: bool) -> list[Heading]:
    """Return each column's heading.

    `places` are the columns of values. If `spanning`, an empty upper cell continues its left neighbour.
    """
    grid = [[cell_at(cells, place) for place in range(width)] for cells in rows]
    spanned = [place for place in places if spanning and place < width and grid[-1][place]]
    for cells in grid[:-1]:
        over = ""
        for place in spanned:
            over = cells[place] = cells[place] or over
    parts = [tuple(dict.fromkeys(filter(None, column))) for column in zip(*grid, strict=True)]
    return [part if place >= places[0] else part[-1:] for place, part in enumerate(parts)]


def _spans_columns(rows: Sequence[list[str]], places: Sequence[int], width: int) -> bool:
    """Do the upper cells stand over groups of columns, or is each the start of one column's wrapped heading?

    They stand over groups if a row holds periods, or if only that tells the columns apart.
    """
    for cells in rows:
        entries = [entry for place in places if (entry := cell_at(cells, place))]
        if 2 * sum(map(_names_period, entries)) > len(entries):
            return True

    def told_apart(*, spanning: bool) -> int:
        return _count_distinct(
            [" ".join(part) for part in _join_headings(rows, places, width, spanning=spanning)], places
        )

    return told_apart(spanning=True) > told_apart(spanning=False)


def _names_period(cell: str) -> bool:
    return is_period(cell) or is_part_of_year(cell) or re.match(r"[A-Za-z]{0,2} ?(19|20)\d\d(?!=)", cell) is not None


@dataclass
class Header:
    names: list[str]
    first: int
    last: int
    """`first` and `last` are the places in the sample of the rows that it takes up."""
    body: Body
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def header_place(sample: Sequence[Row], hints: Collection[str]) -> tuple[int, int]:
    """Return which row is the header, and how many of the expected names it holds."""
    expected = {fold(hint) for hint in hints}
    sample = without_footnotes(sample)

    def hits_in(cells: list[str]) -> int:
        matches = expected.intersection(map(fold, cells))
        hits = 0 if len(matches) == 1 and matches < _DEFAULTS else len(matches)
        # A row of data may hold a variable's name too, beside its numbers.
        stray = hits and sum(looks_numeric(c) and not is_period(c) and fold(c) not in expected for c in cells)
        return 0 if hits == 1 and stray and cells is not sample[0][1] else hits

    hits = [hits_in(cells) for _, cells in sample]
    sizes = [breadth(cells) for _, cells in sample]
    usual = Counter(size for size in sizes if size > 1).most_common(1)
    least = max(2, (usual[0][0] + 1) // 2) if usual else 1
    wide = [place for place, (_, cells) in enumerate(sample) if sizes[place] >= least and cells[0][:2] != "# "]
    # Where most cells are empty, only its reach tells the header from a line of the preamble.
    length = Counter(len(cells) for _, cells in sample).most_common(1)[0][0]
    reach = max(extent(cells) for _, cells in sample if len(cells) == length)
    place = max(wide or range(len(sample)), key=lambda place: (hits[place], 2 * extent(sample[place][1]) >= reach))
    # A header written as a comment has to prove itself by the names in it.
    place = max([place, *range(len(sample))], key=lambda other: hits[other] if hits[other] > 1 else 0)
    # A title may hold the separator. It gives way to a longer row of names, if that comes before any data.
    for later in [other for other in wide[:-1] if other > place] if not hits[place] else ():
        cells = sample[later][1]
        if any(map(is_value, cells)) and not is_period_row(cells):
            break
        place = later if extent(cells) > extent(sample[place][1]) and sizes[later] > sizes[place] else place
        if extent(sample[place][1]) >= reach:
            break
    return place, hits[place]


def _role(cells: list[str], header: list[str], body: Body) -> str | None:
    """Tell what a row under the header is: more `names`, the `keys`' names alone, `codes`, or None for data."""
    cells = ["thousands" if _THOUSANDS.fullmatch(cell.strip()) else cell for cell in cells]
    places = [place for place in body.values if place or not body.dated_first]
    entries = [cell for place in places if (cell := cell_at(cells, place))]
    label = cells[0].strip()
    if not places or (body.dated_first and is_value(label)):
        return None
    clashing = _count_distinct(header, places) < len(places)
    if not entries:
        above = [cell_at(header, place) for place, cell in enumerate(cells) if cell.strip()]
        across = mentions_time(header[0]) and all(is_period(cell_at(header, place)) for place in places)
        return "keys" if body.dated_first or not any(above) or across or (clashing and filled(header) > 2) else None
    if clashing and len(entries) > 1 and all(map(is_period, entries)):
        return "names"
    if not body.dated_first:
        worded = not any(map(is_value, entries)) and 2 * sum(map(is_word, entries)) > len(places) >= 2
        if worded:
            return "names"
        # Units may stand under a few columns only. A row of data would have a label.
        has_label = filled(cells) > len(entries) and fold(label) not in ("unit", "units")
        if has_label or not all(map(is_word, entries)):
            return None
        return "names" if _subdivides(cells, header) else "codes"
    if not any(map(looks_numeric, entries)):
        return "names" if is_word(label) or any(map(is_word, entries)) else None
    whole = all(entry.lstrip("-").isdecimal() for entry in entries if looks_numeric(entry))
    return "codes" if whole and is_word(label) and not any(map(str.isdigit, label)) else None


def _subdivides(cells: list[str], header: list[str]) -> bool:
    """Do its cells all stand under repeated names, as exports and imports do under Total and Total?"""
    copies = Counter(name.strip() for name in header if name.strip())
    return all(copies[cell_at(header, place)] > 1 for place, cell in enumerate(cells) if cell.strip())


def _rows_under(sample: Sequence[Row], place: int, names: list[str], body: Body) -> dict[int, str | None]:
    """Return the role of each row between row `place` and the data."""
    roles = takewhile(bool, (_role(cells, names, body) for _, cells in sample[place + 1 : -1]))
    return dict(enumerate(roles, place + 1))


def _main_row(sample: Sequence[Row], place: int) -> int:
    """Return the row, among `place` and its neighbours, that names the first column too. Wrapped headings end there."""
    line, top = sample[place]
    if top[0].strip():
        return place
    body = Body(sample[place + 1 :])

    def names_the_dates(cells: list[str]) -> bool:
        return body.dated_first and mentions_time(cells[0]) and len(cells[0].split()) == 1

    for row, role in _rows_under(sample, place, top, body).items():
        cells = sample[row][1]
        if role == "names" and cells[0].strip():
            return row if names_the_dates(cells) or filled(cells[1:]) > filled(top[1:]) else place
    if place and sample[place - 1][0] == line - 1:
        above = sample[place - 1][1]
        if len(above) == len(top) and filled(above) > 2 and names_the_dates(above):
            return place - 1
    return place


def find_header(
    sample: Sequence[Row], hints: Collection[str], merged_lines: Collection[int], fitted_names: Collection[str]
) -> Header:
    """Return the header that the file shows by itself, unless the model uses names that only another reading gives.

    `merged_lines` are those in which a spreadsheet has cells merged across columns.
    """
    asked = {fold(name) for name in (*hints, *fitted_names)}

    def hits(header: Header) -> int:
        parts = [part for heading in header.levels.values() for part in heading]
        return len(asked.intersection(map(fold, [*header.names, *parts])))

    top = header_place(sample, ())[0]
    evident = _read_header(sample, _main_row(sample, top), hints, merged_lines)
    if not asked:
        return evident
    hinted = header_place(sample, hints)[0]
    places = list(dict.fromkeys([hinted, top]))
    others = [_read_header(sample, place, hints, merged_lines) for place in places]
    if others[0].last != evident.last and hinted != top:  # the names show that the table starts elsewhere
        evident = others[0]
    # Up to release 0.2 every upper cell spanned its empty neighbours, and saved fits name columns so.
    every_line = {line for line, _ in sample}
    others += [_read_header(sample, place, hints, every_line) for place in places]
    return max([evident, *(header for header in others if header.last == evident.last)], key=hits)


def _read_header(sample: Sequence[Row], place: int, hints: Collection[str], merged_lines: Collection[int]) -> Header:
    """The names are those of row `place`, joined with its neighbours' if they do not tell the columns apart."""
    names = [cell.strip() for cell in sample[place][1]]
    body = Body(sample[place + 1 :])
    if names[0].startswith("# "):
        names[0] = names[0][2:].strip()
    below = _rows_under(sample, place, names, body)
    header = Header(names, place, place + len(below), body)
    places = [column for column in body.values if column or not body.dated_first]
    width = max(extent(sample[row][1]) for row in (place, *below))

    def adjoins(row: int) -> bool:
        line, cells = sample[row]
        return sample[place][0] - line == place - row and len(cells) >= width and extent(cells) > 1

    used = [place]
    best = _count_distinct(names, places)
    above = list(takewhile(adjoins, range(place - 1, -1, -1)))
    others = [*(row for row, role in below.items() if role == "names"), *above] if places else []
    block = [sample[row] for row in sorted([place, *others])]
    spanning = bool(others) and (
        any(line in merged_lines for line, _ in block) or _spans_columns([cells for _, cells in block], places, width)
    )
    for row in others:
        if best >= sum(column < width for column in places):
            break
        parts = _join_headings([sample[other][1] for other in sorted([*used, row])], places, width, spanning=spanning)
        joined = [" ".join(part) for part in parts]
        if (told_apart := _count_distinct(joined, places)) > best:
            used = sorted([*used, row])
            best = told_apart
            header.names = joined
            header.levels = {name: part for name, part in zip(joined, parts, strict=True) if len(part) > 1}
    asked = {fold(hint) for hint in hints}
    for row in [*below, *above[:1]]:
        for column in range(min(places[0] if places else 0, len(header.names))):
            name = cell_at(sample[row][1], column)
            current_name = header.names[column]
            fits = not body.dated_first or mentions_time(name) or fold(name) in asked
            gives_way = fold(current_name) not in asked or fold(name) in asked or not body.dated_first
            if name and below.get(row) == "keys" and fits and gives_way:
                header.names[column] = name
                used.append(row)
            elif name and not current_name and fold(name) in asked:
                header.names[column] = name
    header.first = min(used)
    if header.levels:
        message = f"The header takes several rows, which are joined: {listing(header.levels, 3)}."
        header.notices.append(note("header_rows", message))
    if skipped := [sample[row] for row in below if row not in used]:
        line, cells = skipped[0]
        message = (
            f"Skipped {count(len(skipped), 'line')} of codes or descriptions under the header, first line {line}: "
            f"{listing((cell.strip()[:30] for cell in cells if cell.strip()), 3)}."
        )
        header.notices.append(note("skipped_lines", message))
    return header
