"""These functions learn from their training rows. Each fills an empty `state`, and otherwise repeats it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from surcli.base.linalg import Mask
from surcli.base.runtime import require_memory
from surcli.model.formula.syntax import FormulaError
from surcli.model.formula.vector import Vector

Learned = dict[Any, Any]
SUMMARIES: dict[str, Callable[..., Any]] = {
    prefix + name: getattr(np, name)
    for name in ("mean", "median", "min", "max", "sum", "quantile", "percentile", "std", "var")
    for prefix in ("np.", "np.nan", *([] if name in ("std", "var") else [""]))
} | {"sd": partial(np.std, ddof=1)}
"""Summaries are taken over all rows of all units. A bare std or var is not offered: numpy and R divide differently."""

_HIGHEST_DEGREE = 50
_MOST_COLUMNS = 500
"""These limits on a basis are far beyond any use, and the work grows with their product or faster."""


def scale(state: Learned, x: Vector, center: bool = True, scale: bool = True, ddof: float = 1) -> Vector:
    if not all(isinstance(flag, bool) for flag in (center, scale)):
        raise FormulaError("center and scale are True or False. For your own values write I((x - 5) / 2).")

    def scaled(values: np.ndarray, state: Learned) -> np.ndarray:
        if not state:
            seen = values[np.isfinite(values)]
            state["center"] = float(seen.mean()) if center and len(seen) else 0.0
            spread = np.sqrt(((seen - state["center"]) ** 2).sum() / (len(seen) - ddof))
            state["scale"] = float(spread) if scale and spread > 0 else 1.0
        return (values - float(state["center"])) / float(state["scale"])

    if not x.fields or "center" in state:
        return replace(x, data=scaled(x.data, state), kind="number", coding=None, fields=tuple(range(len(x.fields))))
    columns = [scaled(row, state.setdefault(name, {})) for name, row in zip(x.fields, x.data, strict=True)]
    return replace(x, data=np.array(columns), spans_intercept=False)


def center(state: Learned, x: Vector) -> Vector:
    return scale(state, x, scale=False)


def summary(name: str, state: Learned, x: Vector, *args: Any, **options: Any) -> float:
    if not state:
        if not len(seen := x.data[~x.missing]):
            raise FormulaError(f"{name}() is given no values.")
        if name.endswith(("quantile", "percentile")) != bool(args) or options.keys() - {"ddof"}:
            raise FormulaError(f"{name}() is given the wrong arguments.")
        state["value"] = float(SUMMARIES[name](seen, *args[:1], **options))
    return float(state["value"])


def outside_range(name: str, state: Learned, x: Vector, options: dict[str, Any]) -> Mask | None:
    """Return the rows beyond the training range, if this basis is undefined there."""
    if not state or options.get("extrapolation", "raise" if name == "bs" else None) != "raise":
        return None
    return (x.data < state["lower_bound"]) | (x.data > state["upper_bound"])


def basis(name: str, state: Learned, x: Vector, *args: Any, **options: Any) -> Vector:
    """Evaluate formulaic's polynomials and splines, kept from the missing values that would spoil their knots."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.cast import as_columns

    function: Any = TRANSFORMS[name]
    if x.data.ndim != 1 or any(isinstance(value, Vector) for value in (*args, *options.values())):
        raise FormulaError(f"{name}() takes one column, and then only constants.")
    width = max([n for n in (*args[:1], options.get("degree"), options.get("df")) if isinstance(n, int)], default=1)
    require_memory(4.0 * width * len(x.data), f"{name}() with {width:,} columns", "Ask for fewer.")
    _require_small(name, args, options)
    filled = ~np.isnan(x.data)
    if not state and not is_raw(name, args, options):
        if len(np.unique(x.data[filled])) <= (width if name == "poly" else 1):
            raise FormulaError(f"{name}() is given too few distinct values for so many columns.")
        function(x.data[filled], *args, _state=state, **options)
    fixed = state | ({"constraints": np.array(state["constraints"])} if state.get("constraints") is not None else {})
    result = function(np.where(filled, x.data, state.get("lower_bound", 0.0)), *args, _state=fixed, **options)
    columns = as_columns(result)
    data = np.where(filled, np.array([columns[key] for key in columns], dtype=np.float64), np.nan)
    spans = hasattr(result, "__formulaic_metadata__") and result.__formulaic_metadata__.spans_intercept
    return Vector(data, x.absent, fields=tuple(columns), spans_intercept=spans)


def _require_small(name: str, args: tuple[Any, ...], options: dict[str, Any]) -> None:
    positional = {"poly": ("degree",), "bs": ("df", "knots", "degree")}.get(name, ("df", "knots"))
    given = dict(zip(positional, args, strict=False)) | options
    for argument, most in (("degree", _HIGHEST_DEGREE), ("df", _MOST_COLUMNS)):
        if isinstance(given.get(argument), int | float) and given[argument] > most:
            raise FormulaError(f"the {argument} of {name}() can be at most {most:,}.")


def is_raw(name: str, args: tuple[Any, ...], options: dict[str, Any]) -> bool:
    """Raw powers are the one basis that has nothing to learn."""
    return name == "poly" and bool(options.get("raw", args[1:] and args[1]))


def is_spoiled(value: Any) -> bool:
    """Does a saved state lack a number? JSON has null for one that was not finite."""
    if isinstance(value, dict):
        return any(is_spoiled(item) for key, item in value.items() if key != "constraints" or item is not None)
    return any(map(is_spoiled, value)) if isinstance(value, list) else value is None or value != value
