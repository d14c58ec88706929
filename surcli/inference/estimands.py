"""What can be estimated from a fit: any function of its coefficients that knows its derivatives.

A new kind of quantity is one class with the two methods of `Estimand`. `Inference` then gives it intervals, a mean over
units and tests, under every kind of standard error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from surcli.base.linalg import Array, Index
from surcli.estimation.core.basis import Basis
from surcli.model.hypotheses.functions import CoefficientFunction

_STEP = 1e-100
"""The complex-step derivative subtracts nothing, so its step can be tiny and the result exact to rounding."""


class Estimand(Protocol):
    """Some m quantities."""

    def values(self, beta: Array) -> Array:
        """Take B x N x k coefficients to B x m values. What is undefined is NaN or infinite."""

    def jacobian(self, beta: Array) -> Any:
        """Return the m x Nk derivatives at N x k coefficients, as a scipy `csr_array`."""


@dataclass(frozen=True)
class SomeCoefficients:
    basis: Basis
    places: Index
    """Their places among the K coefficients."""

    def values(self, beta: Array) -> Array:
        return beta[:, self.basis.owner[self.places], self.basis.slot[self.places]]

    def jacobian(self, beta: Array) -> Any:
        from scipy.sparse import eye_array

        return eye_array(beta.size, format="csr")[np.flatnonzero(self.basis.live)[self.places]]


@dataclass(frozen=True)
class Expression:
    """A function that the user typed, with a value in each of `equations`."""

    function: CoefficientFunction
    equations: Index

    def values(self, beta: Array) -> Array:
        return self.function.values(beta.reshape(len(beta), -1).T, self.equations).T

    def jacobian(self, beta: Array) -> Any:
        return self.function.gradient(beta.ravel(), self.equations)


@dataclass(frozen=True)
class UnitQuantity:
    """A function of each equation's own coefficients, such as a horizon of a path or a long run."""

    equations: Index
    function: Callable[[Array], Array]
    """It takes ... x N x k coefficients to ... x n values, and must work on complex numbers."""
    multiples: Array | None = None
    """Its n x k gradient, where it is linear."""

    @classmethod
    def linear(cls, equations: Index, multiples: Array) -> UnitQuantity:
        return cls(equations, lambda beta: (beta[..., equations, :] * multiples).sum(axis=-1), multiples)

    def values(self, beta: Array) -> Array:
        return self.function(beta)

    def gradients(self, beta: Array) -> Array:
        """Return each equation's k derivatives."""
        if self.multiples is not None:
            return self.multiples
        return np.imag(self.function(beta + 1j * _STEP * np.eye(beta.shape[1])[:, None, :])).T / _STEP

    def jacobian(self, beta: Array) -> Any:
        from scipy.sparse import csr_array

        n, k = beta.shape
        multiples = self.gradients(beta)
        slots = self.equations[:, None] * k + np.arange(k)
        return csr_array((multiples.flatten(), slots.ravel(), np.arange(len(slots) + 1) * k), (len(slots), n * k))
