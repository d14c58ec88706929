"""The result of `sur simulate`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import polars as pl

from surcli.base.errors import Notice, count
from surcli.base.wording import for_shell
from surcli.commands.simulation.plan import Study
from surcli.commands.simulation.runner import Outcomes
from surcli.commands.simulation.summary import summarise
from surcli.estimation.estimators.registry import method_entry
from surcli.interface.report import plots
from surcli.interface.report.render.blocks import Block, Grid, Style, Text, fixed, number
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
        return _blocks_of(self._study, self.results.to_dicts())

    def draw(self, figure: Figure) -> None:
        plots.study(self.results, figure)


def simulate_result(study: Study, outcomes: Outcomes, notices: list[Notice]) -> SimulateResult:
    rows, warnings = summarise(study, outcomes)
    rows = [row | {"reason": row["reason"] and for_shell(row["reason"])} for row in rows]
    return SimulateResult(
        seed=study.options.seed,
        reps=study.reps,
        level=study.options.level,
        cov=study.options.cov or "classical",
        standardize=study.options.standardize,
        known_sigma=study.known_sigma,
        results=frame(rows, **_COLUMNS),
        notices=notices + warnings,
        _study=study,
    )


def _cell_title(row: dict[str, Any]) -> str:
    details = [
        f"{name} {row[name]:g}"
        for name in ("rho_x", "rho_error", "x_df", "error_df", "factors", "error_ar", "x_ar")
        if row[name] is not None
    ]
    if row["coefficients"] != "uniform":
        details.append(row["coefficients"])
    return ", ".join([row["design"], f"N = {row['n']}", f"T = {row['t']}", *details])


def _blocks_of(study: Study, results: list[dict[str, Any]]) -> list[Block]:
    ridge = any(method_entry(method).has_rules for method in study.methods)
    measure = "tmse" if ridge else "rmse"
    columns = {
        measure.upper(): lambda row: number(row[measure], 4),
        "+/-": lambda row: number(row[f"{measure}_se"], 2),
        "/ GLS": lambda row: fixed(row["relative_rmse"]),
        "Max err.": lambda row: number(row["max_error"], 3),
        "Cover": lambda row: fixed(row["coverage"]),
        "Lambda": lambda row: "" if row["lambda"] is None else number(row["lambda"], 3),
        "Wins": lambda row: "" if row["win_rate_rmse"] is None else fixed(row["win_rate_rmse"], 2),
        "Failed": lambda row: str(row["failed"]),
    }
    for title, name in (
        ("/ GLS", "relative_rmse"),
        ("Lambda", "lambda"),
        ("Wins", "win_rate_rmse"),
        ("Failed", "failed"),
    ):
        if not any(row[name] for row in results):
            del columns[title]
    undefined = ["undefined", *[""] * (len(columns) - 1)]
    rows = [
        [
            _cell_title(row),
            row["method"],
            *(undefined if row["status"] == "undefined" else (cell(row) for cell in columns.values())),
        ]
        for row in results
    ]
    settings = [
        count(study.reps, "replication"),
        f"seed {study.options.seed}",
        f"{study.options.cov or 'classical'} standard errors",
    ]
    if not study.options.standardize:
        settings.append("the papers' literal formulas")
    if ridge:
        settings.append(f"ridge with the {'true' if study.known_sigma else 'estimated'} Sigma")
    legend = (
        "+/-: Monte Carlo standard error. / GLS: RMSE relative to GLS with the true Sigma. Cover: share of "
        f"{study.options.level:.0%} "
        "intervals that hold the truth. Wins: share of replications with an RMSE no larger than that of "
        f"{study.baseline}."
    )
    reasons = {row["method"]: row["reason"] for row in reversed(results) if row["status"] == "undefined"}
    return [
        Text("Monte Carlo study", heading=True),
        Text(", ".join(settings)),
        Grid(["Cell", "Method", *columns], rows, labels=2, grouped=True),
        Text(legend),
        *(Text(f"Where {method} is undefined: {reason}") for method, reason in reasons.items()),
    ]
