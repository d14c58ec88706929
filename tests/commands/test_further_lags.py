"""The default adds one lag of each variable to a dynamic model whose residuals are serially correlated."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import surcli
from surcli.estimation.fitting.dynamic_autocorrelation import residual_autocorrelation
from surcli.estimation.serial.autocorrelation import autocorrelation
from tests.support.common import codes, column, reloaded
from tests.support.dynamic import ECM, correcting, fitted, long

pytestmark = pytest.mark.usefixtures("few_draws")
ARDL = "y ~ lag(y) + x"


def adjusting(rho, n=12, t=60):
    """The long run is 1, and the errors are AR(1)."""
    x, shocks = np.random.default_rng(0).normal(size=(2, n, t + 30))
    y = lfilter([1], [1, -0.5], 0.5 * x + lfilter([1], [1, -rho], shocks) / 2)
    return long(y=y[:, 30:], x=x[:, 30:])


def added(result):
    return reloaded(result)["choices"]["added_lags"]


def mean_long_run(result):
    rows = result.effects.filter(pl.col("horizon").is_null(), pl.col("equation").is_null(), variable="x")
    return rows.row(0, named=True)


def test_the_added_lags_rescue_the_long_run():
    frame = adjusting(0.7)
    default, typed = (surcli.estimate(frame, formula=ARDL, serial=serial) for serial in (None, "none"))
    assert (added(default), added(typed)) == (["lag(y, 2)", "lag(x)"], [])
    assert mean_long_run(default)["conf_low"] < 1 < mean_long_run(default)["conf_high"]
    assert mean_long_run(typed)["conf_low"] > 1.5
    assert "autocorrelation" in codes(typed) - codes(default)
    assert "lags_added" in {notice.code for notice in default.notices}


@pytest.mark.parametrize(
    ("typed", "further"),
    [
        (ARDL, ["lag(y, 2)", "lag(x)"]),
        (ECM, ["lag(diff(y))", "lag(diff(x))"]),
        ("100 * (y - lag(y)) ~ lag(y) + x", ["lag(diff(y))", "lag(x)"]),
        (ARDL + " + time", ["lag(y, 2)", "lag(x)"]),
    ],
)
def test_the_fit_is_that_of_the_longer_formula_and_is_saved_as_such(typed, further):
    frame = adjusting(0.7, n=5)
    default = surcli.estimate(frame, formula=typed)
    written = surcli.estimate(frame, formula=" + ".join([typed, *further]), serial="none")
    assert added(default) == further
    for name in ("estimate", "std_error"):
        assert_allclose(column(reloaded(default), name), column(reloaded(written), name))
    for repeated in (None, typed):
        shifts = reloaded(surcli.compare(frame, baseline=reloaded(default), formula=repeated))["drift"]["coefficients"]
        assert max(abs(row["shift"]) for row in shifts) < 1e-8


@pytest.mark.parametrize("settings", [{"method": "adaptive"}, {"restrict": "lag(y) + x = 1"}, {"cce": True}])
def test_a_named_method_a_restriction_and_least_squares_keep_the_typed_model(settings):
    assert added(surcli.estimate(adjusting(0.7), formula=ARDL, **settings)) == []


def test_independent_errors_in_a_short_panel_are_not_taken_for_correlated_ones():
    problems = [fitted(correcting(n=60, t=18, seed=seed, speeds=0.25), formula=ECM)[1].problem for seed in range(10)]
    assert sum(autocorrelation(problem).p_value < 0.025 for problem in problems) >= 8
    assert sum(residual_autocorrelation(problem).p_value < 0.025 for problem in problems) <= 1


def test_a_sum_of_the_typed_lags_and_a_comparison_of_methods_are_warned_of():
    frame = adjusting(0.7, n=5)
    assert "lags_added" in codes(surcli.estimate(frame, formula=ARDL, combine="x / (1 - lag(y))"))
    assert "lags_added" not in codes(surcli.estimate(frame, formula=ARDL, combine="long_run(x)"))
    assert "autocorrelation" in codes(surcli.compare(frame, formula=ARDL, methods=["ols", "auto"]))


@pytest.mark.parametrize(
    "settings", [{"absorb": "unit"}, {"method": "ols", "cov": "hac"}, {"pool": "slopes", "cluster": "unit"}]
)
def test_no_covariance_silences_the_warning_of_this_bias(settings):
    assert "autocorrelation" in codes(surcli.estimate(adjusting(0.7), formula=ARDL, **settings))
    assert "autocorrelation" not in codes(surcli.estimate(adjusting(0.0, n=60, t=10), formula=ARDL, **settings))


def test_a_change_over_several_periods_is_fitted_as_typed():
    result = surcli.estimate(adjusting(0.0, n=5), formula="diff(y, 4) ~ lag(y, 4) + lag(x, 3)")
    assert added(result) == []
    assert any("overlapping errors" in warning.message for warning in result.warnings)
