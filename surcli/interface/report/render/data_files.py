"""Data to the bytes of JSON, CSV and Parquet."""

from __future__ import annotations

import io
import json
import math
from typing import Any

import polars as pl

from surcli.base import text


def strict(value: Any) -> Any:
    """Convert a value to JSON's types only, with null for what is not finite."""
    if isinstance(value, pl.DataFrame):
        floats = [name for name, kind in value.schema.items() if kind.is_float()]
        exact = value.with_columns(value[name].set(~value[name].is_finite().fill_null(True), None) for name in floats)
        exact = exact.with_columns(
            exact[name].cast(pl.String) for name, kind in exact.schema.items() if kind.is_temporal()
        )
        return exact.to_dicts()
    if getattr(value, "ndim", 0):  # an array, whose numbers are all finite
        return value.tolist()
    if isinstance(value, dict):
        return {name: strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [
            item if type(item) is str or (type(item) is float and math.isfinite(item)) else strict(item)
            for item in value
        ]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


_encode = json.JSONEncoder(allow_nan=False).encode


def json_text(value: Any, indent: str = "") -> str:
    """Write indented JSON with one line per row, which is easy to diff and fast for long lists."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        items = (f"{inner}{_encode(name)}: {json_text(item, inner)}" for name, item in value.items())
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _encode(row) for row in value) + f"\n{indent}]"
    return _encode(value)


def frame_bytes(frame: pl.DataFrame, kind: str) -> bytes:
    """Write a frame as `csv`, `parquet` or `json`. Only CSV alters labels, lest a spreadsheet run them."""
    if kind == "json":
        return (json_text(strict(frame)) + "\n").encode()
    buffer = io.BytesIO()
    if kind == "parquet":
        frame.write_parquet(buffer)
        return buffer.getvalue()
    columns = []
    for column in frame:
        if column.dtype == pl.String:
            changed = {
                cell: safe for cell in column.drop_nulls().unique() if (safe := text.spreadsheet_safe(cell)) != cell
            }
            column = column.replace(changed) if changed else column
        columns.append(column.alias(text.spreadsheet_safe(column.name)))
    pl.DataFrame(columns).write_csv(buffer)
    return buffer.getvalue()
