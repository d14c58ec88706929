"""Work out arithmetic, conditions and lags on a formula's values.

What is undefined in a row is missing in that row alone.
"""

from __future__ import annotations

import ast
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from surcli.data.tabular.numbers import is_single, numbers, numeric_share
from surcli.model.formula import comparisons
from surcli.model.formula.syntax import FormulaError
from surcli.model.formula.vector import Variables, Vector

_ARITHMETIC: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_UNARY: dict[type, np.ufunc] = {ast.USub: np.negative, ast.UAdd: np.positive}
_MIRRORED: dict[type, type] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_KEEP_WHOLE = {*_ARITHMETIC.values(), np.negative, np.positive, np.abs, np.minimum, np.maximum, np.sign} - {np.divide}
_LONGEST_LAG = 10**9
"""No table has so many periods. Far longer lags would overflow the count of time."""


def _is_label(value: Any) -> bool:
    return isinstance(value, Vector) and value.kind == "label"


def _needed_in(value: Vector, rows: Any) -> Vector:
    """Return the value as an input that other rows can do without."""
    return replace(value, absent=value.absent & (rows.any(axis=0) if rows.ndim == 2 else rows))


class Operations:
    """Operands are Vectors, or plain Python for constants."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self.table = variables.table
        self.on_left = False
        """Text in the response is a fault of the data; among the regressors, one of the formula."""

    def number(self, value: Any) -> Vector:
        if isinstance(value, bool | int | float):
            kind: Any = "condition" if isinstance(value, bool) else "whole" if isinstance(value, int) else "number"
            return Vector(np.array(float(value)), kind=kind)
        if not isinstance(value, Vector):
            raise FormulaError(f"{value!r} stands where a number is needed.")
        if value.kind != "label":
            return value
        if value.column is None or not (self.on_left or numeric_share(self.table, value.column) == 1):
            raise FormulaError(f"'{value.column or value.levels[0]}' is text or dates, where numbers are needed.")
        by_level = self.variables.by_level(value.column, numbers(self.table, value.column))
        return Vector(value.recoded(by_level), value.absent, is_single=is_single(self.table, value.column))

    def result(self, data: Any, kind: Any, inputs: list[Vector]) -> Any:
        """Return a Vector, or a Python constant if no column went into it."""
        data = np.asarray(data, dtype=np.float64)
        if not data.ndim:
            return {"condition": bool, "whole": int}.get(kind, float)(data) if data % 1 == 0 else float(data)
        absent = reduce(np.logical_or, (x.absent for x in inputs))
        fields = next((x.fields for x in inputs if x.fields), ())
        provided_for = reduce(np.logical_or, (x.provided_for for x in inputs))
        return Vector(self.defined(data, absent), absent, kind, fields=fields, provided_for=provided_for)

    def defined(self, data: np.ndarray, absent: Any) -> np.ndarray:
        return np.where(np.isfinite(data) & ~np.asarray(absent), data, np.nan)

    def propagated(self, data: np.ndarray, inputs: list[Vector]) -> np.ndarray:
        """NaN > 0 is False and NaN ** 0 is 1, but both are unknown."""
        return np.where(reduce(np.logical_or, (np.isnan(x.data) for x in inputs)), np.nan, data)

    def apply(self, function: Any, *values: Any) -> Any:
        inputs = [self.number(value) for value in values]
        data = function(*(x.data for x in inputs))
        kinds = {x.kind for x in inputs}
        if data.dtype == bool or (function is np.multiply and kinds == {"condition"}):
            kind = "condition"
        else:
            kind = (
                "whole" if function in _KEEP_WHOLE and "number" not in kinds and not (data % 1 > 0).any() else "number"
            )
        return self.result(self.propagated(data, inputs), kind, inputs)

    def arithmetic(self, sign: type, left: Any, right: Any) -> Any:
        if sign not in _ARITHMETIC:
            raise FormulaError("the operators on numbers are + - * / // % and ** or ^.")
        if sign is ast.Pow and self.number(left).kind == self.number(right).kind == "condition":
            raise FormulaError("^ is a power. For 'one or the other' of two conditions write !=.")
        return self.apply(_ARITHMETIC[sign], left, right)

    def unary(self, sign: type, value: Any) -> Any:
        return self.apply(_UNARY.get(sign, np.logical_not), value)

    def joined(self, sign: type, values: list[Any]) -> Any:
        """As in R, one false condition settles an `and` even where another is undefined, and one true an `or`.

        A row that lacks an input is still missing, unless isnan() settles it, as in `isnan(x) | x > 0`.
        """
        inputs = [self.number(value) for value in values]
        settling = sign is ast.Or
        settles = [((x.data != 0) == settling) & ~np.isnan(x.data) for x in inputs]
        kept = reduce(np.logical_or, (rows & x.provided_for for rows, x in zip(settles, inputs, strict=True)))
        data = np.where(reduce(np.logical_or, settles), settling, self.propagated(np.array(not settling), inputs))
        return self.result(data, "condition", [_needed_in(x, ~kept) for x in inputs] if np.any(kept) else inputs)

    def compare(self, sign: type, first: Any, second: Any) -> Any:
        if sign not in comparisons.COMPARE:
            raise FormulaError("the comparisons are == != < <= > >= and in.")
        constant_first = isinstance(first, int | float) and isinstance(second, Vector)
        if constant_first or (_is_label(second) and not _is_label(first)):
            return self.compare(_MIRRORED.get(sign, sign), second, first)
        if _is_label(first) and _is_label(second):
            pair = comparisons.of_labels(first, second, sign, self.variables)
            first = Vector(pair[0], first.absent)
            second = Vector(pair[1], second.absent)
        elif _is_label(first) and isinstance(second, str | int | float):
            if first.column is None or numeric_share(self.table, first.column) != 1:
                return self.result(comparisons.with_constant(first, sign, second, self.variables), "condition", [first])
            if isinstance(second, str):
                return self._digits_with_text(sign, first, second)
        met = self.compare_numbers(comparisons.COMPARE[sign], first, second)
        if isinstance(first, Vector) and isinstance(second, int | float) and isinstance(met, Vector):
            comparisons.warn_of_unquoted_date(first, sign, second, met.data, self.variables)
        return met

    def compare_numbers(self, test: np.ufunc, first: Any, second: Any) -> Any:
        """Whatever is compared with a column of 32-bit floats is rounded as that column was."""
        first, second = self.number(first), self.number(second)
        if first.is_single or second.is_single:
            return self.apply(lambda a, b: test(a.astype(np.float32), b.astype(np.float32)), first, second)
        return self.apply(test, first, second)

    def _digits_with_text(self, sign: type, first: Vector, text: str) -> Any:
        """A column of digits may hold dates (20170131), codes (007) or plain numbers that were given quotes."""
        by_size = sign not in (ast.Eq, ast.NotEq) and text.replace(".", "", 1).isdecimal()
        if by_size and not comparisons.on_calendar(first, text, self.variables):
            return self.compare_numbers(comparisons.COMPARE[sign], first, float(text))
        return self.result(comparisons.with_constant(first, sign, text, self.variables), "condition", [first])

    def where(self, condition: Any, chosen: Any, other: Any) -> Any:
        """Only the branch that a row takes must be defined there."""
        test = self.number(condition)
        branches = [chosen, other]
        levels: tuple[str, ...] = ()
        if any(isinstance(branch, str) or _is_label(branch) for branch in branches):
            texts = [Vector(np.array(0.0), levels=(b,), kind="label") if isinstance(b, str) else b for b in branches]
            if not all(map(_is_label, texts)):
                raise FormulaError("where() and coalesce() must give text in all cases, or numbers in all.")
            levels = tuple(sorted({level for text in texts for level in text.levels}))
            places = {level: place for place, level in enumerate(levels)}
            branches = [Vector(text.recoded([places[level] for level in text.levels]), text.absent) for text in texts]
        yes, no = map(self.number, branches)
        kind = yes.kind if yes.kind == no.kind else "number" if "number" in (yes.kind, no.kind) else "whole"
        data = self.propagated(np.where(test.data != 0, yes.data, no.data), [test])
        value = self.result(data, kind, [test, *self.taken(test, yes, no)])
        return replace(value, kind="label", levels=levels) if levels else value

    def taken(self, test: Vector, yes: Vector, no: Vector) -> list[Vector]:
        """Return the branches of where(), each missing only in the rows that take it."""
        return [_needed_in(yes, test.data != 0), _needed_in(no, test.data == 0)]

    def isnan(self, x: Any) -> Any:
        """Mark the rows where a number or a text is missing or undefined. The mark itself is never missing."""
        missing = (x if _is_label(x) else self.number(x)).missing
        return self.result(missing, "condition", [Vector(missing, provided_for=missing)])

    def isfinite(self, x: Any) -> Any:
        return self.unary(ast.Not, self.isnan(x))

    def coalesce(self, first: Any, *others: Any) -> Any:
        """Return the first value that is not missing."""
        for other in others:
            if not isinstance(first, str):
                first = self.where(self.isnan(first), other, first)
        return first

    def clip(self, x: Any, a_min: Any = None, a_max: Any = None) -> Any:
        x = x if a_min is None else self.apply(np.maximum, x, a_min)
        return x if a_max is None else self.apply(np.minimum, x, a_max)

    def lag(self, values: Any, n: Any = 1) -> Vector:
        if not isinstance(n, int) or not isinstance(values, Vector):
            raise FormulaError("lag() and diff() need a column and a whole number of periods.")
        if abs(n) > _LONGEST_LAG:
            raise FormulaError(f"lag() and diff() reach over at most {_LONGEST_LAG:,} periods.")
        earlier = self.variables.rows.shift(n)
        absent = (earlier < 0) | np.broadcast_to(values.absent, earlier.shape)[earlier]
        provided_for = np.broadcast_to(values.provided_for, earlier.shape)[earlier]
        data = np.where(earlier < 0, np.nan, values.data[..., earlier])
        return replace(values, data=data, absent=absent, provided_for=provided_for)

    def category(self, data: Any, contrasts: Any = None, **options: Any) -> Vector:
        if not isinstance(data, Vector) or data.fields:
            raise FormulaError("C() takes one column.")
        return replace(data, coding={"contrasts": contrasts, **options})
