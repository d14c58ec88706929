"""What a saved fit keeps of its panel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from surcli.data.periods.clock import Clock
from surcli.model.formula.design import Design


@dataclass(frozen=True)
class Recipe:
    """How rows became regressors: what `sur predict` needs to do the same again."""

    unit: str | None
    """What names the equations, several columns joined by commas. None where each `--eq` is one."""
    time: str | None
    clock: Clock
    date_format: str | None
    designs: tuple[Design, ...]
    """One for a long panel; one per equation for `--eq`."""
    unit_columns: tuple[str, ...] = ()
    """The columns that name a row's unit. With `--eq` they only keep lags apart."""
    left_out: tuple[str, ...] = ()
    """The units of the data that have no equation."""
    period_means: dict[str, Any] | None = None
    """What `--cce` added to the equations, by period."""
    weights: tuple[str, ...] = ()
    """The column of each design. Release 0.2 had one for all, and kept it only in the specification."""
    absorbed_columns: Sequence[tuple[str, ...]] = ()
    """Of each fixed effect."""
    longest_gap: int | None = None
    """Between two periods that an `observed` clock takes as consecutive, in its unit."""

    def __post_init__(self) -> None:
        if self.unit is not None and not self.unit_columns:
            object.__setattr__(self, "unit_columns", (self.unit,))

    @property
    def wide(self) -> bool:
        return self.unit is None
