"""Effects with a lagged response, and the warnings about its roots."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import surcli
from tests.support.common import codes, saved, sur
from tests.support.dynamic import ECM, correcting, long, walks

LONG_RUN, MEAN = pl.col("horizon").is_null(), pl.col("equation").is_null()


def test_the_path_is_the_fitted_model_run_forward():
    found = surcli.estimate(
        correcting(),
        formula="y ~ lag(y, 1:2) + lag(x, 0:1)",
        method="fgls",
        combine="[u02]x*(1 + [u02]lag(y)) + [u02]lag(x)",
    )
    _, first, second, *inputs = found.coefficients.filter(equation="u02")["estimate"]
    own = found.effects.filter(equation="u02", variable="x")
    expected = lfilter(inputs, [1, -first, -second], np.ones(500))
    assert own["horizon"].to_list() == [*range(11), None]
    assert_allclose(own["estimate"], [*expected[:11], expected[-1]])
    assert_allclose(own["std_error"][1], found.combinations["std_error"][0])


def test_a_named_method_gives_the_textbook_mean_group():
    effects = surcli.estimate(correcting(), formula=ECM, method="ols").effects.filter(LONG_RUN)
    for variable in ("x", "adjustment()"):
        mean, *each = effects.filter(variable=variable)["estimate"]
        assert_allclose(mean, np.mean(each))


def test_a_unit_that_hardly_adjusts_does_not_ruin_the_defaults_mean(few_draws):
    frame = correcting(n=8, speeds=np.array([0.4] * 7 + [0.0]), seed=3)
    found = surcli.estimate(frame, formula=ECM)
    slopes = found.summary.filter(pl.col("term").is_in(["lag(y)", "lag(x)"]))["mean"]
    mean = found.effects.filter(LONG_RUN, MEAN, variable="x").row(0, named=True)
    assert_allclose(mean["estimate"], -slopes[1] / slopes[0])
    assert mean["conf_low"] < 1 < mean["conf_high"] < mean["conf_low"] + 0.6
    assert any("'u07'" in n.message and n.code in ("no_long_run", "slow_adjustment") for n in found.notices)


def test_a_unit_without_a_long_run_has_an_empty_row():
    found = surcli.estimate(correcting(speeds=np.array([0.4] * 5 + [-0.05])), formula=ECM, method="ols")
    rows = found.effects.filter(LONG_RUN, variable="x")
    assert rows["estimate"].is_null().to_list() == [False] * 6 + [True]
    assert rows["n_equations"][0] == 5


def test_a_system_can_explode_although_no_equation_does():
    rng = np.random.default_rng(0)
    values = np.zeros((60, 2))
    for t in range(1, 60):
        values[t] = values[t - 1] @ [[0.55, 0.55], [0.55, 0.55]] + rng.normal(size=2)
    frame = pl.DataFrame(values, schema=["a", "b"])
    found = surcli.estimate(frame, eq=["a ~ lag(a) + lag(b)", "b ~ lag(a) + lag(b)"], method="ols")
    assert "explosive" in codes(found) and "no_long_run" not in codes(found)


def test_a_wild_explosion_still_gets_its_estimate(few_draws):
    y = lfilter([1], [1, -1.3], np.random.default_rng(0).normal(size=(3, 50)))
    found = surcli.estimate(long(y=y), formula="y ~ lag(y)")
    assert_allclose(found.coefficients.filter(term="lag(y)")["estimate"], 1.3, atol=1e-3)
    assert "explosive" in codes(found)


@pytest.mark.parametrize("formula", ["diff(y) ~ lag(y)", "y ~ lag(y) + lag(x)"])
def test_random_walks_get_the_warning_and_stationary_series_do_not(formula):
    def warned(frame):
        return "unit_root" in codes(surcli.estimate(frame, formula=formula, method="ols"))

    def stationary(seed):
        y, x = lfilter([1], [1, -0.4], np.random.default_rng(seed).normal(size=(2, 6, 40)))
        return long(y=y, x=x)

    assert all(warned(walks(seed=seed)) for seed in range(5))
    assert not any(warned(stationary(seed)) for seed in range(5))


def test_people_see_the_long_run(tmp_path):
    command = ["estimate", saved(correcting(), tmp_path), "--formula", ECM, "--method", "ols"]
    assert "Mean long-run effects on y" in sur(*command).stdout
    journal = sur(*command, "--layout", "columns").stdout
    assert "Long-run effect of x" in journal and "Speed of adjustment" in journal and "horizon" not in journal
