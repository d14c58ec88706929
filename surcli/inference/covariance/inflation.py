"""Widening a covariance by a variance ratio for each equation.

A ratio is a k x k matrix M on the orthonormal coefficients, and the covariance V becomes M^(1/2) V M^(1/2). Reordering,
rescaling or shifting the regressors only rotates those coordinates, and M with them. So a coefficient's standard error
does not depend on how the other regressors were written.
"""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Array, symmetric_power
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.covariance import Covariance, Transformed


def inflated(covariance: Covariance, ratios: Array) -> Covariance:
    """Widen each equation's block by its k x k ratio."""
    basis = covariance.basis
    if basis.restrictions is None:
        return Transformed(basis, covariance, symmetric_power(ratios, 0.5))
    return Transformed(basis, covariance, _within_restrictions(basis, ratios))


def tied_directions(basis: Basis) -> Array:
    """Return each equation's projector on the directions that the coefficients in restrictions depend on."""
    rows = _tied_rows(basis)
    return np.linalg.pinv(rows) @ rows


def _tied_rows(basis: Basis) -> Array:
    """Write each restricted coefficient as a combination of gamma of unit length, and the others as zero."""
    assert basis.restrictions is not None
    tied = basis.restrictions.involved()
    rows = basis.transform * basis.live[:, None, :] * tied[:, :, None]
    return rows / np.where(tied, np.linalg.norm(rows, axis=2), 1.0)[:, :, None]


def _within_restrictions(basis: Basis, ratios: Array) -> Array:
    """Return maps that keep the restrictions exact.

    The coefficients that restrictions tie together are all scaled by one factor, the root of their mean ratio. The
    directions that change none of them keep their own ratios.
    """
    assert basis.restrictions is not None
    groups = basis.restrictions.tied_groups()
    tied = groups >= 0
    rows = _tied_rows(basis)
    tied_ratios = np.einsum("nij,nij->ni", rows @ ratios, rows)
    factors = np.zeros(tied.shape)
    factors[tied] = np.sqrt(np.bincount(groups[tied], tied_ratios[tied]) / np.bincount(groups[tied]))[groups[tied]]
    lift = np.linalg.pinv(rows)
    free = np.eye(tied.shape[1]) - lift @ rows
    return symmetric_power(free @ ratios @ free, 0.5) + lift @ (factors[:, :, None] * rows)
