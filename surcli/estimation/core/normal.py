"""The normal matrix A. Its block (i, j) is the sum over periods of W_t,ij q_it q_jt'."""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Array, Index, Mask
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.grouped import GroupedWeight
from surcli.estimation.core.weight import DenseWeight, Weight

_CHUNK = 4_000_000
"""A temporary array holds at most so many numbers, which keeps it at 32 MB."""


def normal_matrix(basis: Basis, weight: Weight) -> Array:
    """Return the K x K normal matrix."""
    if not weight.gaps:
        return _scale_blocks(basis.gram(), basis.sizes, weight.omega)
    if isinstance(weight, DenseWeight):
        return dense_part(basis.rows, basis.sizes, weight, basis.gram())
    assert isinstance(weight, GroupedWeight)
    matrix = np.zeros((len(basis.owner), len(basis.owner)))
    for members, part in weight.pairs:
        index = basis.coefficients_of(members)
        matrix[index[:, None], index] = dense_part(basis.rows[index], basis.sizes[members], part)
    for losses in weight.factors.losses.transpose(1, 0, 2):
        lost = basis.rows * losses[basis.owner]
        matrix -= lost @ lost.T
    return matrix


def dense_part(rows: Array, sizes: Index, weight: DenseWeight, gram: Array | None = None) -> Array:
    """Return A for the K x T `rows` of equations with `sizes` coefficients. Any `gram` given is overwritten."""
    matrix = _scale_blocks(rows @ rows.T if gram is None else gram, sizes, weight.omega)
    size = len(matrix)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    pending: list[Array] = []

    def subtract_pending() -> None:
        stacked = np.concatenate(pending)
        np.subtract(matrix, stacked.T @ stacked, out=matrix)
        pending.clear()

    for losses, periods in weight.missing_blocks.losses() if weight.gaps and size else ():
        cells = losses.shape[1] * periods.shape[1]
        stride = 1 if cells > 300 else max(1, _CHUNK // (cells * size))
        for start in range(0, len(losses), stride):
            lost = losses[start : start + stride]  # P x m x N
            regressors = rows.T[periods[start : start + stride]]  # P x c x K
            if cells > 300:  # one pass over the K x K matrix is cheaper than a product of this rank
                matrix -= _scale_blocks(regressors[0].T @ regressors[0], sizes, lost[0].T @ lost[0])
                continue
            pending.append((lost.take(owner, axis=2)[:, None] * regressors[:, :, None, :]).reshape(-1, size))
            if sum(map(len, pending)) >= max(_CHUNK // size, size // 2):
                subtract_pending()
    if pending:
        subtract_pending()
    return matrix


def factor_part(rows: Array, losses: Array) -> Array:
    """Return U (K x rT) for the K x r x T `losses` of each coefficient's equation. The factors take UU' from A."""
    return (losses * rows[:, None, :]).reshape(len(rows), losses.shape[1] * rows.shape[1])


def normal_product(basis: Basis, weight: Weight, gamma: Array) -> Array:
    """Return a @ gamma, without forming A."""
    return basis.project(weight.apply(basis.fitted(gamma)))


def add_blocks(matrix: Array, live: Mask, blocks: Array) -> None:
    """Add N x k x k `blocks` to the diagonal, in place."""
    place = np.cumsum(live).reshape(live.shape) - 1
    equation, first, second = np.nonzero(live[:, :, None] & live[:, None, :])
    matrix[place[equation, first], place[equation, second]] += blocks[equation, first, second]


def _scale_blocks(gram: Array, sizes: Index, by: Array) -> Array:
    """Multiply block (i, j) of a K x K matrix by by[i, j], in place."""
    owner = np.repeat(np.arange(len(sizes)), sizes)
    strip = max(1, _CHUNK // 16 // max(len(owner), 1))
    for start in range(0, len(owner), strip):
        part = by[owner[start : start + strip]]
        gram[start : start + strip] *= part if (sizes == 1).all() else part.take(owner, axis=1)
    return gram
