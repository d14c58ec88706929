"""Formulas as releases 0.2 and 0.3 read them. Their fits keep that meaning, since their coefficients have it.

A row that lacked any input of where() or np.isnan() was dropped, and a 32-bit 0.2 was taken for 0.20000000298.
Where today's reading would differ, the user is told.
"""

from __future__ import annotations

import ast
from typing import Any

import numpy as np

from surcli.base.errors import Notice
from surcli.model.formula.evaluation import Evaluation
from surcli.model.formula.evaluator import Evaluator
from surcli.model.formula.grammar import Grammar
from surcli.model.formula.vector import Vector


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
