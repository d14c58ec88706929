"""The JSON document of a saved fit, with the fields that a result of `estimate` has today."""

from __future__ import annotations

from typing import Any

import polars as pl

from surcli.commands.saved.fit import SavedFit

_ESTIMATE = dict.fromkeys(("estimate", "std_error", "p_value", "conf_low", "conf_high"), float)
_MEASURES = ("r2", "adjusted_r2", "within_r2", "rho", "theta", "slopes_statistic", "slopes_p_value")
_LISTS: dict[str, dict[str, type]] = {
    "coefficients": {"equation": str, "term": str, **_ESTIMATE, "p_adjusted": float},
    "equations": {
        "equation": str,
        "response": str,
        "n_observations": int,
        "slopes_df_denominator": float,
        **dict.fromkeys(_MEASURES, float),
    },
    "summary": {
        "term": str,
        "n_equations": int,
        **dict.fromkeys(("mean", "std_error", "std_error_mean_group", "p_value", "conf_low", "conf_high"), float),
    },
    "combinations": {"name": str, "expression": str, "equation": str, **_ESTIMATE},
    "effects": {"variable": str, "equation": str, "horizon": int, **_ESTIMATE},
    "instruments": {"equation": str, "name": str, "term": str, "statistic": float, "p_value": float},
    "tests": {"name": str, "hypothesis": str, "equation": str, "p_value": float},
}
"""A table reads these columns. One that an earlier release did not write is empty."""


def _frame(rows: list[dict[str, Any]], schema: dict[str, type]) -> pl.DataFrame:
    return pl.DataFrame(
        {name: [None if row.get(name) is None else kind(row[name]) for row in rows] for name, kind in schema.items()},
        schema=schema,
    )


def fields_of(document: dict[str, Any], saved: SavedFit) -> dict[str, Any]:
    """Equations and terms are in the order of the fit, even if a tool has sorted the lists."""
    designs = saved.designs()
    equations = {row["equation"]: row for row in document["equations"]}
    coefficients = {(row["equation"], row["term"]): row for row in document["coefficients"]}
    lists = {
        **document,
        "equations": [
            {"response": designs[equation.name if saved.spec.eq else ""].response} | equations[equation.name]
            for equation in saved.equations
        ],
        "coefficients": [coefficients[equation.name, term] for equation in saved.equations for term in equation.terms],
    }
    frames: dict[str, Any] = {name: _frame(lists.get(name) or [], schema) for name, schema in _LISTS.items()}
    instruments = [list(map(str, row.get("instruments") or ())) for row in lists["equations"]]
    frames["equations"] = frames["equations"].with_columns(instruments=pl.Series(instruments, dtype=pl.List(pl.String)))
    if shrink := document.get("shrink"):
        frames["shrink"] = {"terms": _frame(shrink["terms"], {"term": str, "shrinkage": float})}
    return {"instrumented": False, "serial": "none", **document, **frames}
