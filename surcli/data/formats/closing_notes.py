"""Where a table's data ends, and the footnotes, sources and remarks under it begin."""

from __future__ import annotations

import re
from collections.abc import Sequence

from surcli.data.formats.body import Body, Row
from surcli.data.formats.sniff import cell_at, extent, filled, is_value, is_word
from surcli.data.periods.sniff import frequency_of, is_period
from surcli.data.tabular.numbers import is_missing, looks_numeric

_FOOTNOTE_NUMBER = re.compile(r"\(?\d\d?[.)]?")
_STAMP_WORD = re.compile(r"\b(updated?|revised|released|retrieved|accessed|downloaded|extracted|as of)\b", re.I)
_LONGEST_LABEL = 12
"""A first cell with more characters than this may be the start of a sentence."""


def _is_phrase(cell: str) -> bool:
    return is_word(cell) and len(cell.split()) > 1


def is_note(cells: list[str], columns: int, body: Body, *, set_off: bool) -> bool:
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
    """Words and a date, and nothing else, as in `Last updated,2024-03-01`."""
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


def end_of_data(rows: Sequence[Row], columns: int, body: Body) -> int:
    """The place of the first of the notes and blank rows that close the table."""
    end = len(rows)
    while end and (not filled(cells := rows[end - 1][1]) or is_note(cells, columns, body, set_off=True)):
        end -= 1
    last_label = rows[end - 1][1][0] if end else ""
    set_off = False
    for place in range(end, len(rows)):
        cells = rows[place][1]
        same_label = filled(cells) > 1 and bool(last_label) and cells[0] == last_label
        goes_on = same_label and (not set_off or any(map(is_value, cells[1:])))
        if goes_on or (filled(cells) and not is_note(cells, columns, body, set_off=set_off)):
            end = place + 1
        elif filled(cells) <= 1 and end:
            set_off = True
    return end
