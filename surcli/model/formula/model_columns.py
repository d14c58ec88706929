"""Record what is known of each column of a model: its term, the data that it is made from, and at which lags."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from surcli.estimation.core.system import INTERCEPT


@dataclass(frozen=True)
class ModelColumn:
    """A model column is a regressor, an instrument or a response."""

    name: str
    term: str
    """This is the term that it comes from: `C(g)` for `C(g)[T.a]`."""
    expression: str | None = None
    """This is its one spelling, as `y - r` is for `I(y-r)`. A dummy, a basis column or an interaction has None."""
    inputs: tuple[tuple[str, int], ...] = ()
    """These are pairs of a column of the data and a lag at which it enters.

    `diff(x)` has 0 and 1; a lead is negative.
    """
    lag_depth: int = 0
    """This is how many periods it lacks at the start of a series: 3 for `lag(diff(x), 2)`."""
    shift: TimeShift | None = None
    """This is set where it is exactly `lag(<expression>, k)` or `diff(<expression>, k)`.

    `log(lag(x))` counts as a lag.
    """
    summands: tuple[Summand, ...] = field(default=(), compare=False)
    """These write it as a weighted sum of lags of simpler series.

    A dummy, a basis column and an interaction have none.
    """

    @classmethod
    def of_data(cls, column: str) -> ModelColumn:
        """Return a column of the data as it stands, whatever its name looks like."""
        name = term_name(column)
        inputs = ((column, 0),)
        return cls(name, name, as_in_formula(column), inputs, summands=(Summand(as_in_formula(column), inputs),))

    @property
    def data_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(column for column, _ in self.inputs))

    def lags_of(self, column: str) -> tuple[int, ...]:
        """Return the lags at which a column of the data enters, in rising order."""
        return tuple(sorted(lag for name, lag in self.inputs if name == column))

    def as_lag(self) -> tuple[ModelColumn, int]:
        """Return what this is a lag of, and by how many periods: `x` and 3 for `lag(lag(x), 2)`, or else
        itself and 0.
        """
        if self.shift is None or self.shift.function != "lag":
            return self, 0
        operand, periods = self.shift.operand.as_lag()
        return operand, periods + self.shift.periods


@dataclass(frozen=True)
class Summand:
    series: str
    """This is an expression that is no sum, multiple, lag or difference of others."""
    inputs: tuple[tuple[str, int], ...]
    """These are the inputs as in `ModelColumn`, before `lag` is added."""
    lag: int = 0
    multiple: float = 1.0


@dataclass(frozen=True)
class TimeShift:
    function: Literal["lag", "diff"]
    operand: ModelColumn
    periods: int


@dataclass(frozen=True)
class EquationColumns:
    """Regressors and instruments are in the order of the system's slots."""

    response: ModelColumn
    regressors: tuple[ModelColumn, ...]
    instruments: tuple[ModelColumn, ...] = ()


def distinct_designs(columns: Iterable[EquationColumns]) -> list[EquationColumns]:
    """The units of a long panel share one record."""
    return list({id(design): design for design in columns}.values())


CONSTANT = ModelColumn(INTERCEPT, INTERCEPT)


def combined(name: str, term: str, parts: Iterable[ModelColumn]) -> ModelColumn:
    """Return a column that is worked out from others, row by row."""
    parts = list(parts)
    inputs = tuple(dict.fromkeys(pair for part in parts for pair in part.inputs))
    return ModelColumn(name, term, inputs=inputs, lag_depth=max((part.lag_depth for part in parts), default=0))


def shifted(shift: TimeShift) -> ModelColumn:
    """Return the lag or difference, still without a name."""
    operand = shift.operand
    steps = (0, shift.periods) if shift.function == "diff" else (shift.periods,)
    inputs = tuple(dict.fromkeys((column, lag + step) for step in steps for column, lag in operand.inputs))
    return ModelColumn("", "", inputs=inputs, lag_depth=max(operand.lag_depth + max(steps), 0), shift=shift)


def term_name(column: str) -> str:
    """A column that is itself called Intercept must not pass for the constant."""
    return f"`{column}`" if column == INTERCEPT else column


def as_in_formula(column: str) -> str:
    """Return the name with the backticks that an odd name needs."""
    return column if re.fullmatch(r"[^\W\d][\w.]*", column) else f"`{column}`"
