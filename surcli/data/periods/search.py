"""Find which column holds the time, where no option says so."""

from __future__ import annotations

import polars as pl

from surcli.data.periods.cells import are_periods
from surcli.data.periods.names import mentions_publication, mentions_time
from surcli.data.periods.row_times import row_dates
from surcli.data.periods.sniff import holds_periods
from surcli.data.tabular.numbers import numeric_share
from surcli.data.tabular.table import Table

_FIRST_CELLS = 12
"""A year of months is enough to show a spelling, and cheap to parse in each column of a wide file."""
_MAY_HOLD_A_YEAR = r"^(1[5-9]|2[0-2])\d\d|(1[5-9]|2[0-2])\d\d$|\d{6}"


def likely_time(table: Table) -> str | None:
    """Return the column of periods: one that is named so, else the first.

    A date of release, the same throughout, is not.
    """
    dated = [column for column in table.frame if column.name in table.counted_periods or holds_periods(column)]
    varying = [column for column in dated if column.n_unique() > 1 or table.frame.height == 1]
    plausible = [column.name for column in varying or dated[:1] if not _may_be_amounts(table, column.name)]
    if not plausible:
        return None
    named = [name for name in plausible if mentions_time(name) and not mentions_publication(name)]
    return max(named, key=lambda name: table.frame[name].n_unique(), default=plausible[0])


def _may_be_amounts(table: Table, name: str) -> bool:
    """A variable can be 1990 too, so numbers need their name, their type or the first place to speak for them."""
    if mentions_time(name) or name == table.frame.columns[0] or name in table.counted_periods:
        return False
    return bool(numeric_share(table, name))


def starts_with_periods(table: Table, name: str, date_format: str | None) -> bool:
    """Does the parser read its first cells as periods? Bare numbers count only in the first column."""
    column = table.frame[name]
    if column.dtype in (pl.Date, pl.Datetime):
        return True
    if not (column.dtype.is_numeric() or column.dtype in (pl.String, pl.Categorical, pl.Enum)):
        return False
    head = column.head(_FIRST_CELLS).drop_nulls().cast(pl.String).str.strip_chars()
    if date_format is not None and row_dates(Table(head.to_frame()), name, date_format) is not None:
        return True
    numeric = head.str.contains(r"^[-+]?[\d.,]*(e[-+]?\d+)?$").sum() > len(head) / 2
    if numeric and name != table.frame.columns[0]:
        return False
    if column.dtype.is_integer() and not head.str.contains(_MAY_HOLD_A_YEAR).sum() > len(head) / 2:
        return False  # trying every spelling on an identifier takes as long as reading a million rows
    return sum(are_periods(head.to_list())) > len(head) / 2
