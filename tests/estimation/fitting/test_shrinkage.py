"""Shrinkage towards the common mean."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import surcli
from surcli.base.options.estimation import Options
from surcli.base.options.reading import ReadOptions
from surcli.base.runtime import SERIAL
from surcli.commands.prepare import prepare
from surcli.estimation.fitting import pipeline
from surcli.model.panel.spec import Spec
from tests.support import oracle
from tests.support.common import GRUNFELD, KMENTA, column, fails, panel
from tests.support.studies import error_panel, persistent_errors

pytestmark = pytest.mark.usefixtures("few_draws")


def fitted(frame, options, **spec):
    return pipeline.fit(prepare(frame, Spec(**spec), ReadOptions(), "ols").problem, options, SERIAL)


def with_slopes(rng, n, t, spread, rho=0.0):
    slopes = 1 + spread * rng.normal(size=n)
    frame = error_panel(persistent_errors(rng, n, t, rho), rng.normal(size=(n, t)))
    return frame.with_columns(pl.col("y") + pl.col("x") * slopes.repeat(t)), slopes


@pytest.mark.parametrize("restrict", [(), ("[u000]Intercept = [u001]Intercept",)])
def test_it_is_the_dense_posterior(restrict):
    frame, sigma = panel(5, 30, missing=0.1), 0.5 * np.eye(5) + 0.5
    fit, dense = fitted(frame, Options(method="gls", sigma=sigma, shrink=True), restrict=restrict), oracle.Dense(frame)
    precision = np.zeros((3, 3))
    precision[1:, 1:] = np.linalg.inv(fit.population.root @ fit.population.root.T)
    normal = dense.x.T @ dense.weight(sigma) @ dense.x + np.kron(np.eye(5) - 1 / 5, precision)
    free = np.eye(15)
    if restrict:
        free[3, 0] = 1.0
        free = np.delete(free, 3, axis=1)
    covariance = free @ np.linalg.inv(free.T @ normal @ free) @ free.T
    assert_allclose(fit.beta, covariance @ dense.x.T @ dense.weight(sigma) @ dense.y, rtol=1e-8)
    assert_allclose(fit.estimator.classical().beta_matrix(), covariance, atol=1e-11)


def test_the_spread_maximises_its_likelihood():
    fit = fitted(with_slopes(np.random.default_rng(0), 15, 30, 0.5)[0], Options(method="ols", shrink=True))
    b, v = fit.unshrunk.beta[1::2], fit.unshrunk.estimator.classical().std_errors()[1::2] ** 2

    def loss(spread):
        w = 1 / (v + spread**2)
        return w @ (b - np.average(b, weights=w)) ** 2 - np.log(w).sum() + np.log(w.sum()) - np.log(spread**2)

    assert fit.population.root.item() == pytest.approx(minimize_scalar(loss, bounds=(0.01, 5)).x, rel=2e-3)


@pytest.mark.parametrize(("method", "t", "rho"), [("ols", 60, 0.0), ("fgls", 150, 0.0), ("ols", 40, 0.7)])
def test_similar_slopes_gain_and_intervals_cover(method, t, rho):
    rng, errors, hits = np.random.default_rng(1), [], []
    settings = {"method": method, "serial": "ar1" if rho else "none", "jobs": 1}
    for _ in range(5):
        frame, slopes = with_slopes(rng, 30, t, 0.04, rho)
        plain, shrunk = (surcli.estimate(frame, shrink=s, **settings).table.filter(term="x") for s in (False, True))
        errors.append([np.mean((rows["estimate"].to_numpy() - slopes) ** 2) for rows in (plain, shrunk)])
        hits.append(pl.Series(slopes).is_between(shrunk["conf_low"], shrunk["conf_high"]).mean())
    assert np.sum(errors, axis=0)[1] < 0.45 * np.sum(errors, axis=0)[0]
    assert np.mean(hits) > 0.9


def test_very_different_slopes_are_left_alone_and_questions_of_equality_are_asked_before():
    frame = with_slopes(np.random.default_rng(2), 10, 60, 20.0)[0]
    plain, shrunk = (surcli.estimate(frame, method="fgls", shrink=s, test_equal="x") for s in (False, True))
    assert_allclose(column(shrunk, "estimate"), column(plain, "estimate"), atol=0.005)
    assert shrunk["shrink"]["terms"]["shrinkage"].item() < 0.001
    assert shrunk["summary"].equals(plain["summary"])
    assert shrunk["tests"]["statistic"][-1] == plain["tests"]["statistic"][-1]


def test_units_do_not_matter_and_a_saved_fit_refits():
    first = surcli.estimate(panel(6, 30), method="fgls", shrink=True)
    second = surcli.estimate(
        panel(6, 30).with_columns(pl.col("x1") * 1e6, pl.col("y") / 1e3), method="fgls", shrink=True
    )
    assert_allclose(column(first, "statistic"), column(second, "statistic"), rtol=1e-6)
    assert surcli.compare(panel(6, 30), baseline=first, max_shift=0)["drift"]["passed"]


def test_compare_and_simulate_run_it_beside_the_rest():
    methods = ["ols", "ols+shrink"]
    plain, shrunk = surcli.compare(panel(20, 15), methods=methods).table["cv_mse"]
    assert shrunk < 0.9 * plain
    plain, shrunk = surcli.simulate(
        design="band", n=20, t=30, coefficients="ones", reps=3, methods=methods, jobs=1
    ).table["rmse"]
    assert shrunk < 0.5 * plain


def test_what_it_does_not_combine_with():
    assert "3 or more equations" in fails(4, "estimate", *KMENTA, "--shrink")
    assert "--cov hac" in fails(2, "estimate", *GRUNFELD, "--shrink", "--cov", "hac")
    assert "ridge" in fails(2, "estimate", *GRUNFELD, "--shrink", "--method", "ridge")


def test_a_mean_over_units_keeps_the_covariance_between_them():
    data = panel(n=8, t=30, k=1, rho=0.9).with_columns(pl.col("x1").mean().over("time") + 0.2 * pl.col("x1"))
    plain, shrunk = (surcli.estimate(data, method="ols", combine="mean(x1)", shrink=shrink) for shrink in (False, True))
    assert_allclose(*(fit.combinations.select("estimate", "std_error") for fit in (plain, shrunk)))
