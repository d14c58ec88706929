"""Evaluate a parsed formula on a table, giving the values of its response and regressors, and a record of each."""

from __future__ import annotations

import ast
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from surcli.base.errors import DataError, SurError
from surcli.base.linalg import Array
from surcli.data.tabular.numbers import LARGEST
from surcli.estimation.core.system import INTERCEPT
from surcli.model.formula.design import Regressors
from surcli.model.formula.evaluator import Evaluator, Stage
from surcli.model.formula.lint import first_misreading
from surcli.model.formula.model_columns import CONSTANT, ModelColumn, combined, term_name
from surcli.model.formula.syntax import Expression, FormulaError, Side
from surcli.model.formula.terms import Factor, Outline, TermColumn, levels_of
from surcli.model.formula.vector import Variables, Vector


def usable(values: Array) -> Array:
    values[~(np.abs(values) <= LARGEST)] = np.nan
    return values


def _with_known_levels(vector: Vector, levels: list[Any]) -> Vector:
    """A 32-bit float is the known level that it stands for, to however many digits that was written."""
    data = vector.data.copy()
    single = data.astype(np.float32)
    for level in levels:
        if isinstance(level, float):
            data[single == np.float32(level)] = level
    return replace(vector, data=data)


class Evaluation:
    """`refusal` makes the error for a formula that cannot be evaluated, from the reason."""

    evaluator_type: ClassVar[type[Evaluator]] = Evaluator

    def __init__(
        self, variables: Variables, stage: Stage, refusal: Callable[[str], SurError], *, trusted: bool
    ) -> None:
        self.tree = variables.tree
        self.aliases = variables.tree.aliases
        self.table = variables.table
        self.state = variables.state
        self.predicting = stage is Stage.PREDICTING
        self.evaluator = self.evaluator_type(variables, stage, trusted=trusted)
        self._refusal = refusal

    def regressors(self, *, intercept: bool) -> Regressors:
        with self._explained():
            outline = self.outline(self.tree.terms)
            self.check_terms(outline)
            columns = outline.columns(self.table.frame.height, intercept=intercept)
            factors = {key: self._described(expression) for key, expression in self.tree.terms.factors}
            records = tuple(self._record(column, outline, factors) for column in columns)
            if len({record.name for record in records}) < len(records):
                raise FormulaError("two of its terms would have the same name. Rename a column.")
            self.check_regressors({column.name for column in columns})
            return Regressors(records, tuple(partial(np.asarray, usable(column.values)) for column in columns))

    def response(self, side: Side) -> Array:
        self.evaluator.on_left = True
        with self._explained():
            return self.response_values(side)

    def response_record(self, side: Side) -> ModelColumn:
        name = self.aliases.restore(side.text)
        with self._explained():
            parts = [self._described(expression) for _, expression in side.factors]
        return replace(parts[0], name=name, term=name) if len(parts) == 1 else combined(name, name, parts)

    def response_values(self, side: Side) -> Array:
        value = self._value(side.factors[0][1])
        if not isinstance(value, Vector) or value.fields or value.coding is not None:
            raise FormulaError("its left side must be one number in each row.")
        vector = self.evaluator.number(value)
        return usable(np.where(vector.missing, np.nan, vector.data))

    def check_terms(self, outline: Outline) -> None:
        if not self.predicting and (why := first_misreading(outline)):
            raise FormulaError(why)

    def check_regressors(self, names: set[str]) -> None:
        """Refuse a response that is also a regressor. `names` have aliases."""
        if self.tree.response is None:
            return
        left = self.tree.response.factors[0][1].name
        if {left, f"I({left})"} & names:
            raise FormulaError(f"'{left}' is both the response and a regressor.")

    def as_factor(self, name: str, vector: Vector) -> tuple[Vector, bool]:
        """Return the factor's values, and whether it is a category."""
        return vector, vector.kind == "label" or vector.coding is not None

    def outline(self, side: Side) -> Outline:
        if side.stray is not None:
            if not self.evaluator.trusted:
                raise self.evaluator.unsafe(side.stray)
            raise FormulaError(f"'{side.stray}' has no meaning outside a function.")
        factors = {placeholder: self._factor(expression) for placeholder, expression in side.factors}
        rows = np.inf if self.predicting else self.table.frame.height
        return Outline(side.outline, factors, self.aliases.restore, rows)

    def _value(self, expression: Expression) -> object:
        expression.require_quoted_dates()
        return self.evaluator.value(expression.node)

    def _factor(self, expression: Expression) -> Factor:
        name = expression.name
        value = self._value(expression)
        if not isinstance(value, Vector) or not value.data.ndim:
            raise FormulaError(f"{name} is the same in every row, so it is no regressor.")
        vector, is_category = self.as_factor(name, value)
        if not is_category:
            return Factor(name, vector, None)
        known = self.state.categories.get(name)
        listed = (vector.coding or {}).get("levels")
        if vector.is_single:
            vector = _with_known_levels(vector, listed or known or [])
        if listed:
            known = list(listed)
        elif not self.predicting:
            known = list(dict.fromkeys([*(known or ()), *levels_of(vector)]))
        elif known is None:
            raise DataError("invalid_fit", f"The saved fit does not hold the levels of {self.aliases.restore(name)}.")
        self.state.categories[name] = known
        return Factor(name, vector, known)

    def _described(self, expression: Expression) -> ModelColumn:
        def periods(node: ast.expr) -> int:
            value = self.evaluator.value(node)
            if not isinstance(value, int):
                raise FormulaError("lag() and diff() need a column and a whole number of periods.")
            return value

        return self.tree.describe(expression.node, periods)

    def _record(self, column: TermColumn, outline: Outline, factors: dict[str, ModelColumn]) -> ModelColumn:
        if column.name == INTERCEPT:
            return CONSTANT
        name = term_name(self.aliases.restore(column.name))
        if column.is_whole_factor:
            return replace(factors[column.factors[0]], name=name, term=name)
        term = ":".join(self.aliases.restore(outline.factors[key].name) for key in column.factors)
        return combined(name, term, [factors[key] for key in column.factors])

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                yield
        except (SurError, MemoryError):
            raise
        except Exception as error:  # a formula is the user's own code, and may raise anything
            why = (str(error).splitlines() or [type(error).__name__])[0]
            raise self._refusal(self.aliases.as_typed(why)) from None
