"""Bring one file from its layout to one row per unit and period, with the codes of `--na` made missing."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from surcli.base.errors import DataError, Notice, UsageError, count, listing, note
from surcli.base.options import mention
from surcli.base.options.reading import ReadOptions, Roles
from surcli.data.periods.names import mentions_time
from surcli.data.periods.search import likely_time
from surcli.data.periods.sniff import holds_periods
from surcli.data.reshape.across import Across, periods_across, stack, units_across, unread_periods
from surcli.data.reshape.packed import packed_header, unpacked, with_labels_filled
from surcli.data.reshape.time_parts import time_in_parts, with_whole_time
from surcli.data.reshape.variables import column_with_entries, spread, value_column
from surcli.data.reshape.where.filtering import applies, filtered
from surcli.data.reshape.where.parser import Condition
from surcli.data.tabular.table import Source, Table, fold, is_index


def unit_columns(source: Source, roles: Roles) -> list[str]:
    """Return those of the unit's columns that the source has."""
    unit = roles.unit or "unit"
    parts = [] if roles.wide else [unit] if source.find(unit) else unit.split(",")
    return [column for part in parts if (column := source.find(part.strip()))]


def renamed(source: Source, old: str, new: str) -> Source:
    def load(places: list[int], names: list[str], as_labels: Collection[str]) -> Table:
        table = source.load([old if n == new else n for n in names], {old if n == new else n for n in as_labels})
        return replace(table, frame=table.frame.rename({old: new}, strict=False))

    return source.with_loader(load, [new if name == old else name for name in source.names])


def loaded_once(source: Source, as_labels: Collection[str]) -> tuple[Source, Table]:
    """Return all of the columns, and a source that serves them without reading the file again."""
    whole = source.load(source.names, as_labels)

    def load(places: list[int], names: list[str], _: Collection[str]) -> Table:
        return replace(whole, frame=whole.frame[names], notices=list(whole.notices))

    return source.with_loader(load), whole


@dataclass
class Shaping:
    """This holds a source while it is shaped, and the parts of the filter that it has had no columns for yet."""

    source: Source
    options: ReadOptions
    hints: Collection[str]
    roles: Roles
    pending: list[Condition] = field(default_factory=list)
    cells_name: str = "y"
    """This is what the cells of a header of periods or units are called, failing --value."""
    across: Across | None = None
    time_name: str = "time"
    """This is what time is called, failing --time."""

    def __post_init__(self) -> None:
        self.time_name = self.roles.time or self.time_name
        if packed := packed_header(self.source):
            self.source = unpacked(self.source, packed[0])
            if self.roles.time is None and mentions_time(packed[1]):
                self.time_name = packed[1]

    @property
    def time(self) -> str | None:
        return self.source.find(self.time_name)

    @property
    def model_names(self) -> list[str]:
        """Return the names that the model uses for its variables."""
        roles = {"unit", "time", "y", self.roles.unit, self.roles.time, *(self.roles.unit or "").split(",")}
        return [hint for hint in self.hints if hint not in roles]

    def tell(self, notice: Notice) -> None:
        self.source.notices.append(notice)

    def filter(self) -> None:
        ready = [condition for condition in self.pending if applies(condition, self.source)]
        self.pending = [condition for condition in self.pending if condition not in ready]
        self.source = filtered(self.source, ready, self.time, self.options.date_format)

    def find_time(self, purpose: str) -> str:
        """Return the time column, which is looked for if none was named."""
        if self.time is None and self.roles.time is None:
            column = likely_time(replace(self.source.load(self.source.names), notices=[]))
            if column is not None:
                self.source.aliases["time"] = column
                self.tell(
                    note("time_column", f"'{column}' is taken for the time column; {mention('time')} names another.")
                )
        return self.time or self.source.resolve(self.time_name, f"{mention('time')}, which {purpose} needs")

    def clean(self) -> None:
        """Do what comes before any reshaping: name the time, apply --na, and filter as far as possible."""
        source = self.source
        time = self.roles.time
        unnamed = time and not self.time and "," not in time and source.names and is_index(source.names[0])
        if time and unnamed and holds_periods(source.load(source.names[:1], source.names[:1]).frame.to_series()):
            self.source = renamed(source, source.names[0], time)
            self.tell(note("time_column", f"The first column has no name and holds periods; it is taken for '{time}'."))
        if self.time is None and (across := periods_across(self.source, self.hints)):
            names = self.source.names
            self.source = with_labels_filled(self.source, names[: names.index(next(iter(across.cells)))])
        matched = [c for c in self.pending if any(token.kind == "text" for token in c.tokens)]
        naming = [self.options.variable or "", self.time_name, *(name for c in matched for name in c.columns)]
        naming += time_in_parts(self.source, time) or []
        spared = {*unit_columns(self.source, self.roles), *filter(None, map(self.source.find, filter(None, naming)))}
        self.source = _without_codes(self.source, self.options.na, spared)
        if parts := time_in_parts(self.source, time):
            self.filter()
            self.source = with_whole_time(self.source, parts, self.time_name, self.hints)
        self.filter()

    def reshape(self) -> None:
        variable = self._variable()
        self.across = self._units(variable) if self._has_units_across() else self._periods(variable)
        if self.across is not None and self.across.noun == "period":
            self.source.notices += unread_periods(self.source, self.across)
            variable = variable or self._variable_in_rows(self.across)
        if variable is not None:
            self._spread(variable)
        if self.across is not None:
            self._stack(self.across)
        value = self.options.value
        if value and variable is None and not ("value" in self.options.inherited and not self.source.find(value)):
            self.source.aliases["y"] = self.source.resolve(value, mention("value"))
        if self.time is not None and self.roles.time is None:
            self.source.aliases["time"] = self.time
        self.filter()

    def _variable(self) -> str | None:
        name = self.options.variable
        if name is None or ("variable" in self.options.inherited and not self.source.find(name)):
            return None
        return self.source.resolve(name, mention("variable"))

    def _has_units_across(self) -> bool:
        shaped = "units_across" in self.options.inherited and unit_columns(self.source, self.roles)
        if self.options.units_across and self.roles.wide:
            message = (
                f"{mention('units_across')} makes one equation of each column: give it {mention('formula')}, or leave "
                f"it out for {mention('eq')}."
            )
            raise UsageError("invalid_option", message)
        return self.options.units_across and not shaped

    def _units(self, variable: str | None) -> Across:
        others = {self.find_time(mention("units_across")), *filter(None, [variable])}
        named = [*self.model_names, self.options.value]
        self.source, whole = loaded_once(self.source, others)
        return units_across(self.source, whole, others, list(filter(None, named)))

    def _periods(self, variable: str | None) -> Across | None:
        if self.time is not None or (across := periods_across(self.source, self.hints)) is None:
            return None
        # Wide data needs no time column, so its columns stay unless the model cannot do without stacking them.
        if self.roles.wide and not (variable or self.roles.time or self.options.value):
            made = {fold(name or self.cells_name) for name in across.variables}
            if not made & set(map(fold, self.model_names)) and not self._variable_in_rows(across):
                return None
        return across

    def _variable_in_rows(self, across: Across) -> str | None:
        """Return the column whose entries the model takes for variables."""
        made = {fold(name or self.options.value or self.cells_name) for name in across.variables}
        absent = [name for name in self.model_names if not self.source.find(name) and fold(name) not in made]
        keys = unit_columns(self.source, self.roles)
        names = [name for name in self.source.names if name not in across.cells and name not in keys]
        if not absent or not names:
            return None
        return column_with_entries(self.source.load(names, names), names, absent)

    def _spread(self, variable: str) -> None:
        across = self.across
        keys = list[str]()
        if across is None or across.noun == "period":
            keys = unit_columns(self.source, self.roles)
            if not keys and not self.roles.wide:
                self.source.resolve(self.roles.unit or "unit", mention("unit"))
        if across is None or across.noun == "unit":
            keys.append(self.find_time(mention("variable")))
        if variable in keys:
            raise UsageError(
                "invalid_option", f"{mention('variable')} names '{variable}', which is also the unit or time."
            )
        if across is None:
            self.source = spread(self.source, variable, keys, [self._value({variable, *keys})])[0]
            return
        if across.year:
            keys.append(across.year)
        self.source, made = spread(self.source, variable, keys, list(across.cells))
        pairs = {name: (across.cells[column], entry) for name, (entry, column) in made.items()}
        self.across = replace(
            across, cells={n: (key, f"{entry} {stem}".strip()) for n, ((key, stem), entry) in pairs.items()}
        )

    def _value(self, others: set[str]) -> str:
        name = self.options.value
        if name is not None and not ("value" in self.options.inherited and not self.source.find(name)):
            column = self.source.resolve(name, mention("value"))
            if column in others:
                raise UsageError(
                    "invalid_option",
                    f"{mention('value')} names '{column}', which is also the unit, time or {mention('variable')}.",
                )
            return column
        if (guessed := value_column(self.source.load(self.source.names), others)) is None:
            rest = listing((name for name in self.source.names if name not in others), 12)
            raise DataError(
                "unknown_column",
                f"{mention('variable')} needs {mention('value')}, the column that holds the values: one of {rest}.",
            )
        return guessed

    def _stack(self, across: Across) -> None:
        value = self.options.value or self.cells_name
        name = self.time_name if across.noun == "period" else self.roles.unit or "unit"
        if len(across.variables) == 1 and self.options.value and not self.options.variable and across.noun == "period":
            across = replace(across, cells={column: (key, "") for column, (key, _) in across.cells.items()})
        if fold(name) == fold(value):
            raise UsageError("invalid_option", f"The {across.noun}s and the values cannot both be called '{name}'.")
        self.source = stack(self.source, across, name, value)
        if across.year:
            self.filter()
            self.source = with_whole_time(self.source, [across.year, name], name, self.hints)


def _codes(given: Sequence[str], *, decimal_comma: bool) -> list[str]:
    """In a file with decimal commas, -99,99 is one code."""

    def is_one(text: str) -> bool:
        whole, _, decimals = text.strip().lstrip("-").partition(",")
        return decimal_comma and whole.isdecimal() and decimals.isdecimal()

    groups = ([text.replace(",", ".")] if is_one(text) else text.split(",") for text in given)
    return [code.strip().lower() for group in groups for code in group if code.strip()]


def _is_code(column: pl.Series, codes: list[str], *, decimal_comma: bool) -> pl.Series | None:
    """A number matches however it is written: -99.990 is -99.99."""
    values = pl.Series(codes, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
    if column.dtype.is_numeric():
        # Stata keeps most numbers in single precision.
        rounded = pl.concat([values, values.cast(pl.Float32).cast(pl.Float64)])
        return column.cast(pl.Float64).is_in(rounded.implode())
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return None
    text = column.cast(pl.String).str.strip_chars().str.to_lowercase()
    digits = text.str.replace_all(".", "", literal=True).str.replace(",", ".") if decimal_comma else text
    return text.is_in(codes) | digits.cast(pl.Float64, strict=False).is_in(values.implode()).fill_null(False)


def _without_codes(source: Source, given: Sequence[str], spared: Collection[str]) -> Source:
    """Make the codes of `--na` missing. `spared` are the columns that name rows: a unit may well be called C."""

    def load(places: list[int], names: list[str], labels: Collection[str]) -> Table:
        table = source.load(names, labels)
        comma = (table.decimal or table.decimal_hint or ("." if table.point_by_default else ",")) == ","
        codes = _codes(given, decimal_comma=comma)
        columns = []
        changed = {}
        for column in table.frame:
            is_missing = None if column.name in spared else _is_code(column, codes, decimal_comma=comma)
            if is_missing is not None and is_missing.any():
                changed[column.name] = int(is_missing.sum())
                column = pl.select(pl.when(~is_missing).then(column)).to_series().alias(column.name)
            columns.append(column)
        if changed:
            cells = count(sum(changed.values()), "cell")
            table.tell(note("declared_missing", f"{mention('na')} makes {cells} missing, in {listing(changed)}."))
        return replace(table, frame=pl.DataFrame(columns))

    return source.with_loader(load) if given else source
