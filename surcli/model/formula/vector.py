"""A `Vector` is the value of an expression in every row, and `Variables` reads the table's columns as such values."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import polars as pl

from surcli.base.linalg import Array, Index
from surcli.data.tabular.labels import categories, is_categorical
from surcli.data.tabular.levels import merged, warn_of_look_alikes, without_spare_zeros
from surcli.data.tabular.numbers import MISSING, as_decimals, is_single, numbers, numeric_share, with_decimals
from surcli.data.tabular.table import Table
from surcli.model.formula.design import Rows
from surcli.model.formula.tree import Tree


def is_missing_level(level: object) -> bool:
    """'None' is a usual answer in a survey, and stays a level."""
    return isinstance(level, str) and level.strip().lower() != "none" and level.strip().lower() in MISSING


@dataclass(frozen=True)
class Vector:
    data: Array
    """This has one number per row, NaN where there is none. It is k x rows for a basis, and 0-d for a constant."""
    absent: Any = False
    """These are the rows where an input is missing.

    They stay so, unless where(), coalesce() or isnan() provides for them.
    """
    kind: Literal["number", "whole", "condition", "label"] = "number"
    levels: tuple[str, ...] = ()
    """These are the levels of a label, whose `data` are places among them."""
    column: str | None = None
    """This is the column that the levels come from."""
    fields: tuple[Any, ...] = ()
    """These are the names of a basis's columns."""
    spans_intercept: bool = False
    coding: dict[str, Any] | None = None
    """These are the arguments of C(), if it marked this a category."""
    provided_for: Any = False
    """These are the rows where isnan() met a missing value, so that the formula itself says what happens there."""
    is_single: bool = False
    """This says whether it is a column of 32-bit floats, or a lag of one, and so is compared at that precision."""

    @property
    def missing(self) -> Any:
        undefined = np.isnan(self.data)
        return (undefined.any(axis=0) if undefined.ndim == 2 else undefined) | self.absent

    def recoded(self, by_level: Any) -> Array:
        """Return for a label the value that its level has, in each row."""
        return np.append(np.asarray(by_level, dtype=np.float64), np.nan)[np.nan_to_num(self.data, nan=-1).astype(int)]


@dataclass
class State:
    """The state is what a formula learns from its training rows, and must repeat on any others."""

    levels: dict[str, list[str]] = field(default_factory=dict)
    """These are the levels of each column that was read as labels."""
    transforms: dict[str, dict[Any, Any]] = field(default_factory=dict)
    """These are centres, scales, knots and the like, by call."""
    categories: dict[str, list[Any]] = field(default_factory=dict)
    """These are the levels behind each set of dummies, in order."""
    numeric: list[str] = field(default_factory=list)
    """These are the columns in `levels` that are numbers outside C()."""

    def contents(self) -> list[str]:
        """List what was learned, to be saved beside it.

        Otherwise the drift check would take a lost entry for one still to be learned.
        """
        return sorted([*(call for call, learned in self.transforms.items() if learned), *self.categories])

    def to_json(self) -> dict[str, Any]:
        return _plain(vars(self))

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> State:
        levels, categories = ({name: [*v] for name, v in saved[part].items()} for part in ("levels", "categories"))
        transforms = {call: _with_integer_keys({**learned}) for call, learned in saved["transforms"].items()}
        return cls(levels, transforms, categories, [*saved.get("numeric", ())])


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _with_integer_keys(value: Any) -> Any:
    """poly() keeps its state under integer keys, which JSON turns into text."""
    if not isinstance(value, dict):
        return value
    return {int(key) if key.isdecimal() else key: _with_integer_keys(item) for key, item in value.items()}


class Variables:
    """This reads each column as the place in the formula asks: `g` can be a number beside the category `C(g)`."""

    def __init__(
        self, table: Table, rows: Rows, tree: Tree, state: State, *, settled: Collection[str], frozen: bool
    ) -> None:
        self.table = table
        self.rows = rows
        self.tree = tree
        self.state = state
        self.frozen = frozen
        self._undecided = set() if frozen else set(tree.aliases.columns) - set(settled)
        self._categorical = tree.categorical()
        self._numbers: dict[str, Vector] = {}
        self._decimals: dict[str, Vector] = {}
        self._labels: dict[str, Vector] = {}
        self.reads_decimals = False
        """This says whether a 32-bit 0.2 is read as 0.2 just now, and not as the 0.20000000298 that is stored."""

    def bare(self, name: str) -> Vector:
        if name in self.state.levels:
            is_text = name not in self.state.numeric
        else:
            is_text = name in self._undecided and self.holds_text(name)
        return self.labels(name) if is_text else self.numbers(name)

    def category(self, name: str) -> Vector:
        """Numbers serve as levels, unless the file spells them in its own way: 007, or a labelled code."""
        if name in self.state.levels or (name in self._undecided and self._has_labels(name)):
            return self.labels(name)
        return self.numbers(name)

    def numbers(self, name: str) -> Vector:
        if name not in self._numbers:
            values = numbers(self.table, name)
            whole = name in self._categorical and (np.nan_to_num(values) % 1 == 0).all()
            kind: Any = "whole" if whole else "number"
            self._numbers[name] = Vector(values, np.isnan(values), kind, is_single=is_single(self.table, name))
        stored = self._numbers[name]
        if not (self.reads_decimals and stored.is_single):
            return stored
        if name not in self._decimals:
            self._decimals[name] = replace(
                stored, data=as_decimals(pl.Series(stored.data, dtype=pl.Float32)).to_numpy()
            )
        return self._decimals[name]

    def labels(self, name: str) -> Vector:
        if name not in self._labels:
            seen, codes = categories(with_decimals(self.table, [name] if self.reads_decimals else []), name)
            seen, codes = self._in_one_spelling(name, seen, codes)
            real = self._real_levels(name, seen)
            levels = tuple(level for level, kept in zip(seen, real, strict=True) if kept)
            data = np.append(np.where(real, np.cumsum(real) - 1.0, np.nan), np.nan)[codes]
            self._labels[name] = Vector(data, np.isnan(data), "label", levels, name)
            if name not in self.state.levels and not self.frozen:
                self.state.levels[name] = list(levels)
                if not self.holds_text(name):
                    self.state.numeric.append(name)
        return self._labels[name]

    def by_level(self, name: str, by_row: np.ndarray) -> np.ndarray:
        """Return another reading of a column of labels, once for each level."""
        label = self.labels(name)
        first: Index = np.zeros(len(label.levels), dtype=np.intp)
        filled = np.flatnonzero(~label.absent)
        first[label.data[filled].astype(int)] = filled
        return by_row[first]

    def _in_one_spelling(self, name: str, seen: list[str], codes: Index) -> tuple[list[str], Index]:
        """Cells that mean the same are one level, as they are for a fixed effect. A fit's own spelling comes first."""
        fitted = self.state.levels.get(name, [])
        meanings = without_spare_zeros(pl.Series([*fitted, *seen], dtype=pl.String)).to_list()
        spelling = dict(zip(reversed(meanings), reversed([*fitted, *seen]), strict=True))
        kept = set(fitted)
        texts = [
            text if text in kept else spelling[meant] for text, meant in zip(seen, meanings[len(fitted) :], strict=True)
        ]
        distinct, codes = merged(pl.Series(texts, dtype=pl.String), codes)
        if not self.frozen:
            warn_of_look_alikes(self.table, name, distinct, self.rows.units)
        return distinct.to_list(), codes

    def _real_levels(self, name: str, seen: list[str]) -> np.ndarray:
        """NA is no level, unless it is a unit (Namibia), the formula names it, or the fit has it."""
        vouched = self.tree.strings().union(self.state.levels.get(name, ()))
        is_unit = name in self.rows.units
        return np.array([is_unit or text in vouched or not is_missing_level(text) for text in seen], bool)

    def holds_text(self, name: str) -> bool:
        return is_categorical(self.table, name) or numeric_share(self.table, name) == 0

    def _has_labels(self, name: str) -> bool:
        if is_categorical(self.table, name) or name in self.table.value_labels or numeric_share(self.table, name) != 1:
            return True
        # A code such as 007 keeps its zeros, and an identifier the digits that a float would lose.
        return any(re.match(r"0\d|-?\d{16}", text) for text in categories(self.table, name)[0])
