"""The result of `sur compare`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from surcli.base.wording import for_shell
from surcli.commands.compare import Comparison
from surcli.commands.drift import Drift
from surcli.commands.placebo import Placebos
from surcli.commands.scoring import Entry, Scores
from surcli.interface.report import plots
from surcli.interface.report.compare import PLACEBO_MEASURES, blocks_of
from surcli.interface.report.render.blocks import Block, Style
from surcli.interface.results.coefficients import coefficient_frame
from surcli.interface.results.result import frame
from surcli.interface.results.shape import PanelResult, shape_fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = (
    "cv_mse",
    "mean_std_error",
    "relative_std_error",
    "cv_mse_std_error",
    "cv_excess",
    "cv_excess_std_error",
    "cv_mse_raw",
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CompareResult(PanelResult):
    """Several methods on one panel."""

    MAIN = "methods"

    folds: int
    winner: str | None
    contenders: list[str]
    methods: pl.DataFrame
    coefficients: pl.DataFrame
    placebo: dict[str, Any] | None = None
    drift: dict[str, Any] | None = None

    def blocks(self, style: Style) -> list[Block]:
        return blocks_of(self)

    def draw(self, figure: Figure) -> None:
        plots.comparison(self, figure)


def _method_row(entry: Entry, comparison: Scores) -> dict[str, Any]:
    row: dict[str, Any] = {
        "method": entry.method,
        "status": "unavailable" if entry.inference is None else "ok",
        "reason": entry.reason and for_shell(entry.reason),
    }
    if entry.inference is not None:
        errors = entry.inference.coefficients.std_error
        free = comparison.ols_errors > 0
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


def compare_result(compared: Comparison) -> CompareResult:
    prepared = compared.prepared
    comparison = compared.scores
    drift = compared.drift
    placebos = compared.placebos
    overall = {row["method"]: row for row in placebos.rows if row["kind"] is None} if placebos else {}
    rows = (_method_row(entry, comparison) | overall.get(entry.method, {}) for entry in comparison.entries)
    measures = dict.fromkeys(_MEASURES + PLACEBO_MEASURES if placebos else _MEASURES, float)
    of_methods = (
        coefficient_frame(entry.inference).select(pl.lit(entry.method).alias("method"), pl.all())
        for entry in comparison.entries
        if entry.inference is not None
    )
    coefficients = pl.concat(of_methods, how="diagonal")  # only CR2 has the column df
    notices = [*prepared.notices, *comparison.notices]
    if placebos is not None:
        notices += placebos.notices
    if drift is not None:
        notices += drift.fit.notices
    return CompareResult(
        **shape_fields(prepared.panel),
        folds=comparison.folds,
        winner=comparison.contenders[0] if len(comparison.contenders) == 1 else None,
        contenders=comparison.contenders,
        methods=frame(rows, method=str, status=str, reason=str, **measures),
        coefficients=coefficients,
        placebo=None if placebos is None else _placebo_field(placebos),
        drift=None if drift is None else _drift_field(drift),
        notices=notices,
        failure=None if drift is None else drift.failure(),
    )


def _placebo_field(placebos: Placebos) -> dict[str, Any]:
    by_kind = (row for row in placebos.rows if row["kind"] is not None)
    kinds = frame(by_kind, method=str, kind=str, **dict.fromkeys(PLACEBO_MEASURES, float))
    return {"draws": placebos.draws, "kinds": kinds}


def _drift_field(drift: Drift) -> dict[str, Any]:
    shifts = frame(drift.rows, equation=str, term=str, baseline=float, estimate=float, shift=float, status=str)
    return {
        "method": drift.fit.method,
        "max_shift": drift.max_shift,
        "passed": drift.failure() is None,
        "coefficients": shifts,
    }
