"""Find the layout that a file seems to have, and options that would fit it. Shapes are recognised, not publishers."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from surcli.base.errors import count, listing
from surcli.base.options import mention
from surcli.data.formats.sections import catalogue
from surcli.data.periods.literals import lengths_of
from surcli.data.periods.sniff import frequency_of, holds_periods
from surcli.data.reshape.across import Across, periods_across
from surcli.data.reshape.keys import in_backticks, one_slice, telling_apart, tells_apart
from surcli.data.reshape.proposals.candidates import (
    autoregression,
    best_filled_first,
    has_digits,
    is_indicator,
    is_label,
    names_identifier,
    numeric_columns,
    panel_model,
    static_equations,
    varies_within,
)
from surcli.data.reshape.proposals.panel_keys import (
    NEARLY_ALL,
    is_scattered,
    likely_unit,
    names_units,
    names_variables,
    nearly_unique_unit,
    steadier_unit,
    time_columns,
)
from surcli.data.reshape.shaping import Shaping, unit_columns
from surcli.data.reshape.variables import column_with_entries, value_column
from surcli.data.tabular.labels import labels
from surcli.data.tabular.numbers import is_missing
from surcli.data.tabular.table import fold, is_index

_KEPT = ("separator", "decimal", "encoding", "sheet", "table", "date_format", "na")
"""These are options that are repeated in a proposal as they were given."""
_PATTERNS = {"quarter": "%Q%", "month": "%M%", "week": "%W%"}
_LEAST_ROWS_PER_SERIES = 1.5
"""With fewer, most units are seen only once, and the file is a cross-section that has a column of dates."""


@dataclass(frozen=True)
class Alternative:
    """This is a second way to fit the file."""

    purpose: str
    settings: dict[str, Any]


@dataclass
class Survey:
    asides: list[str] = field(default_factory=list)
    """These sentences say what may explain a missing column even where the options fit."""
    findings: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    """These are keywords of the Python API that shape the file and name its units and periods."""
    model: dict[str, Any] = field(default_factory=dict)
    """This is a model to start from."""
    variables: list[str] = field(default_factory=list)
    """These are the columns of the shaped file that can be a response or a regressor."""
    left_out: list[str] = field(default_factory=list)
    """These are its other columns of numbers: row numbers, identifiers, dates and constants."""
    alternative: Alternative | None = None
    """Its settings replace those of the same names, and its model, if it has one, replaces the first."""
    pooled_model: dict[str, Any] = field(default_factory=dict)
    """This model is for a panel that has too few periods to give each unit an equation."""
    is_news: bool = False
    """This says whether the settings differ from those given."""


class _Surveyor:
    """The surveyor keeps each of the user's choices that the file allows, and proposes the rest."""

    def __init__(self, shaping: Shaping) -> None:
        self.shaping = shaping
        self.proposal = Survey()
        self.filters = list(shaping.options.where)
        titles = shaping.source.titles()
        if len(titles) > 1 and shaping.options.table is None:
            self.proposal.asides.append(
                f"The file holds {len(titles)} tables, and {mention('table')} chooses one: {catalogue(titles)}."
            )
        shaping.clean()
        self.source = source = shaping.source
        copies = Counter(source.names)
        names = [name for name in source.names if copies[name] == 1]
        across = periods_across(source, ())
        self.across = across if across and shaping.time in (None, across.year) else None
        cells = self.across.cells if self.across else {}
        names += [name for name in cells if copies[name] > 1]  # a repeated period is an error of its own
        self.table = replace(source.load(names, set(names) - set(cells)), lenient=True, advise=None)
        self.numeric = numeric_columns(self.table, cells)
        self.label_columns = [name for name in self.numeric if is_label(self.table.frame[name])]

    def _measures(self, keys: list[str], series: list[str]) -> list[str]:
        """Return the amounts that vary within a series. A number that never does describes the series."""
        names = [name for name in self.numeric if name not in (*keys, *series)]
        amounts = [name for name in names if name not in self.label_columns]
        measures = [] if self.across else [name for name in amounts if varies_within(self.table, name, series)]
        self.proposal.left_out = [name for name in names if name not in measures and not is_index(name)]
        return best_filled_first(self.table, measures)

    def _frequency_filter(self, name: str, periods: list[str]) -> str | None:
        """Return a filter for the commonest of several frequencies."""
        lengths = lengths_of(periods)
        kinds = Counter(filter(None, lengths.values()))
        if len(kinds) < 2:
            return None
        kind = kinds.most_common(1)[0][0]
        self.proposal.findings.append(f"The periods mix {' and '.join(f'{k}s' for k in kinds)}; a fit takes one kind.")
        commonest = [period for period in periods if lengths[period] == kind]
        rest = set(periods) - set(commonest)
        column = in_backticks(name)
        if (letter := _PATTERNS.get(kind)) and all(re.search(rf"\d\W?{letter[1]}\d", p, re.I) for p in commonest):
            return f"{column} ILIKE '{letter}'"
        tests = [f"length({column}) IN ({', '.join(map(str, sorted({len(period) for period in commonest})))})"]
        if kind != "quarter" and any("q" in period.lower() for period in rest):
            tests.append(f"{column} NOT ILIKE '%Q%'")
        return " AND ".join(tests)

    def survey(self) -> Survey:
        across = self.across
        roles = self.shaping.roles
        table = self.table
        keys = list(filter(None, [across.year])) if across else time_columns(table, self.shaping.time)
        # A column that is merely called `unit` may hold units of measure.
        units = [name for name in unit_columns(self.source, roles) if name not in keys] if roles.unit else []
        if not keys and not across:
            if not units:
                self._propose_cross_section()
            return self._finish()
        if not units and not across and not roles.wide and self._mixes_frequencies(keys):
            # Where units differ in frequency, time alone tells the rows apart, and the data would pass for wide.
            named = [name for name in unit_columns(self.source, roles) if table.frame[name].n_unique() > 1]
            if telling_apart(table, keys, [], []) == []:
                units = named
        given = self.shaping.options.value
        others = [*keys, *units, *self.label_columns]
        value = None if across else (given and self.source.find(given)) or value_column(table, others)
        spared = list(across.cells) if across else list(filter(None, [value]))
        start = [] if units else likely_unit(table, [*keys, *spared])
        extra = telling_apart(table, [*keys, *units], spared, start)
        if extra is None and not across and not units:
            extra = nearly_unique_unit(table, keys) or None
        if not across and not units and not self.shaping.time and self._lacks_series(keys, extra):
            self._propose_cross_section()
            return self._finish()
        time = self._describe_time(across, keys)
        if extra and not units:
            extra = self._with_steady_unit(extra, keys, spared)
        if extra is not None:
            self._arrange(units, extra, time, value, self._measures(keys, [*units, *extra]))
        return self._finish()

    def _mixes_frequencies(self, keys: list[str]) -> bool:
        return len(set(lengths_of(labels(self.table, keys[-1])[0]).values()) - {None}) > 1

    def _lacks_series(self, keys: list[str], extra: list[str] | None) -> bool:
        """Do the dates only describe the rows, with nothing that is followed over time?"""
        frame = self.table.frame
        if extra is None:
            return frame[keys].n_unique() < NEARLY_ALL * frame.height
        if not extra:
            return len(keys) == 1 and is_scattered(self.table, keys[0], self.shaping.options.date_format)
        if frame.height < _LEAST_ROWS_PER_SERIES * frame[extra].n_unique():
            return True
        # Counts and scores can tell the rows of a year apart by chance, but leave most of the panel empty.
        are_amounts = all(n in self.numeric and n not in self.label_columns and not names_units(n) for n in extra)
        return are_amounts and 2 * frame.height < frame[extra].n_unique() * frame[keys].n_unique()

    def _propose_cross_section(self) -> None:
        proposal = self.proposal
        proposal.variables = self._measures([], [])
        self._propose_missing_codes(proposal.variables)
        if equations := static_equations(self.table, proposal.variables):
            proposal.model = {"eq": equations}
        if proposal.variables:
            proposal.findings.append("No series over time were found, so the rows are taken for a cross-section.")

    def _main_unit(self, names: list[str]) -> str:
        frame = self.table.frame
        return max(names, key=lambda n: (names_units(n), n == "unit", names_identifier(n), frame[n].n_unique()))

    def _with_steady_unit(self, extra: list[str], keys: list[str], spared: list[str]) -> list[str]:
        unit = self._main_unit(extra)
        variables = [name for name in extra if names_variables(name)]
        if unit in variables:
            return extra
        if (steadier := steadier_unit(self.table, unit, [*keys, *variables], [*keys, *spared])) is None:
            return extra
        size = self.table.frame[unit].n_unique()
        self.proposal.findings.append(
            f"'{unit}' would give {count(size, 'unit')} and disagrees with '{steadier}', as when a name changes or "
            "is shared."
        )
        return [steadier, *variables]

    def _describe_time(self, across: Across | None, times: list[str]) -> str | None:
        proposal = self.proposal
        given = self.shaping.roles.time
        if across is not None:
            keys = across.keys
            kinds = {frequency_of(key) for key in keys}
            noun = "year" if kinds == {"year"} else "period"
            proposal.findings.append(f"The {noun}s are columns, from '{keys[0]}' to '{keys[-1]}'.")
            time = given if given and not self.shaping.time else noun
            periods = keys
        elif times:
            time = given if given and self.shaping.time and len(times) == 1 else ",".join(times)
            if is_index(time) and time == self.source.names[0] and holds_periods(self.table.frame[time]):
                time = given or "date"  # an unnamed first column takes any name
            periods = labels(self.table, times[-1])[0]
            if any(label.endswith("M13") for label in periods):  # a year's average
                self.filters.append(f"{in_backticks(times[-1])} NOT LIKE '%M13'")
        else:
            return None
        if (text := self._frequency_filter(time, periods)) is not None:
            self.filters.append(text)
        return time

    def _variable(self, extra: list[str]) -> str | None:
        given = self.shaping.options.variable
        table = self.table
        if given and (column := self.source.find(given)):
            return column
        absent = [name for name in self.shaping.model_names if not self.source.find(name)]
        texts = [name for name in table.frame.columns if not (self.across and name in self.across.cells)]
        if column := column_with_entries(table, texts, absent):
            return column
        called = [name for name in extra if names_variables(name)]
        return called[0] if called else None

    def _arrange(
        self, units: list[str], extra: list[str], time: str | None, value: str | None, measures: list[str]
    ) -> None:
        proposal = self.proposal
        table = self.table
        had_units = bool(units)
        variable = self._variable(extra) if value or self.across else None
        if variable is not None:
            size = table.frame[variable].n_unique()
            extra = (
                [name for name in extra if table.frame[[name, variable]].n_unique() > size]
                if variable not in extra
                else [n for n in extra if n != variable]
            )
        if had_units and extra:
            proposal.findings.append(tells_apart(table, extra))
        if not units and extra and not (self.shaping.roles.wide and variable):
            units = [self._main_unit(extra)]
            extra = [name for name in extra if name != units[0]]
            proposal.findings.append(f"'{units[0]}' names {count(table.frame[units[0]].n_unique(), 'unit')}.")
            if extra:
                proposal.findings.append(tells_apart(table, extra).replace("these rows", "a unit's rows"))
        if units:
            proposal.settings["unit"] = ",".join(units)
        if time:
            proposal.settings["time"] = time
        if extra:
            self.filters.append(one_slice(table, extra))
            if units:
                every = {"unit": ",".join(units + extra), "where": self.filters[:-1]}
                proposal.alternative = Alternative(f"To fit every entry of {listing(extra)} instead:", every)
        names = measures if value is None or (len(measures) > 1 and "obs" not in fold(value)) else [value]
        self._propose_missing_codes(list(self.across.cells) if self.across else names)
        if self.across is not None:
            names = [name or self.shaping.options.value or "y" for name in self.across.variables]
        if variable is not None:
            names = self._entries(variable, list(self.across.cells) if self.across else [str(value)])
            proposal.findings.append(f"'{variable}' says which variable a row holds: {listing(names)}.")
            proposal.settings |= {"variable": variable} | ({"value": value} if value else {})
        elif self.shaping.options.value and self.across:
            proposal.settings["value"] = self.shaping.options.value
        if not units:
            self._propose_wide(names, variable)
            return
        proposal.variables = names
        if not names:
            return
        response = names[0]
        if variable is None and self.across is None:
            response = self._response(names, [name for name in (time or "").split(",") if name in table.frame])
            if equations := static_equations(table, names):
                proposal.pooled_model = {"eq": equations}
        proposal.model = panel_model(response, names)

    def _response(self, names: list[str], times: list[str]) -> str:
        """An indicator, or a series that all units share, is more likely a regressor."""
        table = self.table
        amounts = (name for name in names if not is_indicator(table.frame[name]))
        return next((name for name in amounts if varies_within(table, name, times)), names[0])

    def _propose_missing_codes(self, names: list[str]) -> None:
        texts = [self.table.frame[name] for name in names if self.table.frame[name].dtype == pl.String]
        cells = pl.concat(texts) if texts else pl.Series(dtype=pl.String)
        words = cells.filter(~cells.str.contains(r"[\d,]")).str.strip_chars().unique(maintain_order=True)
        if 0 < len(codes := [word for word in words if not is_missing(word)]) <= 6:
            self.proposal.findings.append(
                f"Among the numbers stands {listing(codes, 6)}, which {mention('na')} takes for missing."
            )
            self.proposal.settings["na"] = [*self.shaping.options.na, ",".join(codes)]

    def _entries(self, variable: str, values: list[str]) -> list[str]:
        """Return the variable's entries, those with most values first."""
        entries, codes = labels(self.table, variable)
        filled = sum(has_digits(self.table.frame[name]).to_numpy().astype(int) for name in values)
        sizes = np.bincount(codes + 1, filled, len(entries) + 1)[1:]
        return [entries[code] for code in np.argsort(-sizes, kind="stable")]

    def _propose_wide(self, names: list[str], variable: str | None) -> None:
        proposal = self.proposal
        shaping = self.shaping
        proposal.variables = names
        if not names:
            return
        if variable is None and self.across is None and not shaping.roles.wide:
            proposal.findings.append(
                f"This looks like wide data, with a row for each period and {count(len(names), 'column')} of numbers."
            )
        amounts = (n for n in names if n not in self.numeric or not is_indicator(self.table.frame[n]))
        by_equation = {"eq": [autoregression(name) for name in list(islice(amounts, 2)) or names[:2]]}
        levels = [self.source.levels[name] for name in names if name in self.source.levels]
        asked = set(map(fold, shaping.model_names))
        value = next(
            (part for parts in levels for part in parts[:1] if fold(part) in asked), levels[0][0] if levels else None
        )
        value = value or shaping.options.value or "y"
        if levels:
            proposal.asides.append(f"The header has several rows, which give names such as '{names[0]}'.")
        if "time" not in proposal.settings or variable is not None or self.across is not None or len(names) < 2:
            proposal.model = by_equation
            return
        stacking: dict[str, Any] = {"units_across": True} | ({"value": value} if value != "y" else {})
        stacked = {"formula": autoregression(value)}
        if shaping.options.units_across:
            proposal.settings |= stacking
            proposal.model = stacked
            proposal.variables = [parts[0] for parts in levels] or [value]
        else:
            proposal.model = by_equation
            # --units-across would make a unit of a row number too.
            if not set(proposal.left_out) & set(self.label_columns):
                proposal.alternative = Alternative("For one model of every column:", stacking | stacked)

    def _finish(self) -> Survey:
        proposal = self.proposal
        roles = self.shaping.roles
        options = self.shaping.options
        if self.filters:
            proposal.settings["where"] = self.filters
        given: dict[str, Any] = {
            "unit": roles.unit or "unit",
            "time": roles.time or "time",
            "where": list(options.where),
        }
        given |= {"variable": options.variable, "value": options.value, "units_across": options.units_across}
        differs = [
            name for name, value in proposal.settings.items() if fold(str(value)) != fold(str(given.get(name, value)))
        ]
        proposal.is_news = bool(set(differs) - ({"time"} if roles.wide and not roles.time else set()))
        proposal.is_news |= bool(proposal.model) and roles.wide != ("eq" in proposal.model)
        kept = {name: getattr(options, name) for name in _KEPT if getattr(options, name)}
        kept = {name: list(value) if isinstance(value, tuple) else value for name, value in kept.items()}
        paths = [path for path in options.join if isinstance(path, str)]
        proposal.settings = kept | proposal.settings | ({"join": paths} if paths else {})
        return proposal


def survey(shaping: Shaping) -> Survey:
    return _Surveyor(shaping).survey()
