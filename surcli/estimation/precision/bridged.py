"""A cheap residual covariance for least squares on a large panel with gaps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surcli.base.linalg import Array
from surcli.estimation.core.basis import Problem
from surcli.estimation.precision.reweighted import Residuals


@dataclass(frozen=True)
class FactorCovariance:
    """FF' plus a diagonal."""

    variances: Array
    root: Array
    own_variances: Array

    @property
    def sigma(self) -> Array:
        return self.spread(np.eye(len(self.root)))

    def spread(self, columns: Array) -> Array:
        return self.root @ (self.root.T @ columns) + self.own_variances[:, None] * columns


def bridged_by_factors(problem: Problem, variances: Array) -> FactorCovariance:
    """A residual covariance in which common factors alone bridge the gaps.

    It costs NT where the EM algorithm costs N^3 a step, and serves sums over many equations, which
    the factors dominate.
    """
    sample = Residuals(problem, ungrouped=False)
    common = sample.factor_model(max(sample.candidate_counts())).common_part(sample.standardised, sample.observed)
    root = np.where(True if sample.observed is None else sample.observed, sample.standardised, common)
    root /= np.sqrt(root.shape[1])
    shares = np.einsum("nt,nt->n", root, root)
    root *= np.sqrt(variances / np.maximum(shares, 1.0))[:, None]
    return FactorCovariance(variances, root, variances * np.maximum(1 - shares, 0.0))
