"""Gaussian elimination on sparse rows, whose cost follows their entries and not the coefficients there are."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass

Terms = dict[int, float]
"""The left side of a linear equation: the multiple of each unknown that it holds."""

_CANCELLED = 1e-10
"""What is left of an entry, relative to its parts, when they cancel but for rounding."""


@dataclass(frozen=True)
class Remainder:
    """What is left of an equation once the pivots are taken out."""

    terms: Terms
    value: float
    magnitude: float
    """The sum of the sizes of what was added up to `value`."""
    multiples: dict[int, float]
    """How much of each pivot's row, by its place, was subtracted."""


class Elimination:
    def __init__(self, rows: Iterable[Terms]) -> None:
        """`rows` are those to come. They guide the choice of pivots, which avoids unknowns that many rows share."""
        self._uses: Counter[int] = Counter()
        self._scales: Terms = {}
        for row in rows:
            self._uses.update(row.keys())
            for unknown, factor in row.items():
                self._scales[unknown] = max(self._scales.get(unknown, 0.0), abs(factor))
        self.places: dict[int, int] = {}
        """The place of the row that each pivot solves for."""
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
        """The places of the rows, as they were given, that were subtracted from it."""
        mix = dict(remainder.multiples)
        for place in range(len(self._rows) - 1, -1, -1):
            for earlier, multiple in self._rows[place][1].multiples.items() if place in mix else ():
                mix[earlier] = mix.get(earlier, 0.0) - mix[place] * multiple
        return sorted(place for place, multiple in mix.items() if abs(multiple) > 1e-9)
