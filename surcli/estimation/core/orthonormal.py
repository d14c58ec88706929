"""Lengths, inner products and QR, of every equation at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surcli.base.linalg import EPS, Array, Mask, is_shared

COLLINEAR = 1e-10
"""A column is left out when the earlier ones explain all but this share of its length."""
_PROBED = 32
"""About so many values of a column show whether it was stored in 32 bits."""


@dataclass(frozen=True)
class Orthonormal:
    """These fields mean the same as those of `Basis` that have their names."""

    vectors: Array
    transform: Array
    live: Mask


def gram_schmidt(columns: Array, present: Mask, least: float = 0.0, noise: Array | None = None) -> Orthonormal:
    """Orthonormalise N x k x T columns in two passes. One that keeps a length of `least` or less is left out too.

    So is one that keeps no more than the rounding in it and in the earlier columns, whose N x k lengths are `noise`.
    A column without noise was computed from the stored values, as a square is, so their rounding does not blur it.
    """
    n, k, _ = columns.shape
    if is_shared(columns) and (present == present[0]).all():
        one = gram_schmidt(columns[:1], present[:1], least, None if noise is None else noise[:1])
        return Orthonormal(
            np.broadcast_to(one.vectors, columns.shape), one.transform.repeat(n, axis=0), one.live.repeat(n, axis=0)
        )
    vectors = columns.copy()
    transform = np.zeros((n, k, k))
    live = present.copy()
    for slot in range(k):
        column = vectors[:, slot]
        earlier = vectors[:, :slot]
        length = lengths(column)
        transform[:, slot, slot] = 1.0
        for _ in range(2 if slot else 0):
            overlap = earlier @ column[:, :, None]
            column -= (overlap.mT @ earlier)[:, 0]
            transform[:, :, slot] -= (transform[:, :, :slot] @ overlap)[:, :, 0]
        remaining = lengths(column)
        live[:, slot] &= remaining > np.maximum(COLLINEAR * length, least)
        if noise is not None:
            live[:, slot] &= remaining > (np.abs(transform[:, :, slot]) * noise).sum(axis=1) * (noise[:, slot] > 0)
        divisor = np.where(live[:, slot], remaining, 1.0)
        column *= (live[:, slot] / divisor)[:, None]
        transform[:, :, slot] /= divisor[:, None]
    return Orthonormal(vectors, transform, live)


def single_precision_noise(columns: Array, roots: Array | None) -> Array | None:
    """Return the length of the rounding error in each of ... x T columns whose values fit 32 bits, as in Stata.

    It is zero for the others, and the result is None unless some column holds fractions that were rounded so. The
    columns are multiplied by `roots`, the roots of any weights.
    """
    probed = slice(None, None, columns.shape[-1] // _PROBED + 1)
    values = columns[..., probed]
    if roots is not None:
        values = values / np.where(roots[..., probed] > 0, roots[..., probed], 1.0)
    digits = np.frexp(values)[0] * 2**24
    fits = (np.abs(digits - digits.round()) < 1e-7).all(axis=-1)
    is_rounded = ((digits.round() % 16 != 0) & (np.abs(values - values.round()) > 1e-9 * np.abs(values))).any(axis=-1)
    if not (fits & is_rounded).any():
        return None
    return fits * np.where(is_rounded, 2.0**-24, EPS) * np.linalg.norm(columns, axis=-1)


def lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("nt,nt->n", rows, rows))


def unit_rows(rows: Array) -> Array:
    """Scale each row to unit length. A row of zeros stays as it is."""
    return rows / np.maximum(lengths(rows), 1e-300)[:, None]


def smaller_gram(rows: Array) -> Array:
    """Return the inner products of the rows, or of the columns if those are fewer."""
    return rows @ rows.T if len(rows) <= rows.shape[1] else rows.T @ rows


def squared_products(rows: Array) -> float:
    """Return the sum of squared inner products of all pairs of rows."""
    gram = smaller_gram(rows)
    return float(np.vdot(gram, gram))
