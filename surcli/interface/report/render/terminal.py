"""Blocks as text for a terminal. No label or digit is ever cut, and no label is read as markup.

rich measures and styles the text. Its own tables are not used: they shorten cells that overflow,
and take seconds over the thousands of rows of a large system.
"""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Sequence

from surcli.base.text import cell_width, printable
from surcli.interface.report.render.blocks import Block, Grid, Picture, Text, side_by_side
from surcli.interface.report.render.cells import Number, parts

_GAP = 2
_LEAST_LABEL = 10

Styler = Callable[[str, str], str]


def _coloured(text: str, style: str) -> str:
    from rich.style import Style

    return Style.parse(style).render(text)


def styler(colour: bool) -> Styler:
    return _coloured if colour else lambda text, style: text


def wrapped(text: str, width: int, indent: str = "") -> list[str]:
    """Break at spaces only, so that labels, numbers and flags stay whole. A line to be pasted is not broken."""
    if text.lstrip().startswith("Try: "):
        return [printable(text)]
    return textwrap.wrap(
        printable(text), width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def render(blocks: Sequence[Block], width: int, *, colour: bool = False, rule: str = "-") -> str:
    style = styler(colour)
    lines = list[str]()
    previous = None
    for block in blocks:
        if isinstance(block, Grid):
            part = [line for grid in side_by_side(block, width) for line in ("", *_grid(grid, width, style, rule))][1:]
        elif isinstance(block, Picture):
            part = list(block.lines)
        else:
            part = wrapped(block.text, width, "  " if block.warning else "")
            part = (
                [style(line, "bold" if block.heading else "dim") for line in part]
                if block.heading or block.aside
                else part
            )
        if previous is not None and not _continues(previous, block):
            lines.append("")
        lines += part
        previous = block
    return "\n".join(lines) + "\n"


def _continues(previous: Block, block: Block) -> bool:
    if not isinstance(block, Text) or block.heading:
        return False
    return block.aside or (isinstance(previous, Text) and not previous.aside and previous.warning == block.warning)


def _aligned(cells: Sequence[str]) -> list[str]:
    """Pad the cells on the right, so that the decimal points of a right-aligned column are in line."""
    tails = [len(parts(cell)[1]) for cell in cells]
    longest = max(tails)
    return [
        cell + " " * (longest - tail) if isinstance(cell, Number) else printable(cell)
        for cell, tail in zip(cells, tails, strict=True)
    ]


def _grid(grid: Grid, width: int, style: Styler, rule: str) -> Iterator[str]:
    rows = grid.rows
    first = 1 if grid.grouped else 0
    labels = grid.labels - first
    header = [printable(cell) for cell in grid.header[first:]]
    estimates = rows[: len(rows) - grid.footer]
    body = [list(row) for row in zip(*map(_aligned, list(zip(*estimates, strict=True))[first:]), strict=True)]
    body += [[printable(cell) for cell in row] for row in rows[len(estimates) :]]
    if grid.grouped:
        for cells in body:
            cells[0] = " " + cells[0]
    headers = [[printable(cell) for cell in grid.above], header] if grid.above else [header]
    widths = [max(map(cell_width, column)) for column in zip(*headers, *body, strict=True)]
    for panel, columns in enumerate(_panels(widths, labels, width)):
        # Numbers keep their room. A first label that does not fit beside them takes a line of its own.
        gap = _GAP if sum(widths[c] + _GAP for c in columns) - _GAP <= width else 1
        room = max(width - sum(widths[c] + gap for c in columns[1:]), 0)
        sizes = [min(widths[0], room), *(widths[c] for c in columns[1:])]

        def laid_out(
            cells: Sequence[str], columns: list[int] = columns, sizes: list[int] = sizes, gap: int = gap
        ) -> Iterator[str]:
            chosen = [cells[c] for c in columns]
            if cell_width(chosen[0]) > sizes[0]:
                yield chosen[0]
                chosen[0] = ""
            pads = (" " * (size - cell_width(cell)) for cell, size in zip(chosen, sizes, strict=True))
            yield (
                (" " * gap)
                .join(
                    cell + pad if c < labels else pad + cell for c, cell, pad in zip(columns, chosen, pads, strict=True)
                )
                .rstrip()
            )

        if panel:
            yield ""
        yield from (style(line, "bold") for titles in headers for line in laid_out(titles))
        line = style(rule * (sum(sizes) + gap * (len(sizes) - 1)), "dim")
        yield line
        group = None
        for place, (row, cells) in enumerate(zip(rows, body, strict=True)):
            if place and place == len(rows) - grid.footer:
                yield line
            if grid.grouped and row[0] != group:
                group = row[0]
                yield style(printable(group), "bold cyan")
            yield from laid_out(cells)
        if grid.journal:
            yield line


def _panels(widths: list[int], labels: int, width: int) -> list[list[int]]:
    """Split columns that do not fit side by side into tables that each repeat the labels."""
    start = min(widths[0], _LEAST_LABEL) + sum(size + 1 for size in widths[1:labels])
    panels, used = [list(range(labels))], start
    for column in range(labels, len(widths)):
        if used + widths[column] + 1 > width and len(panels[-1]) > labels:
            panels.append(list(range(labels)))
            used = start
        panels[-1].append(column)
        used += widths[column] + 1
    return panels
