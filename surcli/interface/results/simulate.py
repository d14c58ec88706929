"""The result of `sur simulate`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

from surcli.base.errors import Notice
from surcli.base.wording import for_shell
from surcli.commands.simulation.plan import Study
from surcli.commands.simulation.runner import Outcomes
from surcli.commands.simulation.summary import summarise
from surcli.interface.report import plots
from surcli.interface.report.render.blocks import Block, Style
from surcli.interface.report.simulate import blocks_of
from surcli.interface.results.result import Result, frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SimulateResult(Result):
    """A Monte Carlo study."""

    MAIN = "results"

    seed: int
    reps: int
    level: float
    cov: str
    standardize: bool
    known_sigma: bool
    results: pl.DataFrame
    _study: Study

    def blocks(self, style: Style) -> list[Block]:
        return blocks_of(self._study, self.results.to_dicts())

    def draw(self, figure: Figure) -> None:
        plots.study(self.results, figure)


def simulate_result(study: Study, outcomes: Outcomes, notices: list[Notice]) -> SimulateResult:
    rows, warnings = summarise(study, outcomes)
    rows = [row | {"reason": row["reason"] and for_shell(row["reason"])} for row in rows]
    return SimulateResult(
        seed=study.options.seed,
        reps=study.reps,
        level=study.options.level,
        cov=study.options.cov,
        standardize=study.options.standardize,
        known_sigma=study.known_sigma,
        results=frame(rows, **_COLUMNS),
        notices=notices + warnings,
        _study=study,
    )
