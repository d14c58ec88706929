"""Equations that add up, as budget or cost shares do.

Their errors obey the same identity in every period, which a filter keeps only if it is the same for all of them
(Berndt and Savin 1975). A system from which one share was left out needs one filter too, or its estimates depend on
which share that was.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from surcli.base.linalg import Array, Index
from surcli.estimation.core.basis import Basis, orthonormalize
from surcli.estimation.core.orthonormal import unit_rows
from surcli.estimation.core.sample_covariance import IDENTITY_IN_ROUNDED_DATA, PART_OF_IDENTITY

_LEAST_TOTAL_SHARE = 0.3
"""Fractions that sum to less are taken for separate rates, such as those of unemployment, and not for shares."""
_ROUNDING = 0.005
"""This is the rounding error of a share that is printed to two decimals, or as a whole percentage."""


@dataclass(frozen=True)
class AddingUp:
    equations: Index
    rank: int
    """So many of their errors are linearly independent. It is all of them where a share was left out."""
    are_tied: bool = False
    """Whether they are only treated as if they added up, because restrictions tie them."""

    @property
    def is_singular(self) -> bool:
        return self.rank < len(self.equations)

    def canonical(self, residuals: Array) -> Array:
        """Return combinations of these equations' residuals that are uncorrelated at lags 0 and 1 (rank x T).

        They are the same whichever share is left out, and their likelihoods add up to that of the group.
        """
        basis = np.linalg.svd(unit_rows(residuals[self.equations]), full_matrices=False)[2][: self.rank]
        lagged = basis[:, 1:] @ basis[:, :-1].T
        return np.linalg.eigh(lagged + lagged.T)[1].T @ basis


def adding_up(basis: Basis) -> list[AddingUp]:
    """Find the groups of equations that add up. They come from the data, so panels drawn for this basis share them."""
    system = basis.system
    if system.n_equations < 2 or system.controls_for_common_shocks:
        return []
    if system.observed is not None:  # an identity shows in the complete periods
        complete = np.flatnonzero(system.observed.all(axis=0))
        if len(complete) < max(system.n_periods / 2, basis.sizes.max() + 2):
            return []
        return adding_up(orthonormalize(replace(system, present=basis.live).select_periods(complete)))
    n = system.n_equations
    residuals = system.y - basis.predicted(basis.project(system.y))
    if basis.df.min() >= 2 * n and (groups := _identities(residuals)):
        return groups
    if np.sum(residuals.sum(axis=0) ** 2) < IDENTITY_IN_ROUNDED_DATA * np.sum(residuals**2):
        return [_whole_system(basis, independent=n - 1)]
    return _shares(basis)


def _whole_system(basis: Basis, independent: int) -> AddingUp:
    return AddingUp(np.arange(basis.system.n_equations), min(independent, int(basis.df.min())))


def _identities(residuals: Array) -> list[AddingUp]:
    """Find the identities, which are null directions of the residuals. Equations that one links form a group."""
    rows = unit_rows(residuals)
    values, vectors = np.linalg.eigh(rows @ rows.T)
    null = vectors[:, values < IDENTITY_IN_ROUNDED_DATA]
    if not null.size:
        return []
    from scipy.sparse.csgraph import connected_components

    projector = null @ null.T
    labels = connected_components(np.abs(projector) > PART_OF_IDENTITY * projector.max(), directed=False)[1]
    groups = [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]
    return [AddingUp(members, len(members) - round(projector.diagonal()[members].sum())) for members in groups]


def _shares(basis: Basis) -> list[AddingUp]:
    """Find responses with the same regressors that are rounded shares of one total, or all of them but one."""
    system = basis.system
    n = basis.system.n_equations
    shares = system.y if system.root_weights is None else system.y / system.root_weights
    if shares.min() < 0 or not system.has_intercept.all() or not basis.shares_regressors:
        return []
    totals = shares.sum(axis=0)
    if any(np.abs(totals / whole - 1).max() <= min(n, 10) * _ROUNDING for whole in (1, 100)):
        return [_whole_system(basis, independent=n - 1)]
    if totals.max() <= 1 and totals.mean() >= _LEAST_TOTAL_SHARE:
        return [_whole_system(basis, independent=n)]
    return []
