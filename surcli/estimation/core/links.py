"""The pairs of equations that a precision matrix links."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surcli.base.linalg import Array, Index


@dataclass(frozen=True)
class Links:
    """Each pair once, with first < second, ordered by both."""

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
