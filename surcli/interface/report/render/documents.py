"""Blocks as a document: plain text, Markdown, LaTeX or HTML."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from surcli.base import text
from surcli.base.options import mention
from surcli.base.options.checks import require_choice
from surcli.interface.report.render import html, latex
from surcli.interface.report.render.blocks import Block, Grid, Text, side_by_side
from surcli.interface.report.render.cells import spelled
from surcli.interface.report.render.terminal import render

_MARKDOWN_WIDTH = 120


def _markdown_cell(cell: str) -> str:
    return spelled(cell, text.markdown, "unicode")


def _one_header(grid: Grid) -> Sequence[str]:
    return [f"{above} {title}".strip() for above, title in zip(grid.above, grid.header, strict=False)] or grid.header


def _markdown(blocks: Sequence[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, Text):
            parts.append(("## " if block.heading else "") + _markdown_cell(block.text))
        elif isinstance(block, Grid):
            for grid in side_by_side(block, _MARKDOWN_WIDTH):
                rule = [":--" if place < grid.labels else "--:" for place in range(len(grid.header))]
                header, *rows = ([_markdown_cell(cell) for cell in row] for row in (_one_header(grid), *grid.rows))
                parts.append("\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows)))
    return "\n\n".join(parts) + "\n"


_WRITERS: dict[str, Callable[[Sequence[Block]], str]] = {
    "table": partial(render, width=80),
    "markdown": _markdown,
    "latex": latex.fragment,
    "html": html.page,
}


def document(blocks: Sequence[Block], kind: str) -> str:
    require_choice(mention("format"), kind, _WRITERS)
    return _WRITERS[kind](blocks)
