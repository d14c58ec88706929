"""The options that say how to read and shape a file."""

import codecs
import os
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from surcli.base.options.declaration import Declared, Defaulted, Maybe, Option, Range, Several

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "space": " "}

opened: ContextVar[list[str] | None] = ContextVar("opened", default=None)
"""Set it to a list to learn every path that is read, so that no output replaces one."""

Name: TypeAlias = Option[str | int, str | None]
"""This kind of option is text that a Python user may well give as a number."""


def _separator(name: str) -> str:
    return _SEPARATOR_NAMES.get(name, name)


def _is_separator(name: str) -> bool:
    separator = _separator(name)
    return len(separator) == 1 and separator.isascii() and separator not in '"\r\n\0'


def _is_encoding(name: str) -> bool:
    try:
        codecs.lookup(name)
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True


def _as_texts(values: tuple[object, ...]) -> tuple[str, ...]:
    return tuple(map(str, values))


def _distinct_sources(value: Any) -> tuple[Any, ...]:
    """List each source once, with paths as text, and data frames as they are."""
    listed = value if isinstance(value, list | tuple | set) else [value]
    sources = [os.fspath(data) if isinstance(data, os.PathLike) else data for data in listed]
    return tuple({data if isinstance(data, str) else id(data): data for data in sources}.values())


class Reading(Declared):
    HEADING = "How to read and shape the data"

    separator: Maybe[str] = Option(
        "The character between fields, or tab.",
        shown="detected",
        within=Range(_is_separator, "one ASCII character, or tab, comma, semicolon, bar or space"),
        convert=_separator,
        metavar="CHAR",
    )
    decimal: Maybe[str] = Option(
        "The decimal mark, a point or a comma.",
        shown="detected",
        within=Range(lambda mark: mark in (".", ","), "'.' or ','"),
        metavar="CHAR",
    )
    encoding: Maybe[str] = Option(
        "The encoding of a text file, such as cp1251.",
        shown="detected",
        within=Range(_is_encoding, "a known encoding, such as utf-8, utf-16, cp1252 or latin-1"),
        metavar="NAME",
    )
    table: Name = Option(
        "Which of several tables in a file to read, by number or title.", shown="1", convert=str, metavar="N"
    )
    sheet: Name = Option("The sheet of a workbook, by name or by number from 1.", convert=str, metavar="NAME")
    date_format: Maybe[str] = Option("How dates are written, such as %d/%m/%Y.", shown="detected", metavar="PATTERN")
    na: Option[str | float | Sequence[str | float], tuple[str, ...]] = Option(
        'Further codes for a missing value, as in "C,-99.99".', convert=_as_texts, metavar="A,B"
    )
    units_across: Defaulted[bool] = Option("Read each numeric column other than the time as a unit.", default=False)
    value: Name = Option(
        "A name for the cells under units or periods; in a long file, the column of values.",
        shown="y",
        within=Range(lambda name: bool(str(name).strip()), "a name"),
        convert=str,
        metavar="COL",
    )
    variable: Name = Option("The column that says which variable a row holds.", convert=str, metavar="COL")
    join: Option[Any, tuple[Any, ...]] = Option(
        "A file, or in Python a frame, whose columns are added by time and unit.",
        convert=_distinct_sources,
        metavar="FILE",
    )
    where: Several[str] = Option(
        """Keep the rows that meet an SQL condition: "sex = 'T' AND year >= 2000".""",
        brief='Keep the rows that meet "year >= 2000".',
    )


class ReadOptions(Reading):
    """These add to the user's options what the program itself tells the readers."""

    inherited: frozenset[str] = frozenset()
    """These options come from a saved fit. They are passed over where the new data has no use for them."""
    fitted_names: frozenset[str] = frozenset()
    """A saved fit's equations and terms show how its release read a header of several rows."""
    lenient: bool = False
    """Collect problems and go on, for `sur check`."""


@dataclass(frozen=True)
class Roles:
    """The columns that the model takes for its units and periods, as typed; None where none was named."""

    unit: str | None = None
    time: str | None = None
    wide: bool = False
    """Wide data has one row per period, and no units."""
    model: Mapping[str, Any] = field(default_factory=dict)
    """This holds the user's y, x, formula or eq, to be repeated in advice."""
