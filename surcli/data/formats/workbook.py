"""Read spreadsheets: Excel's .xlsx, .xlsb and .xls, and OpenDocument. A sheet is read as a grid of text."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime, time
from typing import Any

import polars as pl

from surcli.base.errors import DataError, Notice, UsageError, count, listing, missing_extra, note, suggestion
from surcli.base.options import mention
from surcli.base.options.reading import ReadOptions
from surcli.data.formats.cell_grid import SAMPLE_ROWS, open_grid
from surcli.data.formats.columnar import reading
from surcli.data.tabular.memory import require_room_for_bytes, require_room_for_cells
from surcli.data.tabular.numbers import looks_numeric, without_mark
from surcli.data.tabular.table import Source, Table

_KIND = "an Excel workbook"
_CORNER = re.compile(rb'<dimension ref="\w+:([A-Z]{1,3})(\d+)"')


def _check_size(content: bytes) -> None:
    """A sheet is unpacked whole, into a rectangle that reaches its furthest cell."""
    if not content.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    for member in archive.infolist():
        require_room_for_bytes(2 * member.file_size, f"A workbook that unpacks to {member.file_size / 1e9:,.1f} GB")
        if member.filename.startswith("xl/worksheets/") and (corner := _CORNER.search(archive.open(member).read(2000))):
            columns = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(corner[1][::-1]))
            # Formatting alone can stretch the declared rectangle, so only a hopeless one is refused.
            if (rows := int(corner[2])) * columns > 1000 * member.file_size:
                require_room_for_cells(rows, columns, bytes_per_cell=32)


def _book(content: bytes) -> Any:
    try:
        from python_calamine import CalamineWorkbook
    except ImportError:
        raise missing_extra("Reading an Excel workbook", "excel") from None
    _check_size(content)
    return CalamineWorkbook.from_filelike(io.BytesIO(content))


def _holds_numbers(sheet: Any) -> bool:
    """Do several rows hold two numbers, or a number in a sheet of many? Notes and lists of contents do not."""
    rows = sheet.to_python(nrows=200)
    numbers = [sum(looks_numeric(_as_text(cell)) for cell in row) for row in rows]
    return sum(number > 1 for number in numbers) > 1 or sum(map(bool, numbers)) > max(2, len(rows) / 2)


def _data_sheets(book: Any) -> list[str]:
    names = book.sheet_names
    filled = [name for name in names if book.get_sheet_by_name(name).start is not None] if len(names) > 1 else names
    if len(filled) > 1:
        return [name for name in filled if _holds_numbers(book.get_sheet_by_name(name))] or filled
    return filled or names[:1]


def data_sheets(content: bytes) -> list[str]:
    with reading(_KIND):
        return _data_sheets(_book(content))


def _choose_sheet(book: Any, sheet: str | None) -> str:
    names = book.sheet_names
    if sheet is None:
        if len(filled := _data_sheets(book)) > 1:
            message = f"The workbook has data in several sheets ({listing(filled)}). Name one with {mention('sheet')}."
            raise DataError("ambiguous_sheet", message)
        return filled[0]
    if sheet in names:
        return sheet
    if not (sheet.isdecimal() and 1 <= int(sheet) <= len(names)):
        raise UsageError("unknown_sheet", f"There is no sheet '{sheet}'. {suggestion(sheet, names)}")
    return names[int(sheet) - 1]


def _fill_merged(cells: list[list[Any]], ranges: Any) -> list[Notice]:
    """A cell merged down several rows belongs to each. Sideways, only a header's are spread, as in text files."""
    tall = [(top, left, bottom) for (top, left), (bottom, _) in ranges if top < bottom and top < len(cells)]
    tall = [(top, left, bottom) for top, left, bottom in tall if left < len(cells[top]) and cells[top][left] != ""]
    for top, left, bottom in tall:
        for row in cells[top + 1 : bottom + 1]:
            row[left] = cells[top][left]
    message = f"The sheet has {count(len(tall), 'merged cell')}; each counts for every row that it spans."
    return [note("merged_cells", message)] if tall else []


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return str(cell.date() if isinstance(cell, datetime) and cell.time() == time() else cell)


def open_workbook(content: bytes, options: ReadOptions, hints: Collection[str], *, keep_empty: bool) -> Source:
    with reading(_KIND):
        book = _book(content)
        foreign = "sheet" in options.inherited and options.sheet not in book.sheet_names and len(book.sheet_names) == 1
        name = _choose_sheet(book, None if foreign else options.sheet)
        sheet = book.get_sheet_by_name(name)
        cells = sheet.to_python(skip_empty_area=False)
        merged = sheet.merged_cell_ranges or ()
        notices = _fill_merged(cells, merged)
    # A title merged from the first column on stands over no group of columns.
    merged_lines = {top + 1 for (top, left), (_, right) in merged if 0 < left < right}
    if len(book.sheet_names) > 1:
        notices.insert(0, note("sheet_chosen", f"Reading the sheet '{name}'."))
    rows = [(line, [_as_text(cell) for cell in row]) for line, row in enumerate(cells, 1)]
    template = Table(pl.DataFrame(), is_text=True, decimal=options.decimal, notices=notices, lenient=options.lenient)
    source, layout = open_grid(
        rows[: 2 * SAMPLE_ROWS],
        lambda: rows,
        template,
        options,
        hints,
        keep_empty=keep_empty,
        merged_lines=merged_lines,
    )
    # A number cell has no decimal mark of its own: it is no evidence for the text cells, and obeys no --decimal.
    texts = [(line, [cell if isinstance(cell, str) else "" for cell in cells[line - 1]]) for line, _ in layout.sample]

    def load(places: list[int], names: list[str], labels: Collection[str]) -> Table:
        table = layout.by_rows(places, names)
        kept = [cells[line - 1] for line in table.line_numbers()]
        columns = []
        for place, column in zip(places, table.frame, strict=True):
            values = [row[place] if type(row[place]) in (int, float) else None for row in kept]
            numbers = pl.Series(column.name, values, pl.Float64)
            whole = (numbers == numbers.round()).all()
            if whole and column.name in labels:
                columns.append(column)
            elif (numbers.is_not_null() | (column == "")).all():
                columns.append(numbers)
            elif column.name in labels:
                columns.append(column)
            else:
                columns.append(without_mark(numbers).fill_null(column))
        hint = replace(layout, sample=texts).decimal_hint(places, names, labels)
        return replace(table, frame=pl.DataFrame(columns), decimal_hint=hint)

    return source.with_loader(load)
