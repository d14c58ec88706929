"""Read columns that put rows into groups (units, fixed effects, clusters). Cells that mean the same are one level.

The work is done on a column's distinct values, and makes no Python object for each.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from surcli.base.errors import Notice, listing, note
from surcli.base.grouping import Grouping
from surcli.base.linalg import Index
from surcli.base.options import mention
from surcli.data.tabular.labels import as_text, spellings
from surcli.data.tabular.numbers import MISSING, numbers, numeric_share
from surcli.data.tabular.table import Table

_INTEGER = r"^(0|-?[1-9]\d*)$"
_TIMESTAMP = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?$"
_PROBED = 50
"""For most columns of names, this many cells show that they hold no numbers."""


def _as_numbers(texts: pl.Series, table: Table) -> pl.Series | None:
    """Return each number in one spelling, and null for a code of a missing value.

    None unless all others are numbers.
    """
    if texts.str.contains(_INTEGER).all():
        return texts
    cells = replace(table, frame=texts.to_frame("cell"), notices=[], lenient=True, advise=None)
    if numeric_share(replace(cells, frame=cells.frame.head(_PROBED)), "cell") not in (None, 1):
        return None
    if numeric_share(cells, "cell") != 1:
        return None
    values = pl.Series(numbers(cells, "cell") + 0.0, nan_to_null=True)
    if any(notice.severity == "error" for notice in cells.notices):
        return None
    # A code such as 007 keeps its zeros, and an identifier the digits that a float would lose.
    is_code = texts.str.contains(r"^0\d") | (values.abs() >= 2.0**53).fill_null(False)
    return texts.str.replace(r"\.0+$", "").zip_with(is_code, as_text(values))


def without_spare_zeros(texts: pl.Series) -> pl.Series:
    """Files differ in how many zeros they write after a date, or after a whole number that stands among names."""
    if not texts.str.contains(_TIMESTAMP).all():
        return texts.str.replace(r"^(-?\d+)\.0+$", "$1")
    return (
        texts.str.replace(r"^(.{10})T", "$1 ")
        .str.replace(r"(Z|\+00:?00| UTC)$", "")
        .str.replace(r"(\.\d*?)0+($|[+-])", "${1}${2}")
        .str.replace(r"\.($|[+-])", "$1")
        .str.replace(r"( \d\d:\d\d):00", "$1")
        .str.replace(r" 00:00$", "")
    )


def _are_country_codes(texts: pl.Series) -> bool:
    return bool(texts.str.contains(r"^[A-Z]{2}$").all())


def _twice_spelled_fractions(texts: pl.Series, meant: pl.Series) -> pl.Series:
    """1.1 and 1.10 are more likely two codes of a classification than one number."""
    is_fraction = meant.str.contains(r"^-?\d+\.\d+$").fill_null(False)
    return texts.filter(is_fraction).filter(meant.filter(is_fraction).is_duplicated())


def meanings(texts: pl.Series, table: Table, *, is_unit: bool = False) -> pl.Series:
    """Return the one spelling of what each distinct text means, or null if it marks a missing value.

    Among names, 'None' is a usual answer in a survey, and NA is a name if it is a unit or a country's code (Namibia).
    """
    if (meant := _as_numbers(texts, table)) is not None:
        if meant is texts or _twice_spelled_fractions(texts, meant).is_empty():
            return meant
        return texts.set(meant.is_null(), None)
    if not is_unit:
        is_missing = texts.str.strip_chars().str.to_lowercase().is_in([code for code in MISSING if code != "none"])
        if is_missing.any() and _are_country_codes(texts.filter(~is_missing)):
            is_missing &= texts != "NA"
        texts = texts.set(is_missing, None)
    return without_spare_zeros(texts)


def merged(texts: pl.Series, places: Index) -> tuple[pl.Series, Index]:
    """Merge equal texts, in their order, and return each row's new place, or -1 where its text is null."""
    kept = texts.drop_nulls().unique(maintain_order=True)
    if len(kept) == len(texts):
        return texts, places
    return kept, np.append(texts.cast(pl.Enum(kept)).to_physical().cast(pl.Int32).fill_null(-1), -1)[places]


def typed_levels(table: Table, name: str) -> tuple[pl.Series, Index]:
    """Return the distinct cells as the file spells or labels them, and each row's place among them, or -1 where it is
    empty.
    """
    texts, places = spellings(table, name)
    if table.frame[name].dtype.is_numeric():
        return texts, places
    return merged(texts.set(texts == "", None), places)


def levels(table: Table, name: str, units: Collection[str] = ()) -> tuple[pl.Series, Index]:
    """Return a column's levels in no set order, and each row's place among them, or -1 where it has none.

    `units` are the columns that name the unit.
    """
    texts, places = typed_levels(table, name)
    dtype = table.frame[name].dtype
    if (dtype.is_integer() or dtype.is_float()) and name not in table.value_labels:
        return texts, places
    meant = meanings(texts, table, is_unit=name in units)
    if not meant.equals(texts):
        texts, places = merged(meant, places)
    if name not in units and (texts == "NA").any():
        message = (
            f"NA is a level of '{name}', like its other codes of two letters. If it marks missing values, give "
            f"{mention('na', 'NA')}."
        )
        table.tell(note("na_level", message))
    warn_of_look_alikes(table, name, texts, units)
    return texts, places


def look_alikes(texts: pl.Series) -> pl.Series:
    """Return the texts that differ from another only in case, spacing, or whether an accent is stored apart from its
    letter.
    """
    if texts.str.contains(_INTEGER).all():
        return texts.clear()
    folded = texts.str.to_lowercase()
    if folded.str.contains(r"[^!-~]").any():
        folded = folded.str.replace_all(r"\s+", " ").str.strip_chars().str.replace_all("ß", "ss").str.normalize("NFC")
    if folded.equals(texts) or folded.n_unique() == len(texts):
        return texts.clear()
    is_alike = folded.is_duplicated()
    return texts.filter(is_alike).gather(folded.filter(is_alike).arg_sort())


def warn_of_look_alikes(table: Table, name: str, texts: pl.Series, units: Collection[str]) -> None:
    if name in units and any(notice.code == "similar_labels" for notice in table.notices):
        return
    difference = "case, spaces or how an accent is encoded"
    alike = look_alikes(texts)
    if alike.is_empty() and texts.str.contains(r"^-?\d+[.,]\d*0$").any():
        difference = "how a number is written"
        meant = _as_numbers(texts, table)
        alike = alike if meant is None else _twice_spelled_fractions(texts, meant)
    if len(alike):
        message = f"The levels {listing(alike, 6)} of '{name}' differ only in {difference}, and are kept apart."
        table.tell(Notice("similar_labels", message))


def cell_codes(table: Table, names: Sequence[str], units: Collection[str]) -> Index:
    """Return a number for each combination of these columns' levels, or -1 where one has none."""
    codes = levels(table, names[0], units)[1]
    for name in names[1:]:
        texts, places = levels(table, name, units)
        filled = (codes >= 0) & (places >= 0)
        cells = Grouping.of(codes[filled].astype(np.int64) * len(texts) + places[filled])
        codes = np.full(len(codes), -1, dtype=np.int32)
        codes[filled] = cells.codes
    return codes


def as_fitted(texts: pl.Series, table: Table, fitted: pl.Series) -> pl.Series:
    """Return each distinct text as the `fitted` ones spell it: itself, else the only one that means the same, else
    null.
    """
    same = texts.set(~texts.is_in(fitted.implode()), None)
    if not same.null_count():
        return same
    keys, meant = meanings(fitted, Table(pl.DataFrame())), meanings(texts, table)
    for spelled in (lambda values: values, _in_single_precision):  # one file may hold as 32 bits what the other prints
        is_sole = spelled(keys).is_unique() & spelled(keys).is_not_null()
        known = spelled(keys).filter(is_sole), fitted.filter(is_sole)
        same = same.fill_null(spelled(meant).replace_strict(*known, default=None, return_dtype=pl.String))
    return same


def _in_single_precision(texts: pl.Series) -> pl.Series:
    """Return fractions as 32-bit floats, and null for all else."""
    return texts.set(~texts.str.contains(r"^-?\d{1,4}\.\d+$").fill_null(False), None).cast(pl.Float32).cast(pl.String)
