"""Restrictions as the directions in which gamma may move, at a cost linear in N.

A row confined to one equation blocks a direction of that equation. So does a pooled coefficient,
and one direction, which moves it in all equations together, is then given back. Only the remaining
rows, which are typed one by one, are held in full.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surcli.base.linalg import Array, Index, Mask, padded_to
from surcli.estimation.core.restrictions import Linear


@dataclass(frozen=True)
class Constraint:
    """The projector on the free directions is I - BB' + GG' - DD'. B, G and D have orthonormal columns."""

    live: Mask
    local: Array
    """This N x k x k array holds the blocks of B, padded with zero columns."""
    shared: Array
    """This is G, which is K x g."""
    general: Array
    """This is D, which is K x d."""
    origin: Array
    """This is one gamma that meets the restrictions."""
    pools: Index
    """Of these K labels, the coefficients that the restrictions make equal share one, and the others have -1."""

    def locally_free(self, columns: Array) -> Array:
        """Return (I - BB') @ columns."""
        return columns - (self.local @ (self.local.mT @ padded_to(self.live, columns)))[self.live]

    def free_part(self, columns: Array) -> Array:
        """Project each column of a K x m matrix on the free directions."""
        shared, general = self.shared, self.general
        return self.locally_free(columns) + shared @ (shared.T @ columns) - general @ (general.T @ columns)

    def nearest(self, gamma: Array) -> Array:
        """Return the closest point that meets the restrictions."""
        return self.origin + self.free_part((gamma - self.origin)[:, None])[:, 0]

    def least_in_pool(self, values: NDArray[Any]) -> NDArray[Any]:
        """Replace the value of each pooled coefficient, among K values, by the least of its pool."""
        least = np.full(self.pools.max() + 2, values.max())
        np.minimum.at(least, self.pools, values)
        return np.where(self.pools >= 0, least[self.pools], values)

    def local_columns(self, equations: Index) -> Array:
        """Return the part of B that belongs to some equations, in full."""
        blocks = self.local[equations]
        live = self.live[equations]
        equation, column = np.nonzero(blocks.any(axis=1))
        full = np.zeros((*live.shape, len(equation)))
        full[equation, :, np.arange(len(equation))] = blocks[equation, :, column]
        return full[live]


def _pools(linear: Linear, candidates: Mask) -> tuple[Index, Mask]:
    """Return N x k labels, shared by the slots that rows a = b tie and otherwise -1, and a mask of those rows."""
    parent: dict[int, int] = {}

    def root(slot: int) -> int:
        while parent.setdefault(slot, slot) != slot:
            parent[slot] = parent[parent[slot]]
            slot = parent[slot]
        return slot

    ties = candidates & (linear.target == 0) & (np.diff(linear.rows.indptr) == 2) & (linear.rows.sum(axis=1) == 0)
    for place in np.flatnonzero(ties).tolist():
        first, second = map(root, linear.terms[place])
        parent[max(first, second)] = min(first, second)
    labels = np.full(linear.shape, -1)
    labels.flat[list(parent)] = np.unique([root(slot) for slot in list(parent)], return_inverse=True)[1]
    return labels, ties


def constraint_of(linear: Linear, transform: Array, live: Mask) -> Constraint:
    """Build the constraint of the restrictions. `transform` takes each equation's gamma to its coefficients."""
    (n, k) = live.shape
    owners = linear.sole_equations()
    labels, ties = _pools(linear, owners < 0)
    # Each equation's own rows: first a unit row for each pooled slot, then those confined to it.
    rows = np.zeros((n, k, k))
    values = np.zeros((n, k))
    pools = np.full((n, k), -1)
    equation, slot = np.nonzero(labels >= 0)
    place = np.cumsum(labels >= 0, axis=1)[equation, slot] - 1
    rows[equation, place, slot] = 1.0
    pools[equation, place] = labels[equation, slot]
    counts = (labels >= 0).sum(axis=1)
    taken = ties.copy()
    for row in np.flatnonzero(owners >= 0).tolist():
        i, terms = owners[row], linear.terms[row]
        if counts[i] == k:
            continue
        equation_rows = rows[i, : counts[i] + 1]
        equation_rows[-1, [column % k for column in terms]] = list(terms.values())
        if (
            counts[i]
            and np.linalg.svd(equation_rows / np.abs(equation_rows).max(axis=1, keepdims=True), compute_uv=False)[-1]
            < 1e-6
        ):
            equation_rows[-1] = 0.0  # it constrains the pooled values, and so all equations
            continue
        values[i, counts[i]] = linear.target[row]
        taken[row] = True
        counts[i] += 1
    used = np.arange(k) < counts[:, None]
    on_gamma = transform * live[:, None, :]
    local, triangle = np.linalg.qr((rows @ on_gamma).mT)
    local *= used[:, None, :] & live[:, :, None]
    lift = np.linalg.solve(triangle + np.eye(k) * ~used[:, None, :], local.mT).mT
    shared = np.linalg.qr((lift @ (pools[:, :, None] == np.arange(labels.max() + 1)))[live])[0]
    partial = Constraint(live, local, shared, shared[:, :0], (lift @ values[:, :, None])[live, 0], labels[live])
    if taken.all():
        return partial
    others = (on_gamma.mT @ linear.rows[np.flatnonzero(~taken)].toarray().T.reshape(n, k, -1))[live]
    general, triangle = np.linalg.qr(partial.free_part(others))
    shift = general @ np.linalg.solve(triangle.T, linear.target[~taken] - others.T @ partial.origin)
    return replace(partial, general=general, origin=partial.origin + shift)
