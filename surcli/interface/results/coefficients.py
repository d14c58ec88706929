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


def coefficient_frame(basis: Basis, beta: Array, inference: Inference) -> pl.DataFrame:
    return labelled(
        basis,
        estimate=beta,
        std_error=inference.std_errors,
        statistic=inference.statistics,
        p_value=inference.p_values,
        conf_low=beta - inference.margins,
        conf_high=beta + inference.margins,
        **({} if inference.satterthwaite is None else {"df": np.asarray(inference.coefficient_df)}),
    )
