"""Forecasts that feed back, against recursions written out by hand."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

import surcli
from tests.support.common import codes, reloaded
from tests.support.dynamic import ECM, correcting

FRAME = correcting(n=2, t=44)
PAST = FRAME.filter(pl.col("time") < 40)


def without_future(frame, *names):
    return frame.filter(pl.col("time") >= 38).with_columns(pl.when(pl.col("time") < 40).then(pl.col(*names)))


def ahead(fit, new, equation):
    return surcli.predict(fit, new).predictions.filter(equation=equation).tail(4)


def test_a_near_var_has_the_textbook_forecasts_and_errors():
    past, whole = (frame.filter(unit="u00").drop("unit") for frame in (PAST, FRAME))
    fit = surcli.estimate(past, eq=["x ~ lag(x)", "y ~ lag(x) + lag(y)"], time="time", method="fgls")
    beta = fit.coefficients["estimate"].to_numpy()

    def forecasts(b):
        path = [past.select("x", "y").row(-1)]
        for _ in range(4):
            path.append((b[0] + b[1] * path[-1][0], b[2] + b[3] * path[-1][0] + b[4] * path[-1][1]))
        return np.array(path)[1:, 1]

    errors = fit.extra("residuals")["residual"].to_numpy().reshape(2, -1) / np.sqrt([[37], [36]])
    powers = [np.linalg.matrix_power([[beta[1], 0], beta[3:]], h) for h in range(4)]
    noise = np.cumsum([(power @ errors @ errors.T @ power.T)[1, 1] for power in powers])
    slopes = approx_fprime(beta, forecasts)
    of_mean = np.einsum("hi,ij,hj->h", slopes, fit.extra("vcov").to_numpy(), slopes)
    document = reloaded(fit)
    found = ahead(document, without_future(whole, "x", "y"), "y")
    assert_allclose(found["prediction"], forecasts(beta))
    assert_allclose(found["std_error"] ** 2, of_mean, rtol=1e-5)
    assert_allclose(found["forecast_std_error"] ** 2, of_mean + noise, rtol=1e-5)
    del document["model"]["joint"]
    assert "assumed_independence" in codes(surcli.predict(document, without_future(whole, "x", "y")))


def test_changes_add_up_to_the_forecast_of_the_level():
    new = without_future(FRAME, "y").sample(fraction=1.0, shuffle=True, seed=0)
    changes, levels = (
        surcli.predict(surcli.estimate(PAST, formula=formula, method="ols"), new)
        .predictions.filter(equation="u01")
        .sort("time")
        .tail(4)
        for formula in (ECM, "y ~ lag(y) + x + lag(x)")
    )
    assert_allclose(PAST["y"][-1] + changes["prediction"].cum_sum(), levels["prediction"])
    assert ((levels["forecast_std_error"] ** 2 - levels["std_error"] ** 2).diff().drop_nulls() > 0).all()
    assert levels["observed"].is_null().all()


def test_a_logarithm_is_fed_back_as_such():
    past, whole = (frame.with_columns(v=(pl.col("y") / 10).exp(), y=pl.col("y") / 10) for frame in (PAST, FRAME))
    logged = surcli.estimate(past, formula="log(v) ~ log(lag(v)) + x", method="ols")
    plain = surcli.estimate(past, formula="y ~ lag(y) + x", method="ols")
    new = without_future(whole, "v", "y")
    for name in ("prediction", "forecast_std_error"):
        assert_allclose(ahead(logged, new, "u00")[name], ahead(plain, new, "u00")[name])


def test_serial_errors_pass_through_the_lags_too():
    fit = surcli.estimate(PAST, formula="y ~ lag(y) + x", method="ols", serial="ar1", rho=0.5)
    rho = fit.coefficients.filter(equation="u00", term="lag(y)")["estimate"][0]
    found = ahead(fit, without_future(FRAME, "y"), "u00")
    noise = (found["forecast_std_error"] ** 2 - found["std_error"] ** 2).to_numpy()
    assert_allclose(noise / noise[0], np.cumsum(np.convolve(rho ** np.arange(4), 0.5 ** np.arange(4))[:4] ** 2))


@pytest.mark.parametrize(
    ("formula", "lacking", "filled"),
    [("y ~ lag(y) + x", 41, [True, False, False, False]), ("y ~ lag(y) + I(lag(y)^2)", 0, [True, False, False, False])],
)
def test_what_cannot_be_forecast_stays_empty(formula, lacking, filled):
    new = without_future(FRAME, "y").with_columns(pl.when(pl.col("time") != lacking).then("x"))
    found = ahead(surcli.estimate(PAST, formula=formula, method="ols"), new, "u00")
    assert found["prediction"].is_not_null().to_list() == found["pred_low"].is_not_null().to_list() == filled


def test_an_explosive_forecast_says_so():
    frame = correcting(n=2, t=44, speeds=-0.05)
    fit = surcli.estimate(frame.filter(pl.col("time") < 40), formula=ECM, method="ols")
    assert "explosive" in codes(surcli.predict(fit, without_future(frame, "y")))
