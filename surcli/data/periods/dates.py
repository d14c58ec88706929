"""Read cells as times. Of the spellings that the text allows, take the one that its periods bear out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from surcli.base.errors import Notice, note
from surcli.base.options import mention
from surcli.data.periods.clock import Clock, Moments, Neighbours, coverage, fits
from surcli.data.periods.spellings import Rivals, by_pattern, spellings, utc_offsets
from surcli.data.tabular.labels import as_text

_CLEARLY = 1.3
"""A doubtful spelling must make the grid this many times fuller."""
_LEAST_COVERAGE = 0.3
"""On an emptier grid, a doubtful spelling may read every cell by chance."""
_ORDERS = {"%d": "day", "%m": "month", "%y": "year"}


@dataclass(frozen=True)
class Times:
    """This holds distinct cells, read in one spelling."""

    values: pl.Series
    """These are numbers, or timestamps by the local clock, or null where a cell is unreadable."""
    spelling: str | None = None
    offsets: np.ndarray | None = None
    """These say how far each timestamp is ahead of UTC."""
    ambiguous: int | None = None
    """This is a cell that shows that another spelling is as likely, and would order the periods differently."""
    notices: tuple[Notice, ...] = ()

    @cached_property
    def moments(self) -> Moments:
        values = self.values.to_numpy()
        dated = values.dtype.kind == "M" and self.offsets is not None
        return Moments(values, values - self.offsets if dated else values)


def read_times(cells: pl.Series, pattern: str | None = None, clock: Clock | None = None) -> Times:
    """Read distinct cells as times.

    `pattern` is `--date-format`. `clock` is a saved fit's, and settles what new rows leave open.
    """
    if cells.dtype == pl.Date or cells.dtype == pl.Datetime:
        instants = cells.cast(pl.Datetime("us")) if cells.dtype == pl.Date else cells.dt.cast_time_unit("us")
        local = instants.dt.replace_time_zone(None)
        return Times(local, offsets=(local.to_physical() - instants.to_physical()).to_numpy().astype("m8[us]"))
    if cells.dtype.is_temporal():
        return Times(cells.to_physical())
    text = as_text(_without_noise(cells))
    times = _detect(text, clock) if pattern is None else Times(by_pattern(text, pattern))
    if pattern is None and "%y" in (times.spelling or ""):
        told = note("two_digit_years", "The dates have two-digit years; they are taken to lie close together.")
        times = replace(times, notices=(*times.notices, told))
    return replace(times, offsets=utc_offsets(text)) if text.str.contains(":").any() else times


def _without_noise(cells: pl.Series) -> pl.Series:
    """Single precision stores 2001.01 as 2001.0100098."""
    if not cells.dtype.is_float():
        return cells
    return cells.round(2) if ((cells - cells.round(2)).abs() < 1e-7 * cells.abs().clip(0, 2200)).all() else cells


def _detect(text: pl.Series, clock: Clock | None) -> Times:
    """Return the first spelling that reads every cell, else the one that reads most."""
    if clock is not None and clock.spelling is not None:
        known = (spelling for rivals in spellings(text) for spelling in rivals if spelling.name == clock.spelling)
        if (values := next((v for spelling in known if not (v := spelling.read()).null_count()), None)) is not None:
            return Times(values, clock.spelling)
    best = Times(pl.Series(dtype=pl.Int64).clear(len(text)))
    for rivals in spellings(text):
        readings = [Times(spelling.read(), spelling.name) for spelling in rivals if not spelling.doubtful]
        best = min([best, *readings], key=lambda times: times.values.null_count())
        if complete := _contenders([times for times in readings if _reads_all(times, clock)], rivals, clock):
            return _choose(text, complete, clock)
    return best


def _reads_all(times: Times, clock: Clock | None) -> bool:
    if times.values.null_count():
        return False
    return clock is None or fits(clock, times.moments, Neighbours.of(times.moments))


def _contenders(readings: list[Times], rivals: Rivals, clock: Clock | None) -> list[Times]:
    """Return the doubtful spellings that fill the grid clearly better than these readings, else these."""
    doubtful = [spelling for spelling in rivals if spelling.doubtful]
    if not doubtful:
        return readings
    needed = max([_LEAST_COVERAGE, *(_CLEARLY * coverage(times.moments, clock) for times in readings)])
    guesses = (Times(spelling.read(), spelling.name) for spelling in doubtful if needed < 1)
    return [t for t in guesses if _reads_all(t, clock) and coverage(t.moments, clock) > needed] or readings


def _choose(text: pl.Series, readings: list[Times], clock: Clock | None) -> Times:
    """Return the reading that fills its grid best. It must be far ahead of one that orders the periods differently."""
    if len(readings) == 1:
        return readings[0]
    filled = [coverage(times.moments, clock) for times in readings]

    def merit(place: int) -> tuple[float, bool, bool, int]:
        """Among equals 1/2 and 1/3 are two months rather than two days, but not two years; 072001 is no 20 July."""
        times = readings[place]
        return (
            filled[place],
            not str(times.spelling).startswith("%y"),
            "%y" not in str(times.spelling),
            int(np.ptp(times.values.to_physical().to_numpy())),
        )

    winner = max(range(len(readings)), key=merit)
    best = readings[winner]
    example = None
    for rival, share in zip(readings, filled, strict=True):
        if rival.values.equals(best.values):
            continue
        example = int((rival.values != best.values).arg_true()[0])
        reorders = not rival.values.arg_sort().equals(best.values.arg_sort())
        far_ahead = (filled[winner] >= 0.8 and share <= filled[winner] / 2) or (filled[winner] >= 0.95 and share < 0.9)
        if reorders and not far_ahead:
            return replace(best, ambiguous=example)
    if example is None or (first := _ORDERS.get(str(best.spelling)[:2])) is None:
        return best
    message = (
        f"Dates such as '{text[example]}' are read {first} first, as {best.values[example]:%Y-%m-%d}, which spaces "
        f"the periods most evenly. {mention('date_format')} overrides this."
    )
    return replace(best, notices=(note("date_order", message),))
