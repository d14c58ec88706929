"""These grammars read formulas as earlier releases did, since the coefficients of saved fits have that meaning.

Release 0.1 left the operators to Python and both sides to formulaic, so that `y - rf ~ x` fitted `y`, a sum of
conditions was their `or`, and `log(0) > 0` was false. Wherever today's reading would differ, the user is told.
"""

from __future__ import annotations

import ast
import re
from dataclasses import replace
from typing import Any

import numpy as np

from surcli.base.errors import DataError, Notice, listing
from surcli.base.linalg import Array
from surcli.model.formula.evaluation import Evaluation, usable
from surcli.model.formula.evaluator import Evaluator, Stage
from surcli.model.formula.grammar import Grammar
from surcli.model.formula.lint import first_misreading
from surcli.model.formula.syntax import Aliases, Expression, FormulaError, Side, parse_python, read_terms
from surcli.model.formula.terms import Outline
from surcli.model.formula.transforms import is_spoiled
from surcli.model.formula.tree import Tree
from surcli.model.formula.vector import Variables, Vector, is_missing_level

_BITWISE: dict[type, np.ufunc] = {ast.BitAnd: np.bitwise_and, ast.BitOr: np.bitwise_or, ast.BitXor: np.bitwise_xor}


class SecondEvaluator(Evaluator):
    release = "0.2 or 0.3"

    def differs(self, how: str) -> None:
        message = (
            f"The saved fit is from sur {self.release}, which misread its formula: {how}. The results here keep that "
            "reading, so that they match its coefficients. Fit the model again."
        )
        self.table.tell(Notice("outdated_formula", self.aliases.restore(message)))

    def reads_decimals(self, node: ast.expr) -> bool:
        return False

    def compare_numbers(self, test: np.ufunc, first: Any, second: Any) -> Any:
        then = self.apply(test, first, second)
        now = super().compare_numbers(test, first, second)
        if isinstance(then, Vector) and not np.array_equal(then.data, now.data, equal_nan=True):
            self.differs("32-bit floats were compared to more digits than they have")
        return then

    def taken(self, test: Vector, yes: Vector, no: Vector) -> list[Vector]:
        if np.any((yes.absent | no.absent) & ~np.where(test.data != 0, yes.missing, no.missing) & ~test.missing):
            self.differs("where() had no value in rows that lack only the branch that they do not take")
        return [yes, no]

    def isnan(self, x: Any) -> Any:
        return self._missing_where_its_input_is(np.isnan, x)

    def isfinite(self, x: Any) -> Any:
        return self._missing_where_its_input_is(np.isfinite, x)

    def _missing_where_its_input_is(self, test: np.ufunc, x: Any) -> Any:
        value = self.apply(test, x)
        if np.any(self.number(value).missing):
            self.differs(f"np.{test.__name__}() had no value in rows where its argument has none")
        return value


class SecondEvaluation(Evaluation):
    evaluator_type = SecondEvaluator


class SecondGrammar(Grammar):
    number = 2
    evaluation = SecondEvaluation


class FirstEvaluator(SecondEvaluator):
    release = "0.1"

    def __init__(self, variables: Variables, stage: Stage, *, trusted: bool) -> None:
        super().__init__(variables, stage, trusted=trusted)
        self.functions["exp10"] = self.exp10

    def defined(self, data: np.ndarray, absent: Any) -> np.ndarray:
        return data

    def propagated(self, data: np.ndarray, inputs: list[Vector]) -> np.ndarray:
        for x in inputs:
            if x.data.ndim and (~np.isfinite(x.data) & ~np.asarray(x.absent) & np.isfinite(data)).any():
                self.differs("rows with an undefined value, such as the log of zero, were kept")
        return data

    def arithmetic(self, sign: type, left: Any, right: Any) -> Any:
        inputs = [self.number(left), self.number(right)]
        conditions = all(x.kind == "condition" for x in inputs)
        if sign is ast.Add and conditions:
            self.differs("a sum of conditions was taken for 'or'")
            sign = ast.BitOr
        if sign not in _BITWISE:
            return super().arithmetic(sign, left, right)
        if not conditions:
            self.differs("^, & and | worked on the bits of numbers")
        data = _BITWISE[sign](*(np.nan_to_num(x.data).astype(np.int64) for x in inputs))
        return self.result(data, "condition" if conditions else "whole", inputs)

    def unary(self, sign: type, value: Any) -> Any:
        if sign is ast.USub and self.number(value).kind == "condition":
            self.differs("the negative of a condition was taken for 'not'")
            sign = ast.Not
        return super().unary(sign, value)

    def compare(self, sign: type, first: Any, second: Any) -> Any:
        for label, other in ((first, second), (second, first)):
            if isinstance(label, Vector) and label.kind == "label" and sign in (ast.Eq, ast.NotEq):
                if isinstance(other, Vector):
                    break
                self._check_levels(label)
                as_text = label.column in self.state.levels and label.column not in self.state.numeric
                matches = [(as_text and level == other) == (sign is ast.Eq) for level in label.levels]
                then = label.recoded(matches)
                now = super().compare(sign, first, second).data
                if not np.array_equal(then, now, equal_nan=True):
                    self.differs(f"'{label.column}' was not found to equal {other!r} where it does")
                return self.result(then, "condition", [label])
        return super().compare(sign, first, second)

    def lag(self, values: Any, n: Any = 1) -> Vector:
        lagged = super().lag(values, n)
        return replace(lagged, kind="whole") if lagged.kind == "condition" else lagged

    def exp10(self, x: Any) -> Any:
        self.differs("exp10(x) was taken for x**10")
        return self.apply(np.power, x, 10.0)

    def learning(self, name: str, call: str, x: Vector, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        if not is_spoiled(self.state.transforms.get(call, {})):
            return super().learning(name, call, x, args, options)
        if name == "bs":  # some of its columns were kept, on knots that JSON could not hold
            message = (
                f"The saved fit is from sur 0.1, where an undefined value spoiled {self.aliases.restore(call)}. "
                "Fit the model again."
            )
            raise DataError("invalid_fit", message)
        self.differs(f"one undefined value cost the whole of {call}")
        return Vector(np.zeros(len(x.data)))

    def as_factor(self, name: str, vector: Vector) -> Vector:
        """Return a category if the fit has dummies for it, and else a number."""
        is_category = vector.kind == "label" or vector.coding is not None
        known = self.state.categories.get(name)
        if known is None and is_category:
            self.differs(f"{name} was taken for a number")
            return replace(self.number(vector), coding=None)
        if vector.column and vector.coding is None and not self.variables.holds_text(vector.column):
            self.differs(f"{name} was taken for a category, because C() named it elsewhere")
        self._check_levels(vector)
        return vector

    def _check_levels(self, label: Vector) -> None:
        codes = [
            level for level in label.levels if is_missing_level(level) and level not in self.variables.tree.strings()
        ]
        if codes and label.column not in self.variables.rows.units:
            self.differs(f"{listing(codes)} was a level of '{label.column}', and not a missing value")


class FirstEvaluation(Evaluation):
    evaluator_type = FirstEvaluator
    evaluator: FirstEvaluator

    def response_values(self, side: Side) -> Array:
        (column,) = self.outline(side).columns(self.table.frame.height, intercept=False)
        if re.search(r"[-+*/^]", side.outline):
            self.evaluator.differs(f"it took the left side '{side.text}' for '{column.name}'")
        return usable(column.values)

    def check_terms(self, outline: Outline) -> None:
        if why := first_misreading(outline):
            self.evaluator.differs(why.rpartition(". For ")[0] or why)

    def check_regressors(self, names: set[str]) -> None:
        """Release 0.1 let the response be a regressor."""

    def as_factor(self, name: str, vector: Vector) -> tuple[Vector, bool]:
        return self.evaluator.as_factor(name, vector), name in self.state.categories


class FirstGrammar(Grammar):
    number = 1
    evaluation = FirstEvaluation

    def read_response(self, text: str, aliases: Aliases) -> Side:
        return self.read_terms(text, aliases)

    def read_terms(self, text: str, aliases: Aliases) -> Side:
        return read_terms(text, aliases, _python_expression)

    def label_columns(self, tree: Tree) -> set[str]:
        """Add no columns to those that the fit's state lists."""
        return set()


def _python_expression(text: str) -> Expression:
    """Parse with Python's operators: ^ is exclusive or, and & binds before a comparison."""
    try:
        return Expression(ast.unparse(parse_python(text)), text)
    except SyntaxError:
        raise FormulaError(f"{text} is not a valid expression.") from None
