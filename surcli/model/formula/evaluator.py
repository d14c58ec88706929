"""Evaluate the expressions of a formula by walking their trees, and so decide what each may call."""

from __future__ import annotations

import ast
import builtins
import enum
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from surcli.base.errors import DataError, Notice, count, note, suggestion
from surcli.base.options import mention
from surcli.data.tabular.row_functions import ROW_FUNCTIONS, RowFunction, find_row_function
from surcli.model.formula import transforms
from surcli.model.formula.function_names import BASES, CONTRASTS, SCALES
from surcli.model.formula.operations import Operations
from surcli.model.formula.syntax import FormulaError
from surcli.model.formula.tree import called, is_text
from surcli.model.formula.vector import Variables, Vector

_CONSTANTS = {"np.pi": np.pi, "np.e": np.e, "np.nan": np.nan, "np.inf": np.inf}
_LEARNING = frozenset({*SCALES, *BASES, *transforms.SUMMARIES})


class Stage(enum.Enum):
    TRAINING = enum.auto()
    REFITTING = enum.auto()
    """In the drift check, what the baseline learned stays, and the rest is learned."""
    PREDICTING = enum.auto()


def _agree_in_both_orders(forwards: np.ndarray, backwards: np.ndarray, *, by_row: bool) -> bool:
    """Tell whether a function gave the same for the rows in both orders."""
    backwards = backwards[::-1] if by_row else backwards
    return forwards.shape == backwards.shape and np.allclose(forwards, backwards, equal_nan=True)


class Evaluator(Operations):
    """Only a `trusted` formula may call a function that is not listed here."""

    def __init__(self, variables: Variables, stage: Stage, *, trusted: bool) -> None:
        super().__init__(variables)
        self.stage = stage
        self.trusted = trusted
        self.state = variables.state
        self.aliases = variables.tree.aliases
        self._chains: dict[ast.Compare, Any] = {}
        self.functions: dict[str, Callable[..., Any]] = {
            "I": lambda x: x,
            "C": self.category,
            "lag": self.lag,
            "diff": lambda values, n=1: self.arithmetic(ast.Sub, values, self.lag(values, n)),
        }
        # These also take text, or say which rows are kept. In a formula, clip() may leave out a bound.
        for name in ("clip", *(name for name, function in ROW_FUNCTIONS.items() if function.reads_missing)):
            self.functions |= dict.fromkeys((name, f"np.{name}"), getattr(self, name))

    def value(self, node: ast.AST) -> Any:
        if (column := self.aliases.column(node)) is not None:
            return self.variables.bare(column)
        match node:
            case ast.Constant():
                return node.value
            case ast.List() | ast.Tuple():
                return [self.value(item) for item in node.elts]
            case ast.Dict():
                return {
                    self.value(key): self.value(item) for key, item in zip(node.keys, node.values, strict=True) if key
                }
            case ast.Name() | ast.Attribute():
                name = ast.unparse(node)
                return _CONSTANTS[name] if name in _CONSTANTS else self._contrast(name)
            case ast.BinOp():
                return self.arithmetic(type(node.op), self.value(node.left), self.value(node.right))
            case ast.UnaryOp():
                return self.unary(type(node.op), self.value(node.operand))
            case ast.BoolOp():
                return self.joined(type(node.op), [self.value(item) for item in node.values])
            case ast.Compare():
                with self._reading_decimals(node):
                    return self._chain(node)
            case ast.IfExp():
                return self.where(*map(self.value, (node.test, node.body, node.orelse)))
            case ast.Call() if called(node) == "C":
                with self._reading_decimals(node):
                    return self._call(node)
            case ast.Call():
                return self._call(node)
            case ast.Subscript() if self.trusted:
                return self._call_unlisted(
                    "[...]", lambda x, key: x[key], [self.value(node.value), self.value(node.slice)], {}
                )
        raise (
            self.unsafe(ast.unparse(node)) if not self.trusted else FormulaError(f"{ast.unparse(node)} has no meaning.")
        )

    def reads_decimals(self, node: ast.expr) -> bool:
        """Centres and summaries are learned from the stored values, so what meets them must be stored values too."""
        return not any(isinstance(part, ast.Call) and ast.unparse(part.func) in _LEARNING for part in ast.walk(node))

    @contextmanager
    def _reading_decimals(self, node: ast.expr) -> Iterator[None]:
        """In a comparison and a category the last digit matters, so 32-bit floats count as their decimals there."""
        before = self.variables.reads_decimals
        self.variables.reads_decimals = self.reads_decimals(node)
        try:
            yield
        finally:
            self.variables.reads_decimals = before

    def _chain(self, node: ast.Compare) -> Any:
        """`a < b < c` reads b twice, so without a memory each chain within b would double the work."""
        if node not in self._chains:
            pairs = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
            self._chains[node] = self.joined(ast.And, [self._comparison(a, type(sign), b) for a, sign, b in pairs])
        return self._chains[node]

    def _as_labels(self, node: ast.expr) -> Any:
        """What is compared with text goes by its spelling, even a column of digits."""
        if (column := self.aliases.column(node)) is not None:
            return self.variables.labels(column)
        if isinstance(node, ast.Call) and called(node) == "lag" and node.args:
            periods = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
            return self.lag(self._as_labels(node.args[0]), *map(self.value, periods))
        return self.value(node)

    def _comparison(self, left: ast.expr, sign: type, right: ast.expr) -> Any:
        first, second = (self._as_labels(a) if is_text(b) else self.value(a) for a, b in ((left, right), (right, left)))
        if sign not in (ast.In, ast.NotIn):
            return self.compare(sign, first, second)
        if not (isinstance(second, list) and second):
            raise FormulaError("'in' needs a list, as in I(g in ['a', 'b']).")
        is_listed = self.joined(ast.Or, [self.compare(ast.Eq, first, item) for item in second])
        return is_listed if sign is ast.In else self.unary(ast.Not, is_listed)

    def _contrast(self, name: str) -> Any:
        if name not in CONTRASTS:
            raise (
                self.unsafe(name)
                if not self.trusted
                else FormulaError(f"there is no '{name}'. {suggestion(name, CONTRASTS)}")
            )
        from formulaic.transforms import TRANSFORMS

        return getattr(TRANSFORMS["contr"], name.removeprefix("contr.")) if "." in name else TRANSFORMS[name]

    def _call(self, node: ast.Call) -> Any:
        name = ast.unparse(node.func)
        if any(keyword.arg in (None, "out") or keyword.arg.startswith("_") for keyword in node.keywords):  # type: ignore[union-attr]
            raise FormulaError(f"{ast.unparse(node)} has an argument that a formula cannot give.")
        if name == "I" and node.keywords:
            raise FormulaError("a comparison is written with ==, not =.")
        direct = self.aliases.column(node.args[0]) if name == "C" and node.args else None
        args = [self.variables.category(direct)] if direct else []
        args += [self.value(arg) for arg in node.args[len(args) :]]
        options = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        is_summary = name in transforms.SUMMARIES and (len(args) < 2 or name.startswith("np."))
        try:
            if name in self.functions:
                return self.functions[name](*args, **options)
            if not is_summary and (function := find_row_function(name)):
                return self._row_function(name, function, args, options)
            if name in _LEARNING:
                return self.learning(name, ast.unparse(node), self.number(args[0]), tuple(args[1:]), options)
            if name in CONTRASTS:
                return self._contrast(name)(*args, **options)
        except (TypeError, IndexError) as error:
            raise FormulaError(f"{ast.unparse(node)} has the wrong arguments.") from error
        return self._call_unlisted(name, self._find_unlisted(name), args, options)

    def _row_function(self, name: str, function: RowFunction, args: list[Any], options: dict[str, Any]) -> Any:
        if function.folds and function.accepts(len(args)):
            return reduce(lambda a, b: self.apply(function.apply, a, b), args)
        named = function.keywords[len(args) : len(args) + len(options)]
        if set(named) != set(options) or not function.accepts(len(args) + len(options)):
            raise FormulaError(f"{name}() takes {function.describe_arguments()}.")
        return self.apply(function.apply, *args, *(options[keyword] for keyword in named))

    def _learned(self, call: str) -> transforms.Learned:
        if self.stage is Stage.PREDICTING and not self.state.transforms.get(call):
            message = f"The saved fit does not hold what {self.aliases.restore(call)} learned in training. Fit again."
            raise DataError("invalid_fit", message)
        return self.state.transforms.setdefault(call, {})

    def learning(self, name: str, call: str, x: Vector, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        state = {} if transforms.is_raw(name, args, options) else self._learned(call)
        if name in transforms.SUMMARIES:
            return transforms.summary(name, state, x, *args, **options)
        if name in SCALES:
            return (transforms.center if name == "center" else transforms.scale)(state, x, *args, **options)
        outside = transforms.outside_range(name, state, x, options)
        if outside is not None and outside.any():
            if self.stage is Stage.PREDICTING:
                message = (
                    f"{self.aliases.restore(call)} is undefined beyond its training range, {state['lower_bound']:g} to "
                    f"{state['upper_bound']:g}, as in {count(int(outside.sum()), 'row')} (first on "
                    f"{self.table.where(int(np.argmax(outside)))}). To go on in a straight line, fit with "
                    "cr(..., constraints='center')."
                )
                self.table.tell(Notice("outside_range", message))
                x = replace(x, data=np.where(outside, np.nan, x.data))
            else:  # the outer pieces, continued, span what a spline with wider bounds would
                options = options | {"extrapolation": "extend"}
        return transforms.basis(name, state, x, *args, **options)

    def unsafe(self, name: str) -> DataError:
        return DataError(
            "unsafe_formula",
            f"The saved formula uses '{self.aliases.restore(name)}', which is not among the transforms that a saved "
            "fit may apply.\nCompute that column in the data, and fit again.",
        )

    def _find_unlisted(self, name: str) -> Any:
        if not self.trusted:
            raise self.unsafe(name)
        first, *rest = name.split(".")
        function = np if first == "np" else getattr(builtins, first, None)
        if not callable(function := reduce(lambda owner, part: getattr(owner, part, None), rest, function)):
            known = [*self.functions, *ROW_FUNCTIONS, *SCALES, *BASES]
            raise FormulaError(f"there is no function '{name}'. {suggestion(name, known)}")
        return function

    def _call_unlisted(self, name: str, function: Any, args: list[Any], options: dict[str, Any]) -> Any:
        """Call any other Python function, given pandas columns."""
        import pandas as pd

        inputs: list[Vector] = []

        def given(value: Any, step: int) -> Any:
            if not isinstance(value, Vector):
                return [given(item, step) for item in value] if isinstance(value, list) else value
            inputs.append(value)
            data = value.data[..., ::step] if value.data.ndim else value.data
            if value.kind == "label":
                return pd.Series(pd.Categorical.from_codes(np.nan_to_num(data, nan=-1).astype(int), value.levels))
            return data.T if value.fields else pd.Series(data == 1 if value.kind == "condition" else data)

        def result_of(step: int) -> np.ndarray:
            named = {key: given(option, step) for key, option in options.items()}
            return np.asarray(function(*given(args, step), **named))

        data = result_of(1)
        if not self.on_left:
            message = (
                f"The formula uses {name}, which a saved fit may not apply: predict and {mention('baseline')} will "
                "refuse it."
            )
            self.table.tell(note("unlisted_function", message))
        by_row = data.shape[:1] == (self.table.frame.height,)
        if inputs and data.dtype.kind in "bif" and not _agree_in_both_orders(data, result_of(-1), by_row=by_row):
            message = (
                f"{name} depends on the order of the file's rows, and knows neither units nor time. "
                "lag() and diff() know both; compute anything else in the data."
            )
            self.table.tell(Notice("row_order", message))
        if not inputs or not by_row:
            return data.tolist()
        if data.dtype.kind in "OU":
            codes, levels = pd.factorize(data, sort=True)
            label = self.result(self.propagated(np.where(codes < 0, np.nan, codes), inputs), "label", inputs)
            return replace(label, levels=tuple(map(str, levels)))
        kind = {"b": "condition", "i": "whole"}.get(data.dtype.kind, "number")
        undefined = [Vector(np.where(x.missing, np.nan, 0.0), x.absent) for x in inputs]
        result = self.result(data.T if kind == "number" else self.propagated(data.T, undefined), kind, undefined)
        return replace(result, fields=tuple(range(data.shape[1]))) if data.ndim == 2 else result
