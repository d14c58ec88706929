"""What `sur compare` shows."""

from __future__ import annotations

from typing import Any

import polars as pl

from surcli.base.errors import count
from surcli.commands.placebo import RATES
from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import Block, Grid, Text, fixed, number
from surcli.interface.report.shape import shape_text

_OF_EQUATIONS = ("placebo_rejection_rate", "placebo_relative_rmse")
_OVER_EQUATIONS = dict(zip(RATES[1:], ("Mean", "Equal slopes", "Pooled"), strict=True))
PLACEBO_MEASURES = tuple(name + end for name in (*_OF_EQUATIONS, *_OVER_EQUATIONS) for end in ("", "_se"))


def _drift_blocks(drift: dict[str, Any]) -> list[Block]:
    shifts = drift["coefficients"]
    verdict = "passed" if drift["passed"] else "FAILED"
    largest = (
        f"The largest shift is {fixed(shifts['shift'].abs().max(), 2)} standard errors; the limit is "
        f"{drift['max_shift']:g}."
    )
    blocks: list[Block] = [Text(f"Drift check of {drift['method']}: {verdict}", heading=True), Text(largest)]
    rows = [
        [eq, term, number(old), number(new), fixed(shift, 2), status]
        for eq, term, old, new, shift, status in shifts.iter_rows()
        if status != "ok"
    ]
    if rows:
        blocks.append(
            Grid(["Equation", "Term", "Baseline", "Now", "Shift", "Status"], rows, 2, grouped=True, noun="equations")
        )
    return blocks


def _placebo_blocks(fields: Fields) -> list[Block]:
    placebo = fields["placebo"]
    kinds = placebo["kinds"]["kind"].unique(maintain_order=True).to_list()
    kinds = kinds if len(kinds) > 1 else []
    rates = {(method, kind): rate for method, kind, rate, *_ in placebo["kinds"].iter_rows()}
    rows = [
        [method, *(fixed(value) for value in values), *(fixed(rates[method, kind]) for kind in kinds)]
        for method, *values in fields["methods"].filter(status="ok").select("method", *PLACEBO_MEASURES[:4]).iter_rows()
    ]
    return [
        Text(f"Placebo test: {count(placebo['draws'], 'regressor')} with no effect", heading=True),
        Grid(["Method", "Rejected", "+/-", "RMSE / OLS", "+/-", *kinds], rows),
        Text(
            "Rejected: the share of equations in which a placebo is significant, which should be 0.05 for 95% intervals"
            f"{'; on the right, by kind of placebo' if kinds else ''}. RMSE: the root mean squared error of its "
            "coefficient."
        ),
        *_rates_over_equations(fields["methods"].filter(status="ok")),
    ]


def _rates_over_equations(methods: pl.DataFrame) -> list[Block]:
    shown = [name for name in _OVER_EQUATIONS if methods[name].count()]
    if not shown:
        return []
    values = methods.select("method", *(name + end for name in shown for end in ("", "_se")))
    rows = [[method, *map(fixed, rates)] for method, *rates in values.iter_rows()]
    header = ["Method", *(title for name in shown for title in (_OVER_EQUATIONS[name], "+/-"))]
    return [Grid(header, rows), Text("The share of placebos that these tests over all equations reject.")]


def blocks_of(fields: Fields) -> list[Block]:
    methods = fields["methods"].to_dicts()
    contenders = fields["contenders"]
    ran = [row for row in methods if row["status"] == "ok"]
    blocks = _drift_blocks(fields["drift"]) if "drift" in fields else []
    rows = [
        [
            row["method"],
            fixed(row["relative_std_error"]),
            *(
                number(row[name], digits)
                for name, digits in (
                    ("cv_mse", 5),
                    ("cv_mse_std_error", 2),
                    ("cv_excess", 3),
                    ("cv_excess_std_error", 2),
                )
            ),
        ]
        for row in ran
    ]
    blocks += [
        Text("Methods side by side", heading=True),
        shape_text(fields),
        Grid(["Method", "Std. err. / OLS", "CV error", "+/-", "Above best", "+/-"], rows),
        Text(
            f"CV error: squared prediction error over {fields['folds']} held-out blocks of periods, relative to "
            "each equation's residual variance; +/- is one standard error. Small standard errors alone do not "
            "make a method better: those of fgls and ifgls are too small in short panels."
        ),
    ]
    if len(contenders) == 1:
        blocks.append(Text(f"{contenders[0]} predicts significantly better than the others.", heading=True))
    elif contenders:
        blocks.append(Text(f"No winner: {', '.join(contenders)} do not differ significantly.", heading=True))
    blocks += [Text(f"{row['method']}: {row['reason']}") for row in methods if row["reason"]]
    if "placebo" in fields:
        blocks += _placebo_blocks(fields)
    cells: dict[tuple[str, str], dict[str, tuple[float, float, float | None]]] = {}
    for method, equation, term, estimate, error, p in (
        fields["coefficients"].select("method", "equation", "term", "estimate", "std_error", "p_value").iter_rows()
    ):
        cells.setdefault((equation, term), {})[method] = (estimate, error, p)
    rows = []
    for (equation, term), by_method in cells.items():
        estimates = [by_method[row["method"]] for row in ran]
        rows.append([equation, term, *(number(estimate, 4).starred(p) for estimate, _, p in estimates)])
        rows.append([equation, "", *(number(error, 3).in_brackets() for _, error, _ in estimates)])
    header = ["Equation", "Term", *(row["method"] for row in ran)]
    return [
        *blocks,
        Text("Estimates, with standard errors in brackets", heading=True),
        Grid(header, rows, 2, grouped=True, noun="equations"),
    ]
