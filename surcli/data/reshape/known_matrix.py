"""Read the square matrix of `--sigma` or `--omega`, whose header names the equations."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from surcli.base.errors import DataError, listing
from surcli.base.linalg import Array
from surcli.base.options.reading import ReadOptions
from surcli.base.text import spreadsheet_safe
from surcli.data.formats.frames import is_pandas
from surcli.data.reshape.source import open_source
from surcli.data.tabular.labels import as_text
from surcli.data.tabular.numbers import numbers


def known_matrix(given: Any, equations: Sequence[str]) -> Any:
    """A file or a data frame is aligned with `equations` by its names. An array has none, and stays as it is."""
    if is_pandas(given, "DataFrame"):
        if is_pandas(given.columns, "RangeIndex") and is_pandas(given.index, "RangeIndex"):
            return given.to_numpy()
        columns = given.index if is_pandas(given.columns, "RangeIndex") else given.columns
        rows = {} if is_pandas(given.index, "RangeIndex") else {"": given.index.astype(str)}
        if len(columns) != given.shape[1] or not columns.is_unique:
            raise DataError("invalid_matrix", "The matrix must be square, and name each equation once.")
        given = rows | {str(name): given.iloc[:, place] for place, name in enumerate(columns)}
    if isinstance(given, str | os.PathLike | pl.DataFrame | dict):
        return read_matrix(given, equations)
    try:
        return np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise DataError("invalid_matrix", "A known matrix must be a square array of numbers.") from None


def read_matrix(data: Any, equations: Sequence[str]) -> Array:
    """Read the matrix in the order of `equations`.

    Rows follow the header's order, unless a first column labels them.
    """
    path = f"'{data}'" if isinstance(data, str | os.PathLike) else "the matrix"
    spellings = [(name, spreadsheet_safe(name)) for name in equations]
    source = open_source(data, ReadOptions(), [spelling for pair in spellings for spelling in pair])
    columns = [source.find(name) or source.find(escaped) for name, escaped in spellings]
    if absent := [name for name, column in zip(equations, columns, strict=True) if column is None]:
        message = f"The header of {path} lacks the equations {listing(absent)}. It has {listing(source.names)}."
        raise DataError("invalid_matrix", message)
    table = source.load(source.names, labels=set(source.names[:1]) - set(columns))
    order = source.names
    if len(order) == table.frame.height + 1 and order[0] not in columns:
        row_names = [source.find(label or "") or "" for label in as_text(table.frame[order[0]])]
        numbered = not any(row_names)
        order = order[1:] if numbered else row_names
    if len(order) != table.frame.height or not set(columns) <= set(order):
        message = f"There must be one row for each of the {len(source.names)} named columns: {path} is not square."
        raise DataError("invalid_matrix", message)
    if len(order) > len(equations):
        extra = listing(name for name in order if name not in columns)
        raise DataError("invalid_matrix", f"The header of {path} names equations that the data lacks: {extra}.")
    place = {name: row for row, name in enumerate(order)}
    return np.array([numbers(table, str(column)) for column in columns]).T[[place[str(column)] for column in columns]]
