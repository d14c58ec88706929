"""The GLS weight of every period, also where some equations are missing."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surcli.base.linalg import Array, Index, cholesky, invert, log_determinant
from surcli.estimation.core.gaps import NO_GAPS, Gaps, MissingBlocks


@dataclass(frozen=True)
class Links:
    """These are the pairs of equations that a precision matrix links, each once with first < second, in order."""

    first: Index
    second: Index
    partial_correlations: Array

    @classmethod
    def of(cls, precision: Array) -> Links:
        first, second = np.nonzero(np.triu(precision, 1))
        scale = np.sqrt(precision.diagonal())
        return cls(first, second, -precision[first, second] / (scale[first] * scale[second]))

    def __len__(self) -> int:
        return len(self.first)


class Weight(ABC):
    """An error covariance Sigma and its inverse Omega, as operators. The weight of an incomplete period is
    the inverse of Sigma's observed block. Arrays of residuals are N x T, with zeros in missing cells."""

    gaps: Gaps

    @staticmethod
    def of_covariance(sigma: Array, gaps: Gaps = NO_GAPS) -> DenseWeight:
        return DenseWeight(invert(sigma), sigma, gaps)

    @property
    @abstractmethod
    def omega(self) -> Array:
        """Return the N x N matrix Omega. A large weight forms it only when asked."""

    @property
    @abstractmethod
    def sigma(self) -> Array:
        """Return the N x N matrix Sigma. A large weight forms it only when asked."""

    @property
    @abstractmethod
    def variances(self) -> Array:
        """Return the diagonal of Sigma (N)."""

    @property
    @abstractmethod
    def precisions(self) -> Array:
        """Return the diagonal of Omega (N)."""

    @abstractmethod
    def apply(self, residuals: Array) -> Array:
        """Multiply each period (column) by its weight. Missing cells come out as zero."""

    @abstractmethod
    def spread(self, columns: Array) -> Array:
        """Return Sigma @ columns."""

    @abstractmethod
    def colour(self, noise: Array) -> Array:
        """Return F @ noise for an N x N root FF' = Sigma. Negating an equation negates that row and column of F."""

    @abstractmethod
    def diagonals(self, periods: int) -> Array:
        """Return the diagonal of each period's weight (N x T)."""

    @abstractmethod
    def log_determinant(self, periods: int) -> float:
        """Return the log determinant of the weights of all periods together."""

    @abstractmethod
    def with_gaps(self, gaps: Gaps) -> Weight:
        """Return the same Sigma for other periods."""

    @abstractmethod
    def links(self) -> Links:
        """Return the links of Omega; where there are common factors, of its sparse part."""

    def quadratic(self, residuals: Array) -> float:
        return float(np.vdot(residuals, self.apply(residuals)))

    def deviance(self, residuals: Array) -> float:
        """Return minus twice the Gaussian log-likelihood, without the constant log(2 pi) per cell."""
        return self.quadratic(residuals) - self.log_determinant(residuals.shape[1])


class DenseWeight(Weight):
    """Both matrices are held in full. A period with gaps has the weight Omega_oo - Omega_om inv(Omega_mm) Omega_mo."""

    def __init__(self, omega: Array, sigma: Array, gaps: Gaps = NO_GAPS, *, sparse: Array | None = None) -> None:
        """`sparse` is the precision of what common factors leave, on any scale."""
        self._sparse = omega if sparse is None else sparse
        self._omega = omega
        self._sigma = sigma
        self.gaps = gaps

    @cached_property
    def missing_blocks(self) -> MissingBlocks:
        return MissingBlocks(self._omega, self.gaps)

    @property
    def omega(self) -> Array:
        return self._omega

    @property
    def sigma(self) -> Array:
        return self._sigma

    @property
    def variances(self) -> Array:
        return self._sigma.diagonal()

    @property
    def precisions(self) -> Array:
        return self._omega.diagonal()

    @cached_property
    def lower(self) -> Array:
        """Return the Cholesky factor of Sigma."""
        return cholesky(self._sigma).T

    def spread(self, columns: Array) -> Array:
        return self._sigma @ columns

    def colour(self, noise: Array) -> Array:
        return self.lower @ noise

    def links(self) -> Links:
        return Links.of(self._sparse)

    def with_gaps(self, gaps: Gaps) -> DenseWeight:
        return DenseWeight(self._omega, self._sigma, gaps, sparse=self._sparse)

    def fill(self, residuals: Array) -> Array:
        """Put into each missing cell its expectation given the observed cells of its period."""
        if not self.gaps:
            return residuals
        shift = self.missing_blocks.solve(self._omega @ residuals)
        return np.subtract(residuals, shift, out=shift)

    def apply(self, residuals: Array) -> Array:
        return self._omega @ self.fill(residuals)

    def diagonals(self, periods: int) -> Array:
        diagonals = np.repeat(self._omega.diagonal()[:, None], periods, axis=1)
        for lost, chosen in self.missing_blocks.losses():
            diagonals[:, chosen] -= np.einsum("pmn,pmn->np", lost, lost)[:, :, None]
        return diagonals

    def expected_products(self, residuals: Array) -> Array:
        """Return the sum over periods of E[u u' | observed cells]: the E step of the EM algorithm."""
        filled = self.fill(residuals)
        return filled @ filled.T + self.missing_blocks.total()

    def log_determinant(self, periods: int) -> float:
        return periods * log_determinant(self._omega) - self.missing_blocks.log_determinant()
