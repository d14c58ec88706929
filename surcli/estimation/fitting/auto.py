"""The method that `auto` stands for."""

from __future__ import annotations

from dataclasses import replace

from surcli.base.errors import EstimationError, Notice, count, note
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.estimation.core.basis import Problem
from surcli.estimation.estimators.fgls import sample_weight
from surcli.estimation.estimators.registry import METHODS, check_options

_PERIODS_PER_EQUATION = 10
"""FGLS overstates its precision by about 2N / T, which from here on is small enough to calibrate away."""
_FEW_EQUATIONS = 5
_PERIODS_PER_EQUATION_IF_FEW = 4
"""So few equations have little structure for a lasso to find."""


def settle(problem: Problem, options: Options) -> tuple[Options, Notice]:
    """The options that `auto` stands for on this problem, and why."""
    method, reason = _choose(problem, options)
    options = replace(options, method=method)
    check_options(options, chosen_by_auto=True)
    if problem.system.instruments is not None and "iv_step" in METHODS[method].options:
        options = replace(options, iv_step=options.iv_step or "residuals")
    return options, reason


def reason_for_ols(problem: Problem, options: Options) -> str | None:
    """Why a weighting matrix would gain nothing or do harm, if so."""
    system = problem.system
    if options.method_options():
        return None
    if system.controls_for_common_shocks:
        return f"{mention('cce')} has taken the common shocks out of the errors"
    if system.clusters_by_unit:
        return "the units are taken as independent clusters"
    if system.absorption is not None and len(system.absorption.samples) > 1:
        return "the equations' fixed effects are swept out of different rows"
    if system.are_disjoint:
        return "the equations share no rows"
    return None


def _choose(problem: Problem, options: Options) -> tuple[str, Notice]:
    n = problem.system.n_equations
    t = problem.system.n_periods
    usual = problem.system.usual_periods
    shape = f"{count(n, 'equation')} and {count(t, 'period')}" + (f" ({usual} per equation)" if usual < t else "")
    given = options.method_options()
    if reason := reason_for_ols(problem, options):
        return "ols", note("method_chosen", f"auto chose ols: {reason}.")
    sparse = "adaptive" if given.issubset(METHODS["adaptive"].options) or "factors" in given else "fglasso"
    why = " and adaptive does not take the options given" if sparse == "fglasso" else ""
    ratio = _PERIODS_PER_EQUATION_IF_FEW if n <= _FEW_EQUATIONS else _PERIODS_PER_EQUATION
    if usual < ratio * n:
        message = f"auto chose {sparse}: with {shape}, fgls is unreliable{why}."
        return sparse, note("method_chosen", message)
    try:
        sample_weight(problem, Options())
    except EstimationError as error:
        return sparse, Notice(error.code, f"auto chose {sparse} instead of fgls. {error.first_line}")
    if n == 1:
        return "fgls", note("method_chosen", "auto chose fgls, which for one equation is least squares.")
    return "fgls", note("method_chosen", f"auto chose fgls: with {shape}, the covariance can be estimated well.")
