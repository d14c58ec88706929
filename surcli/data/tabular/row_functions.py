"""The functions that work row by row. Filters and formulas both read this table, so a new function is one entry.

Each of the two keeps its rules for missing values: a filter has SQL's, and a formula drops a row that lacks an input.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from surcli.base.errors import count
from surcli.base.linalg import Array

_MOST_DECIMALS = 308
"""Ten to any higher power is beyond double precision."""


@dataclass(frozen=True)
class RowFunction:
    """A function takes one array of floats for each argument, and gives a number or a truth value in each row."""

    apply: Callable[..., Any]
    """It raises ValueError, with a sentence for the user, for arguments that make no sense."""
    arguments: int = 1
    optional: int = 0
    """This many further arguments may follow."""
    folds: bool = False
    """If set, `apply` joins two values, and f(a, b, c) is f(f(a, b), c) for any number of arguments."""
    keywords: tuple[str, ...] = ()
    """A formula may give the arguments by these names."""
    reads_missing: bool = False
    """If set, a missing argument need not make the result missing. Formulas then need a method of the same name in
    `Operations`, which says what rows are kept."""

    def accepts(self, given: int) -> bool:
        return given >= self.arguments and (self.folds or given <= self.arguments + self.optional)

    def describe_arguments(self) -> str:
        if self.optional:
            return f"{self.arguments} to {self.arguments + self.optional} arguments"
        return count(self.arguments, "argument") + (" or more" if self.folds else "")


def _round(x: Array, decimals: Array | int = 0) -> Array:
    places = np.max(decimals) if np.size(decimals) else 0
    if np.any(decimals != places) or abs(places) > _MOST_DECIMALS or places % 1:
        raise ValueError(f"round() takes a whole number of decimals, at most {_MOST_DECIMALS}.")
    return np.round(x, int(places))


def _where(condition: Array, chosen: Array, other: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, chosen, other))


def _coalesce(first: Array, second: Array) -> Array:
    return np.where(np.isnan(first), second, first)


ROW_FUNCTIONS = {
    "log": RowFunction(np.log),
    "ln": RowFunction(np.log, keywords=("x",)),
    "log2": RowFunction(np.log2),
    "log10": RowFunction(np.log10),
    "log1p": RowFunction(np.log1p),
    "exp": RowFunction(np.exp),
    "exp2": RowFunction(np.exp2),
    "exp10": RowFunction(lambda x: np.power(10.0, x), keywords=("x",)),
    "expm1": RowFunction(np.expm1),
    "sqrt": RowFunction(np.sqrt),
    "square": RowFunction(np.square),
    "power": RowFunction(np.power, 2),
    "pow": RowFunction(np.power, 2, keywords=("base", "exp")),
    "sin": RowFunction(np.sin),
    "cos": RowFunction(np.cos),
    "tanh": RowFunction(np.tanh),
    "arcsinh": RowFunction(np.arcsinh),
    "abs": RowFunction(np.abs),
    "sign": RowFunction(np.sign),
    "floor": RowFunction(np.floor),
    "ceil": RowFunction(np.ceil),
    "round": RowFunction(_round, optional=1, keywords=("x", "decimals")),
    "minimum": RowFunction(np.minimum, 2),
    "maximum": RowFunction(np.maximum, 2),
    # With one argument these two are summaries in a formula, and a filter has none.
    "min": RowFunction(np.minimum, 2, folds=True),
    "max": RowFunction(np.maximum, 2, folds=True),
    "clip": RowFunction(np.clip, 3),
    "where": RowFunction(_where, 3, reads_missing=True),
    "coalesce": RowFunction(_coalesce, folds=True, reads_missing=True),
    "isnan": RowFunction(np.isnan, reads_missing=True),
    "isfinite": RowFunction(np.isfinite, reads_missing=True),
}


def find_row_function(name: str) -> RowFunction | None:
    """Look a name up in the table. After `np.`, any other elementwise function of numpy is found too."""
    bare = name.removeprefix("np.")
    if bare in ROW_FUNCTIONS or bare == name:
        return ROW_FUNCTIONS.get(bare)
    function = vars(np).get(bare)
    if isinstance(function, np.ufunc) and function.nout == 1 and function.signature is None:
        return RowFunction(function, function.nin)
    return None
