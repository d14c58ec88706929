"""The means of the data's columns over the observations that a fit uses, for elasticities at the mean."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from surcli.core.linalg import Array, Index
from surcli.core.system import System
from surcli.tabular.numbers import numbers
from surcli.tabular.table import Table


@dataclass(frozen=True)
class ColumnMeans:
    table: Table
    """The columns that the model's variables are made of."""
    rows: Index
    """N x T: the row behind each cell."""
    mean_weights: Array | None

    @property
    def names(self) -> list[str]:
        return self.table.frame.columns

    def totals(self, name: str, system: System) -> tuple[Array, Array]:
        """For each equation, the column's weighted sum and the sum of the weights."""
        values = numbers(replace(self.table, notices=[]), name)[self.rows]
        weights = (system.seen & np.isfinite(values)).astype(float)
        if system.root_weights is not None and self.mean_weights is not None:
            weights *= system.root_weights**2 * self.mean_weights[:, None]
        return (weights * np.nan_to_num(values)).sum(axis=1), weights.sum(axis=1)
