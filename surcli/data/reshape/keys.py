"""Find which columns tell a table's rows apart, and the options that would deal with them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import polars as pl

from surcli.base.errors import listing
from surcli.base.options import mention
from surcli.data.periods.sniff import some_cells
from surcli.data.tabular.labels import labels
from surcli.data.tabular.numbers import looks_numeric
from surcli.data.tabular.table import Table, fold, is_index

_TOTALS = ("t", "_t", "total", "tot", "all", "both sexes", "total population")


def _combinations(table: Table, names: Sequence[str]) -> int:
    return table.frame[list(names)].n_unique() if names else 1


def kind_of(column: pl.Series) -> str | None:
    """Return text or code, for a column that could name things, or None for measurements."""
    if not (cells := some_cells(column)):
        return None
    if 2 * sum(map(looks_numeric, cells)) <= len(cells):
        return "text"
    return "code" if all(map(str.isdecimal, cells)) and not column.null_count() and not is_index(column.name) else None


def is_full(column: pl.Series) -> bool:
    return not column.null_count() and not (column.dtype == pl.String and (column == "").any())


def telling_apart(
    table: Table, keys: Sequence[str], spared: Sequence[str] = (), start: Sequence[str] = ()
) -> list[str] | None:
    """Return few further columns that make `keys` unique, none of them `spared`, or None if there are none.

    Those in `start` are kept if they are needed. Then text comes before numbers, and a dimension that crosses the
    others before an identifier of whole series, which would tell all apart and explain nothing.
    """
    frame = table.frame
    known = _combinations(table, keys)
    kinds = {column.name: kind_of(column) for column in frame if column.name not in (*keys, *spared, *start)}
    sizes = {name: frame[name].n_unique() for name, kind in kinds.items() if kind}
    # A dimension repeats its values under most keys. A measurement would tell the rows apart too, but does not.
    roomy = {"text": 50, "code": 3}
    open_names = [name for name, size in sizes.items() if 1 < size <= roomy[str(kinds[name])] * frame.height / known]
    chosen = list(start)
    known = _combinations(table, [*keys, *chosen])

    def merit(name: str) -> tuple[int, ...]:
        reached = _combinations(table, [*keys, *chosen, name])
        column = frame[name]
        crosses = all(_combinations(table, [name, other]) > sizes[name] for other in start)
        telling = (reached > known, kinds[name] == "text", crosses, reached, is_full(column), -sizes[name])
        return *telling, not re.search("unit|uom", fold(name)), -max(map(len, some_cells(column)))

    while known < frame.height:
        best = max(open_names, key=merit, default=None)
        if best is None or (reached := _combinations(table, [*keys, *chosen, best])) == known:
            return None
        chosen = [*chosen, best]
        known = reached
        open_names.remove(best)
    for name in chosen[::-1]:
        if _combinations(table, [*keys, *(other for other in chosen if other != name)]) == frame.height:
            chosen.remove(name)
    return chosen


def in_backticks(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def one_slice(table: Table, names: Sequence[str]) -> str:
    """Return a filter that keeps one entry of each column: a total if there is one, else the commonest."""
    parts = []
    for name in names:
        entries, codes = labels(table, name)
        sizes = pl.Series(codes[codes >= 0]).value_counts().rows()
        code = max(sizes, key=lambda pair: (fold(entries[pair[0]]) in _TOTALS, pair[1], -pair[0]))[0]
        parts.append(f"{in_backticks(name)} = '{entries[code].replace(chr(39), chr(39) * 2)}'")
        table = table.take((codes == code).nonzero()[0])
    return " AND ".join(parts)


def tells_apart(table: Table, names: Sequence[str]) -> str:
    if len(names) > 1:
        return f"The columns {listing(names)} tell these rows apart."
    return f"The column '{names[0]}' tells these rows apart ({listing(labels(table, names[0])[0])})."


def repeats_advice(table: Table, keys: Sequence[str]) -> str:
    """Return advice on the repeated rows of a joined file."""
    if not (names := telling_apart(table, keys)):
        return "Keep one row for each period, or for each unit and period under the data's name for the unit column."
    return f"{tells_apart(table, names)} Choose among them with {mention('where', one_slice(table, names))}"
