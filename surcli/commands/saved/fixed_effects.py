"""Absorbed effects in a saved fit: their coefficients in each response and regressor, which can sweep new rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from surcli.base.linalg import Array, Index, Mask
from surcli.data.periods.dates import read_times
from surcli.data.tabular.levels import as_fitted, levels, meanings, typed_levels
from surcli.data.tabular.table import Table
from surcli.estimation.core.absorption import Effects, Sample
from surcli.model.panel.panel import Panel

_ROUNDING = 1e-5
"""This is the rounding error of a sum of numbers of size 1 that is zero where the effects determine a row."""


def saved_effects(panel: Panel) -> list[dict[str, Any]]:
    absorption = panel.system.absorption
    assert absorption is not None
    return [_saved_sample(panel, sample) for sample in absorption.samples]


def _saved_sample(panel: Panel, sample: Sample) -> dict[str, Any]:
    assert panel.level_labels is not None
    table, rows = panel.level_labels
    table = replace(table, notices=[])
    effects = sample.effects
    sample_rows = rows[sample.equations[0], sample.periods]
    names = [panel.system.equations[i] for i in sample.equations]
    return {
        "levels": [
            {
                name: _in_rows(*levels(table, name, panel.recipe.unit_columns))
                .gather(sample_rows[grouping.first_members])
                .to_list()
                for name in columns
            }
            for columns, grouping in zip(panel.recipe.absorbed_columns, effects.groupings, strict=True)
        ],
        "masses": np.concatenate(effects.masses),
        "undetermined": _undetermined(effects),
        "responses": dict(zip(names, sample.responses, strict=True)),
        "regressors": sample.regressors,
    }


def _undetermined(effects: Effects) -> Array:
    """Return coefficients that fit zero in all observations, and in a new row only if its effects are determined."""
    size = sum(grouping.count for grouping in effects.groupings)
    if size - effects.rank < len(effects.groupings):
        return np.zeros(0)
    coefficients = np.random.default_rng(0).standard_normal((1, size))
    roots = 1.0 if effects.root_weights is None else effects.root_weights
    return (coefficients - effects.fit(effects.at(coefficients) * roots)[1])[0]


def _in_rows(texts: pl.Series, places: Index) -> pl.Series:
    return texts.clone().extend_constant(None, 1).gather(np.where(places < 0, len(texts), places))


def _dates(texts: pl.Series, date_format: str | None) -> pl.Series | None:
    """Read the texts as dates. Return None unless all are dates, and can be read in only one way."""
    for pattern in dict.fromkeys([date_format, None]):
        times = read_times(texts, pattern)
        if times.values.dtype.is_temporal() and not times.values.null_count() and times.ambiguous is None:
            return times.values
    return None


def _matches(table: Table, name: str, fitted: pl.Series, date_format: str | None) -> pl.Series:
    """Return each row's level as the fit spells it, or null if it is new."""
    texts, places = typed_levels(table, name)
    matches = as_fitted(texts, table, fitted)
    if name in table.value_labels:  # release 0.3 saved the codes, and so does a fit of a file without their labels
        codes = as_fitted(typed_levels(replace(table, value_labels={}), name)[0], table, fitted)
        matches = min(matches, codes, key=pl.Series.null_count)
    if matches.null_count() and (known := _dates(fitted, date_format)) is not None and known.is_unique().all():
        is_filled = meanings(texts, table).is_not_null()
        if is_filled.any() and (dates := _dates(texts.filter(is_filled), date_format)) is not None:
            by_date = dates.replace_strict(known, fitted, default=None, return_dtype=pl.String)
            matches = matches.fill_null(texts.replace_strict(texts.filter(is_filled), by_date, default=None))
    return _in_rows(matches, places)


def _frame(columns: dict[str, list[str]]) -> pl.DataFrame:
    if len({len(texts) for texts in columns.values()}) == 1:
        frame = pl.DataFrame(
            {name: list(map(str, texts)) for name, texts in columns.items()}, dict.fromkeys(columns, pl.String)
        )
        if not frame.is_duplicated().any():
            return frame
    raise ValueError("the levels of its fixed effects are repeated or incomplete")


@dataclass(frozen=True, eq=False)
class SavedEffects:
    """The equations with one sample share these effects. Arrays have an entry for each level, effect by effect."""

    levels: list[pl.DataFrame]
    masses: Array
    undetermined: Array
    responses: dict[str, Array]
    regressors: dict[str, Array]

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> SavedEffects:
        frames = [_frame(columns) for columns in entry["levels"]]
        size = sum(map(len, frames))

        def numbers(values: Any) -> Array:
            array = np.array(values, dtype=np.float64)
            if array.shape != (size,) or not np.isfinite(array).all():
                raise ValueError("its fixed effects do not match their levels")
            return array

        responses, regressors = (
            {name: numbers(coefficients) for name, coefficients in entry[part].items()}
            for part in ("responses", "regressors")
        )
        undetermined = numbers(entry["undetermined"] or np.zeros(size))
        return cls(frames, numbers(entry["masses"]), undetermined, responses, regressors)

    def in_rows(self, table: Table, respelled: Table, date_format: str | None) -> RowEffects:
        """`respelled` has each period in one spelling, and serves where the row's own is not the fit's."""

        def spelled(fitted: pl.Series) -> pl.Series:
            matches = _matches(table, fitted.name, fitted, date_format)
            if matches.null_count() and not respelled.frame[fitted.name].equals(table.frame[fitted.name]):
                return matches.fill_null(_matches(respelled, fitted.name, fitted, date_format))
            return matches

        places = []
        offset = 0
        for known in self.levels:
            rows = pl.DataFrame({column.name: spelled(column.unique(maintain_order=True)) for column in known})
            numbered = known.with_columns(pl.int_range(offset, offset + len(known)).alias(""))
            places.append(rows.join(numbered, on=known.columns, how="left", maintain_order="left")[""].fill_null(-1))
            offset += len(known)
        return RowEffects(self, np.array(places))


@dataclass(frozen=True)
class RowEffects:
    saved: SavedEffects
    places: Any
    """This effects x rows array holds each row's levels, with -1 for one that is new."""

    def among(self, rows: Any) -> RowEffects:
        return RowEffects(self.saved, self.places[:, rows])

    @property
    def is_known(self) -> Mask:
        return (self.places >= 0).all(axis=0) & (np.abs(self.saved.undetermined[self.places].sum(axis=0)) < _ROUNDING)

    def of(self, coefficients: Array) -> Array:
        return np.where(self.is_known, coefficients[self.places].sum(axis=0), np.nan)

    def leverages(self) -> Array:
        """Return the effects' variance over that of an error. It is exact for one effect, or balanced ones."""
        whole = self.saved.masses.sum() / len(self.places)
        return (1 / self.saved.masses[self.places]).sum(axis=0) - (len(self.places) - 1) / whole
