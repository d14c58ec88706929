"""Find which columns of numbers can be a response or a regressor, and example models that use them."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import polars as pl

from surcli.data.periods.names import CALENDAR_PARTS, mentions_time
from surcli.data.periods.sniff import holds_periods, some_cells
from surcli.data.reshape.keys import in_backticks
from surcli.data.tabular.numbers import looks_numeric
from surcli.data.tabular.table import Table, is_index

_IDENTIFIER = re.compile(
    r"(.* )?(id|ids|identifier|fips|iso\w*|permno|permco|gvkey|cik|n?cusip|isin|sedol|seqn)( .*)?"
    r"|id(code|num|no|nr|pers|hh)|(.* )?(\w*code|\w*(?<![aeiou])(?<!b|l|v|c)id|key|no|nr|num|number)( \d+)?"
)
"""This matches a name's words. Most words that end in -id by chance (paid, bid, valid, covid) are spared."""
_ENTITY = re.compile(
    r"unit|person|individual|respondent|subject|patient|student|pupil|worker|employee|customer|household|hh|family"
    r"|school|firm|company|plant|bank|store|village|city|district|county|state|region|country|industry|sector|case"
)
"""Whole numbers under such a name, in the singular, say which one a row belongs to."""
_OTHER_LABEL = re.compile(r"row ?(names?|n)?|obs|observation|(.* )?(rank|zip|sic|siccd|naics|nace)")
_LEAST_YEAR, _LAST_YEAR = 1900, 2100
"""Whole numbers that all lie between these are taken for years."""
_FEWEST_ROWS = 8
"""In fewer rows, amounts may be distinct and close together by chance."""


def words_of(name: str) -> str:
    """`RegionID` and `region_id` are both `region id`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[a-zA-Z])(?=\d)", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def names_identifier(name: str) -> bool:
    return _IDENTIFIER.fullmatch(words_of(name)) is not None


def names_entity(name: str) -> bool:
    return _ENTITY.fullmatch(words_of(name)) is not None


def has_digits(column: pl.Series) -> pl.Series:
    if column.dtype == pl.String:
        return column.str.contains(r"\d").fill_null(False)
    return column.is_not_null()


def whole_numbers(column: pl.Series) -> np.ndarray | None:
    """Return the filled cells of a column that holds only whole numbers without a sign, or None for any
    other column.
    """
    cells = some_cells(column)
    if not cells or not all(re.fullmatch(r"[0-9]+(\.0)?", cell) for cell in cells):
        return None
    values = column.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False).drop_nulls().drop_nans().to_numpy()
    if not len(values) or not np.isfinite(values).all() or (values % 1 != 0).any():
        return None
    return values


def calendar_part(column: pl.Series) -> str | None:
    """Return year, half, quarter, month, week or day, for a column of numbers whose name and range both say so."""
    words = words_of(column.name).split()
    if "per" in words or {"hours", "days", "weeks"} & set(words):
        return None
    for part, (pattern, largest) in CALENDAR_PARTS.items():
        # A single letter names a part only as the whole name.
        if any(re.fullmatch(pattern, word) and (len(word) > 1 or len(words) == 1) for word in words):
            values = whole_numbers(column)
            if values is not None and values.max() <= largest:
                return part
    return None


def counts_up(values: np.ndarray) -> bool:
    """Do they rise by one from row to row, but for a new start with each unit?"""
    return len(values) >= 3 and bool((np.diff(values) == 1).mean() >= 2 / 3)


def _numbers_rows(values: np.ndarray) -> bool:
    """Do these number the rows, in any order and with a few left out, or count up within each unit?"""
    if counts_up(values):
        return True
    is_dense = len(values) >= _FEWEST_ROWS and np.ptp(values) < 2 * len(values)
    return bool(is_dense and len(np.unique(values)) == len(values))


def is_label(column: pl.Series) -> bool:
    """Are this column's numbers row numbers, identifiers or parts of a date, and not amounts?"""
    name = column.name
    if is_index(name) or calendar_part(column) or (mentions_time(name) and holds_periods(column)):
        return True
    if (values := whole_numbers(column)) is None:
        return False
    if names_identifier(name) or names_entity(name) or _OTHER_LABEL.fullmatch(words_of(name)):
        return True
    if any(re.match(r"0\d", cell) for cell in some_cells(column)):
        return True
    if values.min() > _LAST_YEAR and holds_periods(column):  # dates such as 20010131
        return True
    return bool(values.min() >= _LEAST_YEAR and values.max() <= _LAST_YEAR) or _numbers_rows(values)


def numeric_columns(table: Table, others: Collection[str]) -> list[str]:
    samples = {column.name: some_cells(column) for column in table.frame if column.name not in others}
    return [name for name, cells in samples.items() if 2 * sum(map(looks_numeric, cells)) > len(cells)]


def varies_within(table: Table, name: str, groups: Sequence[str]) -> bool:
    """Does the column take two values in some group? Without groups, in the whole table."""
    frame = table.frame[[*groups, name]]
    # The first rows nearly always settle it, which spares a pass over a large file.
    for rows in (frame.head(5000), frame):
        filled = rows.filter(has_digits(rows[name]))
        if filled.n_unique() > (filled[list(groups)].n_unique() if groups else 1):
            return True
    return False


def is_indicator(column: pl.Series) -> bool:
    return len(set(some_cells(column))) <= 2 and whole_numbers(column) is not None


def best_filled_first(table: Table, names: Sequence[str]) -> list[str]:
    """Columns that are about equally full keep the order of the file."""
    sizes = {name: int(has_digits(table.frame[name]).sum()) for name in names}
    most = max([1, *sizes.values()])
    return sorted(names, key=lambda name: -round(4 * sizes[name] / most))


def autoregression(name: str) -> str:
    return f"{in_backticks(name)} ~ lag({in_backticks(name)})"


def panel_model(response: str, names: Sequence[str]) -> dict[str, Any]:
    """Return the response on the first of the other names, or on its own lag if there is none."""
    others = [name for name in names if name != response]
    if not others:
        return {"formula": autoregression(response)}
    return {"y": response, "x": others[:1]}


def static_equations(table: Table, names: Sequence[str]) -> list[str]:
    """Return up to two responses on one regressor: an indicator if there is one, else the last column."""
    if len(names) < 2:
        return []
    indicators = [name for name in names if is_indicator(table.frame[name])]
    regressor = indicators[0] if indicators else names[-1]
    others = [name for name in names if name != regressor]
    responses = [name for name in others if name not in indicators] or others
    return [f"{in_backticks(name)} ~ {in_backticks(regressor)}" for name in responses[:2]]
