"""These are the ways in which people write a time.

Each reads text as numbers or timestamps, null where it does not apply.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from surcli.base.errors import UsageError
from surcli.base.options import mention
from surcli.data.periods.names import YEAR_STEMS
from surcli.data.periods.notation import DATES, DAY_OR_MONTH_FIRST, DAY_OR_MONTH_FIRST_SHORT, LENGTHS, LETTERS, MONTHLY

_CLOCKS = ("", " %H:%M:%S%.f", " %H:%M", " %I:%M:%S %p", " %I:%M %p")
_ZONE = r" ?(?:Z|UTC|GMT|(?:UTC|GMT)?(?<sign>[+-])(?<hours>\d\d):?(?<minutes>\d\d)?)$"
_COMPACT = ("%m%Y", "%d%m%Y", "%m%d%Y", "%y%m%d", "%d%m%y", "%m%d%y", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_MONTHS_OF_QUARTER = {"jan-mar": 1, "apr-jun": 2, "jul-sep": 3, "oct-dec": 4}
_MARK = r"\s*(?:\*+|\([a-zA-Z]\))$"
"""This matches the mark after a period whose figures are provisional."""
_LATEST_SHORT_YEARS = 2040
"""Two-digit years that would all come after this one belong to the century before."""


@dataclass(frozen=True)
class Spelling:
    name: str
    """Saved fits hold it. With `%y` in it, years have two digits."""
    read: Callable[[], pl.Series]
    doubtful: bool = False
    """A doubtful spelling is taken only if it makes the periods clearly more regular than its rivals do."""
    letters: Callable[[], pl.Series] | None = None
    """This gives each cell's letter for its part of the year, where the spelling has one."""

    def length(self, cell: int) -> str | None:
        """Return the length of the period in a cell that this spelling reads, or None for an hour or less."""
        if self.letters is None:
            return LENGTHS.get(self.name)
        return LETTERS[self.letters()[cell]].length


Rivals = list[Spelling]
"""Rivals are spellings that the same text may have, likeliest first."""


def spellings(text: pl.Series) -> Iterator[Rivals]:
    """Yield every spelling that might apply to these cells, in the order in which to try them."""
    whole = text.str.replace(r"[.,]0+$", "").cast(pl.Int64, strict=False)
    if not whole.null_count() and whole.is_between(-(2**62) + 1, 2**62 - 1).all():  # distances must not overflow
        yield from _digit_spellings(whole)
        return
    text = text.str.replace(_MARK, "").str.replace(r'^="(.*)"$', "${1}")  # the second keeps a spreadsheet's hands off
    text = text.str.replace(r"^(.+?)\s*\[.*\]$|^(\d{3}0)'?s$", "${1}${2}")  # 1990 [YR1990], 1990s
    yield from _decimal_spellings(text.str.replace(",", ".", literal=True))
    yield from _date_spellings(text)
    # One stem with a counter, as in wave1, wave2; or numbers with a few faulty cells.
    stems = text.str.extract(r"^(\D*)\d+$").drop_nulls().mode().sort()
    stem = stems[0] if len(stems) else ""
    counter = text.str.strip_prefix(stem).str.extract(r"^(\d{1,18})$").cast(pl.Int64, strict=False)
    if stem.strip(" -_").lower() in YEAR_STEMS and text.str.contains(r"^\D*\d\d$").all():
        yield [Spelling("%y", partial(_short_years, counter))]
    yield from _digit_spellings(counter)


def by_pattern(cells: pl.Series, pattern: str) -> pl.Series:
    """Read the cells as `--date-format` says. A pattern may stop at the year or the month; the parser wants a day."""
    given = pattern
    if zone := re.search(r" ?%[#:]*z$", pattern):
        cells = cells.str.replace(_ZONE, "")
        pattern = pattern[: zone.start()]
    has_day = any(code in pattern for code in ("%d", "%e", "%j", "%F", "%D", "%s", "%u", "%-d"))
    has_month = has_day or any(code in pattern for code in ("%m", "%b", "%B", "%-m"))
    codes = ("" if has_month else "|%m") + ("" if has_day else "|%d")
    codes += "|%M" if "%H" in pattern and "%M" not in pattern else ""
    try:
        return _strptime(cells + "|1" * codes.count("|"), pattern + codes)
    except pl.exceptions.PolarsError:
        message = f"{mention('date_format')} '{given}' is not a valid pattern. An example: %d/%m/%Y"
        raise UsageError("invalid_option", message) from None


def utc_offsets(text: pl.Series) -> np.ndarray:
    """Return how far each timestamp's clock is ahead of UTC; zero where it does not say."""
    zone = text.str.extract_groups(r"\d:\d\d(?::\d\d)?(?:\.\d+)?(?: [AP]M)?" + _ZONE).struct.unnest()
    hours, minutes = (zone[part].cast(pl.Int64).fill_null(0).to_numpy() for part in ("hours", "minutes"))
    behind = (zone["sign"] == "-").fill_null(False).to_numpy()
    return (np.where(behind, -1, 1) * (60 * hours + minutes)).astype("m8[m]")


def _compact(whole: pl.Series, pattern: str) -> pl.Series:
    codes = re.findall("%.", pattern)
    widths = [4 if code == "%Y" else 2 for code in codes]
    if not whole.is_between(0, 10 ** sum(widths) - 1).all():
        return pl.Series(dtype=pl.Datetime("us")).clear(len(whole))
    fields = "".join(rf"(\d{{{width}}})" for width in widths)
    digits = whole.cast(pl.String).str.zfill(sum(widths))
    apart = digits.str.replace(fields, "-".join(f"${place + 1}" for place in range(len(codes))))
    return _plausible_dates(by_pattern(apart, "-".join(codes)))


def _digit_spellings(whole: pl.Series) -> Iterator[Rivals]:
    """Yield the spellings of whole numbers: dates without punctuation, which may have lost a leading zero,
    or a count.
    """

    def compact(pattern: str) -> pl.Series:
        # A long count shows in its first cells that it holds no dates.
        if len(whole) > 1000 and not whole.null_count() and _compact(whole.head(50), pattern).null_count():
            return pl.Series(dtype=pl.Datetime("us")).clear(len(whole))
        return _compact(whole, pattern)

    def parts(size: int, per_year: int) -> pl.Series:
        return _plausible_dates(_part_of_year(whole // size, whole % size, per_year))

    yield [Spelling("%Y%m%d", partial(compact, "%Y%m%d"))]
    yield [Spelling("%Y%m", partial(compact, "%Y%m")), Spelling("%Y0q", partial(parts, 100, 4), doubtful=True)]
    guesses: dict[str, Callable[[], pl.Series]] = {pattern: partial(compact, pattern) for pattern in _COMPACT}
    guesses |= {
        "%Yq": partial(parts, 10, 4),
        "%Yh": partial(parts, 10, 2),
        "q%Y": lambda: _plausible_dates(_part_of_year(whole % 10_000, whole // 10_000, 4)),
        "%G%V": lambda: _plausible_dates(_iso_weeks(whole // 100, whole % 100)),
        "%Yww": lambda: _plausible_dates(_weeks_of_52(whole // 100, whole % 100)),
        "%Y%j": lambda: _plausible_dates(
            _strptime((whole // 1000).cast(pl.String) + "-" + (whole % 1000).cast(pl.String), "%Y-%j")
        ),
        "%Ynn": lambda: _null_unless(
            whole // 100, (whole // 100).is_between(1700, 2200) & ((whole // 100 + 1) % 100 == whole % 100)
        ),
    }
    if not whole.is_between(1500, 2200).all():
        guesses["%y%m"] = partial(compact, "%y%m")
    rivals = [Spelling("number", lambda: whole), *(Spelling(*guess, doubtful=True) for guess in guesses.items())]
    short = [Spelling("%y", partial(_short_years, whole), doubtful=True)]
    if 0 in whole and whole.is_between(95, 99).any():  # two-digit years that pass the turn of a century
        rivals += short
    yield rivals
    yield short


def _decimal_spellings(text: pl.Series) -> Iterator[Rivals]:
    """2001.1 to 2001.4 are quarters, and 2001.01 or 2001.1 to 2001.12 months, not fractions of a year."""
    fields = text.str.extract_groups(r"^(?<year>\d{4})[.:](?<part>\d\d?)$").struct.unnest()
    year = fields["year"].cast(pl.Int64, strict=False)
    part = fields["part"].cast(pl.Int64, strict=False)
    quarters = partial(_part_of_year, year, part, 4)
    # A spreadsheet cuts October's 2001.10 to 2001.1.
    tens = fields["part"].str.pad_end(2, "0").cast(pl.Int64, strict=False)
    padded = Spelling("%Y.%m", partial(_part_of_year, year, tens, 12))
    if fields["part"].str.starts_with("0").any():
        yield [padded, Spelling("%Y.q", quarters, doubtful=True)]
    yield [Spelling("%Y.q", quarters), Spelling("%Y.h", partial(_part_of_year, year, part, 2), doubtful=True)]
    yield [Spelling("%Y.m", partial(_part_of_year, year, part, 12))]
    yield [padded]
    if not text.str.contains(r"^\d\d?\.\d{4}$").all():  # 07.2001 is a month
        fractional = text.cast(pl.Float64, strict=False)
        yield [Spelling("number", lambda: _null_unless(fractional, fractional.abs() < 1e17))]


def _date_spellings(text: pl.Series) -> Iterator[Rivals]:
    # One punctuation mark for all spellings of the date; the time of day keeps its own.
    text = text.str.replace(r"^(\d\d?[a-zA-Z]{3}\d{2,4}):", "${1} ")  # SAS: 31JUL2001:09:30:00
    halves = text.str.extract_groups(r"^(?<day>.*?)(?:[T ,]+(?<clock>\d\d?:\d\d.*))?$").struct.unnest()
    day = (
        halves["day"]
        .str.replace_all(r"(\d)(st|nd|rd|th)\b", "$1")
        .str.replace(r"(?i)sept([^a-z]|$)", "Sep${1}")
        .str.replace_all("[/.,_ \u00a0\u2013年月日]+", "-")
        .str.strip_chars_end("-")
    )
    stamp = day + (" " + halves["clock"].str.replace(_ZONE, "")).fill_null("")

    def dated(pattern: str, *, doubtful: bool = False) -> Spelling:
        return Spelling(pattern, partial(_by_day_pattern, stamp, pattern), doubtful)

    if len(day) > 1:  # by itself, 2001-02 is a month
        yield [Spelling("%Y-%Y", partial(_spans, day))]
    yield [_lettered_spelling("%Yqq", day, r"\d{4}")]
    weeks = day.str.extract_groups(r"^(?<year>\d{4})(?<mark>-?[wW])(?<week>\d\d?)$").struct.unnest()
    year = weeks["year"].cast(pl.Int64, strict=False)
    week = weeks["week"].cast(pl.Int64, strict=False)
    yield [Spelling("%Yw", partial(_weeks_of_52, _null_unless(year, weeks["mark"] == "w"), week))]
    yield [Spelling("%GW%V", partial(_iso_weeks, year, week))]
    yield from ([dated(notation.pattern)] for notation in DATES)
    yield [dated(notation.pattern) for notation in DAY_OR_MONTH_FIRST]
    # The year comes first mostly in dates with hyphens.
    year_first = dated("%y-%m-%d", doubtful=not text.str.contains("-").all())
    yield [*(dated(notation.pattern) for notation in DAY_OR_MONTH_FIRST_SHORT), year_first]
    # Months that never pass April, or February, are quarters or halves.
    parts = {"%Y-%m": r"^(?<year>\d{4})-(?<part>\d)$", "%m-%Y": r"^(?<part>\d)-(?<year>\d{4})$"}
    for pattern in (notation.pattern for notation in MONTHLY):
        rivals = [Spelling(pattern, partial(by_pattern, day, pattern))]
        for letter in "qh" if pattern in parts else "":
            read = partial(_numbered_parts, day, parts[pattern], LETTERS[letter].per_year)
            rivals.append(Spelling(pattern.replace("%m", letter), read, doubtful=True))
        yield rivals
    yield [Spelling("%Y-%V", partial(_by_day_pattern, day + "-1", "%G-%V-%u"), doubtful=True)]
    yield [Spelling("%y-%B", partial(by_pattern, day, "%y-%B"), doubtful=True)]
    yield [_lettered_spelling("%yqq", day, r"\d\d")]
    yield [Spelling("%Y-%Y", partial(_spans, day))]


def _null_unless(values: pl.Series, keep: pl.Series) -> pl.Series:
    return values.set(~keep.fill_null(False), None)


def _plausible_dates(dates: pl.Series) -> pl.Series:
    return _null_unless(dates, dates.dt.year().is_between(1700, 2200))


def _strptime(text: pl.Series, pattern: str) -> pl.Series:
    parsed = text.str.to_datetime(pattern, time_unit="us", strict=False)
    if getattr(parsed.dtype, "time_zone", None):
        parsed = parsed.dt.replace_time_zone(None)
    parsed = _null_unless(parsed, parsed.dt.year() >= 1000)
    return _one_century(parsed) if "%y" in pattern and parsed.null_count() < len(parsed) else parsed


def _one_century(parsed: pl.Series) -> pl.Series:
    """Put two-digit years in the century that keeps the periods closest together."""
    years = np.unique(parsed.dt.year().drop_nulls().to_numpy())
    last = years[0] - 1 if years[0] > _LATEST_SHORT_YEARS else years[-1]
    if len(years) > 1 and np.diff(years).max() > 100 - (years[-1] - years[0]):
        last = years[np.argmax(np.diff(years))]
    return parsed.dt.offset_by("-100y").zip_with((parsed.dt.year() > last).fill_null(False), parsed)


def _short_years(years: pl.Series) -> pl.Series:
    return by_pattern(years.cast(pl.String).str.zfill(2), "%y").dt.year().cast(pl.Int64)


def _by_day_pattern(text: pl.Series, day: str) -> pl.Series:
    """Rows may differ in whether and how they give the time of day."""
    parsed = _strptime(text, day)
    for clock in _CLOCKS[1:] if text.str.contains(":").any() else ():
        if parsed.null_count():
            parsed = parsed.fill_null(_strptime(text, day + clock))
    return parsed


def _spans(text: pl.Series) -> pl.Series:
    """Read spans of one length, as the fiscal year 2019-20 or the five years 1990-1994, by their first year."""
    ends = text.str.extract_groups(r"^(?i:[a-z]y-?)?(?<first>\d{4})-(?<second>\d\d|\d{4})$").struct.unnest()
    first, second = (ends[name].cast(pl.Int64, strict=False) for name in ("first", "second"))
    length = (second - first) % 100
    usual = length.drop_nulls().mode().sort()
    return _null_unless(first, (length == usual[0]) & length.is_between(1, 20)) if len(usual) else first


def _lettered_spelling(name: str, text: pl.Series, year: str) -> Spelling:
    """Return the spelling of 2001Q3, Q3 2001, 3Q2001, 2001m7, 2001-S1, 2001:III; `year` is the regular expression for
    the year.
    """

    def read() -> pl.Series:
        fields = _lettered_fields(text, year)
        years = fields["year"].cast(pl.Int64, strict=False)
        sizes = {mark: letter.per_year for mark, letter in LETTERS.items()}
        per_year = fields["letter"].replace_strict(sizes, default=None, return_dtype=pl.Int64)
        part = fields["part"].cast(pl.Int64, strict=False)
        return _part_of_year(_short_years(years) if "%y" in name else years, part, per_year)

    return Spelling(name, read, letters=lambda: _lettered_fields(text, year)["letter"])


def _lettered_fields(text: pl.Series, year: str) -> pl.DataFrame:
    text = text.str.to_lowercase()
    for numeral, number in _ROMAN.items():
        text = text.str.replace(rf"^({year})[-:]?{numeral}$|^{numeral}-({year})$", f"${{1}}${{2}}q{number}")
    text = (
        text.str.replace_all(r"quarter|qtr", "q")
        .str.replace(r"fy-?|cy-?|'", "")
        .str.replace_many(list(_MONTHS_OF_QUARTER), [f"q{number}" for number in _MONTHS_OF_QUARTER.values()])
        .str.replace(":", "-", literal=True)
        .str.replace(rf"^({year})-(\d)-?([qh])$", "${1}${3}${2}")
        .str.replace(rf"^([qths])-?(\d)-?({year})$", "${3}${1}${2}")
        .str.replace(rf"^m(\d\d?)-?({year})$", "${2}m${1}")
        .str.replace(rf"^(\d)-?([qh])-?({year})$", "${3}${2}${1}")
    )
    marks = "".join(LETTERS)
    return text.str.extract_groups(rf"^(?<year>{year})-?(?<letter>[{marks}])-?(?<part>\d\d?)$").struct.unnest()


def _numbered_parts(text: pl.Series, pattern: str, per_year: int) -> pl.Series:
    fields = text.str.extract_groups(pattern).struct.unnest().cast(pl.Int64, strict=False)
    return _part_of_year(fields["year"], fields["part"], per_year)


def _part_of_year(year: pl.Series, part: pl.Series, per_year: pl.Series | int) -> pl.Series:
    month = (part - 1) * (12 // per_year) + 1
    return _strptime(year.cast(pl.String) + "-" + month.cast(pl.String) + "-1", "%Y-%m-%d")


def _iso_weeks(year: pl.Series, week: pl.Series) -> pl.Series:
    return _strptime(year.cast(pl.String) + "W" + week.cast(pl.String) + "-1", "%GW%V-%u")


def _weeks_of_52(year: pl.Series, week: pl.Series) -> pl.Series:
    """Read Stata's weeks, which start anew on each 1 January."""
    day = _null_unless(7 * week - 6, week.is_between(1, 52))
    return _strptime(year.cast(pl.String) + "-" + day.cast(pl.String), "%Y-%j")
