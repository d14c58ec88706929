"""The mean over equations, the test of equal slopes, and pooled coefficients."""

import numpy as np
import polars as pl
from numpy.testing import assert_allclose

import surcli
from tests.support.common import panel, reloaded
from tests.support.studies import error_panel, persistent_errors


def test_a_policy_dummy_does_not_cost_the_common_factor():
    rng = np.random.default_rng(0)
    for _ in range(3):
        policy = np.arange(30) >= rng.integers(6, 24, (40, 1))
        frame = error_panel(persistent_errors(rng, 40, 30, 0.0, factors=1).cumsum(axis=1), policy.astype(float))
        assert surcli.estimate(frame, method="adaptive", serial="ar1", rho=0.99, jobs=1).n_factors >= 1


def test_one_noisy_unit_does_not_spoil_a_pooled_slope():
    rng = np.random.default_rng(5)
    x = rng.normal(size=(4, 60))
    frame = error_panel(x + rng.normal(size=(4, 60)) * np.array([[1], [1], [1], [1000]]), x)
    fit, without = (surcli.estimate(data, pool="x") for data in (frame, frame.filter(pl.col("unit") != "u003")))
    assert_allclose(fit.table["estimate", "std_error"].row(1), without.table["estimate", "std_error"].row(1), rtol=0.05)
    assert surcli.compare(frame, baseline=reloaded(fit), max_shift=0).failure is None
    assert surcli.estimate(frame, pool="x", method="fgls").table["std_error"][1] > 5 * fit.table["std_error"][1]


def test_a_pooled_baseline_of_an_earlier_release_starts_as_it_did():
    frame = panel(n=6, t=30).with_columns(pl.col("y") * pl.col("unit").rank("dense"))
    fit = reloaded(surcli.estimate(frame, pool="x1", method="fgls"))
    del fit["model"]["settings"]["first_step"]
    assert surcli.compare(frame, baseline=fit, max_shift=0).failure is None
