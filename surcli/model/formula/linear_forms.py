"""An expression as a weighted sum of lags of simpler series, however it was written.

`100*diff(log(c/pop))` is 100 log(c), less 100 times its lag, less the same of log(pop). This shows which regressors are
earlier values of a response, and with what multiple. Constants are left out.
"""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

from surcli.model.formula.function_names import ELEMENTWISE
from surcli.model.formula.model_columns import Summand

Shifted = tuple[Literal["lag", "diff"], ast.expr, int]
"""A call of lag() or diff(): its name, its operand and its number of periods."""

_NATURAL_LOGS = ("log", "ln", "np.log")
_ROW_BY_ROW = frozenset({*ELEMENTWISE, *(f"np.{name}" for name in ELEMENTWISE), "ln", "I"})


@dataclass(frozen=True)
class Expander:
    as_shift: Callable[[ast.AST], Shifted | None]
    as_series: Callable[[ast.expr], Summand | None]
    """The whole expression as one summand; None if it holds no column."""

    def summands(self, node: ast.expr) -> tuple[Summand, ...]:
        return _collected(self._expanded(node, logged=False))

    def without_common_lag(self, node: ast.expr) -> tuple[ast.expr, int]:
        """`log(x/z)` and 1 for `log(lag(x)/lag(z))`. An expression whose columns differ in their lags keeps them."""
        if (shift := self.as_shift(node)) is not None and shift[0] == "lag":
            operand, lag = self.without_common_lag(shift[1])
            return operand, lag + shift[2]
        operands = _operands(node)
        found = [self.without_common_lag(operand) for operand in operands]
        lags = {lag for operand, lag in found if self.as_series(operand) is not None}
        if len(lags) != 1 or lags == {0}:
            return node, 0
        return _with_operands(node, [operand for operand, _ in found]), lags.pop()

    def _expanded(self, node: ast.expr, *, logged: bool) -> list[Summand]:
        """Of the node, or of its natural logarithm."""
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
            return earlier if shift[0] == "lag" else list(_collected([*inner, *_times(earlier, -1.0)]))
        if (weighted := _factors_of_a_log(node) if logged else _terms_of_a_sum(node)) is not None:
            return [part for own, weight in weighted for part in _times(self._expanded(own, logged=logged), weight)]
        operand, lag = self.without_common_lag(node)
        series = self.as_series(ast.Call(ast.Name("log"), [operand], []) if logged else operand)
        assert series is not None
        return [replace(series, lag=lag)]


def _operands(node: ast.expr) -> list[ast.expr]:
    """Of an operation that works row by row, and so commutes with a lag."""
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


def _times(summands: Iterable[Summand], factor: float) -> list[Summand]:
    return [replace(summand, multiple=summand.multiple * factor) for summand in summands]


def _collected(summands: Iterable[Summand]) -> tuple[Summand, ...]:
    totals: dict[Summand, float] = {}
    for summand in summands:
        key = replace(summand, multiple=1.0)
        totals[key] = totals.get(key, 0.0) + summand.multiple
    return tuple(replace(key, multiple=total) for key, total in totals.items() if total)
