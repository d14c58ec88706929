"""Remove the marks that statistical offices put after a number: 7.1 p, 7.1 (e), 7.1*."""

from __future__ import annotations

import polars as pl

from surcli.base.errors import Notice, count, listing, note

_MARKED = r"^(?<value>:|.*\d%?)(?: +(?<letters>[cinrsz]|b?d?e?f?p?u?)| ?(?<sign>\([a-z]\)|\[[a-z]\]|[*\u2020]{1,3}))$"
"""Several letters stand in alphabetical order. Not k, m, bn, cr or t, which are magnitudes and units."""


def flags_note(flags: pl.Series) -> Notice:
    kinds = listing(flags.unique().sort(), 8)
    return note("flags", f"The flags after {count(len(flags), 'value')} are ignored: {kinds}.")


def without_flags(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return cells in lower case without their flags, and the flags.

    Where every cell has one, they may be units, and stay.
    """
    parts = cells.str.extract_groups(_MARKED).struct.unnest()
    flags = parts["letters"].fill_null(parts["sign"])
    others = cells.filter(flags.is_null()).drop_nulls()
    if not len(others) or _may_be_billions(parts["value"].filter(flags == "b"), others):
        return cells, flags.clear()
    return parts["value"].fill_null(cells).replace(":", None), flags.drop_nulls()


def _may_be_billions(values: pl.Series, others: pl.Series) -> bool:
    """b marks a break in a series, unless its numbers are far shorter than the rest."""

    def digits(cells: pl.Series) -> float:
        whole = cells.str.replace(r"[.,]\d{1,2}$|[.,]\d{4,}$", "").str.count_matches(r"\d")
        return float(whole.to_numpy().mean())

    return len(values) > 0 and digits(values) <= digits(others) - 1.5
