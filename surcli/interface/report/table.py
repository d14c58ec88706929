"""What `sur table` shows: several fits side by side."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from surcli.interface.report.estimate.columns import Column, ShownFit, columns_of
from surcli.interface.report.estimate.description import describe
from surcli.interface.report.estimate.journal import about_means, caption, journal_grid, left_out_combinations
from surcli.interface.report.estimate.tables import combinations, rows_of
from surcli.interface.report.render.blocks import Block, Style, Text, p_value, stars_legend
from surcli.interface.report.render.cells import phrase, typeset
from surcli.interface.report.terms import Naming

_FIRST = ("method", "slopes")
_P = typeset("p", "p", "$p$")


def table_columns(fits: Sequence[ShownFit], *, show_all: bool) -> list[Column]:
    """What a fit says of all its equations together stands in its first column."""
    columns = []
    for fit in fits:
        first, *rest = columns_of(fit, show_all=show_all)
        combined = {row["name"]: row for row in combinations(fit.fields)[0]}
        tests = {
            phrase(_P, " of ", test["hypothesis"]): p_value(test["p_value"])
            for test in rows_of(fit.fields, "tests")
            if test["name"] == "wald" and test["equation"] is None
        }
        columns += [
            replace(first, combinations=first.combinations | combined, statistics=first.statistics | tests),
            *rest,
        ]
    return columns


def _cells(column: Column, naming: Naming) -> dict[str, str]:
    """A mean over units has a standard error of its own kind, and is taken before any shrinkage."""
    cells = {name: aspect.cell for name, aspect in describe(column.fit, naming.label).items() if aspect.cell}
    if column.kind == "mean":
        cells.pop("shrinkage", None)
        cells["standard_errors"] = f"of the mean, {cells['standard_errors']}".removesuffix(", classical")
    slopes = {"slopes": column.kind} if column.equation is None else {}
    return {"method": cells.pop("method"), **slopes, **cells}


def _how_estimated(columns: Sequence[Column], naming: Naming) -> Iterator[list[str]]:
    """Yield a row for each aspect that any of the fits has."""
    described = [_cells(column, naming) for column in columns]
    names = dict.fromkeys(name for cells in described for name in cells)
    for name in sorted(names, key=lambda name: (name == "correction", name == "standard_errors", name not in _FIRST)):
        absent = {"slopes": "", "convergence": "converged", "settings": "default"}.get(name, "none")
        yield [name.replace("_", " ").capitalize(), *(cells.get(name, absent) for cells in described)]


def _note(columns: Sequence[Column], naming: Naming) -> str:
    responses = {column.response for column in columns}
    is_named = all(column.equation in (None, column.response) for column in columns)
    start = ["Response: ", naming.label(responses.pop()), ". "] if len(responses) == 1 and not is_named else []
    means = " A mean is over the units' own coefficients." if any(shown.kind == "mean" for shown in columns) else ""
    return phrase(*start, f"Standard errors in parentheses.{means}")


def blocks_of(fits: Sequence[ShownFit], style: Style, naming: Naming, *, use_names: bool) -> list[Block]:
    """Fits are numbered, unless they were given names or labels."""
    columns = table_columns(fits, show_all=style.show_all)
    numbers = {id(fit): f"({number})" for number, fit in enumerate(fits, 1)}
    above = [
        naming.given_label(column.fit.name) or (column.fit.name if use_names else numbers[id(column.fit)])
        for column in columns
    ]
    titles = [naming.label(column.equation or column.response) for column in columns]
    methods = list(_how_estimated(columns, naming))
    return [
        *caption(style),
        journal_grid(columns, titles, naming, show_all=style.show_all, above=above, methods=methods),
        Text(_note(columns, naming), aside=True),
        *(
            Text(phrase(title, ": ", sentence, "."), aside=True)
            for title, column in zip(above, columns, strict=True)
            for sentence in about_means(column, naming.shown(column.coefficients), naming.label)
        ),
        *left_out_combinations(columns),
        *stars_legend(style),
    ]
