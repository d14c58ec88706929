"""A formula as a design: from its text and a table to the response, the regressors, and a state that can be saved."""

from __future__ import annotations

import copy
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from surcli.core.linalg import Array
from surcli.core.system import INTERCEPT
from surcli.errors import DataError, SurError
from surcli.formula import foreign_syntax, syntax, transforms
from surcli.formula.design import Columns, Design, Rows, Values, term_name
from surcli.formula.evaluator import Evaluator, Stage
from surcli.formula.first_grammar import FirstEvaluator
from surcli.formula.lint import first_misreading
from surcli.formula.syntax import Aliased, Expression, FormulaError, bad_formula
from surcli.formula.terms import Factor, Outline, levels_of
from surcli.formula.trust import as_data, is_typed
from surcli.formula.vector import State, Variables, Vector
from surcli.options.checks import require
from surcli.table.labels import is_categorical
from surcli.table.numbers import LARGEST, numeric_share
from surcli.table.table import Source, Table, fold

GRAMMAR = 2
"""Saved with each formula. Raise it when a formula that ran before comes to mean something else."""
_NO_OPERATION_ON_TERMS = re.compile(r"""(?<![\w.])(?!_surf\d+_(?![\w.])|in(?![\w.]))[^\W\d][\w.]*|[\[\]{}`"']""")
"""formulaic runs as Python whatever it does not know, so it sees only placeholders, numbers and operators."""


@dataclass(frozen=True)
class Formula:
    text: str
    parts: Aliased
    intercept: bool
    state: State | None = None
    stage: Stage = Stage.TRAINING
    grammar: int = GRAMMAR
    settled: tuple[str, ...] = ()
    """In a refit, the baseline's columns: each stays a number or a category, whatever it looks like today."""

    @classmethod
    def parse(cls, text: str, source: Source, intercept: bool) -> Formula:
        def resolve(name: str) -> str:
            if source.find(name) is None and (
                hint := foreign_syntax.for_formula(text, source.find) or _unquoted(name, text, source)
            ):
                raise DataError("unknown_column", f"There is no column '{name}' (in the formula). {hint}")
            return source.resolve(name, "in the formula")

        try:
            return cls(text, syntax.with_aliases(text, resolve), intercept)
        except FormulaError as error:
            raise _refusal(text, str(error), source.find) from None

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> Formula:
        variables = [str(name) for name in entry["variables"]]
        by_fold = {fold(name): name for name in variables}
        try:
            parts = syntax.with_aliases(
                entry["formula"], lambda name: name if name in variables else by_fold[fold(name)]
            )
        except FormulaError as error:
            raise ValueError(error) from None
        if (grammar := entry.get("grammar", 1)) not in (1, GRAMMAR):
            raise ValueError("its formula is from a newer release")
        state, intercept = State.from_json(entry["state"]), bool(entry["intercept"])
        parts = parts.numbered_as(variables)
        if grammar > 1 and (transforms.is_spoiled(state.transforms) or entry["learned"] != state.contents()):
            raise ValueError("it lacks something that its formula learned")
        return cls(as_data(entry["formula"]), parts, intercept, state=state, stage=Stage.PREDICTING, grammar=grammar)

    def to_json(self) -> dict[str, Any]:
        return {
            "formula": as_data(self.text),
            "grammar": self.grammar,
            "variables": list(self.parts.variables),
            "intercept": self.intercept,
            "learned": self.state and self.state.contents(),
            "state": self.state and self.state.to_json(),
        }

    @property
    def response(self) -> str:
        return self.parts.restore(self.parts.left)

    @property
    def uses_lags(self) -> bool:
        return re.search(r"(?<![\w.])(lag|diff)\s*\(", f"{self.parts.left} {self.parts.right}") is not None

    def columns(self, with_response: bool = True) -> list[str]:
        return self.parts.used_in(f"{self.parts.left} {self.parts.right}" if with_response else self.parts.right)

    def label_columns(self) -> list[str]:
        learned = self.state.levels if self.state else {}
        typed = [] if self.grammar == 1 else [*self.parts.categorical(), *self.parts.compared_with_text()]
        return [name for name in self.columns() if name in learned or name in typed]

    def keeping(self, baseline: Design) -> Design:
        if not isinstance(baseline, Formula):
            return replace(self, settled=tuple(baseline.columns()))
        parts = self.parts.numbered_as(baseline.parts.variables)
        same = f"{parts.left}~{parts.right}".replace(
            " ", ""
        ) == f"{baseline.parts.left}~{baseline.parts.right}".replace(" ", "")
        grammar = baseline.grammar if same else GRAMMAR
        return replace(
            self,
            parts=parts,
            state=baseline.state,
            stage=Stage.REFITTING,
            grammar=grammar,
            settled=baseline.parts.variables,
        )

    def evaluate(self, table: Table, rows: Rows) -> Values:
        plain = self.parts.plain_regressors()
        if (
            self.state is None
            and plain is not None
            and not any(_is_category(table, name) for name in plain if name not in self.settled)
        ):
            require(self.response not in plain, f"'{self.response}' is both the response and a regressor.")
            return Columns(self.response, tuple(plain), self.intercept).evaluate(table, rows)
        return _Evaluation(self, table, rows).values()


def _is_category(table: Table, name: str) -> bool:
    return is_categorical(table, name) or numeric_share(table, name) == 0


def _unquoted(name: str, text: str, source: Source) -> str:
    """A hint for `Mkt-RF` typed without its backticks."""
    meant = [column for column in source.names if fold(name) in fold(column) and fold(column) in fold(text)]
    odd = [column for column in meant if not re.fullmatch(r"[^\W\d][\w.]*", column) and f"`{column}`" not in text]
    return f"Put the name in backticks: `{max(odd, key=len)}`." if odd else ""


def _refusal(text: str, why: str, is_column: foreign_syntax.IsColumn) -> SurError:
    """With the formula in our spelling in place of a guess, where it shows a habit of Stata or R."""
    hint = foreign_syntax.for_formula(text, is_column)
    return bad_formula(text, f"{re.sub(r' (Did you mean|Choose from) .*', '', why)}\n{hint}" if hint else why)


def _usable(values: Array) -> Array:
    values[~(np.abs(values) <= LARGEST)] = np.nan
    return values


class _Evaluation:
    """One formula on one table."""

    def __init__(self, formula: Formula, table: Table, rows: Rows) -> None:
        self.formula, self.parts, self.table = formula, formula.parts, table
        self.predicting = formula.stage is Stage.PREDICTING
        self.state = copy.deepcopy(formula.state) or State()
        variables = Variables(table, rows, self.parts, self.state, settled=formula.settled, frozen=self.predicting)
        kind = FirstEvaluator if formula.grammar == 1 else Evaluator
        self.evaluator = kind(variables, formula.stage, trusted=is_typed(formula.text))

    def values(self) -> Values:
        terms = {term: partial(np.asarray, values) for term, values in self.regressors(self.parts.right).items()}
        # New rows may lack the response. In training it is needed now, for what it adds to the state.
        response: Callable[[], Array] = self.response if self.predicting else partial(np.asarray, self.response())
        return Values(response, dict(terms), replace(self.formula, state=self.state, stage=Stage.PREDICTING))

    def regressors(self, text: str) -> dict[str, Array]:
        with self._explained():
            outline = self._outline(text)
            if isinstance(self.evaluator, FirstEvaluator):
                if why := first_misreading(outline):
                    self.evaluator.differs(why.rpartition(". For ")[0] or why)
            elif not self.predicting and (why := first_misreading(outline)):
                raise FormulaError(why)
            columns = outline.columns(self.table.frame.height, intercept=self.formula.intercept)
            named = {
                INTERCEPT if name == INTERCEPT else term_name(self.parts.restore(name)): _usable(values)
                for name, values in columns
            }
            if len(named) < len(columns):
                raise FormulaError("two of its terms would have the same name. Rename a column.")
            if self.formula.grammar > 1:
                left = syntax.response_expression(self.parts.left).name
                if {left, f"I({left})"} & {name for name, _ in columns}:
                    raise FormulaError(f"'{left}' is both the response and a regressor.")
            return named

    def response(self) -> Array:
        self.evaluator.on_left = True
        with self._explained():
            if isinstance(self.evaluator, FirstEvaluator):
                return self._first_response(self.evaluator)
            value = self.evaluator.value(syntax.response_expression(self.parts.left).tree)
            if not isinstance(value, Vector) or value.fields or value.coding is not None:
                raise FormulaError("its left side must be one number in each row.")
            vector = self.evaluator.number(value)
            return _usable(np.where(vector.missing, np.nan, vector.data))

    def _first_response(self, evaluator: FirstEvaluator) -> Array:
        outline = self._outline(self.parts.left)
        ((name, values),) = outline.columns(self.table.frame.height, intercept=False)
        if re.search(r"[-+*/^]", outline.text):
            evaluator.differs(f"it took the left side '{self.parts.left}' for '{name}'")
        return _usable(values)

    def _outline(self, text: str) -> Outline:
        read = syntax.python_expression if self.formula.grammar == 1 else syntax.expression
        outline, expressions = syntax.with_placeholders(text, read)
        if stray := _NO_OPERATION_ON_TERMS.search(outline):
            if not is_typed(self.formula.text):
                raise self.evaluator.unsafe(stray[0])
            raise FormulaError(f"'{stray[0]}' has no meaning outside a function.")
        factors = {placeholder: self._factor(expression) for placeholder, expression in expressions.items()}
        rows = np.inf if self.predicting else self.table.frame.height
        return Outline(outline, factors, self.parts.restore, rows)

    def _factor(self, expression: Expression) -> Factor:
        name, vector = expression.name, self.evaluator.value(expression.tree)
        if not isinstance(vector, Vector) or not vector.data.ndim:
            raise FormulaError(f"{name} is the same in every row, so it is no regressor.")
        known = self.state.categories.get(name)
        is_category = vector.kind == "label" or vector.coding is not None
        if isinstance(self.evaluator, FirstEvaluator):
            vector, is_category = self.evaluator.as_factor(name, vector), known is not None
        if not is_category:
            return Factor(name, vector, None)
        if listed := (vector.coding or {}).get("levels"):
            known = list(listed)
        elif not self.predicting:
            known = list(dict.fromkeys([*(known or ()), *levels_of(vector)]))
        elif known is None:
            raise DataError("invalid_fit", f"The saved fit does not hold the levels of {self.parts.restore(name)}.")
        self.state.categories[name] = known
        return Factor(name, vector, known)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        text = self.formula.text
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                yield
        except (SurError, MemoryError):
            raise
        except Exception as error:  # a formula is the user's own code, and may raise anything
            why = self.parts.as_typed((str(error).splitlines() or [type(error).__name__])[0])
            if self.predicting:
                raise DataError("invalid_fit", f"The saved formula '{text}' cannot be applied: {why}") from None
            raise _refusal(text, why, self.parts.variables.__contains__) from None
