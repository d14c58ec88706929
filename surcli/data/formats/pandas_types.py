"""Convert columns of pandas to columns of polars, with their periods, intervals and categories."""

from __future__ import annotations

from typing import Any

import polars as pl


def _is_too_wide(decimals: Any) -> bool:
    """Tell whether the decimals exceed the 38 digits that polars holds."""
    finite = [cell for cell in decimals if cell.is_finite()]
    whole = max((cell.adjusted() + 1 for cell in finite), default=0)
    return max(whole, 0) + max((-cell.as_tuple().exponent for cell in finite), default=0) > 38


def from_pandas(values: Any) -> pl.Series:
    """Categories keep their order; periods, intervals and mixtures of types become text."""
    import pandas as pd

    column = pd.Series(values).reset_index(drop=True).rename("")
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.name.startswith("decimal256"):
        column = column.astype(object)
    if column.dtype == object and pd.api.types.infer_dtype(column) == "decimal" and _is_too_wide(column.dropna()):
        return pl.Series([None if pd.isna(cell) else float(cell) for cell in column], dtype=pl.Float64)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = from_pandas(column.cat.categories)
        if not levels.dtype.is_temporal():
            texts = levels.cast(pl.String).str.strip_suffix(".0") if levels.dtype.is_float() else levels.cast(pl.String)
            levels = texts.cast(pl.Enum(texts.unique(maintain_order=True)))
        return levels.gather(pl.Series(column.cat.codes.to_numpy()).cast(pl.Int64).replace(-1, None))
    if isinstance(column.dtype, pd.PeriodDtype) and column.dtype.name[len("period[")] not in "YAQM":
        stamps = from_pandas(column.dt.start_time)
        return stamps.cast(pl.Date) if column.dtype.name[len("period[")] in "WDB" else stamps
    if not isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype):
        try:
            converted: Any = pl.from_pandas(column)
            if converted.dtype != pl.Object and not isinstance(converted.dtype, pl.BaseExtension):
                return converted
        except (TypeError, ValueError, NotImplementedError, OverflowError, pl.exceptions.PolarsError):
            pass
    cells = [None if absent else str(cell) for cell, absent in zip(column, column.isna(), strict=True)]
    return pl.Series(cells, dtype=pl.String)
