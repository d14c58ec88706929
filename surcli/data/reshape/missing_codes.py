"""`--na`: further codes for a missing value."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import polars as pl

from surcli.base.errors import count, listing, note
from surcli.base.options import mention
from surcli.data.tabular.table import Source, Table


def _codes(given: Sequence[str], *, decimal_comma: bool) -> list[str]:
    """In a file with decimal commas, -99,99 is one code."""

    def is_one(text: str) -> bool:
        whole, _, decimals = text.strip().lstrip("-").partition(",")
        return decimal_comma and whole.isdecimal() and decimals.isdecimal()

    groups = ([text.replace(",", ".")] if is_one(text) else text.split(",") for text in given)
    return [code.strip().lower() for group in groups for code in group if code.strip()]


def _is_code(column: pl.Series, codes: list[str], *, decimal_comma: bool) -> pl.Series | None:
    """A number matches however it is written: -99.990 is -99.99."""
    values = pl.Series(codes, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
    if column.dtype.is_numeric():
        # Stata keeps most numbers in single precision.
        rounded = pl.concat([values, values.cast(pl.Float32).cast(pl.Float64)])
        return column.cast(pl.Float64).is_in(rounded.implode())
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return None
    text = column.cast(pl.String).str.strip_chars().str.to_lowercase()
    digits = text.str.replace_all(".", "", literal=True).str.replace(",", ".") if decimal_comma else text
    return text.is_in(codes) | digits.cast(pl.Float64, strict=False).is_in(values.implode()).fill_null(False)


def without_codes(source: Source, given: Sequence[str], spared: Collection[str]) -> Source:
    """`spared` are the columns that name rows: a unit may well be called C."""

    def load(places: list[int], names: list[str], labels: Collection[str]) -> Table:
        table = source.load(names, labels)
        comma = (table.decimal or table.decimal_hint or ("." if table.point_by_default else ",")) == ","
        codes = _codes(given, decimal_comma=comma)
        columns = []
        changed = {}
        for column in table.frame:
            found = None if column.name in spared else _is_code(column, codes, decimal_comma=comma)
            if found is not None and found.any():
                changed[column.name] = int(found.sum())
                column = pl.select(pl.when(~found).then(column)).to_series().alias(column.name)
            columns.append(column)
        if changed:
            cells = count(sum(changed.values()), "cell")
            table.tell(note("declared_missing", f"{mention('na')} makes {cells} missing, in {listing(changed)}."))
        return replace(table, frame=pl.DataFrame(columns))

    return source.with_loader(load) if given else source
