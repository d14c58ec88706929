"""The result of `sur predict`."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from surcli.base.errors import Notice
from surcli.interface.report.render.blocks import Block, Grid, Style, Text, number, percent
from surcli.interface.results.result import Result

_HEADINGS = {
    "observed": "Observed",
    "prediction": "Prediction",
    "std_error": "Std. err.",
    "conf_low": "Mean low",
    "conf_high": "Mean high",
    "pred_low": "New low",
    "pred_high": "New high",
}
"""The residual is left to CSV, JSON and Parquet: with it, the table would not fit in 80 columns."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PredictResult(Result):
    """A saved fit applied to new rows."""

    MAIN = "predictions"

    method: str
    level: float
    predictions: pl.DataFrame

    def blocks(self, style: Style) -> list[Block]:
        return _blocks_of(self.method, self.level, self.predictions)


def predict_result(method: str, level: float, predictions: pl.DataFrame, notices: list[Notice]) -> PredictResult:
    return PredictResult(method=method, level=level, predictions=predictions, notices=notices)


def _blocks_of(method: str, level: float, predictions: pl.DataFrame) -> list[Block]:
    columns = [name for name in _HEADINGS if name in predictions.columns]
    keys = [name for name in ("unit", "time") if name in predictions.columns]
    place = pl.concat_str(keys, separator=" ", ignore_nulls=True).alias("place")
    shown = predictions.sort("equation", maintain_order=True).select("row", "equation", place, *columns)
    rows = [
        [equation or "", time or f"row {row}", *(number(value, 5) for value in values)]
        for row, equation, time, *values in shown.iter_rows()
    ]
    header = ["Equation", ", ".join(keys).capitalize(), *(_HEADINGS[name] for name in columns)]
    legend = f"{percent(level)} intervals: for the mean response, and for a new observation."
    return [
        Text(f"Predictions from the {method} fit", heading=True),
        Text(legend),
        Grid(header, rows, 2, grouped=True, noun="equations"),
    ]
