"""This is the table of the ways to write a period. The quick test, the parser and date literals all go by it.

A pattern is strptime's, with a hyphen for any punctuation. Saved fits hold these patterns, so none may be renamed.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

Length = Literal["year", "half", "quarter", "month", "week", "day"]
STEPS: dict[str, str] = {"year": "1y", "half": "6mo", "quarter": "3mo", "month": "1mo", "week": "1w", "day": "1d"}
"""This gives each length of a period, as a duration in polars."""
MONTHS = ("january february march april may june july august september october november december").split()  # noqa: SIM905


@dataclass(frozen=True)
class Notation:
    pattern: str
    length: Length
    evident: bool = True
    """This says whether one cell shows by itself that it is a period.

    `Jan 1-15` and `20013` need their column to bear it out.
    """


DATES = (
    Notation("%Y-%m-%d", "day"),
    Notation("%d-%B-%Y", "day"),
    Notation("%d%B%Y", "day"),
    Notation("%B-%d-%Y", "day"),
    Notation("%Y-%B-%d", "day", evident=False),
    Notation("%d-%B-%y", "day"),
    Notation("%d%B%y", "day"),
    Notation("%B-%d-%y", "day", evident=False),
    Notation("%A-%B-%d-%Y", "day", evident=False),
    Notation("%A-%d-%B-%Y", "day", evident=False),
)
"""These are dates that leave no doubt which number is the day, in the order in which the parser tries them."""
DAY_OR_MONTH_FIRST = (Notation("%d-%m-%Y", "day"), Notation("%m-%d-%Y", "day"))
DAY_OR_MONTH_FIRST_SHORT = (Notation("%d-%m-%y", "day"), Notation("%m-%d-%y", "day"))
MONTHLY = tuple(
    Notation(pattern, "month") for pattern in ("%Y-%m", "%m-%Y", "%B-%Y", "%B%Y", "%Y-%B", "%Y%B", "%B-%y", "%B%y")
)
DIGITS = (Notation("%Y", "year"), Notation("%Y%m", "month"), Notation("%Y%m%d", "day"))
"""These are whole numbers that are taken for periods without further evidence."""
_BY_COLUMN: dict[Length, tuple[str, ...]] = {
    "year": ("number", "%y", "%Y-%Y", "%Ynn"),
    "half": ("%Yh", "%Y.h", "%Y-h", "h-%Y"),
    "quarter": ("%Yq", "%Y0q", "q%Y", "%Y.q", "%Y-q", "q-%Y"),
    "month": ("%m%Y", "%y%m", "%y-%B", "%Y.m", "%Y.%m"),
    "week": ("%G%V", "%Yww", "%Y-%V", "%Yw", "%GW%V"),
    "day": ("%d%m%Y", "%m%d%Y", "%y%m%d", "%d%m%y", "%m%d%y", "%Y%j", "%y-%m-%d"),
}
"""These are the parser's other spellings. Most have a reader of their own, and a letter for a part of the year."""
NOTATIONS = (
    *DIGITS,
    *MONTHLY,
    *DATES,
    *DAY_OR_MONTH_FIRST,
    *DAY_OR_MONTH_FIRST_SHORT,
    *(Notation(pattern, length, evident=False) for length, patterns in _BY_COLUMN.items() for pattern in patterns),
)
LENGTHS = {notation.pattern: notation.length for notation in NOTATIONS}


@dataclass(frozen=True)
class Letter:
    """A letter is what marks a part of a year, as in 2001Q3."""

    length: Length
    per_year: int
    evident: bool = True


LETTERS = {
    "q": Letter("quarter", 4),
    # Trimestre and kwartaal. A name such as t1_2001 is more often a variable and a year.
    "t": Letter("quarter", 4, evident=False),
    "k": Letter("quarter", 4, evident=False),
    "m": Letter("month", 12),
    "h": Letter("half", 2),
    "s": Letter("half", 2),
}

_YEAR = r"(?:1[6-9]|2[01])\d\d"
"""Numbers outside 1600 to 2199 are more likely amounts."""
_MONTH_NAME = "(?:" + "|".join(f"{name[:3]}(?:{name[3:]})?" for name in MONTHS) + "|sept)"
_TIME_OF_DAY = r"(?:[T ]\d\d?:\d\d.*)?"


def _expression(notation: Notation) -> str:
    """Return the regular expression for the cells that have this pattern."""
    pattern = notation.pattern
    fields = {"%Y": _YEAR, "%y": r"\d\d", "%B": _MONTH_NAME, "%d": r"\d\d?", "%m": r"\d\d?", "-": "[-/.]"}
    if "%B" in pattern:
        # A name needs no punctuation beside it. Two numbers do.
        pattern = re.sub(r"-?%B-?", "%B", pattern)
        before = "" if pattern.startswith("%B") else "[-. ]*"
        after = "" if pattern.endswith("%B") else "[-., ]*"
        fields |= {"%B": before + _MONTH_NAME + after, "-": "[-, ]+"}
    elif "-" not in pattern:
        fields |= {"%m": "(?:0[1-9]|1[0-2])", "%d": r"[0-3]\d"}
    elif notation.length == "month":
        fields["%m"] = "(?:0?[1-9]|1[0-2])"
        if pattern.startswith("%Y"):
            fields["-"] = "[-/.:]"
    expression = "".join(fields[field] for field in re.findall("%.|-", pattern))
    return expression + _TIME_OF_DAY if notation.length == "day" else expression


def _lettered(part: str) -> str:
    return rf"{_YEAR}[-_ :.]?{part}|{part}[-_ /]?{_YEAR}"


def evident_expressions() -> dict[str, str]:
    """Return for each length the regular expression for the cells that evidently are such periods."""
    by_length: dict[str, list[str]] = {length: [] for length in STEPS}
    for mark, letter in LETTERS.items():
        if letter.evident:
            numbers = "|".join(f"0?{part}" if part < 10 else str(part) for part in range(letter.per_year, 0, -1))
            by_length[letter.length].append(_lettered(f"{mark}(?:{numbers})"))
    by_length["quarter"].append(rf"[1-4]q[- ]?{_YEAR}")
    by_length["week"].append(_lettered(r"w[0-5]?\d"))
    for notation in NOTATIONS:
        if notation.evident:
            by_length[notation.length].append(_expression(notation))
    return {length: "|".join(dict.fromkeys(expressions)) for length, expressions in by_length.items()}
