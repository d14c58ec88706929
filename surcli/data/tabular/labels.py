"""Read columns that name things (units, clusters, categories). Their text stays as typed."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import polars as pl

from surcli.base.errors import DataError
from surcli.base.linalg import Index
from surcli.data.tabular.table import Table


def natural_key(label: str) -> tuple[list[tuple[int, str] | str], str]:
    """Sort u2 before u10."""
    parts = re.split(r"([0-9]+)", label)
    return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else p.casefold() for i, p in enumerate(parts)], label


def distinct(table: Table, name: str) -> tuple[pl.Series, Index]:
    """Return a column's distinct values and each row's place among them, or -1 where the cell is null."""
    column = table.frame[name]
    if column.dtype.is_nested() or column.dtype == pl.Object:
        raise DataError("invalid_labels", f"The column '{name}' holds {column.dtype} values, which cannot be labels.")
    if column.dtype in (pl.Categorical, pl.Enum, pl.Binary, pl.Null, pl.Boolean) or column.dtype.is_decimal():
        try:
            column = column.cast(pl.String)
        except pl.exceptions.PolarsError:
            raise DataError("invalid_labels", f"The column '{name}' holds bytes that are not text.") from None
    if column.dtype.is_float():
        column = column.cast(pl.Float64).fill_nan(None)
    values = column.drop_nulls().unique().sort()
    if column.dtype == pl.String:
        places = column.cast(pl.Enum(values)).to_physical()
    else:
        places = values.search_sorted(column).set(column.is_null(), None)
    return values, places.cast(pl.Int32).fill_null(-1).to_numpy()


def as_text(values: pl.Series) -> pl.Series:
    """Write distinct values as text; whole floats without their '.0'."""
    if values.dtype.is_float():
        return values.cast(pl.String).str.strip_suffix(".0")
    return values.cast(pl.Int64).cast(pl.String) if values.dtype == pl.Duration else values.cast(pl.String)


def _texts(table: Table, name: str, values: pl.Series) -> pl.Series:
    """Spaces around a label in a text file are layout, not part of it."""
    texts = as_text(values).str.strip_chars(" \t\u00a0") if table.is_text else as_text(values)
    if meanings := table.value_labels.get(name):
        named = [meanings.get(code) or text for code, text in zip(values, texts, strict=True)]
        if len(set(named)) == len(named):  # or labels would merge two codes
            return pl.Series(named, dtype=pl.String)
    return texts


def _numbered(texts: list[str], ordered: list[str], places: Index) -> tuple[list[str], Index]:
    position = {label: place for place, label in enumerate(ordered)}
    return ordered, np.array([*(position.get(text, -1) for text in texts), -1], dtype=np.int32)[places]


def labels(table: Table, name: str) -> tuple[list[str], Index]:
    """Return the labels in natural order and each row's place among them, or -1 where the cell is empty."""
    values, places = distinct(table, name)
    texts = _texts(table, name, values).to_list()
    return _numbered(texts, sorted(set(texts) - {""}, key=natural_key), places)


def spellings(table: Table, name: str) -> tuple[pl.Series, Index]:
    """Return the text of each distinct value, in no set order, and each row's place among them, or -1 where the cell is
    null.
    """
    values, places = distinct(table, name)
    return _texts(table, name, values), places


def is_categorical(table: Table, name: str) -> bool:
    """Does the file declare the column a category, whatever its values look like?"""
    return table.frame[name].dtype == pl.Enum


def categories(table: Table, name: str) -> tuple[list[str], Index]:
    """Work as `labels` does, but in the order of the file's categories or labelled codes, if it has any."""
    if not is_categorical(table, name) and name not in table.value_labels:
        return labels(table, name)
    values, places = distinct(table, name)
    texts = declared = _texts(table, name, values).to_list()
    if isinstance(dtype := table.frame[name].dtype, pl.Enum):
        declared = dtype.categories.filter(dtype.categories.is_in(values.implode())).to_list()
    return _numbered(texts, [text for text in declared if text], places)


def spelled_periods(table: Table, name: str) -> Table:
    """Return the table with Stata's counted periods written out, as in 2001m7. Weeks become their first days."""
    if (letter := table.counted_periods.get(name)) is None:
        return table
    per_year = {"m": 12, "q": 4, "h": 2, "w": 52}[letter]
    counter = pl.col(name).cast(pl.Int64, strict=False)
    year = 1960 + counter // per_year
    part = counter % per_year
    spelled = pl.format("{}" + letter + "{}", year, part + 1)
    if letter == "w":
        spelled = pl.date(year, 1, 1) + pl.duration(weeks=part)
    return replace(table, frame=table.frame.with_columns(spelled.alias(name)), counted_periods={})
