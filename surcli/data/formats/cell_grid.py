"""Turn rows of text cells into one table, passing over titles, blank rows, footnotes and remarks."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import polars as pl

from surcli.base.errors import DataError, Notice, count, listing, note
from surcli.base.linalg import Index
from surcli.base.options import mention
from surcli.base.options.reading import ReadOptions
from surcli.data.formats.body import Body, Row, without_footnotes
from surcli.data.formats.header import find_header, header_place
from surcli.data.formats.sections import Section, catalogue, choose, split
from surcli.data.formats.sniff import cell_at, extent, filled, is_value, is_word
from surcli.data.periods.sniff import frequency_of, is_period
from surcli.data.tabular.numbers import decimal_evidence, is_missing, looks_numeric
from surcli.data.tabular.table import Source, Table

_FOOTNOTE_NUMBER = re.compile(r"\(?\d\d?[.)]?")
_STAMP_WORD = re.compile(r"\b(updated?|revised|released|retrieved|accessed|downloaded|extracted|as of)\b", re.I)
_LONGEST_LABEL = 12
"""A first cell with more characters than this may be the start of a sentence."""
SAMPLE_ROWS = 200
"""These are the rows by which a layout is judged: enough to get past a long preamble and well into the data."""
_POSITIONS = "*"
"""This is the key of the rows' positions among a table's `cell_lines`, which filters and joins keep.

No column has it.
"""


def _is_phrase(cell: str) -> bool:
    return is_word(cell) and len(cell.split()) > 1


def _is_note(cells: list[str], columns: int, body: Body, *, set_off: bool) -> bool:
    """Is this row text about the table? `set_off` says that a gap or a line of text parts it from the data.

    A row that could be data is no note, however broken it is.
    """
    first = cells[0].strip()
    rest = cells[1:]
    if columns == 1:
        return False
    if first.startswith("#") and not (len(cells) >= columns and any(map(looks_numeric, rest))):
        return True
    if first and filled(cells) == 1:
        return not is_value(first) or len(cells) < columns
    numbered = _FOOTNOTE_NUMBER.fullmatch(first) is not None
    first_holds_numbers = 0 in body.values and not body.dated_first
    if is_value(first) and (not numbered or (first_holds_numbers and not set_off)):
        return False
    places = [place for place in body.values if place]
    entries = [cells[place] for place in places if place < len(cells)]
    if _is_date_stamp(cells, columns, body):
        return True
    if any(map(is_value, rest)):
        return _is_split_sentence(cells, columns, body, set_off=set_off)
    if set_off and not is_value(first) and 2 * filled(cells) <= columns:
        return True
    if all(map(is_missing, rest)):
        return False
    if not first:
        # Remarks under some columns, in a row that has no label.
        return filled(entries) == filled(cells) or body.dated_first
    if first.endswith(":") or (numbered and filled(cells) == 2):
        return True
    if numbered and set_off and 1 in places and _is_phrase(cells[1]):
        return True
    if filled(entries) == len(places) and 0 not in body.values and extent(cells) == columns:
        return False
    return any(map(_is_phrase, entries)) or _is_split_sentence(cells, columns, body, set_off=set_off)


def _is_date_stamp(cells: list[str], columns: int, body: Body) -> bool:
    """Tell whether a row has words and a date, and nothing else, as in `Last updated,2024-03-01`."""
    if not (extent(cells) == 2 < columns and is_word(cells[0])):
        return False
    if frequency_of(cells[1]) != "day" or looks_numeric(cells[1]):
        return False
    # Where the second column holds days, a row of data that was cut short looks the same but for its words.
    holds_days = any(frequency_of(cell_at(row, 1)) == "day" for row in body.rows)
    return not holds_days or _STAMP_WORD.search(cells[0]) is not None


def _is_split_sentence(cells: list[str], columns: int, body: Body, *, set_off: bool) -> bool:
    """A note that is not quoted falls apart at its commas, and a piece may be a number: Source: Grunfeld, 1958."""
    first = cells[0].strip()
    if extent(cells) == columns:
        return False
    if set_off and 1 in body.values and _is_phrase(cells[1]):
        return 2 * sum(map(is_value, cells[1:])) < len(body.values)
    if not set_off and looks_numeric(cells[1]) and not is_period(cells[1]):
        return False
    opens_sentence = first.endswith(":") or len(first) > _LONGEST_LABEL
    return opens_sentence and not is_value(first) and not any(map(looks_numeric, cells[2:]))


def _end_of_data(rows: Sequence[Row], columns: int, body: Body) -> int:
    """Return the place of the first of the notes and blank rows that close the table."""
    end = len(rows)
    while end and (not filled(cells := rows[end - 1][1]) or _is_note(cells, columns, body, set_off=True)):
        end -= 1
    last_label = rows[end - 1][1][0] if end else ""
    set_off = False
    for place in range(end, len(rows)):
        cells = rows[place][1]
        same_label = filled(cells) > 1 and bool(last_label) and cells[0] == last_label
        goes_on = same_label and (not set_off or any(map(is_value, cells[1:])))
        if goes_on or (filled(cells) and not _is_note(cells, columns, body, set_off=set_off)):
            end = place + 1
        elif filled(cells) <= 1 and end:
            set_off = True
    return end


@dataclass(frozen=True)
class Layout:
    header_line: int
    """This is the last line of the header."""
    width: int
    """This is the number of cells in a data row, or 0 if the rows have to be read one by one."""
    sample: list[Row]
    """These are the first data rows."""
    template: Table
    """This is an empty table that carries what is known about the file."""
    by_rows: Callable[[list[int], list[str]], Table]
    is_note: Callable[[list[str]], bool]
    """This says whether a last row may be a note, so that the rows have to be read one by one."""

    def decimal_hint(self, places: Sequence[int], names: Sequence[str], labels: Collection[str]) -> str | None:
        return decimal_evidence([cells for _, cells in self.sample], places, _label_places(places, names, labels))


def row_positions(table: Table) -> Index:
    """Return each row's place from 0 in the file or frame, where pandas puts it: it keeps rows that hold no
    data here.
    """
    before_filter = np.arange(table.frame.height) if table.places is None else table.places
    return table.cell_lines.get(_POSITIONS, before_filter)


def _label_places(places: Sequence[int], names: Sequence[str], labels: Collection[str]) -> set[int]:
    return {place for place, name in zip(places, names, strict=True) if name in labels}


def _first_rows(rows: Sequence[Row], section: Section) -> list[Row]:
    return [row for row in rows[section.start : min(section.stop, section.start + 2 * SAMPLE_ROWS)] if filled(row[1])]


def _default_section(start: Sequence[Row], hints: Collection[str]) -> list[Row]:
    """Return the first table, unless it lacks the expected names and one close behind has them."""
    samples = [sample for section in split(start) if (sample := _first_rows(start, section))]
    if not samples:
        raise DataError("no_rows", "The data is empty.")
    hits = [header_place(sample, hints)[1] for sample in samples] if len(samples) > 1 else [0]
    return samples[hits.index(max(hits))] if not hits[0] and max(hits) > 1 else samples[0]


def open_grid(
    start: Sequence[Row],
    all_rows: Callable[[], list[Row]],
    template: Table,
    options: ReadOptions,
    hints: Collection[str],
    *,
    keep_empty: bool,
    misquoted: Mapping[int, DataError] | None = None,
    merged_lines: Collection[int] = (),
) -> tuple[Source, Layout]:
    """`start` holds the first rows. The rest are asked for only when they are needed.

    `misquoted` has the error of each line that `all_rows` could not split. Only those under the data are forgiven.
    """
    every_row = cache(all_rows)
    sections = cache(lambda: split(every_row()))
    wanted = options.table
    if wanted is not None and "table" in options.inherited and len(sections()) == 1:
        wanted = None
    if wanted is None:
        sample = _default_section(start, hints)
    elif not (sample := _first_rows(every_row(), sections()[choose([part.title for part in sections()], wanted)])):
        raise DataError("no_rows", "The data is empty.")
    heading = find_header(sample, hints, merged_lines, options.fitted_names)
    header = heading.names
    header_line = sample[heading.last][0]
    body = sample[heading.last + 1 :]
    notices = list(template.notices)
    if heading.first:
        line = sample[heading.first][0]
        message = f"The header is on line {line}; skipped {count(heading.first, 'line')} of text above it."
        notices.append(note("skipped_lines", message))
    full = [cells for _, cells in without_footnotes(body) if filled(cells) > 1]
    if full and all(len(cells) == len(header) + 1 for cells in full) and _are_row_names(full):
        header.insert(0, "")
    width = Counter(map(len, full)).most_common(1)[0][0] if full else len(header)
    header = header[: extent(header)]
    template = replace(template, notices=notices + heading.notices)

    @cache
    def data_rows() -> tuple[list[Row], Table]:
        rows = every_row()
        parts = sections()
        number = max(number for number, part in enumerate(parts) if rows[part.start][0] <= header_line)
        table = replace(template, notices=list(template.notices))
        if len(parts) > 1:
            table.tell(_table_notice([part.title for part in parts], number, by_default=wanted is None))
        table_rows = [row for row in rows[parts[number].start : parts[number].stop] if row[0] > header_line]
        end = _end_of_data(table_rows, len(header), heading.body)
        if misquoted and min(misquoted) <= (table_rows[end - 1][0] if end else header_line):
            raise misquoted[min(misquoted)]
        kept = _collect(table_rows, end, header, width, table, keep_empty=keep_empty and not heading.body.periods)
        unblank = [line for line, cells in table_rows if len(cells) > 1 or filled(cells)]
        table.cell_lines = {_POSITIONS: np.searchsorted(unblank, [line for line, _ in kept])}
        return kept, table

    def by_rows(places: list[int], names: list[str]) -> Table:
        kept, table = data_rows()
        frame = pl.DataFrame(
            [
                pl.Series(name, [cells[place] for _, cells in kept], pl.String)
                for place, name in zip(places, names, strict=True)
            ]
        )
        lines = np.array([line for line, _ in kept], dtype=np.intp)
        return replace(table, frame=frame, lines=lines, notices=list(table.notices))

    source = Source(header, lambda places, names, labels: by_rows(places, names))
    source.levels = heading.levels
    source.titles = lambda: [part.title for part in sections()]
    regular = wanted is None and len(header) <= width and all(extent(cells) <= len(header) for _, cells in body)
    may_be_note = partial(_is_note, columns=len(header), body=heading.body, set_off=True)
    return source, Layout(header_line, width if regular else 0, body, template, by_rows, may_be_note)


def _table_notice(titles: list[str], number: int, *, by_default: bool) -> Notice:
    if by_default:
        message = (
            f"The file holds {len(titles)} tables, and only table {number + 1} is read. Choose one with "
            f"{mention('table')}, by number or title: {catalogue(titles)}."
        )
        return Notice("several_tables", message)
    title = f": '{titles[number][:120]}'" if titles[number] else ""
    return note("table_chosen", f"Reading table {number + 1} of {len(titles)}{title}.")


def _are_row_names(rows: list[list[str]]) -> bool:
    """R's write.table gives its column of row numbers no header cell at all."""
    first = [cells[0].strip() for cells in rows]
    return any(cells[-1].strip() for cells in rows) and all(map(str.isdecimal, first)) and len(set(first)) == len(first)


def _collect(rows: list[Row], end: int, header: list[str], width: int, table: Table, *, keep_empty: bool) -> list[Row]:
    """Return the rows of data, which are among the first `end`. What is left out is told to `table`."""
    columns = len(header)
    kept: list[Row] = []
    skipped = [row for row in rows[end:] if filled(row[1])]
    for row in rows[:end]:
        cells = row[1]
        if not "".join(cells).strip():
            if keep_empty and kept and len(cells) >= columns:
                kept.append(row)
            continue
        commented = cells[0].startswith("#") and (len(cells) != width or filled(cells) == 1)
        repeats_header = cells[0].strip() == header[0] and [cell.strip() for cell in cells[:columns]] == header
        (skipped if commented or repeats_header else kept).append(row)
    while kept and not filled(kept[-1][1]):
        kept.pop()
    if ragged := {line: cells for line, cells in kept if len(cells) < columns or any(map(str.strip, cells[columns:]))}:
        line, cells = min(ragged.items())
        table.problem(
            "ragged_row",
            f"Line {line} has {count(len(cells), 'field')}, but the header has {columns} "
            f"({count(len(ragged), 'such line')}): {listing((cell[:30] for cell in cells), 8)}.\nQuote values that "
            f"contain the separator, mend the line, or give {mention('separator')}.",
        )
        kept = [row for row in kept if row[0] not in ragged]
    if skipped:
        line, cells = min(skipped)
        message = (
            f"Skipped {count(len(skipped), 'line')} that held no data (notes or a repeated header), "
            f"first line {line}: '{next(filter(str.strip, cells))[:50]}'."
        )
        table.tell(Notice("skipped_lines", message))
    return kept
