"""What `sur simulate` shows."""

from __future__ import annotations

from typing import Any

from surcli.base.errors import count
from surcli.commands.simulation.plan import Study
from surcli.estimation.estimators.registry import method_entry
from surcli.interface.report.render.blocks import Block, Grid, Text, fixed, number


def _cell_title(row: dict[str, Any]) -> str:
    details = [
        f"{name} {row[name]:g}"
        for name in ("rho_x", "rho_error", "x_df", "error_df", "factors", "error_ar", "x_ar")
        if row[name] is not None
    ]
    details += [row["coefficients"]] if row["coefficients"] != "uniform" else []
    return ", ".join([row["design"], f"N = {row['n']}", f"T = {row['t']}", *details])


def blocks_of(study: Study, results: list[dict[str, Any]]) -> list[Block]:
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
    settings = [count(study.reps, "replication"), f"seed {study.options.seed}", f"{study.options.cov} standard errors"]
    settings += [] if study.options.standardize else ["the papers' literal formulas"]
    settings += [f"ridge with the {'true' if study.known_sigma else 'estimated'} Sigma"] if ridge else []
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
