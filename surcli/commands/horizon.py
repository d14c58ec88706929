"""Under `--frequency observed` no calendar says how far ahead a new row lies. Only the periods in the data do."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from surcli.errors import Notice
from surcli.options import mention
from surcli.panel.rows import Located


def among_all_periods(kept: Located, unfiltered: Located, equations: Collection[str] | None) -> Located:
    """The rows that `--where` kept, counted among the periods in which any of the fitted `equations` has a row."""
    if kept.time is None or unfiltered.time is None:
        return kept
    rows = unfiltered.valid
    if equations is not None:
        rows = rows & np.isin(unfiltered.units, np.flatnonzero([name in equations for name in unfiltered.names]))
    calendar = np.union1d(kept.periods.positions, unfiltered.periods.positions[unfiltered.periods.of_row[rows]])
    return replace(kept, periods=replace(kept.periods, calendar=calendar))


def uncertain_horizon(located: Located, last: int, longest_gap: int | None) -> Notice | None:
    """Warn where periods may be missing between the fit's `last` one and a new row."""
    periods = located.periods
    if located.time is None or periods.positions[-1] <= last:
        return None
    known = periods.known_positions
    gaps = np.diff(known[(known > last) & (known <= periods.positions[-1])], prepend=last)
    follows_on = last in known or gaps[0] == 1
    if follows_on and (longest_gap is None or gaps.max() <= longest_gap):
        return None
    why = "skip more time than any fitted periods did" if follows_on else "do not hold an equation's last fitted period"
    message = (
        "The fit takes the periods in the data as consecutive, so the forecast horizon is counted from the new rows, "
        f"and they {why}. Include every period from the last fitted one on, and pick rows with {mention('where')}."
    )
    return Notice("uncertain_horizon", message)
