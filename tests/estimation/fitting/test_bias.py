"""The default's correction for the bias of a lagged response."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import surcli
from surcli.base.options.estimation import Options
from surcli.base.runtime import SERIAL
from surcli.estimation.fitting import pipeline
from tests.support.common import codes, column, reloaded
from tests.support.dynamic import ECM, correcting, fitted, long

pytestmark = pytest.mark.usefixtures("few_draws")


def autoregressions(n, t, rho=0.5):
    return long(y=lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(n, t + 31)))[:, 30:])


def persistence(result):
    return result.summary.filter(term="lag(y)").row(0, named=True)


@pytest.mark.parametrize("pool", [(), "lag(y)"])
def test_the_bias_of_a_short_panel_is_removed(pool):
    frame = autoregressions(100, 15)
    corrected, plain = (surcli.estimate(frame, formula="y ~ lag(y)", pool=pool, method=m) for m in ("auto", "ols"))
    assert persistence(plain)["mean"] < 0.43
    assert abs(persistence(corrected)["mean"] - 0.5) < 0.04
    assert corrected.bias_corrected and "bias_corrected" in {note.code for note in corrected.notices}
    assert plain.bias_corrected is False and "lagged_response" in codes(plain)


def test_one_equation_gets_the_correction_of_the_textbook(monkeypatch):
    """The bias of least squares is about -(1 + 3 rho) / T (Kendall 1954)."""
    monkeypatch.setattr("surcli.estimation.fitting.bias._MOST_DRAWS", 400)
    frame = autoregressions(1, 60)
    corrected, plain = (
        column(surcli.estimate(frame, formula="y ~ lag(y)", method=m), "estimate")[1] for m in ("auto", "ols")
    )
    assert_allclose(corrected - plain, (1 + 3 * corrected) / 60, rtol=0.15)


def test_names_order_and_scale_do_not_matter():
    frame = correcting(t=25)
    renamed = frame.with_columns(pl.col("unit").replace({"u00": "zz"}), x=1000 * pl.col("x") + 5, y=-pl.col("y"))
    first = surcli.estimate(frame, formula=ECM).coefficients.filter(term="lag(y)")
    second = surcli.estimate(renamed, formula="diff(y) ~ diff(x) + lag(x) + lag(y)").coefficients.filter(term="lag(y)")
    for name in ("estimate", "std_error"):
        assert_allclose(np.roll(second[name], 1), first[name], rtol=1e-4)


def test_restrictions_still_hold():
    found = surcli.estimate(correcting(), formula=ECM, pool="lag(y)", restrict="[u00]diff(x) + [u01]lag(x) = 1")
    value = {(row["equation"], row["term"]): row["estimate"] for row in found.coefficients.to_dicts()}
    assert np.ptp(found.coefficients.filter(term="lag(y)")["estimate"].to_numpy()) < 1e-10
    assert_allclose(value["u00", "diff(x)"] + value["u01", "lag(x)"], 1)


@pytest.mark.parametrize("settings", [{}, {"pool": "long_run(x)"}, {"cce": True}, {"shrink": True}])
def test_a_baseline_is_refitted_with_its_correction(settings):
    frame = correcting(t=25)
    baseline = reloaded(surcli.estimate(frame, formula=ECM, seed=5, **settings))
    assert surcli.compare(frame, baseline=baseline, max_shift=1e-3).drift["passed"]


def test_a_baseline_from_before_the_correction_is_refitted_without():
    frame = correcting(t=25)
    prepared = reloaded(surcli.estimate(frame, formula=ECM, method="adaptive"))
    settings = prepared["model"]["settings"]
    del settings["bias_correction"]
    refitted = surcli.compare(frame, baseline=prepared, max_shift=100).drift["coefficients"].filter(term="lag(y)")
    assert (refitted["estimate"] - refitted["baseline"]).mean() < -0.05


def test_mirrored_draws_make_the_long_run_depend_less_on_the_seed():
    problem = fitted(correcting(t=25, speeds=0.2), formula=ECM)[1].problem

    def spread(setting):
        options = (Options(method="ols", bias_correction=setting, seed=seed) for seed in range(8))
        means = np.array([pipeline.fit(problem, each, SERIAL).beta.reshape(6, 4).mean(axis=0) for each in options])
        return np.std(means[:, 2] / means[:, 1])

    assert spread("mirrored") < spread("simulated") / 1.5
