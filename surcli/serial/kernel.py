"""The compiled Kalman filter of u_t = rho u_(t-1) + e_t + theta e_(t-1), for errors with gaps.

The state is the expected error given the earlier observations. `spread` is its variance in units
of that of e; it starts at the stationary value and returns towards it over a gap. With theta = 0
the filter is the transform of Prais and Winsten.
"""

from __future__ import annotations

import numpy as np

from surcli.core.compiled import compiled
from surcli.core.linalg import Array, Index, Mask


@compiled
def run_filter(
    columns: Array, seen: Mask, times: Index, rho: Array, theta: Array, inverse: bool
) -> tuple[Array, Array, Array, Array]:
    """N x c x T errors to innovations of equal variance, or back if `inverse`.

    Also returns, per equation, the state (N x c) and its spread for the period after the last, and
    the log determinant of the errors' covariance.
    """
    n, width, periods = columns.shape
    result = np.zeros((n, width, periods))
    states = np.zeros((n, width))
    spreads = np.zeros(n)
    log_determinants = np.zeros(n)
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
                result[i, c, t] = expected + surprise if inverse else surprise / deviation
                state[c] = rho[i] * expected + gain * surprise
            log_determinants[i] += np.log1p(spread)
            spread = theta[i] ** 2 * spread / (1.0 + spread)
            last = t
        spreads[i] = spread
    return result, states, spreads, log_determinants


@compiled
def restricted_likelihoods(columns: Array, used: Mask, seen: Mask, times: Index, rho: Array, theta: Array) -> Array:
    """N x G: each equation's restricted log-likelihood, up to a constant, at G pairs of rho and theta.

    The last of the N x c x T `columns` is the response; `used` marks those that count. The inner
    loops run over the pairs, so that they use vector instructions.
    """
    n, most, periods = columns.shape
    size = len(rho)
    result = np.empty((n, size))
    impact = np.empty(size)
    stationary = np.empty(size)
    spread = np.empty(size)
    gain = np.empty(size)
    share = np.empty(size)
    determinant = np.empty(size)
    state = np.empty((most, size))
    surprise = np.empty((most, size))
    products = np.empty((most, most, size))
    values = np.empty(most)
    for g in range(size):
        impact[g] = rho[g] + theta[g]
        stationary[g] = impact[g] ** 2 / (1.0 - rho[g] ** 2)
    for i in range(n):
        total = result[i]
        last = -1
        cells = 0
        width = 0
        state.fill(0.0)
        products.fill(0.0)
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
                own = surprise[a]
                expected = state[a]
                value = values[a] + 1e-30
                for g in range(size):
                    own[g] = value - expected[g]
                    expected[g] = rho[g] * expected[g] + gain[g] * own[g]
                for b in range(a + 1):
                    other, product = surprise[b], products[a, b]
                    for g in range(size):
                        product[g] += own[g] * other[g] * share[g]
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
    return result
