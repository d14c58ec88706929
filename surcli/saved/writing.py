"""The `model` section of the JSON that `sur estimate` writes. `saved.fit` reads it back."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from surcli.estimators.fit import Fit
from surcli.formula.trust import as_data
from surcli.inference.intervals import Inference
from surcli.options.declaration import Declared
from surcli.options.reading import ReadOptions
from surcli.panel.panel import Panel
from surcli.panel.spec import Spec
from surcli.saved.carry import carries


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
    }


def _equation_entries(fit: Fit, inference: Inference, panel: Panel) -> list[dict[str, Any]]:
    """What `_equation` reads back."""
    basis, system = fit.original.basis, fit.original.system
    roots = inference.covariance.beta_roots()
    variances = fit.error_variances
    carried = carries(fit, panel, variances)
    return [
        {
            "equation": name,
            "position": i,
            "terms": [system.terms[i][slot] for slot in np.flatnonzero(basis.live[i])],
            "covariance_root": roots[i][basis.live[i]].tolist(),
            "error_variance": float(carried[i].noise(0.0) if carried else variances[i]),
            "carry": vars(carried[i]) if carried else None,
            "df": None if inference.df is None else int(inference.df[i]),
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
