"""A range of lags is the sum of its terms."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import surcli
from tests.support.common import panel, reloaded

FRAME = panel(n=3, t=40).with_columns(pl.col("x2").alias("odd, name"), p=pl.col("x1").exp())


def fit(formula, frame=FRAME, **settings):
    return surcli.estimate(frame, formula=formula, method="ols", **settings)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("lag(x1, 0:2)", "x1 + lag(x1) + lag(x1, 2)"),
        ("x2 + lag( x1 , -1 : 1 )", "x2 + lag(x1, -1) + x1 + lag(x1)"),
        ("lag(x1, 2:1)", "lag(x1) + lag(x1, 2)"),
        ("lag(log(p), 0:1)", "log(p) + lag(log(p))"),
        ("lag(x1 - x2, 0:1)", "I(x1 - x2) + lag(x1 - x2)"),
        ("lag(log(p) - exp(x2), 0:1)", "I(log(p) - exp(x2)) + lag(log(p) - exp(x2))"),
        ("lag(`odd, name`, 0:1)", "`odd, name` + lag(`odd, name`)"),
        ("lag(x1, 0:1):x2", "x1:x2 + lag(x1):x2"),
        ("lag(x1, 0:1) | lag(x2, 0:1)", "x1 + lag(x1) | x2 + lag(x2)"),
    ],
)
def test_a_range_is_its_terms(short, long):
    assert_frame_equal(fit(f"y ~ {short}").table, fit(f"y ~ {long}").table)


@pytest.mark.parametrize("terms", ["exp(lag(x1, 0:2))", "lag(x1, 0:99999)", "lag(lag(x1, 0:1), 0:1)"])
def test_a_range_that_cannot_be_expanded_says_where_it_belongs(terms):
    with pytest.raises(surcli.UsageError, match="outermost"):
        fit(f"y ~ {terms}")


def test_a_range_can_be_pooled_saved_and_predicted():
    found = fit("y ~ lag(x1, 0:2)", pool="lag(x1, 0:2)")
    assert found.n_restrictions == 6
    assert surcli.compare(FRAME, baseline=reloaded(found), max_shift=0).failure is None
    predicted = surcli.predict(reloaded(found), FRAME).table["prediction"].drop_nulls()
    np.testing.assert_allclose(predicted.sort(), found.extra("residuals")["fitted"].sort())
