"""Find which terms of a system are earlier values of its responses."""

from __future__ import annotations

from collections import ChainMap, Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from surcli.model.formula.model_columns import EquationColumns, ModelColumn, Summand

Entry = tuple[int, int, int, float]
"""An entry is a slot, the equation whose level it holds, the lag, and the multiple."""


def multiples_of(series: str, column: ModelColumn) -> dict[int, float]:
    """Return the multiple of the series in the column, at each lag."""
    return {summand.lag: summand.multiple for summand in column.summands if summand.series == series}


@dataclass(frozen=True)
class Responses:
    """This holds the response of each distinct design. A long panel has one."""

    levels: tuple[Summand | None, ...]
    """Each response is solved for a series, such as log(c) in `diff(log(c/pop))`. It is None with a lead or a lag."""
    columns: frozenset[str]
    """These are the columns of the data that the system explains."""

    @classmethod
    def of(cls, responses: Sequence[ModelColumn]) -> Responses:
        users = Counter(
            series for response in responses for series in {summand.series for summand in response.summands}
        )
        levels: list[Summand | None] = []
        columns: set[str] = set()
        for response in responses:
            first = min((summand.lag for summand in response.summands), default=0)
            current = [summand for summand in response.summands if summand.lag == first]
            # What several responses subtract, such as a safe rate, is not what any of them explains.
            level = min(current, key=lambda summand: (users[summand.series] > 1, summand.multiple < 0), default=None)
            levels.append(level if level and not level.lag else None)
            if level is None:
                columns.update(response.data_columns)
            else:
                alike = [summand for summand in current if summand.multiple * level.multiple > 0]
                columns.update(summand.inputs[0][0] for summand in alike)
        return cls(tuple(levels), frozenset(columns))

    def is_lagged_in(self, column: ModelColumn) -> bool:
        return any(lag and name in self.columns for name, lag in column.inputs)

    def entries(self, equation: int, columns: Sequence[ModelColumn], *, with_current: bool = False) -> list[Entry]:
        """Unless `with_current`, a response whose current value is among the columns is taken as given at all lags."""
        sources = self._sources(equation)
        current = {summand.series for column in columns for summand in column.summands if summand.lag <= 0}
        return [
            (slot, sources[summand.series], summand.lag, summand.multiple)
            for slot, column in enumerate(columns)
            for summand in column.summands
            if summand.series in sources and (with_current or summand.series not in current)
        ]

    def is_linear(self, equation: int, column: ModelColumn) -> bool:
        """Tell whether it holds the responses only as multiples of their levels."""
        sources = self._sources(equation)
        others = (summand for summand in column.summands if summand.series not in sources)
        inputs = (name for summand in others for name, _ in summand.inputs) if column.summands else column.data_columns
        return self.columns.isdisjoint(inputs)

    def unfollowed(self, equation: int, design: EquationColumns) -> list[str]:
        """Return the terms that hold an earlier response in a form that is not linear in it, or a later one."""
        level = self.levels[equation]

        def is_followed(column: ModelColumn) -> bool:
            return (
                level is not None
                and self.is_linear(equation, column)
                and min(multiples_of(level.series, column), default=1) > 0
            )

        return [column.term for column in design.regressors if self.is_lagged_in(column) and not is_followed(column)]

    @cached_property
    def sole_equations(self) -> dict[str, int]:
        """Return the equation of each level that only one equation explains."""
        counts = Counter(level.series for level in self.levels if level)
        return {level.series: place for place, level in enumerate(self.levels) if level and counts[level.series] == 1}

    def _sources(self, equation: int) -> Mapping[str, int]:
        """A level that several equations explain, as demand and supply do a quantity, is followed only within each."""
        level = self.levels[equation]
        return ChainMap({} if level is None else {level.series: equation}, self.sole_equations)
