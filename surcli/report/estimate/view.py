"""An estimate as people read it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from surcli.errors import count
from surcli.report.estimate import effects, tables
from surcli.report.estimate import sentences as words
from surcli.report.estimate.journal import journal_blocks
from surcli.report.estimate.tables import inference_cells, is_large, rows_of, tests_table
from surcli.report.fields import Fields
from surcli.report.render.blocks import MANY_GROUPS, Block, Grid, Style, Text, fixed, number, p_value, stars_legend
from surcli.report.render.cells import whole
from surcli.report.shape import shape_text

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


def _opening(fields: Fields, parents: Mapping[str, str]) -> list[Block]:
    most = 2 if is_large(fields) else MANY_GROUPS
    lines = [
        *words.model_lines(fields, parents, most),
        *words.instrument_lines(fields, most),
        *words.method_lines(fields),
        *words.ridge_lines(fields),
        *words.meaning_of_a_slope(fields),
        f"Standard errors: {words.kind_of_errors(fields['inference'])}",
        *words.fit_lines(fields["system"]),
    ]
    return [
        Text(f"{fields['method']}: {words.title(fields)}", heading=True),
        shape_text(fields),
        *map(Text, lines),
    ]


def _equations(fields: Fields) -> list[Block]:
    equations = rows_of(fields, "equations")
    columns = [
        (title, name, cell)
        for title, name, cell in _PER_EQUATION
        if any(row.get(name) is not None for row in equations)
    ]
    rows = [[row["equation"], *(cell(row[name]) for _, name, cell in columns)] for row in equations]
    header = ["Equation", *(title.format(tables.slopes_distribution(equations)) for title, _, _ in columns)]
    asides = (Text(f"{line}.", aside=True) for line in words.filtered_lines(fields, "RMSE and R2 are"))
    return [Grid(header, rows, noun="equations"), *asides]


def _coefficients(fields: Fields) -> Grid:
    rows = [[row["equation"], row["term"], *inference_cells(row)] for row in rows_of(fields, "coefficients")]
    header = ["Equation", "Term", *tables.inference_titles(fields["inference"])]
    return Grid(header, rows, labels=2, grouped=True, noun="equations")


def blocks_of(fields: Fields, style: Style, parents: Mapping[str, str]) -> list[Block]:
    """`parents` gives the formula's term behind each coefficient, as C(g) behind C(g)[T.a]."""
    if style.layout == "columns":
        return journal_blocks(fields, style)
    large = is_large(fields)
    summary = tables.summary_table(fields) if large else []
    paths = effects.path_tables(fields, on_screen=bool(style.more))
    blocks = [*_opening(fields, parents), *summary, *paths, *tests_table(rows_of(fields, "tests"))]
    asked = [*tables.combinations_tables(fields), *tables.adjusted_table(fields)]
    if style.more and summary:
        rest = Text(f"... {count(fields['n_equations'], 'equation')} not shown. {style.more}", aside=True)
        return [*blocks, *asked, *stars_legend(style), rest]
    each = [] if style.more and large else [*_equations(fields), *tables.instruments_table(fields)]
    return [*blocks, *each, _coefficients(fields), *effects.table_by_equation(fields), *asked, *stars_legend(style)]
