"""One replication: draw a panel, and run each method through the code of `sur estimate`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from surcli.base.errors import EstimationError
from surcli.base.runtime import SERIAL
from surcli.commands.simulation.designs import Cell, Draw, draw
from surcli.commands.simulation.plan import Study
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.estimators import registry
from surcli.estimation.fitting import pipeline
from surcli.inference.infer import infer_alone

Outcome = dict[str, Any]
"""One method in one replication: its errors, or the `code` and `message` of its failure."""
Record = tuple[int, int, list[Outcome]]
"""The cell's place in the study, the replication, and an outcome per method."""


def _outcome(study: Study, cell: Cell, method: str, data: Draw, problem: Problem) -> Outcome:
    options = replace(registry.options_for(method, study.options), seed=data.seed)
    entry = registry.method_entry(method)
    if entry.needs_matrix or (entry.takes_matrix and study.known_sigma):
        known = replace(registry.options_for(registry.ORACLE, options), sigma=data.sigma, standardize=True)
        keep = ("method", "shrink", "ridge_rule", "ridge_k", "standardize")
        options = replace(known, **{name: getattr(options, name) for name in keep})
    if options.method == registry.ORACLE and cell.error_ar:
        options = replace(options, serial="ar1", rho=cell.error_ar)
    try:
        fit = pipeline.fit(problem.checked(), options, SERIAL)
        margins = infer_alone(fit, SERIAL).coefficients.margins
    except EstimationError as error:
        return {"code": error.code, "message": error.first_line}
    except np.linalg.LinAlgError as error:
        return {"code": "numerical_failure", "message": str(error)}
    errors = np.abs(fit.beta - data.beta)
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "max_error": float(errors.max()),
        "tmse": float(np.sum(errors**2)),
        "coverage": float(np.mean(errors <= margins)),
        "lambda": fit.details.get("lambda"),
        "converged": fit.converged,
    }


def replicate(study: Study, cell: int, replications: list[int]) -> list[Record]:
    records = []
    for replication in replications:
        data = draw(study.cells[cell], study.options.seed, replication)
        basis = orthonormalize(data.system)
        if basis.live.all():
            problem = Problem.of(basis)
            outcomes = [_outcome(study, study.cells[cell], method, data, problem) for method in study.methods]
        else:
            message = "The regressors are collinear: there are too few periods for them."
            outcomes = [{"code": "too_few_periods", "message": message}] * len(study.methods)
        records.append((cell, replication, outcomes))
    return records
