"""Read data that is already in memory: pandas and polars frames, Arrow tables and dictionaries of columns."""

from __future__ import annotations

import sys
from collections.abc import Collection, Mapping
from typing import Any

import polars as pl

from surcli.base.errors import DataError, UsageError
from surcli.base.options.reading import ReadOptions
from surcli.data.formats.columnar import from_arrow, open_lazy, source_with_levels, typed_table
from surcli.data.formats.pandas_types import from_pandas
from surcli.data.tabular.table import Source, Table, fold


def is_pandas(data: Any, *kinds: str) -> bool:
    """Test for a pandas type without importing pandas: if nobody has imported it, this is none of its objects."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, tuple(getattr(pandas, kind) for kind in kinds))


def pandas_index(data: Any) -> Any:
    """Return the index of a pandas frame, or the one that a dictionary's series share, or None for other data."""
    if is_pandas(data, "DataFrame", "Series"):
        return data.index.copy()
    if isinstance(data, Mapping):
        indexes = [column.index for column in data.values() if is_pandas(column, "Series")]
        if indexes and all(index.equals(indexes[0]) for index in indexes):
            return indexes[0].copy()
    return None


def is_in_index(data: Any, name: str) -> bool:
    """Tell whether this column of the table was made from a pandas frame's index."""
    return is_pandas(data, "DataFrame") and name in _index_columns(data, list(map(str, data.columns)), [name])


def open_frame(data: Any, options: ReadOptions, hints: Collection[str]) -> Source:
    if is_pandas(data, "DataFrame", "Series"):
        return _open_pandas(data.to_frame() if data.ndim == 1 else data, options, hints)
    try:
        frame = data if isinstance(data, pl.LazyFrame) else _to_polars(data).lazy()
        return open_lazy(frame, "a data frame", options)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        detail = (str(error).splitlines() or [""])[0][:200]
        raise DataError("unreadable", f"This {type(data).__name__} cannot be read as a table: {detail}") from None


def _to_polars(data: Any) -> pl.DataFrame:
    if isinstance(data, Mapping):
        columns = {
            str(k): from_pandas(v) if is_pandas(v, "Series", "Index", "Categorical") else v for k, v in data.items()
        }
        return pl.DataFrame(columns, strict=False)
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "unify_dictionaries"):
        return from_arrow(data, data.column_names)
    if data is None or isinstance(data, int | float):
        message = f"The data must be a path, a data frame or a dictionary of columns, not {data!r}."
        raise UsageError("invalid_option", message)
    return pl.DataFrame(data, strict=False, infer_schema_length=None)


def _index_columns(frame: Any, taken: list[str], hints: Collection[str]) -> dict[str, Any]:
    """Return the index's levels, but for row numbers and a lone numeric one that nobody asks for: it is no
    regressor.
    """
    import pandas as pd

    asked = {fold(hint) for hint in hints}
    levels = {}
    for place, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(place)
        if name is None and isinstance(level, pd.DatetimeIndex | pd.PeriodIndex):
            name = "index" if "time" in map(fold, taken) else "time"
        wanted = frame.index.nlevels > 1 or fold(str(name)) in asked or not pd.api.types.is_numeric_dtype(level)
        if name is not None and wanted and str(name) not in taken:
            levels[str(name)] = level
    return levels


def _open_pandas(frame: Any, options: ReadOptions, hints: Collection[str]) -> Source:
    """Only the columns that are used are converted, so an odd one elsewhere does no harm."""
    parts = [tuple(map(str, name)) if frame.columns.nlevels > 1 else (str(name),) for name in frame.columns]
    header = [" ".join(filter(None, levels)) for levels in parts]
    index = _index_columns(frame, header, hints)
    levels = list(index.values())

    def load(places: list[int], names: list[str], labels: Collection[str]) -> Table:
        columns = (levels[place] if place < len(levels) else frame.iloc[:, place - len(levels)] for place in places)
        named = [from_pandas(column).alias(name) for column, name in zip(columns, names, strict=True)]
        return typed_table(pl.DataFrame(named), options)

    if not header:
        raise DataError("no_rows", "The data frame has no columns.")
    return source_with_levels([*zip(index), *parts], load)
