"""A parsed formula is asked for its parts, columns and lags, and for an expression as a weighted sum of lags."""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

from surcli.data.tabular.row_functions import ROW_FUNCTIONS
from surcli.model.formula.model_columns import ModelColumn, Summand, TimeShift, combined, shifted
from surcli.model.formula.syntax import Aliases, Side

Shifted = tuple[Literal["lag", "diff"], ast.expr, int]
"""This describes a call of lag() or diff(): its name, its operand and its number of periods."""

_NATURAL_LOGS = ("log", "ln", "np.log")
_ELEMENTWISE = [
    name
    for name, function in ROW_FUNCTIONS.items()
    if isinstance(function.apply, np.ufunc) and not (function.folds or function.reads_missing)
]
_ROW_BY_ROW = frozenset({*_ELEMENTWISE, *(f"np.{name}" for name in _ELEMENTWISE), "I"})
Periods = Callable[[ast.expr], int]
"""Such a function works out the second argument of lag() and diff()."""
_TIME_FUNCTIONS: dict[str | None, Literal["lag", "diff"]] = {"lag": "lag", "diff": "diff"}


@dataclass(frozen=True)
class _Expander:
    """This writes an expression as a weighted sum of lags of simpler series, leaving out constants.

    `100*diff(log(c/pop))` is 100 log(c), less 100 times its lag, less the same of log(pop). That shows which regressors
    are earlier values of a response, and with what multiple.
    """

    as_shift: Callable[[ast.AST], Shifted | None]
    as_series: Callable[[ast.expr], Summand | None]
    """This gives the whole expression as one summand, or None if it holds no column."""

    def summands(self, node: ast.expr) -> tuple[Summand, ...]:
        return _collect_summands(self._expanded(node, logged=False))

    def without_common_lag(self, node: ast.expr) -> tuple[ast.expr, int]:
        """Return `log(x/z)` and 1 for `log(lag(x)/lag(z))`.

        An expression whose columns differ in their lags keeps them.
        """
        if (shift := self.as_shift(node)) is not None and shift[0] == "lag":
            operand, lag = self.without_common_lag(shift[1])
            return operand, lag + shift[2]
        operands = _operands(node)
        unlagged = [self.without_common_lag(operand) for operand in operands]
        lags = {lag for operand, lag in unlagged if self.as_series(operand) is not None}
        if len(lags) != 1 or lags == {0}:
            return node, 0
        return _with_operands(node, [operand for operand, _ in unlagged]), lags.pop()

    def _expanded(self, node: ast.expr, *, logged: bool) -> list[Summand]:
        """Return the summands of the node, or of its natural logarithm."""
        if self.as_series(node) is None:
            return []
        name = ast.unparse(node.func) if isinstance(node, ast.Call) else None
        operands = _operands(node)
        if len(operands) == 1 and (name == "I" or (name in _NATURAL_LOGS and not logged)):
            return self._expanded(operands[0], logged=logged or name != "I")
        if name == "center" and not logged and isinstance(node, ast.Call) and len(node.args) == 1:
            return self._expanded(node.args[0], logged=False)
        if (shift := self.as_shift(node)) is not None and (shift[0] == "lag" or not logged):
            inner = self._expanded(shift[1], logged=logged)
            earlier = [replace(summand, lag=summand.lag + shift[2]) for summand in inner]
            return earlier if shift[0] == "lag" else list(_collect_summands([*inner, *_scale_summands(earlier, -1.0)]))
        if (weighted := _factors_of_a_log(node) if logged else _terms_of_a_sum(node)) is not None:
            return [
                part
                for operand, weight in weighted
                for part in _scale_summands(self._expanded(operand, logged=logged), weight)
            ]
        operand, lag = self.without_common_lag(node)
        series = self.as_series(ast.Call(ast.Name("log"), [operand], []) if logged else operand)
        assert series is not None
        return [replace(series, lag=lag)]


def _operands(node: ast.expr) -> list[ast.expr]:
    """Return the operands of an operation that works row by row, and so commutes with a lag."""
    if isinstance(node, ast.BinOp):
        return [node.left, node.right]
    if isinstance(node, ast.UnaryOp):
        return [node.operand]
    if isinstance(node, ast.Call) and not node.keywords and ast.unparse(node.func) in _ROW_BY_ROW:
        return list(node.args)
    return []


def _with_operands(node: ast.expr, operands: list[ast.expr]) -> ast.expr:
    changed = copy.copy(node)
    if isinstance(changed, ast.BinOp):
        changed.left, changed.right = operands
    elif isinstance(changed, ast.UnaryOp):
        changed.operand = operands[0]
    elif isinstance(changed, ast.Call):
        changed.args = operands
    return changed


def _number(node: ast.expr) -> float | None:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        inner = _number(node.operand)
        return None if inner is None else -inner
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float) and abs(node.value) < 1e300:
        return float(node.value)
    return None


def _terms_of_a_sum(node: ast.expr) -> list[tuple[ast.expr, float]] | None:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        return [(node.operand, -1.0 if isinstance(node.op, ast.USub) else 1.0)]
    if not isinstance(node, ast.BinOp):
        return None
    if isinstance(node.op, ast.Add | ast.Sub):
        return [(node.left, 1.0), (node.right, 1.0 if isinstance(node.op, ast.Add) else -1.0)]
    if isinstance(node.op, ast.Mult) and (multiple := _number(node.left)):
        return [(node.right, multiple)]
    if isinstance(node.op, ast.Mult | ast.Div) and (multiple := _number(node.right)):
        return [(node.left, multiple if isinstance(node.op, ast.Mult) else 1 / multiple)]
    return None


def _factors_of_a_log(node: ast.expr) -> list[tuple[ast.expr, float]] | None:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
        return [(node.left, 1.0), (node.right, 1.0 if isinstance(node.op, ast.Mult) else -1.0)]
    return None


def _scale_summands(summands: Iterable[Summand], factor: float) -> list[Summand]:
    return [replace(summand, multiple=summand.multiple * factor) for summand in summands]


def _collect_summands(summands: Iterable[Summand]) -> tuple[Summand, ...]:
    totals: dict[Summand, float] = {}
    for summand in summands:
        key = replace(summand, multiple=1.0)
        totals[key] = totals.get(key, 0.0) + summand.multiple
    return tuple(replace(key, multiple=total) for key, total in totals.items() if total)


def called(node: ast.AST) -> str | None:
    """Return the function's name, if the node calls one without a dot in it."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def is_text(node: ast.AST) -> bool:
    """Is it a quoted text, or a list that holds one?"""
    items = node.elts if isinstance(node, ast.List | ast.Tuple) else [node]
    return any(isinstance(item, ast.Constant) and isinstance(item.value, str) for item in items)


def _nodes(*sides: Side | None) -> Iterator[ast.AST]:
    for side in filter(None, sides):
        for _, expression in side.factors:
            yield from ast.walk(expression.node)


def _argument(call: ast.Call, place: int, name: str) -> ast.expr | None:
    if place < len(call.args):
        return call.args[place]
    return next((keyword.value for keyword in call.keywords if keyword.arg == name), None)


def _as_shift(node: ast.AST, periods: Periods) -> Shifted | None:
    function = _TIME_FUNCTIONS.get(called(node))
    if function is None or not isinstance(node, ast.Call) or (operand := _argument(node, 0, "values")) is None:
        return None
    given = _argument(node, 1, "n")
    return function, operand, 1 if given is None else int(periods(given))


@dataclass(frozen=True)
class Tree:
    aliases: Aliases
    response: Side | None
    """A list of instruments has no response."""
    terms: Side

    @property
    def uses_lags(self) -> bool:
        return any(called(node) in _TIME_FUNCTIONS for node in _nodes(self.response, self.terms))

    def columns(self, with_response: bool = True) -> list[str]:
        """Return the columns in the order of their first use."""
        left = self.response.columns if with_response and self.response is not None else ()
        return list(dict.fromkeys([*left, *self.terms.columns]))

    def bare_terms(self) -> list[str]:
        """Return the columns that are added as they stand, and neither transformed nor crossed."""
        columns = [self.aliases.column(factor.node) for key, factor in self.terms.factors if key in self.terms.added]
        return [column for column in columns if column is not None]

    def categorical(self) -> set[str]:
        """Return the columns wrapped directly in C()."""
        calls = (node for node in _nodes(self.terms) if isinstance(node, ast.Call) and called(node) == "C")
        return self._columns_among(call.args[0] for call in calls if call.args)

    def compared_with_text(self) -> set[str]:
        chains = (node for node in _nodes(self.response, self.terms) if isinstance(node, ast.Compare))
        pairs = [pair for chain in chains for pair in pairwise([chain.left, *chain.comparators])]
        return self._columns_among(node for pair in pairs if any(map(is_text, pair)) for node in pair)

    def strings(self) -> set[str]:
        constants = (node.value for node in _nodes(self.response, self.terms) if isinstance(node, ast.Constant))
        return {value for value in constants if isinstance(value, str)}

    def _columns_among(self, nodes: Iterator[ast.expr]) -> set[str]:
        return {column for column in map(self.aliases.column, nodes) if column is not None}

    def describe(self, node: ast.expr, periods: Periods = ast.literal_eval) -> ModelColumn:
        """Return an expression's columns and lags."""
        if isinstance(node, ast.Call) and called(node) == "I" and len(node.args) == 1:
            return self.describe(node.args[0], periods)
        if (column := self.aliases.column(node)) is not None:
            return ModelColumn.of_data(column)
        text = ast.unparse(node)
        name = self.aliases.restore(text)
        record = replace(self._unnamed(node, periods), name=name, term=name, expression=self.aliases.as_typed(text))
        expander = _Expander(partial(_as_shift, periods=periods), partial(self._as_series, periods=periods))
        if record.shift is None and record.inputs and all(lag for _, lag in record.inputs):
            operand, lag = expander.without_common_lag(node)
            if lag:
                record = replace(record, shift=TimeShift("lag", self.describe(operand, periods), lag))
        return replace(record, summands=expander.summands(node))

    def _as_series(self, node: ast.expr, periods: Periods) -> Summand | None:
        inputs = self._inputs(node, periods)
        return Summand(self.aliases.as_typed(ast.unparse(node)), inputs) if inputs else None

    def _inputs(self, node: ast.AST, periods: Periods) -> tuple[tuple[str, int], ...]:
        if (column := self.aliases.column(node)) is not None:
            return ((column, 0),)
        if (shift := _as_shift(node, periods)) is not None:
            operand = ModelColumn("", "", inputs=self._inputs(shift[1], periods))
            return shifted(TimeShift(shift[0], operand, shift[2])).inputs
        parts = (self._inputs(child, periods) for child in ast.iter_child_nodes(node))
        return tuple(dict.fromkeys(pair for part in parts for pair in part))

    def _unnamed(self, node: ast.AST, periods: Periods) -> ModelColumn:
        if (column := self.aliases.column(node)) is not None:
            return ModelColumn.of_data(column)
        if (shift := _as_shift(node, periods)) is not None:
            return shifted(TimeShift(shift[0], self.describe(shift[1], periods), shift[2]))
        return combined("", "", [self._unnamed(child, periods) for child in ast.iter_child_nodes(node)])
