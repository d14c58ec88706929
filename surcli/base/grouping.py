"""Observations in groups, such as clusters or the levels of a fixed effect."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surcli.base.linalg import Array, Index, Mask

_MOST_SPARE = 8
"""Codes up to this many times the number of observations are renumbered by counting, which needs no sort."""


@dataclass(frozen=True, eq=False)
class Grouping:
    codes: Index
    """The codes give each observation's group, numbered from 0 without gaps."""
    count: int

    @classmethod
    def of(cls, codes: Index) -> Grouping:
        """Build the grouping from any codes that are not negative. The groups keep their order."""
        if codes.max(initial=0) > _MOST_SPARE * len(codes):
            distinct, places = np.unique(codes, return_inverse=True)
            return cls(places, len(distinct))
        is_used = np.bincount(codes) > 0
        return cls(np.asarray(codes if is_used.all() else (np.cumsum(is_used) - 1)[codes], np.intp), int(is_used.sum()))

    @classmethod
    def singles(cls, n: int) -> Grouping:
        return cls(np.arange(n), n)

    @property
    def are_singles(self) -> bool:
        return self.count == len(self.codes)

    @cached_property
    def sizes(self) -> Index:
        return np.bincount(self.codes, minlength=self.count)

    @cached_property
    def first_members(self) -> Index:
        members = np.empty(self.count, dtype=np.intp)
        members[self.codes[::-1]] = np.arange(len(self.codes))[::-1]
        return members

    def among(self, chosen: Index | Mask | slice) -> Grouping:
        return self if isinstance(chosen, slice) else Grouping.of(self.codes[chosen])

    def crossed(self, other: Grouping) -> Grouping:
        return Grouping.of(self.codes.astype(np.int64) * other.count + other.codes)

    def lies_within(self, other: Grouping) -> bool:
        """Tell whether each of these groups is inside one of the other's."""
        return self.count >= other.count and np.array_equal(other.codes[self.first_members][self.codes], other.codes)

    def sums(self, rows: Array) -> Array:
        """Sum c x n values within the groups, giving c x groups."""
        if self.are_singles:
            return rows[:, self.first_members]
        sums = np.empty((len(rows), self.count))
        for row, total in zip(rows, sums, strict=True):
            total[:] = np.bincount(self.codes, row, self.count)
        return sums
