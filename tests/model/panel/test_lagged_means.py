import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.dynamic import ECM, correcting

FRAME = correcting(n=10, t=30)


@pytest.mark.parametrize("formula", ["y ~ lag(y) + x", "y ~ lag(y) + x + lag(x)", ECM, "y ~ x"])
def test_each_variable_gets_its_means_up_to_that_lag(formula):
    by_hand = FRAME.with_columns(my=pl.col("y").mean().over("time"), mx=pl.col("x").mean().over("time"))
    expected = surcli.estimate(by_hand, formula=f"{formula} + lag(my, 0:3) + lag(mx, 0:3)", method="ols")
    found = surcli.estimate(FRAME, formula=formula, cce_lags=3, method="ols")
    own = found.coefficients.filter(~pl.col("term").str.contains("period_mean"))
    assert found.n_periods == 27
    for name in ("estimate", "std_error"):
        assert_allclose(own[name], expected.coefficients.filter(~pl.col("term").str.contains("m[xy]"))[name], rtol=1e-7)


def test_predictions_use_the_lagged_means_in_fitted_and_in_new_periods():
    past = FRAME.filter(pl.col("time") < 26)
    by_hand = FRAME.with_columns(my=pl.col("y").mean().over("time"), mx=pl.col("x").mean().over("time"))
    fit = surcli.estimate(past, formula="y ~ lag(y) + x", cce_lags=2, method="ols")
    other = surcli.estimate(
        by_hand.filter(pl.col("time") < 26), formula="y ~ lag(y) + x + lag(my, 0:2) + lag(mx, 0:2)", method="ols"
    )
    found, expected = surcli.predict(fit, FRAME).predictions, surcli.predict(other, by_hand).predictions
    assert_allclose(found["prediction"], expected["prediction"], rtol=1e-7)
    assert "lag(period_mean(y), 2)" in fit.coefficients["term"]


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("lag(period_mean(y), 2) + lag(period_mean(log(x)), 3)", "cce_lags=3 adds"),
        ("lag(period_mean(y), 0:4)", "cce_lags=4 adds"),
        ("lag(period_mean(y))", "cce_lags=1 adds"),
        ("period_mean(x)", "adds the means"),
    ],
)
def test_a_mean_in_the_formula_is_referred_to_the_options(terms, advice):
    with pytest.raises(surcli.UsageError, match=advice):
        surcli.estimate(FRAME, formula=f"y ~ lag(y) + x + {terms}")
