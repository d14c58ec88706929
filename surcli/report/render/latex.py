"""Blocks as a LaTeX fragment. A journal table needs booktabs, and nothing else needs a package."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from surcli import text
from surcli.report.render.blocks import Block, Grid, Text, column_width, side_by_side
from surcli.report.render.cells import Number, Typeset, parts

_LINE = 69
"""In widths of a digit, for the article class."""
_GAP = 2.4
_GAP_WITH_STARS = 4.4
_PAGE = 40
"""Rows of one tabular, which no page can break."""


def _width(cell: str) -> float:
    """Roughly, in widths of a digit."""
    return sum(1.55 if c.isupper() or c in "mw-" else 0.7 if c in " .,()_fijlt" else 1.05 for c in cell.rstrip("*"))


def _words(cell: str) -> str:
    return cell.latex if isinstance(cell, Typeset) else text.latex(cell)


def _number(cell: str) -> str:
    cell = re.sub(r"e([+-])0*(\d+)", lambda found: rf"$\times 10^{{{found[1].strip('+')}{found[2]}}}$", cell)
    cell = re.sub(r"^(\(?)([-<])", r"\1$\2$", cell)
    return re.sub(r"\*+", r"\\rlap{$^{\g<0>}$}", cell)


def _column(cells: Sequence[str]) -> list[str]:
    """Invisible digits bring the decimal points in line. Stars hang into a space that all cells of a column leave."""
    tails = [parts(cell)[1].rstrip("*") for cell in cells]
    longest = max(tails, key=_width)
    decimals = len(longest.rstrip(")"))

    def padded(cell: str, tail: str) -> str:
        if not isinstance(cell, Number):
            return _words(cell)
        lacking = re.sub(r"\d", "0", longest[len(tail.rstrip(")")) : decimals])
        lacking += ")" * (any_bracket and not tail.endswith(")"))
        return _number(cell) + (rf"\phantom{{{lacking}}}" if lacking and "e" not in longest else "")

    any_bracket = any(tail.endswith(")") for tail in tails)
    return [padded(cell, tail) for cell, tail in zip(cells, tails, strict=True)]


def _has_stars(cells: Sequence[str]) -> bool:
    return any(isinstance(cell, Number) and cell.endswith("*") for cell in cells)


def _pages(grid: Grid) -> Iterator[Grid]:
    if grid.journal or len(grid.rows) <= _PAGE:
        yield grid
        return
    groups = [list(rows) for _, rows in groupby(grid.rows, key=lambda row: row[0])]
    page: list[Sequence[str]] = []
    for group in (rows[start : start + _PAGE] for rows in groups for start in range(0, len(rows), _PAGE)):
        if len(page) + len(group) > _PAGE:
            yield replace(grid, rows=page)
            page = []
        page += group
    yield replace(grid, rows=page)


def _tabular(grid: Grid) -> str:
    top, middle, bottom = (r"\toprule", r"\midrule", r"\bottomrule") if grid.journal else [r"\hline"] * 3
    columns = list(zip(*grid.rows, strict=True))
    starred = {place for place, cells in enumerate(columns) if _has_stars(cells)}
    kinds = (
        "l" if c < grid.labels else r"r@{\hspace{2.2em}}" if c in starred else "r" for c in range(len(grid.header))
    )
    rows = [" & ".join(row) + r" \\" for row in zip(*map(_column, columns), strict=True)]
    if 0 < grid.footer < len(rows):
        rows.insert(-grid.footer, middle)
    header = " & ".join(map(_words, grid.header)) + r" \\"
    lines = [rf"\begin{{tabular}}{{{''.join(kinds)}}}", top, header, middle, *rows, bottom, r"\end{tabular}"]
    titled = zip(grid.header, *grid.rows, strict=True)
    width = sum(max(_width(title), column_width(cells, _width)) + _GAP for title, *cells in titled)
    if width > _LINE and not grid.journal:
        lines = [r"{\footnotesize\setlength{\tabcolsep}{3pt}%", *lines, "}"]
    return "\n".join([r"\medskip\noindent", *lines])


def fragment(blocks: Sequence[Block]) -> str:
    journal = any(isinstance(block, Grid) and block.journal for block in blocks)
    pieces = [r"% Needs \usepackage{booktabs}."] if journal else []
    for block in blocks:
        if isinstance(block, Grid):
            gap = _GAP_WITH_STARS if any(map(_has_stars, block.rows)) else _GAP
            panels = side_by_side(block, _LINE - gap, gap, _width)
            pieces += [_tabular(page) for panel in panels for page in _pages(panel)]
        elif isinstance(block, Text) and block.aside:
            pieces.append(rf"{{\smallskip\noindent\footnotesize {_words(block.text)}\par}}")
        elif isinstance(block, Text):
            words = rf"\textbf{{{_words(block.text)}}}" if block.heading else _words(block.text)
            pieces.append(rf"\noindent {words}" if journal else words)
    return "\n\n".join(pieces) + "\n"
