"""Find which regressors are one variable at several lags, and what their coefficients add up to over time.

lag() and diff() are polynomials in the lag operator, so a model is A(L) y = B(L) x + ... however it was written.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass

import numpy as np

from surcli.base.errors import listing
from surcli.base.linalg import Array
from surcli.model.formula.model_columns import EquationColumns, ModelColumn


def polynomial(column: ModelColumn) -> tuple[ModelColumn, dict[int, int]]:
    """Return the variable inside all lag() and diff(), and its multiple at each lag: x and {0: 1, 1: -1}
    for diff(x).
    """
    if column.shift is None:
        return column, {0: 1}
    variable, inner = polynomial(column.shift.operand)
    multiples = Counter({lag + column.shift.periods: multiple for lag, multiple in inner.items()})
    if column.shift.function == "diff":
        later, multiples = multiples, Counter(inner)
        multiples.subtract(later)
    return variable, {lag: multiple for lag, multiple in multiples.items() if multiple}


@dataclass(frozen=True)
class DistributedLag:
    """This holds the lags of one variable in one equation."""

    variable: ModelColumn
    slots: dict[int, dict[int, int]]
    """This is the polynomial of each regressor that is made of it."""

    @property
    def lags(self) -> list[int]:
        return sorted({lag for multiples in self.slots.values() for lag in multiples})

    def path(self, response: ModelColumn, n_slots: int) -> dict[int, Array]:
        """Return for each horizon the combination of the coefficients that is the response to a lasting rise of 1.

        With leads it counts from the period before the rise. It ends where the last lag has had its effect.
        """
        response_polynomial = polynomial(response)[1]
        start = min(response_polynomial)
        horizons = range(self.lags[0] - start, self.lags[-1] - start + 1)
        levels: dict[int, Array] = {}
        for horizon in horizons:
            level = np.zeros(n_slots)
            for slot, multiples in self.slots.items():
                level[slot] = sum(multiple for lag, multiple in multiples.items() if lag <= horizon + start)
            for lag, multiple in response_polynomial.items():
                level -= multiple * levels.get(horizon + start - lag, 0.0)
            levels[horizon] = level / response_polynomial[start]
        while len(levels) > 1 and np.array_equal(levels[max(levels)], levels[max(levels) - 1]):
            del levels[max(levels)]
        if horizons[0] >= 0:
            return levels
        before = levels[min(max(levels), -1)]
        return {horizon: level - before for horizon, level in {horizons[0] - 1: np.zeros(n_slots), **levels}.items()}


def by_variable(columns: EquationColumns) -> list[DistributedLag]:
    """Return every variable among the regressors, also one that has a single lag. Dummies and interactions are none."""
    by_expression: dict[str, DistributedLag] = {}
    for slot, column in enumerate(columns.regressors):
        variable, multiples = polynomial(column)
        if column.expression is not None and variable.expression is not None and multiples:
            by_expression.setdefault(variable.expression, DistributedLag(variable, {})).slots[slot] = multiples
    return list(by_expression.values())


def lags_that_fit(columns: EquationColumns, spare_periods: int, *, with_period_means: bool) -> str:
    """Return a sentence for an equation whose observations less its coefficients are `spare_periods`, and
    so too few.
    """
    typed: dict[str, list[int]] = {}
    for column in columns.regressors:
        operand, lag = column.as_lag()
        typed.setdefault(operand.name, []).append(lag)
    ranges = {name: lags for name, lags in typed.items() if 0 < max(lags) - min(lags) < 2 * len(lags)}
    if not ranges:
        return ""
    first = min(map(min, ranges.values()))
    last = max(map(max, ranges.values()))

    def window(width: int) -> range:
        """Return the lags that stay when the longest lags and leads are cut."""
        start = min(max(-width // 2, first), last - width)
        return range(start, start + width + 1)

    def is_too_wide(width: int) -> bool:
        """Each lag costs one period, and a coefficient for each variable that has it."""
        kept = window(width)
        saved = sum(lag not in kept for lags in ranges.values() for lag in lags)
        if with_period_means:
            saved *= 2
        return spare_periods + last - first - width + saved < 1

    if not (width := bisect_left(range(1, last - first + 1), True, key=is_too_wide)):
        return f"No range of lags of {listing(ranges)} fits."
    kept = window(width)
    return f"The lags {kept[0]}:{kept[-1]} of {listing(ranges)} would fit, and fewer give narrower intervals."
