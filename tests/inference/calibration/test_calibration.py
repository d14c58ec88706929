"""The default's standard errors are repeatable, and each of their steps agrees with something independent."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from surcli.base.runtime import SERIAL
from surcli.inference.calibration.serial_errors import serial_ratios
from surcli.inference.calibration.weighting import simulate_weighting_cost
from tests.support.common import SAMPLES, codes, grunfeld, panel
from tests.support.studies import error_panel, persistent_errors

FIRMS = grunfeld().rename({"firm": "unit", "year": "time", "invest": "y", "value": "a", "capital": "b"})
STATES = pl.read_csv(SAMPLES / "munnell.csv").select(
    unit="state", time="year", y="log_gsp", a="log_emp", b="log_pc", c="unemp"
)[: 14 * 17]
FITS = {
    "fgls": (FIRMS, {}),
    "adaptive": (STATES, {}),
    "gaps": (STATES.filter(pl.int_range(pl.len()) % 40 > 2), {"method": "adaptive", "serial": "ar1"}),
    "pooled": (FIRMS, {"pool": "b"}),
    "shrunk": (FIRMS, {"shrink": True}),
}


def slopes(frame, order=1, **settings):
    """Standard errors and the summary's tests, in an order that names do not affect."""
    fit = surcli.estimate(frame, x=frame.columns[3:][::order], jobs=1, **settings)
    rows = fit.table.filter(pl.col("term") != "Intercept").sort("term", "estimate")
    summary = fit.summary.filter(pl.col("term") != "Intercept").sort("term")
    return rows, summary.select("p_value", "homogeneity_p_value").to_numpy()


@pytest.mark.parametrize("name", FITS)
@pytest.mark.usefixtures("few_draws")
def test_the_way_the_regressors_are_written_changes_no_standard_error(name):
    frame, settings = FITS[name]
    rows, tests = slopes(frame, **settings)
    other, other_tests = slopes(frame.with_columns(a=pl.col("a") * 1000 + 50), order=-1, **settings)
    assert_allclose(other["std_error"] * np.where(other["term"] == "a", 1000, 1), rows["std_error"], rtol=1e-6)
    assert_allclose(other_tests, tests, rtol=1e-5)


@pytest.mark.parametrize("name", FITS)
@pytest.mark.usefixtures("few_draws")
def test_the_names_of_the_units_change_no_standard_error(name):
    frame, settings = FITS[name]
    renamed = frame.with_columns(pl.col("unit").str.reverse())
    assert_allclose(slopes(renamed, **settings)[0]["std_error"], slopes(frame, **settings)[0]["std_error"], rtol=1e-3)


@pytest.mark.parametrize("frame", [FIRMS, STATES], ids=["fgls", "adaptive"])
def test_seeds_move_standard_errors_little_and_by_as_much_as_is_reported(frame):
    fits = [surcli.estimate(frame, seed=seed, jobs=1) for seed in range(6)]
    errors = np.array([fit.table["std_error"] for fit in fits])
    assert 0 < (errors.max(axis=0) / errors.min(axis=0) - 1).max() < 0.03
    spread = (errors.std(axis=0, ddof=1) / errors.mean(axis=0)).max()
    assert 1 / 3 < spread / np.mean([fit.inference["simulation_error"] for fit in fits]) < 2


def test_shared_regressors_get_the_variance_of_students_t():
    """GLS is then least squares, and FGLS divides by T."""
    rng = np.random.default_rng(0)
    frame = error_panel(persistent_errors(rng, 3, 16, 0.0), rng.normal(size=16))
    found = simulate_weighting_cost(surcli.estimate(frame, method="fgls")._estimation.fit, 0, SERIAL)
    assert_allclose(found.ratios, np.broadcast_to(np.eye(2) * 16 / 14 * 14 / 12, (3, 2, 2)), atol=0.01)


def test_the_cost_of_rho_is_the_posterior_mean_squared_error():
    rng = np.random.default_rng(0)
    frame = error_panel(persistent_errors(rng, 3, 20, 0.6), rng.normal(size=(3, 20)).cumsum(axis=1))
    fit = surcli.estimate(frame, method="ols", serial="ar1")._estimation.fit
    y, x = frame["y"].to_numpy()[:20], frame.select(pl.lit(1.0), "x").to_numpy()[:20]

    def gls(rho):
        weight = np.linalg.inv(rho ** np.abs(np.subtract.outer(range(20), range(20))))
        inverse = np.linalg.inv(x.T @ weight @ x)
        beta = inverse @ x.T @ weight @ y
        return beta, inverse * ((y - x @ beta) @ weight @ (y - x @ beta)) / 18

    used = gls(fit.serial.process.rho[0])[0]
    nodes = [gls(process.rho[0]) for process in fit.serial.posterior.nodes(24)]
    expected = np.mean([covariance + np.outer(beta - used, beta - used) for beta, covariance in nodes], axis=0)
    transform = fit.basis.transform[0]
    assert_allclose(transform @ serial_ratios(fit)[0] @ transform.T * fit.error_variances[0], expected * 18 / 17)


def test_widening_keeps_restrictions_exact():
    fit = surcli.estimate(FIRMS, restrict=["[Chrysler]a + [US Steel]b = 0.5", "[Westinghouse]a = 0.05"])
    assert fit.serial == "ar1"
    vcov = fit.extra("vcov")
    tied = (vcov["[Chrysler]a"] + vcov["[US Steel]b"]).abs().max()
    assert max(tied, vcov["[Westinghouse]a"].abs().max()) < 1e-9 * vcov["[Chrysler]a"].abs().max()


def test_a_slope_that_rests_on_one_period_gets_a_warning():
    policy = pl.col("time") >= 1940 + 2 * pl.col("unit").rank("dense")
    (warning,) = surcli.estimate(FIRMS.with_columns(policy=policy.cast(float))).warnings
    assert warning.code == "high_leverage"
    assert "estimate of 'policy' rests" in warning.message
    assert "high_leverage" not in codes(surcli.estimate(FIRMS)) | codes(surcli.estimate(panel()))


def normal_panel(n, t, seed):
    rng = np.random.default_rng(seed)
    a, b, errors = rng.normal(size=(3, n, t))
    return error_panel(a + b + errors + rng.normal(size=t), a).with_columns(b=b.ravel())


def test_rounding_does_not_choose_among_penalties_that_tie():
    frame = normal_panel(3, 6, 0)
    scaled = (frame.with_columns(pl.col("b") * scale + 3 * scale) for scale in (1, 7, 1000, 1e-3))
    assert np.ptp([surcli.estimate(data).penalty for data in scaled]) < 1e-9


def test_data_that_were_simulated_with_the_same_seed_are_no_special_case():
    assert surcli.estimate(normal_panel(2, 5, 1), seed=1).table["std_error"].is_finite().all()


@pytest.mark.parametrize(("periods", "warns"), [(5, True), (20, False)])
def test_standard_errors_that_depend_on_the_seed_get_a_warning(periods, warns):
    assert ("noisy_std_errors" in codes(surcli.estimate(normal_panel(20, periods, 300), pool=["x", "b"]))) == warns
