"""Which terms of a system are earlier values of its responses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from surcli.formula.model_columns import EquationColumns, ModelColumn, Summand

Entry = tuple[int, int, int, float]
"""A slot, the equation whose level it holds, the lag, and the multiple."""


def multiples_of(series: str, column: ModelColumn) -> dict[int, float]:
    """By lag."""
    return {summand.lag: summand.multiple for summand in column.summands if summand.series == series}


@dataclass(frozen=True)
class Responses:
    """Of each distinct design. A long panel has one."""

    levels: tuple[Summand | None, ...]
    """The series that each response is solved for: log(c) in `diff(log(c/pop))`. None where it has a lead or a lag."""
    columns: frozenset[str]
    """The columns of the data that the system explains."""

    @classmethod
    def of(cls, responses: Sequence[ModelColumn]) -> Responses:
        users: dict[str, int] = {}
        for response in responses:
            for series in {summand.series for summand in response.summands}:
                users[series] = users.get(series, 0) + 1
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

    def entries(self, equation: int, columns: Sequence[ModelColumn]) -> list[Entry]:
        """Another equation's response is taken as given, at all its lags, where its current value is among these."""
        sources = self._sources(equation)
        current = {summand.series for column in columns for summand in column.summands if summand.lag <= 0}
        return [
            (slot, sources[summand.series], summand.lag, summand.multiple)
            for slot, column in enumerate(columns)
            for summand in column.summands
            if summand.series in sources and summand.series not in current
        ]

    def unfollowed(self, equation: int, design: EquationColumns) -> list[str]:
        """The terms that hold an earlier response in a form that is not linear in it, or a later one."""
        sources = self._sources(equation)
        own = self.levels[equation]

        def is_followed(summand: Summand) -> bool:
            if summand.series in sources:
                return summand.lag > 0 or sources[summand.series] != equation
            return not any(name in self.columns and lag + summand.lag for name, lag in summand.inputs)

        return [
            column.term
            for column in design.regressors
            if self.is_lagged_in(column) and not (own and column.summands and all(map(is_followed, column.summands)))
        ]

    def _sources(self, equation: int) -> dict[str, int]:
        """A level that several equations explain, as demand and supply do a quantity, is followed only within each."""
        owners: dict[str, list[int]] = {}
        for place, level in enumerate(self.levels):
            if level is not None:
                owners.setdefault(level.series, []).append(place)
        return {
            series: equation if equation in places else places[0]
            for series, places in owners.items()
            if equation in places or len(places) == 1
        }
