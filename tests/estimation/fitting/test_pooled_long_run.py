"""The pooled mean group estimator, against a likelihood that is maximised by brute force."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import surcli
from tests.support.common import codes
from tests.support.dynamic import ECM, correcting

POOL = "long_run(x)"


def long_run(result):
    return result.effects.filter(pl.col("horizon").is_null(), pl.col("equation").is_null(), variable="x").row(
        0, named=True
    )


def arrays(frame):
    y, x = (frame[name].to_numpy().reshape(frame["unit"].n_unique(), -1) for name in "yx")
    return np.diff(y), y[:, :-1], x[:, :-1], np.diff(x)


def residuals(frame, parameters):
    change, level, target, push = arrays(frame)
    constant, adjustment, at_once = parameters[1:].reshape(3, -1, 1)
    return change - constant - adjustment * (level - parameters[0] * target) - at_once * push


@pytest.mark.parametrize("method", ["ols", "wls", "ifgls"])
def test_it_minimises_its_criterion(method):
    frame = correcting(n=3).with_columns(pl.col("y", "x") * pl.col("unit").rank("dense"))
    criteria = {
        "ols": lambda e: np.log((e**2).sum()),
        "wls": lambda e: np.log((e**2).mean(axis=1)).sum(),
        "ifgls": lambda e: np.linalg.slogdet(e @ e.T)[1],
    }
    best = optimize.minimize(
        lambda p: criteria[method](residuals(frame, p)), np.r_[1, [0] * 3, [-0.3] * 3, [0] * 3], tol=1e-9
    )
    found = surcli.estimate(frame, formula=ECM, method=method, pool=POOL)
    assert_allclose(long_run(found)["estimate"], best.x[0], rtol=1e-5)
    assert_allclose(found.coefficients.filter(term="lag(y)")["estimate"], best.x[4:7], rtol=1e-4)
    assert found.converged and found.common_long_run == ["x"]


def test_the_standard_errors_are_those_of_maximum_likelihood():
    frame = correcting(n=3)
    found = surcli.estimate(frame, formula=ECM, method="wls", pool=POOL, test=f"{POOL} = 1")
    own = [found.coefficients.filter(term=term) for term in ("Intercept", "lag(y)", "diff(x)")]
    point = np.r_[long_run(found)["estimate"], *(rows["estimate"] for rows in own)]
    deviations = np.sqrt((residuals(frame, point) ** 2).mean(axis=1, keepdims=True))
    jacobian = optimize.approx_fprime(point, lambda p: (residuals(frame, p) / deviations).ravel())
    errors = np.sqrt(np.linalg.inv(jacobian.T @ jacobian).diagonal())
    assert_allclose(np.r_[long_run(found)["std_error"], *(rows["std_error"] for rows in own)], errors, rtol=1e-5)
    assert_allclose(found.system["log_likelihood"], -39 * (np.log(2 * np.pi * deviations**2) + 1).sum() / 2)
    assert_allclose(found.tests["statistic"][-1], ((point[0] - 1) / errors[0]) ** 2, rtol=1e-4)


def test_the_spelling_and_other_pooled_terms_combine_with_it():
    frame = correcting().filter((pl.col("time") > 5) | (pl.col("unit") != "u01"))
    first = surcli.estimate(frame, formula=ECM, method="wls", pool=f"{POOL},diff(x)")
    second = surcli.estimate(frame, formula="y ~ lag(y) + lag(x, 0:1)", method="wls", pool=f"x,{POOL}")
    for name in ("estimate", "std_error"):
        assert_allclose(long_run(first)[name], long_run(second)[name], rtol=1e-6)
    assert np.ptp(first.coefficients.filter(term="diff(x)")["estimate"].to_numpy()) < 1e-10


def test_the_default_warns_where_the_long_runs_differ(few_draws):
    alike, apart = (
        surcli.estimate(correcting(t=60, theta=theta), formula=ECM, pool=POOL) for theta in (1, np.linspace(0, 2, 6))
    )
    assert "slopes_differ" in codes(apart) and "slopes_differ" not in codes(alike)
    assert alike.tests["hypothesis"][-1] == "long_run(x) equal across equations"


def test_a_failure_to_converge_is_reported(monkeypatch):
    monkeypatch.setattr("surcli.estimation.fitting.pooled_long_run._MOST_ITERATIONS", 1)
    found = surcli.estimate(correcting(), formula=ECM, method="wls", pool=POOL)
    assert not found.converged and "not_converged" in codes(found)


@pytest.mark.parametrize("settings", [{"pool": f"{POOL},lag(y),lag(x)"}, {"shrink": True}, {"method": "ridge"}])
def test_what_it_cannot_be_combined_with_is_refused(settings):
    with pytest.raises(surcli.EstimationError, match=r"long.run"):
        surcli.estimate(correcting(), formula=ECM, **({"method": "wls", "pool": POOL} | settings))
