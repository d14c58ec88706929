"""Frames with a row for each coefficient."""

from __future__ import annotations

import numpy as np
import polars as pl

from surcli.base.linalg import Array
from surcli.estimation.core.basis import Basis
from surcli.inference.intervals import Inference


def labelled(basis: Basis, **columns: Array) -> pl.DataFrame:
    """One row per coefficient."""
    equations, terms = zip(*basis.labels, strict=True)
    return pl.DataFrame({"equation": equations, "term": terms, **columns}).fill_nan(None)


def coefficient_frame(inference: Inference) -> pl.DataFrame:
    columns = inference.coefficients.columns()
    if inference.distribution.has_df_for_each_quantity:
        columns["df"] = np.asarray(inference.coefficients.df)
    return labelled(inference.fit.basis, **columns)
