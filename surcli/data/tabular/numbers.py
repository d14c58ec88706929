"""Read cells as numbers, as people write them. What could mean two things is an error, never a guess."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from keyword import iskeyword
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from surcli.base.errors import Notice, count, note
from surcli.base.options import mention
from surcli.data.tabular.flags import flags_note, without_flags
from surcli.data.tabular.sentinels import sentinels
from surcli.data.tabular.table import Table

if TYPE_CHECKING:
    from surcli.base.linalg import Array

MISSING = ["", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", ".", "..", "...", "#n/a", "#na", "<na>", "\\n"]
MISSING += [":", "\u2026", "(na)", "no data"]
"""These codes for a missing value are compared in lower case."""
LARGEST = 1e100
"""Beyond this, sums of squares and their products could overflow."""

_PLAIN = re.compile(r"\s*([+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)?\s*")
_SPACES = " \u00a0\u202f\u2009'\u2019"
_LAKHS = r"[1-9]\d?(,\d\d)+,\d{3}"
_SHAPES = {
    ".": rf"^[+-]?(\d*|[1-9]\d{{0,2}}([,{_SPACES}]\d{{3}})+|{_LAKHS})(\.\d*)?(e[+-]?\d+)?$",
    ",": rf"^[+-]?(\d*|[1-9]\d{{0,2}}([.{_SPACES}]\d{{3}})+)(,\d*)?(e[+-]?\d+)?$",
}
"""For each decimal mark, this matches digits, perhaps in groups, then decimals and an exponent."""
_MATCHERS = {mark: re.compile(shape) for mark, shape in _SHAPES.items()}
_DIGIT = re.compile(r"\d")
_DRESSING = "$€£¥%"
_LOGICAL = {"true": "1", "false": "0"}


def is_plain(cell: str) -> bool:
    return _PLAIN.fullmatch(cell) is not None


def _marks_that_fit(cell: str) -> list[str]:
    bare = cell.strip().strip(_DRESSING + _SPACES + "()").replace("\u2212", "-").lower()
    return [mark for mark, shape in _MATCHERS.items() if shape.match(bare)] if _DIGIT.search(bare) else []


def looks_numeric(cell: str) -> bool:
    return bool(_marks_that_fit(cell))


def _is_code(cells: list[str], *, used: bool) -> bool:
    """Is this column text, months or a classification (01.2000, 01.11), however much some cells look like numbers?"""
    if 2 * sum(map(looks_numeric, cells)) < len(cells) or any(re.match(r"0\d", cell) for cell in cells):
        return True
    monthly = all(re.fullmatch(r"\d\d?\.(19|20)\d\d|(19|20)\d\d\.\d\d?", cell) for cell in cells)
    return monthly or (not used and 2 * len(set(cells)) <= len(cells))


def decimal_evidence(rows: Sequence[Sequence[str]], used: Sequence[int], labels: Collection[int]) -> str | None:
    """Return the decimal mark, if the cells of number columns that can be read in only one way all agree on it."""
    marks: set[str] = set()
    wanted = set(used)
    budget = 2000
    for place in dict.fromkeys([*used, *range(max(map(len, rows), default=0))]):
        cells = [cell for row in rows if place < len(row) and (cell := row[place].strip()).lower() not in MISSING]
        marked = [cell for cell in cells if "." in cell or "," in cell]
        if place in labels or not marked or _is_code(cells, used=place in wanted):
            continue
        marks |= {fits[0] for cell in marked if len(fits := _marks_that_fit(cell)) == 1}
        if (budget := budget - len(marked)) <= 0:
            break
    return marks.pop() if len(marks) == 1 else None


def without_mark(values: pl.Series) -> pl.Series:
    """Write numbers as text that means the same under either decimal mark: 1.25 is 125e-2."""
    parts = values.cast(pl.String).str.extract_groups(r"^(-?\d+)\.?(\d*)(?:e\+?(-?\d+))?$").struct.unnest()
    whole, decimals, power = parts.get_columns()
    exponent = power.cast(pl.Int32).fill_null(0) - decimals.str.len_bytes().cast(pl.Int32)
    return (whole + decimals + "e" + exponent.cast(pl.String)).fill_null(values.cast(pl.String)).alias(values.name)


def _tidy(cells: pl.Series) -> pl.Series:
    """Return the cells in lower case and without outer spaces, and null where a cell says that it is missing."""
    tidy = cells.cast(pl.String).str.strip_chars().str.to_lowercase()
    return tidy.set(tidy.is_in(MISSING).fill_null(False), None)


def _undress(tidy: pl.Series) -> pl.Series:
    """Rewrite typographic minus signs, accounting brackets, currency and percent signs, true and false."""
    return (
        tidy.replace(_LOGICAL)
        .str.replace_all("[\u2212\u2013\u2012\u2010\u2011]", "-")
        .str.replace(r"^\((.*\d.*)\)$", "-$1")
        .str.replace(rf"^(-?)[$€£¥][{_SPACES}]?", "$1")
        .str.replace(rf"[{_SPACES}]?[{_DRESSING}]$", "")
    )


def _read(bare: pl.Series, mark: str) -> pl.Series:
    """Return the plain digits, or null where the text is no number with this decimal mark."""
    group = "," if mark == "." else "."
    digits = bare.str.replace_all(f"[{group}{_SPACES}]", "").str.replace(mark, ".", literal=True)
    return digits.set(~bare.str.contains(_SHAPES[mark]).fill_null(False), None)


def _is_textual(dtype: pl.DataType) -> bool:
    return dtype in (pl.String, pl.Categorical, pl.Enum, pl.Null)


def numeric_share(table: Table, name: str) -> float | None:
    """Return the share of a column's filled cells that are numbers, or None if it has no filled cell."""
    column = table.frame[name]
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        return (
            1.0
            if column.null_count() < len(column) and not (column.dtype.is_float() and column.is_nan().all())
            else None
        )
    if not _is_textual(column.dtype):
        return 0.0
    if column.dtype == pl.String and column[:100].cast(pl.Float64, strict=False).is_finite().all(ignore_nulls=False):
        plain = column.cast(pl.Float64, strict=False)
        if plain.null_count() == column.null_count() and plain.is_finite().all():
            return 1.0
    cells, copies = column.cast(pl.String).alias("cell").value_counts().get_columns()
    bare = _undress(_tidy(cells))
    if not (total := int(copies.filter(bare.is_not_null()).sum())):
        return None
    readings = [_read(bare, mark).cast(pl.Float64, strict=False).is_not_null() for mark in _SHAPES]
    return int(copies.filter(readings[0] | readings[1]).sum()) / total


def numbers(table: Table, name: str) -> Array:
    """Return a column as floats, NaN where missing. Text and infinities are problems, not missing values."""
    column = table.frame[name]
    if _is_textual(column.dtype):
        values = _parse(table, name, column.cast(pl.String))
    elif column.dtype.is_decimal():
        values = column.cast(pl.String).cast(pl.Float64)
    elif column.dtype.is_numeric() or column.dtype == pl.Boolean:
        values = column.cast(pl.Float64)
    else:
        table.problem("non_numeric", f"The column '{name}' holds {column.dtype} values, not numbers. Leave it out.")
        return np.full(len(column), np.nan)
    array = values.to_numpy()
    if (wild := (array > LARGEST) | (array < -LARGEST)).any():
        row = int(np.argmax(wild))
        what = "infinite" if np.isinf(array[row]) else "too large to compute with"
        table.problem(
            "non_finite",
            f"The value {column[row]} in column '{name}', {table.where(row, name)}, is {what} "
            f"({count(int(wild.sum()), 'such cell')}).\nCorrect it, or leave the cell empty to drop the row.",
        )
        return np.where(wild, np.nan, array)
    if codes := sentinels(array):
        cells = np.isin(array, codes)
        spelled = ",".join(f"{code:.15g}" for code in codes)
        message = (
            f"The column '{name}' holds {spelled.replace(',', ' and ')} in {count(int(cells.sum()), 'cell')} (first "
            f"on {table.where(int(np.argmax(cells)), name)}), far from its other values, and that is used as a "
            f"number. If it marks missing values, give {mention('na', spelled)}."
        )
        table.tell(Notice("sentinel", message))
    return array


def is_single(table: Table, name: str) -> bool:
    """Is the column in single precision, as most of Stata's are?"""
    return table.frame[name].dtype == pl.Float32


def common_float(columns: Sequence[pl.Series]) -> type[pl.DataType]:
    """Return the type in which numeric columns are stacked.

    32-bit floats stay so, unless another column would lose digits.
    """
    if all(column.dtype != pl.Float32 for column in columns):
        return pl.Float64
    doubles = (column.cast(pl.Float64) for column in columns)
    return pl.Float32 if all((x.cast(pl.Float32).cast(pl.Float64) == x).all() for x in doubles) else pl.Float64


def as_decimals(column: pl.Series) -> pl.Series:
    """Return 32-bit floats as the decimals that they stand for: 0.2, and not 0.20000000298. Whole numbers
    stay exact.
    """
    if column.dtype != pl.Float32:
        return column
    shortest = column.cast(pl.String).cast(pl.Float64)
    return column.cast(pl.Float64).zip_with((column == column.floor()).fill_null(True), shortest)


def with_decimals(table: Table, names: Iterable[str]) -> Table:
    """Return the table with these columns read by `as_decimals`."""
    return replace(table, frame=table.frame.with_columns(as_decimals(table.frame[name]) for name in names))


def _parse(table: Table, name: str, cells: pl.Series) -> pl.Series:
    tidy = _tidy(cells)
    plain = tidy.cast(pl.Float64, strict=False)
    point = (table.decimal or table.decimal_hint or ("." if table.point_by_default else None)) == "."
    if point and plain.null_count() == tidy.null_count():
        return plain
    tidy, flags = without_flags(tidy)
    if len(flags):
        table.tell(flags_note(flags))
    bare = _undress(tidy)
    digits = {mark: _read(bare, mark) for mark in _SHAPES}
    values = {mark: text.cast(pl.Float64, strict=False) for mark, text in digits.items()}
    mark = table.decimal or _choose_mark(table, name, cells, values)
    parsed = values[mark].fill_null(plain.set(~plain.is_infinite().fill_null(False), None))
    if (bad := parsed.is_null() & tidy.is_not_null()).any():
        row = int(bad.arg_true()[0])
        other = values["," if mark == "." else "."][row] is not None
        remedy = (
            f"Its decimal mark differs from '{mark}', which is used elsewhere: mend it, or set {mention('decimal')}."
            if other
            else _remedy(table, name, cells.filter(bad), has_numbers=parsed.is_not_null().any())
        )
        table.problem(
            "non_numeric",
            f"'{cells[row][:40]}' in column '{name}', {table.where(row, name)}, is not a number "
            f"({count(int(bad.sum()), 'such cell')}).\n{remedy}",
        )
    percent = tidy.str.ends_with("%").fill_null(False)
    if not percent.any():
        return parsed
    if (unmarked := ~percent & (parsed != 0).fill_null(False)).any():
        row = int(unmarked.arg_true()[0])
        table.problem(
            "ambiguous_number",
            f"The column '{name}' has percent signs, but '{cells[row]}' on {table.where(row, name)} has none.\n"
            "Write all of its values in one way.",
        )
    table.tell(note("percent", f"The percentages in '{name}' are read as fractions: 5% is 0.05."))
    # Moving the point in the text gives the very float that the fraction would have given.
    return (digits[mark] + "e-2").cast(pl.Float64, strict=False).fill_null(parsed / 100)


def _remedy(table: Table, name: str, strays: pl.Series, *, has_numbers: bool) -> str:
    codes = strays.str.strip_chars().unique(maintain_order=True)
    if not has_numbers and 1 < len(codes) <= 6:  # to call them all missing would leave nothing
        labels = codes if table.is_text else strays.unique(maintain_order=True)  # as a formula compares them
        level = next((label for label in labels if label.strip().lower() in ("yes", "y")), labels[0])
        column = name if name.isidentifier() and not iskeyword(name) else f"`{name}`"
        return (
            f"The column holds only labels. In a formula, I({column} == {level!r}) is 1 for that label and 0 for the "
            f"others, also as the response; as a regressor, C({column}) gives dummies."
        )
    if len(codes) <= 6 and codes.str.contains(r"^([^,\d]{1,20}|#DIV/0!)$").all():
        spelled = ",".join(codes)
        return (
            f"Correct it, leave the column out with {mention('x')}, or if it marks a missing value give "
            f"{mention('na', spelled)}."
        )
    return f"Correct it, leave the cell empty to drop the row, or leave the column out with {mention('x')}."


def _choose_mark(table: Table, name: str, cells: pl.Series, values: dict[str, pl.Series]) -> str:
    """Choose the decimal mark by the column's own unambiguous cells, else the file's, else the separator's custom."""
    only_point = int((values["."].is_not_null() & values[","].is_null()).sum())
    only_comma = int((values[","].is_not_null() & values["."].is_null()).sum())
    if only_point or only_comma:
        return "." if only_point >= only_comma else ","
    differing = (values["."] != values[","]).fill_null(False)
    if table.decimal_hint or not differing.any():
        return table.decimal_hint or "."
    if table.point_by_default and not cells.filter(differing).str.contains(",", literal=True).any():
        return "."
    row = int(differing.arg_true()[0])
    table.problem(
        "ambiguous_number",
        f"'{cells[row]}' in column '{name}', {table.where(row, name)}, could be {values['.'][row]:g} or "
        f"{values[','][row]:g}.\nName the decimal mark with {mention('decimal', '.')} or {mention('decimal', ',')}",
    )
    return "."


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING
