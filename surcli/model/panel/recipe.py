"""What a saved fit keeps of its panel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from surcli.data.periods.clock import Clock
from surcli.model.formula.design import Design


@dataclass(frozen=True)
class Recipe:
    """A recipe says how rows became regressors, so that `sur predict` can do the same again."""

    unit: str | None
    """This column names the equations, or several do, joined by commas. It is None where each `--eq` is one."""
    time: str | None
    clock: Clock
    date_format: str | None
    designs: tuple[Design, ...]
    """A long panel has one design, and `--eq` has one for each equation."""
    unit_columns: tuple[str, ...] = ()
    """These are the columns that name a row's unit. With `--eq` they only keep lags apart."""
    left_out: tuple[str, ...] = ()
    """These are the units of the data that have no equation."""
    period_means: dict[str, Any] | None = None
    """This is what `--cce` added to the equations, by period."""
    weights: tuple[str, ...] = ()
    """Each design has a column of weights. Release 0.2 had one for all, and kept it only in the specification."""
    absorbed_columns: Sequence[tuple[str, ...]] = ()
    """These are the columns of each fixed effect."""
    longest_gap: int | None = None
    """This is the longest gap between periods that an `observed` clock takes as consecutive, in its unit."""

    def __post_init__(self) -> None:
        if self.unit is not None and not self.unit_columns:
            object.__setattr__(self, "unit_columns", (self.unit,))

    @property
    def wide(self) -> bool:
        return self.unit is None
