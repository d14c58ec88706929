"""The one GLS step. Block (i, j) of the normal matrix is Omega_ij Q_i'Q_j.

Every step solves for the correction to least squares, so a large mean in y costs no digits and
restrictions, which least squares already meets, become homogeneous.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from surcli.base.errors import EstimationError
from surcli.base.grouping import Grouping
from surcli.base.linalg import Array, cholesky, invert_triangle
from surcli.base.options import mention
from surcli.base.runtime import require_memory
from surcli.estimation.core.basis import Basis, Problem
from surcli.estimation.core.covariance import Blockwise, Covariance, Equationwise, ErrorCovariance, Factored, Projected
from surcli.estimation.core.grouped import GroupedWeight
from surcli.estimation.core.normal import add_blocks, dense_part, factor_part, normal_matrix, normal_product
from surcli.estimation.core.weight import Weight


class LinearEstimator(ABC):
    """This is how errors pass into an estimate of gamma, for fixed regressors and a fixed weight."""

    basis: Basis

    @abstractmethod
    def classical(self) -> Covariance:
        """Return the covariance of the estimate if the model's Sigma is the truth."""

    @abstractmethod
    def influence(self, residuals: Array) -> Array:
        """Return what each period's errors add to the estimate (K x T)."""

    def summed_influence(self, residuals: Array, groups: Grouping) -> Array:
        """Return the influence summed within each group (K x groups)."""
        return groups.sums(self.influence(residuals))


def _summed_scores(basis: Basis, residuals: Array, groups: Grouping) -> Array:
    """Sum the scores within groups, equation by equation, so that no K x T array is formed."""
    parts = zip(basis.vectors, residuals, basis.live, strict=True)
    return np.concatenate([groups.sums(vectors * errors)[live] for vectors, errors, live in parts])


class Solver(LinearEstimator):
    """This is a step that is linear in the response, and so serves every response drawn for its regressors."""

    @abstractmethod
    def solve(self, problem: Problem) -> Array:
        """Return the estimate of gamma."""

    @abstractmethod
    def error_weights(self, combination: Array) -> Array:
        """Return the factor of each error in `combination @ gamma` (N x T)."""


class LeastSquares(Solver):
    """This is least squares by equation, for errors with the given covariance."""

    def __init__(self, basis: Basis, errors: ErrorCovariance) -> None:
        self.basis = basis
        self._unrestricted = Equationwise(basis, errors)

    def solve(self, problem: Problem) -> Array:
        return problem.gamma

    def error_weights(self, combination: Array) -> Array:
        constraint = self.basis.constraint
        return self.basis.fitted(
            combination if constraint is None else constraint.free_part(combination[:, None])[:, 0]
        )

    def classical(self) -> Covariance:
        constraint = self.basis.constraint
        return self._unrestricted if constraint is None else Projected(self.basis, self._unrestricted, constraint)

    def influence(self, residuals: Array) -> Array:
        scores = self.basis.rows * residuals[self.basis.owner]
        constraint = self.basis.constraint
        return scores if constraint is None else constraint.free_part(scores)

    def summed_influence(self, residuals: Array, groups: Grouping) -> Array:
        scores = _summed_scores(self.basis, residuals, groups)
        constraint = self.basis.constraint
        return scores if constraint is None else constraint.free_part(scores)


class Gls(Solver):
    """It solves A delta = project(weight.apply(residuals)), where A is the normal matrix plus any `ridge`."""

    weight: Weight

    def inverse(self, columns: Array) -> Array:
        """Return inv(A) @ columns for a K x m matrix, within the directions that the restrictions leave free."""
        return self.classical().times(columns)

    def solve(self, problem: Problem) -> Array:
        return problem.gamma + self.inverse(self.basis.project(self.weight.apply(problem.residuals))[:, None])[:, 0]

    def error_weights(self, combination: Array) -> Array:
        return self.weight.apply(self.basis.fitted(self.inverse(combination[:, None])[:, 0]))

    def scores(self, residuals: Array) -> Array:
        return self.basis.rows * self.weight.apply(residuals)[self.basis.owner]

    def influence(self, residuals: Array) -> Array:
        return self.inverse(self.scores(residuals))

    def summed_influence(self, residuals: Array, groups: Grouping) -> Array:
        return self.inverse(_summed_scores(self.basis, self.weight.apply(residuals), groups))


class Joint(Gls):
    """It does GLS by one Cholesky factorisation A = U'U. `root` is F with FF' = inv(A) under the restrictions."""

    def __init__(self, basis: Basis, weight: Weight, ridge: Array | None = None) -> None:
        _require_room(basis, (1.5 if basis.constraint is None else 3) * len(basis.owner) ** 2)
        self.basis = basis
        self.weight = weight
        matrix = normal_matrix(basis, weight)
        if ridge is not None:
            add_blocks(matrix, basis.live, ridge)
        self._upper: Array | None = _factorise(matrix)
        self._root: Array | None = None

    @property
    def root(self) -> Array:
        if self._root is None:
            assert self._upper is not None
            root = invert_triangle(self._upper, overwrite=True)
            self._upper = None
            restrictions = self.basis.restrictions
            self._root = root if restrictions is None else _restricted_root(root, self.basis.restricted_directions)
        return self._root

    def inverse(self, columns: Array) -> Array:
        upper = self._upper
        if upper is None or self.basis.constraint is not None:
            return self.root @ (self.root.T @ columns)
        return lapack.dpotrs(upper.T, columns, lower=True)[0]

    def classical(self) -> Covariance:
        return Factored.of_root(self.basis, self.root)

    def whitened_scores(self, residuals: Array) -> Array:
        return self.root.T @ self.scores(residuals)


class Woodbury(Gls):
    """For a grouped weight, A is block diagonal less UU', so its inverse is block diagonal plus low rank."""

    def __init__(self, basis: Basis, weight: GroupedWeight, ridge: Array | None = None) -> None:
        self.basis = basis
        self.weight = weight
        indices = [basis.coefficients_of(members) for members in weight.groups.members]
        rank = weight.loadings.shape[1] * basis.system.n_periods
        _require_room(basis, sum(len(index) ** 2 for index in indices) + (len(basis.owner) + 2.0 * rank) * rank)
        roots, constraint = [], basis.constraint
        low = np.empty((len(basis.owner), rank))
        core = np.eye(rank)
        for index, (members, part) in zip(indices, weight.pairs, strict=True):
            rows = basis.rows[index]
            matrix = dense_part(rows, basis.sizes[members], part)
            if ridge is not None:
                add_blocks(matrix, basis.live[members], ridge[members])
            root = _inverse_root(matrix)
            roots.append(root if constraint is None else _restricted_root(root, constraint.local_columns(members)))
            if rank:
                whitened = root.T @ factor_part(rows, weight.factors.losses[basis.owner[index]])
                core -= whitened.T @ whitened
                low[index] = root @ whitened
        mix = _inverse_root(core)
        for index in indices:
            low[index] = low[index] @ mix
        self._covariance = Blockwise(basis, weight.groups.members, indices, roots, low, low[:, :0])
        if constraint is not None:
            self._add_pooled_directions(constraint.shared, ridge)
            image = self.inverse(constraint.general)
            self._covariance = replace(self._covariance, less=image @ _inverse_root(constraint.general.T @ image))

    def _add_pooled_directions(self, directions: Array, ridge: Array | None) -> None:
        """Widen the space that the inverse is taken in, by bordering."""
        basis = self.basis
        image = np.empty(directions.shape)
        for place, direction in enumerate(directions.T):
            image[:, place] = normal_product(basis, self.weight, direction)
        if ridge is not None:
            image += (ridge @ basis.pad(directions))[basis.live]
        conjugate = directions - self.inverse(image)
        plus = np.hstack([self._covariance.plus, conjugate @ _inverse_root(image.T @ conjugate)])
        self._covariance = replace(self._covariance, plus=plus)

    def classical(self) -> Covariance:
        return self._covariance


def gls_step(basis: Basis, weight: Weight) -> Solver:
    if basis.gls_is_ols:
        return LeastSquares(basis, weight)
    return factorised(basis, weight)


def factorised(basis: Basis, weight: Weight, ridge: Array | None = None) -> Gls:
    """Factorise the normal matrix cheaply. `ridge`, N x k x k on the scale of gamma, is added to its diagonal."""
    if isinstance(weight, GroupedWeight) and 2 * weight.loadings.shape[1] * basis.system.n_periods < len(basis.owner):
        return Woodbury(basis, weight, ridge)
    return Joint(basis, weight, ridge)


def _require_room(basis: Basis, numbers: float) -> None:
    require_memory(
        numbers,
        f"A joint fit of {len(basis.owner):,} coefficients",
        f"Check that {mention('unit')} and {mention('time')} are not swapped, use fewer regressors, or use "
        f"{mention('method', 'ols')}.",
    )


def _factorise(matrix: Array) -> Array:
    try:
        return cholesky(matrix, overwrite=True)
    except np.linalg.LinAlgError:
        raise EstimationError(
            "singular_weight",
            f"The weighting matrix is numerically singular. Use {mention('method', 'fglasso')} with a larger "
            f"{mention('penalty')}, or drop an equation that repeats others.",
        ) from None


def _inverse_root(matrix: Array) -> Array:
    """Return F with FF' = inv(matrix). The matrix is overwritten."""
    return invert_triangle(_factorise(matrix), overwrite=True)


def _restricted_root(root: Array, directions: Array) -> Array:
    """Return the root of the inverse within the space orthogonal to `directions`, in place."""
    blocked = np.linalg.qr(root.T @ directions)[0]
    root -= (root @ blocked) @ blocked.T
    return root
