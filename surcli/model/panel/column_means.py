"""The means of the data's columns over the observations that a fit uses, for elasticities at the mean."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from surcli.base.linalg import Array, Index
from surcli.data.tabular.numbers import numbers
from surcli.data.tabular.table import Table
from surcli.estimation.core.system import System
from surcli.model.formula.model_columns import EquationColumns

_RESPONSE = -1


def slots_of_plain_columns(design: EquationColumns) -> dict[str, int]:
    """Return the columns that enter an equation as they are."""
    records = enumerate((design.response, *design.regressors), _RESPONSE)
    return {record.name: slot for slot, record in records if record.inputs == ((record.name, 0),)}


@dataclass(frozen=True)
class ColumnMeans:
    slots: dict[str, int]
    """These are the columns that the system holds in all its equations, of which no second copy is kept."""
    others: tuple[Table, Index] | None
    """These are the model's other columns, and the N x T rows behind the cells."""
    mean_weights: Array | None

    @property
    def names(self) -> list[str]:
        return [*self.slots, *(self.others[0].frame.columns if self.others else ())]

    def _values(self, name: str, system: System) -> Array:
        """Return the column's N x T values, with NaN where there is none."""
        if (slot := self.slots.get(name)) is None:
            assert self.others is not None
            return numbers(replace(self.others[0], notices=[]), name)[self.others[1]]
        values = system.y if slot == _RESPONSE else np.where(system.present[:, slot, None], system.x[:, slot], np.nan)
        return values if system.root_weights is None else values / np.where(system.seen, system.root_weights, 1.0)

    def totals(self, name: str, system: System) -> tuple[Array, Array]:
        """Return each equation's weighted sum of the column, and the sum of its weights."""
        values = self._values(name, system)
        weights = (system.seen & np.isfinite(values)).astype(float)
        if system.root_weights is not None and self.mean_weights is not None:
            weights *= system.root_weights**2 * self.mean_weights[:, None]
        return (weights * np.nan_to_num(values)).sum(axis=1), weights.sum(axis=1)
