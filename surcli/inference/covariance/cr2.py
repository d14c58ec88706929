"""The bias-reduced sandwich of Bell and McCaffrey (2002), and its degrees of freedom.

With H the hat matrix, a cluster's residuals are multiplied by (I - H_gg)^(-1/2). The sandwich is then unbiased for
independent errors of equal variance. Fixed effects that lie within clusters drop out (Pustejovsky and Tipton 2018).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surcli.base.grouping import Grouping
from surcli.base.linalg import Array, Index
from surcli.estimation.core.absorption import Effects

_MOST_DUMMY_CELLS = 4_000_000
_MOST_DUMMIES = 500
"""Up to these sizes, fixed effects that cross the clusters enter H in full."""
_TALL = 50_000
_LIGHT = 1e-3
"""Beyond `_TALL` observations, a cluster with less leverage is left as it is. That changes an error by 0.05%."""
_SINGULAR = 1e-8
_BUDGET = 3e8
"""The degrees of freedom of one equation's coefficients, or of one joint test, may take so many multiplications."""


@dataclass(frozen=True, eq=False)
class Adjustment:
    """This is the adjustment of one regression's residuals, for one grouping into clusters."""

    clusters: Grouping
    vectors: Array
    """These r x n orthonormal rows are the regressors, and then any fixed effects that are in H."""
    size: int
    """So many of the rows are regressors."""
    leverages: Array | float = 0.0
    """Where each of the n observations is a cluster, a fixed effect outside `vectors` adds this to H's diagonal."""
    factor: float = 1.0
    """This factor on the residuals allows for all other effects that cross the clusters."""
    numbering: tuple[Index, int] | None = None
    """If the regression lacks some of the system's clusters, this holds the numbers of its own and the full count."""

    @classmethod
    def of(cls, clusters: Grouping, vectors: Array, effects: Effects | None) -> Adjustment:
        nested = [] if effects is None else [effect for effect in effects.groupings if effect.lies_within(clusters)]
        if effects is None or len(nested) == len(effects.groupings):
            return cls(clusters, vectors, len(vectors))
        crossing = [effect for effect in effects.groupings if effect not in nested]
        n = len(clusters.codes)
        roots = np.ones(n) if effects.root_weights is None else effects.root_weights
        if (levels := sum(effect.count for effect in crossing)) <= min(_MOST_DUMMIES, _MOST_DUMMY_CELLS / n):
            dummies: Array = np.vstack([np.eye(effect.count)[:, effect.codes] for effect in crossing]) * roots
            dummies /= np.linalg.norm(dummies, axis=1, keepdims=True)
            dummies = effects.only(nested).fit(dummies)[0] if nested else dummies
            values, directions = np.linalg.eigh(dummies @ dummies.T)
            kept = values > _SINGULAR / levels
            return cls(
                clusters, np.vstack([vectors, (directions[:, kept] / np.sqrt(values[kept])).T @ dummies]), len(vectors)
            )
        leverages: Array | float = 0.0
        if clusters.are_singles:
            nested = [max(crossing, key=lambda effect: effect.count)]
            leverages = roots**2 / effects.only(nested).masses[0][nested[0].codes]
        within = n - len(vectors) - (effects.only(nested).rank if nested else 0)
        return cls(clusters, vectors, len(vectors), leverages, (within / (n - len(vectors) - effects.rank)) ** 0.5)

    @cached_property
    def _blocks(self) -> list[tuple[Index, Array, Array]]:
        """Return, by size of cluster, the observations and H_gg's eigenvectors with what the adjustment adds."""
        clusters = self.clusters
        chosen = np.ones(clusters.count, dtype=bool)
        if len(clusters.codes) > _TALL:
            chosen = clusters.sums(np.einsum("rn,rn->n", self.vectors, self.vectors)[None])[0] > _LIGHT
        rows = np.flatnonzero(chosen[clusters.codes])
        sizes = clusters.sizes[clusters.codes[rows]]
        rows = rows[np.lexsort((clusters.codes[rows], sizes))]
        blocks = []
        distinct, counts = np.unique(sizes, return_counts=True)
        for size, members in zip(distinct.tolist(), np.split(rows, np.cumsum(counts))[:-1], strict=True):
            members = members.reshape(-1, size)
            block = self.vectors.T[members]
            if size <= len(self.vectors):
                values, directions = np.linalg.eigh(block @ block.mT)
            else:
                values, directions = np.linalg.eigh(block.mT @ block)
                directions = block @ directions / np.sqrt(np.maximum(values, _SINGULAR**2))[:, None, :]
            blocks.append((members, directions, _inverse_root(1 - values) - 1))
        return blocks

    def applied(self, rows: Array) -> Array:
        """Adjust c x n residuals, without `factor`."""
        if self.clusters.are_singles:
            return rows * _inverse_root(1 - np.einsum("rn,rn->n", self.vectors, self.vectors) - self.leverages)
        adjusted = rows.copy() if self._blocks else rows
        for members, directions, gains in self._blocks:
            coordinates = rows[:, members].transpose(1, 0, 2) @ directions * gains[:, None, :]
            adjusted[:, members] += (coordinates @ directions.mT).transpose(1, 0, 2)
        return adjusted

    def hidden_shares(self, contrasts: Array) -> Array:
        """Return the share of q x size contrasts' variance in directions that leave no residual in a cluster."""
        if not (self.clusters.are_singles or any((gains == -1).any() for _, _, gains in self._blocks)):
            return np.zeros(len(contrasts))
        weights = contrasts @ self.vectors[: self.size]
        if self.clusters.are_singles:
            hidden = (weights[:, self.applied(np.ones((1, weights.shape[1])))[0] == 0] ** 2).sum(axis=1)
        else:
            hidden = np.zeros(len(contrasts))
            for members, directions, gains in self._blocks:
                coordinates = weights[:, members].transpose(1, 0, 2) @ directions * (gains == -1)[:, None, :]
                hidden += (coordinates**2).sum(axis=(0, 2))
        return hidden / (weights**2).sum(axis=1)

    @property
    def n_clusters(self) -> int:
        return self.clusters.count if self.numbering is None else self.numbering[1]

    def _sums(self, rows: Array) -> Array:
        if self.numbering is None:
            return self.clusters.sums(rows)
        sums = np.zeros((len(rows), self.n_clusters))
        sums[:, self.numbering[0]] = self.clusters.sums(rows)
        return sums

    def moments(self, contrasts: Array, *, exact: bool) -> tuple[Array, Array]:
        """Return each cluster's products of q x size contrasts' adjusted weights, and those weights on `vectors`."""
        weights: Array = contrasts @ self.vectors[: self.size]
        if exact:
            weights = self.applied(weights)
            weights = weights * np.sqrt(1 - self.leverages) if np.ndim(self.leverages) else weights
        products = np.array([self._sums(row * weights) for row in weights])
        return products, np.array([self._sums(row * self.vectors[: None if exact else 0]) for row in weights])


def _inverse_root(values: Array) -> Array:
    """A direction that the fit takes up whole has no residual to adjust."""
    return np.where(values > _SINGULAR, np.maximum(values, _SINGULAR) ** -0.5, 0.0)


def degrees_of_freedom(parts: Sequence[tuple[Adjustment, Array]]) -> float:
    """Return the degrees of freedom of the sandwich of q contrasts (Tipton and Pustejovsky 2015).

    They are those of the Wishart distribution that has the same total variance. Each part has a regression's share of
    the contrasts, q x size, in standard deviations of its errors. The regressions have the same clusters.
    For one contrast this is Satterthwaite's number.
    """
    values, directions = np.linalg.eigh(sum(contrasts @ contrasts.T for _, contrasts in parts))
    kept = values > 1e-12 * values[-1]
    whitening = (directions[:, kept] / np.sqrt(values[kept])).T
    q = len(whitening)
    count = parts[0][0].n_clusters
    rank = sum(len(adjustment.vectors) for adjustment, _ in parts)
    cells = sum(adjustment.vectors.size for adjustment, _ in parts)
    if q > 1 and q**2 * max(10 * count, cells / rank * len(parts)) > _BUDGET:
        sampled = whitening[np.linspace(0, q - 1, min(q, 10)).astype(int)]
        return 1 / float(
            np.mean(
                [1 / degrees_of_freedom([(adjustment, row[None] @ c) for adjustment, c in parts]) for row in sampled]
            )
        )
    repeats = max(adjustment.size for adjustment, _ in parts) if q == 1 else 1
    exact = repeats * q * (cells + q * rank**2 * max(count, 20)) <= _BUDGET
    moments = [adjustment.moments(whitening @ contrasts, exact=exact) for adjustment, contrasts in parts]
    products = np.sum([products for products, _ in moments], axis=0)
    fitted = np.concatenate([fitted for _, fitted in moments], axis=1)
    overlaps = np.einsum("srg,trg->stg", fitted, fitted)
    flat = fitted.reshape(-1, count)
    crossed = (flat @ flat.T).reshape(*fitted.shape[:2], *fitted.shape[:2])
    traces, of_fitted = np.einsum("ssg->g", products), np.einsum("ssg->g", overlaps)
    variance = np.sum(products * (products - 2 * overlaps)) + np.einsum("sati,sita->", crossed, crossed)
    variance += traces @ (traces - 2 * of_fitted) + np.sum(crossed**2)
    mean = (traces - of_fitted).sum() / q
    if not (mean > _SINGULAR and variance > 0):  # no residual shows this contrast's error
        return 1.0
    return float(np.clip(q * (q + 1) * mean**2 / variance, 1.0, count - 1))
