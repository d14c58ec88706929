"""Zellner's (1962) feasible GLS: the weight is the inverse covariance of least-squares residuals."""

from __future__ import annotations

import numpy as np

from surcli.base.errors import Notice
from surcli.base.linalg import Array
from surcli.base.options.estimation import Options
from surcli.base.runtime import Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.sample_covariance import check_invertible, covariance_for_rank, too_many_equations
from surcli.estimation.core.weight import Weight
from surcli.estimation.estimators.fit import Fit, Origin


def weight_of(problem: Problem, options: Options, s: Array) -> tuple[Weight, tuple[Notice, ...]]:
    """Invert a covariance with divisor T, after applying --divisor."""
    system = problem.system
    basis = problem.basis
    notices = check_invertible(s, system.equations, system.n_periods, int(basis.sizes.max()))
    if options.divisor == "geomean":
        s = s * np.outer(problem.df_factors(), problem.df_factors())
    return Weight.of_covariance(s, basis.gaps), notices


def _require_periods(problem: Problem) -> None:
    system = problem.system
    if system.n_equations > system.n_periods:
        raise too_many_equations(system.n_equations, system.n_periods)


def sample_weight(problem: Problem, options: Options) -> tuple[Weight, tuple[Notice, ...]]:
    _require_periods(problem)
    s, notices = problem.covariance()
    weight, more = weight_of(problem, options, s)
    return weight, notices + more


def check(problem: Problem) -> None:
    _require_periods(problem)
    basis = problem.basis
    s = covariance_for_rank(problem.residuals, problem.system.counts, basis.gaps, int(basis.sizes.max()))
    weight_of(problem, Options(), s)


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    weight, notices = sample_weight(problem, options)
    return Fit.by_gls(problem, options, weight, origin=Origin.SAMPLE, notices=notices)
