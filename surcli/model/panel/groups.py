"""`--unit` without a time column: groups of a cross-section, or a panel whose time was not named?"""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from surcli.data.periods.names import mentions_time
from surcli.data.tabular.table import Source

_LEAST_ROWS = 8
"""Of the usual group. With fewer, the file is more likely laid out in a way that the error's advice can mend."""


def are_groups(source: Source, units: Sequence[str]) -> bool:
    """Not if some columns number each unit's rows, and the units share those numbers."""
    if len(set(source.names)) < len(source.names):
        return False
    frame = source.load(source.names, set(units)).frame
    sizes = frame.group_by(units).len()["len"]
    if len(sizes) < 2 or sizes.sort()[len(sizes) // 2] < _LEAST_ROWS:
        return False
    others = [name for name, kind in frame.schema.items() if name not in units and not kind.is_nested()]
    timely = [name for name in others if mentions_time(name)]
    if timely and 2 * frame.n_unique([*units, *timely]) > frame.height:
        return False

    def numbers_rows(name: str) -> bool:
        return frame.n_unique([*units, name]) == frame.height >= 1.5 * frame[name].n_unique()

    return not any(numbers_rows(name) for name in others if frame.schema[name] != pl.Object)
