"""A quantity that the design does not identify gets no estimate, and a message that says why."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import codes, panel
from tests.support.effects import dummies

TWO_WAY = {"unit": "state", "time": "year", "absorb": "state,year"}


def adoption(dates, years=13):
    """The effect is 1 in the first year of the policy, and 2 from then on."""
    state, year = np.divmod(np.arange(len(dates) * years), years)
    since = year - np.array(dates)[state]
    noise = np.random.default_rng(0).normal(size=len(state)) / 10
    return pl.DataFrame({"state": state, "year": year, "d": (since >= 0) * 1.0, "y": np.clip(since + 1, 0, 2) + noise})


def said(result, code):
    return " ".join(notice.message for notice in result.notices if notice.code == code)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_an_event_path_without_untreated_units_is_not_shown(scale):
    frame = adoption([6, 7] * 8).with_columns(pl.col("d") * scale)
    fit = surcli.estimate(frame, "y ~ lag(d, -3:3)", **TWO_WAY)
    assert fit.effects is None and "leads" not in fit.tests["name"]
    assert "at any horizon" in said(fit, "not_identified")
    assert "are not identified on their own" in said(fit, "collinear_regressor")


def test_untreated_units_identify_the_path():
    fit = surcli.estimate(adoption([6, 7, 99] * 8), "y ~ lag(d, -3:3)", **TWO_WAY)
    assert_allclose(fit.effects["estimate"], [0, 0, 0, 0, 1, 2, 2, 2], atol=0.15)
    assert not said(fit, "not_identified")


def test_absorbed_effects_and_their_dummies_identify_the_same_horizons():
    frame = adoption([11, 99] * 8)
    absorbed = surcli.estimate(frame, "y ~ lag(d, 0:2)", **TWO_WAY)
    explicit = surcli.estimate(frame, eq="y ~ C(state) + C(year) + lag(d, 0:2)", unit="state", time="year")
    assert absorbed.effects["horizon"].to_list() == explicit.effects["horizon"].to_list() == [0, 1]
    assert "at horizon 2, because 'lag(d, 2)' was left out" in said(absorbed, "not_identified")


@pytest.mark.parametrize("question", [{"combine": "long_run(d)"}, {"test": "long_run(d) = 0"}])
def test_a_long_run_that_needs_a_dropped_lag_is_refused(question):
    with pytest.raises(surcli.EstimationError, match=r"'lag\(d, 2\)' was left out") as raised:
        surcli.estimate(adoption([11, 99] * 8), "y ~ lag(d, 0:2)", **TWO_WAY, **question)
    assert raised.value.code == "not_identified"


def test_a_dynamic_model_says_which_long_run_it_does_not_show():
    frame = panel(n=1, t=60).with_columns(copy=2 * pl.col("x1"))
    fit = surcli.estimate(frame, eq="y ~ lag(y) + x1 + x2 + copy", time="time", method="ols")
    assert set(fit.effects["variable"]) == {"x2", "adjustment()"}
    assert "'x1', 'copy' is not identified" in said(fit, "not_identified")


@pytest.mark.parametrize("absorb", [None, "unit"])
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_only_combinations_that_do_not_depend_on_the_dropped_regressor_have_estimates(absorb, scale):
    frame = panel(k=3).with_columns(total=(pl.col("x1") + pl.col("x2")) * scale)
    fit = surcli.estimate(frame, eq="y ~ x1 + x2 + x3 + total", method="ols", absorb=absorb)
    design = np.column_stack(
        [frame["x1", "x2", "x3"], frame["x1"] + frame["x2"], dummies(frame, *filter(None, [absorb]))]
    )
    shortest = np.linalg.pinv(design) @ frame["y"].to_numpy()
    estimates = fit.combine(["x1 - x2", "2 * x3"]).table["estimate"]
    assert_allclose(estimates, [shortest[0] - shortest[1], 2 * shortest[2]])
    with pytest.raises(surcli.EstimationError, match="'total' was left out"):
        fit.combine("x1 + x2")
    assert "not_identified" in codes(fit.test("x1 = 1")) - codes(fit.test("x1 = x2"))


def test_a_combination_is_empty_only_in_the_equations_that_do_not_identify_it():
    frame = panel().with_columns(x2=pl.when(pl.col("unit") == "u001").then("x1").otherwise("x2"))
    fit = surcli.estimate(frame, method="ols", combine="2 * x1")
    assert fit.combinations["estimate"].is_null().to_list() == [False, True, False, False]
    assert "in 1 equation" in said(fit, "not_identified")


def aging(kind):
    """Age is the trend plus each person's age at the start."""
    frame = panel(n=20, t=8).with_columns(start=60 + pl.col("unit").rank("dense") / 7.3, w=pl.col("x2").exp())
    return frame.with_columns(age=(pl.col("start") + pl.col("time")).cast(kind), trend=pl.col("time") * 1.0)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("terms", ["trend + age", "age + trend"])
@pytest.mark.parametrize(("effects", "absorb"), [("", "unit"), ("C(unit) + ", None)])
def test_rounding_to_32_bits_identifies_nothing(terms, effects, absorb, weights):
    single, double = (
        surcli.estimate(aging(kind), eq=f"y ~ {effects}{terms}", absorb=absorb, weights=weights, method="ols")
        for kind in (pl.Float32, pl.Float64)
    )
    assert "collinear_regressor" in codes(single)
    assert_allclose(single.coef.iloc[-1], double.coef.iloc[-1], rtol=1e-4)


def test_a_32_bit_regressor_with_a_little_variation_of_its_own_is_kept():
    frame = aging(pl.Float64).with_columns((pl.col("age") + 1e-3 * pl.col("x1")).cast(pl.Float32))
    assert surcli.estimate(frame, eq="y ~ age", absorb="unit,time").coef["y", "age"] == pytest.approx(1e3, rel=0.3)


@pytest.mark.parametrize("model", [{"eq": "age ~ x1", "absorb": "unit,time"}, {"eq": "age ~ x1 + start + trend"}])
def test_a_32_bit_outcome_can_be_fitted_perfectly(model):
    with pytest.raises(surcli.EstimationError, match="perfectly"):
        surcli.estimate(aging(pl.Float32), **model)


@pytest.mark.parametrize("absorb", [None, "unit"])
def test_the_square_of_a_32_bit_regressor_is_not_taken_for_rounding(absorb):
    frame = panel().with_columns(latitude=(45.1 + pl.col("x1") / 200).cast(pl.Float32))
    fit = surcli.estimate(frame, eq="y ~ latitude + I(latitude^2)", absorb=absorb, method="ols")
    assert "collinear_regressor" not in codes(fit)
