"""Do the data show that two equations explain the same thing, although their responses have different names?"""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Array
from surcli.estimation.core.orthonormal import unit_rows
from surcli.estimation.core.sample_covariance import IDENTITY_IN_ROUNDED_DATA
from surcli.estimation.core.system import System

_SAMPLE = 400
"""Only so many periods are compared, so that the cost does not grow with their number."""
_MOST_EQUATIONS = 300
"""The comparison of all pairs is left out for more equations than these."""
_LEAST_TURNS = 5
"""A series that falls and rises so often is no trend. Two trends rank the periods alike without being related."""


def _sampled_responses(system: System) -> Array:
    """Return the responses without weights, and with NaN where they are missing."""
    periods = slice(None, None, system.n_periods // _SAMPLE + 1)
    seen = system.seen[:, periods]
    roots = 1.0 if system.root_weights is None else np.where(seen, system.root_weights[:, periods], 1.0)
    return np.where(seen, system.y[:, periods] / roots, np.nan)


def one_is_a_transform(system: System) -> bool:
    """Whether one response rises or falls with another in all the rows that they share, as a copy or a log does."""
    if system.n_equations > _MOST_EQUATIONS:
        return False
    responses = _sampled_responses(system)
    for i, response in enumerate(responses):
        order = np.flatnonzero(~np.isnan(response))
        order = order[np.argsort(response[order])]
        others = np.delete(responses, i, axis=0)[:, order]
        is_monotone = [
            ~(np.fmax.accumulate(sign * others, axis=1) > sign * others + 1e-9 * abs(others)).any(axis=1)
            for sign in (1, -1)
        ]
        for other in others[is_monotone[0] | is_monotone[1]]:
            is_shared = ~np.isnan(other)
            in_time = np.sign(np.diff(other[is_shared][np.argsort(order[is_shared])]))
            if min((in_time > 0).sum(), (in_time < 0).sum()) >= _LEAST_TURNS:
                return True
    return False


def one_is_a_sum(system: System) -> bool:
    """Whether the responses, in the rows that all have, are linearly dependent but for rounding and a constant."""
    responses = _sampled_responses(system)
    responses = responses[:, ~np.isnan(responses).any(axis=0)]
    if responses.shape[1] < 2 * len(responses) + 2:
        return False
    changes = unit_rows(np.diff(responses))  # trends alone would make the levels nearly dependent
    return bool(np.linalg.eigvalsh(changes @ changes.T)[0] < IDENTITY_IN_ROUNDED_DATA)
