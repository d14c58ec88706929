"""One small panel, and ways to lay it out and fit it."""

import io

import numpy as np
import polars as pl
import pytest

import surcli
from surcli.base.errors import SurError
from tests.support.common import panel

LONG = panel(n=3, t=12, k=1).with_columns(pl.col("time") + 2001, pl.col("y", "x1").round(3)).rename({"x1": "x"})
UNITS, YEARS = LONG["unit"].unique().sort().to_list(), list(range(2001, 2013))


def series(unit, name, frame=LONG):
    return frame.filter(pl.col("unit") == unit)[name].to_list()


def text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def fit(data, **settings):
    return surcli.estimate(io.StringIO(data) if isinstance(data, str) else data, method="ols", **settings)


def same(result, frame=LONG, **settings):
    expected = fit(frame, **settings).table
    np.testing.assert_allclose(result.table["estimate", "std_error"], expected["estimate", "std_error"], rtol=1e-9)
    assert result.table["equation"].to_list() == expected["equation"].to_list()


def refusal(data, **settings):
    with pytest.raises(SurError) as raised:
        fit(data, **settings)
    return raised.value
