"""The result of `sur compare`."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from surcli.commands.compare import Comparison, Entry
from surcli.commands.drift import Drift
from surcli.commands.placebo import Placebos
from surcli.commands.prepare import Prepared
from surcli.errors import count
from surcli.report import plots
from surcli.report.estimate import coefficient_frame
from surcli.report.layout import Block, Grid, Text, fixed, number
from surcli.report.result import frame
from surcli.report.results import CompareResult
from surcli.report.shape import shape_fields, shape_text

_MEASURES = (
    "cv_mse",
    "mean_std_error",
    "relative_std_error",
    "cv_mse_std_error",
    "cv_excess",
    "cv_excess_std_error",
    "cv_mse_raw",
)
_PLACEBO_MEASURES = tuple(f"placebo_{name}{end}" for name in ("rejection_rate", "relative_rmse") for end in ("", "_se"))


def _method_row(entry: Entry, comparison: Comparison) -> dict[str, Any]:
    row: dict[str, Any] = {
        "method": entry.method,
        "status": "unavailable" if entry.beta is None else "ok",
        "reason": entry.reason,
    }
    if entry.inference is not None:
        errors, free = entry.inference.std_errors, comparison.ols_errors > 0
        row |= {
            "mean_std_error": errors.mean(),
            "relative_std_error": np.mean(errors[free] / comparison.ols_errors[free]),
        }
    if entry.losses is not None:
        best = min((other.losses[0] for other in comparison.entries if other.losses is not None), key=np.mean)
        for name, values in (("cv_mse", entry.losses[0]), ("cv_excess", entry.losses[0] - best)):
            row |= {name: values.mean(), f"{name}_std_error": values.std(ddof=1) / np.sqrt(len(values))}
        row["cv_mse_raw"] = entry.losses[1].mean()
    return row


def compare_result(
    prepared: Prepared, comparison: Comparison, drift: Drift | None, placebos: Placebos | None = None
) -> CompareResult:
    overall = {row["method"]: row for row in placebos.rows if row["kind"] is None} if placebos else {}
    rows = (_method_row(entry, comparison) | overall.get(entry.method, {}) for entry in comparison.entries)
    measures = dict.fromkeys(_MEASURES + _PLACEBO_MEASURES * bool(placebos), float)
    coefficients = pl.concat(
        coefficient_frame(prepared.problem.basis, entry.beta, entry.inference).select(
            pl.lit(entry.method).alias("method"), pl.all()
        )
        for entry in comparison.entries
        if entry.beta is not None and entry.inference is not None
    )
    fields = {
        **shape_fields(prepared.panel),
        "folds": comparison.folds,
        "winner": comparison.contenders[0] if len(comparison.contenders) == 1 else None,
        "contenders": comparison.contenders,
        "methods": frame(rows, method=str, status=str, reason=str, **measures),
        "coefficients": coefficients,
    }
    notices, failure = [*prepared.notices, *comparison.notices], drift.failure() if drift else None
    if placebos is not None:
        by_kind = (row for row in placebos.rows if row["kind"] is not None)
        fields["placebo"] = {
            "draws": placebos.draws,
            "kinds": frame(by_kind, method=str, kind=str, **dict.fromkeys(_PLACEBO_MEASURES, float)),
        }
        notices += placebos.notices
    if drift is not None:
        shifts = frame(drift.rows, equation=str, term=str, baseline=float, estimate=float, shift=float, status=str)
        fields["drift"] = {
            "method": drift.fit.method,
            "max_shift": drift.max_shift,
            "passed": failure is None,
            "coefficients": shifts,
        }
        notices += drift.fit.notices
    return CompareResult(
        fields, "methods", notices, partial(_blocks, fields), partial(plots.comparison, fields), failure=failure
    )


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


def _placebo_blocks(fields: dict[str, Any]) -> list[Block]:
    placebo = fields["placebo"]
    kinds = placebo["kinds"]["kind"].unique(maintain_order=True).to_list()
    kinds = kinds if len(kinds) > 1 else []
    rates = {(method, kind): rate for method, kind, rate, *_ in placebo["kinds"].iter_rows()}
    rows = [
        [method, *(fixed(value) for value in values), *(fixed(rates[method, kind]) for kind in kinds)]
        for method, *values in fields["methods"].filter(status="ok").select("method", *_PLACEBO_MEASURES).iter_rows()
    ]
    return [
        Text(f"Placebo test: {count(placebo['draws'], 'regressor')} with no effect", heading=True),
        Grid(["Method", "Rejected", "+/-", "RMSE / OLS", "+/-", *kinds], rows),
        Text(
            "Rejected: the share of equations in which a placebo is significant, which should be 0.05 for 95% intervals"
            f"{'; on the right, by kind of placebo' if kinds else ''}. RMSE: the real error of its estimate."
        ),
    ]


def _blocks(fields: dict[str, Any]) -> list[Block]:
    methods, contenders = fields["methods"].to_dicts(), fields["contenders"]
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
        blocks.append(Text(f"{contenders[0]} predicts best, by more than the noise.", heading=True))
    elif contenders:
        blocks.append(Text(f"No winner: {', '.join(contenders)} differ by no more than the noise.", heading=True))
    blocks += [Text(f"{row['method']}: {row['reason']}") for row in methods if row["reason"]]
    blocks += _placebo_blocks(fields) if "placebo" in fields else []
    cells: dict[tuple[str, str], dict[str, tuple[float, float, float | None]]] = {}
    for method, equation, term, estimate, error, p in (
        fields["coefficients"].select("method", "equation", "term", "estimate", "std_error", "p_value").iter_rows()
    ):
        cells.setdefault((equation, term), {})[method] = (estimate, error, p)
    rows = []
    for (equation, term), found in cells.items():
        own = [found[row["method"]] for row in ran]
        rows.append([equation, term, *(number(estimate, 4).starred(p) for estimate, _, p in own)])
        rows.append([equation, "", *(number(error, 3).in_brackets() for _, error, _ in own)])
    header = ["Equation", "Term", *(row["method"] for row in ran)]
    return [
        *blocks,
        Text("Estimates, with standard errors in brackets", heading=True),
        Grid(header, rows, 2, grouped=True, noun="equations"),
    ]
