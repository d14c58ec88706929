"""Find numbers such as -99.99 that stand for a missing value. They are pointed out, never removed unasked."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from surcli.base.linalg import Array

_CUSTOMARY = re.compile(r"-9|-?(9+[6-9]|9+\.9+)|-?(666+|777+|888+)|-1{4,}")
_FEWEST_OTHERS = 5
"""Fewer other values do not show that a code lies far from them."""


def _is_customary(value: float) -> bool:
    return _CUSTOMARY.fullmatch(f"{value:.7g}" if abs(value) < 1e6 else f"{value:.0f}") is not None


def _stands_out(value: float, copies: int, others: Array) -> bool:
    if len(others) < _FEWEST_OTHERS or not (spread := others.std()):
        return False
    low = others.min()
    high = others.max()
    gap = max(low - value, value - high)
    if not _is_customary(value):
        return gap > 20 * (high - low) and len(np.unique(others[:1000])) > 10
    if copies == 1:
        return abs(value) > 99 and gap > 10 * spread
    return gap > 3 * spread or (value < -98 and (low >= 0 or others.mean() - value > 4 * spread))


def sentinels(values: Array) -> list[float]:
    """Return the codes at either end: customary ones that lie apart from the rest, and any that repeats very far from
    it.
    """
    codes: list[float] = []
    for extreme in (np.fmin, np.fmax):
        rest = values
        peeled = list[float]()
        # One code may hide behind another, as -99.99 does behind -999.
        while len(peeled) < 4 and len(rest) > _FEWEST_OTHERS and not np.isnan(value := float(extreme.reduce(rest))):
            copies = int(np.count_nonzero(rest == value))
            if not value or not (_is_customary(value) or (copies > 2 and not peeled)):
                break
            rest = rest[(rest != value) & ~np.isnan(rest)]
            peeled.append(value)
            if _stands_out(value, copies, rest):
                codes = [*codes, *peeled]
                peeled = []
                if not _is_customary(value):
                    break
    return codes
