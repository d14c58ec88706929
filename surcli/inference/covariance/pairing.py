"""Which observations' errors a sandwich allows to be correlated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surcli.base.errors import EstimationError, UsageError, count
from surcli.base.grouping import Grouping
from surcli.base.linalg import Array, Index
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.estimation.core.system import System


def default_lags(periods: int) -> int:
    """Return the number of lags by the rule of Newey and West (1994)."""
    return min(int(4 * (periods / 100) ** (2 / 9)), periods - 1)


@dataclass(frozen=True)
class Pairing:
    """Errors may be correlated within a cluster, or within `lags` periods."""

    clusterings: tuple[Grouping, ...]
    """These group the periods, or the observed cells where the system is clustered by unit."""
    times: Index
    lags: int = 0

    @classmethod
    def of(cls, system: System, options: Options) -> Pairing:
        if options.cov == "cluster":
            return cls(_clusterings(system), system.times)
        if options.cov == "robust":
            return cls((), system.times)
        lags = default_lags(system.n_periods) if options.lags is None else options.lags
        if lags >= system.n_periods:
            message = f"{mention('lags', lags)} is too many for {count(system.n_periods, 'period')}. Use fewer lags."
            raise EstimationError("too_few_periods", message)
        return cls((), system.times, lags)

    @cached_property
    def signed_groupings(self) -> list[tuple[int, Grouping]]:
        """Return each grouping with the sign of its covariance."""
        if len(self.clusterings) < 2:
            return [(1, self.clusterings[0] if self.clusterings else Grouping.singles(len(self.times)))]
        first, second = self.clusterings
        return [(1, first), (1, second), (-1, first.crossed(second))]

    def smoothed(self, sums: Array) -> Array:
        """Add to each period its neighbours, weighted by 1 - distance / (lags + 1). Gaps in time count."""
        smoothed = sums.copy() if self.lags else sums
        for shift in range(1, self.lags + 1):
            weights = np.maximum(1 - (self.times[shift:] - self.times[:-shift]) / (self.lags + 1), 0.0)
            smoothed[:, shift:] += weights * sums[:, :-shift]
            smoothed[:, :-shift] += weights * sums[:, shift:]
        return smoothed


def _clusterings(system: System) -> tuple[Grouping, ...]:
    """Return the ways to cluster. One that lies within the other adds nothing, and is left out."""
    if not system.clusters:
        raise UsageError("invalid_option", f"{mention('cov', 'cluster')} needs {mention('cluster', 'COLUMN')}.")
    by_unit = system.clusters_by_unit
    clusterings = [
        Grouping.of(np.broadcast_to(codes, system.y.shape)[system.seen] if by_unit else codes)
        for codes in system.clusters
    ]
    if min(grouping.count for grouping in clusterings) < 2:
        message = f"All periods fall into one cluster. Name a {mention('cluster')} column with several values."
        raise EstimationError("too_few_clusters", message)
    clusterings.sort(key=lambda grouping: grouping.count)
    return tuple(clusterings[:1] if clusterings[-1].lies_within(clusterings[0]) else clusterings)
