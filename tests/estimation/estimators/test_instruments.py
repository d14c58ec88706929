"""2SLS and 3SLS: R's and linearmodels' values, dense algebra, and coverage."""

import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import surcli
from tests.support import oracle
from tests.support.common import KMENTA, REFERENCE, SAMPLES, codes, column, document, fails
from tests.support.reference import EXTENSIONS, assert_combinations_match, assert_matches, run_case
from tests.support.studies import error_panel, persistent_errors

EXOGENOUS = ["--instruments", "income,farmPrice,trend"]
PYTHON_CASES = json.loads((REFERENCE / "linearmodels_iv.json").read_text())
FITS = [
    name
    for name, case in EXTENSIONS.items()
    if case["spec"]["method"] in ("2sls", "3sls", "i3sls") and "coefficients" in case
]
MODEL = {"formula": "y ~ x | z1 + z2", "jobs": 1}


def endogenous_panel(rng, n, t, rho=0.0, strength=1.0):
    """The slope is 1, and least squares is far above it."""
    errors, z = persistent_errors(rng, n, t, rho), rng.normal(size=(2, n, t))
    x = strength * z.sum(axis=0) + 0.6 * errors / errors.std(axis=1, keepdims=True) + 0.6 * rng.normal(size=(n, t))
    return error_panel(x + errors, x).with_columns(z1=z[0].ravel(), z2=z[1].ravel())


@pytest.mark.parametrize("name", FITS)
def test_r(name):
    case, spec = EXTENSIONS[name], EXTENSIONS[name]["spec"]
    options = ["--method", spec["method"].replace("i3sls", "ifgls"), "--divisor", spec["divisor"]]
    if isinstance(spec["instruments"], dict):
        lists = {name: " + ".join(terms) for name, terms in spec["instruments"].items()}
        case = case | {"args": [f"{a} | {lists[a.partition(':')[0]]}" if "~" in a else a for a in case["args"]]}
    else:
        options += EXOGENOUS
    result = run_case(case, *options, *(["--test", case["wald"]["hypothesis"]] if "wald" in case else []))
    if "std_error" in case["coefficients"][0]:
        assert_matches(result, case)
    else:
        assert_allclose(column(result, "estimate"), column(case, "estimate"), rtol=1e-8)
    tests = {test["name"]: test for test in result["tests"]}
    for field in ("statistic", "df", "p_value") if "hansen_sargan" in case else ():
        assert tests["hansen_sargan"][field] == pytest.approx(case["hansen_sargan"][field], rel=1e-6)
    if "wald" in case:
        assert tests["wald"]["statistic"] == pytest.approx(case["wald"]["chi2"])
    assert ("different_instruments" in codes(result)) == isinstance(spec["instruments"], dict)


def test_r_diagnostics_and_delta_method():
    case, ours = EXTENSIONS["kmenta_iv_diagnostics"], {}
    for row in run_case(case, "--method", "2sls", *EXOGENOUS)["instruments"]:
        ours[row["equation"], row["name"]] = row
    theirs = {
        (eq, name): test.get("price", test) for eq, tests in case["equations"].items() for name, test in tests.items()
    }
    assert ours.keys() == theirs.keys()
    for key, test in theirs.items():
        assert {field: ours[key][field] for field in test} == pytest.approx(test, rel=1e-7)
    assert_combinations_match(EXTENSIONS["kmenta_delta_3sls"], "--method", "3sls", *EXOGENOUS)


@pytest.mark.parametrize("options", PYTHON_CASES)
def test_linearmodels(options):
    assert_matches(document("estimate", *KMENTA, *EXOGENOUS, *options.split()), PYTHON_CASES[options], 1e-8)


def test_the_conditional_f_finds_two_regressors_that_share_one_source():
    rng = np.random.default_rng(0)
    z, v = rng.normal(size=(3, 200)), rng.normal(size=(3, 200))
    x = z.sum(axis=0) + v[:2]
    data = {"y": x.sum(axis=0) + v.sum(axis=0), "a": x[0], "b": x[1], "z0": z[0], "z1": z[1], "z2": z[2]}
    fit = surcli.estimate(data, eq="y ~ a + b | z0 + z1 + z2", method="2sls")
    z, others = np.column_stack([np.ones(200), *z]), np.column_stack([np.ones(200), x[1]])
    projection = z @ np.linalg.pinv(z)
    left = x[0] - others @ np.linalg.solve(others.T @ projection @ others, others.T @ projection @ x[0])
    expected = (left @ projection @ left / 2) / (left @ (left - projection @ left) / 196)
    assert fit["instruments"].select("term", "statistic", "df").row(0) == ("a", pytest.approx(expected), 2)
    assert "weak_instruments" in codes(fit)


def test_gaps_weights_and_a_restriction_against_dense_algebra():
    frame = endogenous_panel(np.random.default_rng(1), 3, 40).with_columns(w=1 + pl.col("time") % 3)
    frame = frame.filter(np.random.default_rng(1).random(120) > 0.1)
    sigma, restriction = 0.5 * np.eye(3) + 0.5, (np.eye(6)[1] - np.eye(6)[3], 0.0)
    dense, instruments = oracle.Dense(frame, ("x",), "w"), oracle.Dense(frame, ("z1", "z2"), "w").blocks
    actual, dense.x = dense.x, block_diag(*(z @ np.linalg.pinv(z) for z in instruments)) @ dense.x
    start = dense.gls(np.eye(3), restriction)[0]
    dense.y = dense.y - actual @ start
    step, covariance = dense.gls(sigma, restriction)
    fit = surcli.estimate(frame, method="gls", sigma=sigma, weights="w", restrict="[u000]x = [u001]x", **MODEL)
    assert_allclose(column(fit, "estimate"), start + step, rtol=1e-9)
    assert_allclose(column(fit, "std_error"), np.sqrt(covariance.diagonal()), rtol=1e-9)
    assert_allclose(fit.extra("residuals")["fitted"], surcli.predict(fit, frame.drop("z1", "z2")).table["prediction"])


@pytest.mark.parametrize("method", ["ols", "fgls", "ifgls", "fglasso", "ridge"])
def test_regressors_as_their_own_instruments_change_nothing(method):
    frame = endogenous_panel(np.random.default_rng(2), 4, 40)
    plain, own = (surcli.estimate(frame, x="x", method=method, instruments=z) for z in ((), "x"))
    assert_allclose(own.table[:, 2:].to_numpy(), plain.table[:, 2:].to_numpy(), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(("n", "t", "rho"), [(60, 40, 0.0), (20, 60, 0.6)])
def test_the_default_beats_2sls_and_covers(n, t, rho):
    rng, fits = np.random.default_rng(3), {"auto": [], "2sls": []}
    for _ in range(300 // n):
        frame = endogenous_panel(rng, n, t, rho)
        for method, rows in fits.items():
            rows.append(surcli.estimate(frame, method=method, **MODEL).table.filter(term="x"))
    default, plain = (pl.concat(rows) for rows in fits.values())
    assert ((default["estimate"] - 1) ** 2).mean() < 0.6 * ((plain["estimate"] - 1) ** 2).mean()
    assert 0.91 <= ((default["conf_low"] < 1) & (default["conf_high"] > 1)).mean() <= 0.98


def test_the_parametric_bootstrap_redraws_the_endogenous_regressor():
    """With it fixed, draws would lack the skewness of 2SLS, whose error is smaller on the side of OLS."""
    frame = endogenous_panel(np.random.default_rng(4), 2, 400, strength=0.12)
    settings = {"method": "2sls", "combine": "[u000]x", **MODEL}
    drawn, formula = surcli.estimate(frame, cov="bootstrap", **settings), surcli.estimate(frame, **settings)
    assert_allclose(column(drawn, "std_error"), column(formula, "std_error"), rtol=0.2)
    row = drawn["combinations"].row(0, named=True)
    assert abs(np.log((row["conf_high"] - row["estimate"]) / (row["estimate"] - row["conf_low"]))) > 0.1


def test_a_saved_fit_refits_with_its_instruments_and_compare_skips_uze():
    frame = endogenous_panel(np.random.default_rng(5), 3, 60)
    assert surcli.compare(frame, baseline=surcli.estimate(frame, **MODEL), max_shift=0)["drift"]["passed"]
    rows = surcli.compare(frame, methods=["2sls", "3sls", "uze"], placebo=2, **MODEL).table
    assert rows["status"].to_list() == ["ok", "ok", "unavailable"]


def test_what_cannot_be_fitted_is_named():
    assert "'supply'" in fails(4, "estimate", *KMENTA, "--instruments", "farmPrice,trend")
    assert "as many instruments" in fails(4, "estimate", SAMPLES / "kmenta.csv", "--eq", "consump ~ price | C(trend)")
    assert "not defined with instruments" in fails(2, "estimate", *KMENTA, *EXOGENOUS, "--method", "uze")
    assert "needs --instruments" in fails(2, "estimate", *KMENTA, "--method", "3sls")
    assert document("estimate", *KMENTA, "--method", "sur") == document("estimate", *KMENTA, "--method", "fgls")
