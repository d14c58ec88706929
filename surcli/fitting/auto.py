"""The method that `auto` stands for."""

from __future__ import annotations

from typing import TYPE_CHECKING

from surcli.errors import EstimationError, Notice, count, note
from surcli.options.estimation import Options

if TYPE_CHECKING:
    from surcli.core.basis import Problem
from surcli.estimators.registry import METHODS
from surcli.options import mention


def choose(problem: Problem, options: Options) -> tuple[str, Notice]:
    """What `auto` stands for on this problem, and why."""
    from surcli.estimators.fgls import sample_weight

    n, t = problem.system.n_equations, problem.system.n_periods
    usual = problem.system.usual_periods
    shape = f"{count(n, 'equation')} and {count(t, 'period')}" + (f" ({usual} per equation)" if usual < t else "")
    given = options.method_options()
    if problem.system.n_means and not given:
        return "ols", note(
            "method_chosen", f"auto chose ols: {mention('cce')} has taken the common shocks out of the errors."
        )
    sparse = "adaptive" if given.issubset(METHODS["adaptive"].options) or "factors" in given else "fglasso"
    why = " and adaptive does not take the options given" if sparse == "fglasso" else ""
    ratio = 4 if n <= 5 else 10
    if usual < ratio * n:
        message = f"auto chose {sparse}: with {shape} the sample covariance is unreliable{why}."
        return sparse, note("method_chosen", message)
    try:
        sample_weight(problem, Options())
    except EstimationError as error:
        return sparse, Notice(error.code, f"auto chose {sparse} instead of fgls. {error.first_line}")
    return "fgls", note("method_chosen", f"auto chose fgls: with {shape}, T is at least {ratio} times N.")
