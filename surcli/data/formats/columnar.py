"""Read the formats that carry their own types: Parquet and Arrow."""

from __future__ import annotations

import ast
import io
import json
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from surcli.base.errors import DataError, SurError
from surcli.base.options.reading import ReadOptions
from surcli.data.formats.pandas_types import from_pandas
from surcli.data.tabular.memory import require_room_for_cells
from surcli.data.tabular.table import Loader, Source, Table


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Whatever a library raises on damaged bytes becomes a DataError."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (SurError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a Rust panic does not derive from Exception
        detail = (str(error).splitlines() or [type(error).__name__])[0][:200]
        message = f"The data looks like {kind} but cannot be read: {detail}\nIt may be damaged or cut short."
        raise DataError("unreadable", message) from None


def typed_table(frame: pl.DataFrame, options: ReadOptions) -> Table:
    return Table(frame, decimal=options.decimal, lenient=options.lenient)


def open_lazy(frame: pl.LazyFrame, kind: str, options: ReadOptions) -> Source:
    def load(places: list[int], names: list[str], labels: Collection[str]) -> Table:
        with reading(kind):
            columns = (pl.nth(place).alias(name) for place, name in zip(places, names, strict=True))
            return typed_table(frame.select(columns).collect(), options)

    return Source(frame.collect_schema().names(), load)


def _pandas_type(field: Any) -> tuple[str, dict[str, Any]]:
    """Return the name and settings of a type of pandas' own, whether or not pyarrow has been told of it."""
    stored = getattr(field.type, "value_type", field.type)
    if getattr(stored, "extension_name", "").startswith("pandas."):
        return stored.extension_name, json.loads(stored.__arrow_ext_serialize__())
    notes = field.metadata or {}
    name = notes.get(b"ARROW:extension:name", b"").decode()
    return (name, json.loads(notes[b"ARROW:extension:metadata"])) if name.startswith("pandas.") else ("", {})


def _through_pandas(chunks: Any, kind: str, settings: dict[str, Any], *, categorical: bool) -> pl.Series:
    import pandas as pd

    def converted(values: Any) -> Any:
        values = getattr(values, "storage", values)
        if kind == "pandas.period":
            return pd.PeriodIndex.from_ordinals(values.fill_null(-(2**63)).to_numpy(), freq=settings["freq"])
        if kind == "pandas.interval":
            ends = (end.to_pandas() for end in values.flatten())
            return pd.IntervalIndex.from_arrays(*ends, closed=settings["closed"])
        return values.to_pandas()

    array = chunks.unify_dictionaries().combine_chunks()
    if hasattr(array, "dictionary"):
        return from_pandas(pd.Categorical.from_codes(array.indices.fill_null(-1), converted(array.dictionary)))
    return from_pandas(pd.Categorical(converted(array)) if categorical else converted(array))


def from_arrow(table: Any, names: list[str]) -> pl.DataFrame:
    """Convert an Arrow table, keeping the order of categories. pandas' periods and intervals become text."""
    import pyarrow as pa

    described = (table.schema.pandas_metadata or {}).get("columns", ())
    from_categories = {column.get("field_name") for column in described if column.get("pandas_type") == "categorical"}
    from_r = b"r" in (table.schema.metadata or {})
    columns = []
    for place, (field, name) in enumerate(zip(table.schema, names, strict=True)):
        listed = pa.types.is_dictionary(field.type)
        categorical = field.name in from_categories
        is_text = listed and field.type.value_type in (pa.string(), pa.large_string())
        kind, settings = _pandas_type(field)
        if kind or (categorical and not is_text):
            column = _through_pandas(table.column(place), kind, settings, categorical=categorical)
        elif pa.types.is_decimal256(field.type):  # too wide for polars; by way of text it rounds as other decimals do
            column = pl.Series(table.column(place).cast(pa.string())).cast(pl.Float64)
        else:
            column = pl.DataFrame(table.select([place])).to_series()
        if is_text and len(column) and (field.type.ordered or categorical or from_r):
            order = pl.Series(table.column(place).unify_dictionaries().chunk(0).dictionary)
            column = column.cast(pl.String).cast(pl.Enum(order.drop_nulls().unique(maintain_order=True)))
        columns.append(column.alias(name))
    return pl.DataFrame(columns)


def _open_parquet(data: Path | bytes, options: ReadOptions) -> Source:
    scan = _scan_parquet(data)
    schema = scan.collect_schema()
    stored = schema.names()
    plain = open_lazy(scan, "Parquet", options)
    notes = pl.read_parquet_metadata(data.absolute() if isinstance(data, Path) else io.BytesIO(data))
    from_pandas = json.loads(notes.get("pandas", "{}"))
    described = from_pandas.get("columns", ())
    # polars knows neither the order of categories nor pandas' own types.
    special = {column.get("field_name") for column in described if column.get("pandas_type") == "categorical"}
    special |= {name for name, dtype in schema.items() if isinstance(dtype, pl.BaseExtension)}
    special |= {name for name, dtype in schema.items() if dtype == pl.Categorical and "r" in notes}
    # It also takes a decimal of 256 bits for one of 128, and then may fail on any column of the file.
    has_decimals = any(dtype.is_decimal() for dtype in schema.values())

    def load(places: list[int], names: list[str], labels: Collection[str]) -> Table:
        with reading("Parquet"):
            if not has_decimals and not special & {stored[place] for place in places}:
                require_room_for_cells(scan.select(pl.len()).collect().item(), len(places))
                table = plain.load([plain.names[place] for place in places])
                table.frame.columns = names
                return table
            import pyarrow as pa
            from pyarrow import parquet

            file = parquet.ParquetFile(data if isinstance(data, Path) else pa.BufferReader(data))
            require_room_for_cells(file.metadata.num_rows, len(places))
            return typed_table(from_arrow(file.read([stored[place] for place in places]), names), options)

    nested = len(from_pandas.get("column_indexes", ())) > 1
    return source_with_levels([_levels(name) if nested else (name,) for name in stored], load)


def _levels(stored: str) -> tuple[str, ...]:
    """pandas stores a column of several levels under the text of their tuple."""
    try:
        parts = ast.literal_eval(stored)
    except (ValueError, SyntaxError):
        return (stored,)
    return tuple(map(str, parts)) if isinstance(parts, tuple) else (stored,)


def source_with_levels(parts: list[tuple[str, ...]], load: Loader) -> Source:
    """Each column's name is its levels, joined as the rows of a header are."""
    header = [" ".join(filter(None, levels)) for levels in parts]
    source = Source(header, load)
    source.levels = {name: part for name, part in zip(header, parts, strict=True) if len(part) > 1 and all(part)}
    return source


def open_columnar(data: Path | bytes, kind: str, options: ReadOptions) -> Source:
    with reading(kind):
        if kind == "Parquet":
            return _open_parquet(data, options)
        import pyarrow as pa
        from pyarrow import feather

        # pyarrow can check a table's offsets before anything follows them; polars aborts on bad ones.
        def read(places: list[int] | None) -> Any:
            stream = pa.memory_map(str(data)) if isinstance(data, Path) else pa.BufferReader(data)
            if kind == "Arrow stream":
                whole = pa.ipc.open_stream(stream).read_all()
                return whole if places is None else whole.select(places)
            if kind == "Arrow" and places is None:
                return pa.ipc.open_file(stream).schema
            return feather.read_table(stream, columns=places)

        def load(places: list[int], names: list[str], labels: Collection[str]) -> Table:
            with reading(kind):
                columns = read(places)
                columns.validate(full=True)
                return typed_table(from_arrow(columns, names), options)

        whole = read(None)
        return Source(whole.names if kind == "Arrow" else whole.column_names, load)


def _scan_parquet(data: Path | bytes) -> pl.LazyFrame:
    return pl.scan_parquet(
        data.absolute() if isinstance(data, Path) else io.BytesIO(data), glob=False, hive_partitioning=False
    )


def _scan_part(path: Path) -> pl.LazyFrame:
    """A file is read whole by pyarrow if it has decimals that are too wide for polars."""
    scan = _scan_parquet(path)
    if not any(dtype.is_decimal() for dtype in scan.collect_schema().values()):
        return scan
    import pyarrow as pa
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        if not any(map(pa.types.is_decimal256, file.schema_arrow.types)):
            return scan
        return from_arrow(file.read(), file.schema_arrow.names).lazy()


def open_folder(folder: Path, options: ReadOptions) -> Source:
    """Open a partitioned Parquet folder. The values in `name=value` folders stay text as typed."""
    parts = []
    with reading("a Parquet folder"):
        for path in sorted(folder.rglob("*")):
            steps = path.relative_to(folder).parts
            if not path.is_file() or any(step[0] in "._" and "=" not in step for step in steps):
                continue
            with path.open("rb") as file:
                if file.read(4) != b"PAR1":
                    raise DataError("unreadable", f"'{path}' is not a Parquet file. Move it out of the folder.")
            part = _scan_part(path)
            keys = {unquote(k): unquote(v) for k, _, v in (step.partition("=") for step in steps[:-1] if "=" in step)}
            stored = part.collect_schema().names()
            parts.append(
                part.with_columns(
                    pl.lit(None if value == "__HIVE_DEFAULT_PARTITION__" else value, pl.String).alias(key)
                    for key, value in keys.items()
                    if key not in stored
                )
            )
        if not parts:
            raise DataError("unreadable", f"The folder '{folder}' holds no Parquet files.")
        return open_lazy(pl.concat(parts, how="diagonal_relaxed"), "a Parquet folder", options)
