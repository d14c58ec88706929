"""The compiled Kalman filter of u_t = rho u_(t-1) + e_t + theta e_(t-1), for errors with gaps.

The state is the expected error given the earlier observations. `spread` is its variance in units
of that of e; it starts at the stationary value and returns towards it over a gap. With theta = 0
the filter is the transform of Prais and Winsten.
"""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Array, Index, Mask
from surcli.estimation.core.compiled import compiled


def run_filter(
    columns: Array, seen: Mask, times: Index, rho: Array, theta: Array, inverse: bool
) -> tuple[Array, Array, Array, Array]:
    """Turn N x c x T errors into innovations of equal variance, or back if `inverse`.

    Also returns, per equation, the state (N x c) and its spread for the period after the last, and
    the log determinant of the errors' covariance.
    """
    results = np.zeros(columns.shape), np.zeros(columns.shape[:2]), np.zeros(len(columns)), np.zeros(len(columns))
    _filter(columns, seen, times, rho, theta, inverse, *results)
    return results


@compiled
def _filter(
    columns: Array,
    seen: Mask,
    times: Index,
    rho: Array,
    theta: Array,
    inverse: bool,
    filtered: Array,
    states: Array,
    spreads: Array,
    log_determinants: Array,
) -> None:
    n, width, periods = columns.shape
    for i in range(n):
        state = states[i]
        impact = rho[i] + theta[i]
        last = -1
        spread = stationary = impact**2 / (1.0 - rho[i] ** 2)
        for t in range(periods):
            if not seen[i, t]:
                continue
            decay = 1.0
            if last >= 0 and times[t] - times[last] > 1:
                decay = rho[i] ** float(times[t] - times[last] - 1)
                spread = stationary + decay**2 * (spread - stationary)
            gain = (rho[i] * spread + impact) / (1.0 + spread)
            deviation = np.sqrt(1.0 + spread)
            for c in range(width):
                expected = decay * state[c]
                surprise = columns[i, c, t] * deviation if inverse else columns[i, c, t] - expected
                filtered[i, c, t] = expected + surprise if inverse else surprise / deviation
                state[c] = rho[i] * expected + gain * surprise
            log_determinants[i] += np.log1p(spread)
            spread = theta[i] ** 2 * spread / (1.0 + spread)
            last = t
        spreads[i] = spread


def restricted_likelihoods(columns: Array, used: Mask, seen: Mask, times: Index, rho: Array, theta: Array) -> Array:
    """Return each equation's restricted log-likelihood, up to a constant, at G pairs of rho and theta (N x G).

    The last of the N x c x T `columns` is the response; `used` marks those that count. The inner
    loops run over the pairs, so that they use vector instructions.
    """
    n, most, _ = columns.shape
    size = len(rho)
    likelihoods = np.empty((n, size))
    room = np.empty((6, size)), np.empty((2, most, size)), np.empty((most, most, size)), np.empty(most)
    _likelihoods(columns, used, seen, times, rho, theta, likelihoods, *room)
    return likelihoods


@compiled
def _likelihoods(
    columns: Array,
    used: Mask,
    seen: Mask,
    times: Index,
    rho: Array,
    theta: Array,
    likelihoods: Array,
    by_pair: Array,
    by_column: Array,
    products: Array,
    values: Array,
) -> None:
    n, most, periods = columns.shape
    size = len(rho)
    impact = by_pair[0]
    stationary = by_pair[1]
    spread = by_pair[2]
    gain = by_pair[3]
    share = by_pair[4]
    determinant = by_pair[5]
    state = by_column[0]
    surprise = by_column[1]
    for g in range(size):
        impact[g] = rho[g] + theta[g]
        stationary[g] = impact[g] ** 2 / (1.0 - rho[g] ** 2)
    for i in range(n):
        total = likelihoods[i]
        last = -1
        cells = 0
        width = 0
        for a in range(most):
            for g in range(size):
                state[a, g] = 0.0
            for b in range(most):
                for g in range(size):
                    products[a, b, g] = 0.0
        for g in range(size):
            spread[g] = stationary[g]
            determinant[g] = 1.0
            total[g] = 0.0
        for t in range(periods):
            if not seen[i, t]:
                continue
            width = 0
            for c in range(most):
                values[width] = columns[i, c, t]
                width += used[i, c]
            if last >= 0 and times[t] - times[last] > 1:
                for g in range(size):
                    decay = rho[g] ** float(times[t] - times[last] - 1)
                    spread[g] = stationary[g] + decay**2 * (spread[g] - stationary[g])
                    for c in range(width):
                        state[c, g] *= decay
            for g in range(size):
                share[g] = 1.0 / (1.0 + spread[g])
                gain[g] = (rho[g] * spread[g] + impact[g]) * share[g]
                determinant[g] *= share[g]
                spread[g] = theta[g] ** 2 * spread[g] * share[g] + 1e-30  # which keeps it from going subnormal
            for a in range(width):
                current = surprise[a]
                expected = state[a]
                value = values[a] + 1e-30
                for g in range(size):
                    current[g] = value - expected[g]
                    expected[g] = rho[g] * expected[g] + gain[g] * current[g]
                for b in range(a + 1):
                    other, product = surprise[b], products[a, b]
                    for g in range(size):
                        product[g] += current[g] * other[g] * share[g]
            last, cells = t, cells + 1
            if cells % 32 == 0:
                for g in range(size):
                    total[g] += np.log(determinant[g])
                    determinant[g] = 1.0
        for a in range(width - 1):  # sweep the regressors out of the products
            pivot = products[a, a]
            for g in range(size):
                total[g] -= np.log(pivot[g])
            for b in range(a + 1, width):
                for c in range(a + 1, b + 1):
                    product = products[b, c]
                    first = products[b, a]
                    second = products[c, a]
                    for g in range(size):
                        product[g] -= first[g] * second[g] / pivot[g]
        squares = products[width - 1, width - 1]
        for g in range(size):
            total[g] = 0.5 * (total[g] + np.log(determinant[g]) - (cells - width + 1) * np.log(max(squares[g], 1e-300)))
