"""The size of a panel, as fields and as a line of text."""

from __future__ import annotations

from typing import Any

from surcli.errors import count
from surcli.panel.panel import Panel
from surcli.report.layout import Text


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


def shape_text(fields: dict[str, Any]) -> Text:
    sizes = [count(fields[f"n_{noun}s"], noun) for noun in ("equation", "period", "observation")]
    if "n_units" in fields:  # equations on one panel: what stands for a period is a row of it
        sizes[1] = f"{count(fields['n_periods'], 'row')} of {count(fields['n_units'], 'unit')}"
    dropped = f", {fields['n_dropped']:,} dropped" if fields["n_dropped"] else ""
    return Text(", ".join(sizes) + dropped + ("" if fields["balanced"] else ", unbalanced"))
