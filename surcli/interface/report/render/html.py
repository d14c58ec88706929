"""Blocks as HTML: a page that needs no other file, or a fragment for a notebook."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from html import escape

from surcli.base.text import printable
from surcli.interface.report.render.blocks import Block, Grid, Picture, Text, side_by_side
from surcli.interface.report.render.cells import Number, parts, spelled

_WIDTH = 120
_STYLE = """<style>
.sur table { border-collapse: collapse; margin: 1em 0 0.4em; border-top: 2px solid; border-bottom: 2px solid; }
.sur th, .sur td { padding: 0.12em 0.7em; text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
.sur th { font-weight: normal; }
.sur thead th { border-bottom: 1px solid; padding-top: 0.35em; padding-bottom: 0.35em; }
.sur thead th.span { border-bottom: none; padding-bottom: 0; text-align: center; }
.sur .journal td:not(.label), .sur .journal th:not(.label) { text-align: center; }
.sur tfoot { border-top: 1px solid; }
.sur .label { text-align: left; }
.sur td[data-pad]::after { content: attr(data-pad); visibility: hidden; }
.sur sup { display: inline-block; width: 0; line-height: 0; }
.sur .starred td, .sur .starred th:not(.label) { padding-right: 1.6em; }
.sur p { margin: 0.25em 0; max-width: 48em; }
.sur h3 { margin: 1em 0 0.3em; }
.sur .aside { font-size: 0.85em; }
.sur .warning { border-left: 3px solid #d08700; padding-left: 0.6em; margin-top: 0.7em; }
</style>"""


def _words(text: str) -> str:
    # A notebook would set what stands between two dollar signs as mathematics, unless tags part them.
    return escape(spelled(text, printable, "unicode")).replace("$", "<span>$</span>")


def _numbers(cells: Sequence[str], *, centred: bool) -> Iterator[str]:
    """Invisible digits bring the decimal points in line. They come from the style sheet, so they are not copied."""
    tails = [parts(cell)[1].rstrip("*") for cell in cells]
    longest = re.sub(r"\d", "0", max((tail.rstrip(")") for tail in tails), key=len))
    any_bracket = any(tail.endswith(")") for tail in tails)
    for cell, tail in zip(cells, tails, strict=True):
        if not isinstance(cell, Number):
            yield f"<td>{_words(cell)}</td>"
            continue
        lacking = longest[len(tail.rstrip(")")) :]
        if any_bracket and not tail.endswith(")"):
            lacking += ")"
        shown = re.sub(r"\*+", r"<sup>\g<0></sup>", escape(cell).replace("-", "−"))
        yield f'<td data-pad="{lacking}">{shown}</td>' if lacking and not centred else f"<td>{shown}</td>"


def _table(grid: Grid) -> Iterator[str]:
    columns = [
        [f'<td class="label">{_words(cell)}</td>' for cell in cells]
        if place < grid.labels
        else list(_numbers(cells, centred=grid.journal))
        for place, cells in enumerate(zip(*grid.rows, strict=True))
    ]
    rows = [f"<tr>{''.join(cells)}</tr>" for cells in zip(*columns, strict=True)]
    titles = (
        f'<th scope="col" class="label">{_words(title)}</th>'
        if place < grid.labels
        else f'<th scope="col">{_words(title)}</th>'
        for place, title in enumerate(grid.header)
    )
    body = len(rows) - grid.footer
    classes = ["journal"] if grid.journal else []
    if any("<sup>" in row for row in rows):
        classes.append("starred")
    yield '<table class="{}">'.format(" ".join(classes)) if classes else "<table>"
    above = "".join(f'<th class="span" colspan="{span}">{_words(title)}</th>' for title, span in grid.spans())
    yield f"<thead>{f'<tr>{above}</tr>' if above else ''}<tr>{''.join(titles)}</tr></thead>"
    yield from ("<tbody>", *rows[:body], "</tbody>")
    if grid.footer:
        yield from ("<tfoot>", *rows[body:], "</tfoot>")
    yield "</table>"


def fragment(blocks: Sequence[Block]) -> str:
    lines = ['<div class="sur">', _STYLE]
    for block in blocks:
        if isinstance(block, Grid):
            lines += [line for panel in side_by_side(block, _WIDTH) for line in _table(panel)]
        elif isinstance(block, Picture):
            lines.append("<pre>" + escape("\n".join(block.lines)) + "</pre>")
        elif block.heading:
            lines.append(f"<h3>{_words(block.text)}</h3>")
        else:
            kind = ' class="warning"' if block.warning else ' class="aside"' if block.aside else ""
            lines.append(f"<p{kind}>{_words(block.text)}</p>")
    return "\n".join([*lines, "</div>"]) + "\n"


def page(blocks: Sequence[Block]) -> str:
    title = next((printable(block.text) for block in blocks if isinstance(block, Text) and not block.aside), "sur")
    return (
        f'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n<title>{escape(title)}</title>\n</head>\n'
        f'<body style="margin: 2em">\n{fragment(blocks)}</body>\n</html>\n'
    )
