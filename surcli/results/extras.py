"""The frames of an estimate that are no part of its JSON document, because they may be far larger."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from surcli.commands.estimate import Estimation
from surcli.core.linalg import Array
from surcli.core.links import Links
from surcli.errors import suggestion
from surcli.estimators.fit import Fit
from surcli.options.checks import invalid_option
from surcli.panel.panel import Panel

if TYPE_CHECKING:
    import pandas as pd


def extra_frame(found: Estimation, name: str) -> pl.DataFrame:
    fit = found.fit
    equations = fit.basis.system.equations
    if name == "residuals":
        return _residuals(found.prepared.panel, fit)
    if name == "vcov":
        labels = [f"[{equation}]{term}" for equation, term in fit.basis.labels]
        return _square(found.inference.covariance.beta_matrix(), labels)
    if fit.weight is not None and name == "precision":
        return _square(fit.weight.omega, equations)
    if fit.weight is not None and name == "edges":
        return _edges(fit.weight.links(), equations)
    offered = ["residuals", "vcov"] if fit.weight is None else ["residuals", "vcov", "precision", "edges"]
    raise invalid_option(f"This result has no '{name}'. {suggestion(name, offered)}")


def _square(matrix: Array, names: list[str] | tuple[str, ...]) -> pl.DataFrame:
    return pl.DataFrame(matrix, schema=list(names), orient="row")


def _edges(links: Links, equations: tuple[str, ...]) -> pl.DataFrame:
    """Strongest first."""
    names = pl.Series(equations)
    edges = pl.DataFrame(
        {
            "equation_1": names.gather(links.first),
            "equation_2": names.gather(links.second),
            "partial_correlation": links.partial_correlations,
        }
    )
    return edges.sort(pl.col("partial_correlation").abs(), descending=True, maintain_order=True)


def _residuals(panel: Panel, fit: Fit) -> pl.DataFrame:
    """On the data's own scale, without the weights."""
    system = panel.system
    cells = np.nonzero(system.seen)
    scale = 1.0 if system.root_weights is None else system.root_weights[cells]
    y = system.y[cells] / scale
    if system.absorption is not None:
        y = y + system.absorption.in_responses(system.n_periods)[cells]
    residual = fit.original_residuals[cells] / scale
    equation = pl.Series(system.equations).gather(cells[0])
    return pl.DataFrame(
        {
            "equation": equation,
            **panel.keys(cells[0], cells[1]),
            "observed": y,
            "fitted": y - residual,
            "residual": residual,
        }
    )


def wide_residuals(found: Estimation) -> pd.DataFrame:
    import pandas as pd

    system = found.prepared.panel.system
    residuals = found.fit.original_residuals
    if system.root_weights is not None:
        residuals = residuals / np.where(system.seen, system.root_weights, 1.0)
    keys = {"unit": found.prepared.panel.units, "time": found.prepared.panel.periods}
    levels = {name: values.to_list() for name, values in keys.items() if values is not None}
    index = pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels))
    columns = pd.Index(system.equations, name="equation")
    values = np.where(system.seen, residuals, np.nan).T
    return pd.DataFrame(values, index=index if len(levels) > 1 else index.get_level_values(0), columns=columns)
