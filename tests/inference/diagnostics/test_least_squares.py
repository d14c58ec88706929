"""The warning `differs_from_least_squares`."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import surcli
from surcli.estimation.serial.process import Process
from tests.support.common import codes, panel
from tests.support.dynamic import fitted

pytestmark = pytest.mark.usefixtures("few_draws")
CODE = "differs_from_least_squares"


def series(seed, t=160):
    rng = np.random.default_rng(seed)
    x, z, noise, common, *own = rng.normal(size=(6, t + 2))
    persistent = lfilter([1], [1, -0.8], x + noise / 2)
    columns = {"x": x, "z": z, "a": x + z + common + own[0], "b": z + common + own[1], "y": persistent}
    frame = pl.DataFrame(columns | {"valid": x + lfilter([1], [1, -0.8], noise)})
    return frame.with_columns(later=pl.col("y").shift(-2)).head(t).with_row_index("t")


@pytest.mark.parametrize("model", [["later ~ x"], ["a ~ x", "b ~ z"]], ids=["a lead", "an omitted regressor"])
def test_it_gives_the_estimate_of_least_squares_once(model):
    for seed in range(5):
        frame = series(seed)
        (warning,) = surcli.estimate(frame, eq=model, time="t").warnings
        plain = surcli.estimate(frame, eq=model, time="t", method="ols")
        assert warning.code == CODE and CODE not in codes(plain)
        assert any(f"least squares gives {value:.3g}," in warning.message for value in plain.coefficients["estimate"])


@pytest.mark.parametrize("model", [["valid ~ x"], ["a ~ x + z", "b ~ z"]])
def test_valid_models_get_none(model):
    assert sum(CODE in codes(surcli.estimate(series(seed), eq=model, time="t")) for seed in range(25)) <= 1


def test_the_variance_of_a_sum_of_errors_is_that_of_the_dense_covariance():
    frame = panel(n=2, t=12).filter(pl.col("time") != 4)
    system = fitted(frame)[1].problem.system
    rho, theta = np.array([0.8, -0.3]), np.array([0.4, 0.0])
    weights = np.random.default_rng(0).normal(size=(2, 11))
    found = (Process(rho, theta).weights_of_innovations(system, weights) ** 2).sum(axis=1)
    for i in range(2):
        impulse = lfilter([1, theta[i]], [1, -rho[i]], np.eye(1, 400)[0])
        covariance = toeplitz([impulse[h:] @ impulse[: 400 - h] for h in range(12)])
        with_gap = np.insert(weights[i], 4, 0.0)
        assert_allclose(found[i], with_gap @ covariance @ with_gap)


def test_a_pooled_slope_is_compared_with_the_within_estimate():
    frame = pl.concat(series(seed, t=60).with_columns(unit=seed) for seed in range(6))
    settings = {"unit": "unit", "time": "t", "pool": "x"}
    within = surcli.estimate(frame, formula="later ~ x", method="ols", **settings).coefficients["estimate"][1]
    (warning,) = surcli.estimate(frame, formula="later ~ x", **settings).warnings
    assert f"least squares gives {within:.3g}," in warning.message
    assert CODE not in codes(surcli.estimate(frame, formula="valid ~ x", **settings))


@pytest.mark.parametrize("restriction", ["x = 1", "mean(x) = 1"])
def test_a_slope_that_restrictions_fix_differs_only_by_rounding(restriction):
    for first in range(0, 16, 4):
        frame = pl.concat(series(seed, t=40).with_columns(unit=seed) for seed in range(first, first + 4))
        restrict = [restriction, f"[{first}]z = [{first + 1}]z"]
        result = surcli.estimate(frame, formula="valid ~ x + z", unit="unit", time="t", restrict=restrict)
        assert result.serial != "none" and CODE not in codes(result)
