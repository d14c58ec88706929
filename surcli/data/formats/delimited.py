"""Read delimited text: find its encoding, separator and rows. A regular file goes straight to polars."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache

import polars as pl

from surcli.base.errors import DataError, Notice
from surcli.base.options import mention
from surcli.base.options.reading import ReadOptions
from surcli.data.formats.body import Row, without_footnotes
from surcli.data.formats.cell_grid import SAMPLE_ROWS, Layout, open_grid
from surcli.data.formats.header import header_place
from surcli.data.tabular.memory import TEXT_COPIES, require_room_for_cells
from surcli.data.tabular.numbers import is_plain
from surcli.data.tabular.table import Source, Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SEPARATORS = ("\t", ";", "|", ",")
_LARGE = 1 << 22
"""From this many bytes on, a file's need for memory is worked out."""
_MOST_MISQUOTED = 500
"""More lines with stray quotation marks than this are no footnotes, and each may cost a pass over the file."""


def _detect_encoding(content: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:400]
    if marked is None and start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return marked


def _to_utf8(content: bytes, given: str | None) -> tuple[bytes, list[Notice]]:
    """Return the content as UTF-8 without a byte-order mark, with \\n or \\r\\n line ends."""
    encoding = given or _detect_encoding(content)
    notices = []
    if encoding or not content.isascii():
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeError as error:
            start = getattr(error, "start", 0)
            place = f"line {content.count(10, 0, start) + 1}"
            if encoding:
                message = f"The data is not valid {encoding} ({place}). Name its encoding with {mention('encoding')}."
                raise DataError("bad_encoding", message) from None
            text = content.decode("cp1252", errors="surrogateescape")
            # Five bytes have no meaning in Windows-1252; keep them distinct, as Latin-1 does.
            text = re.sub("[\udc80-\udcff]", lambda match: chr(ord(match[0]) - 0xDC00), text)
            message = (
                f"The data is not UTF-8 (first on {place}) and was read as Windows-1252. If labels look wrong, name "
                f"its encoding with {mention('encoding')}."
            )
            notices.append(Notice("encoding_guessed", message))
        content = text.lstrip("\ufeff").encode(errors="replace")
    content = content.rstrip(b"\x1a\0")
    if b"\0" in content:
        message = (
            "The data is neither text nor a known format (Parquet, Arrow, Excel, Stata, SPSS, SAS). Check the file, "
            f"or give {mention('encoding')}."
        )
        raise DataError("unreadable", message)
    return content, notices


def _lines(content: bytes) -> Iterator[str]:
    csv.field_size_limit(2**31 - 1)
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")


def _lenient_rows(content: bytes, separator: str) -> Iterator[Row]:
    reader = csv.reader(_lines(content), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        yield line, cells
        line = reader.line_num + 1


def _rows(content: bytes, separator: str, misquoted: dict[int, DataError]) -> list[Row]:
    """A line with a stray quotation mark is split as if it had no marks, and its error is put in `misquoted`."""
    lines = list(_lines(content))
    rows: list[Row] = []
    done = 0
    while done < len(lines):
        start = done
        remaining = map(lines.__getitem__, range(start, len(lines)))
        reader = csv.reader(remaining, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                rows.append((done + 1, cells))
                done = start + reader.line_num
        except csv.Error as error:
            message = f"Line {done + 1} cannot be split into fields ({error}). Look for a stray quotation mark there."
            misquoted[done + 1] = DataError("bad_quoting", message)
            if len(misquoted) > _MOST_MISQUOTED:
                raise misquoted[min(misquoted)] from None
            unquoted = csv.reader([lines[done].replace('"', "")], delimiter=separator, skipinitialspace=True)
            rows.append((done + 1, next(unquoted)))
            done += 1
    return rows


def _sample(content: bytes, separator: str) -> list[Row]:
    """Return the first rows that hold anything, and the blank ones among them."""
    sample = []
    left = SAMPLE_ROWS
    for row in _lenient_rows(content, separator):
        sample.append(row)
        if not (left := left - any(row[1])):
            break
    return sample


def _detect_separator(content: bytes, hints: Collection[str]) -> str:
    """Choose the separator that shows most of the expected names, then gives most rows the header's number
    of fields.
    """

    def merit(separator: str) -> tuple[int, float]:
        sample = without_footnotes([row for row in _sample(content, separator) if any(row[1])])
        if not sample:
            return 0, 0.0
        place, hits = header_place(sample, hints)
        fields = len(sample[place][1])
        widths = Counter(len(cells) for _, cells in sample[place:])
        return (hits, (widths[fields] + widths[fields + 1]) / len(sample)) if fields > 1 else (0, 0.0)

    start = content[:1_000_000]
    if re.match(rb"[\w,]+\\\w+ *\t", start):  # keys packed into one column, as in freq,geo\time
        return "\t"
    candidates = [separator for separator in _SEPARATORS if separator.encode() in start]
    if not candidates:
        return " " if merit(" ")[1] > 0.8 else ","
    return max(candidates, key=merit) if len(candidates) > 1 else candidates[0]


def open_text(content: bytes, options: ReadOptions, hints: Collection[str], *, keep_empty: bool) -> Source:
    content, notices = _to_utf8(content, options.encoding)
    separator = options.separator
    if declared := re.match(rb'"?sep=([ -!#-~\t])"?[,;\t]*(?=[\r\n])', content, re.IGNORECASE):
        separator = separator or declared[1].decode()
        content = content[declared.end() :]
    separator = separator or _detect_separator(content, hints)
    template = Table(
        pl.DataFrame(),
        is_text=True,
        decimal=options.decimal,
        point_by_default=separator != ";",
        notices=notices,
        lenient=options.lenient,
    )
    lines = content.count(b"\n") + 1 if len(content) > _LARGE else 0

    misquoted: dict[int, DataError] = {}

    def all_rows() -> list[Row]:
        require_room_for_cells(lines, content.count(separator.encode()) // max(lines, 1) + 3, bytes_per_cell=64)
        return _rows(content, separator, misquoted)

    source, layout = open_grid(
        _sample(content, separator), all_rows, template, options, hints, keep_empty=keep_empty, misquoted=misquoted
    )
    regular = cache(lambda: _regular_part(content, separator, layout, len(source.names)))

    def load(places: list[int], names: list[str], labels: Collection[str]) -> Table:
        require_room_for_cells(lines, len(places), bytes_per_cell=16, besides=TEXT_COPIES * len(content))
        hint = layout.decimal_hint(places, names, labels)
        point = (template.decimal or hint or ("." if template.point_by_default else None)) == "."
        numeric = {
            place
            for place, name in zip(places, names, strict=True)
            if point
            and name not in labels
            and all(is_plain(row[place]) for _, row in layout.sample if place < len(row))
        }
        part = regular()
        frame = None if part is None else _read_regular(content[part[0]], part[1], separator, layout, places, numeric)
        if frame is None:
            return replace(layout.by_rows(places, names), decimal_hint=hint)
        frame.columns = names
        told = list(layout.template.notices)
        return replace(layout.template, frame=frame, first_line=layout.header_line + 1, decimal_hint=hint, notices=told)

    faster_source = source.with_loader(load)
    faster_source.titles = lambda: [""] if regular() else source.titles()
    return faster_source


def _count_regular_rows(body: bytes, separator: str, width: int) -> int:
    """Return the number of lines if each has `width` fields, else 0. polars pads short rows without a word."""
    mark = separator.encode()
    outline = body.translate(None, bytes(set(range(256)) - set(mark + b'"\n\r'))).replace(b"\r\n", b"\n") + b"\n"
    if b'"' in outline:
        if mark + b' "' in body:
            return 0
        outline = re.sub(rb'"[^"\n]*"', b"", outline.replace(b'""', b""))
    line = mark * (width - 1) + b"\n"
    rows = len(outline) // len(line)
    return rows if outline == line * rows else 0


def _regular_part(content: bytes, separator: str, layout: Layout, columns: int) -> tuple[slice, int] | None:
    """Return where the rows are and how many, if the header is followed by nothing but complete rows."""
    start = 0
    for _ in range(layout.header_line):
        start = content.find(b"\n", start) + 1
    end = len(content)
    while end > start and content[end - 1] in b"\r\n":
        end -= 1
    if (
        not start
        or layout.width != columns
        or columns < 2
        or separator == " "
        or b"\r" in content[:start].replace(b"\r\n", b"")
    ):
        return None
    body = content[start:end]
    mark = separator.encode()
    rows = _count_regular_rows(body, separator, columns)
    header = content[:start].splitlines()[-1]
    if not rows or header.count(b'"') % 2 or b"\n" + header in body or body.endswith(mark * (columns - 1)):
        return None
    if b"\n" + mark * (columns - 1) in body or body.startswith(mark * (columns - 1)):
        return None
    last = next(_lenient_rows(body[body.rfind(b"\n") + 1 :], separator))[1]
    if layout.is_note(last):
        return None
    return slice(start, end), rows


def _read_regular(
    body: bytes, rows: int, separator: str, layout: Layout, places: list[int], numeric: set[int]
) -> pl.DataFrame | None:
    """Read regular rows with polars, which is the fast path. Return None if it fails on them."""
    for as_numbers in (numeric, set()) if numeric else (set(),):
        schema = {str(place): pl.Float64 if place in as_numbers else pl.String for place in range(layout.width)}
        try:
            frame = pl.read_csv(body, has_header=False, separator=separator, schema=schema, columns=places)
        except pl.exceptions.PolarsError:
            continue
        if frame.height == rows:
            return frame
    return None
