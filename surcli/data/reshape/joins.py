"""`--join` adds the columns of another file, matched on time, and on unit if it has that column."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from surcli.base.errors import DataError, Notice, SurError, count, listing, note
from surcli.base.linalg import Index
from surcli.base.options import mention
from surcli.base.options.reading import ReadOptions, Roles
from surcli.data.formats.files import Data, fetch, open_file, sheets_of
from surcli.data.periods.search import likely_time
from surcli.data.reshape.join_keys import Keys, match
from surcli.data.reshape.keys import kind_of, repeats_advice
from surcli.data.reshape.shaping import Shaping, renamed, unit_columns
from surcli.data.reshape.time_parts import time_in_parts
from surcli.data.reshape.where.parser import Condition
from surcli.data.tabular.labels import labels
from surcli.data.tabular.numbers import numbers, numeric_share
from surcli.data.tabular.table import Source, Table, fold, is_index


@contextmanager
def _errors_naming(name: str) -> Iterator[None]:
    try:
        yield
    except SurError as error:
        raise type(error)(error.code, f"{mention('join')} {name}: {error.template}") from None


@dataclass(frozen=True)
class _Partner:
    """A partner is one table of the other file, shaped and matched."""

    source: Source
    keys: Keys
    rows: Index
    used: list[Condition]

    @property
    def columns(self) -> list[str]:
        keys = {*self.keys.units.values(), self.keys.time}
        return [name for name in self.source.names if name not in keys and not is_index(name)]


class _Join:
    def __init__(self, main: Shaping, data: Data, stem: str, conditions: list[Condition]) -> None:
        self.main = main
        self.data = data
        self.stem = stem
        self.conditions = conditions
        units = unit_columns(main.source, main.roles)
        if not units and not main.roles.wide:
            main.source.resolve(main.roles.unit or "unit", mention("unit"))
        time = main.find_time(mention("join"))
        table = replace(main.source.load([*units, time], {*units, time}), notices=[])
        self.keys = Keys(table, {name: name for name in units}, time, main.options.date_format)
        _ = self.keys.moments  # a fault in the data's own periods is not the other file's

    def _open(self, **choice: Any) -> Source:
        """The file is read by its own evidence; the data's --encoding is a second try."""
        hints = self.main.hints
        encoding = self.main.options.encoding
        if encoding is not None and isinstance(self.data, Path | bytes):
            try:
                return open_file(
                    self.data, ReadOptions(encoding="utf-8", inherited=frozenset({"encoding"}), **choice), hints
                )
            except DataError:
                choice["encoding"] = encoding
        return open_file(self.data, ReadOptions(inherited=frozenset({"encoding"}), **choice), hints)

    def tables(self) -> Iterator[tuple[str, Source]]:
        try:
            first = self._open()
        except DataError as error:
            if error.code != "ambiguous_sheet":
                raise
            yield from ((f"sheet '{name}'", self._open(sheet=name)) for name in sheets_of(self.data))
            return
        if len(titles := first.titles()) < 2:
            yield "", first
            return
        for number in range(1, len(titles) + 1):
            yield f"table {number}", self._open(table=str(number))

    def _find_units(self, shaping: Shaping) -> None:
        """A column of text that holds the data's units is the unit column, whatever it is called."""
        source = shaping.source
        (unit, *more) = list(self.keys.units) or [""]
        if not unit or more or source.find(unit):
            return
        main_units = set(labels(self.keys.table, unit)[0])
        table = source.load(source.names)
        entries = {c.name: set(labels(table, c.name)[0]) for c in table.frame if kind_of(c) == "text"}
        best = max(entries, key=lambda name: len(main_units & entries[name]), default=None)
        if best is not None and len(main_units & entries[best]) >= max(2, min(len(main_units), len(entries[best])) / 2):
            shaping.source = renamed(source, best, unit)
            shaping.tell(note("joined", f"'{best}' holds the units, and is matched with '{unit}'."))

    def _shaped(self, source: Source, conditions: list[Condition]) -> Shaping:
        main = self.main
        given = self.main.options
        units = set(main.across.keys) if main.across and main.across.noun == "unit" else set()
        matrix = 2 * len(units.intersection(source.names)) > len(source.names) - 1
        options = ReadOptions(
            date_format=given.date_format,
            na=given.na,
            units_across=matrix,
            variable=given.variable,
            value=given.value if given.variable and source.find(given.variable) else None,
            inherited=frozenset({"variable", "value"}),
        )
        parts = time_in_parts(source, main.roles.time)
        time = main.roles.time if parts or source.find(main.roles.time or "time") else None
        roles = Roles(",".join(self.keys.units) or None, time)
        shaping = Shaping(source, options, main.hints, roles, list(conditions), self.stem)
        if not matrix:
            self._find_units(shaping)
        shaping.roles = replace(roles, wide=not matrix and not unit_columns(shaping.source, roles))
        if shaping.time is None and shaping.source.find(str(self.keys.time)):
            shaping.time_name = str(self.keys.time)
        shaping.clean()
        shaping.reshape()
        return shaping

    def partner(self, source: Source, conditions: list[Condition]) -> _Partner:
        shaping = self._shaped(source, conditions)
        source = shaping.source
        units = {name: column for name in self.keys.units if (column := source.find(name))}
        time = shaping.time or likely_time(source.load([n for n in source.names if n not in units.values()]))
        if time is None and not units:
            message = f"It has no column of periods, nor one called {listing([*self.keys.units, self.keys.time])}."
            raise DataError("no_match", message)
        names = [*units.values(), *filter(None, [time])]
        keys = Keys(replace(source.load(names, names), notices=[]), units, time, None)
        try:
            if time is not None and (pattern := self.keys.date_format) is not None:
                keys = dated if (dated := replace(keys, date_format=pattern)).moments else keys
        except DataError:
            pass  # --date-format is meant for the data's own dates
        try:
            rows = match(self.keys, keys)
        except DataError as error:
            if error.code == "duplicate_observation":
                error.template += "\n" + repeats_advice(source.load(source.names, source.names), names)
            raise
        return _Partner(source, keys, rows, [c for c in conditions if c not in shaping.pending])

    def attempt(self, source: Source) -> _Partner:
        """The filter acts on this file only to choose among rows that would otherwise repeat."""
        try:
            partner = self.partner(source, [])
            partner.source.load([name for name in partner.columns if fold(name) in map(fold, self.main.hints)])
        except DataError as error:
            if error.code == "duplicate_observation" and not all(map(source.find, self.keys.units)):
                error.template += f"\nIt has no column {listing(self.keys.units)}; units are matched by that name."
            if not self.conditions or error.code not in ("duplicate_observation", "invalid_time"):
                raise
            return self.partner(source, self.conditions)
        return partner

    def best(self) -> tuple[_Partner, list[str]]:
        """Return the first table that matches and has most of the model's columns, with its place and its rivals'
        places.
        """
        partners = []
        failures = []
        for place, source in self.tables():
            try:
                partners.append((place, self.attempt(source)))
            except DataError as error:
                failures.append(error)
        if not partners:
            raise min(failures, key=lambda error: error.code == "no_match")
        asked = set(map(fold, self.main.model_names))
        hits = [len(asked.intersection(map(fold, partner.columns))) for _, partner in partners]
        tied = [pair for pair, number in zip(partners, hits, strict=True) if number == max(hits)]
        return tied[0][1], [place for place, _ in tied]


def _gather_columns(partner: _Partner, names: dict[str, str], as_labels: Collection[str], decimal: str | None) -> Table:
    """Put the other file's columns in the data's rows. Numbers are read here, by that file's own decimal mark."""
    table = partner.source.load(list(names.values()), {names[name] for name in as_labels if name in names})
    used = np.flatnonzero(np.bincount(partner.rows[partner.rows >= 0], minlength=1))
    table = replace(table.take(used), decimal_hint=table.decimal_hint or decimal)
    places = np.searchsorted(used, partner.rows)
    picks = pl.Series(places).set(pl.Series(partner.rows < 0), None)
    columns = []
    for name, original in names.items():
        column = table.frame[original]
        if column.dtype == pl.String:
            is_number = name not in as_labels and (numeric_share(table, original) or 0) >= 0.5
            column = pl.Series(numbers(table, original), nan_to_null=True) if is_number else column.str.strip_chars()
        columns.append(column.gather(picks).alias(name))
    return replace(
        table,
        frame=pl.DataFrame(columns),
        cell_lines={name: table.line_numbers(original)[places] for name, original in names.items()},
        value_labels={
            name: table.value_labels[original] for name, original in names.items() if original in table.value_labels
        },
    )


def _join_notices(name: str, main: Keys, partner: _Partner, places: list[str]) -> list[Notice]:
    rows = partner.rows
    other = partner.keys
    matched_on = listing([*other.units, *([main.time] if other.time else [])])
    unused = other.table.frame.height - int(np.count_nonzero(np.bincount(rows[rows >= 0])))
    message = (
        f"Joined {name}{', ' if places[0] else ''}{places[0]} on {matched_on}: "
        f"{int((rows >= 0).sum()):,} of {len(rows):,} rows "
        f"have a match, and {unused:,} of its {other.table.frame.height:,} rows are not used."
    )
    notices = [note("joined", message)]
    if (lacking := rows < 0).any():
        first = main.example(int(np.argmax(lacking)), other.units, timed=other.time is not None)
        message = (
            f"{name} has no match for {count(int(lacking.sum()), 'row')}, first {first}. Its columns are empty there."
        )
        notices.append(Notice("unmatched_rows", message))
    if len(places) > 1:
        message = f"In {name}, {', '.join(places[1:])} would match as well as {places[0]}, which is used."
        notices.append(Notice("several_tables", message))
    return notices


def join(main: Shaping, given: Any, number: int, conditions: list[Condition]) -> None:
    """Add the columns of `given` to `main.source`. Every row of the data stays, once.

    A saved fit's join is made only where the new data lacks a column, and fails only if that column is needed.
    """
    if "join" not in main.options.inherited:
        _join(main, given, number, conditions, wanted=None)
        return
    needed = [*main.model_names, *(name for condition in main.pending for name in condition.columns)]
    if wanted := {fold(name) for name in needed if not main.source.find(name)}:
        try:
            _join(main, given, number, conditions, wanted=wanted)
        except DataError as error:
            main.source.left_out[""] = (
                f"The saved fit's join failed, and {mention('join')} names another file. {error.template}"
            )


def _join(main: Shaping, given: Any, number: int, conditions: list[Condition], *, wanted: set[str] | None) -> None:
    is_path = isinstance(given, str)
    name = f"'{given}'" if is_path else f"frame {number}"
    stem = re.sub(r"\W+", "_", Path(given).name.partition(".")[0]).strip("_") if is_path else ""
    stem = stem or f"joined{number}"
    with _errors_naming(name):
        if wanted is not None and is_path and not Path(given).is_file() and not Path(given).is_dir():
            raise DataError("unreadable", "There is no such file.")  # a saved fit never reads a pipe or a device
        data = fetch(given)
    job = _Join(main, data, stem, conditions)
    with _errors_naming(name):
        partner, places = job.best()
    source = main.source
    brings = {fold(column) for original in partner.columns for column in (original, f"{original}_{stem}")}
    if wanted is not None and not wanted & brings:
        return
    taken = set(map(fold, source.names))
    new = {f"{original}_{stem}" if fold(original) in taken else original: original for original in partner.columns}
    notices = _join_notices(name, job.keys, partner, places)
    asked = set(map(fold, main.model_names))
    if twice := [
        original
        for column, original in new.items()
        if column != original and fold(original) in asked and fold(column) not in asked
    ]:
        message = (
            f"Both the data and {name} have {listing(twice)}. The data's is used; "
            f"the other is called '{twice[0]}_{stem}'."
        )
        notices.append(Notice("joined_name", message))

    def load(_: list[int], names: list[str], as_labels: Collection[str]) -> Table:
        main_columns = [column for column in names if column not in new]
        table = source.load(main_columns or [str(job.keys.time)], as_labels)
        if theirs := {column: new[column] for column in names if column in new}:
            with _errors_naming(name):
                added = _gather_columns(partner, theirs, as_labels, main.options.decimal)
            for notice in added.notices:
                if notice.code not in ("sentinel", "table_chosen", "sheet_chosen"):
                    table.tell(replace(notice, template=f"In {name}: {notice.template}"))
            table = replace(
                table,
                frame=table.frame.hstack(added.frame)[names],
                cell_lines=table.cell_lines | added.cell_lines,
                value_labels=table.value_labels | added.value_labels,
            )
        return table

    main.source = source.with_loader(load, [*source.names, *new])
    main.source.notices += notices
    main.pending = [c for c in main.pending if c not in partner.used or all(map(main.source.find, c.columns))]
    main.filter()
