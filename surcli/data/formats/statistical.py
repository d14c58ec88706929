"""Read the files of Stata, SPSS and SAS, through pyreadstat."""

from __future__ import annotations

import io
import re
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime
from typing import Any

import polars as pl

from surcli.base.errors import DataError, missing_extra
from surcli.base.options.reading import ReadOptions
from surcli.data.formats.columnar import reading, typed_table
from surcli.data.tabular.memory import require_room_for_cells
from surcli.data.tabular.table import Source, Table

READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_SECOND = 1000
"""Times are counted in milliseconds."""
_DAY = 86_400 * _SECOND
_DATES = {
    "SPSS": (datetime(1582, 10, 14), {r"[AEJS]?DATE\d*$|QYR|MOYR|WKYR|DATETIME|YMDHMS": _SECOND}),
    "SAS": (
        datetime(1960, 1, 1),
        {
            r"DATETIME|DATEAMPM|MDYAMPM|[BEI]S?8601D[TNZ]|DT[DMWY]|NLDATM": _SECOND,
            r"DATE|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|YYQ|YEAR|WEEKDAT|WORDDAT|JULIAN|[BEI]S?8601DA|NLDATE": _DAY,
        },
    ),
    "Stata": (datetime(1960, 1, 1), {r"%-?t[cC]": 1, r"%-?t?d": _DAY}),
}
"""Each format has the origin of time, and by display format the milliseconds in one step.

pyreadstat knows only a few formats.
"""
_FURTHEST = 5e13
"""A time more than this many milliseconds from 1970, some 1,600 years, is no date, whatever its format."""


def _as_dates(column: pl.Series, display: str, kind: str) -> pl.Series:
    origin, steps = _DATES[kind.split()[0]]
    step = next((step for pattern, step in steps.items() if re.match(pattern, display)), None)
    if step is None or not column.dtype.is_numeric():
        return column
    since = column.cast(pl.Float64) * step + (origin - datetime(1970, 1, 1)).total_seconds() * _SECOND
    if not (since.abs() < _FURTHEST).all():
        return column
    stamps = since.round().cast(pl.Int64).cast(pl.Datetime("ms")).cast(pl.Datetime("us"))
    return stamps.cast(pl.Date) if (since % _DAY == 0).all() else stamps


def open_statistical(content: bytes, kind: str, options: ReadOptions) -> Source:
    try:
        import pyreadstat
    except ImportError:
        raise missing_extra(f"Reading a {kind} file", "stata") from None

    def read(**settings: Any) -> Any:
        if options.encoding and kind != "SPSS portable":  # which carries its own table of characters
            settings["encoding"] = options.encoding
        with reading(kind):
            return getattr(pyreadstat, READERS[kind])(
                io.BytesIO(content),
                output_format="polars",
                disable_datetime_conversion=True,
                **settings,
            )

    def load(places: list[int], names: list[str], labels: Collection[str]) -> Table:
        require_room_for_cells(rows, len(names), bytes_per_cell=40)
        frame, meta = read(usecols=names)
        displays = {name: meta.original_variable_types.get(name) or "" for name in frame.columns}
        value_labels = {name: known for name, known in meta.variable_value_labels.items() if name in displays}
        counted = {name: match[1] for name, display in displays.items() if (match := re.match("%-?t([wmqh])", display))}
        frame = pl.DataFrame([_as_dates(column, displays[column.name], kind) for column in frame])
        # The reader widens Stata's floats. Filters and formulas compare fractions at the precision that they had.
        floats = [column for column in frame if meta.readstat_variable_types.get(column.name) == "float"]
        frame = frame.with_columns(x.cast(pl.Float32) for x in floats if x.dtype.is_float() and (x % 1 != 0).any())
        return replace(typed_table(frame, options), value_labels=value_labels, counted_periods=counted)

    meta = read(metadataonly=True)[1]
    rows = max(meta.number_rows or 0, 0)
    # The reader would allocate whatever a damaged header claims. Only Stata's files are never compressed.
    if kind == "Stata" and not 0 <= (meta.number_rows or 0) * len(meta.column_names) <= len(content):
        raise DataError("unreadable", "The Stata file is shorter than its header says. It is damaged or cut short.")
    return Source(meta.column_names, load)
