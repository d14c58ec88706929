"""Find the grid that periods lie on: which calendar unit one period is, and each moment's place on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from surcli.base.linalg import Index

_HOUR = 3_600_000_000
_DAY = 24 * _HOUR
FRACTIONS = {"number": 1, "half": 2, "quarter": 4, "twelfth": 12}
"""These are the units of a time given as a number, and how many make 1."""
_MONTHS = {"calendar year": 12, "calendar half": 6, "calendar quarter": 3, "month": 1}
_DAYS = {unit: 30.44 * months for unit, months in _MONTHS.items()} | {
    "week": 7,
    "week of 52": 7,
    "weekday": 1,
    "day": 1,
    "microsecond": 0,
}
"""These are the units of a time given as a date, coarsest first, and their length in days."""
_OFFSETS = {unit: (-7 * 24, 7 * 24, 15 * 24 * months) for unit, months in _MONTHS.items()} | {
    "week": (-24, 24, -48, 48, -72, 72),
    "weekday": (12, 24, -24),
    "day": (12,),
}
"""These are the hours by which a period's start may differ from the calendar's.

A year of 52 weeks can end on 2 January,
local midnight can be stored as 23:00 UTC, and a working week can start on Sunday."""
_ASKED = {"year": "calendar year", "quarter": "calendar quarter"}
"""This gives the unit for each value of `--frequency` that is not itself a unit's name."""
_MONDAY = np.datetime64("1969-12-29")
"""This is the Monday before numpy's first day, from which weeks are counted."""
_ROUNDING = 0.05
"""This is how far a fraction of a year may lie off its grid, in periods. February as 2001.08 is 0.04 months off."""
_SHORTEST_SHARE = 0.75
"""A unit is tried if dates lie this share of its length apart. Holidays and short months bring them closer."""


@dataclass(frozen=True)
class Clock:
    """One period is `step` of `unit`. A saved fit keeps it, so that lag() means the same on new rows.

    Besides the units above, `rank` counts periods that have an order but no grid, and `label` those with neither.
    """

    unit: str
    step: int
    offset: int = 0
    """This many hours are added to a moment before it is counted."""
    observed: bool = False
    """This says whether the periods that are present count as consecutive, however far apart they are."""
    spelling: str | None = None
    """This says how the column's text was read. A few new rows may not show that by themselves."""

    @property
    def noun(self) -> str:
        """Name one period in words."""
        if self.observed or self.unit in ("rank", "label"):
            return "period"
        if self.unit in FRACTIONS:
            return f"step of {self.step / FRACTIONS[self.unit]:.4g}"
        name = self.unit.removeprefix("calendar ").removesuffix(" of 52")
        number = self.step
        if name == "microsecond":
            sizes = {"hour": _HOUR, "minute": _HOUR // 60, "second": _HOUR // 3600, name: 1}
            name, number = next((name, number // size) for name, size in sizes.items() if number % size == 0)
        name = "half-year" if name == "half" else name
        return name if number == 1 else f"span of {number} {name}s"


@dataclass(frozen=True)
class Moments:
    """This holds the distinct values of a time column."""

    values: np.ndarray
    """These are numbers, or timestamps as the local clock showed them."""
    instants: np.ndarray
    """These are the same moments in UTC, where zones are known.

    The local clock gives the day; within a day only UTC is unambiguous.
    """

    @classmethod
    def local(cls, values: np.ndarray) -> Moments:
        return cls(values, values)

    @property
    def are_dates(self) -> bool:
        return self.values.dtype.kind == "M"


@dataclass(frozen=True)
class Neighbours:
    """This holds pairs of moments that follow each other within a unit, and how often each pair occurs."""

    earlier: Index
    later: Index
    weights: Index

    @classmethod
    def of(cls, moments: Moments, of_row: Index | None = None, units: Index | None = None) -> Neighbours:
        """Without rows and their units, all moments are one series."""
        _, first, ranks = np.unique(moments.instants, return_index=True, return_inverse=True)
        size = len(first)
        if of_row is not None and units is not None and moments.are_dates:
            valid = (of_row >= 0) & (units >= 0)
            if np.bincount(units[valid]).max(initial=0) < size:  # else one unit has them all
                owner, rank = np.divmod(np.sort(units[valid].astype(np.int64) * size + ranks[of_row[valid]]), size)
                follows = (owner[1:] == owner[:-1]) & (rank[1:] != rank[:-1])
                pairs, weights = np.unique((rank[:-1] * size + rank[1:])[follows], return_counts=True)
                if len(pairs):
                    return cls(first[pairs // size], first[pairs % size], weights)
        return cls(first[:-1], first[1:], np.ones(size - 1, dtype=np.intp))

    def steps(self, positions: np.ndarray) -> np.ndarray:
        return positions[self.later] - positions[self.earlier]

    def usual_days(self, moments: Moments) -> float:
        """Return the median distance between neighbours, in days."""
        days = self.steps(moments.instants.astype(np.int64)) / _DAY
        order = np.argsort(days)
        passed = np.cumsum(self.weights[order])
        return float(days[order[np.searchsorted(passed, passed[-1] / 2)]]) if len(days) else 1.0


def positions_on(clock: Clock, moments: Moments) -> Index | None:
    """Count each moment in the clock's unit. Return None if some moment does not lie on its grid."""
    unit = clock.unit
    values = moments.values
    if unit in ("rank", "label"):
        return np.unique(moments.instants, return_inverse=True)[1]
    if moments.are_dates == (unit in FRACTIONS):
        return None
    if unit in FRACTIONS:
        if values.dtype.kind != "f":
            return values.astype(np.int64) * FRACTIONS[unit]
        scaled = values * FRACTIONS[unit]
        positions = np.round(scaled).astype(np.int64)
        return positions if np.abs(scaled - positions).max() < _ROUNDING else None
    if unit == "microsecond":
        return moments.instants.astype(np.int64)
    days = (values + np.timedelta64(clock.offset, "h")).astype("M8[D]")
    if unit in _MONTHS:
        return days.astype("M8[M]").astype(np.int64) // _MONTHS[unit]
    if unit == "week":
        return (days - _MONDAY).astype(np.int64) // 7
    if unit == "week of 52":  # Stata's: each year starts anew, and its last week is longer
        years = days.astype("M8[Y]")
        weeks, rest = np.divmod((days - years).astype(np.int64), 7)
        return None if rest.any() or (weeks > 51).any() else years.astype(np.int64) * 52 + weeks
    if unit == "weekday":
        return np.busday_count(np.datetime64("1970-01-01"), days) if np.is_busday(days).all() else None
    return days.astype(np.int64) if unit == "day" else None


def starts(clock: Clock, positions: Index) -> np.ndarray:
    """Return the calendar's first moment of each period, for a clock of dates."""
    unit = clock.unit
    if unit in _MONTHS:
        first = (positions * _MONTHS[unit]).astype("M8[M]")
    elif unit == "week":
        first = _MONDAY + 7 * positions
    elif unit == "week of 52":
        first = (positions // 52).astype("M8[Y]").astype("M8[D]") + 7 * (positions % 52)
    elif unit == "weekday":
        first = np.busday_offset(np.datetime64("1970-01-01"), positions) - int(clock.offset / 24)
    else:
        first = positions.astype("M8[D]" if unit == "day" else "M8[us]")
    return first.astype("M8[us]")


def years_as_dates(values: np.ndarray) -> np.ndarray | None:
    """Return 1999 and 1999.25 as the first day of that year and quarter, or None for numbers that are no such years."""
    if values.dtype.kind == "M":
        return values
    months = positions_on(Clock("twelfth", 1), Moments.local(values))
    if months is None or not ((values >= 1500) & (values <= 2200)).all():
        return None
    return (months - 1970 * 12).astype("M8[M]").astype("M8[us]")


def fits(clock: Clock, moments: Moments, neighbours: Neighbours) -> bool:
    """Do the moments lie on the grid, with no unit twice in a period?"""
    positions = positions_on(clock, moments)
    return positions is not None and bool(neighbours.steps(positions).all())


def infer_clock(moments: Moments, neighbours: Neighbours) -> Clock:
    """Return the grid on which most rows follow their unit's previous row by one period; of equals, the coarsest."""
    if not moments.are_dates:
        unit = next((unit for unit in FRACTIONS if fits(Clock(unit, 1), moments, neighbours)), "rank")
        return _best_clock([Clock(unit, 1)], moments, neighbours) or Clock("rank", 1)
    usual = neighbours.usual_days(moments)
    units = [unit for unit, days in _DAYS.items() if usual >= _SHORTEST_SHARE * days]
    return _best_clock(list(_candidates(units)), moments, neighbours) or Clock("microsecond", 1)


def asked_clock(frequency: str, moments: Moments, neighbours: Neighbours) -> Clock | None:
    """Return the clock for `--frequency`, or None where the moments cannot have that frequency."""
    if frequency == "observed":
        return as_observed(infer_clock(moments, neighbours))
    if moments.are_dates:
        units = ["week", "week of 52"] if frequency == "week" else [_ASKED.get(frequency, frequency)]
        clock = replace(
            _best_clock(list(_candidates(units)), moments, neighbours, asked=True) or Clock(units[0], 1), step=1
        )
    elif years_as_dates(moments.values) is None:  # a counter
        steps = neighbours.steps(moments.values)
        if len(steps) and (steps == 1).mean() < 0.25:
            return None
        clock = Clock("number", 1)
    elif frequency == "year" or (frequency in ("quarter", "month") and (moments.values % 1).any()):
        clock = Clock({"year": "number", "quarter": "quarter", "month": "twelfth"}[frequency], 1)
    else:
        return None
    return None if positions_on(clock, moments) is None else clock


def as_observed(clock: Clock) -> Clock:
    if clock.unit == "weekday":  # new rows may hold a Saturday
        clock = replace(clock, unit="day", offset=clock.offset % 24)
    return replace(clock, step=1, observed=True)


def coverage(moments: Moments, clock: Clock | None = None) -> float:
    """Return the share of the grid's places, from the first moment to the last, that are filled."""
    clock = clock or infer_clock(moments, Neighbours.of(moments))
    positions = positions_on(clock, moments)
    if positions is None or clock.unit == "rank":
        return 0.0
    return len(_distinct(positions)) / (float(np.ptp(positions)) / clock.step + 1)


def _distinct(values: np.ndarray) -> np.ndarray:
    """np.unique hashes, which is many times slower on values that are nearly in order."""
    ordered = np.sort(values)
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(ordered)]]


def _candidates(units: list[str]) -> Iterator[Clock]:
    yield from (Clock(unit, 1) for unit in units)
    yield from (Clock(unit, 1, offset) for unit in units for offset in _OFFSETS.get(unit, ()))


def _best_clock(
    candidates: list[Clock], moments: Moments, neighbours: Neighbours, *, asked: bool = False
) -> Clock | None:
    best = None
    highest = -1.0
    distinct = len(_distinct(moments.instants))
    fitting = set()
    for clock in candidates:
        # A period's start moves only if the calendar's will not do: a moved one could close a real gap.
        positions = None if clock.unit in fitting else positions_on(clock, moments)
        if positions is None or not (steps := neighbours.steps(positions)).all():
            continue
        if not clock.offset:
            fitting.add(clock.unit)
        periods = _distinct(positions)
        step = 1 if asked else int(np.gcd.reduce(np.diff(periods))) or 1
        share = float(np.average(steps == step, weights=neighbours.weights)) if len(steps) else 1.0
        # To take two dates for one period, or to move the calendar, needs a clear rhythm.
        if share > highest and (share >= 0.5 or asked or not (clock.offset or len(periods) < distinct)):
            best = replace(clock, step=step)
            highest = share
        if highest == 1:
            break
    return best
