"""The functions of a filter that SQL lacks or spells otherwise. Each works as in a formula."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from surcli.base.linalg import Array


@dataclass(frozen=True)
class Function:
    """Takes and gives numbers by row, with NaN for unknown."""

    apply: Callable[..., Array]
    arguments: int = 1
    takes_more: bool = False


def _power(base: Array, exponent: Array) -> Array:
    """In numpy NaN ** 0 and 1 ** NaN are 1."""
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, base**exponent)


def _where(condition: Array, chosen: Array, other: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, chosen, other))


_NUMPY_NAMES = ("log", "log2", "log10", "log1p", "exp2", "expm1", "sin", "cos", "tanh", "arcsinh", "sign", "square")
NUMERIC_FUNCTIONS = {
    **{name.upper(): Function(getattr(np, name)) for name in _NUMPY_NAMES},
    "EXP10": Function(lambda x: 10.0**x),
    "POWER": Function(_power, 2),
    "POW": Function(_power, 2),
    "MINIMUM": Function(np.minimum, 2),
    "MAXIMUM": Function(np.maximum, 2),
    # With one argument these two are summaries in a formula, and a filter has none.
    "MIN": Function(lambda *values: reduce(np.minimum, values), 2, takes_more=True),
    "MAX": Function(lambda *values: reduce(np.maximum, values), 2, takes_more=True),
    "CLIP": Function(np.clip, 3),
    "WHERE": Function(_where, 3),
}
NUMERIC_OPERATORS = {"^": Function(_power, 2), "//": Function(np.floor_divide, 2), "%": Function(np.mod, 2)}
