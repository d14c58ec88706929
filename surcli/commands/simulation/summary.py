"""Summarise replications in one row per cell and method, each mean with its Monte Carlo standard error."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from surcli.base.errors import Notice
from surcli.base.linalg import Array
from surcli.commands.simulation.plan import Study
from surcli.commands.simulation.replicate import Outcome
from surcli.commands.simulation.runner import Outcomes
from surcli.estimation.estimators.registry import ORACLE

_DOES_NOT_EXIST = {"too_many_equations", "q_too_small", "too_few_periods", "needs_two_equations", "too_many_factors"}


def _moments(values: Array) -> tuple[float | None, float | None, float | None]:
    """Return the mean, the standard deviation and the standard error of the mean."""
    if len(values) < 2:
        return (float(values[0]) if len(values) else None), None, None
    deviation = float(values.std(ddof=1))
    return float(values.mean()), deviation, deviation / len(values) ** 0.5


def _paired(outcomes: list[Outcome], other: list[Outcome], measure: str) -> Array:
    """Return both methods' measure as 2 x pairs, over the replications in which both methods ran."""
    pairs = [(a[measure], b[measure]) for a, b in zip(outcomes, other, strict=True) if measure in a and measure in b]
    return np.array(pairs).reshape(-1, 2).T


def _row(outcomes: list[Outcome], baseline: list[Outcome] | None, oracle: list[Outcome] | None) -> dict[str, Any]:
    good = [o for o in outcomes if "code" not in o]
    failures = [o for o in outcomes if "code" in o]
    undefined = not good and {failure["code"] for failure in failures} <= _DOES_NOT_EXIST
    row: dict[str, Any] = {
        "reps": len(good),
        "status": "ok" if good else "undefined" if undefined else "failed",
        "failed": 0 if undefined else len(failures),
        "not_converged": sum(not outcome["converged"] for outcome in good),
        "reason": Counter(failure["message"] for failure in failures).most_common(1)[0][0] if failures else None,
    }
    for name in ("rmse", "max_error", "tmse", "coverage", "lambda"):
        row[name], deviation, row[f"{name}_se"] = _moments(np.array([o[name] for o in good if o[name] is not None]))
        if name in ("rmse", "max_error"):
            row[f"{name}_sd"] = deviation
            errors, reference_errors = _paired(outcomes, baseline, name) if baseline else np.empty((2, 0))
            row[f"win_rate_{name}"], _, row[f"win_rate_{name}_se"] = _moments(
                (errors <= reference_errors).astype(np.float64)
            )
    errors, reference_errors = _paired(outcomes, oracle, "rmse") if oracle else np.empty((2, 0))
    ratio = float(errors.mean() / reference_errors.mean()) if len(errors) else None
    row["relative_rmse"] = ratio
    row["relative_rmse_se"] = (
        _moments((errors - ratio * reference_errors) / reference_errors.mean())[2] if ratio else None
    )
    return row


def summarise(study: Study, outcomes: Outcomes) -> tuple[list[dict[str, Any]], list[Notice]]:
    rows, notices = [], []
    for place, cell in enumerate(study.cells):
        by_method = dict(
            zip(
                study.methods,
                map(list, zip(*(outcomes[place, r] for r in range(study.reps)), strict=True)),
                strict=True,
            )
        )
        for method, of_method in by_method.items():
            row = _row(
                of_method, None if method == study.baseline else by_method[study.baseline], by_method.get(ORACLE)
            )
            rows.append({**asdict(cell), "method": method, "baseline": study.baseline, **row})
            where = f"{method} at {cell.design}, N = {cell.n}, T = {cell.t}"
            if row["failed"]:
                message = (
                    f"{where}: {row['failed']} of {study.reps} replications failed and are not in its means. "
                    f"{row['reason']}"
                )
                notices.append(Notice("failed_replications", message))
            if row["not_converged"]:
                message = f"{where}: {row['not_converged']} replications did not converge; they are in its means."
                notices.append(Notice("not_converged", message))
    return rows, notices
