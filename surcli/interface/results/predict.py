"""The result of `sur predict`."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from surcli.base.errors import Notice
from surcli.interface.report.predict import blocks_of
from surcli.interface.report.render.blocks import Block, Style
from surcli.interface.results.result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PredictResult(Result):
    """A saved fit applied to new rows."""

    MAIN = "predictions"

    method: str
    level: float
    predictions: pl.DataFrame

    def blocks(self, style: Style) -> list[Block]:
        return blocks_of(self.method, self.level, self.predictions)


def predict_result(method: str, level: float, predictions: pl.DataFrame, notices: list[Notice]) -> PredictResult:
    return PredictResult(method=method, level=level, predictions=predictions, notices=notices)
