"""Errors that persist: the filter against dense algebra, the rules for rho against R, and the default's coverage."""

import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.signal import lfilter

import surcli
from surcli.base.options.estimation import Options
from surcli.base.options.reading import ReadOptions
from surcli.base.runtime import SERIAL
from surcli.commands.prepare import prepare
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.core.system import System
from surcli.estimation.fitting import pipeline
from surcli.estimation.fitting.draws import Sampler
from surcli.estimation.serial.kernel import restricted_likelihoods
from surcli.estimation.serial.process import Process
from surcli.model.panel.spec import Spec
from tests.support import oracle
from tests.support.common import GRUNFELD, KMENTA, MUNNELL, codes, column, document, fails, grunfeld, panel
from tests.support.reference import EXTENSIONS, assert_matches, run_case
from tests.support.studies import error_panel, munnell_regressors, persistent_errors

FIRMS = {"unit": "firm", "time": "year", "y": "invest"}


def arma_covariance(times, rho, theta=0.0):
    lags = np.abs(np.subtract.outer(times, times))
    first = (1 + rho * theta) * (rho + theta) * rho ** np.maximum(lags - 1.0, 0)
    return np.where(lags == 0, 1 + 2 * rho * theta + theta**2, first) / (1 - rho**2)


@pytest.mark.parametrize("name", ["grunfeld_ar1", "grunfeld_ar1_common", "grunfeld_parks"])
def test_the_textbook_rules_match_r(name):
    case = EXTENSIONS[name]
    result = run_case(case, "--method", "fgls", "--serial", "ar1", "--rho", case["spec"]["rho"])
    assert_matches(result, case)
    assert result["serial"] == "ar1"
    assert {row["equation"]: row["rho"] for row in result["equations"]} == pytest.approx(case["rho"], abs=1e-10)


@pytest.mark.parametrize(("rho", "theta"), [(0.7, 0.0), (0.95, -0.6), (-0.4, 0.8)])
def test_the_filter_and_the_likelihood_are_the_dense_ones_across_gaps(rho, theta):
    rng = np.random.default_rng(0)
    ticks, seen = np.sort(rng.choice(90, 70, replace=False)), rng.random((1, 70)) < 0.8
    columns = rng.normal(size=(1, 3, 70)) * seen
    system = System(("a",), (("x", "z"),), columns[:, 2], columns[:, :2], np.ones((1, 2), bool), seen, ticks=ticks)
    lower = np.linalg.cholesky(arma_covariance(ticks[seen[0]], rho, theta))
    expected = np.linalg.solve(lower, columns[0][:, seen[0]].T)
    process = Process(np.array([rho]), np.array([theta]))
    whitened = process.whiten(Problem.of(orthonormalize(system)))
    assert_allclose(whitened.y[seen], expected[:, 2], atol=1e-12)
    assert_allclose(process.errors(system, whitened.y), system.y, atol=1e-12)
    x, squares = expected[:, :2], np.linalg.lstsq(expected[:, :2], expected[:, 2])[1][0]
    dense = -np.log(lower.diagonal()).sum() - (np.linalg.slogdet(x.T @ x)[1] + (len(x) - 2) * np.log(squares)) / 2
    ours = restricted_likelihoods(columns, np.ones((1, 3), bool), seen, ticks, process.rho, process.theta)
    assert ours.item() == pytest.approx(dense, abs=1e-9)


def test_a_known_rho_is_dense_gls_with_gaps_weights_and_restrictions():
    frame = panel(3, 30, missing=0.15).filter(pl.col("time") != 7).with_columns(w=1 + pl.col("time") % 3)
    sigma, dense = 0.5 * np.eye(3) + 0.5, oracle.Dense(frame, weights="w")
    lower = block_diag(*(np.linalg.cholesky(arma_covariance(dense.time[dense.unit == i], 0.6)) for i in range(3)))
    dense.x, dense.y = np.linalg.solve(lower, dense.x), np.linalg.solve(lower, dense.y)
    beta, covariance = dense.gls(sigma, (np.eye(9)[1] - np.eye(9)[4], 0.0))
    settings = {"x": "x1,x2", "weights": "w", "restrict": "[u000]x1 = [u001]x1"}
    fit = surcli.estimate(frame, method="gls", sigma=sigma, serial="ar1", rho=0.6, **settings)
    assert_allclose(column(fit, "estimate"), beta, rtol=1e-9)
    assert_allclose(column(fit, "std_error"), np.sqrt(covariance.diagonal()), rtol=1e-9)


@pytest.mark.parametrize("method", ["ols", "fgls", "ifgls", "uze", "fglasso", "adaptive", "ridge"])
def test_every_method_takes_it_and_reports_residuals_of_the_real_data(method):
    errors = persistent_errors(np.random.default_rng(1), 3, 80, 0.7)
    frame, centred = error_panel(errors), errors - errors.mean(axis=1, keepdims=True)
    fit = surcli.estimate(frame, method=method, serial="ar1")
    assert fit["equations"]["rho"].mean() == pytest.approx(
        np.vdot(centred[:, 1:], centred[:, :-1]) / np.vdot(centred, centred), abs=0.05
    )
    rows, beta = fit.extra("residuals"), column(fit, "estimate").reshape(3, 2).repeat(80, axis=0)
    assert_allclose(rows["observed"], frame["y"], atol=1e-12)
    assert_allclose(rows["fitted"], beta[:, 0] + beta[:, 1] * frame["x"].to_numpy(), atol=1e-10)


def test_shrunk_removes_the_bias_of_the_textbook_rho():
    frame = munnell_regressors().with_columns(y=persistent_errors(np.random.default_rng(2), 48, 17, 0.7, 0).ravel())
    each, shrunk = (surcli.estimate(frame, method="ols", serial="ar1", rho=rule) for rule in ("each", "shrunk"))
    assert each["equations"]["rho"].mean() < 0.3
    assert shrunk["equations"]["rho"].mean() == pytest.approx(0.7, abs=0.12)


def test_an_explosive_textbook_rho_is_cut_and_reported():
    frame = panel(2, 30).with_columns(y=1.3 ** pl.col("time") + pl.col("y"))
    fit = surcli.estimate(frame, formula="y ~ x1 - 1", method="ols", serial="ar1", rho="each")
    assert fit["equations"]["rho"].to_list() == [0.99, 0.99]
    assert "rho_capped" in codes(fit)


def test_named_methods_model_nothing_unasked_and_the_default_does_not_warn_against_itself():
    named, default = document("estimate", *GRUNFELD, "--method", "fgls"), document("estimate", *GRUNFELD)
    assert (named["serial"], named["equations"][0]["rho"]) == ("none", None)
    assert codes(named) == {"intervals_too_narrow", "autocorrelation"}
    assert default["serial"] != "none"
    assert not codes(default)
    plain = document("estimate", *GRUNFELD, "--serial", "none")
    assert_allclose(column(plain, "estimate"), column(named, "estimate"), rtol=1e-12)
    assert (column(plain, "std_error") > 1.1 * column(named, "std_error")).all()


def test_the_default_leaves_independent_errors_alone_and_finds_a_moving_average():
    rng = np.random.default_rng(3)
    assert surcli.estimate(error_panel(persistent_errors(rng, 4, 200, 0.0)))["serial"] == "none"
    fit = surcli.estimate(error_panel(persistent_errors(rng, 4, 400, 0.8, theta=-0.4)))
    assert fit["serial"] == "arma11"
    assert fit["equations"].select("rho", "theta").mean().row(0) == pytest.approx((0.8, -0.4), abs=0.1)


def test_the_default_covers_on_munnells_regressors_where_independence_does_not():
    rng, hits = np.random.default_rng(4), {"auto": [], "none": []}
    for _ in range(6):
        frame = munnell_regressors().with_columns(y=persistent_errors(rng, 48, 17, rng.uniform(0.4, 0.9, 48)).ravel())
        hits["auto"].append(column(surcli.estimate(frame, jobs=1), "p_value") > 0.05)
        hits["none"].append(column(surcli.estimate(frame, method="ols"), "p_value") > 0.05)
    assert 0.92 <= np.mean(hits["auto"]) <= 0.98
    assert np.mean(hits["none"]) < 0.88


def test_the_warning_has_power_on_munnells_regressors():
    rng, regressors = np.random.default_rng(5), munnell_regressors()
    frames = (regressors.with_columns(y=persistent_errors(rng, 48, 17, 0.6).ravel()) for _ in range(30))
    assert sum("autocorrelation" in codes(surcli.estimate(frame, method="ols")) for frame in frames) >= 27


def test_a_unit_root_points_to_diff():
    notes = document("estimate", *MUNNELL, "--method", "ols", "--serial", "auto")["notes"]
    assert "diff()" in next(note["message"] for note in notes if note["code"] == "near_unit_root")


def test_the_default_does_not_depend_on_units():
    scaled = grunfeld().with_columns(
        pl.col("invest") * pl.when(firm="Chrysler").then(-1e4).otherwise(1), pl.col("value") / 1e3
    )
    first, second = (surcli.estimate(frame, **FIRMS).table["statistic"].abs() for frame in (grunfeld(), scaled))
    assert_allclose(first, second, rtol=1e-6)


@pytest.mark.parametrize("scheme", ["parametric", "blocks"])
def test_the_bootstrap_agrees_with_the_formula_in_a_long_panel(scheme):
    frame, settings = (
        error_panel(persistent_errors(np.random.default_rng(6), 2, 400, 0.6)),
        {"method": "fgls", "serial": "ar1"},
    )
    drawn = surcli.estimate(frame, cov="bootstrap", resample=scheme, draws=299, **settings)
    assert_allclose(column(drawn, "std_error"), column(surcli.estimate(frame, **settings), "std_error"), rtol=0.2)


def test_a_default_fit_passes_its_own_drift_check():
    fit = surcli.estimate(grunfeld(), **FIRMS)
    assert surcli.compare(grunfeld(), baseline=fit.to_dict(), max_shift=0)["drift"]["passed"]


def test_contradictory_options():
    assert "--serial ar1" in fails(2, "estimate", *GRUNFELD, "--method", "fgls", "--rho", "each")
    assert "between -1 and 1" in fails(2, "estimate", *GRUNFELD, "--serial", "ar1", "--rho", "1")
    assert "known rho" in fails(2, "estimate", *KMENTA, "--method", "uze", "--serial", "ar1", "--cov", "finite-sample")


def test_pooled_terms_cost_no_equation_its_degrees_of_freedom():
    frame = munnell_regressors().with_columns(y=persistent_errors(np.random.default_rng(7), 48, 17, 0.5, 0).ravel())
    settings = {"method": "ols", "pool": "Intercept,log_pcap,log_pc,log_emp,unemp"}
    (warning,) = surcli.estimate(frame, **settings).warnings
    assert float(re.search(r"about (\S+)", warning.message)[1]) == pytest.approx(0.5, abs=0.12)
    assert surcli.estimate(frame, serial="ar1", **settings)["equations"]["rho"].mean() == pytest.approx(0.5, abs=0.08)


def test_a_lagged_response_is_left_to_carry_the_persistence():
    frame = error_panel(persistent_errors(np.random.default_rng(8), 3, 300, 0.5, theta=0.8))
    default = surcli.estimate(frame, formula="y ~ x + lag(y)")
    assert default["serial"] == "none"
    assert "further lag" in default.warnings[0].message
    assert "lagged_response" in codes(surcli.estimate(frame, formula="y ~ x + lag(y)", serial="ar1"))


def test_rows_without_a_time_order_are_not_filtered_unasked():
    errors = persistent_errors(np.random.default_rng(9), 2, 100, 0.8)
    wide = surcli.estimate({"a": errors[0], "b": errors[1]}, eq=["a ~ 1", "b ~ 1"])
    assert (wide["serial"], codes(wide)) == ("none", {"autocorrelation"})
    assert surcli.estimate({"a": errors[0]}, eq="a ~ 1", serial="ar1")["equations"]["rho"][0] > 0.6
    names = pl.Series([a + b for a in "bcdfghjklm" for b in "bcdfghjklm"] * 2)
    frame = error_panel(errors).with_columns(time=names)
    assert not codes(surcli.estimate(frame))
    for settings in ({"serial": "ar1"}, {"cov": "hac"}):
        with pytest.raises(surcli.UsageError, match="follow each other in time"):
            surcli.estimate(frame, **settings)


def test_drawn_panels_give_a_late_entrant_its_real_correlation():
    """Its first error is correlated with the others' errors as always, not as an innovation with their innovations."""
    frame = error_panel(persistent_errors(np.random.default_rng(10), 2, 30, 0.9))
    frame = frame.filter((pl.col("unit") == "u000") | (pl.col("time") >= 15))
    options = Options(method="gls", sigma=np.array([[1, 0.9], [0.9, 1]]), serial="ar1", rho=0.9)
    fit = pipeline.fit(prepare(frame, Spec(), ReadOptions(), "gls").problem, options, SERIAL)
    sampler = Sampler.of(fit, 0)
    assert np.corrcoef(np.array([sampler.draw(n).problem.y[:, 15] for n in range(500)]).T)[0, 1] == pytest.approx(
        0.9, abs=0.03
    )
    assert "intervals_too_narrow" in codes(
        surcli.estimate(frame, method="gls", sigma=options.sigma, serial="ar1", rho=0.9)
    )


def budget_shares(periods=80, decimals=15):
    """Three shares of one total, whose errors persist by different amounts."""
    rng = np.random.default_rng(3)
    price, income = rng.normal(size=(2, periods))
    first, second = (lfilter([0.01], [1, -rho], rng.normal(size=periods)) for rho in (0.85, 0.4))
    first = first + 0.3 + 0.02 * price - 0.01 * income
    second = second + 0.45 - 0.01 * price + 0.02 * income
    shares = np.round([first, second, 1 - first - second], decimals)
    other = lfilter([1], [1, -0.1], rng.normal(size=periods))
    columns = {"time": np.arange(periods), "price": price, "income": income, "other": other}
    return pl.DataFrame(columns | dict(zip(["w1", "w2", "w3"], shares, strict=True)))


def share_system(frame, responses, **settings):
    return surcli.estimate(frame, eq=[f"{name} ~ price + income" for name in responses], time="time", **settings)


@pytest.mark.parametrize(
    "settings", [{"serial": "auto"}, {"method": "ols", "serial": "ar1"}, {"method": "ols", "serial": "arma11"}]
)
def test_shares_add_up_whichever_is_left_out(settings):
    whole = share_system(budget_shares(), ["w1", "w2", "w3"], **settings)
    estimates = whole.table["estimate"].to_numpy().reshape(3, 3)
    assert_allclose(estimates.sum(axis=0), [1, 0, 0], atol=1e-12)
    assert "equations_add_up" not in codes(whole)
    for kept in ([0, 1], [0, 2], [2, 1]):
        part = share_system(budget_shares(), [f"w{i + 1}" for i in kept], **settings)
        assert_allclose(part.table["estimate"].to_numpy().reshape(2, 3), estimates[kept], rtol=1e-8)
        assert "common_rho" in {notice.code for notice in part.notices}


def test_only_the_equations_that_add_up_share_their_rho():
    fit = share_system(budget_shares(decimals=4), ["w1", "other", "w2", "w3"], method="ols", serial="ar1")
    rho = fit.equations["rho"].to_numpy()
    assert rho[0] == rho[2] == rho[3] > rho[1] + 0.2


def test_a_filter_does_not_hide_that_equations_add_up():
    with pytest.raises(surcli.EstimationError) as raised:
        share_system(budget_shares(), ["w1", "w2", "w3"], method="fgls", serial="ar1")
    assert raised.value.code == "equations_add_up"
    each = share_system(budget_shares(), ["w1", "w2", "w3"], method="fgls", serial="ar1", rho="each")
    assert "equations_add_up" in codes(each)


@pytest.mark.parametrize("flaw", ["gap", "rounded", "percent"])
def test_shares_as_people_have_them_share_their_rho(flaw):
    frame, shares = budget_shares(decimals=15 if flaw == "gap" else 2), ["w1", "w2", "w3"]
    if flaw == "gap":
        frame = frame.with_columns(pl.when(pl.col("time") != 7).then("w1"))
    elif flaw == "percent":
        frame = frame.with_columns(pl.col(shares) * 100)
    assert share_system(frame, shares, method="ols", serial="ar1").equations["rho"].n_unique() == 1
