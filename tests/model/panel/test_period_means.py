"""--cce: each period's means over units stand in for common shocks."""

import json

import numpy as np
import polars as pl
import pytest

import surcli
from tests.support.calendars import same_estimates, told
from tests.support.common import REFERENCE, SAMPLES, document, panel

CASES = json.loads((REFERENCE / "extensions.json").read_text())


def fit(data, **settings):
    return surcli.estimate(data, **{"method": "ols", "cce": True} | settings)


@pytest.mark.parametrize("name", ["grunfeld_cce_mean_group", "munnell_cce_mean_group"])
def test_the_mean_of_the_slopes_is_that_of_plm(name):
    file, *arguments = CASES[name]["args"]
    rows = pl.DataFrame(document("estimate", SAMPLES / file, *arguments, "--cce", "--method", "ols")["coefficients"])
    for expected in CASES[name]["coefficients"]:
        slopes = rows.filter(term=expected["term"])["estimate"]
        assert slopes.mean() == pytest.approx(expected["estimate"], rel=1e-7)
        assert slopes.std() / np.sqrt(len(slopes)) == pytest.approx(expected["std_error"], rel=1e-7)


def test_means_are_plain_ones_over_the_rows_in_use():
    frame = panel(n=5, t=30, missing=0.2).filter((pl.col("time") > 0) | (pl.col("unit") == "u001"))
    frame = frame.with_columns(
        w=pl.int_range(pl.len()) % 11, oil=pl.col("time").sin(), x2=pl.when(pl.col("x1") < 1.5).then("x2")
    )
    usable = frame.drop_nulls().filter(pl.col("w") > 0).filter(pl.len().over("time") > 1)
    by_hand = usable.with_columns(pl.col(c).mean().over("time").alias(f"period_mean({c})") for c in ("y", "x1", "x2"))
    result = fit(frame, weights="w")
    same_estimates(result, fit(by_hand, weights="w", cce=False))
    assert result["n_observations"] + result["n_dropped"] == frame.height
    assert {"period_means", "few_units", "dropped_periods"} <= told(result)


def test_it_needs_units_that_share_periods():
    with pytest.raises(surcli.UsageError, match="long panel"):
        fit(panel(n=1), eq=["y ~ x1"])
    with pytest.raises(surcli.EstimationError, match="several units"):
        fit(panel(n=1))


def study(n=20, t=100, **settings):
    """The slopes' mean error, and the share of intervals that cover."""
    errors, covered = [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        shock, slopes = rng.normal(size=t), rng.normal(1, 0.3, (n, 1))
        x, error = rng.normal(1, 0.5, (2, n, 1)) * shock + rng.normal(size=(2, n, t))
        units, times = np.indices((n, t)).reshape(2, -1)
        data = {"unit": units, "time": times, "y": (slopes * x + error).ravel(), "x": x.ravel()}
        rows = fit(data, **settings).table.filter(term="x")
        errors += list(rows["estimate"] - slopes[:, 0])
        covered += list((rows["conf_low"].to_numpy() < slopes[:, 0]) & (slopes[:, 0] < rows["conf_high"].to_numpy()))
    return np.mean(errors), np.mean(covered)


def test_a_shock_that_moves_the_regressors_biases_gls_and_not_cce():
    for method in ("ols", "fgls"):
        bias, coverage = study(cce=False, method=method)
        assert bias > 0.15
        assert coverage < 0.5
    bias, coverage = study()
    assert abs(bias) < 0.02
    assert 0.92 <= coverage <= 0.98
    assert study(method="fgls")[1] < 0.88


def test_units_that_enter_at_other_levels_spoil_the_means_and_are_pointed_out():
    rng, (n, t) = np.random.default_rng(0), (20, 100)
    x, error = rng.normal(1, 0.5, (2, n, 1)) * rng.normal(size=t) + rng.normal(size=(2, n, t))
    units, times = np.indices((n, t))
    y = np.where(times >= rng.integers(0, 50, (n, 1)) * (units > 4), x + error, np.nan)
    level = pl.DataFrame({"unit": units.ravel(), "time": times.ravel(), "y": y.ravel(), "x": x.ravel()})
    apart = level.with_columns(pl.col(name) + np.repeat(30 * rng.normal(size=n), t) for name in "xy")
    for data, missing, spoiled in ((level, "keep", False), (apart, "keep", True), (apart, "drop-periods", False)):
        result = fit(data, missing=missing)
        assert ("changing_units" in told(result)) == spoiled
        assert (abs(result.table.filter(term="x")["estimate"].mean() - 1) > 0.1) == spoiled


def test_predictions_keep_the_fitted_means():
    frame = panel(n=5, t=30, missing=0.1)
    result = fit(frame, formula="y ~ x1 + lag(x2)")
    fitted = result.extra("residuals").filter(equation="u002")["fitted"]
    alone = surcli.predict(result.to_dict(), frame.filter(unit="u002").drop("y")).table["prediction"]
    np.testing.assert_allclose(alone.drop_nulls(), fitted)


def test_a_new_period_needs_the_response_of_every_unit():
    frame = panel(n=5, t=30)
    result, new = fit(frame.filter(pl.col("time") < 25)), frame.filter(pl.col("time") >= 25)
    means = new.with_columns(pl.col(c).mean().over("time").alias(f"period_mean({c})") for c in ("y", "x1", "x2"))
    own = means.filter(unit="u000").with_columns(Intercept=1.0)
    expected = sum(own[term] * b for term, b in result.table.filter(equation="u000")["term", "estimate"].iter_rows())
    np.testing.assert_allclose(surcli.predict(result, new).table.filter(equation="u000")["prediction"], expected)
    partly = surcli.predict(result, new[:-1])
    assert partly.table["prediction"].null_count() == 4
    assert "no_period_means" in told(partly)
    for lacking in (new.drop("y"), new.drop("time"), new.filter(unit="u000")):
        with pytest.raises(surcli.DataError) as refusal:
            surcli.predict(result, lacking)
        assert refusal.value.code == "no_period_means"


def test_the_default_method_is_least_squares_and_a_weight_is_warned_of():
    frame = panel(n=12, t=60)
    same_estimates(surcli.estimate(frame, cce=True), fit(frame))
    assert "weight_after_cce" in told(fit(frame, method="fgls"))
