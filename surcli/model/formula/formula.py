"""A formula is parsed once into its response, terms and instruments, and keeps the state that it learns
from a table.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from surcli.base.errors import DataError, SurError, UsageError
from surcli.base.options.checks import require
from surcli.data.tabular.labels import is_categorical
from surcli.data.tabular.numbers import numeric_share
from surcli.data.tabular.table import Source, Table, fold
from surcli.model.formula import foreign_syntax, syntax
from surcli.model.formula.design import Column, Columns, Design, Regressors, Rows, Values, plain_regressors, split_names
from surcli.model.formula.evaluation import Evaluation
from surcli.model.formula.evaluator import Stage
from surcli.model.formula.foreign_syntax import IsColumn
from surcli.model.formula.grammar import Grammar
from surcli.model.formula.model_columns import as_in_formula
from surcli.model.formula.syntax import Aliasing, FormulaError, Side, bad_formula
from surcli.model.formula.tree import Tree
from surcli.model.formula.trust import as_data, is_typed, made_from
from surcli.model.formula.vector import State, Variables


@dataclass(frozen=True)
class Instruments:
    """Instruments are a list of terms without a left side.

    It learns nothing that is saved, since predictions do not use it.
    """

    text: str
    tree: Tree
    intercept: bool
    all_numbers: bool = False
    """This says whether these are plain columns that must be numbers, like those of --x."""

    @classmethod
    def parse(cls, text: str, source: Source, intercept: bool) -> Instruments:
        """Parse the text after a formula's `|`."""
        return cls._of_items(text, [(text, None)], source, intercept)

    @classmethod
    def listed(cls, groups: Sequence[str], source: Source, intercept: bool) -> Instruments | None:
        """Parse columns and terms between commas. A column's name is never read as a term."""
        items = [(name, source.find(name)) for name in split_names(groups, source.find)]
        if not items:
            return None
        text = made_from(", ".join(name for name, _ in items), *groups)
        return cls._of_items(text, items, source, intercept)

    @classmethod
    def _of_items(cls, text: str, items: list[tuple[str, str | None]], source: Source, intercept: bool) -> Instruments:
        """Each item is its text, and the column if it names one."""
        aliasing = _aliasing(text, source, foreign_syntax.for_terms, "in the instruments")
        try:
            terms = [aliasing.terms(typed) if column is None else aliasing.column(column) for typed, column in items]
            tree = Grammar().tree(None, " + ".join(terms), aliasing.aliases())
        except FormulaError as error:
            raise _bad_instruments(text, source.find, str(error)) from None
        return cls(text, tree, intercept, all_numbers=all(column is not None for _, column in items))

    @property
    def uses_lags(self) -> bool:
        return self.tree.uses_lags

    def columns(self) -> list[str]:
        return self.tree.columns()

    def label_columns(self) -> list[str]:
        return sorted(Grammar().label_columns(self.tree))

    def evaluate(self, table: Table, rows: Rows) -> Regressors:
        if self.all_numbers or _sums_numbers(self.tree.terms, table, ()):
            return plain_regressors(table, self.columns(), self.intercept)
        variables = Variables(table, rows, self.tree, State(), settled=(), frozen=False)
        refusal = partial(_bad_instruments, self.text, self.columns().__contains__)
        evaluation = Evaluation(variables, Stage.TRAINING, refusal, trusted=is_typed(self.text))
        return evaluation.regressors(intercept=self.intercept)


@dataclass(frozen=True)
class Formula:
    text: str
    """This is the formula as typed, without the instruments."""
    tree: Tree
    intercept: bool
    instruments: Instruments | None = None
    state: State | None = None
    stage: Stage = Stage.TRAINING
    grammar: Grammar = field(default_factory=Grammar)
    settled: tuple[str, ...] = ()
    """In a refit these are the baseline's columns. Each stays a number or a category, whatever it looks like today."""

    @classmethod
    def parse(cls, typed: str, source: Source, intercept: bool) -> Formula:
        text, listed = syntax.split_instruments(typed)
        aliasing = _aliasing(text, source, foreign_syntax.for_formula, "in the formula")
        try:
            left, right = aliasing.sides(text)
            tree = Grammar().tree(left, right, aliasing.aliases())
        except FormulaError as error:
            raise _bad_formula(text, source.find, str(error)) from None
        return cls(text, tree, intercept, None if listed is None else Instruments.parse(listed, source, intercept))

    def to_json(self) -> dict[str, Any]:
        return {
            "formula": as_data(self.text),
            "grammar": self.grammar.number,
            "variables": list(self.tree.aliases.columns),
            "intercept": self.intercept,
            "learned": self.state and self.state.contents(),
            "state": self.state and self.state.to_json(),
        }

    @property
    def left(self) -> Side:
        assert self.tree.response is not None
        return self.tree.response

    @property
    def response(self) -> str:
        return self.tree.aliases.restore(self.left.text)

    @property
    def uses_lags(self) -> bool:
        return self.tree.uses_lags

    def columns(self, with_response: bool = True) -> list[str]:
        return self.tree.columns(with_response)

    def label_columns(self) -> list[str]:
        labels = self.grammar.label_columns(self.tree).union(self.state.levels if self.state else ())
        return [name for name in self.columns() if name in labels]

    def keeping(self, baseline: Design) -> Design:
        if not isinstance(baseline, Formula):
            return replace(self, settled=tuple(baseline.columns()))
        current = self.tree.aliases
        aliases = baseline.tree.aliases.extended(
            current.columns
        )  # what the baseline learned is filed under its aliases
        left, right = (current.translated(side.text, aliases) for side in (self.left, self.tree.terms))
        before = f"{baseline.left.text}~{baseline.tree.terms.text}"
        is_unchanged = f"{left}~{right}".replace(" ", "") == before.replace(" ", "")
        grammar = baseline.grammar if is_unchanged else self.grammar
        try:
            tree = grammar.tree(left, right, aliases)
        except FormulaError as error:
            raise self._refusal(str(error)) from None
        settled = baseline.tree.aliases.columns
        return replace(self, tree=tree, state=baseline.state, stage=Stage.REFITTING, grammar=grammar, settled=settled)

    def evaluate(self, table: Table, rows: Rows) -> Values:
        terms = self.tree.terms
        is_one_column = self.left.is_sum_of_columns
        if self.state is None and is_one_column and _sums_numbers(terms, table, self.settled):
            require(self.response not in terms.columns, f"'{self.response}' is both the response and a regressor.")
            return Columns(self.response, terms.columns, self.intercept).evaluate(table, rows)
        predicting = self.stage is Stage.PREDICTING
        state = copy.deepcopy(self.state) or State()
        variables = Variables(table, rows, self.tree, state, settled=self.settled, frozen=predicting)
        evaluation = self.grammar.evaluation(variables, self.stage, self._refusal, trusted=is_typed(self.text))
        regressors = evaluation.regressors(intercept=self.intercept)
        trained = replace(self, state=state, stage=Stage.PREDICTING)
        if predicting:  # new rows may lack the response
            response: Column = partial(evaluation.response, self.left)
            return Values(response, evaluation.response_record(self.left), regressors, trained)
        response = partial(np.asarray, evaluation.response(self.left))
        return Values(response, evaluation.response_record(self.left), regressors, trained)

    def _refusal(self, why: str) -> SurError:
        if self.stage is Stage.PREDICTING:
            return DataError("invalid_fit", f"The saved formula '{self.text}' cannot be applied: {why}")
        return _bad_formula(self.text, self.tree.aliases.columns.__contains__, why)


def _aliasing(text: str, source: Source, hint_for: Callable[[str, IsColumn], str], role: str) -> Aliasing:
    def resolve(name: str) -> str:
        if source.find(name) is None and (hint := hint_for(text, source.find) or _unquoted(name, text, source)):
            raise DataError("unknown_column", f"There is no column '{name}' ({role}). {hint}")
        return source.resolve(name, role)

    return Aliasing(resolve, source.find)


def _sums_numbers(terms: Side, table: Table, settled: Collection[str]) -> bool:
    """Is it nothing but `a + b`, with no category among them? `settled` columns are known to be numbers."""
    if not terms.is_sum_of_columns:
        return False
    undecided = (name for name in terms.columns if name not in settled)
    return not any(is_categorical(table, name) or numeric_share(table, name) == 0 for name in undecided)


def _unquoted(name: str, text: str, source: Source) -> str:
    """Return a hint for `Mkt-RF` typed without its backticks."""
    meant = [column for column in source.names if fold(name) in fold(column) and fold(column) in fold(text)]
    odd = [column for column in meant if as_in_formula(column) != column and f"`{column}`" not in text]
    return f"Put the name in backticks: `{max(odd, key=len)}`." if odd else ""


def _with_hint(why: str, hint: str) -> str:
    """Our spelling of a habit from Stata or R takes the place of a guess."""
    return f"{re.sub(r' (Did you mean|Choose from) .*', '', why)}\n{hint}" if hint else why


def _bad_formula(text: str, is_column: IsColumn, why: str) -> SurError:
    return bad_formula(text, _with_hint(why, foreign_syntax.for_formula(text, is_column)))


def _bad_instruments(text: str, is_column: IsColumn, why: str) -> SurError:
    why = _with_hint(why, foreign_syntax.for_terms(text, is_column))
    return UsageError("invalid_formula", f"The list of instruments '{text}' cannot be used: {why}")
