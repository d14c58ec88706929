"""How a system's periods relate to each other: their order, their spacing and their clusters."""

from __future__ import annotations

from typing import Literal

import numpy as np

from surcli.base.errors import count, note
from surcli.base.linalg import Index, Mask, is_shared
from surcli.base.options import mention
from surcli.data.tabular.levels import cell_codes
from surcli.data.tabular.table import Table
from surcli.model.panel.grid import CellGrid
from surcli.model.panel.spec import Spec

_LEAST_REGULAR_SHARE = 0.25
"""With a smaller share of neighbouring periods one step apart, a grid means nothing."""


def order_and_ticks(grid: CellGrid, kept: Index, spec: Spec) -> tuple[Literal["time", "file", "none"], Index | None]:
    """What orders the kept columns, and their ticks: None where they are consecutive, or lie on no grid."""
    table = grid.table
    located = grid.located
    periods = grid.located.periods
    if located.time is None and located.unit_columns and grid.units is None:
        unit = ",".join(located.unit_columns)
        message = (
            f"There is no time column, so each '{unit}' is a group with an equation of its own, and the rows are taken "
            f"as independent unless they share a {mention('cluster')}. For a panel, name its {mention('time')}."
        )
        table.tell(note("groups", message))
        return "none", None
    if grid.units is not None:
        if spec.cluster is None and len(np.unique(grid.units[kept])) < len(kept):
            unit = ",".join(located.unit_columns)
            message = (
                f"Each row is one observation, and the rows of one '{unit}' are taken as independent. "
                f"{mention('cluster', ':'.join(located.unit_columns))} allows for their correlation."
            )
            table.tell(note("stacked_rows", message))
        return "none", None
    if located.time is None and spec.absorb:  # effects mean that the rows fall into groups, and are no time series
        return "none", None
    if not periods.has_order:
        message = (
            f"'{located.time}' holds names such as '{periods.labels[0][:40]}', not times, so the periods have no "
            f"order. If they are dates, give {mention('date_format')}; and check that {mention('unit')} and "
            f"{mention('time')} are not swapped."
        )
        table.tell(note("unordered_periods", message))
        return "none", None
    ticks = periods.ticks[kept]
    steps = np.diff(ticks)
    if periods.may_be_names and spec.frequency is None:
        return "file", ticks if _LEAST_REGULAR_SHARE <= np.sum(steps == 1) / max(len(steps), 1) < 1 else None
    if (steps == 1).all():
        return "file" if located.time is None else "time", None
    if (steps == 1).mean() < _LEAST_REGULAR_SHARE and spec.frequency is None:
        message = (
            "The periods are not evenly spaced; hac and the bootstrap take them as consecutive. If they are, say so "
            f"with {mention('frequency', 'observed')}."
        )
        table.tell(note("irregular_time", message))
        return "file", None
    after = periods.labels[int(kept[np.argmax(steps > 1)])]
    gaps = count(int((steps > 1).sum()), "gap")
    table.tell(note("time_gaps", f"The periods have {gaps} in which no equation has data, the first after {after}."))
    return "file" if located.time is None else "time", ticks


def cluster_codes(table: Table, columns: tuple[str, ...], units: tuple[str, ...], rows: Index, used: Mask) -> Index:
    """Of each period, or N x T where the equations of a period are in different clusters."""
    codes = cell_codes(table, columns, units)[rows[:1] if is_shared(rows) else rows]
    if (blank := used & (codes < 0)).any():
        message = (
            f"The cluster in column '{':'.join(columns)}', {table.where(int(rows[blank].min()))}, is empty or marked "
            f"as missing ({count(len(np.unique(rows[blank])), 'such row')}).\nFill it in, or leave those rows out with "
            f"{mention('where')}."
        )
        table.problem("invalid_cluster", message)
    codes = np.maximum(codes, 0)
    if len(codes) == 1:
        return codes[0]
    highest = np.where(used, codes, 0).max(axis=0)
    return codes if (used & (codes != highest)).any() else highest
