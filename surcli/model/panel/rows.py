"""Each row's unit and period, and from them the row that a lag reaches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import polars as pl

from surcli.base.errors import DataError, Notice, SurError, count
from surcli.base.linalg import Index, Mask
from surcli.base.options import mention
from surcli.data.periods.periods import Periods, read_periods
from surcli.data.periods.row_times import row_dates
from surcli.data.tabular.labels import labels, natural_key
from surcli.data.tabular.levels import meanings, merged
from surcli.data.tabular.table import Table
from surcli.model.formula.design import Rows, Shift, shifter
from surcli.model.panel.recipe import Recipe

_WARNING_SHARE = 0.1
"""This is the share of rows that a lag may lose to the calendar before a note becomes a warning."""


@dataclass(frozen=True)
class Located:
    unit_columns: tuple[str, ...]
    names: list[str]
    """These are the names of the units. Data without a unit column has one."""
    units: Index
    """This holds each row's place in `names`, or -1 where it has none."""
    time: str | None
    """The time column is None where the rows are the periods."""
    periods: Periods

    @cached_property
    def valid(self) -> Mask:
        return (self.units >= 0) & (self.periods.of_row >= 0)

    @cached_property
    def shift(self) -> Shift:
        """Positions are looked up only if a lag asks for them."""
        periods = self.periods
        return cache(lambda n: shifter(self.units, periods.counted[periods.of_row], periods.clock.step, self.valid)(n))

    def with_period_labels(self, table: Table) -> Table:
        """Return the table with each time in one spelling, as where units write their dates in different ways."""
        periods = self.periods
        if self.time is None or periods.row_labels is not None or table.frame[self.time].dtype != pl.String:
            return table
        places = pl.Series(periods.of_row).replace(-1, None)
        return replace(table, frame=table.frame.with_columns(periods.labels.gather(places).alias(self.time)))

    def for_designs(self, table: Table, date_format: str | None, shift: Shift | None = None) -> Rows:
        def dates(name: str) -> np.ndarray | None:
            return row_dates(table, name, date_format, self.periods.clock if name == self.time else None)

        return Rows(shift or self.shift, cache(dates), self.unit_columns)


def _unit_column(table: Table, name: str) -> tuple[list[str], Index]:
    """Cells that mean the same are one unit, which is named by the shortest of their spellings."""
    names, codes = labels(table, name)
    meant = meanings(pl.Series(names, dtype=pl.String), table, is_unit=True)
    if meant.drop_nulls().n_unique() == len(names):
        return names, codes
    shortest = dict(sorted(zip(meant, names, strict=True), key=lambda pair: -len(pair[1])))
    kept, codes = merged(pl.Series([meaning and shortest[meaning] for meaning in meant], dtype=pl.String), codes)
    return kept.to_list(), codes


def unit_labels(table: Table, columns: Sequence[str]) -> tuple[list[str], Index]:
    """Return names and codes as `labels` does, for a unit of any number of columns, which a slash joins."""
    if not columns:
        return [""], np.zeros(table.frame.height, dtype=np.int32)
    names, codes = _unit_column(table, columns[0])
    for column in columns[1:]:
        parts, places = _unit_column(table, column)
        filled = (codes >= 0) & (places >= 0)
        pairs, inverse = np.unique(codes[filled].astype(np.int64) * len(parts) + places[filled], return_inverse=True)
        joined = [f"{names[pair // len(parts)]}/{parts[pair % len(parts)]}" for pair in pairs.tolist()]
        names = sorted(set(joined), key=natural_key)
        if len(names) < len(joined):
            twice = next(name for name in joined if joined.count(name) > 1)
            message = f"Two different units would both be called '{twice}'. Take the slashes out of their columns."
            raise DataError("invalid_labels", message)
        place = {name: i for i, name in enumerate(names)}
        codes = np.full(len(codes), -1, dtype=np.int32)
        codes[filled] = np.array([place[name] for name in joined], dtype=np.int32)[inverse]
    return names, codes


def in_file_order(table: Table) -> Periods:
    return Periods.of_rows(table.frame.height, table.places)


def locate(table: Table, recipe: Recipe, date_format: str | None) -> Located:
    """Locate new rows on the clock of a saved fit. Without lags, times that are absent or unreadable do no harm."""
    lags = any(design.uses_lags for design in recipe.designs)
    columns = recipe.unit_columns if set(recipe.unit_columns) <= set(table.frame.columns) else ()
    names, units = unit_labels(table, columns)
    if recipe.time is not None and recipe.time in table.frame.columns:
        told = table if lags else replace(table, notices=[])
        try:
            periods = read_periods(told, recipe.time, date_format or recipe.date_format, recipe.clock, units=units)
            return Located(columns, names, units, recipe.time, periods)
        except SurError:
            if lags:
                raise
    return Located(columns, names, units, None, in_file_order(table))


def explained_shift(table: Table, located: Located) -> Shift:
    """Return the rows' shift, which says why when a lag finds few or none of them."""

    @cache
    def shift(n: int) -> Index:
        _require_order(table, located)
        earlier = located.shift(n)
        if located.time is not None and isinstance(n, int):  # a formula refuses any other
            _explain_losses(table, located, n, earlier)
        return earlier

    return shift


def _require_order(table: Table, located: Located) -> None:
    if not located.periods.has_order:
        table.problem(
            "invalid_time",
            f"lag() and diff() need periods in time order, but '{located.periods.labels[0][:40]}' in column "
            f"'{located.time}' is not a time.\nUse integers, dates, 2001Q3 or 2001m7, or give "
            f"{mention('date_format')}. Are {mention('unit')} and {mention('time')} swapped?",
        )
    elif located.time is None and located.unit_columns:
        message = f"lag() and diff() need the periods of each unit. Name their column with {mention('time')}."
        raise DataError("invalid_time", message)


def _explain_losses(table: Table, located: Located, n: int, earlier: Index) -> None:
    """Rows at a unit's start have nothing to lag by construction. This is about the others."""
    periods = located.periods
    rows = np.flatnonzero(located.valid)
    units = located.units[rows]
    positions = periods.counted[periods.of_row[rows]]
    first = np.full(len(located.names), positions.max(initial=0))
    last = np.full(len(located.names), positions.min(initial=0))
    np.minimum.at(first, units, positions)
    np.maximum.at(last, units, positions)
    wanted = positions - n * periods.clock.step
    within = (wanted >= first[units]) & (wanted <= last[units])
    lost = within & (earlier[rows] < 0)
    in_gaps = ~np.isin(wanted[lost], periods.counted)
    share = lost.sum() / max(within.sum(), 1)
    if share < _WARNING_SHARE and not in_gaps.any():
        return
    row = int(rows[np.argmax(lost)])
    noun = periods.clock.noun
    reach = f"the previous {noun}" if n == 1 else f"{abs(n)} periods {'back' if n > 0 else 'ahead'}, each a {noun}"
    remedy = (
        (
            "If the periods in the data follow each other, as trading days do, use "
            f"{mention('frequency', 'observed')}; or name the true frequency."
        )
        if in_gaps.any()
        else (
            "Units skip periods that other units have. If they date the same period differently, name its length with "
            f"{mention('frequency')}."
        )
    )
    message = (
        f"lag() and diff() look for {reach}, which {int(lost.sum()):,} of {count(int(within.sum()), 'row')} lack "
        f"(first {periods.labels[int(periods.of_row[row])]} on {table.where(row)})."
    )
    if (earlier < 0).all():
        table.problem("lag_gaps", f"{message}\n{remedy}")
    else:
        table.tell(Notice("lag_gaps", f"{message} {remedy}", "warning" if share >= _WARNING_SHARE else "note"))
