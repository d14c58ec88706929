"""Results and data frames to bytes."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from functools import partial

import polars as pl

from surcli import text
from surcli.options.checks import require_choice
from surcli.report import html, latex
from surcli.report.cells import Typeset
from surcli.report.layout import Block, Grid, Style, Text, side_by_side
from surcli.report.result import Result, json_text, strict
from surcli.report.terminal import render

_MARKDOWN_WIDTH = 120


def frame_bytes(frame: pl.DataFrame, kind: str) -> bytes:
    """`csv`, `parquet` or `json`. Only CSV alters labels, so that a spreadsheet cannot run them."""
    if kind == "json":
        return (json_text(strict(frame)) + "\n").encode()
    buffer = io.BytesIO()
    if kind == "parquet":
        frame.write_parquet(buffer)
        return buffer.getvalue()
    columns = []
    for column in frame:
        if column.dtype == pl.String:
            changed = {
                cell: safe for cell in column.drop_nulls().unique() if (safe := text.spreadsheet_safe(cell)) != cell
            }
            column = column.replace(changed) if changed else column
        columns.append(column.alias(text.spreadsheet_safe(column.name)))
    pl.DataFrame(columns).write_csv(buffer)
    return buffer.getvalue()


def _markdown_cell(cell: str) -> str:
    return cell.unicode if isinstance(cell, Typeset) else text.markdown(cell)


def _markdown(blocks: Sequence[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, Text):
            parts.append(("## " if block.heading else "") + text.markdown(block.text))
        elif isinstance(block, Grid):
            for grid in side_by_side(block, _MARKDOWN_WIDTH):
                rule = [":--" if place < grid.labels else "--:" for place in range(len(grid.header))]
                header, *rows = ([_markdown_cell(cell) for cell in row] for row in (grid.header, *grid.rows))
                parts.append("\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows)))
    return "\n\n".join(parts) + "\n"


_WRITERS: dict[str, Callable[[Sequence[Block]], str]] = {
    "table": partial(render, width=80),
    "markdown": _markdown,
    "latex": latex.fragment,
    "html": html.page,
}


def document(blocks: Sequence[Block], kind: str) -> str:
    require_choice("--format", kind, _WRITERS)
    return _WRITERS[kind](blocks)


def result_bytes(result: Result, kind: str, style: Style) -> bytes:
    if kind == "json":
        return result.to_json().encode()
    if kind in ("csv", "parquet"):
        return frame_bytes(result.table, kind)
    return document(result.view(style), kind).encode()
