"""Find the columns that seem to name a file's periods and units, where the options name none."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from surcli.base.errors import SurError
from surcli.data.periods.names import PLAIN_TIME_NAMES, SURVEY_ROUNDS, is_part_of_year, mentions_time
from surcli.data.periods.periods import read_periods
from surcli.data.periods.search import likely_time
from surcli.data.periods.sniff import frequency_of, holds_periods, some_cells
from surcli.data.reshape.keys import is_full, kind_of
from surcli.data.reshape.proposals.candidates import (
    calendar_part,
    counts_up,
    names_entity,
    names_identifier,
    numeric_columns,
    whole_numbers,
)
from surcli.data.tabular.table import Table, fold

_UNIT_NAME = re.compile(
    r"countr|^geo|area|location|region|state|province|count[yi]|firm|compan|entity|ticker|symbol|^iso|^id$"
)
_VARIABLE_NAME = re.compile(
    r"series|indicator|variable|measure|subject|item|descri|transaction|concept|element|characteristic|^line"
)
NEARLY_ALL = 0.9
"""Keys that tell this share of the rows apart are the right ones, and the other rows are repeats."""


def names_variables(name: str) -> bool:
    return _VARIABLE_NAME.search(fold(name)) is not None


def names_units(name: str) -> bool:
    return _UNIT_NAME.search(fold(name)) is not None and not names_variables(name)


def _counts_periods(table: Table, name: str) -> bool:
    """Is it named like time, and no amount such as hours per week or monthly pay?"""
    if not mentions_time(name) and fold(name) not in SURVEY_ROUNDS:
        return False
    if name not in numeric_columns(replace(table, frame=table.frame[[name]]), ()):
        return True
    if fold(name) in PLAIN_TIME_NAMES:
        return True
    values = whole_numbers(table.frame[name])
    if values is None:
        return False
    steps = np.diff(np.unique(values))
    # Periods are evenly spaced, and the rows run through them in order.
    return bool(len(steps) and (steps == steps.min()).mean() >= 0.8 and (np.diff(values) < 0).mean() <= 1 / 3)


def _is_part(column: pl.Series) -> bool:
    """Does it hold the halves, quarters, months or weeks of a year?"""
    cells = set(some_cells(column)) - {"M13", "Q05"}
    if len(cells) < 2:
        return False
    if all(map(is_part_of_year, cells)) or calendar_part(column) in ("half", "quarter", "month", "week"):
        return True
    values = whole_numbers(column) if mentions_time(column.name) else None
    return values is not None and np.unique(values).tolist() in ([*range(1, 5)], [*range(1, 13)])


def _tells_apart(table: Table, names: Sequence[str]) -> bool:
    return table.frame[list(names)].n_unique() == table.frame.height


def unit_like(table: Table, taken: Collection[str]) -> list[str]:
    """Return the columns that are named like units or identifiers, and whose entries repeat."""
    named = [c for c in table.frame if names_entity(c.name) or names_units(c.name) or names_identifier(c.name)]
    named = [column for column in named if column.name not in taken and kind_of(column)]
    return [column.name for column in named if 1 < column.n_unique() <= table.frame.height / 2]


def _counter_within_units(table: Table) -> list[str]:
    """Return a column of any name that counts through the same few numbers for each unit."""
    if not unit_like(table, ()):
        return []
    for column in table.frame:
        values = None if names_identifier(column.name) or names_units(column.name) else whole_numbers(column)
        if values is not None and counts_up(values) and column.n_unique() <= table.frame.height / 2:
            return [column.name]
    return []


def time_columns(table: Table, given: str | None) -> list[str]:
    """Return the column of periods, or a year and the parts of it that the rows need, or nothing if there is none."""
    frame = table.frame
    time = given or likely_time(table)
    if time and not given and (names_identifier(time) or names_entity(time)) and not mentions_time(time):
        # Identifiers can look like years, but not like 2000 Q1, nor like years above their months.
        cells = some_cells(frame[time])
        if all(map(str.isdecimal, cells)) and len(set(map(frequency_of, cells)) - {None}) < 2:
            time = None
    if time is None:
        named = [name for name in frame.columns if _counts_periods(table, name)]
        if not named:
            return _counter_within_units(table)
        time = named[0]
    if {frequency_of(cell) for cell in some_cells(frame[time])} != {"year"} and calendar_part(frame[time]) != "year":
        return [time]
    parts = [column for column in frame if column.name != time and _is_part(column)]
    if not parts or _tells_apart(table, [time]):
        return [time]
    units = unit_like(table, [time, *(part.name for part in parts)])
    if any(_tells_apart(table, [unit, time]) for unit in units):
        return [time]  # annual data, with a month of interview or of a fiscal year's end
    days = [column.name for column in frame if calendar_part(column) == "day" and column.n_unique() > 1]
    months = [part.name for part in parts if calendar_part(part) == "month"]
    if days and months and frame[[time, months[0], days[0]]].n_unique() > 2 * frame[[time, months[0]]].n_unique():
        return [time, months[0], days[0]]
    return [time, max(parts, key=lambda column: column.n_unique()).name]


def is_scattered(table: Table, name: str, date_format: str | None) -> bool:
    """Dates that are neither in order nor evenly spaced, such as dates of birth, describe the rows of a survey."""
    try:
        periods = read_periods(replace(table, notices=[], lenient=False), name, date_format)
    except SurError:
        return False
    steps = np.diff(periods.of_row[periods.of_row >= 0])
    if not len(steps) or max((steps > 0).mean(), (steps < 0).mean()) >= 0.8:
        return False
    return bool((np.diff(periods.ticks) == 1).mean() < 0.5)


def nearly_unique_unit(table: Table, times: Sequence[str]) -> list[str]:
    """Return the units of a panel that has a few rows twice.

    A survey has many rows for each region and year instead.
    """
    sizes = {name: table.frame[[name, *times]].n_unique() for name in unit_like(table, times)}
    ranked = sorted(sizes, key=lambda name: -sizes[name])
    return [name for name in ranked[:1] if sizes[name] >= NEARLY_ALL * table.frame.height]


def likely_unit(table: Table, taken: Collection[str]) -> list[str]:
    """Return the column of text that is named like a unit, and has most entries."""
    named = [column for column in table.frame if column.name not in taken and names_units(column.name)]
    named = [column for column in named if kind_of(column) == "text" and column.n_unique() > 1]
    ranked = sorted(named, key=lambda c: (not is_full(c), -c.n_unique(), max(map(len, some_cells(c)))))
    return [column.name for column in ranked[:1]]


def steadier_unit(table: Table, unit: str, times: Sequence[str], taken: Collection[str]) -> str | None:
    """Return a column that has one row for each period too, but disagrees with `unit`, as after a firm is renamed.

    It is preferred if it is named like an identifier, or if it only joins entries of `unit`.
    """
    frame = table.frame
    size = frame[unit].n_unique()
    # One row for each period needs this many entries, which rules out most columns cheaply.
    fewest = frame.height / frame[list(times)].n_unique() if times else frame.height
    ranks = {}
    for column in frame:
        name = column.name
        if name == unit or name in taken or names_variables(name) or not kind_of(column) or holds_periods(column):
            continue
        entries = column.n_unique()
        # With twice as many entries it names the series of a unit, one for each variable or sex.
        if not fewest <= entries < 2 * size or not is_full(column):
            continue
        pairs = frame[[unit, name]].n_unique()
        if pairs == size == entries:
            continue
        is_identifier = names_identifier(name)
        is_preferred = is_identifier and (entries < size or not names_identifier(unit))
        if (is_preferred or (pairs == size and not names_identifier(unit))) and _tells_apart(table, [name, *times]):
            ranks[name] = (not is_identifier, entries)
    return min(ranks, key=lambda name: ranks[name], default=None)
