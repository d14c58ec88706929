"""The result of `sur compare`."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from surcli.commands.compare import Comparison
from surcli.commands.scoring import Entry, Scores
from surcli.report import plots
from surcli.report.compare import PLACEBO_MEASURES, blocks_of
from surcli.results.estimate import coefficient_frame
from surcli.results.kinds import CompareResult
from surcli.results.result import frame
from surcli.results.shape import shape_fields
from surcli.wording import for_shell

_MEASURES = (
    "cv_mse",
    "mean_std_error",
    "relative_std_error",
    "cv_mse_std_error",
    "cv_excess",
    "cv_excess_std_error",
    "cv_mse_raw",
)


def _method_row(entry: Entry, comparison: Scores) -> dict[str, Any]:
    row: dict[str, Any] = {
        "method": entry.method,
        "status": "unavailable" if entry.beta is None else "ok",
        "reason": entry.reason and for_shell(entry.reason),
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


def compare_result(found: Comparison) -> CompareResult:
    prepared, comparison, drift, placebos = found.prepared, found.scores, found.drift, found.placebos
    overall = {row["method"]: row for row in placebos.rows if row["kind"] is None} if placebos else {}
    rows = (_method_row(entry, comparison) | overall.get(entry.method, {}) for entry in comparison.entries)
    measures = dict.fromkeys(_MEASURES + PLACEBO_MEASURES * bool(placebos), float)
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
            "kinds": frame(by_kind, method=str, kind=str, **dict.fromkeys(PLACEBO_MEASURES, float)),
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
        fields, "methods", notices, partial(blocks_of, fields), partial(plots.comparison, fields), failure=failure
    )
