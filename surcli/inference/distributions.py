"""The distributions that turn an estimate and its standard error into an interval and a test.

Those of CR2, of the bootstrap and of the exact theory are subclasses, and stand beside the covariances that they go
with.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from surcli.base.linalg import Array, Index, Mask
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.restrictions import Linear
from surcli.inference.estimands import Estimand
from surcli.inference.wald import Test, chi_squared_test, f_test


def critical_values(level: float, df: Array | Index | None) -> Array:
    return np.asarray(ndtri((1 + level) / 2) if df is None else stdtrit(df, (1 + level) / 2))


def two_sided(statistics: Array, df: Array | Index | None) -> Array:
    return 2 * (ndtr(-np.abs(statistics)) if df is None else stdtr(df, -np.abs(statistics)))


def studentised(estimates: Array, std_errors: Array) -> Array:
    """Divide by the standard errors. What has none, because restrictions fix it, gets NaN."""
    return estimates / np.where(std_errors > 0, std_errors, np.nan)


@dataclass(frozen=True)
class Intervals:
    """Estimates with their intervals and tests. The arrays are named as the columns of the output."""

    estimate: Array
    std_error: Array
    statistic: Array
    p_value: Array
    conf_low: Array
    conf_high: Array
    df: Array | Index | None = None
    """The degrees of freedom of each, where the distribution is Student's t."""
    failed_draws: int = 0
    """In so many bootstrap draws the quantity had no value."""

    @classmethod
    def around(cls, estimates: Array, std_errors: Array, p_values: Array, margins: Array, **rest: Any) -> Intervals:
        statistics = studentised(estimates, std_errors)
        return cls(estimates, std_errors, statistics, p_values, estimates - margins, estimates + margins, **rest)

    @classmethod
    def of_t(cls, estimates: Array, std_errors: Array, df: Array | Index | None, level: float) -> Intervals:
        """Use Student's t, or without `df` the normal distribution."""
        p_values = two_sided(studentised(estimates, std_errors), df)
        return cls.around(estimates, std_errors, p_values, critical_values(level, df) * std_errors, df=df)

    @property
    def margins(self) -> Array:
        return (self.conf_high - self.conf_low) / 2

    def columns(self) -> dict[str, Array]:
        return {column.name: getattr(self, column.name) for column in fields(self)[:6]}

    def rows(self) -> list[dict[str, float]]:
        columns = self.columns()
        return [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]

    def take(self, places: Index) -> Intervals:
        columns = {name: column[places] for name, column in self.columns().items()}
        return Intervals(**columns, df=None if self.df is None else self.df[places], failed_draws=self.failed_draws)


@dataclass(frozen=True)
class Distribution:
    """The normal distribution, with chi-squared for joint tests. The others change what they need to."""

    name: ClassVar[str] = "normal"
    has_df_for_each_quantity: ClassVar[bool] = False
    basis: Basis

    @property
    def equation_df(self) -> Index | None:
        """The degrees of freedom of each equation's usual t statistic."""
        return None

    def coefficient_df(self) -> Array | Index | None:
        return None

    def df_of(self, tangent: Linear) -> Array | Index | None:
        return None

    def coefficient_intervals(self, estimates: Array, std_errors: Array, level: float) -> Intervals:
        return Intervals.of_t(estimates, std_errors, self.coefficient_df(), level)

    def intervals(self, estimand: Estimand, tangent: Linear, std_errors: Array, level: float) -> Intervals:
        """Use the delta method. `tangent` holds the Jacobian as its rows, and the estimates as its target."""
        return Intervals.of_t(tangent.target, std_errors, self.df_of(tangent), level)

    def wald_test(self, statistic: float, hypothesis: Linear) -> Test:
        return chi_squared_test("wald", statistic, len(hypothesis.target), hypothesis.text)

    def tests_by_equation(self, statistics: Array, sizes: Index, tested: Mask) -> tuple[Array, Index | None, Array]:
        """Refer each equation's Wald statistic of its `tested` slots to the distribution.

        The results are the statistics as they are printed, the denominators of any F, and the p-values.
        """
        return statistics, None, chdtrc(sizes, statistics)


@dataclass(frozen=True)
class StudentT(Distribution):
    """A quantity takes the fewest degrees of freedom among the equations that it involves."""

    name: ClassVar[str] = "t"
    df: Index
    denominator: int
    """The degrees of freedom of the denominator of a joint test's F."""

    @property
    def equation_df(self) -> Index:
        return self.df

    def coefficient_df(self) -> Array | Index | None:
        df = self.df[self.basis.owner]
        return df if self.basis.constraint is None else self.basis.constraint.least_in_pool(df)

    def df_of(self, tangent: Linear) -> Index:
        entries = tangent.rows.tocoo()
        df = np.full(len(tangent.target), self.df.max())
        np.minimum.at(df, entries.row, self.df[entries.col // tangent.shape[1]])
        return df

    def wald_test(self, statistic: float, hypothesis: Linear) -> Test:
        m = len(hypothesis.target)
        return f_test("wald", statistic / m, m, self.denominator, hypothesis.text)

    def tests_by_equation(self, statistics: Array, sizes: Index, tested: Mask) -> tuple[Array, Index | None, Array]:
        statistics = statistics / np.maximum(sizes, 1)
        return statistics, self.df, fdtrc(sizes, self.df, statistics)
