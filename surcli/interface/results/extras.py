"""The frames of an estimate that are no part of its JSON document, because they may be far larger."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from surcli.base.errors import suggestion
from surcli.base.linalg import Array
from surcli.base.options.checks import invalid_option
from surcli.commands.estimate import Estimation
from surcli.data.formats.frames import is_in_index, pandas_index
from surcli.estimation.core.weight import Links
from surcli.estimation.estimators.fit import Fit
from surcli.model.panel.panel import Panel

if TYPE_CHECKING:
    import pandas as pd


def extra_frame(estimation: Estimation, name: str) -> pl.DataFrame:
    fit = estimation.fit
    equations = fit.basis.system.equations
    if name == "residuals":
        return _residuals(estimation.prepared.panel, fit)
    if name == "vcov":
        labels = [f"[{equation}]{term}" for equation, term in fit.basis.labels]
        return _square(estimation.inference.covariance.beta_matrix(), labels)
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


def wide_residuals(estimation: Estimation, frame_index: pd.Index | None) -> pd.DataFrame:
    """Rows without a time column are labelled by `frame_index`, or else by their positions in the data."""
    import pandas as pd

    panel = estimation.prepared.panel
    system = panel.system
    residuals = estimation.fit.original_residuals
    if system.root_weights is not None:
        residuals = residuals / np.where(system.seen, system.root_weights, 1.0)
    columns = pd.Index(system.equations, name="equation")
    values = np.where(system.seen, residuals, np.nan).T
    if panel.data_rows is not None and (frame_index is not None or panel.recipe.time is None):
        by_position = pd.DataFrame(values, index=panel.data_rows, columns=columns).sort_index()
        if frame_index is None:
            return by_position
        if not frame_index.is_unique:  # pandas aligns repeated labels only if both indexes are the same
            by_position = by_position.reindex(range(len(frame_index)))
        return by_position.set_axis(frame_index[by_position.index])
    keys = {"unit": panel.units, "time": panel.periods}
    levels = {name: labels.to_list() for name, labels in keys.items() if labels is not None}
    index = pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels))
    return pd.DataFrame(values, index=index if len(levels) > 1 else index.get_level_values(0), columns=columns)


def index_for_residuals(estimation: Estimation, data: Any) -> pd.Index | None:
    """That of a pandas frame, unless the user named the time, the rows were reshaped, or a column holds the time.

    A detected time column gives way where its periods are also labels of the frame, as 1 to n are: assigning the
    residuals would then shift them in silence.
    """
    prepared = estimation.prepared
    time = prepared.panel.recipe.time
    index = pandas_index(data)
    if time is None or index is None:
        return index
    if prepared.spec.time is not None or prepared.reading.variable is not None:
        return None
    is_confusable = index.dtype.kind == "i" and index.astype(str).isin(prepared.panel.periods.cast(pl.String)).any()
    return index if is_confusable or is_in_index(data, time) else None
