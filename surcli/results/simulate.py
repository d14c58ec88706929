"""The result of `sur simulate`."""

from __future__ import annotations

from functools import partial
from typing import Any

from surcli.errors import Notice
from surcli.report import plots
from surcli.report.simulate import blocks_of
from surcli.results.kinds import SimulateResult
from surcli.results.result import frame
from surcli.simulation.plan import Study
from surcli.simulation.runner import Outcomes
from surcli.simulation.summary import summarise
from surcli.wording import for_shell

_MEANS = ("rmse", "max_error", "tmse", "coverage", "lambda", "win_rate_rmse", "win_rate_max_error", "relative_rmse")
_COLUMNS = {
    **{"design": str, "n": int, "t": int, "method": str, "reps": int},
    **dict.fromkeys(("rmse", "rmse_sd", "max_error", "max_error_sd", "tmse", "coverage", "lambda"), float),
    **{"baseline": str, "win_rate_rmse": float, "win_rate_max_error": float, "relative_rmse": float},
    **{f"{name}_se": float for name in _MEANS},
    **{"status": str, "failed": int, "not_converged": int, "reason": str},
    **{"regressors": int, "intercept": bool, "error_df": float, "factors": int},
    **{"rho_x": float, "rho_error": float, "x_df": float, "coefficients": str, "error_ar": float, "x_ar": float},
}


def simulate_result(study: Study, outcomes: Outcomes, notices: list[Notice]) -> SimulateResult:
    rows, warnings = summarise(study, outcomes)
    rows = [row | {"reason": row["reason"] and for_shell(row["reason"])} for row in rows]
    fields: dict[str, Any] = {
        "seed": study.options.seed,
        "reps": study.reps,
        "level": study.options.level,
        "cov": study.options.cov,
        "standardize": study.options.standardize,
        "known_sigma": study.known_sigma,
        "results": frame(rows, **_COLUMNS),
    }
    return SimulateResult(
        fields, "results", notices + warnings, partial(blocks_of, study, rows), partial(plots.study, fields["results"])
    )
