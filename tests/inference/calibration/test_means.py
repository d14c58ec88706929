"""The mean over equations, the test of equal slopes, and pooled coefficients."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from surcli.inference.calibration.means import inflate_mean_variance
from surcli.inference.hypothesis_tests.homogeneity import Scatter
from tests.support.common import codes, panel, reloaded
from tests.support.studies import error_panel, persistent_errors

pytestmark = pytest.mark.usefixtures("few_draws")


def common_regressor(rng, n, t):
    return rng.normal(size=t) + rng.normal(size=(n, t))


def test_a_policy_dummy_does_not_cost_the_common_factor():
    rng = np.random.default_rng(0)
    for _ in range(3):
        policy = np.arange(30) >= rng.integers(6, 24, (40, 1))
        frame = error_panel(persistent_errors(rng, 40, 30, 0.0, factors=1).cumsum(axis=1), policy.astype(float))
        assert surcli.estimate(frame, method="adaptive", serial="ar1", rho=0.99, jobs=1).n_factors >= 1


def test_the_mean_holds_although_the_model_has_no_factor():
    """The fit is told that the equations are independent, which understates the mean's variance several times."""
    rng, statistics = np.random.default_rng(1), []
    for _ in range(60):
        frame = error_panel(persistent_errors(rng, 20, 40, 0.0, factors=1), common_regressor(rng, 20, 40))
        fit = surcli.estimate(frame, method="gls", sigma=2 * np.eye(20))._estimation.fit
        mean, modelled = fit.basis.mean_on_gamma(np.arange(1, 40, 2)), fit.estimator.classical()
        variances = [mean @ c.times(mean[:, None])[:, 0] for c in (modelled, inflate_mean_variance(fit, modelled))]
        statistics.append(mean @ fit.gamma / np.sqrt(variances))
    as_modelled, safe = np.std(statistics, axis=0)
    assert as_modelled > 2
    assert 0.8 < safe < 1.25


def test_the_summary_a_combination_and_the_covariance_agree_on_the_mean():
    rng = np.random.default_rng(2)
    frame = error_panel(persistent_errors(rng, 12, 80, 0.0, factors=1), common_regressor(rng, 12, 80))
    fit = surcli.estimate(frame, method="adaptive", factors=0, penalty=5.0, combine="mean(x)")
    vcov = fit.extra("vcov").to_numpy()[1::2, 1::2]
    assert vcov.sum() > 2 * np.trace(vcov)
    assert fit.combinations["std_error"].item() == pytest.approx(np.sqrt(vcov.mean()))
    assert fit.summary.filter(term="x")["std_error"].item() >= np.sqrt(vcov.mean()) * (1 - 1e-12)


def test_the_robust_test_keeps_its_size_under_heavy_tails_and_has_power():
    rng, n = np.random.default_rng(3), 50

    def rates(draw):
        scatters = [Scatter.of(draw(), np.ones(n), np.eye(n)) for _ in range(600)]
        return np.mean([(s.p_value(None) < 0.05, s.robust_p_value(np.full(n, 1000)) < 0.05) for s in scatters], axis=0)

    cochran, robust = rates(lambda: rng.standard_t(4, n) / np.sqrt(2))
    assert cochran > 0.08 > robust
    assert 0.02 < rates(lambda: rng.normal(size=n))[1] < 0.07
    assert rates(lambda: rng.normal(0, np.sqrt(2), n))[1] > 0.85


@pytest.mark.parametrize("method", ["ols", "auto"])
def test_the_spread_agrees_with_the_test_beside_very_noisy_units(method):
    rng = np.random.default_rng(4)
    x, slopes = rng.normal(size=(12, 60)), np.linspace(-1, 1, 12)[:, None]
    noise = rng.normal(size=(12, 60)) * np.where(np.arange(12) % 6 == 0, 300, 1)[:, None]
    row = surcli.estimate(error_panel(slopes * x + noise, x), method=method).summary.row(1, named=True)
    assert row["homogeneity_p_value"] < 0.001
    assert row["spread"] == pytest.approx(slopes.std(ddof=1), rel=0.25)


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


@pytest.mark.parametrize("settings", [{}, {"method": "ols"}, {"method": "fgls"}, {"cce": True}], ids=str)
@pytest.mark.parametrize("shared", [False, True])
def test_pooling_slopes_that_differ_gets_a_warning(settings, shared):
    rng = np.random.default_rng(6)
    x = rng.normal(size=40) if shared and not settings.get("cce") else common_regressor(rng, 12, 40)
    errors = persistent_errors(rng, 12, 40, 0.0)
    for spread in (0, 1):
        frame = error_panel(errors + spread * rng.normal(size=(12, 1)) * x, x)
        assert ("slopes_differ" in codes(surcli.estimate(frame, pool="x", **settings))) == bool(spread)


def test_turbulent_periods_that_all_units_share_do_not_pass_for_unequal_slopes():
    """A regressor that is large in one period gives every unit a large error whenever that period is turbulent."""
    rng, p_values = np.random.default_rng(7), []
    for _ in range(60):
        errors = rng.normal(size=(40, 30)) * np.exp(0.6 * rng.normal(size=30))
        x = 0.1 * rng.normal(size=(40, 30)) + (np.arange(30) == 12)
        fit = surcli.estimate(error_panel(errors, x), method="adaptive", factors=0, penalty=5.0, serial="none", jobs=1)
        row = fit.table.filter(term="x")
        scatter = Scatter.of(row["estimate"].to_numpy(), row["std_error"].to_numpy() ** 2, np.eye(40))
        p_values.append([scatter.robust_p_value(np.full(40, 28)), fit.summary["homogeneity_p_value"][1]])
    without, found = np.mean(np.array(p_values) < 0.05, axis=0)
    assert without > 0.15
    assert found < 0.1


@pytest.mark.parametrize("staggered", [False, True])
def test_the_mean_is_advised_only_where_it_rests_on_several_periods(staggered):
    rng = np.random.default_rng(8)
    event = np.arange(30) == 10 + staggered * np.arange(6)[:, None]
    frame = error_panel(rng.normal(size=(6, 30)), event.astype(float))
    fit = surcli.estimate(frame, method="adaptive")
    (message,) = (warning.message for warning in fit.warnings if warning.code == "high_leverage")
    assert ("The mean over equations" in message) == staggered
    assert ("high_leverage" in codes(surcli.estimate(frame, method="adaptive", pool="x"))) != staggered


def test_one_degree_of_freedom_gives_no_test_of_equal_slopes():
    rng = np.random.default_rng(9)
    frame = error_panel(rng.normal(size=(20, 3)), rng.normal(size=(20, 3)))
    assert surcli.estimate(frame, method="ols").summary["homogeneity_p_value"].is_null().all()
    assert "slopes_differ" not in codes(surcli.estimate(frame, method="ols", pool="x"))
