"""The compiled inner loops of the graphical lasso (Friedman, Hastie and Tibshirani 2008).

Notation, all on the correlation scale: `s` the sample matrix, `penalty` the entrywise penalty,
`w` the current covariance, and row j of `coef` the lasso coefficients of variable j on the others.
"""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Array, Index, Mask
from surcli.estimation.core.compiled import compiled, inner


@inner
def _dot(left: Array, right: Array, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@inner
def _move(b: Array, a: int, slope: float, bound: float) -> float:
    """Soft-threshold one coefficient in place. Returns how far it moved."""
    pull = slope + b[a]
    new = pull - min(max(pull, -bound), bound)
    step, b[a] = new - b[a], new
    return step


@inner
def _descend(block: Array, target: Array, bound: Array, b: Array, tolerance: float, passes: int) -> bool:
    """Run coordinate descent on b'(block)b / 2 - target'b + bound'|b|, where block has a unit diagonal.

    Four slopes are summed in one loop, so that none waits for the move before it, and are then
    corrected for those moves. The iterates are those of one coordinate at a time.
    """
    size = len(block)
    for _ in range(passes):
        largest = 0.0
        for a in range(0, size - 3, 4):
            r0 = block[a]
            r1 = block[a + 1]
            r2 = block[a + 2]
            r3 = block[a + 3]
            d0 = d1 = d2 = d3 = 0.0
            for i in range(size):
                d0 += r0[i] * b[i]
                d1 += r1[i] * b[i]
                d2 += r2[i] * b[i]
                d3 += r3[i] * b[i]
            m0 = _move(b, a, target[a] - d0, bound[a])
            m1 = _move(b, a + 1, target[a + 1] - d1 - r1[a] * m0, bound[a + 1])
            m2 = _move(b, a + 2, target[a + 2] - d2 - r2[a] * m0 - r2[a + 1] * m1, bound[a + 2])
            m3 = _move(b, a + 3, target[a + 3] - d3 - r3[a] * m0 - r3[a + 1] * m1 - r3[a + 2] * m2, bound[a + 3])
            largest = max(largest, abs(m0), abs(m1), abs(m2), abs(m3))
        for a in range(size - size % 4, size):
            largest = max(largest, abs(_move(b, a, target[a] - _dot(block[a], b, size), bound[a])))
        if largest <= tolerance:
            return True
    return False


@inner
def _newton(block: Array, target: Array, bound: Array, b: Array, support: Index, lower: Array, goal: Array) -> bool:
    """Move towards the exact solution for the present signs, as far as the first sign change.

    Coordinate descent crawls when the block is nearly singular; this step does not. Returns whether
    it stopped short, having set one coefficient to zero. The last three arguments are room to work in.
    """
    size = 0
    for a in range(len(block)):
        if b[a] != 0.0:
            support[size] = a
            size += 1
    for a in range(size):
        i = support[a]
        for c in range(a):
            lower[a, c] = (block[i, support[c]] - _dot(lower[a], lower[c], c)) / lower[c, c]
        pivot = 1.0 - _dot(lower[a], lower[a], a)
        if not pivot > 1e-15:
            return False
        lower[a, a] = np.sqrt(pivot)
        goal[a] = (target[i] - np.copysign(bound[i], b[i]) - _dot(lower[a], goal, a)) / lower[a, a]
    step, blocking = 1.0, -1
    for a in range(size - 1, -1, -1):
        goal[a] /= lower[a, a]
        for c in range(a):
            goal[c] -= lower[a, c] * goal[a]
        old = b[support[a]]
        if old * goal[a] < 0.0 and old / (old - goal[a]) < step:
            step, blocking = old / (old - goal[a]), a
    for a in range(size):
        b[support[a]] += step * (goal[a] - b[support[a]])
    if blocking >= 0:
        b[support[blocking]] = 0.0
    return blocking >= 0


@inner
def _combine(w: Array, active: Index, b: Array, size: int, out: Array) -> None:
    """Set `out` to the sum of b[a] * w[active[a]], four rows at a time to spare loads and stores."""
    n = len(out)
    for i in range(n):
        out[i] = 0.0
    for a in range(0, size - 3, 4):
        w0 = w[active[a]]
        w1 = w[active[a + 1]]
        w2 = w[active[a + 2]]
        w3 = w[active[a + 3]]
        b0 = b[a]
        b1 = b[a + 1]
        b2 = b[a + 2]
        b3 = b[a + 3]
        for i in range(n):
            out[i] += b0 * w0[i] + b1 * w1[i] + b2 * w2[i] + b3 * w3[i]
    for a in range(size - size % 4, size):
        w0, b0 = w[active[a]], b[a]
        for i in range(n):
            out[i] += b0 * w0[i]


def sweep(s: Array, penalty: Array, w: Array, coef: Array, schur: Array, tolerance: float) -> float:
    """Update each row and column of `w` once, in place. Returns the largest change.

    Each lasso is solved on a gathered copy of its active block and then checked against all other
    entries. `schur[j]` becomes 1 / Omega_jj; a column is accepted only while that is positive,
    which keeps `w` positive definite. Returns infinity if some column could not be accepted.
    """
    n = len(s)
    room = np.empty((2, n), np.intp), np.empty((5, n)), np.empty(n * n), np.empty((n, n))
    return _sweep(s, penalty, w, coef, schur, tolerance, *room)


@compiled
def _sweep(
    s: Array,
    penalty: Array,
    w: Array,
    coef: Array,
    schur: Array,
    tolerance: float,
    places: Index,
    vectors: Array,
    storage: Array,
    lower: Array,
) -> float:
    n = len(s)
    active = places[0]
    target = vectors[0]
    bound = vectors[1]
    b = vectors[2]
    column = vectors[3]
    change = 0.0
    for j in range(n):
        row = coef[j]
        s_j = s[j]
        penalty_j = penalty[j]
        accuracy, accepted = tolerance, False
        for _ in range(200):
            size = n - n  # the literal 0 would have its own copy of `_combine` compiled
            for i in range(n):
                active[size] = i
                size += row[i] != 0.0
            block = storage[: size * size].reshape(size, size)
            for a in range(size):
                i = active[a]
                target[a] = s_j[i]
                bound[a] = penalty_j[i]
                b[a] = row[i]
                source, copy = w[i], block[a]
                for c in range(size):
                    copy[c] = source[np.uintp(active[c])]
            for _ in range(50):
                if _descend(block, target, bound, b, accuracy, 10 + size // 8):
                    break
                while _newton(block, target, bound, b, places[1], lower, vectors[4]):
                    pass
            _combine(w, active, b, size, column)
            for a in range(size):
                row[active[a]] = b[a]
            worst, outside = 0.0, 0
            for i in range(n):  # without a branch this loop uses vector instructions, and it mostly finds nothing
                outside += (abs(s_j[i] - column[i]) > penalty_j[i]) & (row[i] == 0.0)
            for i in range(n if outside else 0):
                gap = s_j[i] - column[i]
                if abs(gap) > penalty_j[i] and row[i] == 0.0 and i != j:
                    entering = gap - np.copysign(penalty_j[i], gap)
                    worst = max(worst, abs(entering))
                    row[i] = entering
                    source = w[i]
                    for c in range(n):
                        column[c] += entering * source[c]
            if worst > accuracy:
                continue
            remainder = 1.0 - _dot(row, column, n)
            # An error of this size in the column must not use up what keeps w definite.
            if remainder > 0.0 and accuracy <= max(0.1 * remainder, 1e-15):
                schur[j], accepted = remainder, True
                break
            if accuracy <= 1e-15:
                break
            accuracy = max(0.1 * accuracy, 1e-15)
        if not accepted:
            return np.inf
        column[j] = 1.0
        for i in range(n):
            change = max(change, abs(column[i] - w[j, i]))
            w[j, i] = column[i]
            w[i, j] = column[i]
    return change


@compiled
def assemble(coef: Array, schur: Array, omega: Array) -> None:
    """Fill zeros with the symmetric precision matrix. A link that either of its two lassos rejects stays zero."""
    for j in range(len(coef)):
        omega[j, j] = 1.0 / schur[j]
        for i in range(j):
            if coef[j, i] != 0.0 and coef[i, j] != 0.0:
                omega[j, i] = omega[i, j] = -0.5 * (coef[j, i] / schur[j] + coef[i, j] / schur[i])


@compiled
def violation(s: Array, penalty: Array, omega: Array, sigma: Array) -> float:
    """Return the largest breach of the optimality conditions by `omega`, whose inverse is `sigma`."""
    worst = 0.0
    for j in range(len(s)):
        worst = max(worst, abs(sigma[j, j] - s[j, j]))
        for i in range(j):
            gap = sigma[j, i] - s[j, i]
            if omega[j, i] == 0.0:
                worst = max(worst, abs(gap) - penalty[j, i])
            else:
                worst = max(worst, abs(gap - np.copysign(penalty[j, i], omega[j, i])))
    return worst


def components(linked: Mask) -> Index:
    """Label each variable with the first member of its connected component."""
    labels = np.full(len(linked), -1)
    _label(linked, labels, np.empty_like(labels))
    return labels


@compiled
def _label(linked: Mask, label: Index, stack: Index) -> None:
    n = len(linked)
    for root in range(n):
        if label[root] >= 0:
            continue
        label[root] = root
        stack[0] = root
        height = 1
        while height:
            height -= 1
            j = stack[height]
            for i in range(n):
                if linked[j, i] and label[i] < 0:
                    label[i], stack[height] = root, i
                    height += 1


def orthonormal(columns: Array) -> Array:
    """Run Gram-Schmidt twice on a few columns. One that the earlier ones span gives way to a unit vector."""
    vectors = np.empty(columns.shape)
    _gram_schmidt(np.array(columns.T, order="C"), vectors)
    return vectors


@compiled
def _gram_schmidt(rows: Array, vectors: Array) -> None:
    count, n = rows.shape
    for a in range(count):
        row = rows[a]
        for spare in range(n + 1):
            before = _dot(row, row, n)
            for b in range(2 * a):
                other = rows[b % a]
                overlap = _dot(row, other, n)
                for i in range(n):
                    row[i] -= overlap * other[i]
            after = _dot(row, row, n)
            if after > 1e-28 * before:
                break
            for i in range(n):
                row[i] = i == spare
        scale = 1.0 / np.sqrt(after)
        for i in range(n):
            row[i] *= scale
            vectors[i, a] = row[i]
