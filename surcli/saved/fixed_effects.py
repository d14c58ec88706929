"""Absorbed effects in a saved fit: their coefficients in each response and regressor, which can sweep new rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from surcli.core.absorption import Effects, Sample
from surcli.core.linalg import Array, Mask
from surcli.panel.panel import Panel
from surcli.tabular.labels import levels
from surcli.tabular.table import Table

_ROUNDING = 1e-5
"""Of a sum of numbers of size 1 that is zero where the effects determine a row."""


def saved_effects(panel: Panel) -> list[dict[str, Any]]:
    absorption = panel.system.absorption
    assert absorption is not None
    return [_saved_sample(panel, sample) for sample in absorption.samples]


def _saved_sample(panel: Panel, sample: Sample) -> dict[str, Any]:
    assert panel.level_labels is not None
    table, rows = panel.level_labels
    effects = sample.effects
    own_rows = rows[sample.equations[0], sample.periods]
    names = [panel.system.equations[i] for i in sample.equations]
    return {
        "levels": [
            {name: _texts(table, name).gather(own_rows[grouping.first_members]).to_list() for name in columns}
            for columns, grouping in zip(panel.recipe.absorbed_columns, effects.groupings, strict=True)
        ],
        "masses": np.concatenate(effects.masses),
        "undetermined": _undetermined(effects),
        "responses": dict(zip(names, sample.responses, strict=True)),
        "regressors": sample.regressors,
    }


def _undetermined(effects: Effects) -> Array:
    """Coefficients that fit zero in every observation, and in a new row only if the data determine its effects."""
    size = sum(own.count for own in effects.groupings)
    if size - effects.rank < len(effects.groupings):
        return np.zeros(0)
    coefficients = np.random.default_rng(0).standard_normal((1, size))
    roots = 1.0 if effects.root_weights is None else effects.root_weights
    return (coefficients - effects.fit(effects.at(coefficients) * roots)[1])[0]


def _texts(table: Table, name: str) -> pl.Series:
    texts, places = levels(table, name)
    return texts.extend_constant(None, 1).gather(np.where(places < 0, len(texts), places))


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
    """Of the equations that have the same sample. Arrays have an entry for each level, effect after effect."""

    levels: list[pl.DataFrame]
    masses: Array
    undetermined: Array
    responses: dict[str, Array]
    regressors: dict[str, Array]

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> SavedEffects:
        frames = [_frame(own) for own in entry["levels"]]
        size = sum(map(len, frames))

        def numbers(values: Any) -> Array:
            array = np.array(values, dtype=np.float64)
            if array.shape != (size,) or not np.isfinite(array).all():
                raise ValueError("its fixed effects do not match their levels")
            return array

        responses, regressors = (
            {name: numbers(own) for name, own in entry[part].items()} for part in ("responses", "regressors")
        )
        undetermined = numbers(entry["undetermined"] or np.zeros(size))
        return cls(frames, numbers(entry["masses"]), undetermined, responses, regressors)

    def in_rows(self, table: Table) -> RowEffects:
        places = []
        offset = 0
        for known in self.levels:
            rows = pl.DataFrame({name: _texts(table, name) for name in known.columns})
            numbered = known.with_columns(pl.int_range(offset, offset + len(known)).alias(""))
            places.append(rows.join(numbered, on=known.columns, how="left", maintain_order="left")[""].fill_null(-1))
            offset += len(known)
        return RowEffects(self, np.array(places))


@dataclass(frozen=True)
class RowEffects:
    saved: SavedEffects
    places: Any
    """effects x rows: each row's levels; -1 for one that is new."""

    def among(self, rows: Any) -> RowEffects:
        return RowEffects(self.saved, self.places[:, rows])

    @property
    def is_known(self) -> Mask:
        return (self.places >= 0).all(axis=0) & (np.abs(self.saved.undetermined[self.places].sum(axis=0)) < _ROUNDING)

    def of(self, coefficients: Array) -> Array:
        return np.where(self.is_known, coefficients[self.places].sum(axis=0), np.nan)

    def leverages(self) -> Array:
        """The variance of the effects' estimate over that of an error. It is exact for one effect, or balanced ones."""
        whole = self.saved.masses.sum() / len(self.places)
        return (1 / self.saved.masses[self.places]).sum(axis=0) - (len(self.places) - 1) / whole
