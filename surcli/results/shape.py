"""The size of a panel, as fields of a result."""

from __future__ import annotations

from typing import Any

from surcli.panel.panel import Panel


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
