"""Predictions from fits whose errors persist."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import surcli
from tests.support.common import codes, panel, reloaded


def persistent(n, t, rho, theta, seed=0):
    shocks = np.random.default_rng(seed + 1).normal(size=(n, t + 100))
    errors = lfilter([1, theta], [1, -rho], shocks)[:, 100:]
    return panel(n=n, t=t, seed=seed).with_columns(y=1 + pl.col("x1") + pl.col("x2") + pl.Series(errors.ravel()))


@pytest.mark.parametrize("serial", ["ar1", "arma11"])
def test_forecasts_equal_the_conditional_normal(serial):
    """The equation's sample has a gap, and ends before the others'."""
    frame = persistent(3, 50, 0.7, 0.4)
    own, new = frame.filter(unit="u001"), frame.filter(pl.col("time").is_in([43, 44, 47, 49]), unit="u001")
    old = own.filter(pl.col("time") < 43, ~pl.col("time").is_in([39, 40]))
    training = pl.concat([old, frame.filter(pl.col("unit") != "u001", pl.col("time") < 45)])
    result = surcli.estimate(training, method="fgls", serial=serial)
    fit = reloaded(result)
    carry = fit["model"]["equations"][1]["carry"]
    weights = lfilter([1, carry["theta"]], [1, -carry["rho"]], np.eye(1, 3000)[0])
    autocovariances = np.array([weights[: 3000 - lag] @ weights[lag:] for lag in range(50)])

    def covariance(first, second):
        return autocovariances[np.abs(np.subtract.outer(first["time"].to_numpy(), second["time"].to_numpy()))]

    x_old, x_new = (rows.select(pl.lit(1.0), "x1", "x2").to_numpy() for rows in (old, new))
    beta, vcov = result.table["estimate"].to_numpy()[3:6], result.extra("vcov").to_numpy()[3:6, 3:6]
    residuals, inverse = old["y"].to_numpy() - x_old @ beta, np.linalg.inv(covariance(old, old))
    gain, variance = covariance(new, old) @ inverse, residuals @ inverse @ residuals / (len(old) - 3)
    of_mean = np.diag((x_new - gain @ x_old) @ vcov @ (x_new - gain @ x_old).T)
    of_error = variance * np.diag(covariance(new, new) - gain @ covariance(old, new))
    table = surcli.predict(fit, new).table
    assert_allclose(table["prediction"], x_new @ beta + gain @ residuals)
    assert_allclose(table["std_error"] ** 2, of_mean)
    assert_allclose(table["forecast_std_error"] ** 2, of_mean + of_error)
    assert_allclose(surcli.predict(fit, old).table["prediction"], x_old @ beta)
    untimed = surcli.predict(fit, new.drop("time"))
    assert_allclose(untimed.table["prediction"], x_new @ beta)
    assert_allclose(
        untimed.table["forecast_std_error"] ** 2, np.diag(x_new @ vcov @ x_new.T) + variance * autocovariances[0]
    )
    assert "errors_not_carried" in {notice.code for notice in untimed.notices}


def test_forecast_intervals_cover_and_widen_with_the_horizon():
    frame = persistent(1000, 65, 0.8, 0.0)
    fit = surcli.estimate(frame.filter(pl.col("time") < 60), method="ols", serial="ar1", small=True)
    table = surcli.predict(fit, frame.filter(pl.col("time") >= 60)).table
    covered = pl.col("observed").is_between("pred_low", "pred_high").mean()
    by_horizon = table.group_by("time").agg(covered, pl.col("forecast_std_error").mean()).sort("time")
    assert by_horizon["observed"].is_between(0.93, 0.97).all()
    assert (np.diff(by_horizon["forecast_std_error"]) > 0).all()


def test_rows_in_file_order_carry_nothing():
    wide = persistent(2, 40, 0.8, 0.0).pivot("unit", index="time", values=["y", "x1"]).drop("time")
    fit = surcli.estimate(wide[:30], eq=["y_u000 ~ x1_u000", "y_u001 ~ x1_u001"], method="fgls", serial="ar1")
    table = surcli.predict(reloaded(fit), wide).table.filter(equation="y_u000")
    assert_allclose(table["prediction"], fit.table["estimate"][0] + fit.table["estimate"][1] * wide["x1_u000"])


def test_a_baseline_from_before_serial_errors_refits_without_them():
    frame = persistent(3, 50, 0.8, 0.0)
    baseline = reloaded(surcli.estimate(frame, method="adaptive", serial="none", group_size=0))
    for name in ("serial", "rho", "group_size"):
        del baseline["model"]["settings"][name]
    assert surcli.compare(frame, baseline=baseline, max_shift=0).failure is None


def test_a_weighted_forecast_is_on_the_scale_of_its_own_row():
    frame = persistent(2, 24, 0.9, 0.0).with_columns(w=1.3 ** pl.col("time") * (1 + (pl.col("unit") == "u001")))
    old, new = frame.filter(pl.col("time") < 21), frame.filter(pl.col("time") >= 21, unit="u001")
    result = surcli.estimate(old, x="x1,x2", weights="w", method="ols", serial="ar1", rho=0.9)
    fit, own = reloaded(result), old.filter(unit="u001")

    def covariance(first, second):
        lags = np.abs(np.subtract.outer(first["time"].to_numpy(), second["time"].to_numpy()))
        return 0.9**lags / (1 - 0.9**2) / np.sqrt(np.outer(first["w"], second["w"]))

    x_old, x_new = (rows.select(pl.lit(1.0), "x1", "x2").to_numpy() for rows in (own, new))
    beta, vcov = result.table["estimate"].to_numpy()[3:], result.extra("vcov").to_numpy()[3:, 3:]
    residuals, inverse = own["y"].to_numpy() - x_old @ beta, np.linalg.inv(covariance(own, own))
    gain, variance = covariance(new, own) @ inverse, residuals @ inverse @ residuals / (len(own) - 3)
    of_mean = np.diag((x_new - gain @ x_old) @ vcov @ (x_new - gain @ x_old).T)
    of_error = variance * np.diag(covariance(new, new) - gain @ covariance(own, new))
    predicted = surcli.predict(fit, new)
    assert_allclose(predicted.table["prediction"], x_new @ beta + gain @ residuals)
    assert_allclose(predicted.table["forecast_std_error"] ** 2, of_mean + of_error)
    assert not predicted.warnings

    at_last_weight = x_new @ beta + 0.9 ** np.arange(1, 4) * residuals[-1]
    without_weights = surcli.predict(fit, new.drop("w"))
    for equation in fit["model"]["equations"]:  # as release 0.2 saved it
        del equation["carry"]["mean_weight"], equation["carry"]["last_weight"]
    for assumed in (without_weights, surcli.predict(fit, new)):
        assert_allclose(assumed.table["prediction"], at_last_weight)
        assert [warning.code for warning in assumed.warnings] == ["assumed_weights"]


@pytest.mark.parametrize("formula", ["y ~ x1", "y ~ lag(x1)"])
def test_an_observed_horizon_does_not_depend_on_the_rows_that_are_asked_for(formula):
    days = np.busday_offset("2020-01-06", np.arange(36)).astype(str)
    frame = persistent(2, 36, 0.8, 0.0).with_columns(time=pl.Series(np.tile(days, 2)))
    settings = {"frequency": "observed", "method": "ols", "serial": "ar1", "rho": 0.8}
    fit = reloaded(surcli.estimate(frame, formula=formula, where=f"time <= '{days[29]}'", **settings))
    whole = surcli.predict(fit, frame)
    picked = surcli.predict(fit, frame, where=f"time IN ('{days[31]}', '{days[33]}', '{days[34]}')")
    assert "uncertain_horizon" not in codes(whole) | codes(picked)
    for name in ("prediction", "forecast_std_error"):
        assert_allclose(picked.table[name], whole.table.filter(pl.col("time").is_in(days[[31, 33, 34]]))[name])
    assert picked.table["prediction"].null_count() == 0
    for given in ([33, 34], [29, 34, 35]):
        assert "uncertain_horizon" in codes(surcli.predict(fit, frame.filter(pl.col("time").is_in(days[given]))))
