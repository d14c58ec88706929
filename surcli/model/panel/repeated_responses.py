"""Does a column of the data repeat earlier values of a response, as a lag that was made beforehand does?"""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Array, Index

_LAGS = (1, 2, 3, 4, 12)
"""The usual ones: up to a year of quarters, and a year of months."""
_SAMPLE = 24
"""Periods that are compared, so that the cost does not grow with the panel's length."""
_PROBES = 3
"""Periods in which a regressor's source is looked up. One alone may be missing."""
_AGREEMENT = 0.8
"""The share of periods that must agree. It is below one because a gap in time spoils the next."""
_MANY_PERIODS = 40
"""Over so many, even dummies do not agree by chance."""
_VARIED_IN_PANEL = 4
_VARIED_IN_EQUATION = 8
"""Distinct values that rule out chance in fewer periods. One equation among many needs more."""
_EQUATIONS = 500
"""So many stand for the rest: the units of a large panel share their regressors."""
_ROUNDING = 1e-6
"""A lag may have been stored in single precision."""
_SHARE_OF_CHANGE = 0.25
"""A repeat is also this near, relative to the response's last change. At a large level, rounding alone admits any."""


def repeats_a_response(y: Array, x: Array) -> bool:
    """By its values: a column of `x` (N x k x T) repeats a row of `y` some periods later. NaN is missing.

    A few periods find each regressor's likely source among the equations, and a sample of periods confirms it.
    """
    n, k, t = x.shape
    own = np.unique(np.linspace(0, n - 1, min(n, _EQUATIONS)).astype(int))
    for lag in (lag for lag in _LAGS if t > lag + 4):
        sample = np.unique(np.linspace(lag + 1, t - 1, _SAMPLE).astype(int))
        past = y[:, sample - lag]
        before = y[:, sample - lag - 1]
        orders = {p: np.argsort(past[:, p]) for p in np.linspace(0, len(sample) - 1, _PROBES).astype(int)}
        for slot in range(k):
            values, earlier = (x[own[:, None], slot, periods] for periods in (sample, sample - 1))
            if lag == 1 and _agree(values - earlier, past[own], before[own]):  # a level beside its difference
                return True
            others = (_matches(values[:, p], past[:, p], order) for p, order in orders.items())
            for targets, sources in [(np.arange(len(own)), own), *others]:
                if _agree(values[targets], past[sources], before[sources]):
                    return True
    return False


def _close(a: Array, b: Array) -> np.ndarray:
    return np.abs(a - b) <= _ROUNDING * np.abs(b)


def _matches(values: Array, candidates: Array, order: Index) -> tuple[Index, Index]:
    """The values that equal some candidate, and the nearest such candidate. `order` sorts the candidates."""
    ranked = candidates[order]
    # A missing candidate sorts last, as does its midpoint, so no value passes the last one that is present.
    nearest = order[np.searchsorted((ranked[:-1] + ranked[1:]) / 2, values)]
    found = np.flatnonzero(_close(values, candidates[nearest]))
    return found, nearest[found]


def _agree(values: Array, past: Array, before: Array) -> bool:
    """Periods in which the response stood still prove nothing, and a gap in time may spoil a few others."""
    change = np.abs(past - before)
    telling = ~np.isnan(values) & (change > 0)
    hits = _close(values, past) & (np.abs(values - past) <= _SHARE_OF_CHANGE * change) & telling
    tried = telling.sum(axis=1)
    right = hits.sum(axis=1)
    if right.sum() >= _AGREEMENT * tried.sum() and (
        tried.sum() >= _MANY_PERIODS or len(np.unique(values[hits])) >= _VARIED_IN_PANEL
    ):
        return True
    agreeing = np.flatnonzero((tried >= _VARIED_IN_EQUATION) & (right >= _AGREEMENT * tried))
    return any(len(np.unique(values[i, hits[i]])) >= _VARIED_IN_EQUATION for i in agreeing)
