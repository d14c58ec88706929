"""Find which rows of a table meet one condition, and the literals that each of its columns is compared with.

A text file has no types, so each mention of a column is read as what it is compared with: a number, text or time.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np
import polars as pl

from surcli.base.errors import DataError, Notice, listing, suggestion
from surcli.base.linalg import Mask
from surcli.base.options import mention
from surcli.data.periods.literals import span_of
from surcli.data.periods.row_times import calendar, row_dates
from surcli.data.periods.sniff import frequency_of, holds_periods
from surcli.data.reshape.where.logic import rows_that_meet
from surcli.data.reshape.where.parser import ARITHMETIC, COMPARISONS, TEXT_FUNCTIONS, Condition, Token
from surcli.data.tabular.labels import labels, spelled_periods
from surcli.data.tabular.numbers import MISSING, is_single, numbers, numeric_share, with_decimals
from surcli.data.tabular.table import Table

_ORDERS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_NOTHING = Token("sql", "")


def _texts(table: Table, name: str) -> pl.Series:
    names, codes = labels(spelled_periods(with_decimals(table, [name]), name), name)
    return pl.Series([*names, None], dtype=pl.String).gather(np.where(codes < 0, len(names), codes))


def _numbers(table: Table, name: str) -> pl.Series:
    values = pl.Series(numbers(table, name), nan_to_null=True)
    return values.cast(pl.Float32) if is_single(table, name) else values


def _moments(table: Table, name: str, date_format: str | None) -> pl.Series | None:
    """Return when each row's period starts, or its date if it has one."""
    table = spelled_periods(table, name)
    if (dates := row_dates(table, name, date_format)) is not None:
        return pl.Series(dates)
    periods = calendar(table, name, date_format)
    return None if periods is None else pl.Series(periods[0])


def _names_period(literal: Token) -> bool:
    """A bare number is a period only if it evidently is one. It may as well be a count of periods."""
    if literal.kind == "number" or literal.text.isdecimal():
        return frequency_of(literal.text) is not None
    return span_of(literal.text) is not None


class Evaluation:
    """This evaluates one condition on one table."""

    def __init__(self, condition: Condition, table: Table, time: str | None, date_format: str | None) -> None:
        self.condition = condition
        self.time = time
        self.date_format = date_format
        self.table = replace(table, notices=[], lenient=False)
        self.notices: list[Notice] = []
        self.views: dict[str, pl.Series] = {}

    def _view(self, values: pl.Series) -> Token:
        name = f"c{len(self.views)}"
        self.views[name] = values
        return Token("sql", name)

    def _is_time(self, name: str, literals: list[Token]) -> bool:
        column = self.table.frame[name]
        if name in self.table.counted_periods:
            return all(map(_names_period, literals))
        if column.dtype in (pl.Date, pl.Datetime):
            return True
        if any(literal.kind == "text" for literal in literals) and self._is_time_when_quoted(name, literals):
            return True
        if name != self.time and numeric_share(self.table, name):
            return False
        if not holds_periods(column):
            return self._is_time_when_parsed(name, literals)
        if all(literal.kind == "number" for literal in literals) and numeric_share(self.table, name) == 1:
            digits = len(str(int(np.nanmax(numbers(self.table, name)))))  # 196307 against 1963 is no matter of size
            return all(len(literal.text) != digits and literal.text.isdecimal() for literal in literals)
        return True

    def _is_time_when_quoted(self, name: str, literals: list[Token]) -> bool:
        """Quotes ask for the calendar wherever a column lies on it, as 2001.25, FY99 and 20013 do."""
        if name != self.time and not all(map(_names_period, literals)):
            return False
        try:
            return _moments(self.table, name, self.date_format) is not None
        except DataError:
            return False

    def _is_time_when_parsed(self, name: str, literals: list[Token]) -> bool:
        """Spellings such as 3Q01, 20013 and 2001-Jul-31 fail the quick test, and are dates all the same."""
        if not all(map(_names_period, literals)):
            return False
        if numeric_share(self.table, name) != 0 and any(frequency_of(literal.text) != "year" for literal in literals):
            return False  # 200131 among numbers may be a week
        return row_dates(self.table, name, self.date_format) is not None

    def _compare_in_time(self, name: str, comparison: _Comparison) -> pl.Series | None:
        """A literal stands for its whole period: <= 2010 includes that year's last day."""
        operator = comparison.operator
        by_order = operator not in ("=", "<>", "IN")
        is_typed = self.table.frame[name].dtype.is_temporal()
        try:
            moments = _moments(self.table, name, self.date_format)
        except DataError:
            if by_order:
                raise
            return None

        @cache
        def read_cells() -> tuple[list[str], np.ndarray]:
            if moments is None or is_typed:
                return [], np.array([], dtype="M8[us]")
            cells = pl.DataFrame({"cell": _texts(self.table, name), "moment": moments})
            cells = cells.drop_nulls().unique("cell", maintain_order=True)
            return cells["cell"].to_list(), cells["moment"].to_numpy()

        read = (span_of(literal.text, self.date_format, read_cells) for literal in comparison.literals)
        spans = [span for span in read if span is not None]
        if len(spans) < len(comparison.literals):
            if by_order or is_typed:
                raise self.condition.refusal(
                    f"compares the times in '{name}' with something else. "
                    "Write 2001, '2001Q3', '2001-07' or '2001-07-31'."
                )
            return None
        if moments is None:
            return None
        values = moments.to_numpy()
        if operator == "BETWEEN":
            met = (spans[0].side(values) >= 0) & (spans[1].side(values) <= 0)
        elif by_order:
            met = _ORDERS[operator](spans[0].side(values), 0)
        else:
            met = reduce(np.logical_or, (span.side(values) == 0 for span in spans))
        if comparison.negated or operator == "<>":
            met = ~met
        return pl.Series(met).set(moments.is_null(), None)

    def _replace_comparison(self, name: str, comparison: _Comparison, tokens: list[Token]) -> list[Token]:
        """Return what replaces the comparison's tokens."""
        literals = comparison.literals
        operator = comparison.operator
        if (
            operator != "LIKE"
            and self._is_time(name, literals)
            and (met := self._compare_in_time(name, comparison)) is not None
        ):
            return [self._view(met)]
        quoted = any(literal.kind == "text" for literal in literals)
        by_order = operator not in ("=", "<>", "IN", "LIKE")
        by_size = by_order and numeric_share(self.table, name)
        if not quoted or (by_size and all(re.fullmatch(r"-?\d+\.?\d*", literal.text) for literal in literals)):
            if not quoted and numeric_share(self.table, name) == 0:
                raise self.condition.refusal(
                    f"compares the text in '{name}' with a number. Put the value in single quotes."
                )
            view = self._view(_numbers(self.table, name))
            kind = "number"
        else:
            if by_order and (by_size or name == self.time) and any(map(_names_period, literals)):
                raise self.condition.refusal(f"compares '{name}' with a date, but that column holds no dates.")
            texts = _texts(self.table, name)
            view = self._view(texts)
            kind = "text"
            if operator in ("=", "<>", "IN"):
                self._warn_of_absent_values([literal.text for literal in literals], texts, name)
        return [view if t.kind == "column" else Token(kind, t.text) if t.is_literal else t for t in tokens]  # type: ignore[arg-type]

    def _warn_of_absent_values(self, wanted: list[str], texts: pl.Series, name: str) -> None:
        present = texts.drop_nulls().unique(maintain_order=True).to_list()
        if absent := sorted(set(wanted) - set(present)):
            message = (
                f"{mention('where')} names {listing(absent)}, which no row has in '{name}'. "
                f"{suggestion(absent[0], present)}"
            )
            self.notices.append(Notice("unknown_value", message))

    def _read_lone_column(self, name: str, before: Sequence[Token], after: Sequence[Token]) -> pl.Series:
        """A column that meets no literal directly is taken for what it holds."""
        column = self.table.frame[name]
        if len(before) == 2 and before[0].among(*TEXT_FUNCTIONS):
            return _texts(self.table, name)
        computes = any(token.among(*ARITHMETIC, *COMPARISONS) for token in (*before[-1:], *after))
        if column.dtype == pl.Boolean and not computes:
            return column
        share = numeric_share(self.table, name)
        if share is None or share >= 0.5:
            return _numbers(self.table, name)
        if computes and holds_periods(column) and (moments := _moments(self.table, name, self.date_format)) is not None:
            return moments
        texts = _texts(self.table, name)
        return texts if computes else texts.set(texts.str.to_lowercase().is_in(MISSING).fill_null(False), None)

    def rows(self, names: dict[str, str]) -> Mask:
        tokens = list(self.condition.tokens)
        for place in reversed([place for place, token in enumerate(tokens) if token.kind == "column"]):
            name = names[tokens[place].text]
            if (comparison := _comparison_at(tokens, place)) is None:
                before = tokens[max(place - 2, 0) : place]
                after = tokens[place + 1 : place + 2]
                tokens[place] = self._view(self._read_lone_column(name, before, after))
            else:
                tokens[comparison.start : comparison.stop] = self._replace_comparison(
                    name, comparison, tokens[comparison.start : comparison.stop]
                )
        return rows_that_meet(self.condition, tokens, self.views, self.table.frame.height)


@dataclass(frozen=True)
class _Comparison:
    """This holds a comparison of a column with literals, which takes up the tokens from `start` to `stop`."""

    operator: str
    literals: list[Token]
    start: int
    stop: int
    negated: bool = False


def _comparison_at(tokens: Sequence[Token], place: int) -> _Comparison | None:
    def at(offset: int) -> Token:
        return tokens[place + offset] if 0 <= place + offset < len(tokens) else _NOTHING

    def ends(offset: int) -> bool:
        return not at(offset).among(*ARITHMETIC)

    if not (ends(-1) and ends(1)):
        return None
    if at(1).among(*COMPARISONS) and at(2).is_literal and ends(3):
        return _Comparison(at(1).text, [at(2)], place, place + 3)
    if at(-1).among(*COMPARISONS) and at(-2).is_literal and ends(-3):
        return _Comparison(_MIRRORED.get(at(-1).text, at(-1).text), [at(-2)], place - 2, place + 1)
    negated = at(1).among("NOT")
    word = 2 if negated else 1
    if at(word).among("LIKE", "ILIKE"):
        return _Comparison("LIKE", [at(word + 1)], place, place + word + 2, negated)
    if at(word).among("BETWEEN") and at(word + 1).is_literal and at(word + 3).is_literal and ends(word + 4):
        return _Comparison("BETWEEN", [at(word + 1), at(word + 3)], place, place + word + 4, negated)
    if at(word).among("IN") and at(word + 1).among("("):
        last = word + 2
        while at(last).is_literal and at(last + 1).among(","):
            last += 2
        if at(last).is_literal and at(last + 1).among(")"):
            return _Comparison(
                "IN", list(tokens[place + word + 2 : place + last + 1 : 2]), place, place + last + 2, negated
            )
    return None
