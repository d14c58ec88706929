"""Least squares by equation, as R's `lm`: divisor T - k_i. With instruments it is 2SLS."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surcli.base.linalg import Array, Index, correlation
from surcli.base.options.estimation import Options
from surcli.base.runtime import Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.gls import LeastSquares
from surcli.estimation.estimators.fit import Fit


@dataclass(frozen=True)
class _ResidualCovariance:
    problem: Problem
    divisors: Index

    @cached_property
    def variances(self) -> Array:
        return np.einsum("nt,nt->n", self.problem.residuals, self.problem.residuals) / self.divisors

    @cached_property
    def sigma(self) -> Array:
        """Return Sigma, which only the summary, joint tests, restrictions and --vcov need."""
        correlations = correlation(self.problem.covariance(tol=1e-6)[0])[0]
        return correlations * np.sqrt(np.outer(self.variances, self.variances))

    def spread(self, columns: Array) -> Array:
        n, t = self.problem.residuals.shape
        if n <= t or self.problem.basis.gaps:
            return self.sigma @ columns
        root = self.problem.residuals / np.sqrt(self.divisors)[:, None]
        return root @ (root.T @ columns)


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    divisors = problem.system.counts if options.divisor == "t" else problem.basis.df
    return Fit(problem, options, LeastSquares(problem.basis, _ResidualCovariance(problem, divisors)), problem.gamma)
