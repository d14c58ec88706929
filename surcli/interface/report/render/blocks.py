"""Output for people, independent of whether it becomes terminal text, Markdown, HTML or LaTeX."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import groupby

from surcli.base.options.output import Layout, Output, TableTerms
from surcli.base.text import cell_width
from surcli.interface.report.render.cells import STARS, parts, settled, typeset
from surcli.interface.report.render.cells import fixed as fixed
from surcli.interface.report.render.cells import number as number
from surcli.interface.report.render.cells import p_value as p_value

MANY_GROUPS = 10
"""More equations than this make a large system."""
_MANY_ROWS = 30
_SHOWN = 8
_SHOWN_LINES = 16


@dataclass(frozen=True, kw_only=True)
class Style:
    layout: str = "rows"
    digits: int | None = None
    stars: bool = False
    terms: TableTerms = field(default_factory=TableTerms)
    show_all: bool = False
    """A journal table has every equation and every dummy."""
    more: str | None = None
    """On a screen, which shows only the start of a long list, this says how to see the rest."""

    def __post_init__(self) -> None:
        Layout(layout=self.layout)  # type: ignore[arg-type]  # the declarations check what Python gives
        Output(digits=self.digits)


@dataclass(frozen=True)
class Text:
    text: str
    _: KW_ONLY
    heading: bool = False
    aside: bool = False
    """An aside is small print that belongs to the table above."""
    warning: bool = False
    caption: bool = False


@dataclass(frozen=True)
class Grid:
    """A table of formatted cells, of which the first `labels` columns name the row."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    _: KW_ONLY
    grouped: bool = False
    """The first column names groups of rows; a terminal shows it as a line above each."""
    noun: str | None = None
    """The noun says what the groups (or rows) are. If given, a screen may shorten a long list."""
    journal: bool = False
    """A journal table is set as in a journal, and split in every format when it is too wide."""
    footer: int = 0
    """This many of the last rows stand under a rule."""
    above: Sequence[str] = ()
    """In this row above the header, equal neighbours are one title."""

    def spans(self) -> list[tuple[str, int]]:
        return [(title, len(list(run))) for title, run in groupby(self.above)]


@dataclass(frozen=True)
class Picture:
    """A picture is lines of characters that are shown as they are."""

    lines: Sequence[str]


Block = Text | Grid | Picture


def finished(blocks: Sequence[Block], style: Style) -> list[Block]:
    """Shorten long lists for a screen, and put each column of numbers in one notation."""
    formatted: list[Block] = []
    for block in blocks:
        if not isinstance(block, Grid):
            formatted.append(block)
            continue
        rows, hidden = _shortened(block) if style.more else (block.rows, 0)
        columns = (settled(column, style.digits, stars=style.stars) for column in zip(*rows, strict=True))
        formatted.append(replace(block, rows=list(zip(*columns, strict=True))))
        if hidden:
            formatted.append(Text(f"... {hidden:,} more {block.noun}. {style.more}", aside=True))
    return formatted


def _shortened(grid: Grid) -> tuple[Sequence[Sequence[str]], int]:
    """Return the rows to show, and how many groups or rows are left."""
    if grid.noun is not None and not grid.grouped and len(grid.rows) > _MANY_ROWS:
        return grid.rows[:_SHOWN], len(grid.rows) - _SHOWN
    groups = list(dict.fromkeys(row[0] for row in grid.rows))
    if grid.noun is None or not grid.grouped or len(groups) <= MANY_GROUPS:
        return grid.rows, 0
    shown = groups[: min(max(_SHOWN_LINES * len(groups) // len(grid.rows), 1), _SHOWN)]
    return [row for row in grid.rows if row[0] in shown], len(groups) - len(shown)


def column_width(cells: Sequence[str], measure: Callable[[str], float] = cell_width) -> float:
    """Measure a column with its decimal points in line."""
    return sum(max(map(measure, side), default=0) for side in zip(*map(parts, cells), strict=True))


def side_by_side(
    grid: Grid, room: float, gap: float = 2, measure: Callable[[str], float] = cell_width
) -> Iterator[Grid]:
    """Split a journal table evenly into the fewest that fit in `room`. Each has the rows that its columns use."""
    if not grid.journal:
        yield grid
        return
    widths = [
        max(measure(title), column_width(cells, measure)) + gap
        for title, *cells in zip(grid.header, *grid.rows, strict=True)
    ]
    widths = [max(width, measure(title) + gap) for width, title in zip(widths, grid.above, strict=False)] or widths
    room += gap - sum(widths[: grid.labels])

    def packed(most: int) -> list[list[int]]:
        panels: list[list[int]] = []
        for column in range(grid.labels, len(widths)):
            if not panels or len(panels[-1]) == most or sum(widths[c] for c in (*panels[-1], column)) > room:
                panels.append([])
            panels[-1].append(column)
        return panels

    fewest = packed(len(widths))
    even = packed(-(-(len(widths) - grid.labels) // len(fewest)))
    for panel in even if len(even) == len(fewest) else fewest:
        columns = [*range(grid.labels), *panel]
        body = len(grid.rows) - grid.footer
        used = [place for place, row in enumerate(grid.rows) if any(row[c] for c in panel)]
        yield replace(
            grid,
            header=[grid.header[c] for c in columns],
            above=[grid.above[c] for c in columns] if grid.above else (),
            rows=[[grid.rows[place][c] for c in columns] for place in used],
            footer=sum(place >= body for place in used),
        )


def stars_legend(style: Style) -> list[Block]:
    marks = [("*" * place, level) for place, level in enumerate(STARS, 1)]
    plain = ", ".join(f"{stars} p < {level}" for stars, level in marks)
    latex = ", ".join(f"$^{{{stars}}}$ $p<{level}$" for stars, level in marks)
    return [Text(typeset(plain, plain, latex), aside=True)] if style.stars else []


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def curve(values: Sequence[float], best: int, left: str, right: str, height: int = 9, width: int = 60) -> Picture:
    """Plot the values at even steps from left to right, with the best one starred."""
    low = min(values)
    span = (max(values) - min(values)) or 1.0
    steps = max(len(values) - 1, 1)
    canvas = [[" "] * (width + 1) for _ in range(height)]

    def mark(position: float, value: float, symbol: str) -> None:
        canvas[round((1 - (value - low) / span) * (height - 1))][round(position * width / steps)] = symbol

    for column in range(width if len(values) > 1 else 0):
        place, part = divmod(column * steps / width, 1)
        mark(place + part, (1 - part) * values[int(place)] + part * values[int(place) + 1], ".")
    for place, value in enumerate(values):
        mark(place, value, "o")
    mark(best, values[best], "*")
    scale = [number(max(values)), *[""] * (height - 2), number(low)]
    lines = [f"{label:>11} |{''.join(row)}".rstrip() for label, row in zip(scale, canvas, strict=True)]
    return Picture([*lines, f"{'':>11} +{'-' * (width + 1)}", f"{'':>13}{left}{right:>{width + 1 - len(left)}}"])
