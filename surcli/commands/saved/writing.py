"""The `model` section of the JSON that `sur estimate` writes. `saved.fit` reads it back."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from surcli.base.linalg import Array, correlation, square_root
from surcli.base.options.declaration import Declared
from surcli.base.options.reading import ReadOptions
from surcli.commands.saved.fixed_effects import saved_effects
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.estimation.serial.forecast import ErrorForecast
from surcli.inference.intervals import Inference
from surcli.model.formula.trust import as_data
from surcli.model.panel.panel import Panel
from surcli.model.panel.spec import Spec

MOST_JOINT_COEFFICIENTS = 600
"""Their covariance then takes about 8 MB as text."""


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def _options(group: Declared) -> dict[str, Any]:
    return {name: as_data(value) for name, value in group.values().items()}


def saved_model(spec: Spec, reading: ReadOptions, panel: Panel, fit: Fit, inference: Inference) -> dict[str, Any]:
    recipe = panel.recipe
    matrices = {name: np.asarray(getattr(fit.options, name)).tolist() for name in ("sigma", "omega")}
    return {
        "specification": _options(spec),
        "settings": _options(fit.options) | matrices,
        "reading": _options(reading) | {"join": [path for path in reading.join if isinstance(path, str)]},
        **_fields(recipe),
        "clock": _fields(recipe.clock),
        "designs": [design.to_json() for design in recipe.designs],
        "equations": _equation_entries(fit, inference, panel),
        **({"fixed_effects": saved_effects(panel)} if recipe.absorbed_columns else {}),
        **({"joint": _joint(fit, inference)} if _needs_joint(panel, fit) else {}),
    }


def _needs_joint(panel: Panel, fit: Fit) -> bool:
    """Forecasts of equations that feed each other depend on how their errors and their estimates are correlated."""
    system = panel.system
    return panel.recipe.wide and system.dynamic and system.n_equations > 1 and len(fit.beta) <= MOST_JOINT_COEFFICIENTS


def _joint(fit: Fit, inference: Inference) -> dict[str, Any]:
    sigma = (
        fit.problem.covariance(fit.residuals)[0]
        if fit.origin is not Origin.TUNED or fit.weight is None
        else fit.weight.sigma
    )
    return {
        "covariance_root": square_root(inference.covariance.beta_matrix()).tolist(),
        "correlation_root": square_root(correlation(sigma)[0]).tolist(),
    }


def _equation_entries(fit: Fit, inference: Inference, panel: Panel) -> list[dict[str, Any]]:
    """What `_equation` reads back."""
    basis = fit.original.basis
    system = fit.original.system
    roots = inference.covariance.beta_roots()
    df = inference.distribution.equation_df
    variances = fit.error_variances
    carried = _error_forecasts(fit, panel, variances)
    return [
        {
            "equation": name,
            "position": i,
            "terms": [system.terms[i][slot] for slot in np.flatnonzero(basis.live[i])],
            "covariance_root": roots[i][basis.live[i]].tolist(),
            "error_variance": float(carried[i].noise(0.0) if carried else variances[i]),
            "carry": vars(carried[i]) if carried else None,
            "df": None if df is None else int(df[i]),
            "aliases": [
                {
                    term: factor
                    for term, factor in zip(system.terms[i], basis.transform[i, :, slot].tolist(), strict=False)
                    if factor
                }
                for slot in np.flatnonzero(system.present[i] & ~basis.live[i])
            ],
        }
        for i, name in enumerate(system.equations)
    ]


def _error_forecasts(fit: Fit, panel: Panel, variances: Array) -> list[ErrorForecast] | None:
    """One per equation. `variances` are those of the innovations."""
    if fit.serial is None:
        return None
    process = fit.serial.process
    system = fit.original.system
    filtered = process.run(system, np.concatenate([system.x, fit.original_residuals[:, None]], axis=1))
    last = system.n_periods - 1 - np.argmax(system.seen[:, ::-1], axis=1)
    return [
        ErrorForecast(
            rho=float(process.rho[i]),
            theta=float(process.theta[i]),
            innovation_variance=float(variances[i]),
            last=int(panel.positions[last[i]]) if system.order == "time" else None,
            state_u=float(filtered.states[i, -1]),
            state_x={system.terms[i][s]: float(filtered.states[i, s]) for s in np.flatnonzero(fit.basis.live[i])},
            spread=float(filtered.spreads[i]),
            mean_weight=None if panel.mean_weights is None else float(panel.mean_weights[i]),
            last_weight=1.0 if system.root_weights is None else float(system.root_weights[i, last[i]] ** 2),
        )
        for i in range(system.n_equations)
    ]
