"""`sur predict --where` selects the rows to predict. The others still supply lags, period means and the calendar."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from surcli.base.errors import DataError
from surcli.base.linalg import Index, Mask
from surcli.commands.saved.fit import SavedFit
from surcli.data.reshape.where.parser import Condition, parse_conditions
from surcli.data.tabular.table import Table, fold
from surcli.model.panel.rows import Located


@dataclass(frozen=True)
class NewRows:
    table: Table
    located: Located
    selected: Index
    """These are the rows to predict, in the order of the output."""

    @cached_property
    def is_selected(self) -> Mask:
        return np.bincount(self.selected, minlength=self.table.frame.height) > 0

    def of_units(self, names: Collection[str]) -> Mask:
        return np.append([name in names for name in self.located.names], False)[self.located.units]

    def keys(self) -> pl.DataFrame:
        """Return what identifies a row under any filter: its unit and time, or failing those its line."""
        table, located = self.table, self.located
        names = [*located.unit_columns, *filter(None, [located.time])]
        lines = np.where(located.valid & (located.time is not None), 0, table.line_numbers()).astype(np.int64)
        columns = [*(table.frame[name].cast(pl.String) for name in names), pl.Series(lines)]
        return pl.DataFrame({str(place): column for place, column in enumerate(columns)})


def selecting_conditions(saved: SavedFit, where: Sequence[str]) -> list[Condition]:
    """Return the parts of the filter whose other rows may bear on a prediction.

    Without times, nothing shows that a file holds several series. The fit's own filter then tells what picks one.
    """
    if not (where and (needs_other_rows(saved) or counts_periods(saved))):
        return []
    fitted = parse_conditions(saved.reading.where) if saved.recipe.time is None else []
    is_interleaved = saved.recipe.clock.step > 1
    series = {fold(name) for part in fitted if is_interleaved or part.only_matches_text for name in part.columns}
    return [part for part in parse_conditions(where) if not series.issuperset(map(fold, part.columns))]


def needs_other_rows(saved: SavedFit) -> bool:
    """Tell whether a prediction takes values from other rows than its own."""
    return saved.recipe.period_means is not None or any(design.uses_lags for design in saved.recipe.designs)


def counts_periods(saved: SavedFit) -> bool:
    """Tell whether the periods in the data, and no calendar, say how far ahead a row lies."""
    return saved.recipe.clock.observed and saved.recipe.clock.unit not in ("rank", "label")


def with_history(saved: SavedFit, asked: NewRows, wider: NewRows) -> NewRows:
    """Place the `asked` rows among those of `wider` that they can depend on."""
    if wider.located.time != asked.located.time:
        raise DataError("invalid_time", f"Some times in '{saved.recipe.time}' cannot be read.")
    fitted = {*(equation.name for equation in saved.equations), *saved.recipe.left_out}
    periods = wider.located.periods
    counted = wider.located.valid if saved.recipe.wide else wider.located.valid & wider.of_units(fitted)
    calendar = np.union1d(asked.located.periods.positions, periods.positions[periods.of_row[counted]])
    if not needs_other_rows(saved):
        located = replace(asked.located, periods=replace(asked.located.periods, calendar=calendar))
        return replace(asked, located=located)
    asked_keys, keys = asked.keys().with_row_index("asked"), wider.keys()
    pairs = asked_keys.join(keys.with_row_index("row"), on=keys.columns, nulls_equal=True, maintain_order="left")
    if not pairs["asked"].equals(asked_keys["asked"]):
        raise DataError("duplicate_observation", "A unit has two rows for one period.")
    selected = pairs["row"].cast(pl.Int64).to_numpy()
    is_needed = wider.of_units(fitted) & (saved.recipe.period_means is not None)
    is_needed |= np.isin(wider.located.units, wider.located.units[selected])
    rows = np.flatnonzero(is_needed)
    row_labels = None if periods.row_labels is None else periods.row_labels.gather(rows)
    periods = replace(periods, of_row=periods.of_row[rows], row_labels=row_labels, remarks=None)
    if counts_periods(saved):
        periods = replace(periods, calendar=calendar)
    located = replace(wider.located, units=wider.located.units[rows], periods=periods)
    return NewRows(wider.table.take(rows), located, np.searchsorted(rows, selected))
