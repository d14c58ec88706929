"""What a fit answers in Python, without being estimated again."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import polars as pl

from surcli.interface.report.estimate.tables import combinations_tables, tests_table
from surcli.interface.report.render.blocks import Block, Style
from surcli.interface.results.result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WaldResult(Result):
    """Wald tests. `statistic` and `p_value` are those of the first hypothesis, for all equations together."""

    MAIN = "tests"

    tests: pl.DataFrame
    _is_classical: bool

    def _leading(self, name: str) -> float:
        """The exact test assumes what other standard errors were chosen to avoid."""
        return (self.tests if self._is_classical else self.tests.filter(name="wald"))[name][0]

    @property
    def statistic(self) -> float:
        return self._leading("statistic")

    @property
    def p_value(self) -> float:
        return self._leading("p_value")

    def blocks(self, style: Style) -> list[Block]:
        return tests_table(self.tests.to_dicts())


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CombinationResult(Result):
    """Functions of the coefficients. Each property is a number, or an array where the table has several rows."""

    MAIN = "combinations"

    inference: dict[str, Any]
    combinations: pl.DataFrame

    def _values(self, name: str) -> Any:
        return self.combinations[name][0] if len(self.combinations) == 1 else self.combinations[name].to_numpy()

    @property
    def estimate(self) -> Any:
        return self._values("estimate")

    @property
    def std_error(self) -> Any:
        return self._values("std_error")

    @property
    def p_value(self) -> Any:
        return self._values("p_value")

    @property
    def conf_low(self) -> Any:
        return self._values("conf_low")

    @property
    def conf_high(self) -> Any:
        return self._values("conf_high")

    def blocks(self, style: Style) -> list[Block]:
        return combinations_tables(self)
