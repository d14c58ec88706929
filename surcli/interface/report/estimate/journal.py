"""Fits as journals print them: columns of estimates with standard errors beneath, and notes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence

from surcli.estimation.core.system import INTERCEPT
from surcli.interface.report.estimate import sentences as words
from surcli.interface.report.estimate.columns import STATISTICS, Column, Row, ShownFit, columns_of, effect_title
from surcli.interface.report.estimate.description import describe, sentences
from surcli.interface.report.estimate.tables import (
    DEPENDENCE_TESTS,
    combinations,
    exact,
    is_pooled_term,
    meanings,
    rows_of,
    tests_table,
)
from surcli.interface.report.render.blocks import MANY_GROUPS, Block, Grid, Style, Text, fixed, p_value, stars_legend
from surcli.interface.report.render.cells import (
    LARGEST_PLAIN,
    SMALLEST_PLAIN,
    Number,
    decimal,
    p_statement,
    phrase,
    typeset,
    with_exponent,
)
from surcli.interface.report.shape import shape_text
from surcli.interface.report.terms import Naming
from surcli.model.formula.dummy_names import category_of

_DECIMALS = 3
_ON_SCREEN = 4
_MOST_DUMMIES = 12
"""A category with more is a fixed effect, which a paper names and does not list. The months are still listed."""
_R_SQUARED = typeset("R2", "R²", "$R^2$")


def _estimate_lines(term: str, by_column: Sequence[Row | None]) -> list[list[str]]:
    """Set a term's estimates over its standard errors, with the decimals that give a usual error two digits."""
    present = [row for row in by_column if row is not None]
    errors = sorted(row["std_error"] for row in present if row["std_error"])
    usual = errors[(len(errors) - 1) // 2] if errors else 1.0
    plain = usual >= SMALLEST_PLAIN and all(abs(row["estimate"] or 0) < LARGEST_PLAIN for row in present)

    def cell(value: float | None) -> Number:
        if value is None or plain:
            return decimal(value, max(_DECIMALS, 1 - math.floor(math.log10(usual))))
        return with_exponent(value, 2)

    lines = [
        [term, *("" if row is None else cell(exact(row, "estimate")).starred(row["p_value"]) for row in by_column)],
        ["", *("" if row is None else _error(cell(row["std_error"])) for row in by_column)],
    ]
    adjusted = [None if row is None else row.get("p_adjusted") for row in by_column]
    if any(value is not None for value in adjusted):
        lines.append(["  adjusted p", *("" if value is None else p_value(value) for value in adjusted)])
    return lines


def _error(cell: Number) -> str:
    return "(fixed)" if cell.value == 0 else cell.in_brackets()


def shown_terms(columns: Sequence[Column], naming: Naming, *, show_all: bool) -> list[str]:
    terms = sorted(dict.fromkeys(t for column in columns for t in column.coefficients), key=lambda t: t == INTERCEPT)
    if not (show_all or naming.kept):
        sizes = Counter(map(category_of, terms))
        terms = [term for term in terms if (name := category_of(term)) is None or sizes[name] <= _MOST_DUMMIES]
    return naming.shown(terms)


def _estimates(columns: Sequence[Column], terms: list[str], naming: Naming) -> Iterator[list[str]]:
    for term in terms:
        yield from _estimate_lines(naming.label(term), [column.coefficients.get(term) for column in columns])
    for name in dict.fromkeys(name for column in columns for name in column.combinations):
        if name not in naming.omitted:
            yield from _estimate_lines(naming.label(name), [column.combinations.get(name) for column in columns])
    effects = dict.fromkeys(key for column in columns for key in column.effects)
    variables = naming.shown(variable for variable, _ in effects)
    for key in (key for key in effects if key[0] in variables):
        yield from _estimate_lines(effect_title(*key, naming.label), [column.effects.get(key) for column in columns])


def _controls(columns: Sequence[Column], terms: list[str], naming: Naming) -> Iterator[list[str]]:
    """Yield rows that say what the models hold beside the rows that are shown."""
    shown = set(terms)
    listed = set(map(category_of, terms))
    effects = []
    others = []
    for column in columns:
        hidden = [term for term in column.coefficients if term not in shown and term != INTERCEPT]
        whole_categories = [name for name in map(category_of, hidden) if name is not None and name not in listed]
        effects.append(dict.fromkeys([*column.fixed_effects, *whole_categories]))
        others.append(len(hidden) > len(whole_categories))
    for name in dict.fromkeys(name for column_effects in effects for name in column_effects):
        has_dummies = [
            any(
                category_of(term) == name or (term == INTERCEPT and column.fit.unit == name)
                for term in column.coefficients
            )
            and not (column.kind == "pooled" and column.fit.unit == name)
            for column in columns
        ]
        cells = (
            _yes_or_no(name in column_effects or has) for column_effects, has in zip(effects, has_dummies, strict=True)
        )
        yield [phrase(naming.label(name), " effects"), *cells]
    if any(means := [column.fit.spec.has_period_means for column in columns]):
        yield ["Period means (CCE)", *map(_yes_or_no, means)]
    if any(others):
        yield ["Other regressors", *map(_yes_or_no, others)]


def _yes_or_no(is_so: bool) -> str:
    return "yes" if is_so else "no"


def _statistics(columns: Sequence[Column]) -> Iterator[list[str]]:
    titles = dict.fromkeys([*STATISTICS, *(title for column in columns for title in column.statistics)])
    for title in titles:
        if any(cells := [column.statistics.get(title, "") for column in columns]):
            yield [title, *cells]


def journal_grid(
    columns: Sequence[Column],
    titles: Sequence[str],
    naming: Naming,
    *,
    show_all: bool,
    above: Sequence[str] = (),
    methods: Sequence[list[str]] = (),
) -> Grid:
    """`methods` are further rows, which say how each column was estimated."""
    terms = shown_terms(columns, naming, show_all=show_all)
    responses = [naming.label(column.response) for column in columns]
    needs_responses = len(set(responses)) > 1 and responses != list(titles)
    footer = [
        *([["Response", *responses]] if needs_responses else []),
        *_controls(columns, terms, naming),
        *methods,
        *_statistics(columns),
    ]
    rows = [*_estimates(columns, terms, naming), *footer]
    return Grid(["", *titles], rows, journal=True, footer=len(footer), above=["", *above] if above else ())


def caption(style: Style) -> list[Block]:
    return [] if style.terms.caption is None else [Text(style.terms.caption, heading=True, caption=True)]


def about_means(column: Column, terms: Collection[str], label: Callable[[str], str]) -> Iterator[str]:
    """Yield sentences on what in a column of means is not the mean of all the units' final estimates."""
    fields = column.fit.fields
    if column.kind != "mean":
        return
    if "shrink" in fields:
        yield "The means and their standard errors are those before shrinkage"
    for term, row in column.coefficients.items():
        if term in terms and is_pooled_term(fields, row):
            yield phrase(label(term), " is pooled")
        if term in terms and row["n_equations"] < fields["n_equations"]:
            yield phrase(label(term), f" is in only {row['n_equations']:,} of the {fields['n_equations']:,} units")


def left_out_combinations(columns: Sequence[Column]) -> list[Block]:
    """Name the combinations with a value for each equation, where the table has no column for the equations."""
    shown = {name for column in columns for name in column.combinations}
    names = dict.fromkeys(name for column in columns for name, _ in combinations(column.fit.fields)[1])
    return [Text(f"{name} differs by equation, and is not shown.", aside=True) for name in names if name not in shown]


def _combinations(fit: ShownFit, naming: Naming) -> list[Block]:
    combined = [row for row in combinations(fit.fields)[0] if row["name"] not in naming.omitted]
    rows = [line for row in combined for line in _estimate_lines(naming.label(row["name"]), [row])]
    named = meanings((row["name"], row["expression"]) for row in combined)
    return [Grid(["Combination", "Estimate"], rows, journal=True), *named] if rows else []


def _independence(test: Row) -> str:
    statistic = f"({test['df']}) = {fixed(test['statistic'], 2)}"
    symbols = typeset(f"chi2{statistic}", f"χ²{statistic}", rf"$\chi^2{statistic}$")
    return phrase(
        "Breusch-Pagan test of no correlation between equations: ", symbols, ", ", p_statement(test["p_value"])
    )


def _note(fit: ShownFit, columns: Sequence[Column], naming: Naming) -> str:
    fields = fit.fields
    left = set(words.responses(fields).values())
    has_fit = any(column.kind == "equation" for column in columns)
    method, *estimation, standard_errors = sentences(describe(fit, naming.label))
    parts = [
        *([phrase("Response: ", naming.label(left.pop()))] if len(left) == 1 else []),
        f"Method {method}",
        shape_text(fields).text,
        *estimation,
        *(phrase(_R_SQUARED, line) for line in words.filtered_lines(fields, " is") if has_fit),
        *(["The mean is over the units' own coefficients"] if columns[0].kind == "mean" else []),
        *about_means(columns[0], naming.shown(columns[0].coefficients), naming.label),
        *(["An effect is the cumulative response to a lasting rise of 1"] if "effects" in fields else []),
        standard_errors.replace(":", " in parentheses:", 1),
        *(_independence(test) for test in rows_of(fields, "tests") if test["name"] == "breusch_pagan" and has_fit),
    ]
    return phrase(*[piece for sentence in parts for piece in (" ", sentence, ".")][1:])


def journal_blocks(fit: ShownFit, style: Style, naming: Naming) -> list[Block]:
    """Lay out one fit as a journal's table with its notes."""
    fields = fit.fields
    columns = columns_of(fit, show_all=style.show_all)
    shown = columns[:_ON_SCREEN] if style.more and len(columns) > MANY_GROUPS else columns
    titles = [
        column.kind.capitalize() if column.equation is None else naming.label(column.equation) for column in shown
    ]
    blocks: list[Block] = [
        *caption(style),
        journal_grid(shown, titles, naming, show_all=style.show_all),
        Text(_note(fit, shown, naming), aside=True),
        *meanings(combinations(fields)[1]),
        *left_out_combinations(shown),
        *stars_legend(style),
    ]
    if hidden := len(columns) - len(shown):
        blocks.append(Text(f"... {hidden:,} more equations. {style.more}", aside=True))
    tests = [test for test in rows_of(fields, "tests") if test["name"] not in DEPENDENCE_TESTS]
    return [*blocks, *_combinations(fit, naming), *tests_table(tests, journal=True)]
