"""Clusters that differ between the equations of one period, as when a long panel is clustered by unit.

A unit's scores for its own coefficients sum to zero, so only what the equations estimate together can be clustered.
That part is one regression on all cells. The rest keeps its classical variance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surcli.base.errors import DataError, Notice, listing, note
from surcli.base.grouping import Grouping
from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.estimation.core.covariance import Covariance, Equationwise, Transformed
from surcli.estimation.core.grouped import independent_weight
from surcli.estimation.core.steps import Role
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.inference.covariance.corrections import Regression, dof_factor
from surcli.inference.covariance.cr2 import Adjustment


@dataclass(frozen=True)
class PooledRegression:
    """These are the observed cells, equation after equation, with each equation's own regressors partialled out."""

    fit: Fit
    vectors: Array
    """These g x cells rows are orthonormal."""
    directions: Array
    """This K x g array says how gamma moves with the coefficient of each vector."""
    residuals: Array
    units: Grouping

    @classmethod
    def of(cls, fit: Fit) -> PooledRegression:
        basis = fit.basis
        constraint = basis.constraint
        pooling = f"{mention('pool', 'slopes')}"
        if constraint is None or not constraint.shared.size:
            raise _refusal(
                f"no coefficient is pooled.\nFor fixed effects with slopes common to all units, add {pooling}."
            )
        if constraint.general.size:
            raise _refusal(f"other restrictions tie the equations together.\nUse only {mention('pool')}.")
        if fit.weight is not None and fit.origin is not Origin.VARIANCES:
            raise _refusal(f"the weighting matrix mixes the units.\nUse {mention('method', 'ols')} or wls.")
        seen = basis.system.seen
        scale = np.ones((len(seen), 1)) if fit.weight is None else fit.weight.variances[:, None] ** -0.5
        vectors, triangle = np.linalg.qr(
            np.array([(basis.fitted(direction) * scale)[seen] for direction in constraint.shared.T]).T
        )
        directions = np.linalg.solve(triangle.T, constraint.shared.T).T
        return cls(fit, vectors.T, directions, (fit.residuals * scale)[seen], Grouping.of(np.nonzero(seen)[0]))

    def _count_unit_parameters(self) -> int:
        basis = self.fit.basis
        assert basis.restrictions is not None
        free = len(basis.owner) - len(basis.restrictions.target) - len(self.vectors)
        return free + int(np.sum(basis.system.lost_degrees_of_freedom))

    def dof_factor(self, clusterings: Sequence[Grouping]) -> float:
        """As in xtreg, the units' own coefficients count as one constant where the units lie within clusters."""
        n_specific = self._count_unit_parameters()
        counted = min(n_specific, 1) if any(map(self.units.lies_within, clusterings)) else n_specific
        return dof_factor(len(self.residuals), len(self.vectors) + counted, min(way.count for way in clusterings))

    def regression(self, clusters: Grouping) -> Regression:
        spare = len(self.residuals) - len(self.vectors)
        factor = 1.0 if self.units.lies_within(clusters) else (spare / (spare - self._count_unit_parameters())) ** 0.5
        adjustment = Adjustment(clusters, self.vectors, len(self.vectors), factor=factor)
        return Regression(adjustment, np.arange(len(self.directions)), self.directions)

    def influence(self, residuals: Array, clusters: Grouping) -> Array:
        return self.directions @ clusters.sums(self.vectors * residuals)

    def rest(self) -> tuple[Covariance, list[Notice]]:
        basis = self.fit.basis
        assert basis.constraint is not None
        local = basis.constraint.local
        errors = Equationwise(basis, independent_weight(self.fit.error_variances, basis.gaps))
        covariance = Transformed(basis, errors, np.eye(local.shape[1]) - local @ local.mT)
        is_own = (basis.constraint.pools < 0) & ~basis.fixed
        if not (terms := list(dict.fromkeys(basis.labels[place][1] for place in np.flatnonzero(is_own)))):
            return covariance, []
        message = (
            f"Only pooled terms can be clustered by unit. A unit's own {listing(terms)} has a classical standard error."
        )
        has_slopes = (is_own & basis.system.slots_with(Role.SLOPE)[basis.live]).any()
        return covariance, [Notice("not_clustered", message) if has_slopes else note("not_clustered", message)]


def _refusal(why: str) -> DataError:
    return DataError("invalid_cluster", f"The clusters differ between the units of a period, and {why}")
