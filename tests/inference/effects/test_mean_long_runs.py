"""`mean_long_run(x)`, and Hausman's test of a pooled long run."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import codes
from tests.support.dynamic import ECM, correcting

pytestmark = pytest.mark.usefixtures("few_draws")


def on_screen(result, variable="x"):
    rows = result.effects.filter(pl.col("horizon").is_null(), pl.col("equation").is_null(), variable=variable)
    return rows.row(0, named=True)


def hausman(result):
    return result.tests.filter(name="hausman").row(0, named=True)


@pytest.mark.parametrize("method", ["auto", "ols"])
def test_it_is_the_number_on_the_screen_and_its_test_inverts_that_interval(method):
    settings = {"formula": ECM, "method": method}
    shown = on_screen(surcli.estimate(correcting(), **settings))
    asked = surcli.estimate(
        correcting(), combine="2 * mean_long_run(x)", test=f"mean_long_run(x) = {shown['conf_high']!r}", **settings
    )
    assert_allclose(
        asked.combinations.select("estimate", "std_error").row(0), 2 * np.array([shown["estimate"], shown["std_error"]])
    )
    assert_allclose(asked.tests["p_value"][-1], 0.05, rtol=1e-6)


def test_a_joint_test_does_not_depend_on_how_it_is_written():
    frame = correcting(n=10).with_columns(z=np.random.default_rng(1).normal(size=400))
    x, z = "mean_long_run(x)", "mean_long_run(z)"
    tests = [f"{x} = 1, {z} = 0", f"{x} + {z} = 1, {x} - 3 * {z} = 1"]
    found = surcli.estimate(frame, formula=ECM + " + z", method="ols", test=tests).tests.tail(2)
    assert found["df"].to_list() == [2, 2]
    assert_allclose(*found["p_value"])


@pytest.mark.parametrize("text", ["mean_long_run(x) = lag(y)", "mean_long_run(unknown) = 1"])
def test_what_has_no_meaning_is_refused(text):
    with pytest.raises(surcli.UsageError):
        surcli.estimate(correcting(), formula=ECM, method="ols", test=text)


def test_hausmans_statistic_compares_the_two_tables():
    frame = correcting(n=12, theta=np.linspace(0.5, 1.5, 12), speeds=np.linspace(0.2, 0.8, 12))
    pooled = surcli.estimate(frame, formula=ECM, method="wls", pool="long_run(x)")
    common, mean = on_screen(pooled), on_screen(surcli.estimate(frame, formula=ECM, method="wls"))
    expected = (mean["estimate"] - common["estimate"]) ** 2 / (mean["std_error"] ** 2 - common["std_error"] ** 2)
    assert_allclose(hausman(pooled)["statistic"], expected, rtol=1e-6)


def test_a_space_in_the_list_does_not_change_what_is_pooled():
    frame = correcting().with_columns(z=np.random.default_rng(1).normal(size=240))
    spaced, tight = (
        surcli.estimate(frame, formula=ECM + " + z", method="wls", pool=f"long_run(x),{space}long_run(z)")
        for space in (" ", "")
    )
    assert_allclose(spaced.coefficients["estimate"], tight.coefficients["estimate"])
    assert hausman(spaced)["df"] == 2


@pytest.mark.parametrize(("option", "ending"), [("combine", ""), ("test", " = 1")])
def test_dividing_by_a_mean_near_zero_is_warned_of(option, ending):
    frame = correcting().with_columns(z=np.random.default_rng(1).normal(size=240))
    for above, below in ("xz", "zx"):
        asked = {option: f"mean_long_run({above}) / mean_long_run({below}){ending}"}
        result = surcli.estimate(frame, formula=ECM + " + z", method="ols", **asked)
        assert ("denominator_near_zero" in codes(result)) == (below == "z")
