"""Joint tests over many equations, and sandwiches with event dummies."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import surcli
from tests.support.common import codes, column, panel
from tests.support.reference import EXTENSIONS, run_case
from tests.support.studies import error_panel, persistent_errors


def named(fit, name):
    return fit["tests"].filter(pl.col("name") == name).to_dicts()


@pytest.mark.parametrize("name", ["grunfeld_grs_one_factor", "grunfeld_grs_two_factors"])
@pytest.mark.parametrize("method", ["auto", "ols", "fgls"])
def test_the_exact_test_matches_r(name, method):
    case = EXTENSIONS[name]
    tests = run_case(case, "--method", method, *([] if "--test" in case["args"] else ["--test", "Intercept = 0"]))[
        "tests"
    ]
    exact = next(test for test in tests if test["name"] == "wald_exact")
    assert {key: exact[key] for key in case["grs"]} == pytest.approx(case["grs"], rel=1e-9)


def test_equal_means_is_hotellings_test_of_contrasts():
    errors = persistent_errors(np.random.default_rng(0), 6, 20, 0.0)
    fit = surcli.estimate(error_panel(errors), formula="y ~ 1", test_equal="Intercept", serial="none")
    contrasts = np.diff(errors, axis=0)
    t2 = 20 * contrasts.mean(axis=1) @ np.linalg.solve(np.cov(contrasts), contrasts.mean(axis=1))
    for name in ("wald_exact", "wald"):
        assert named(fit, name)[0]["p_value"] == pytest.approx(stats.f.sf(t2 * 15 / (19 * 5), 5, 15))


def test_there_is_no_exact_test_of_own_regressors_or_of_two_terms():
    assert not named(surcli.estimate(panel(), method="ols", test="Intercept = 0"), "wald_exact")
    shared = error_panel(persistent_errors(np.random.default_rng(0), 4, 30, 0.0), np.arange(30.0))
    assert not named(surcli.estimate(shared, method="ols", test="Intercept = 0, x = 0"), "wald_exact")


def test_the_default_has_its_size_where_fgls_has_not_and_says_so():
    rng, p_values = np.random.default_rng(1), []
    for seed in range(25):
        frame = error_panel(persistent_errors(rng, 5, 20, 0.0), seed=seed)
        default, fgls = (surcli.estimate(frame, method=m, test="x = 0", jobs=1) for m in ("auto", "fgls"))
        assert "test_over_rejects" in codes(fgls) - codes(default)
        assert [named(fit, "wald")[0]["distribution"] for fit in (default, fgls)] == ["simulated", "chi2"]
        p_values.append([named(fit, "wald")[0]["p_value"] for fit in (default, fgls)])
    default, fgls = np.array(p_values).T
    assert stats.kstest(default, "uniform").pvalue > 0.05
    assert np.median(fgls) < 0.6 * np.median(default)


def test_a_long_panel_needs_no_warning_and_a_test_changes_no_standard_error():
    assert not codes(surcli.estimate(panel(3, 300), method="fgls", test="x1 = 1"))
    assert surcli.estimate(panel(3, 30)).table.equals(surcli.estimate(panel(3, 30), test="x1 = 1").table)


COVARIANCES = [{"cov": "robust"}, {"cov": "hac"}, {"cluster": "week"}]


def with_event(days):
    return panel(3, 250, k=1).with_columns(event=pl.col("time").is_in(days), week=pl.col("time") // 5)


@pytest.mark.parametrize("settings", COVARIANCES)
@pytest.mark.parametrize("days", [[100], [100, 101, 102]])
def test_a_sandwich_keeps_the_noise_of_an_event(settings, days):
    classical = surcli.estimate(with_event(days), x="x1,event", method="fgls")
    fit = surcli.estimate(with_event(days), x="x1,event", method="fgls", **settings)
    assert "high_leverage" in codes(fit)
    ratios = column(fit, "std_error")[2::3] / column(classical, "std_error")[2::3]
    assert (ratios > (0.98 if len(days) == 1 else 0.57)).all()
    assert (ratios < (1.03 if len(days) == 1 else 1.6)).all()


def test_a_pooled_event_keeps_its_noise_and_other_terms_keep_the_sandwich():
    settings = {"x": "x1,event", "method": "ols", "pool": "event"}
    classical, robust = (surcli.estimate(with_event([100]), cov=cov, **settings) for cov in ("classical", "robust"))
    assert_allclose(column(robust, "std_error")[2::3], column(classical, "std_error")[2::3], rtol=0.03)
    unit = with_event([100]).filter(unit="u000")
    x, y = np.column_stack([np.ones(250), unit["x1"], unit["event"]]), unit["y"].to_numpy()
    white = np.linalg.norm(np.linalg.pinv(x) * (y - x @ np.linalg.pinv(x) @ y), axis=1)
    fit = surcli.estimate(with_event([100]), x="x1,event", method="ols", cov="robust")
    assert_allclose(column(fit, "std_error")[:2], white[:2], rtol=1e-9)


def test_more_constraints_than_periods_are_named_before_any_draw():
    with pytest.raises(surcli.EstimationError) as raised:
        surcli.estimate(panel(30, 20), cov="robust", test_equal="x1")
    assert raised.value.code == "untestable"
