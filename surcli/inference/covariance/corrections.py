"""The small-sample corrections of a sandwich. Each acts on the residuals, and so serves every estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surcli.base.grouping import Grouping
from surcli.base.linalg import Array, Index, sparse_blocks
from surcli.estimation.core.absorption import Effects
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.system import System
from surcli.inference.covariance.cr2 import Adjustment, degrees_of_freedom


def own_periods(system: System, equation: int) -> Index | slice:
    if system.observed is None or system.observed[equation].all():
        return slice(None)
    return np.flatnonzero(system.observed[equation])


def own_effects(system: System, equation: int) -> Effects | None:
    return None if system.absorption is None else system.absorption.sample_of[equation].effects


def counted_effects(effects: Effects | None, clusterings: Sequence[Grouping]) -> int:
    """The parameters that absorbed effects count for. As in reghdfe, those within clusters count as one constant."""
    if effects is None:
        return 0
    crossing = [own for own in effects.groupings if not any(map(own.lies_within, clusterings))]
    if len(crossing) == len(effects.groupings):
        return effects.rank
    return effects.only(crossing).rank if crossing else 1


def dof_factor(observations: float, parameters: float, clusters: int | None) -> float:
    """Stata's and fixest's, on a variance."""
    if clusters is None:
        return observations / (observations - parameters)
    return clusters / max(clusters - 1, 1) * (observations - 1) / (observations - parameters)


def cluster_counts(system: System, clusterings: Sequence[Grouping]) -> Index:
    """N: the clusters that each equation has observations in; with two groupings, the fewer."""
    periods = (own_periods(system, i) for i in range(system.n_equations))
    return np.array([min(own.among(chosen).count for own in clusterings) for chosen in periods])


def dof_factors(basis: Basis, clusterings: Sequence[Grouping]) -> Array:
    """N. The equations share what restrictions save."""
    system = basis.system
    saved = 0 if basis.restrictions is None else len(basis.restrictions.target) / len(basis.owner)
    counts = cluster_counts(system, clusterings).tolist() if clusterings else [None] * system.n_equations
    absorbed: dict[Effects | None, int] = {}
    factors = np.empty(system.n_equations)
    for i, clusters in enumerate(counts):
        if (effects := own_effects(system, i)) not in absorbed:
            absorbed[effects] = counted_effects(effects, [own.among(own_periods(system, i)) for own in clusterings])
        factors[i] = dof_factor(system.counts[i], basis.sizes[i] * (1 - saved) + absorbed[effects], clusters)
    return factors


@dataclass(frozen=True)
class Regression:
    """A part of the system that CR2 takes as one least-squares fit."""

    adjustment: Adjustment
    coefficients: Index
    """Its elements of gamma."""
    coordinates: Array
    """Those x the adjustment's regressors: how a combination of them loads on errors of unit variance."""


def regressions_of(basis: Basis, clusters: Grouping, variances: Array) -> list[Regression]:
    """One for each equation, as if it were estimated alone. Under restrictions that is cautious."""
    system = basis.system
    found: list[Regression] = []
    for i in range(system.n_equations):
        live = basis.live[i]
        vectors = basis.vectors[i] if live.all() else basis.vectors[i, live]
        if i and basis.gls_is_ols and own_effects(system, i) is own_effects(system, 0):
            adjustment = found[0].adjustment
            coordinates = np.eye(len(vectors))
            if not basis.common.all():
                coordinates = vectors @ adjustment.vectors[: adjustment.size].T
        else:
            periods = own_periods(system, i)
            own = clusters.among(periods)
            adjustment = Adjustment.of(own, vectors[:, periods], own_effects(system, i))
            if own is not clusters:
                adjustment = replace(adjustment, numbering=(clusters.codes[periods][own.first_members], clusters.count))
            coordinates = np.eye(len(vectors))
        found.append(Regression(adjustment, basis.coefficients_of(np.array([i])), coordinates * variances[i] ** 0.5))
    return found


def adjusted_residuals(system: System, residuals: Array, regressions: Sequence[Regression]) -> Array:
    adjusted = np.zeros_like(residuals)
    for i, own in enumerate(regressions):
        periods = own_periods(system, i)
        adjusted[i, periods] = own.adjustment.applied(residuals[i, periods][None])[0] * own.adjustment.factor
    return adjusted


class Satterthwaite:
    """Degrees of freedom under CR2. With two groupings of clusters they are the fewer."""

    def __init__(self, basis: Basis, groupings: Sequence[Sequence[Regression]]) -> None:
        self._groupings = groupings
        self._otherwise = float(basis.df.min())
        self._known: dict[tuple[tuple[int, bytes], ...], float] = {}
        self._owners = np.full(len(basis.owner), -1)
        for place, own in enumerate(groupings[0]):
            self._owners[own.coefficients] = place

    def each(self, rows: Any) -> Array:
        """For each row of a sparse matrix of combinations of gamma."""
        return np.array([self.joint(rows[[row]]) for row in range(rows.shape[0])])

    def of_coefficients(self, basis: Basis) -> Array:
        """K. A pooled coefficient has the fewest of all its equations."""
        df = self.each(sparse_blocks(basis.transform)[basis.live.ravel()][:, basis.live.ravel()].tocsr())
        return df if basis.constraint is None else basis.constraint.least_in_pool(df)

    def joint(self, rows: Any) -> float:
        places = np.unique(self._owners[rows.indices])
        return min(self._of(regressions, places[places >= 0], rows) for regressions in self._groupings)

    def _of(self, regressions: Sequence[Regression], places: Index, rows: Any) -> float:
        chosen = (regressions[place] for place in places)
        parts = [(own.adjustment, rows[:, own.coefficients] @ own.coordinates) for own in chosen]
        size = sum(float(np.sum(contrasts**2)) for _, contrasts in parts) ** 0.5
        if not 0 < size < np.inf:
            return self._otherwise
        key = tuple((id(adjustment), np.round(contrasts / size, 9).tobytes()) for adjustment, contrasts in parts)
        if key not in self._known:  # outcomes with the same regressors ask the same
            self._known[key] = degrees_of_freedom(parts)
        return self._known[key]
