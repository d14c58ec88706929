"""Lengths, inner products and QR, of every equation at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surcli.core.linalg import Array, Mask, is_shared

COLLINEAR = 1e-10
"""A column is left out when the earlier ones explain all but this share of its length."""


@dataclass(frozen=True)
class Orthonormal:
    """As the fields of `Basis` that have these names."""

    vectors: Array
    transform: Array
    live: Mask


def gram_schmidt(columns: Array, present: Mask, least: float = 0.0) -> Orthonormal:
    """Of N x k x T columns, run twice. One that keeps a length of `least` or less is left out too."""
    n, k, _ = columns.shape
    if is_shared(columns) and (present == present[0]).all():
        one = gram_schmidt(columns[:1], present[:1], least)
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
        divisor = np.where(live[:, slot], remaining, 1.0)
        column *= (live[:, slot] / divisor)[:, None]
        transform[:, :, slot] /= divisor[:, None]
    return Orthonormal(vectors, transform, live)


def lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("nt,nt->n", rows, rows))


def unit_rows(rows: Array) -> Array:
    """A row of zeros stays one."""
    return rows / np.maximum(lengths(rows), 1e-300)[:, None]


def smaller_gram(rows: Array) -> Array:
    """The inner products of the rows, or of the columns if those are fewer."""
    return rows @ rows.T if len(rows) <= rows.shape[1] else rows.T @ rows


def squared_products(rows: Array) -> float:
    """The sum of squared inner products of all pairs of rows."""
    gram = smaller_gram(rows)
    return float(np.vdot(gram, gram))
