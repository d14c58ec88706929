import numpy as np
import polars as pl
from numpy.testing import assert_allclose

import surcli
from tests.support.common import codes, column, panel


def unequal_noise(rho, missing=0.0):
    frame = panel(n=5, t=30, k=1, rho=rho, missing=missing)
    return frame.with_columns(y=1 + pl.col("x1") + (pl.col("y") - 1 - pl.col("x1")) * pl.col("unit").rank("dense"))


def test_pooled_wls_is_two_regressions():
    frame = unequal_noise(0.0, missing=0.1)
    x = np.column_stack([np.ones(len(frame)), frame["x1"]])
    y = frame["y"].to_numpy()
    first = y - x @ np.linalg.lstsq(x, y)[0]
    variances = frame.with_columns(square=first**2).select(pl.col("square").mean().over("unit")).to_numpy()[:, 0]
    covariance = np.linalg.inv(x.T / variances @ x)
    beta = covariance @ (x.T / variances @ y)
    result = surcli.estimate(frame, method="wls", pool="Intercept,x1")
    assert_allclose(column(result, "estimate")[:2], beta, rtol=1e-10)
    assert_allclose(column(result, "std_error")[:2], np.sqrt(covariance.diagonal()), rtol=1e-10)
    deviance = np.log(2 * np.pi * variances) + (y - x @ beta) ** 2 / variances
    assert_allclose(result.system["log_likelihood"], -deviance.sum() / 2, rtol=1e-10)


def test_without_restrictions_it_is_least_squares():
    frame = unequal_noise(0.6)
    weighted, plain = surcli.estimate(frame, method="wls", divisor="geomean"), surcli.estimate(frame, method="ols")
    for name in ("estimate", "std_error"):
        assert_allclose(column(weighted, name), column(plain, name), rtol=1e-10)
    assert not weighted.warnings


def test_pooling_correlated_equations_gets_a_warning():
    assert "intervals_too_narrow" in codes(surcli.estimate(unequal_noise(0.8), method="wls", pool="x1"))
    assert "intervals_too_narrow" not in codes(surcli.estimate(unequal_noise(0.0), method="wls", pool="x1"))
