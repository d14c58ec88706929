"""The small-sample corrections of a sandwich. Each acts on the residuals, and so serves every estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import fdtrc

from surcli.base.grouping import Grouping
from surcli.base.linalg import Array, Index, Mask, sparse_blocks
from surcli.estimation.core.absorption import Effects
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.core.system import System
from surcli.inference.covariance.cr2 import Adjustment, degrees_of_freedom
from surcli.inference.distributions import Distribution
from surcli.inference.wald import Test, hotelling_test


def observed_periods(system: System, equation: int) -> Index | slice:
    if system.observed is None or system.observed[equation].all():
        return slice(None)
    return np.flatnonzero(system.observed[equation])


def absorbed_effects(system: System, equation: int) -> Effects | None:
    return None if system.absorption is None else system.absorption.sample_of[equation].effects


def counted_effects(effects: Effects | None, clusterings: Sequence[Grouping]) -> int:
    """Count the parameters of the absorbed effects. As in reghdfe, those within clusters count as one constant."""
    if effects is None:
        return 0
    crossing = [effect for effect in effects.groupings if not any(map(effect.lies_within, clusterings))]
    if len(crossing) == len(effects.groupings):
        return effects.rank
    return effects.only(crossing).rank if crossing else 1


def dof_factor(observations: float, parameters: float, clusters: int | None) -> float:
    """Return the factor by which Stata and fixest multiply a variance."""
    if clusters is None:
        return observations / (observations - parameters)
    return clusters / max(clusters - 1, 1) * (observations - 1) / (observations - parameters)


def cluster_counts(system: System, clusterings: Sequence[Grouping]) -> Index:
    """Count the clusters that each equation has observations in. Two groupings give the fewer."""
    periods = (observed_periods(system, i) for i in range(system.n_equations))
    return np.array([min(grouping.among(chosen).count for grouping in clusterings) for chosen in periods])


def dof_factors(basis: Basis, clusterings: Sequence[Grouping]) -> Array:
    """Return each equation's factor. The equations share the parameters that restrictions save."""
    system = basis.system
    saved = 0 if basis.restrictions is None else len(basis.restrictions.target) / len(basis.owner)
    counts = cluster_counts(system, clusterings).tolist() if clusterings else [None] * system.n_equations
    absorbed: dict[Effects | None, int] = {}
    factors = np.empty(system.n_equations)
    for i, clusters in enumerate(counts):
        if (effects := absorbed_effects(system, i)) not in absorbed:
            absorbed[effects] = counted_effects(
                effects, [grouping.among(observed_periods(system, i)) for grouping in clusterings]
            )
        factors[i] = dof_factor(system.counts[i], basis.sizes[i] * (1 - saved) + absorbed[effects], clusters)
    return factors


@dataclass(frozen=True)
class Regression:
    """A part of the system that CR2 takes as one least-squares fit."""

    adjustment: Adjustment
    coefficients: Index
    """Its elements of gamma."""
    coordinates: Array
    """This matrix takes a combination of those to its loadings on errors of unit variance."""


def regressions_of(basis: Basis, clusters: Grouping, variances: Array) -> list[Regression]:
    """Take each equation as if it were estimated alone. Under restrictions that is cautious."""
    system = basis.system
    regressions: list[Regression] = []
    for i in range(system.n_equations):
        live = basis.live[i]
        vectors = basis.vectors[i] if live.all() else basis.vectors[i, live]
        if i and basis.gls_is_ols and absorbed_effects(system, i) is absorbed_effects(system, 0):
            adjustment = regressions[0].adjustment
            coordinates = np.eye(len(vectors))
            if not basis.common.all():
                coordinates = vectors @ adjustment.vectors[: adjustment.size].T
        else:
            periods = observed_periods(system, i)
            observed = clusters.among(periods)
            adjustment = Adjustment.of(observed, vectors[:, periods], absorbed_effects(system, i))
            if observed is not clusters:
                adjustment = replace(
                    adjustment, numbering=(clusters.codes[periods][observed.first_members], clusters.count)
                )
            coordinates = np.eye(len(vectors))
        regressions.append(
            Regression(adjustment, basis.coefficients_of(np.array([i])), coordinates * variances[i] ** 0.5)
        )
    return regressions


def adjusted_residuals(system: System, residuals: Array, regressions: Sequence[Regression]) -> Array:
    adjusted = np.zeros_like(residuals)
    for i, regression in enumerate(regressions):
        periods = observed_periods(system, i)
        adjusted[i, periods] = (
            regression.adjustment.applied(residuals[i, periods][None])[0] * regression.adjustment.factor
        )
    return adjusted


@dataclass(frozen=True)
class Satterthwaite(Distribution):
    """Student's t under CR2, where each quantity has its own degrees of freedom. Two-way clusters give the fewer."""

    name: ClassVar[str] = "t"
    has_df_for_each_quantity: ClassVar[bool] = True
    groupings: Sequence[Sequence[Regression]]
    _known: dict[tuple[tuple[int, bytes], ...], float] = field(default_factory=dict)

    @cached_property
    def equation_df(self) -> Index:
        usual = np.ma.median(np.ma.array(self.basis.pad(self.coefficient_df()), mask=~self.basis.live), axis=1)
        return np.maximum(usual.filled(1.0), 1.0).astype(np.intp)

    def coefficient_df(self) -> Array:
        """A pooled coefficient has the fewest of all its equations."""
        basis = self.basis
        df = self._of_each(sparse_blocks(basis.transform)[basis.live.ravel()][:, basis.live.ravel()].tocsr())
        return df if basis.constraint is None else basis.constraint.least_in_pool(df)

    def df_of(self, tangent: Linear) -> Array:
        return self._of_each(self.basis.sparse_on_gamma(tangent).tocsr())

    def wald_test(self, statistic: float, hypothesis: Linear) -> Test:
        df = self._of_all(self.basis.sparse_on_gamma(hypothesis))
        return hotelling_test("wald", statistic, len(hypothesis.target), df, hypothesis.text)

    def tests_by_equation(self, statistics: Array, sizes: Index, tested: Mask) -> tuple[Array, Index, Array]:
        from scipy.sparse import eye_array

        basis = self.basis
        rows = eye_array(len(basis.owner), format="csr")
        wishart = np.array([self._of_all(rows[tested[basis.live] & (basis.owner == i)]) for i in range(len(sizes))])
        spare = np.where(wishart >= sizes, wishart - sizes + 1, np.nan)
        statistics = statistics * spare / (wishart * np.maximum(sizes, 1))
        return statistics, np.round(np.nan_to_num(spare, nan=1.0)).astype(np.intp), fdtrc(sizes, spare, statistics)

    @cached_property
    def _owners(self) -> Index:
        """The regression of each element of gamma, or -1."""
        owners = np.full(len(self.basis.owner), -1)
        for place, regression in enumerate(self.groupings[0]):
            owners[regression.coefficients] = place
        return owners

    def _of_each(self, rows: Any) -> Array:
        """Return the degrees of freedom of each row of a sparse matrix of combinations of gamma."""
        return np.array([self._of_all(rows[[row]]) for row in range(rows.shape[0])])

    def _of_all(self, rows: Any) -> float:
        places = np.unique(self._owners[rows.indices])
        return min(self._in_grouping(regressions, places[places >= 0], rows) for regressions in self.groupings)

    def _in_grouping(self, regressions: Sequence[Regression], places: Index, rows: Any) -> float:
        chosen = (regressions[place] for place in places)
        parts = [(part.adjustment, rows[:, part.coefficients] @ part.coordinates) for part in chosen]
        size = sum(float(np.sum(contrasts**2)) for _, contrasts in parts) ** 0.5
        if not 0 < size < np.inf:
            return float(self.basis.df.min())
        key = tuple((id(adjustment), np.round(contrasts / size, 9).tobytes()) for adjustment, contrasts in parts)
        if key not in self._known:  # outcomes with the same regressors ask the same
            self._known[key] = degrees_of_freedom(parts)
        return self._known[key]
