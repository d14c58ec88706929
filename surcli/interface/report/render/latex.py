"""Blocks as a LaTeX fragment that can be edited by hand. A journal table needs booktabs, and nothing else a package."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, groupby

from surcli.base import text
from surcli.interface.report.render.blocks import Block, Grid, Text, side_by_side
from surcli.interface.report.render.cells import Number, spelled

_LINE_WIDTH = 69
"""A line of the article class is this many digits wide."""
_SIZES = (("", 1.0, 2.4), (r"\footnotesize\setlength{\tabcolsep}{3pt}", 0.8, 1.2))
"""A table may need these declarations to fit the line. Each comes with the width of its letters and of its gaps."""
_SMALLEST = r"\scriptsize\setlength{\tabcolsep}{2pt}"
_NEVER_SPLIT = 6
"""A paper sets up to this many columns of numbers in smaller type rather than in two tables."""
_PAGE_ROWS = 40
"""A tabular has at most this many rows, since no page can break it."""
_NOTE_WIDTH = 0.9


def _width(cell: str) -> float:
    """Estimate the width of a cell, in widths of a digit."""
    return sum(1.55 if c.isupper() or c in "mw-" else 0.7 if c in " .,()_fijlt*" else 1.05 for c in cell)


def _words(cell: str) -> str:
    return spelled(cell, text.latex, "latex")


def _cell(cell: str) -> str:
    """A number is in math mode only where it needs a sign, a power or stars."""
    if not isinstance(cell, Number):
        return _words(cell)
    if not re.search(r"[-<*]|e\+", cell):
        return cell
    written = re.sub(r"e([+-])0*(\d+)", lambda power: rf"\times 10^{{{power[1].strip('+')}{power[2]}}}", cell)
    return "$" + re.sub(r"\*+", ("{}" if "^" in written else "") + r"^{\g<0>}", written) + "$"


def _pages(grid: Grid) -> Iterator[Grid]:
    if grid.journal or len(grid.rows) <= _PAGE_ROWS:
        yield grid
        return
    groups = [list(rows) for _, rows in groupby(grid.rows, key=lambda row: row[0])]
    page: list[Sequence[str]] = []
    for group in (rows[start : start + _PAGE_ROWS] for rows in groups for start in range(0, len(rows), _PAGE_ROWS)):
        if len(page) + len(group) > _PAGE_ROWS:
            yield replace(grid, rows=page)
            page = []
        page += group
    yield replace(grid, rows=page)


def _type_size(grid: Grid) -> str:
    titles = [[title if span == 1 else "" for title, span in grid.spans() for _ in range(span)]] if grid.above else []
    widths = [max(map(_width, column)) for column in zip(*titles, grid.header, *grid.rows, strict=True)]
    return next(
        (size for size, scale, gap in _SIZES if scale * sum(widths) + gap * len(widths) <= _LINE_WIDTH), _SMALLEST
    )


def _spanning_titles(grid: Grid) -> list[str]:
    spans = grid.spans()
    cells = (
        _words(title) if span == 1 else rf"\multicolumn{{{span}}}{{c}}{{{_words(title)}}}" for title, span in spans
    )
    ends = accumulate(span for _, span in spans)
    rules = [
        rf"\cmidrule(lr){{{end - span + 1}-{end}}}" for (_, span), end in zip(spans, ends, strict=True) if span > 1
    ]
    return [" & ".join(cells) + r" \\", *([" ".join(rules)] if rules else [])] if spans else []


def _tabular(grid: Grid) -> str:
    """Write a tabular with the ampersands of the source in line."""
    top, middle, bottom = (r"\toprule", r"\midrule", r"\bottomrule") if grid.journal else [r"\hline"] * 3
    cells = [[_cell(cell) for cell in row] for row in (grid.header, *grid.rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    header, *rows = (" & ".join(map(str.ljust, row, widths)) + r" \\" for row in cells)
    if 0 < grid.footer < len(rows):
        rows.insert(-grid.footer, middle)
    kinds = "l" * grid.labels + ("c" if grid.journal else "r") * (len(widths) - grid.labels)
    lines = [rf"\begin{{tabular}}{{{kinds}}}", top, *_spanning_titles(grid), header, middle, *rows, bottom]
    tabular = "\n".join([*lines, r"\end{tabular}"])
    return f"{{{size}%\n{tabular}}}" if (size := _type_size(grid)) else tabular


def _tabulars(grid: Grid) -> list[str]:
    _, scale, gap = _SIZES[-1]
    is_split = len(grid.header) - grid.labels > _NEVER_SPLIT
    panels = side_by_side(grid, (_LINE_WIDTH - gap) / scale, gap / scale, _width) if is_split else [grid]
    return [_tabular(page) for panel in panels for page in _pages(panel)]


def _pieces(blocks: Sequence[Block], *, centred: bool) -> Iterator[str]:
    for is_aside, run in groupby(blocks, key=lambda block: isinstance(block, Text) and block.aside):
        if is_aside:
            notes = "\n".join(_words(block.text) for block in run if isinstance(block, Text))
            yield (
                f"\\smallskip\n\\parbox{{{_NOTE_WIDTH}\\linewidth}}{{\\footnotesize\n{notes}}}"
                if centred
                else f"\\smallskip\\noindent\n{{\\footnotesize {notes}\\par}}"
            )
            continue
        for block in run:
            if isinstance(block, Grid):
                yield from (
                    ("\\medskip\n" if centred else "\\medskip\\noindent\n") + tabular for tabular in _tabulars(block)
                )
            elif isinstance(block, Text):
                yield rf"\textbf{{{_words(block.text)}}}" if block.heading else _words(block.text)


def fragment(blocks: Sequence[Block]) -> str:
    """A journal table with a caption is a whole `table`; anything else is to be put into one, or into the text."""
    is_journal = any(isinstance(block, Grid) and block.journal for block in blocks)
    start = "% Needs \\usepackage{booktabs}.\n" if is_journal else ""
    if is_journal and isinstance(first := blocks[0], Text) and first.caption:
        body = "\n\n".join(_pieces(blocks[1:], centred=True))
        caption = f"\\caption{{{_words(first.text)}}}"
        return f"{start}\\begin{{table}}[htbp]\n\\centering\n{caption}\n{body}\n\\end{{table}}\n"
    return start + "\n\n".join(_pieces(blocks, centred=False)) + "\n"
