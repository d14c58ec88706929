"""Groups of equations that hold the strong correlations, so that links need only be sought within them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from surcli.base.linalg import Array, Index, Mask

_CHANCE_PAIRS = 4
"""This is how many pairs per equation pass the screen by chance."""
_MOST_PAIRS = 50
"""An equation keeps at most so many pairs, on average."""
_STRIP = 1_000_000
"""So many pairs of equations are held at one time."""


@dataclass(frozen=True)
class Pairs:
    """These are correlated pairs among `n` equations or clusters, with first < second."""

    n: int
    first: Index
    second: Index
    evidence: Array

    def merged(self, labels: Index) -> Pairs:
        """Return the pairs between clusters, each of which is named by one of its members."""
        first = labels[self.first]
        second = labels[self.second]
        apart = first != second
        keys = np.minimum(first, second) * self.n + np.maximum(first, second)
        keys, place = np.unique(keys[apart], return_inverse=True)
        return Pairs(self.n, keys // self.n, keys % self.n, np.bincount(place, self.evidence[apart]).astype(float))

    def where(self, keep: Mask) -> Pairs:
        return Pairs(self.n, self.first[keep], self.second[keep], self.evidence[keep])


def strong_pairs(residuals: Array, df: float) -> Pairs:
    """Screen all correlations, a strip at a time. The evidence is the likelihood ratio less that of chance."""
    n = len(residuals)
    rows = residuals / np.sqrt(np.maximum(np.einsum("nt,nt->n", residuals, residuals), 1e-300))[:, None]
    chance = float(ndtri(min(_CHANCE_PAIRS / n, 0.5) / 2)) ** 2
    least = np.sqrt(-np.expm1(-chance / df))
    height = max(_STRIP // n, 32)
    strips = []
    for start in range(0, n, height):
        strip = rows[start : start + height] @ rows[start:].T
        np.abs(strip, out=strip)
        first, second = np.divmod(np.flatnonzero(strip > least), n - start)
        first, second = first[first < second], second[first < second]
        values = strip[first, second]
        most = _MOST_PAIRS * len(strip)
        keep = np.argpartition(values, -most)[-most:] if len(values) > most else slice(None)
        strips.append((first[keep] + start, second[keep] + start, values[keep]))
    first, second, values = map(np.concatenate, zip(*strips, strict=True))
    return Pairs(n, first, second, -df * np.log(np.maximum(1 - values**2, 1e-12)) - chance)


def partition(pairs: Pairs, most: int) -> tuple[Index, ...]:
    """Form average-linkage clusters of at most `most` equations. Small ones then share a group.

    Each round joins all the clusters that are each other's best match.
    """
    n = pairs.n
    labels = np.arange(n)
    sizes = np.ones(n, dtype=np.intp)
    while len((pairs := pairs.where(sizes[pairs.first] + sizes[pairs.second] <= most)).first):
        first, second = pairs.first, pairs.second
        rank = np.empty(len(first), dtype=np.intp)
        rank[np.argsort(pairs.evidence / (sizes[first] * sizes[second]))] = np.arange(len(first))
        best = np.full(n, -1)
        np.maximum.at(best, first, rank)
        np.maximum.at(best, second, rank)
        mutual = (best[first] == rank) & (best[second] == rank)
        renamed = np.arange(n)
        renamed[second[mutual]] = first[mutual]
        sizes[first[mutual]] += sizes[second[mutual]]
        labels = renamed[labels]
        pairs = pairs.merged(renamed)
    clusters = np.unique(labels)
    group = np.empty(n, dtype=np.intp)
    filled, current = 0, 0
    for cluster in clusters[np.argsort(-sizes[clusters], kind="stable")].tolist():
        if filled + sizes[cluster] > most:
            filled, current = 0, current + 1
        group[cluster] = current
        filled = filled + sizes[cluster]
    order = np.argsort(group[labels], kind="stable")
    return tuple(np.split(order, np.cumsum(np.bincount(group[labels]))[:-1]))
