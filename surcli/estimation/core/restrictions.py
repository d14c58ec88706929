"""Linear equations in the coefficients, held as sparse rows, and Gaussian elimination on them."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from surcli.base.linalg import Array, Index, Mask

Terms = dict[int, float]
"""The left side of a linear equation maps each of its unknowns to its multiple."""

_CANCELLED = 1e-10
"""This is what is left of an entry, relative to its parts, when they cancel but for rounding."""


@dataclass(frozen=True)
class Remainder:
    """This is what is left of an equation once the pivots are taken out."""

    terms: Terms
    value: float
    magnitude: float
    """This is the sum of the sizes of what was added up to `value`."""
    multiples: dict[int, float]
    """This is how much of each pivot's row, by its place, was subtracted."""


class Elimination:
    """Gaussian elimination on sparse rows costs in proportion to their entries, and not to all the coefficients."""

    def __init__(self, rows: Iterable[Terms]) -> None:
        """`rows` are those to come. They guide the choice of pivots, which avoids unknowns that many rows share."""
        self._uses: Counter[int] = Counter()
        self._scales: Terms = {}
        for row in rows:
            self._uses.update(row.keys())
            for unknown, factor in row.items():
                self._scales[unknown] = max(self._scales.get(unknown, 0.0), abs(factor))
        self.places: dict[int, int] = {}
        """This is the place of the row that each pivot solves for."""
        self._rows: list[tuple[int, Remainder]] = []

    def reduce(self, row: Terms, value: float = 0.0) -> Remainder:
        terms = {unknown: factor for unknown, factor in row.items() if factor}
        sizes = {unknown: abs(factor) for unknown, factor in terms.items()}
        magnitude, multiples = abs(value), {}
        waiting = sorted(self.places[unknown] for unknown in terms if unknown in self.places)
        while waiting:
            place = heapq.heappop(waiting)
            pivot, other = self._rows[place]
            if pivot not in terms:
                continue
            multiple = multiples[place] = terms[pivot] / other.terms[pivot]
            value = value - multiple * other.value
            magnitude = magnitude + abs(multiple) * other.magnitude
            for unknown, factor in other.terms.items():
                if unknown not in terms and unknown in self.places:
                    heapq.heappush(waiting, self.places[unknown])
                terms[unknown] = terms.get(unknown, 0.0) - multiple * factor
                sizes[unknown] = max(sizes.get(unknown, 0.0), abs(multiple * factor))
                if abs(terms[unknown]) <= _CANCELLED * sizes[unknown]:
                    del terms[unknown]
        return Remainder(terms, value, magnitude, multiples)

    def keep(self, remainder: Remainder, among: Collection[int] | None = None) -> None:
        """Solve the remainder for one of its unknowns, or of those `among` them."""
        sizes = {unknown: abs(remainder.terms[unknown]) / self._scales[unknown] for unknown in among or remainder.terms}
        least = 0.1 * max(sizes.values())
        pivot = min((unknown for unknown, size in sizes.items() if size >= least), key=self._uses.__getitem__)
        self.places[pivot] = len(self._rows)
        self._rows.append((pivot, remainder))

    def sources(self, remainder: Remainder) -> list[int]:
        """Return the places of the rows, as they were given, that were subtracted from it."""
        mix = dict(remainder.multiples)
        for place in range(len(self._rows) - 1, -1, -1):
            for earlier, multiple in self._rows[place][1].multiples.items() if place in mix else ():
                mix[earlier] = mix.get(earlier, 0.0) - mix[place] * multiple
        return sorted(place for place, multiple in mix.items() if abs(multiple) > 1e-9)


@dataclass(frozen=True)
class Linear:
    """A restriction or a hypothesis is m independent linear equations in the coefficients."""

    rows: Any
    """This m x Nk scipy `csr_array` stores no zeros. Slot s of equation i is column ik + s."""
    target: Array
    """These are the m right sides."""
    shape: tuple[int, int]
    """The coefficients have the shape N x k."""
    text: str = ""

    @classmethod
    def of(cls, matrix: Array, target: Array, text: str = "") -> Linear:
        """Build the equations from an m x N x k array."""
        from scipy.sparse import csr_array

        return cls(csr_array(matrix.reshape(len(matrix), -1)), target, (matrix.shape[1], matrix.shape[2]), text)

    @classmethod
    def of_terms(cls, rows: Sequence[Terms], target: Sequence[float], shape: tuple[int, int], text: str = "") -> Linear:
        from scipy.sparse import csr_array

        factors = np.array([factor for row in rows for factor in row.values()], dtype=np.float64)
        columns = [column for row in rows for column in row]
        starts = np.cumsum([0, *map(len, rows)])
        matrix = csr_array((factors, columns, starts), shape=(len(rows), shape[0] * shape[1]))
        matrix.eliminate_zeros()
        return cls(matrix, np.array(target, dtype=np.float64), shape, text)

    @classmethod
    def equal(cls, slots: Mask, text: str = "") -> Linear:
        """State that the two or more coefficients marked in an N x k mask are all the same."""
        first, *others = np.flatnonzero(slots).tolist()
        rows = [{other: 1.0, first: -1.0} for other in others]
        return cls.of_terms(rows, [0.0] * len(rows), (slots.shape[0], slots.shape[1]), text)

    @cached_property
    def terms(self) -> list[Terms]:
        columns = self.rows.indices.tolist()
        factors = self.rows.data.tolist()
        return [dict(zip(columns[a:b], factors[a:b], strict=True)) for a, b in pairwise(self.rows.indptr.tolist())]

    def sole_equations(self) -> Index:
        """Return the equation that each of the m rows is confined to, or -1."""
        equations = self.rows.indices // self.shape[1]
        starts = self.rows.indptr[:-1]
        lowest = np.minimum.reduceat(equations, starts)
        highest = np.maximum.reduceat(equations, starts)
        return np.where(lowest == highest, lowest, -1)

    def involved(self) -> Mask:
        """Return the slots that some row holds (N x k)."""
        return np.bincount(self.rows.indices, minlength=self.rows.shape[1]).reshape(self.shape) > 0

    def tied_groups(self) -> Index:
        """Label from 0 each set of the N x k slots that rows link, directly or through others. The rest get -1."""
        from scipy.sparse import block_array
        from scipy.sparse.csgraph import connected_components

        graph = block_array([[None, self.rows.T], [self.rows, None]])
        labels = connected_components(graph, directed=False)[1][: self.rows.shape[1]].reshape(self.shape)
        involved = self.involved()
        groups = np.full(self.shape, -1)
        groups[involved] = np.unique(labels[involved], return_inverse=True)[1]
        return groups

    def widened(self, k: int) -> Linear:
        """Restate the equations for a system whose equations have further slots, k in all."""
        (n, before), rows = self.shape, self.rows
        columns = rows.indices // before * k + rows.indices % before
        return replace(self, rows=type(rows)((rows.data, columns, rows.indptr), (rows.shape[0], n * k)), shape=(n, k))

    def joined(self, other: Linear) -> Linear:
        """Add the equations of `other`, which must be independent of these."""
        return Linear.of_terms([*self.terms, *other.terms], [*self.target, *other.target], self.shape, self.text)

    def of_equations(self, equations: Index) -> Linear:
        """Restate them for a system of those equations alone, which must hold all their terms."""
        k = self.shape[1]
        return replace(
            self, rows=self.rows[:, (equations[:, None] * k + np.arange(k)).ravel()], shape=(len(equations), k)
        )

    def within(self, slots: Mask) -> Linear | None:
        """Return what these equations imply for the given slots alone, whatever the others are."""
        inside = slots.ravel()
        if inside[self.rows.indices].all():
            return self
        elimination = Elimination(self.terms)
        kept = []
        for row, value in zip(self.terms, self.target.tolist(), strict=True):
            remainder = elimination.reduce(row, value)
            if outside := [column for column in remainder.terms if not inside[column]]:
                elimination.keep(remainder, outside)
            elif remainder.terms:
                kept.append(remainder)
        rows = [remainder.terms for remainder in kept]
        target = [remainder.value for remainder in kept]
        return Linear.of_terms(rows, target, self.shape, self.text) if kept else None

    @cached_property
    def fixed(self) -> Mask:
        """Return the coefficients whose value follows from these equations (N x k)."""
        elimination = _eliminate(self.terms)
        fixed = np.zeros(self.shape, dtype=bool)
        fixed.flat[[pivot for pivot in elimination.places if not elimination.reduce({pivot: 1.0}).terms]] = True
        return fixed

    def overlaps(self, other: Linear) -> bool:
        """Is some combination of these left sides also one of the other's?"""
        both = self.terms + other.terms
        return len(_eliminate(both).places) < len(both)


def _eliminate(rows: Sequence[Terms]) -> Elimination:
    elimination = Elimination(rows)
    for row in rows:
        if (remainder := elimination.reduce(row)).terms:
            elimination.keep(remainder)
    return elimination
