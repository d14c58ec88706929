"""The size of a panel, as fields of a result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from surcli.interface.results.result import Result
from surcli.model.panel.panel import Panel


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PanelResult(Result):
    n_equations: int
    n_periods: int
    n_observations: int
    n_rows: int
    n_dropped: int
    dropped: list[dict[str, Any]]
    balanced: bool
    n_units: int | None = None


def shape_fields(panel: Panel) -> dict[str, Any]:
    system = panel.system
    return {
        "n_equations": system.n_equations,
        "n_periods": system.n_periods,
        "n_observations": int(system.counts.sum()),
        "n_rows": panel.n_rows,
        "n_dropped": sum(panel.dropped.values()),
        "dropped": [{"reason": reason, "n_observations": number} for reason, number in panel.dropped.items()],
        "balanced": system.observed is None,
        **({} if panel.units is None else {"n_units": panel.units.n_unique()}),
    }
