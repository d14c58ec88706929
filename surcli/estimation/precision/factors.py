"""Common factors in a residual correlation matrix: C = LL' + Psi."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, lapack

from surcli.base.linalg import Array, Mask
from surcli.estimation.precision.moments import Correlation, Rooted

LEAST_OWN_VARIANCE = 1e-4
"""It keeps Psi invertible where factors would explain an equation entirely (a Heywood case)."""
_MOST_FACTORS = 10
"""Cross-validation may try up to so many factors."""
_GAP = 1.2
"""This is the least ratio of neighbouring eigenvalues that earns a count of factors a trial."""
_CLIFF = 2.5
"""This is the ratio from which a large system takes the count without a trial."""
_EM_STEPS = 8
"""They only give a start, which the rounds of the estimator improve."""


@dataclass(frozen=True)
class FactorModel:
    """The model has a diagonal Psi, and is on the scale of unit variances."""

    loadings: Array
    own_variances: Array
    directions: Array
    """This is where the next search for loadings starts."""

    def scores(self, residuals: Array, observed: Mask | None) -> tuple[Array, Array]:
        """Return the factors' mean (T x r) and covariance (T x r x r, or 1 x r x r) given each period's cells."""
        n, r = self.loadings.shape
        pull = self.loadings / self.own_variances[:, None]
        products = (pull[:, :, None] * self.loadings[:, None, :]).reshape(n, r * r)
        information = products.sum(axis=0)[None] if observed is None else observed.T @ products
        covariances = np.linalg.inv(information.reshape(len(information), r, r) + np.eye(r))
        return (covariances @ (residuals.T @ pull)[:, :, None])[:, :, 0], covariances

    def common_part(self, residuals: Array, observed: Mask | None) -> Array:
        """Return the N x T part that the factors explain, in missing cells too."""
        return self.loadings @ self.scores(residuals, observed)[0].T


def most_factors(n: int, df: int) -> int:
    """Return the number beyond which factors would leave nothing of the residuals to estimate Psi from."""
    return max(min(n - 1, df - 2), 0)


def _spectrum(c: Correlation, count: int) -> tuple[Array, Array]:
    """Return the leading eigenvalues, ascending, and their directions. A root gives them by its T x T Gram matrix."""
    matrix = c.root.T @ c.root if isinstance(c, Rooted) else c
    values, vectors = eigh(matrix, subset_by_index=(len(matrix) - count, len(matrix) - 1), check_finite=False)
    return values, c.root @ vectors if isinstance(c, Rooted) else vectors


def candidate_counts(c: Correlation, df: int) -> list[int]:
    """Return the numbers of factors worth cross-validating, where the spectrum drops above the level of noise."""
    n = len(c)
    counts = np.arange(1, min(_MOST_FACTORS, n // 3, df // 3) + 1)
    values = np.maximum(_spectrum(c, len(counts) + 1)[0][::-1], 1e-12)
    noise = (n - np.cumsum(values)[counts - 1]) / (n - counts) * (1 + np.sqrt(n / df)) ** 2
    drops = np.where(values[counts - 1] > noise, values[counts - 1] / values[counts], 0.0)
    # In a large system a cliff is beyond doubt, and a lasso on what lies above it would be dense and slow.
    least = int(counts[drops > _CLIFF].max(initial=0)) if n >= 100 else 0
    drops[:least] = 0.0
    return sorted({least, *(int(counts[i]) for i in np.argsort(-drops)[:2] if drops[i] > _GAP)})


def loadings(
    c: Correlation, precision: Callable[[Array], Array], directions: Array, tol: float = 0.0
) -> tuple[Array, Array]:
    """Return the maximum-likelihood loadings L given the product with inv(Psi), and the directions to start from next.

    They span the leading eigenvectors of C inv(Psi), found by subspace iteration from `directions`.
    It stops early once they move by less than `tol`. Wherever it stops, C - LL' is positive semidefinite.
    """
    from surcli.estimation.precision.kernel import orthonormal

    for _ in range(8):
        directions, before = orthonormal(c @ precision(directions)), directions
        if tol and np.linalg.norm(directions - before @ (before.T @ directions)) < tol:
            break
    scores = precision(directions)
    image = c @ scores
    strengths, rotation, failure = lapack.dsygv(scores.T @ image, directions.T @ scores)
    if failure:
        raise np.linalg.LinAlgError("the loadings were not found")
    strengths = np.maximum(strengths, 1.0)
    return image @ (rotation * (np.sqrt(strengths - 1) / strengths)), directions


def factor_model(c: Correlation, count: int) -> FactorModel:
    """Take a few steps towards maximum likelihood, from the principal components."""
    common: Array = np.zeros((len(c), 0))
    variances: Array = np.ones((len(c), 1))
    directions = _spectrum(c, count)[1] if count else common
    for _ in range(3 if count else 0):
        common, directions = loadings(c, (1 / variances).__mul__, directions)
        variances = np.maximum(1 - (common**2).sum(axis=1, keepdims=True), LEAST_OWN_VARIANCE)
    return FactorModel(common, variances[:, 0], directions)


def refitted_to_cells(model: FactorModel, residuals: Array, observed: Mask) -> FactorModel:
    """Run EM on the observed cells alone, which have unit variance, and rescale the factors at each step.

    Factors could fit a short equation perfectly. So it gets up to r + 1 imaginary periods in which
    it follows none of them.
    """
    n, r = model.loadings.shape
    if not r:
        return model
    counts = observed.sum(axis=1)
    seen = observed.astype(np.float64)
    imaginary = (r + 1) * (1 - counts / observed.shape[1])
    for _ in range(_EM_STEPS):
        means, covariances = model.scores(residuals, observed)
        squares = covariances + means[:, :, None] * means[:, None, :]
        products = (seen @ squares.reshape(-1, r * r)).reshape(n, r, r) + imaginary[:, None, None] * np.eye(r)
        cross = residuals @ means
        common = np.linalg.solve(products, cross[:, :, None])[:, :, 0]
        variances = np.maximum(1 - (common * cross).sum(axis=1) / (counts + imaginary), LEAST_OWN_VARIANCE)
        model = FactorModel(common @ np.linalg.cholesky(squares.mean(axis=0)), variances, model.directions)
    return model
