"""Find periods or units that run across the header, and stack their columns into rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from surcli.base.errors import DataError, Notice, count, listing, note
from surcli.base.options import mention
from surcli.data.periods.names import CALENDAR_NAMES, YEAR_NAMES, is_part_of_year
from surcli.data.periods.sniff import PERIOD, is_period, some_cells
from surcli.data.tabular.memory import require_room_for_cells
from surcli.data.tabular.numbers import common_float, looks_numeric, numeric_share, without_mark
from surcli.data.tabular.table import Source, Table, fold, is_index

_DECORATION = re.compile(
    r"\s*\[[^]]*\]$|\s*\(\w{1,4}\)$|\s+\d[)/]$|\s*[*\u2020\u2021\u00b9\u00b2\u00b3\u2074-\u2079]+$"
    r"|(?<=\d{4})(\.0| ?[pPeErRfF])$|(?<=\d)\s+\(?(?i:est|prov|prel|rev)(?i:\.|imated?|isional|iminary|ised)?\)?$"
)
"""This matches what may follow a period: a code in brackets, a footnote's mark, or a letter such as p for
provisional.
"""
_STEM_FIRST = re.compile(rf"(?P<stem>.*?\D)??[ _.]*(?P<period>{PERIOD})", re.IGNORECASE)
_STEM_LAST = re.compile(rf"(?P<period>{PERIOD})[ _]+(?P<stem>\D.*)", re.IGNORECASE)
_PREFIXES = {*YEAR_NAMES, "", "x", "y", "f", "v", "_", "fy", "cy"}
"""These are what programs put before a year to make it a name."""
_SPAN = re.compile(r"(?i:[fc]y ?)?(?P<first>\d{4}) ?[-/\u2013] ?(?P<last>\d\d|\d{4})")
_SHORT_YEAR = re.compile(r"(?i:[fc]y) ?\d\d")


@dataclass(frozen=True)
class Across:
    cells: dict[str, tuple[str, str]]
    """This gives each column to stack its key (a period or a unit) and its variable, which is "" for the only one."""
    noun: str
    """This is "period" or "unit"."""
    year: str | None = None
    """This is the column that completes keys such as Jan or Q1."""

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for key, _ in self.cells.values()))

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(variable for _, variable in self.cells.values()))


def _period_in(name: str) -> tuple[str, str] | None:
    bare = _DECORATION.sub("", name.strip())
    if is_period(bare) or _SHORT_YEAR.fullmatch(bare):
        return bare, ""
    if not re.search(r"\d{4}", bare) or not (match := _STEM_FIRST.fullmatch(bare) or _STEM_LAST.fullmatch(bare)):
        return None
    return match["period"], (match["stem"] or "").strip(" _.-")


def _spans(names: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Return the names such as 2019-20 or 1990-1995 that have the commonest length. Some would pass for months."""
    matches = {name: match for name in names if (match := _SPAN.fullmatch(_DECORATION.sub("", name.strip())))}
    lengths = {name: (int(match["last"]) - int(match["first"])) % 100 for name, match in matches.items()}
    usual = Counter(length for length in lengths.values() if 1 <= length <= 20).most_common(1)
    return {name: (matches[name][0], "") for name in matches if usual and lengths[name] == usual[0][0]}


def periods_across(source: Source, hints: Collection[str]) -> Across | None:
    """Find names such as 1990, `1990 [YR1990]`, 2001Q3 and gdp1990; or Jan to Dec beside a column of years."""
    asked = {fold(hint) for hint in hints}
    present = set(source.names)
    # Beside Y1990, Y1990F holds its flags.
    names = [name for name in source.names if not (name[-1].isalpha() and name[:-1] in present)]
    dated = {name: parts for name in names if (parts := _period_in(name))}
    if len(spans := _spans(names)) > max(1, len(dated.keys() - spans.keys())):
        dated = spans
    sizes = Counter(stem for _, stem in dated.values())
    cells = {name: parts for name, parts in dated.items() if sizes[parts[1]] > 1}
    stems = {stem for _, stem in cells.values()}
    if len(stems) == 1 and fold(min(stems)) in _PREFIXES:
        cells = {name: (period, "") for name, (period, _) in cells.items()}
    elif "" not in stems and not asked & set(map(fold, stems)) and 2 * len(cells) < len(source.names):
        cells = {}  # a few dummies such as d2008 and d2009
    year = None
    if not cells and (year := next((name for name in source.names if fold(name) in YEAR_NAMES), None)):
        cells = {name: (name, "") for name in source.names if is_part_of_year(name)}
    if len(cells) < (4 if year else 2) or asked & set(map(fold, cells)):
        return None
    return Across(cells, "period", year)


def unread_periods(source: Source, across: Across) -> list[Notice]:
    """Warn about the columns from the first period on that start with a year which no period has."""
    names = source.names[source.names.index(next(iter(across.cells))) :]
    stacked = {year for key in across.keys for year in (key[:4], key[-4:])}
    years = {name: re.match(r"\s*((?:19|20)\d\d)", name) for name in names if name not in across.cells}
    if not (passed := [name for name, year in years.items() if year and year[1] not in stacked]):
        return []
    message = f"Not read as a period, and so not fitted: the column {listing(passed)}. Name it as the others are named."
    return [Notice("unread_period", message)]


def _holds_numbers(table: Table, name: str) -> bool:
    column = table.frame[name]
    if column.dtype.is_numeric() or any(map(looks_numeric, some_cells(column, 8))):
        return True
    return numeric_share(table, name) != 0


def units_across(source: Source, table: Table, others: Collection[str], named: Collection[str]) -> Across:
    """Every column of numbers is a unit, but for `others` and those `named` in the model, such as a factor.

    Under a header of several rows, a row that holds a name of the model says which variable a column is.
    """
    # A ticker may be one letter, and is then no other name in another case.
    held = {*others, *named, *(source.find(name) for name in named if len(name) > 1)}
    names = [name for name in source.names if name not in held and not is_index(name)]
    names = [name for name in names if fold(name) not in CALENDAR_NAMES and _holds_numbers(table, name)]
    if not names:
        raise DataError(
            "no_rows", f"{mention('units_across')} finds no column of numbers besides time and the model's columns."
        )
    asked = set(map(fold, named))
    parts = [source.levels.get(name, (name,)) for name in names]
    for level in range(len(parts[0])) if len(parts[0]) > 1 and len(set(map(len, parts))) == 1 else ():
        if asked & {fold(part[level]) for part in parts}:
            pairs = ((" ".join(part[:level] + part[level + 1 :]), part[level]) for part in parts)
            return Across(dict(zip(names, pairs, strict=True)), "unit")
    return Across({name: (name, "") for name in names}, "unit")


def _concatenated(columns: Sequence[pl.Series | None], height: int) -> pl.Series:
    present = [column for column in columns if column is not None and column.dtype != pl.Null]
    if all(column.dtype.is_numeric() for column in present):
        kind: type[pl.DataType] = common_float(present)
    else:
        kind = pl.String

    def converted(column: pl.Series | None) -> pl.Series:
        if column is None:
            return pl.Series(dtype=kind).clear(height)
        return without_mark(column) if kind == pl.String and column.dtype.is_float() else column.cast(kind)

    return pl.concat([converted(column) for column in columns])


def stack(source: Source, across: Across, key_name: str, value: str) -> Source:
    """Make one row for each row and key. The other columns are repeated."""
    keys = across.keys
    others = [name for name in source.names if name not in across.cells]
    place_of = {key: place for place, key in enumerate(keys)}
    members: dict[str, list[str | None]] = {variable or value: [None] * len(keys) for variable in across.variables}
    for column, (key, variable) in across.cells.items():
        if (rival := members[variable or value][place_of[key]]) is not None:
            message = f"The columns '{rival}' and '{column}' are the same {across.noun}. Remove one of them."
            raise DataError("duplicate_column", message)
        members[variable or value][place_of[key]] = column
    first = source.names.index(next(iter(across.cells)))
    flags = set(filter(is_index, source.names[first:])) - set(across.cells) if across.noun == "period" else set()
    others = [name for name in others if name not in flags]
    # Where a new name is taken, as `unit` is by a unit of measure, the file's column gives way.
    taken = {fold(name) for name in (key_name, *members)}
    renamed = {(f"{name} (file)" if fold(name) in taken else name): name for name in others}

    def load(places: list[int], names: list[str], labels: Collection[str]) -> Table:
        cells = [column for name in names for column in members.get(name, ()) if column]
        repeated = {name: renamed[name] for name in names if name in renamed}
        as_typed = {column for name in labels for column in (*members.get(name, ()), renamed.get(name)) if column}
        table = source.load([*repeated.values(), *cells] or [next(iter(across.cells))], as_typed)
        height = table.frame.height
        require_room_for_cells(height * len(keys), len(names), bytes_per_cell=32)
        # Unit after unit, whichever way the file runs.
        order = np.arange(height * len(keys))
        order = order.reshape(len(keys), height).T.ravel() if across.noun == "period" else order
        rows = order % height
        columns = []
        lines = {}
        for name in names:
            if name in members:
                parts = [table.frame[column] if column else None for column in members[name]]
                columns.append(_concatenated(parts, height).gather(order).alias(name))
                lines[name] = table.line_numbers(next(filter(None, members[name])))[rows]
            elif name in repeated:
                columns.append(table.frame[repeated[name]].gather(rows).alias(name))
            else:
                columns.append(pl.Series(name, keys, pl.String).gather(order // height))
        return replace(
            table, frame=pl.DataFrame(columns), lines=table.line_numbers()[rows], cell_lines=lines, places=None
        )

    stacked = source.with_loader(load, [*renamed, key_name, *members])
    message = f"The {count(len(keys), 'column')} from '{keys[0]}' to '{keys[-1]}' are {across.noun}s, and become rows"
    if len(members) > 1:
        message = (
            f"The header holds {count(len(keys), across.noun)}, from '{keys[0]}' to '{keys[-1]}', which become rows"
        )
    message += f": the {across.noun} is in '{key_name}', the values in {listing(members)}."
    if across.noun == "unit" and len(others) > 1:
        message += f" Not units: {listing(others, 8)}."
    if flags:
        message += f" Left out: {count(len(flags), 'unnamed column')} between them, such as flags."
    stacked.notices.append(note("reshaped", message))
    return stacked
