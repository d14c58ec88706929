"""The size of a panel, as a line of text."""

from __future__ import annotations

from surcli.base.errors import count
from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import Text


def shape_text(fields: Fields) -> Text:
    sizes = [count(fields[f"n_{noun}s"], noun) for noun in ("equation", "period", "observation")]
    if "n_units" in fields:  # equations on one panel: what stands for a period is a row of it
        sizes[1] = f"{count(fields['n_periods'], 'row')} of {count(fields['n_units'], 'unit')}"
    dropped = f", {fields['n_dropped']:,} dropped" if fields["n_dropped"] else ""
    if fields["n_equations"] > 1 and fields["n_observations"] == fields["n_periods"]:  # groups of a cross-section
        return Text(f"{sizes[0]} on separate rows, {sizes[2]}{dropped}")
    return Text(", ".join(sizes) + dropped + ("" if fields["balanced"] else ", unbalanced"))
