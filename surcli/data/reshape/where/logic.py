"""Work out a filter whose columns have been read, in SQL's three-valued logic: true, false or unknown.

polars is given one operation at a time. Given them all, it would rank NaN above every number, and would copy the
operands of BETWEEN and of some functions, which doubles the work with each level of nesting.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import polars as pl

from surcli.base.linalg import Array, Mask
from surcli.data.reshape.where.parser import COMPARISONS, TEXT_FUNCTIONS, Condition, Token
from surcli.data.tabular.numbers import as_decimals
from surcli.data.tabular.row_functions import RowFunction, find_row_function

Value = pl.Series | Token
"""An operand is a value in each row, or a literal."""
_OR, _AND, _NOT, _IS, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(9)
"""These ranks say how tightly the operators bind."""
_TESTS = ("BETWEEN", "IN", "LIKE", "ILIKE")
_RANKS = {"OR": _OR, "AND": _AND, "IS": _IS, "+": _SUM, "-": _SUM, "^": _POWER}
_RANKS |= dict.fromkeys(("*", "/", "//", "%"), _PRODUCT)
_RANKS |= dict.fromkeys((*COMPARISONS, *_TESTS, "NOT"), _COMPARISON)
_ON_NUMBERS = ("+", "-", "*", "/", "ABS", "ROUND", "FLOOR", "CEIL", "IN", *COMPARISONS)
"""These are the operations on numbers that are left to polars, which does not take a condition for a number."""
_NUMERIC_OPERATORS = {"^": RowFunction(np.power, 2), "//": RowFunction(np.floor_divide, 2), "%": RowFunction(np.mod, 2)}
_KEEP_TYPE = ("ABS", "ROUND", "FLOOR", "CEIL", "COALESCE")
"""polars works these out on anything but floats, so that text, durations and lengths keep their type."""
_LARGEST_SINGLE = float(np.finfo(np.float32).max)


def rows_that_meet(condition: Condition, tokens: Sequence[Token], columns: Mapping[str, pl.Series], rows: int) -> Mask:
    """Mark the rows that meet the condition.

    `tokens` are the condition's, with a key of `columns` in place of each column.
    """
    met = _Calculation(condition, tokens, columns, rows).whole()
    if not isinstance(met, pl.Series) or met.dtype != pl.Boolean:
        raise condition.refusal("is not true or false for each row. Compare it with something.")
    return met.fill_null(False).to_numpy()


class _Calculation:
    def __init__(
        self, condition: Condition, tokens: Sequence[Token], columns: Mapping[str, pl.Series], rows: int
    ) -> None:
        self.condition = condition
        self.columns = columns
        self.rows = rows
        self.unread = list(reversed(tokens))

    def whole(self) -> Value:
        value = self._expression(_OR)
        if self.unread:
            raise self.condition.refusal("cannot be worked out: an operator is missing or out of place.")
        return value

    def _take(self, *words: str) -> str:
        if self.unread and self.unread[-1].among(*words):
            return self.unread.pop().text
        return ""

    def _expect(self, *words: str) -> str:
        if not (word := self._take(*words)):
            raise self.condition.refusal(f"cannot be worked out: {' or '.join(words)} is missing.")
        return word

    def _expression(self, loosest: int) -> Value:
        """Read up to the first operator that binds more loosely than this."""
        value = self._operand()
        while word := self._take(*(word for word, rank in _RANKS.items() if rank >= loosest)):
            if word == "IS":
                value = self._run(value, "IS", self._take("NOT"), self._expect("NULL"))
            elif word == "NOT":
                value = self._run("NOT", self._test(value, self._expect(*_TESTS)))
            elif word in _TESTS:
                value = self._test(value, word)
            elif word in _NUMERIC_OPERATORS:
                value = self._numeric_operation(value, word)
            else:
                value = self._run(value, word, self._expression(_RANKS[word] + 1))
        return value

    def _operand(self) -> Value:
        if word := self._take("NOT", "+", "-"):
            return self._run(word, self._expression(_NOT if word == "NOT" else _SIGN))
        if word := self._take(*TEXT_FUNCTIONS):
            return self._run(word, *_bracketed(self._list()))
        if self._take("("):
            value = self._expression(_OR)
            self._expect(")")
            return value
        if self.unread:
            token = self.unread.pop()
            if token.is_literal or token.among("NULL"):
                return token
            if token.text in self.columns:
                return self.columns[token.text]
            if function := find_row_function(token.text.lower()):
                return self._row_function(token.text, function, self._list())
        raise self.condition.refusal("cannot be worked out: a column or a value is missing.")

    def _list(self) -> list[Value]:
        self._expect("(")
        items = [self._expression(_OR)]
        while self._take(","):
            items.append(self._expression(_OR))
        self._expect(")")
        return items

    def _test(self, value: Value, word: str) -> pl.Series:
        if word == "IN":
            return self._test_membership(value, self._list())
        operand = self._expression(_SUM)
        if word != "BETWEEN":
            return self._run(value, word, operand)
        is_column = any(value is column for column in self.columns.values())
        if isinstance(value, pl.Series) and value.dtype == pl.Boolean and not is_column:
            raise self.condition.refusal("has a condition before BETWEEN. Join conditions with AND or OR.")
        self._expect("AND")
        return self._run(value, ">=", operand, "AND", value, "<=", self._expression(_SUM))

    def _test_membership(self, value: Value, items: list[Value]) -> pl.Series:
        """Work out IN, which is unknown where no item matches and one of them is unknown."""
        literals: list[Value] = [item for item in items if isinstance(item, Token) and item.is_literal]
        others = [item for item in items if not (isinstance(item, Token) and item.is_literal)]
        met = self._run(value, "IN", *_bracketed(literals)) if literals else self._run(value, "=", others.pop())
        for item in others:
            met = self._run(met, "OR", self._run(value, "=", item))
        return met

    def _numeric_operation(self, left: Value, sign: str) -> pl.Series:
        # Powers group from the right: 2^3^2 is 2^9.
        operands = [left, self._expression(_POWER if sign == "^" else _RANKS[sign] + 1)]
        if sign == "^" and all(isinstance(value, pl.Series) and value.dtype == pl.Boolean for value in operands):
            raise self.condition.refusal("has ^, which is a power, between two conditions.")
        return self._call(sign, _NUMERIC_OPERATORS[sign], operands)

    def _row_function(self, word: str, function: RowFunction, arguments: list[Value]) -> pl.Series:
        if function.accepts(len(arguments)) and not _are_floats(arguments):
            if word in _KEEP_TYPE:
                return self._run(word, *_bracketed(arguments))
            if word in ("ISNAN", "ISFINITE"):
                return self._run(arguments[0], "IS NULL" if word == "ISNAN" else "IS NOT NULL")
        return self._call(f"{word.lower()}()", function, arguments)

    def _call(self, name: str, function: RowFunction, arguments: list[Value]) -> pl.Series:
        if not function.accepts(len(arguments)):
            raise self.condition.refusal(f"cannot be worked out: {name} takes {function.describe_arguments()}.")
        inputs = [self._numbers(name, argument) for argument in arguments]
        try:
            with np.errstate(all="ignore"):
                values = reduce(function.apply, inputs) if function.folds else function.apply(*inputs)
        except TypeError:  # some functions of numpy take only integers or dates
            raise self.condition.refusal(f"cannot be worked out: {name} has the wrong arguments.") from None
        except ValueError as error:
            raise self.condition.refusal(f"cannot be worked out: {error}") from None
        unknown = ~np.isfinite(values)
        if not function.reads_missing:  # in numpy NaN ** 0 and 1 ** NaN are 1
            unknown |= np.isnan(inputs).any(axis=0)
        return pl.Series(values).set(pl.Series(unknown), None)

    def _numbers(self, name: str, value: Value) -> Array:
        column = value if isinstance(value, pl.Series) else self._run(value)
        if not (column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null)):
            raise self.condition.refusal(f"cannot be worked out: {name} takes numbers, not text or dates.")
        return as_decimals(column).cast(pl.Float64).to_numpy()

    def _run(self, *parts: Value | str) -> pl.Series:
        """Work out one operation. A result that is no finite number, such as ln(0) or 1 / 0, is unknown."""
        if any(isinstance(part, str) and part in _ON_NUMBERS for part in parts):
            parts = tuple(map(_condition_as_number, parts))
        if any(isinstance(part, pl.Series) and part.dtype == pl.Float32 for part in parts):
            compares = any(isinstance(part, str) and part in ("IN", *COMPARISONS) for part in parts)
            parts = tuple(map(_in_single_precision if compares else _as_decimals, parts))
        operands = {"row": pl.repeat(None, self.rows, eager=True)}  # gives constants their length
        words = []
        for place, part in enumerate(parts):
            if isinstance(part, pl.Series):
                operands[f"c{place}"] = part
                words.append(f"c{place}")
            else:
                words.append(str(part))
        try:
            result = pl.DataFrame(operands).with_columns(result=pl.sql_expr(f"({' '.join(words)})"))["result"]
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            reason = str(error).splitlines()[0][:150].rstrip(". ")
            raise self.condition.refusal(f"cannot be worked out: {reason}.") from None
        if result.dtype.is_float():
            return result.set(~result.is_finite().fill_null(True), None)
        return result


def _are_floats(arguments: list[Value]) -> bool:
    """Tell whether there is a column of floats, and beside it only such columns and numbers."""
    columns = [value for value in arguments if not (isinstance(value, Token) and value.kind == "number")]
    return bool(columns) and all(isinstance(value, pl.Series) and value.dtype.is_float() for value in columns)


def _condition_as_number(part: Value | str) -> Value | str:
    """Count a condition as 0 or 1."""
    if isinstance(part, pl.Series) and part.dtype == pl.Boolean:
        return part.cast(pl.Float64)
    return part


def _in_single_precision(part: Value | str) -> Value | str:
    """Round a number as a 32-bit float would hold it, so that 0.2 equals such a column's 0.2."""
    if isinstance(part, pl.Series) and part.dtype.is_numeric():
        return part.cast(pl.Float32).cast(pl.Float64)
    if isinstance(part, Token) and part.kind == "number" and abs(float(part.text)) <= _LARGEST_SINGLE:
        return Token("number", np.format_float_positional(float(np.float32(part.text)), trim="0"))
    return part


def _as_decimals(part: Value | str) -> Value | str:
    return as_decimals(part) if isinstance(part, pl.Series) else part


def _bracketed(items: list[Value]) -> list[Value | str]:
    parts: list[Value | str] = ["("]
    for item in items:
        parts += [item, ","]
    return [*parts[:-1], ")"]
