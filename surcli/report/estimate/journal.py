"""An estimate as journals print it: a column per equation, with standard errors beneath."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from surcli.core.system import INTERCEPT
from surcli.inference.dynamic_effects import ADJUSTMENT
from surcli.report.estimate import sentences as words
from surcli.report.estimate.tables import (
    DEPENDENCE_TESTS,
    combinations,
    distribution,
    exact,
    is_large,
    meanings,
    rows_of,
    shared_terms,
    slopes_distribution,
    tests_table,
)
from surcli.report.fields import Fields
from surcli.report.render.blocks import MANY_GROUPS, Block, Grid, Style, Text, fixed, p_value, stars_legend
from surcli.report.render.cells import LARGEST_PLAIN, SMALLEST_PLAIN, Number, decimal, typeset, whole, with_exponent
from surcli.report.shape import shape_text

_DECIMALS = 3
_ON_SCREEN = 4
_PER_EQUATION: list[tuple[str, str, Callable[[Any], str]]] = [
    ("Observations", "n_observations", whole),
    (typeset("R2", "R²", "$R^2$"), "r2", fixed),
    (typeset("Adjusted R2", "Adjusted R²", "Adjusted $R^2$"), "adjusted_r2", fixed),
    (typeset("Within R2", "Within R²", "Within $R^2$"), "within_r2", fixed),
    (typeset("Rho", "ρ", r"$\rho$"), "rho", fixed),
    (typeset("Theta", "θ", r"$\theta$"), "theta", fixed),
]
_SLOPES = {
    "F": typeset("Slopes F", "Slopes F", "Slopes $F$"),
    "chi2": typeset("Slopes chi2", "Slopes χ²", r"Slopes $\chi^2$"),
}
_P_VALUES = {"wu_hausman": "Wu-Hausman p", "sargan": "Sargan p"}

Row = dict[str, Any]


def _pair(term: str, found: Sequence[Row | None]) -> list[list[str]]:
    """A term's estimates over its standard errors, with the decimals that give a usual error two digits."""
    present = [row for row in found if row is not None]
    errors = sorted(row["std_error"] for row in present if row["std_error"])
    usual = errors[(len(errors) - 1) // 2] if errors else 1.0
    plain = usual >= SMALLEST_PLAIN and all(abs(row["estimate"] or 0) < LARGEST_PLAIN for row in present)

    def cell(value: float | None) -> Number:
        if value is None or plain:
            return decimal(value, max(_DECIMALS, 1 - math.floor(math.log10(usual))))
        return with_exponent(value, 2)

    lines = [
        [term, *("" if row is None else cell(exact(row, "estimate")).starred(row["p_value"]) for row in found)],
        ["", *("" if row is None else _error(cell(row["std_error"])) for row in found)],
    ]
    adjusted = [None if row is None else row.get("p_adjusted") for row in found]
    if any(value is not None for value in adjusted):
        lines.append(["  adjusted p", *("" if value is None else p_value(value) for value in adjusted)])
    return lines


def _error(cell: Number) -> str:
    return "(fixed)" if cell.value == 0 else cell.in_brackets()


def _footer(fields: Fields, equations: list[Row]) -> Iterator[list[str]]:
    """A row that is blank in all columns of a table is not shown."""
    left = words.responses(fields)
    if len(set(left.values())) > 1 and any(name != response for name, response in left.items()):
        yield ["Response", *(left[row["equation"]] for row in equations)]
    for title, name, cell in _PER_EQUATION:
        yield [title, *("" if row.get(name) is None else cell(row[name]) for row in equations)]
    statistics = (
        ""
        if row.get("slopes_statistic") is None
        else decimal(row["slopes_statistic"], 1).starred(row["slopes_p_value"])
        for row in equations
    )
    yield [_SLOPES[slopes_distribution(equations)], *statistics]
    checks: dict[str, dict[str, Number]] = {}
    for test in rows_of(fields, "instruments"):
        if test["name"] == "first_stage":
            checks.setdefault(f"First-stage F, {test['term']}", {})[test["equation"]] = fixed(test["statistic"], 1)
        else:
            checks.setdefault(_P_VALUES[test["name"]], {})[test["equation"]] = p_value(test["p_value"])
    for title in sorted(checks, key=lambda title: title in _P_VALUES.values()):
        yield [title, *(checks[title].get(row["equation"], "") for row in equations)]


def _means(fields: Fields) -> dict[str, Row]:
    """For a large system: each term's mean over the equations, in the form of a coefficient."""
    rows = shared_terms(fields) if is_large(fields) else []
    return {row["term"]: {**row, "estimate": row["mean"]} for row in rows}


def _effects(fields: Fields) -> dict[str, dict[str | None, Row]]:
    """Effects under the titles of their rows; a long run stands for its path. The mean has no equation."""
    found: dict[str, dict[str | None, Row]] = {}
    rows = rows_of(fields, "effects")
    settling = {row["variable"] for row in rows if row["horizon"] is None}
    for row in rows:
        if row["horizon"] is None and row.get("estimate") is not None:
            title = "Speed of adjustment" if row["variable"] == ADJUSTMENT else f"Long-run effect of {row['variable']}"
            found.setdefault(title, {})[row["equation"]] = row
        elif row["variable"] not in settling and (row["std_error"] or row["estimate"]):
            found.setdefault(f"Effect of {row['variable']} at horizon {row['horizon']}", {})[row["equation"]] = row
    return found


def _table(fields: Fields, equations: list[Row]) -> Grid:
    columns: dict[str, dict[str, Row]] = {row["equation"]: {} for row in equations}
    for row in rows_of(fields, "coefficients"):
        if row["equation"] in columns:
            columns[row["equation"]][row["term"]] = row
    titles = list(columns)
    found = list(columns.values())
    footer = list(_footer(fields, equations))
    if means := _means(fields):
        titles = ["Mean", *titles]
        found = [means, *found]
        footer = [[title, "", *cells] for title, *cells in footer]
    terms = sorted(dict.fromkeys(term for column in found for term in column), key=lambda term: term == INTERCEPT)
    rows = [line for term in terms for line in _pair(term, [column.get(term) for column in found])]
    for (name, _), values in combinations(fields)[1].items():
        by_equation: dict[str | None, Row] = {row["equation"]: row for row in values}
        rows += _pair(name, [*([None] if means else []), *map(by_equation.get, columns)])
    for name, by_equation in _effects(fields).items():
        rows += _pair(name, [*([by_equation.get(None)] if means else []), *map(by_equation.get, columns)])
    return Grid(["", *titles], [*rows, *footer], journal=True, footer=len(footer))


def _combinations(fields: Fields) -> list[Block]:
    found = combinations(fields)[0]
    rows = [line for row in found for line in _pair(row["name"], [row])]
    named = meanings((row["name"], row["expression"]) for row in found)
    return [Grid(["Combination", "Estimate"], rows, journal=True), *named] if rows else []


def _note(fields: Fields) -> str:
    left = set(words.responses(fields).values())
    sentences = [
        *([f"Response: {left.pop()}"] if len(left) == 1 else []),
        f"Method: {words.title(fields)} ({fields['method']})",
        shape_text(fields).text,
        *words.instrument_lines(fields, MANY_GROUPS),
        *words.method_lines(fields),
        *words.filtered_lines(fields, "R2 is"),
        *(["The first column is the mean over equations"] if _means(fields) else []),
        *(["An effect is the cumulative response to a lasting rise of 1"] if "effects" in fields else []),
        f"Standard errors in parentheses: {words.kind_of_errors(fields['inference'])}",
    ]
    for test in rows_of(fields, "tests"):
        if test["name"] == "breusch_pagan":
            p = p_value(test["p_value"])
            outcome = (
                f"{distribution(test)} = {fixed(test['statistic'], 2)}, p {'< ' + p[1:] if p[0] == '<' else '= ' + p}"
            )
            sentences.append(f"Breusch-Pagan test of no correlation between equations: {outcome}")
    return ". ".join(sentences) + "."


def journal_blocks(fields: Fields, style: Style) -> list[Block]:
    equations = rows_of(fields, "equations")
    shown = equations[:_ON_SCREEN] if style.more and is_large(fields) else equations
    blocks: list[Block] = [
        _table(fields, shown),
        Text(_note(fields), aside=True),
        *meanings(combinations(fields)[1]),
        *stars_legend(style),
    ]
    if hidden := len(equations) - len(shown):
        blocks.append(Text(f"... {hidden:,} more equations. {style.more}", aside=True))
    tests = [test for test in rows_of(fields, "tests") if test["name"] not in DEPENDENCE_TESTS]
    return [*blocks, *_combinations(fields), *tests_table(tests, journal=True)]
