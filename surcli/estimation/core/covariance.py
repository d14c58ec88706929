"""Covariances of gamma, held in the cheapest form that each source allows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from surcli.base.linalg import Array, Index, padded_to, square_root
from surcli.base.options import mention
from surcli.base.runtime import require_memory
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.constraint import Constraint


@dataclass(frozen=True)
class Covariance(ABC):
    basis: Basis

    @abstractmethod
    def blocks(self) -> Array:
        """Return the covariance within each equation (N x k x k)."""

    @abstractmethod
    def select(self, index: Index) -> Array:
        """Return the covariance of the given elements of gamma."""

    @abstractmethod
    def times(self, columns: Array) -> Array:
        """Return V @ columns for a K x m matrix, without forming V."""

    def diagonal(self) -> Array:
        return np.einsum("nii->ni", self.blocks())[self.basis.live]

    def beta_roots(self) -> Array:
        """Return F with FF' the covariance of one equation's own coefficients (N x k x k)."""
        return self.basis.transform @ square_root(self.blocks())

    def std_errors(self) -> Array:
        transform = self.basis.transform
        variances = np.einsum("nij,nij->ni", transform @ self.blocks(), transform)
        return np.sqrt(np.maximum(variances[self.basis.live], 0.0))

    def beta_matrix(self) -> Array:
        """Return the covariance of the user's coefficients (K x K)."""
        size = len(self.basis.owner)
        require_memory(5.0 * size**2, f"The covariance of {size:,} coefficients", f"Leave out {mention('vcov')}.")
        matrix = self.basis.to_beta(self.basis.to_beta(self.select(np.arange(size))).T)
        return (matrix + matrix.T) / 2


@dataclass(frozen=True)
class Factored(Covariance):
    """The covariance is left @ right.T, which must be symmetric. Often both are the same root."""

    left: Array
    right: Array

    @classmethod
    def of_root(cls, basis: Basis, root: Array) -> Factored:
        return cls(basis, root, root)

    def blocks(self) -> Array:
        return self.basis.pad(self.left) @ self.basis.pad(self.right).mT

    def select(self, index: Index) -> Array:
        return self.left[index] @ self.right[index].T

    def times(self, columns: Array) -> Array:
        return self.left @ (self.right.T @ columns)


@dataclass(frozen=True)
class Dense(Covariance):
    matrix: Array

    def blocks(self) -> Array:
        live = self.basis.live
        place = np.maximum(np.cumsum(live).reshape(live.shape) - 1, 0)
        return self.matrix[place[:, :, None], place[:, None, :]] * (live[:, :, None] & live[:, None, :])

    def select(self, index: Index) -> Array:
        return self.matrix[np.ix_(index, index)]

    def times(self, columns: Array) -> Array:
        return self.matrix @ columns


class ErrorCovariance(Protocol):
    """This is Sigma, the covariance of the errors across equations. A `Weight` is one."""

    @property
    def variances(self) -> Array:
        """Return the N diagonal entries of Sigma."""

    @property
    def sigma(self) -> Array:
        """Return the N x N matrix, which is formed only when asked for."""

    def spread(self, columns: Array) -> Array:
        """Return Sigma @ columns."""


@dataclass(frozen=True)
class Equationwise(Covariance):
    """Block (i, j) is Sigma_ij Q_i'Q_j: least squares by equation. Standard errors need no K x K matrix."""

    errors: ErrorCovariance

    def blocks(self) -> Array:
        live = self.basis.live
        return (self.errors.variances[:, None] * live)[:, :, None] * np.eye(live.shape[1])

    def select(self, index: Index) -> Array:
        rows = self.basis.rows[index]
        owner = self.basis.owner[index]
        return (rows @ rows.T) * self.errors.sigma[np.ix_(owner, owner)]

    def times(self, columns: Array) -> Array:
        basis = self.basis
        spread = self.errors.spread
        if basis.common.all():  # Q_i'Q_j is the identity
            padded = basis.pad(columns)
            return spread(padded.reshape(len(padded), -1)).reshape(padded.shape)[basis.live]
        product = np.empty(columns.shape)
        for place, column in enumerate(columns.T):
            product[:, place] = basis.project(spread(basis.fitted(column)))
        return product


@dataclass(frozen=True)
class Blockwise(Covariance):
    """The covariance has a block FF' for each group of equations, plus and less a matrix of low rank."""

    members: Sequence[Index]
    indices: Sequence[Index]
    """These are each group's elements of gamma."""
    roots: Sequence[Array]
    plus: Array
    less: Array

    def blocks(self) -> Array:
        live = self.basis.live
        plus = self.basis.pad(self.plus)
        less = self.basis.pad(self.less)
        blocks = plus @ plus.mT - less @ less.mT
        for members, root in zip(self.members, self.roots, strict=True):
            padded = padded_to(live[members], root)
            blocks[members] += padded @ padded.mT
        return blocks

    def select(self, index: Index) -> Array:
        plus = self.plus[index]
        less = self.less[index]
        matrix = plus @ plus.T - less @ less.T
        for elements, root in zip(self.indices, self.roots, strict=True):
            chosen = np.flatnonzero(np.isin(index, elements))
            rows = root[np.searchsorted(elements, index[chosen])]
            matrix[chosen[:, None], chosen] += rows @ rows.T
        return matrix

    def times(self, columns: Array) -> Array:
        product = self.plus @ (self.plus.T @ columns) - self.less @ (self.less.T @ columns)
        for elements, root in zip(self.indices, self.roots, strict=True):
            product[elements] += root @ (root.T @ columns[elements])
        return product


@dataclass(frozen=True)
class Projected(Covariance):
    """This is PVP, where P = F + ESE' projects on the free directions. F is block diagonal, E thin, and S signs."""

    inner: Covariance
    constraint: Constraint

    @cached_property
    def _thin(self) -> tuple[Array, Array]:
        """Return X and Y, for which PVP = FVF + XY' + YX'."""
        constraint = self.constraint
        thin, signed = (np.hstack([constraint.shared, sign * constraint.general]) for sign in (1, -1))
        image = self.inner.times(thin) if thin.size else thin
        return signed, constraint.locally_free(image) + signed @ (thin.T @ image) / 2

    @cached_property
    def _free(self) -> Array:
        local = self.constraint.local
        return np.eye(local.shape[1]) - local @ local.mT

    def blocks(self) -> Array:
        first, second = map(self.basis.pad, self._thin)
        cross = first @ second.mT
        return self._free @ self.inner.blocks() @ self._free + cross + cross.mT

    def select(self, index: Index) -> Array:
        equations = np.unique(self.basis.owner[index])
        whole = self.basis.coefficients_of(equations)
        live = self.basis.live[equations]
        matrix = self.inner.select(whole)
        for _ in range(2):
            matrix = (self._free[equations] @ padded_to(live, matrix))[live][np.searchsorted(whole, index)].T
        cross = self._thin[0][index] @ self._thin[1][index].T
        return matrix + cross + cross.T

    def times(self, columns: Array) -> Array:
        return self.constraint.free_part(self.inner.times(self.constraint.free_part(columns)))


@dataclass(frozen=True)
class Transformed(Covariance):
    """The covariance is G V G' for a block-diagonal G."""

    inner: Covariance
    maps: Array
    """This N x k x k array holds the blocks of G."""

    def blocks(self) -> Array:
        return self.maps @ self.inner.blocks() @ self.maps.mT

    def select(self, index: Index) -> Array:
        basis = self.basis
        touched = np.isin(np.arange(len(self.maps)), basis.owner[index])
        whole = np.flatnonzero(touched[basis.owner])
        live = basis.live[touched]
        maps = self.maps[touched]

        def mapped(matrix: Array) -> Array:
            padded = np.zeros((*live.shape, matrix.shape[1]))
            padded[live] = matrix
            return (maps @ padded)[live][np.searchsorted(whole, index)]

        return mapped(mapped(self.inner.select(whole)).T)

    def times(self, columns: Array) -> Array:
        basis = self.basis
        product = self.inner.times((self.maps.mT @ basis.pad(columns))[basis.live])
        return (self.maps @ basis.pad(product))[basis.live]


@dataclass(frozen=True)
class Sum(Covariance):
    first: Covariance
    second: Covariance

    def blocks(self) -> Array:
        return self.first.blocks() + self.second.blocks()

    def select(self, index: Index) -> Array:
        return self.first.select(index) + self.second.select(index)

    def times(self, columns: Array) -> Array:
        return self.first.times(columns) + self.second.times(columns)
