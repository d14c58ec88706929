"""Orthonormal regressors, and the least-squares fit that every method starts from.

All methods work on `gamma`, the coefficients of the orthonormalised regressors. A raw year, its
square or a column in billions then costs no digits. The user's coefficients are transform @ gamma.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from surcli.base.errors import EstimationError, Notice, count, listing
from surcli.base.linalg import Array, Index, Mask, is_shared, padded_to, sparse_blocks
from surcli.base.options import mention
from surcli.estimation.core.constraint import Constraint, constraint_of
from surcli.estimation.core.gaps import Gaps, find_gaps
from surcli.estimation.core.identification import Identification, confounding_sentence
from surcli.estimation.core.instruments import Projection, project
from surcli.estimation.core.orthonormal import (
    COLLINEAR,
    Orthonormal,
    gram_schmidt,
    lengths,
    single_precision_noise,
    unit_rows,
)
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.core.sample_covariance import sample_covariance
from surcli.estimation.core.steps import Role
from surcli.estimation.core.system import System

_LEAST_FOR_A_VARIANCE = 3
"""Degrees of freedom. An equation with fewer may fit well by chance, so the usual variance makes up the rest."""
_LARGEST_KEPT_GRAM = 3000
"""Coefficients. Their cross-products then take 72 MB, and a larger matrix is formed anew each time."""


@dataclass(frozen=True)
class Basis:
    """What depends on the regressors alone. It is shared by all responses drawn for them."""

    system: System
    vectors: Array
    """N x k x T, orthonormal within each equation; zero in slots that are not live."""
    transform: Array
    """N x k x k, upper triangular. The column of a collinear slot holds the combination that vanishes."""
    live: Mask
    """N x k: the slots that have a coefficient."""
    restrictions: Linear | None = None
    projection: Projection | None = None
    """With instruments, `vectors` span the projected regressors."""

    @cached_property
    def sizes(self) -> Index:
        return self.live.sum(axis=1)

    @cached_property
    def df(self) -> Index:
        """N: the residual degrees of freedom, T_i - k_i less what the model's steps cost."""
        return self.system.counts - self.sizes - self.system.lost_degrees_of_freedom

    def too_short(self) -> Mask:
        return self.df <= 0

    @cached_property
    def owner(self) -> Index:
        """K: the equation of each coefficient."""
        return np.nonzero(self.live)[0]

    @cached_property
    def slot(self) -> Index:
        """K: the place of each coefficient in its equation."""
        return np.nonzero(self.live)[1]

    @cached_property
    def labels(self) -> list[tuple[str, str]]:
        system = self.system
        return [(system.equations[i], system.terms[i][slot]) for i, slot in np.argwhere(self.live).tolist()]

    @cached_property
    def rows(self) -> Array:
        """K x T: the live slots of `vectors`."""
        return self.vectors.reshape(-1, self.vectors.shape[2]) if self.live.all() else self.vectors[self.live]

    @cached_property
    def identification(self) -> Identification:
        return Identification.of(self.system.terms, self.system.x, Orthonormal(self.vectors, self.transform, self.live))

    @cached_property
    def gaps(self) -> Gaps:
        return find_gaps(self.system.observed)

    @cached_property
    def common(self) -> Mask:
        """k: the slots that are the same vector in every equation."""
        vectors = self.vectors
        if is_shared(vectors):
            return np.ones(vectors.shape[1], dtype=bool)
        common = np.abs(vectors[-1] - vectors[0]).max(axis=1) <= 1e-12
        for slot in np.flatnonzero(common):
            common[slot] = np.ptp(vectors[:, slot], axis=0).max() <= 1e-12
        return common

    @cached_property
    def gls_is_ols(self) -> bool:
        """Whether no weight changes the estimate."""
        return self.restrictions is None and self.shares_regressors

    @cached_property
    def shares_regressors(self) -> bool:
        """Whether all equations span the same regressors."""
        if self.gaps or (self.sizes != self.sizes[0]).any():
            return False
        first = self.vectors[0]
        return bool(self.common.all()) or all(
            np.abs(other - (other @ first.T) @ first).max() <= 1e-12 for other in self.vectors
        )

    @cached_property
    def _gram(self) -> Array:
        return self.rows @ self.rows.T

    def gram(self) -> Array:
        """K x K cross-products of the regressors, as a copy that the caller may overwrite."""
        return self._gram.copy() if len(self.owner) <= _LARGEST_KEPT_GRAM else self.rows @ self.rows.T

    def coefficients_of(self, equations: Index) -> Index:
        """The elements of gamma that belong to some equations."""
        return self._places[equations][self.live[equations]]

    @cached_property
    def _places(self) -> Index:
        return np.cumsum(self.live).reshape(self.live.shape) - 1

    def on_gamma(self, linear: Linear) -> Array:
        """m x K: the left side of `linear` in terms of gamma."""
        return self.sparse_on_gamma(linear).toarray()

    def sparse_on_gamma(self, linear: Linear) -> Any:
        """The same as a scipy `csr_array`."""
        return linear.rows @ self._sparse_transform

    def mean_on_gamma(self, coefficients: Index) -> Array:
        """Write the mean of these coefficients as a combination of gamma. Each is of another equation."""
        equations = self.owner[coefficients]
        combination = np.zeros(self.live.shape)
        combination[equations] = self.transform[equations, self.slot[coefficients]]
        return combination[self.live] / len(coefficients)

    @cached_property
    def _sparse_transform(self) -> Any:
        return sparse_blocks(self.transform)[:, np.flatnonzero(self.live)]

    def shared_terms(self, *roles: Role) -> dict[str, Index]:
        """Return the coefficients of each term that has one of these roles in several equations."""
        wanted = np.logical_or.reduce([self.system.slots_with(role) for role in roles])[self.live]
        places: dict[str, list[int]] = {}
        for place in np.flatnonzero(wanted).tolist():
            places.setdefault(self.labels[place][1], []).append(place)
        return {term: np.array(coefficients) for term, coefficients in places.items() if len(coefficients) > 1}

    def is_pooled(self, coefficients: Index) -> bool:
        if self.constraint is None:
            return False
        labels = self.constraint.pools[coefficients]
        return bool(labels[0] >= 0 and (labels == labels[0]).all())

    @cached_property
    def constraint(self) -> Constraint | None:
        return None if self.restrictions is None else constraint_of(self.restrictions, self.transform, self.live)

    @cached_property
    def restricted_directions(self) -> Array:
        """K x m, orthonormal: the directions that the restrictions block, for a step that is dense anyway."""
        assert self.restrictions is not None
        return np.linalg.qr(self.on_gamma(self.restrictions).T)[0]

    @property
    def fixed(self) -> Mask:
        """K: the coefficients whose value follows from the restrictions."""
        return (
            np.zeros(len(self.owner), dtype=bool) if self.restrictions is None else self.restrictions.fixed[self.live]
        )

    def pad(self, flat: Array) -> Array:
        """K x ... to N x k x ..., with zeros in the slots that are not live."""
        return padded_to(self.live, flat)

    def project(self, values: Array) -> Array:
        """N x T to K: each equation's regressors times its row."""
        return (self.vectors @ values[:, :, None])[:, :, 0][self.live]

    def fitted(self, gamma: Array) -> Array:
        """K to N x T."""
        return (self.pad(gamma)[:, None, :] @ self.vectors)[:, 0]

    def predicted(self, gamma: Array) -> Array:
        """`fitted`, but from the real regressors where those differ from the projected ones."""
        if self.projection is None:
            return self.fitted(gamma)
        return (self.pad(gamma)[:, None, :] @ self.projection.actual)[:, 0]

    def to_beta(self, gamma: Array) -> Array:
        """The user's coefficients, for a vector or each column of a matrix."""
        columns = self.pad(gamma if gamma.ndim == 2 else gamma[:, None])
        return (self.transform @ columns)[self.live].reshape(gamma.shape)

    def to_gamma(self, beta: Array) -> Array:
        """The inverse of `to_beta`, for the columns of a K x m matrix."""
        return np.linalg.solve(self.transform, self.pad(beta))[self.live]

    def spreads(self) -> Array:
        """N x k: the length of each regressor, about its mean where the equation has an intercept."""
        coordinates = self.vectors @ self.system.x.mT
        coordinates[self.system.has_intercept, :1] = 0.0
        spreads = np.linalg.norm(coordinates, axis=1)
        spreads[self.system.has_intercept, :1] = 0.0
        return spreads

    def notices(self) -> list[Notice]:
        """Name each regressor that was left out, and where."""
        system = self.system
        places = dict[tuple[str, str], list[str]]()
        confounded = dict[tuple[str, str], list[str]]()
        # An equation that is too short or not identified is an error of its own.
        failed = self.too_short() if self.projection is None else self.too_short() | self.projection.unidentified
        for i, slot in np.argwhere(system.present & ~self.live & ~failed[:, None]):
            cells = slice(None) if system.observed is None else system.observed[i]
            seen = system.x[i, slot, cells] / (1.0 if system.root_weights is None else system.root_weights[i, cells])
            kind = "constant" if np.ptp(seen) <= COLLINEAR * np.abs(seen).max() else "collinear"
            key = kind, system.terms[i][slot]
            places.setdefault(key, []).append(system.equations[i])
            confounded.setdefault(key, []).extend(
                system.terms[i][other] for other in self.identification.confounded_slots(i, slot)
            )
        reasons = {"constant": "is constant", "collinear": "is collinear with earlier regressors"}
        return [
            Notice(
                f"{kind}_regressor",
                f"'{term}' {reasons[kind]} in {count(len(where), 'equation')} ({listing(where)}) "
                f"and is left out there.{confounding_sentence(confounded[kind, term])}",
            )
            for (kind, term), where in places.items()
        ]


def orthonormalize(system: System, restrictions: Linear | None = None) -> Basis:
    """Leave out collinear regressors, and project the rest on any instruments."""
    roots = None if system.root_weights is None else system.root_weights[:, None]
    factorised = gram_schmidt(system.x, system.present, noise=single_precision_noise(system.x, roots))
    projection = None
    if system.instruments is not None:
        factorised, projection = project(system, factorised)
    kept = restrictions and restrictions.within(factorised.live)
    return Basis(system, factorised.vectors, factorised.transform, factorised.live, kept, projection)


def _restricted(basis: Basis, y: Array, gamma: Array) -> Array:
    """The least-squares estimate under the restrictions, from the one without them."""
    assert basis.restrictions is not None and basis.constraint is not None
    if basis.system.first_step == "ols":
        return basis.constraint.nearest(gamma)
    squares = lengths(y - basis.predicted(gamma)) ** 2
    spare = np.maximum(basis.df, 0)
    usual = np.median(squares / np.maximum(spare, 1)) or 1.0
    imaginary = np.where(squares > 0, np.maximum(_LEAST_FOR_A_VARIANCE - spare, 0), _LEAST_FOR_A_VARIANCE)
    deviations = np.sqrt((squares + imaginary * usual) / (spare + imaginary))
    scales = deviations[basis.owner]
    weighted = constraint_of(basis.restrictions, basis.transform * deviations[:, None, None], basis.live)
    return scales * weighted.nearest(gamma / scales)


@dataclass(frozen=True)
class Problem:
    """A response with its least-squares fit, restricted where there are restrictions."""

    basis: Basis
    y: Array
    gamma: Array
    residuals: Array

    @classmethod
    def of(cls, basis: Basis, y: Array | None = None) -> Problem:
        y = basis.system.y if y is None else y
        gamma = basis.project(y)
        if basis.restrictions is not None:
            gamma = _restricted(basis, y, gamma)
        fitted = basis.predicted(gamma)
        return cls(basis, y, gamma, np.subtract(y, fitted, out=fitted))

    @property
    def system(self) -> System:
        return self.basis.system

    def residuals_at(self, gamma: Array) -> Array:
        shift = self.basis.predicted(self.gamma - gamma)
        return np.add(self.residuals, shift, out=shift)

    def covariance(self, residuals: Array | None = None, tol: float = 1e-8) -> tuple[Array, tuple[Notice, ...]]:
        """The sample covariance of the least-squares residuals, or of others."""
        chosen = self.residuals if residuals is None else residuals
        return sample_covariance(chosen, self.system.counts, self.basis.gaps, tol)

    def skewness(self) -> Array:
        """N: of the residuals, scaled to length 1. It tells equations apart by their data and not by their names."""
        return (unit_rows(self.residuals) ** 3).sum(axis=1)

    def df_factors(self) -> Array:
        """N: sqrt(T_i / (T_i - k_i)), which turns the divisor T into the residual degrees of freedom."""
        return np.sqrt(self.system.counts / self.basis.df)

    def fitted_perfectly(self) -> Mask:
        spread = lengths(replace(self.system, y=self.y).centred_response())
        rounding = np.maximum(1e-13 * lengths(self.y), 1e-10 * spread)
        if (noise := single_precision_noise(self.y, self.system.root_weights)) is not None:
            rounding = np.maximum(rounding, noise)
        if self.system.absorption is not None:
            rounding = np.maximum(rounding, self.system.absorption.rounding)
        return lengths(self.residuals) <= rounding

    def obstacles(self) -> list[EstimationError]:
        """Why no method can fit this problem; empty if some can."""
        names = np.array(self.system.equations, dtype=object)
        short = self.basis.too_short()
        errors = []
        if short.any():
            first = int(np.argmax(short))
            message = (
                f"Too few periods in {count(int(short.sum()), 'equation')} ({listing(names[short])}): "
                f"'{names[first]}' has {count(int(self.system.counts[first]), 'usable observation')} for "
                f"{count(int(self.system.present[first].sum()), 'coefficient')}, and needs more observations than "
                f"coefficients.\nLeave those out with {mention('drop_unusable')}, use fewer regressors "
                f"({mention('x')}), or check that {mention('unit')} and {mention('time')} are not swapped."
            )
            errors.append(EstimationError("too_few_periods", message))
        perfect = self.fitted_perfectly() & ~short
        if perfect.any():
            fitters = "regressors" if self.system.absorption is None else "fixed effects and regressors"
            message = (
                f"The {fitters} fit {listing(names[perfect])} perfectly, so there is no error to estimate.\nLeave "
                f"out an equation that is an identity or a constant ({mention('drop_unusable')} does), or a regressor "
                "that repeats the response."
            )
            errors.append(EstimationError("perfect_fit", message))
        if self.basis.projection is not None:
            errors += self.basis.projection.obstacles(self.system, skipped=short)
        if not self.basis.live.any():
            advice = f"Name some with {mention('x')}."
            if self.system.absorption is not None:
                advice = f"One that does not vary within the levels of {mention('absorb')} is absorbed with them."
            errors.append(EstimationError("no_regressors", f"No equation has a usable regressor. {advice}"))
        return errors

    def checked(self) -> Problem:
        if obstacles := self.obstacles():
            raise obstacles[0]
        return self
