"""Tests of whether the equations' errors are correlated, from least-squares residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr

from surcli.base.linalg import Array, Mask, is_shared
from surcli.estimation.core.basis import Basis, Problem
from surcli.estimation.core.orthonormal import squared_products, unit_rows
from surcli.inference.wald import Test

_STRIP = 200_000
"""So many pairs of equations are held at one time."""
_CONSTANT = 1e-12
"""Residuals do not vary when their mean leaves only this share of their sum of squares."""


@dataclass(frozen=True)
class _PairSums:
    """The sums run over the pairs of equations with two or more common periods T_ij, and correlation r there."""

    pairs: int = 0
    squares: float = 0.0
    """This is the sum of T_ij r^2, with r taken about zero."""
    centred_pairs: int = 0
    roots: float = 0.0
    """This is the sum of sqrt(T_ij) r, with r taken about the means of the common periods."""


def dependence_tests(problem: Problem) -> list[Test]:
    """Run Breusch and Pagan's (1980) LM test, a version that stays valid for large N, and Pesaran's (2004) CD."""
    n = problem.system.n_equations
    observed = problem.system.observed
    if n < 2:
        return []
    z = unit_rows(problem.residuals)
    total = (squared_products(z) - n) / 2
    sums = _balanced_sums(z, total) if observed is None else _sums_by_strips(z, observed)
    if not sums.pairs:
        return []
    tests = [Test("breusch_pagan", sums.squares, sums.pairs, float(chdtrc(sums.pairs, sums.squares)))]
    mean, variance = _null_moments(problem.basis)
    if variance > 1e-12 * mean**2:
        scaled = (total - mean) / np.sqrt(variance)
        tests.append(Test("scaled_lm", float(scaled), None, float(ndtr(-scaled)), distribution="normal"))
    if sums.centred_pairs:
        cd = float(sums.roots / np.sqrt(sums.centred_pairs))
        tests.append(Test("pesaran_cd", cd, None, float(2 * ndtr(-abs(cd))), distribution="normal"))
    return tests


def _balanced_sums(z: Array, total: float) -> _PairSums:
    n, t = z.shape
    means = z.mean(axis=1)
    spreads = 1 - t * means**2
    varying = spreads > _CONSTANT
    scales = varying / np.sqrt(np.where(varying, spreads, 1.0))
    m = int(varying.sum())
    pooled = scales @ z - scales @ means
    return _PairSums(n * (n - 1) // 2, t * total, m * (m - 1) // 2, np.sqrt(t) * float(pooled @ pooled - m) / 2)


def _sums_by_strips(z: Array, observed: Mask) -> _PairSums:
    seen = observed.astype(np.float64)
    squares = z**2
    totals = np.zeros(4)
    height = max(_STRIP // len(z), 32)
    for start in range(0, len(z), height):
        rows = slice(start, start + height)
        others = slice(start, None)
        overlap = np.triu(seen[rows] @ seen[others].T, 1)
        cross = z[rows] @ z[others].T
        first = squares[rows] @ seen[others].T
        second = seen[rows] @ squares[others].T
        usable = (overlap >= 2) & (first * second > 0)
        overlap = overlap[usable]
        cross = cross[usable]
        first = first[usable]
        second = second[usable]
        left = (z[rows] @ seen[others].T)[usable]
        right = (seen[rows] @ z[others].T)[usable]
        spreads = first - left**2 / overlap, second - right**2 / overlap
        varying = (spreads[0] > _CONSTANT * first) & (spreads[1] > _CONSTANT * second)
        roots = (cross - left * right / overlap) * np.sqrt(overlap / np.where(varying, spreads[0] * spreads[1], np.inf))
        totals += len(overlap), np.sum(overlap * cross**2 / (first * second)), varying.sum(), roots.sum()
    return _PairSums(int(totals[0]), float(totals[1]), int(totals[2]), float(totals[3]))


def _null_moments(basis: Basis) -> tuple[float, float]:
    """Return the mean and variance of the sum of squared correlations under independent normal errors.

    As in Pesaran, Ullah and Yamagata (2008): with M_i the residual maker and m_i its rank, a pair's
    mean is tr(M_i M_j) / (m_i m_j). Their sum is exact; it is what a large N would otherwise get
    wrong. The variance takes M_i M_j as a projection.
    """
    system = basis.system
    n, t = system.y.shape
    m = basis.df.astype(np.float64)
    if is_shared(basis.vectors) and system.observed is None:
        pairs = n * (n - 1) / 2
        return pairs / m[0], pairs * (3 / (m[0] * (m[0] + 2)) - 1 / m[0] ** 2)
    share = 1 / m[basis.owner]
    presence = np.full(t, (1 / m).sum()) if system.observed is None else (1 / m) @ system.observed
    leverage = np.einsum("k,kt,kt->t", share, basis.rows, basis.rows)
    if len(share) <= t:
        between = float(share @ basis.gram() ** 2 @ share)
    else:
        between = squared_products(basis.rows * np.sqrt(share)[:, None])
    mean = float(presence @ presence - 2 * presence @ leverage + between - (1 / m).sum()) / 2
    mean *= float(np.mean(m / (m + system.lost_degrees_of_freedom)))  # absorbed effects are in every M_i too
    if system.observed is None:
        pairs, rank = n * (n - 1) / 2, m.mean()
        trace = mean / pairs * rank**2
        return mean, float(pairs * (3 * trace * (trace + 2) / (rank * (rank + 2)) ** 2 - (mean / pairs) ** 2))
    # A pair's mean is taken in proportion to T_ij / (T_i T_j). Then only sums of T_ij and its square are needed.
    seen = system.observed.astype(np.float64)
    counts = system.counts

    def overlaps(weights: Array) -> float:
        return float(np.sum((weights @ seen) ** 2) - weights**2 @ counts) / 2

    def squared_overlaps(weights: Array) -> float:
        return (squared_products(seen * np.sqrt(weights)[:, None]) - float(np.sum((weights * counts) ** 2))) / 2

    scale = mean / overlaps(1 / counts)
    squares = 3 * squared_overlaps(m / (m + 2) / counts**2) - squared_overlaps(1 / counts**2)
    return mean, scale**2 * squares + 6 * scale * overlaps(1 / (m + 2) / counts)
