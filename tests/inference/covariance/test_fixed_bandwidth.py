"""The correction of the default's HAC covariance, against dense matrices."""

import numpy as np
import polars as pl
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

import surcli
from surcli.inference.covariance.fixed_bandwidth import hac_bias_ratios
from tests.support.common import panel


def test_the_ratio_is_that_of_the_true_covariance_to_the_expected_sandwich():
    frame = panel(n=2, t=30).with_columns(pl.col("x1", "x2").cum_sum()).filter(pl.col("time") != 11)
    basis = surcli.estimate(frame, method="ols")._estimation.fit.basis
    rho, lags = np.array([0.5, 0.9]), 5
    distances = np.abs(np.subtract.outer(basis.system.times, basis.system.times))
    for q, correlation, ratio in zip(basis.vectors, rho, hac_bias_ratios(basis, rho, lags), strict=True):
        errors, maker = correlation**distances, np.eye(29) - q.T @ q
        root = np.linalg.inv(sqrtm(q @ (np.maximum(1 - distances / (lags + 1), 0) * (maker @ errors @ maker)) @ q.T))
        assert_allclose(ratio, root @ q @ errors @ q.T @ root, atol=1e-9)
