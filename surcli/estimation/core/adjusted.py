"""Covariances made from others, equation by equation, at no more than their cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surcli.base.linalg import Array, Index
from surcli.estimation.core.covariance import Covariance


@dataclass(frozen=True)
class Transformed(Covariance):
    """G V G' for a block-diagonal G."""

    inner: Covariance
    maps: Array
    """N x k x k: the blocks of G."""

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
