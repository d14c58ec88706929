"""A `Source` is an opened file, and a `Table` holds the columns loaded from it."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from surcli.base.errors import DataError, Notice, listing, suggestion
from surcli.base.options import mention

if TYPE_CHECKING:
    from surcli.base.linalg import Index

Adviser = Callable[[str], str]
"""Given an error's code, an adviser says what the file's layout suggests, if anything."""

_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__|\.\.\.\d+|\(column \d+\)")


@dataclass
class Table:
    """A table holds loaded columns, typed as the file had them, and what reading them has turned up so far."""

    frame: pl.DataFrame
    first_line: int | None = None
    """This is the line of the first row, where rows follow each other, or None where a file has no lines."""
    lines: Index | None = None
    """This is the line of each row, where they do not; its number in the file, where there are no lines."""
    cell_lines: dict[str, Index] = field(default_factory=dict)
    """These are the lines of columns that were gathered from other rows."""
    places: Index | None = None
    """After a filter, this gives each row's place among the rows before it."""
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    """This says what the codes of a numeric column stand for."""
    counted_periods: dict[str, str] = field(default_factory=dict)
    """These are columns that count Stata's months, quarters, halves or weeks from 1960: m, q, h or w."""
    is_text: bool = False
    decimal: str | None = None
    """This is the decimal mark given by the user or the format."""
    decimal_hint: str | None = None
    """This is the mark that the file's unambiguous numbers use."""
    point_by_default: bool = True
    """This says whether 1.234 reads as a decimal when nothing else settles it; not so in a semicolon file."""
    notices: list[Notice] = field(default_factory=list)
    lenient: bool = False
    """If set, problems are collected as notices and reading goes on, for `sur check`."""
    advise: Adviser | None = None

    def where(self, row: int, column: str | None = None) -> str:
        lines = self.cell_lines.get(column or "", self.lines)
        number = (self.first_line or 1) + row if lines is None else lines[row]
        return f"{'line' if self.is_text else 'row'} {number}"

    def line_numbers(self, column: str | None = None) -> Index:
        lines = self.cell_lines.get(column or "", self.lines)
        return np.arange(self.frame.height) + (self.first_line or 1) if lines is None else lines

    def take(self, rows: Index) -> Table:
        """Return these rows, which remember where they came from."""
        return replace(
            self,
            frame=self.frame[rows],
            lines=self.line_numbers()[rows],
            cell_lines={name: lines[rows] for name, lines in self.cell_lines.items()},
            places=None if self.places is None else self.places[rows],
        )

    def problem(self, code: str, message: str) -> None:
        """Raise a DataError, or record it and let the caller carry on as best it can."""
        if self.advise and (advice := self.advise(code)):
            message += f"\n{advice}"
        if not self.lenient:
            raise DataError(code, message)
        self.tell(Notice(code, message, "error"))

    def tell(self, notice: Notice) -> None:
        if notice not in self.notices:
            self.notices.append(notice)


Loader = Callable[[list[int], list[str], Collection[str]], Table]
"""A loader takes the positions to load, their names, and the names that must stay text as typed."""


class Source:
    """A source is a table whose header has been read."""

    def __init__(self, header: Sequence[str], loader: Loader) -> None:
        self.names = [_usable(name, place) for place, name in enumerate(header)]
        self._loader = loader
        self._exact = set(self.names)
        self.levels: dict[str, tuple[str, ...]] = {}
        """These are the parts of names that come from a header of several rows."""
        self.aliases: dict[str, str] = {}
        """These are further names, in folded form, that a column answers to."""
        self.titles: Callable[[], list[str]] = list
        """These are the titles of the file's tables, if it is of a kind that can hold several."""
        self.left_out: dict[str, str] = {}
        """This says why a column of the file is gone; under "", why any may be."""
        self.advise: Adviser | None = None
        self.notices: list[Notice] = []
        """Every table that is loaded from the source gets these notices."""

    def with_loader(self, loader: Loader, header: Sequence[str] | None = None) -> Source:
        """Return a source that reads in another way, perhaps other columns, and keeps what is known of this one."""
        source = Source(self.names if header is None else header, loader)
        source.levels = self.levels
        source.titles = self.titles
        source.advise = self.advise
        source.left_out = dict(self.left_out)
        source.aliases = {alias: name for alias, name in self.aliases.items() if name in source._exact}
        return source

    @cached_property
    def _folded(self) -> dict[str, set[str]]:
        spellings: dict[str, set[str]] = {}
        for name in self.names:
            spellings.setdefault(fold(name), set()).add(name)
        return spellings

    def find(self, name: str) -> str | None:
        """Return the column that matches exactly, else ignoring case and outer spaces."""
        if name in self._exact:
            return name
        matches = sorted(self._folded.get(fold(name), ()))
        if len(matches) > 1:
            raise DataError("ambiguous_column", f"'{name}' could be any of {listing(matches)}. Type the name exactly.")
        return matches[0] if matches else self.aliases.get(fold(name))

    def resolve(self, name: str, role: str) -> str:
        column = self.find(name)
        if column is None:
            hint = self.left_out.get(name) or f"{suggestion(name, self.names)} {self.left_out.get('', '')}".strip()
            if len(self.names) == 1:
                hint = (
                    f"The file seems to have one column, '{self.names[0][:60]}'. Check {mention('separator')} and "
                    f"{mention('encoding')}."
                )
            if self.advise and (advice := self.advise("unknown_column")):
                hint += f"\n{advice}"
            raise DataError("unknown_column", f"There is no column '{name}' ({role}). {hint}")
        return column

    def load(self, columns: Sequence[str], labels: Collection[str] = ()) -> Table:
        wanted = set(columns)
        copies = Counter(self.names)
        if repeated := [name for name in wanted if copies[name] > 1]:
            message = f"The header names {listing(sorted(repeated))} more than once. Rename one of the columns."
            raise DataError("duplicate_column", message)
        places = [place for place, name in enumerate(self.names) if name in wanted] or [0]
        table = self._loader(places, [self.names[place] for place in places], labels)
        if not table.frame.height:
            raise DataError("no_rows", "The data has a header but no rows.")
        for notice in self.notices:
            table.tell(notice)
        table.advise = self.advise
        return table


def _usable(name: str, place: int) -> str:
    """polars would take * and ^...$ for patterns that select other columns."""
    if not name.strip():
        return f"(column {place + 1})"
    return f"({name})" if name == "*" or (name[0] == "^" and name[-1] == "$") else name


def fold(name: str) -> str:
    """Return the name without differences in case, spacing, or whether an accent is stored apart from its letter."""
    return unicodedata.normalize("NFC", " ".join(name.split()).casefold())


def is_index(name: str) -> bool:
    """Is this the row-number column that pandas or R writes?"""
    return _UNNAMED.fullmatch(name.strip()) is not None
