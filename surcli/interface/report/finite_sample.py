"""What `sur finite-sample` shows."""

from __future__ import annotations

import polars as pl

from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import Block, Grid, Text, fixed, number
from surcli.interface.report.shape import shape_text


def blocks_of(fields: Fields) -> list[Block]:
    rows = [[equation, term, *map(number, values)] for equation, term, *values in fields["coefficients"].iter_rows()]
    bounds = [
        [f"{name} ({equation})", number(bound, 3), number(actual, 3)]
        for name, equation, bound, actual in fields["bounds"].iter_rows()
    ]
    blocks: list[Block] = [
        Text("Finite-sample standard errors of uze", heading=True),
        shape_text(fields),
        Text(f"q = {fields['q']}, Sigma {fields['sigma']}, normal errors"),
        Grid(
            ["Equation", "Term", "Estimate", "Asymptotic", "1st order", "2nd order", "Exact"],
            rows,
            labels=2,
            grouped=True,
        ),
        Text("Errors of the approximations, beside Kariya and Maekawa's bounds", heading=True),
        Grid(["Approximation (their equation)", "Paper's bound", "Actual"], bounds),
    ]
    if "term" in fields:
        term = fields["term"]
        shown = fields["distribution"].filter(pl.col("z").abs() <= 4).gather_every(5)
        blocks += [
            Text(f"Distribution of {term['expression']}", heading=True),
            Text(
                f"Estimate {number(term['estimate'])}, exact standard error {number(term['std_error_exact'])}. z "
                f"is its error over the asymptotic standard error, {number(term['std_error_asymptotic'])}."
            ),
            Grid(
                ["z", "pdf normal", "corrected", "exact", "cdf normal", "corrected", "exact"],
                [[f"{z:z4.1f}", *(fixed(v, 5) for v in values)] for z, *values in shown.iter_rows()],
            ),
        ]
    return blocks
