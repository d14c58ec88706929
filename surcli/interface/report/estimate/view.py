"""An estimate as people read it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any

from surcli.base.options.output import TableTerms
from surcli.interface.report.estimate import effects, tables
from surcli.interface.report.estimate import sentences as words
from surcli.interface.report.estimate.columns import ShownFit
from surcli.interface.report.estimate.description import describe, sentences
from surcli.interface.report.estimate.journal import caption, journal_blocks
from surcli.interface.report.estimate.tables import inference_cells, is_large, rows_of, tests_table
from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import (
    MANY_GROUPS,
    Block,
    Grid,
    Style,
    Text,
    fixed,
    number,
    p_value,
    stars_legend,
)
from surcli.interface.report.render.cells import whole
from surcli.interface.report.shape import shape_text
from surcli.interface.report.terms import Naming

_PER_EQUATION: list[tuple[str, str, Callable[[Any], str]]] = [
    ("Obs", "n_observations", whole),
    ("RMSE", "rmse", number),
    ("R2", "r2", partial(fixed, decimals=4)),
    ("Adj. R2", "adjusted_r2", partial(fixed, decimals=4)),
    ("Within R2", "within_r2", partial(fixed, decimals=4)),
    ("Rho", "rho", partial(fixed, decimals=2)),
    ("Theta", "theta", partial(fixed, decimals=2)),
    ("Slopes {}", "slopes_statistic", partial(fixed, decimals=2)),
    ("p", "slopes_p_value", p_value),
]


def _opening(fit: ShownFit, parents: Mapping[str, str], *, on_screen: bool) -> list[Block]:
    """A screen leaves out what few read, so that a large system's warnings stay in sight."""
    fields = fit.fields
    is_brief = on_screen and is_large(fields)
    unread = ["penalty"] if is_brief and fit.is_by_default() else []
    method, *estimation, standard_errors = sentences(describe(fit), *unread)
    most = 2 if is_large(fields) else MANY_GROUPS
    is_explained = any(warning["code"] == "delayed_effect" for warning in fields["warnings"])
    lines = [
        *words.model_lines(fields, parents, most),
        *estimation,
        *words.ridge_lines(fields),
        *([] if on_screen and is_explained else words.meaning_of_a_slope(fields)),
        standard_errors,
        *([] if is_brief else words.fit_lines(fields["system"])),
    ]
    return [
        Text(method, heading=True),
        shape_text(fields),
        *map(Text, lines),
        *(tables.correlation_line(fields) if on_screen else []),
    ]


def _equations(fields: Fields, naming: Naming) -> list[Block]:
    equations = rows_of(fields, "equations")
    columns = [
        (title, name, cell)
        for title, name, cell in _PER_EQUATION
        if any(row.get(name) is not None for row in equations)
    ]
    rows = [[naming.label(row["equation"]), *(cell(row[name]) for _, name, cell in columns)] for row in equations]
    header = ["Equation", *(title.format(tables.slopes_distribution(equations)) for title, _, _ in columns)]
    asides = (Text(f"{line}.", aside=True) for line in words.filtered_lines(fields, "RMSE and R2 are"))
    return [Grid(header, rows, noun="equations"), *asides]


def _select_and_label(rows: list[dict[str, Any]], naming: Naming) -> list[dict[str, Any]]:
    """Keep the rows of the terms that are shown, under their labels."""
    if naming.asked == TableTerms():
        return rows
    labels = {term: naming.label(term) for term in naming.shown(row["term"] for row in rows)}
    equations = {name: naming.label(name) for name in dict.fromkeys(row.get("equation", "") for row in rows)}
    places = {key: place for place, key in enumerate(product(equations, labels))}
    shown = {places[row.get("equation", ""), row["term"]]: row for row in rows if row["term"] in labels}
    return [
        {**row, "term": labels[row["term"]], "equation": equations[row.get("equation", "")]}
        for _, row in sorted(shown.items())
    ]


def _coefficients(fields: Fields, coefficients: list[dict[str, Any]]) -> list[Block]:
    rows = [[row["equation"], row["term"], *inference_cells(row)] for row in coefficients]
    header = ["Equation", "Term", *tables.inference_titles(fields["inference"])]
    return [Grid(header, rows, labels=2, grouped=True, noun="equations")] if rows else []


def _overview(fields: Fields, pooled: list[dict[str, Any]], style: Style, naming: Naming) -> list[Block]:
    """Show the one regression of a pooled fit, or the means of a large system."""
    if pooled:
        return [tables.pooled_table(fields, _select_and_label(pooled, naming))]
    if not (terms := tables.shared_terms(fields) if is_large(fields) else []):
        return []
    legend = "Spread is the standard deviation of the true coefficients across equations."
    if style.more:
        legend = f"Means over {fields['n_equations']:,} equations; spread is net of sampling error. {style.more}"
    return [tables.summary_table(fields, _select_and_label(terms, naming)), Text(legend, aside=True)]


def blocks_of(fit: ShownFit, style: Style, parents: Mapping[str, str]) -> list[Block]:
    """`parents` gives the formula's term behind each coefficient, as C(g) behind C(g)[T.a]."""
    fields = fit.fields
    naming = Naming(style.terms, fit.row_names())
    if style.layout == "columns":
        return journal_blocks(fit, style, naming)
    on_screen = style.more is not None
    pooled = tables.pooled_terms(fields)
    overview = _overview(fields, pooled, style, naming)
    tests = [test for test in rows_of(fields, "tests") if not (on_screen and test["name"] in tables.DEPENDENCE_TESTS)]
    blocks = [
        *caption(style),
        *_opening(fit, parents, on_screen=on_screen),
        *overview,
        *effects.path_tables(fields, on_screen=on_screen),
        *tests_table(tests),
    ]
    asked = [*tables.combinations_tables(fields), *tables.adjusted_table(fields), *stars_legend(style)]
    if on_screen and overview:
        return [*blocks, *asked]
    shown = {row["term"] for row in pooled}
    unpooled = [row for row in rows_of(fields, "coefficients") if row["term"] not in shown]
    by_equation = (
        [] if on_screen and is_large(fields) else [*_equations(fields, naming), *tables.instruments_table(fields)]
    )
    return [
        *blocks,
        *by_equation,
        *_coefficients(fields, _select_and_label(unpooled, naming)),
        *effects.table_by_equation(fields),
        *asked,
    ]
