"""Absorbed effects give the fit with dummies."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import surcli
from tests.support.common import codes, column, fails, panel, reloaded, saved
from tests.support.dynamic import long
from tests.support.effects import workers

FRAME = workers()
GAPS = FRAME.with_columns(pl.when(pl.col("w") > 0.8).then("b"))


def assert_as_with_dummies(frame, formulas, absorb, written, **settings):
    found = surcli.estimate(frame, eq=formulas, absorb=absorb, **settings)
    longer = [" | ".join(f"{part} + {written}" for part in text.split("|")) for text in formulas]
    expected = surcli.estimate(frame, eq=longer, **settings)
    rows = expected.coefficients.filter(pl.col("term").is_in(found.coefficients["term"].implode()))
    for name in ("estimate", "std_error", "p_value"):
        assert_allclose(column(found, name), rows[name], rtol=1e-7)
    for name in ("r2", "adjusted_r2", "rmse"):
        assert_allclose(found.equations[name], expected.equations[name])
    assert_allclose(*(fit.extra("residuals")["fitted"] for fit in (found, expected)), atol=1e-8)
    assert_allclose(
        *(surcli.predict(reloaded(fit), frame).predictions["prediction"] for fit in (found, expected)), atol=1e-7
    )
    assert_allclose(found.instruments["statistic"][:2], expected.instruments["statistic"][:2])
    assert surcli.compare(frame, baseline=reloaded(found), max_shift=1e-6).drift["passed"]


@pytest.mark.parametrize(
    ("frame", "formulas", "settings"),
    [
        (FRAME, ["a, b ~ x + z"], {}),
        (GAPS, ["a, b ~ x + z"], {"weights": "w"}),
        (FRAME, ["a ~ x", "b ~ x + z"], {"restrict": "[a]x = [b]z"}),
        (FRAME, ["a ~ x", "b ~ z"], {"method": "fgls", "divisor": "geomean", "weights": "w"}),
        (GAPS, ["a ~ b + x | x + z + w"], {}),
    ],
)
def test_two_effects(frame, formulas, settings):
    assert_as_with_dummies(frame, formulas, "firm,year", "C(firm) + C(year)", **({"method": "ols"} | settings))


@pytest.mark.parametrize(
    ("absorb", "written"),
    [
        ("firm", "C(firm)"),
        ("firm,year,industry:year", "C(firm) + C(industry):C(year)"),
        ("i.firm,i.year,shift", "C(firm) + C(year) + C(shift)"),
        ("firm,year,age", "C(firm) + C(year) + C(age)"),
    ],
)
def test_the_effects_cost_their_rank(absorb, written):
    frame = workers(n=400).with_columns(shift=pl.int_range(400) % 7, age=pl.col("year") - pl.col("industry"))
    assert_as_with_dummies(frame, ["a ~ x"], absorb, written, method="ols")


def test_lags_are_taken_before_the_sweep():
    frame = panel(n=6, t=8)
    assert_as_with_dummies(frame, ["y ~ lag(x1)"], "unit", "C(unit)", method="ols", unit="unit", time="time")


def test_a_long_panel_sweeps_within_each_unit():
    frame = panel().with_columns(season=pl.col("time") % 4)
    found = surcli.estimate(frame, x="x1", absorb="season", method="ols")
    expected = surcli.estimate(frame, formula="y ~ x1 + C(season)", method="ols")
    assert_allclose(column(found, "std_error"), expected.coefficients.filter(term="x1")["std_error"])
    for name in ("prediction", "forecast_std_error"):
        assert_allclose(*(surcli.predict(fit, frame).predictions[name] for fit in (found, expected)), rtol=0.05)


def test_one_effect_has_the_prediction_intervals_of_its_dummies():
    fits = (
        surcli.estimate(FRAME, method="ols", weights="w", **own)
        for own in ({"eq": "a ~ x", "absorb": "firm"}, {"eq": "a ~ x + C(firm)"})
    )
    assert_allclose(*(surcli.predict(fit, FRAME).predictions["conf_low"] for fit in fits))


def test_singletons_empty_levels_and_absorbed_regressors_are_reported():
    extra = FRAME[:4].with_columns(firm=pl.Series([50, 50, 51, None]), year=pl.Series([1990, 2000, 2000, 2000]))
    frame = pl.concat([FRAME, extra]).with_columns(size=1e6 + pl.col("firm") * 3.1, twin=pl.col("x") + pl.col("year"))
    found = surcli.estimate(frame, eq="a ~ size + x + twin", absorb="firm,year", method="ols")
    clean = surcli.estimate(FRAME, eq="a ~ x", absorb="firm,year", method="ols")
    assert_allclose(column(found, "std_error"), column(clean, "std_error"))
    assert [row["n_observations"] for row in found.dropped] == [1, 3]
    assert "'size', 'twin'" in found.warnings[-1].message


def test_a_new_level_or_an_unconnected_pair_has_no_prediction():
    frame = FRAME.with_columns(pl.col("year") + 100 * (pl.col("firm") % 2))
    fit = surcli.estimate(frame, eq="a ~ x", absorb="firm,year", method="ols")
    new = pl.DataFrame({"firm": ["0", "0", "99", None], "year": [2001.0, 2101, 2001, 2001], "x": 0.0})
    found = surcli.predict(reloaded(fit), new)
    assert found.predictions["prediction"].is_not_null().to_list() == [True, False, False, False]
    assert "new_levels" in codes(found)


def test_a_failure_to_converge_is_an_error(monkeypatch, tmp_path):
    monkeypatch.setattr("surcli.estimation.core.absorption._MOST_ITERATIONS", 1)
    assert "not swept out" in fails(4, "estimate", saved(FRAME, tmp_path), "--eq", "a ~ x", "--absorb", "firm,year")


def test_the_default_corrects_nickells_bias(few_draws):
    rng = np.random.default_rng(0)
    y = lfilter([1], [1, -0.5], rng.normal(size=(300, 28)))[:, 20:] + rng.normal(size=(300, 1))
    settings = {"eq": "y ~ lag(y)", "unit": "unit", "time": "time", "absorb": "unit", "cluster": "unit"}
    corrected, plain = (surcli.estimate(long(y=y), method=method, **settings) for method in ("auto", "ols"))
    assert column(plain, "estimate") < 0.32 and "lagged_response" in codes(plain)
    assert column(corrected, "conf_low") < 0.5 < column(corrected, "conf_high")


def test_the_bootstrap_and_the_placebo_sweep_their_draws():
    settings = {"eq": "a ~ x", "absorb": "firm"}
    frame = workers(firms=60)
    drawn, exact = (
        surcli.estimate(frame, method="ols", **settings, **more) for more in ({"cov": "bootstrap", "draws": 299}, {})
    )
    assert_allclose(column(drawn, "std_error"), column(exact, "std_error"), rtol=0.12)
    rate = surcli.compare(frame, methods="ols", placebo=150, **settings).methods["placebo_rejection_rate"][0]
    assert 0.02 <= rate <= 0.09


@pytest.mark.parametrize("bar", ["industry + year", "firm + x"])
def test_fixests_bar_is_pointed_to_absorb(bar, tmp_path):
    command = [
        "estimate",
        saved(panel().rename({"unit": "firm", "time": "year", "x1": "x", "x2": "industry"}), tmp_path),
    ]
    message = fails(2, *command, "--unit", "firm", "--time", "year", "--eq", f"y ~ x | {bar}")
    assert f"--absorb {bar.replace(' + ', ',')}" in message


@pytest.mark.parametrize(
    "outcome", ["industry * 3.7", "industry * 3.7 + year / 7.0", "5.3 + 0 * x", "2 * x + year / 7.0"]
)
def test_an_outcome_that_the_effects_fit_is_a_perfect_fit(outcome):
    frame = workers().with_columns(pl.sql_expr(outcome).alias("area"))
    settings = {"y": "a,area", "x": "x", "absorb": "firm,year", "cluster": "firm"}
    with pytest.raises(surcli.EstimationError, match="'area' perfectly") as raised:
        surcli.estimate(frame, **settings)
    assert raised.value.code == "perfect_fit"
    assert surcli.estimate(frame, **settings, drop_unusable=True).n_equations == 1
    with_small_errors = frame.with_columns(pl.col("area") + 1e-4 * pl.col("z"))
    assert surcli.estimate(with_small_errors, **settings).n_equations == 2
