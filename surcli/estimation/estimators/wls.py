"""Weighted least squares: each equation is weighted by its own error variance, and correlations are taken as zero."""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Array
from surcli.base.options.estimation import Options
from surcli.base.runtime import Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.grouped import independent_weight
from surcli.estimation.core.weight import Weight
from surcli.estimation.estimators.fit import Fit, Origin


def weight_from(problem: Problem, options: Options, residuals: Array, before: Weight | None = None) -> Weight:
    """Return the weight of one more step towards maximum likelihood."""
    divisors = problem.basis.df if options.divisor == "geomean" else problem.system.counts
    return independent_weight(np.einsum("nt,nt->n", residuals, residuals) / divisors, problem.basis.gaps)


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    return Fit.by_gls(problem, options, weight_from(problem, options, problem.residuals), origin=Origin.VARIANCES)
