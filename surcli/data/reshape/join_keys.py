"""Find which row of another file has the same unit and period, however each file spells them."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from surcli.base.errors import DataError, count
from surcli.base.linalg import Index
from surcli.data.periods.notation import STEPS
from surcli.data.periods.row_times import calendar, row_dates
from surcli.data.reshape.variables import combined
from surcli.data.tabular.labels import labels
from surcli.data.tabular.table import Table, fold

_TOO_FEW = 3
"""Fewer periods than this do not show their frequency."""


@dataclass(frozen=True)
class Keys:
    """This holds what a file's rows are matched on."""

    table: Table
    units: dict[str, str]
    """These are this file's unit columns, by the names that the data has for them."""
    time: str | None
    date_format: str | None

    @cached_property
    def moments(self) -> tuple[pl.Series, str] | None:
        assert self.time is not None
        table = replace(self.table, lenient=False)
        units = combined([labels(table, name)[1] for name in self.units.values()], table.frame.height)
        periods = calendar(table, self.time, self.date_format, units)
        return None if periods is None else (pl.Series(periods[0]), periods[1])

    def dates(self) -> pl.Series | None:
        dates = row_dates(self.table, str(self.time), self.date_format)
        return None if dates is None else pl.Series(dates)

    def example(self, row: int, units: Collection[str], *, timed: bool) -> str:
        names = [self.units[name] for name in units]
        if timed:
            names.append(str(self.time))
        cells = self.table.take(np.array([row]))
        return ", ".join(f"'{''.join(labels(cells, name)[0])}'" for name in names)


def _shared_codes(mine: pl.Series, theirs: pl.Series) -> Index:
    """Return one numbering for the values of both, or -1 where there is none."""
    both = pl.concat([mine, theirs]).to_physical()
    values = both.drop_nulls().unique().sort()
    return np.where(both.is_null().to_numpy(), -1, np.searchsorted(values.to_numpy(), both.fill_null(0).to_numpy()))


def _plain_label(label: str) -> str:
    """Undo what programs do to a label: 01001 becomes 1001 or 1001.0, and Austria AUSTRIA."""
    return whole[1] if (whole := re.fullmatch(r"0*(\d+)(?:\.0+)?", label)) else fold(label)


def _shared_labels(table: Table, name: str, other: Table, theirs: str) -> Index:
    (names, codes) = labels(table, name)
    (other_names, other_codes) = labels(other, theirs)
    plain = list(map(_plain_label, names))
    other_plain = list(map(_plain_label, other_names))
    if len(set(plain)) == len(names) and len(set(other_plain)) == len(other_names):
        names = plain
        other_names = other_plain
    place = {label: code for code, label in enumerate(dict.fromkeys([*names, *other_names]))}
    return np.concatenate([codes, np.array([*(place[label] for label in other_names), -1])[other_codes]])


def _shared_periods(main: Keys, other: Keys) -> Index:
    """Return both files' periods in one numbering."""
    mine = main.moments
    theirs = other.moments
    if mine is None and theirs is None:
        return _shared_labels(main.table, str(main.time), other.table, str(other.time))
    if mine is None or theirs is None:
        raise DataError("no_match", f"Only one of '{main.time}' and its '{other.time}' holds periods of the calendar.")
    if mine[1] == theirs[1]:
        return _shared_codes(mine[0], theirs[0])
    few = [moments.n_unique() < _TOO_FEW for moments, _ in (mine, theirs)]
    length = theirs[1] if few[0] else mine[1]
    dates = [
        keys.dates() if short else periods[0]
        for keys, short, periods in zip((main, other), few, (mine, theirs), strict=True)
    ]
    if any(few) and length in STEPS and dates[0] is not None and dates[1] is not None:
        return _shared_codes(dates[0].dt.truncate(STEPS[length]), dates[1].dt.truncate(STEPS[length]))
    lengths = [f"{name}s" if name in STEPS else "shorter than a day" for name in (theirs[1], mine[1])]
    raise DataError(
        "no_match", f"Its periods are {lengths[0]} and the data's are {lengths[1]}. Join a file of the same frequency."
    )


def match(main: Keys, other: Keys) -> Index:
    """Return the other file's row for each row of the data, or -1 where it has none."""
    codes = [_shared_labels(main.table, name, other.table, theirs) for name, theirs in other.units.items()]
    timed = other.time is not None
    if timed:
        codes.append(_shared_periods(main, other))
    height = main.table.frame.height
    others = other.table.frame.height
    key = combined(codes, height + others)
    mine = key[:height]
    theirs = key[height:]
    row_with = np.full(4 * len(key) + 1, -1)
    row_with[theirs[::-1]] = np.arange(others)[::-1]
    row_with[-1] = -1
    if (again := np.flatnonzero((theirs >= 0) & (row_with[theirs] != np.arange(others)))).size:
        raise DataError(
            "duplicate_observation",
            f"It has {other.example(int(again[0]), other.units, timed=timed)} twice, on "
            f"{other.table.where(row_with[theirs[again[0]]])} and {other.table.where(again[0])} "
            f"({count(len(again), 'repeated row')} in all), so the join would multiply rows.",
        )
    if ((rows := row_with[mine]) < 0).all():
        examples = [keys.example(0, other.units, timed=timed) for keys in (other, main)]
        raise DataError("no_match", f"No row matches: it starts with {examples[0]}, and the data with {examples[1]}.")
    return rows
