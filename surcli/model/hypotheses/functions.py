"""Functions of coefficients, with their gradients: `[m]x * [y]m`, `mean(x / (1 - lag(y)))`.

A function is a tree that `parser.py` builds; it is never run as Python. A term without an
equation stands for that term in each equation, so values are vectors over equations. Gradients are
sparse, which keeps `mean()` linear in their number.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surcli.base.linalg import Array, Index

AGGREGATES = ("mean", "sum")
_RULES: dict[str, tuple[Callable[..., Array], Callable[..., tuple[Array | float, ...]]]] = {
    "+": (np.add, lambda a, b: (1.0, 1.0)),
    "-": (np.subtract, lambda a, b: (1.0, -1.0)),
    "*": (np.multiply, lambda a, b: (b, a)),
    "/": (np.divide, lambda a, b: (1 / b, -a / b**2)),
    "long_run": (np.divide, lambda a, b: (1 / b, -a / b**2)),
    "^": (np.power, lambda a, b: (b * a ** (b - 1), a**b * np.log(a))),
    "log": (np.log, lambda a: (1 / a,)),
    "exp": (np.exp, lambda a: (np.exp(a),)),
    "sqrt": (np.sqrt, lambda a: (0.5 / np.sqrt(a),)),
}
"""Each operation has a function for its value and one for its partial derivatives."""
FUNCTIONS = (*(name for name in _RULES if name.isalpha()), *AGGREGATES)


@dataclass(frozen=True, eq=False)
class CoefficientFunction:
    """This is a `number`, a `coefficient` or a sum of one equation's, or an operation on `parts`."""

    operation: str
    parts: tuple[CoefficientFunction, ...] = ()
    number: float = 0.0
    places: Index | None = None
    """This is a coefficient's place among the N x k slots, or one for each equation with -1 where it has none."""
    bare: bool = False
    """This says whether a coefficient was written without its equation."""
    is_pooled: bool = False
    """This says whether the fit gives it one value in all equations."""
    multiples: Array | None = None
    """A sum within an equation has a constant and a multiple of each slot here, and its first slot in `places`."""
    column: str = ""
    """This is the term of a coefficient, or the column whose mean a number is."""

    def walk(self, equations: Index) -> Iterator[tuple[CoefficientFunction, Index]]:
        """Yield every part, with the equations that it is evaluated in."""
        yield self, equations
        for part in self.parts:
            yield from part.walk(part.equations() if self.operation in AGGREGATES else equations)

    def _bare_terms(self) -> list[Index]:
        if self.operation in AGGREGATES:
            return []
        terms = [places for part in self.parts for places in part._bare_terms()]
        if self.bare and self.places is not None:
            return [self.places, *terms]
        return terms

    @property
    def per_equation(self) -> bool:
        return bool(self._bare_terms())

    @property
    def has_one_value(self) -> bool:
        """Return whether it is the same in all equations that have it."""
        if self.is_pooled or not self.per_equation:
            return True
        return bool(self.parts) and all(part.has_one_value for part in self.parts)

    def equations(self) -> Index:
        """Return the equations that have all its bare terms. Without any, its one value stands at equation 0."""
        terms = self._bare_terms()
        return (
            np.flatnonzero(np.all([places >= 0 for places in terms], axis=0)) if terms else np.zeros(1, dtype=np.intp)
        )

    @cached_property
    def degree(self) -> int:
        """Return 0 for a constant, 1 if it is linear in the coefficients, and 2 for anything else."""
        degrees = [part.degree for part in self.parts]
        if not self.parts:
            return int(self.operation == "coefficient")
        if self.operation in ("+", "-", *AGGREGATES):
            return max(degrees)
        if self.operation == "*" or (self.operation == "/" and not degrees[1]):
            return min(sum(degrees), 2)
        return 2 if any(degrees) else 0

    def values(self, beta: Array, equations: Index) -> Array:
        """Return its values (equations x B) for B columns of Nk coefficients. What is undefined is NaN or infinite."""
        if self.multiples is not None:
            slots, multiples = self._sums(equations)
            return multiples[:, :1] + np.einsum("nk,nkb->nb", multiples[:, 1:], beta[slots])
        if self.places is not None:
            return beta[self._places(equations)]
        if not self.parts:
            return np.full((len(equations), beta.shape[1]), self.number)
        with np.errstate(all="ignore"):
            if self.operation in AGGREGATES:
                by_equation = self.parts[0].values(beta, self.parts[0].equations())
                return np.tile(by_equation.sum(axis=0) * self._share(len(by_equation)), (len(equations), 1))
            return _RULES[self.operation][0](*(part.values(beta, equations) for part in self.parts))

    def gradient(self, beta: Array, equations: Index) -> Any:
        """Return its gradient (equations x Nk) at the Nk coefficients `beta`, as a scipy `csr_array`."""
        from scipy.sparse import csr_array, diags_array

        size = len(equations)
        if self.multiples is not None:
            slots, multiples = self._sums(equations)
            sums = csr_array(
                (multiples[:, 1:].flatten(), slots.ravel(), np.arange(size + 1) * slots.shape[1]), (size, len(beta))
            )
            sums.eliminate_zeros()
            return sums
        if self.places is not None:
            return csr_array((np.ones(size), self._places(equations), np.arange(size + 1)), shape=(size, len(beta)))
        total = csr_array((size, len(beta)))
        if not self.degree:
            return total
        if self.operation in AGGREGATES:
            by_equation = self.parts[0].gradient(beta, self.parts[0].equations())
            return csr_array(by_equation.sum(axis=0)[None] * self._share(by_equation.shape[0]))[
                np.zeros(size, dtype=np.intp)
            ]
        with np.errstate(all="ignore"):
            slopes = _RULES[self.operation][1](*(part.values(beta[:, None], equations)[:, 0] for part in self.parts))
        for part, slope in zip(self.parts, slopes, strict=True):
            if part.degree:
                total = total + diags_array(np.broadcast_to(slope, size)) @ part.gradient(beta, equations)
        return csr_array(total)

    def denominators(self) -> Iterator[tuple[CoefficientFunction, Index]]:
        """Yield what it divides by, where that is estimated, with the equations that it is evaluated in."""
        for node, equations in self.walk(self.equations()):
            negative = node.operation == "^" and not node.parts[1].degree and node.parts[1].constant() < 0
            divides = node.operation in ("/", "long_run") and not node.is_pooled
            if (divides or negative) and (below := node.parts[0 if negative else 1]).degree:
                yield below, equations if below.per_equation else equations[:1]

    def constant(self) -> float:
        return float(self.values(np.zeros((0, 1)), np.zeros(1, dtype=np.intp))[0, 0])

    def _places(self, equations: Index) -> Index:
        assert self.places is not None
        return self.places[equations] if self.bare else self.places.repeat(len(equations))

    def _sums(self, equations: Index) -> tuple[Index, Array]:
        assert self.multiples is not None
        slots = self._places(equations)[:, None] + np.arange(self.multiples.shape[1] - 1)
        return slots, self.multiples[equations] if self.bare else self.multiples.repeat(len(equations), axis=0)

    def _share(self, size: int) -> float:
        return 1 / size if self.operation == "mean" else 1.0
