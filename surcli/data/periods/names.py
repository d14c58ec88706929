"""These are the words by which a column's name, or a cell's stem, says that it holds time."""

from __future__ import annotations

import re

from surcli.data.periods.notation import MONTHS
from surcli.data.tabular.table import fold

YEAR_NAMES = ("year", "yr")
YEAR_STEMS = ("fy", "cy", "yr", "'")
"""Before two digits, these make them a year."""
CALENDAR_NAMES = ("year", "quarter", "month", "week", "day")
PLAIN_TIME_NAMES = ("t", "time", "period", "date", "year")
"""Numbers under these names are periods, whatever their values."""
SURVEY_ROUNDS = ("wave", "round")
CALENDAR_PARTS = {
    "year": (r"f?yearq?|yr", 9999),
    "half": (r"half|semester|semestre", 2),
    "quarter": (r"f?(quarter|qtr)|q|quartal|trimestre", 5),
    "month": (r"month|mon|mth|mo|m|mm|monat|mois|mes", 13),
    "week": (r"week|wk", 53),
    "day": (r"day|dd", 31),
}
"""These are the usual names of each part of a date, and its largest value.

A fifth quarter or 13th month is a year's average.
"""

_SHORTER_THAN_YEAR = "quarter|qtr|month|week|day"
_ENGLISH = "|".join(["time", "period", *YEAR_NAMES, _SHORTER_THAN_YEAR])
_FOREIGN_YEAR = "jahr|ann[eé]e|a[ñn]o"
_TIME_WORD = re.compile(rf"{_ENGLISH}|{_FOREIGN_YEAR}|date|datum|zeit|^t$", re.IGNORECASE)
_TIME_NAME = re.compile(
    rf"{_ENGLISH}|{_FOREIGN_YEAR}|anno|t|wave|fyear|ym|yq|yyyy\w*"
    r"|(.*[\W_])?(time_?stamp|time_period|datetime|datum|fecha)|.*(?<!up)(?<!man)(?<!candi)date"
)
_SUBPERIOD_NAME = re.compile(rf"q|m|{_SHORTER_THAN_YEAR}")
_PUBLICATION_WORD = re.compile("upd|releas|vintage|base|realtime")
_TIME_STEM = re.compile(
    rf"\W*([tqymwdx]|[fc]y|{_ENGLISH}|{'|'.join(SURVEY_ROUNDS)}|wk|hour|visit|season|term)?[\W_]*", re.IGNORECASE
)


def mentions_time(name: str) -> bool:
    """Is a word for time anywhere in the name? That is weak evidence: `overtime` has one too."""
    return _TIME_WORD.search(name) is not None


def is_time_name(name: str) -> bool:
    """Is the whole name a usual one for the time column?"""
    return _TIME_NAME.fullmatch(fold(name)) is not None


def is_subperiod_name(name: str) -> bool:
    """Tell whether the name is like `month` or `q`, a column that may need a year beside it."""
    return _SUBPERIOD_NAME.fullmatch(fold(name)) is not None


def mentions_publication(name: str) -> bool:
    """Tell whether the name is like `last_update` or `base_year`, which date the figures and not what they measure."""
    return _PUBLICATION_WORD.search(fold(name)) is not None


def is_part_of_year(name: str) -> bool:
    """Tell whether the name is one particular month or quarter, such as `Jan` or `Q3`."""
    word = fold(name).rstrip(".")
    return month_number(word) is not None or re.fullmatch(r"(q|qtr ?|quarter )[1-4]|m(0[1-9]|1[0-2])", word) is not None


def month_number(word: str) -> int | None:
    """Return the number of a month from its name in small letters, or from its first three or more letters."""
    if len(word) < 3:
        return None
    return next((number for number, month in enumerate(MONTHS, 1) if month.startswith(word)), None)


def calendar_word(name: str) -> str:
    """Return the part of the calendar that a column's name holds, as in 'MMWR Week'; failing that, the name."""
    if re.search(r"wk$|^kw$", fold(name)):
        return "week"
    word = re.search("|".join([*CALENDAR_NAMES, "half", "semester"]), name.casefold())
    return word[0] if word else fold(name)


def starts_like_a_name(cell: str) -> bool:
    """Tell whether the stem is no word for time, as in firm1 and unlike wave1."""
    return _TIME_STEM.fullmatch(re.split(r"\d", cell)[0]) is None
