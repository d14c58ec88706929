"""Under `--frequency observed` no calendar says how far ahead a new row lies. Only the periods in the data do."""

from __future__ import annotations

import numpy as np

from surcli.base.errors import Notice
from surcli.base.options import mention
from surcli.model.panel.rows import Located


def uncertain_horizon(located: Located, latest: int, last: int, longest_gap: int | None) -> Notice | None:
    """Warn where periods may be missing between the fit's `last` one and the `latest` one to predict."""
    periods = located.periods
    if latest <= last:
        return None
    known = periods.known_positions
    gaps = np.diff(known[(known > last) & (known <= latest)], prepend=last)
    follows_on = last in known or gaps[0] == 1
    if follows_on and (longest_gap is None or gaps.max() <= longest_gap):
        return None
    why = "skip more time than any fitted periods did" if follows_on else "do not hold an equation's last fitted period"
    message = (
        "The fit takes the periods in the data as consecutive, so the forecast horizon is counted from the new rows, "
        f"and they {why}. Include every period from the last fitted one on, and pick rows with {mention('where')}."
    )
    return Notice("uncertain_horizon", message)
