"""The residual correlation matrix as an operator. With gaps it is an expectation under a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surcli.base.linalg import Array, correlation
from surcli.estimation.core.gaps import Gaps
from surcli.estimation.core.grouped import GroupedWeight, Groups
from surcli.estimation.core.weight import DenseWeight, Weight

_IMAGINARY_PERIODS = 5
"""A pair's correlation is shrunk as if so many further periods had shown none."""


@dataclass(frozen=True)
class Rooted:
    """The matrix is FF' plus a block for each group, and has a unit diagonal."""

    root: Array
    groups: Groups | None = None
    blocks: Sequence[Array] = ()

    def __len__(self) -> int:
        return len(self.root)

    def __matmul__(self, columns: Array) -> Array:
        product = self.root @ (self.root.T @ columns)
        return product if self.groups is None else product + self.groups.multiply(self.blocks, columns)


Correlation = Array | Rooted


def within(c: Correlation, groups: Groups, place: int) -> Array:
    """Return the block of one group."""
    members = groups.members[place]
    if not isinstance(c, Rooted):
        return c if len(members) == len(c) else c[members[:, None], members]
    rows = c.root[members]
    return rows @ rows.T + c.blocks[place] if c.blocks else rows @ rows.T


def sample_correlation(residuals: Array) -> tuple[Correlation, Array]:
    """Return the correlations and standard deviations for the divisor T, taking every cell as observed."""
    n, t = residuals.shape
    if n <= 2 * t:
        return correlation(residuals @ residuals.T / t)
    lengths = np.sqrt(np.einsum("nt,nt->n", residuals, residuals))
    return Rooted(residuals / lengths[:, None]), lengths / np.sqrt(t)


def expected_correlation(residuals: Array, model: Weight) -> tuple[Correlation, Array]:
    """Return the correlations and standard deviations, with missing products replaced by their expectations."""
    n, t = residuals.shape
    if isinstance(model, DenseWeight):
        return correlation(model.expected_products(residuals) / t)
    assert isinstance(model, GroupedWeight)
    (root, blocks) = model.expectations(residuals)
    groups = model.groups
    if 2 * n <= root.shape[1]:
        total = root @ root.T
        for members, block in zip(groups.members, blocks, strict=True):
            total[members[:, None], members] += block
        return correlation(total / t)
    lengths = np.sqrt(np.einsum("nt,nt->n", root, root) + groups.gather((block.diagonal() for block in blocks), (n,)))
    scaled = [
        block / np.outer(lengths[members], lengths[members])
        for members, block in zip(groups.members, blocks, strict=True)
    ]
    return Rooted(root / lengths[:, None], groups, scaled), lengths / np.sqrt(t)


def pairwise(s: Array, gaps: Gaps) -> tuple[Array, Array | float]:
    """Return a covariance from each pair's common periods alone, and each entry's relative noise.

    `s` counts missing products as zero. EM would need many steps to undo that attenuation, and from
    here it needs few. Thin overlaps stay shrunk, and negative eigenvalues are raised.
    """
    if gaps.missing is None:
        return s, 1.0
    seen = (~gaps.missing).astype(np.float64)
    shares = (seen @ seen.T + _IMAGINARY_PERIODS) / (seen.shape[1] + _IMAGINARY_PERIODS)
    c, deviations = correlation(s)
    c /= shares
    np.fill_diagonal(c, 1.0)
    values, vectors = np.linalg.eigh(c)
    root = vectors * np.sqrt(np.maximum(values, 0.01))
    return correlation(root @ root.T)[0] * np.outer(deviations, deviations), np.sqrt(shares.mean() / shares)
