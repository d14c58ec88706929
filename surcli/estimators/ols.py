"""Least squares by equation, as R's `lm`: divisor T - k_i. With instruments it is 2SLS."""

from __future__ import annotations

from functools import cache

import numpy as np

from surcli.core.basis import Problem
from surcli.core.gls import LeastSquares
from surcli.core.linalg import Array, correlation
from surcli.estimators.fit import Fit
from surcli.options.estimation import Options
from surcli.runtime import Runtime


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    residuals, (n, t) = problem.residuals, problem.residuals.shape
    divisors = problem.system.counts if options.divisor == "t" else problem.basis.df
    variances = np.einsum("nt,nt->n", residuals, residuals) / divisors

    @cache
    def sigma() -> Array:
        """Needed only where equations meet: the summary, joint tests, restrictions and --vcov."""
        return correlation(problem.covariance(tol=1e-6)[0])[0] * np.sqrt(np.outer(variances, variances))

    def spread(columns: Array) -> Array:
        root = residuals / np.sqrt(divisors)[:, None]
        return root @ (root.T @ columns)

    low_rank = n > t and not problem.basis.gaps
    return Fit(
        problem, options, LeastSquares(problem.basis, variances, sigma, spread if low_rank else None), problem.gamma
    )
