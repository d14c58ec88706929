"""Gaps, weights, and how they combine with the other options."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import surcli
from surcli.base.options.estimation import Options
from surcli.base.options.reading import ReadOptions
from surcli.base.runtime import SERIAL
from surcli.commands.prepare import prepare
from surcli.estimation.estimators import adaptive
from surcli.model.panel.spec import Spec
from tests.support import oracle
from tests.support.common import codes, column, document, fails, panel, saved

SIGMA = 0.7 ** np.abs(np.subtract.outer(range(4), range(4))) * np.outer([1, 2, 3, 4], [1, 2, 3, 4])


def weighted(frame):
    return frame.with_columns(w=np.random.default_rng(2).uniform(0.3, 3, len(frame)))


@pytest.mark.parametrize(
    "frame",
    [panel(seed=seed, missing=share) for seed, share in enumerate((0.05, 0.2, 0.4))]
    + [panel(t=400).filter((pl.col("unit") < "u002") | (pl.col("time") >= 200))],
)
def test_unbalanced_gls_equals_the_oracle(frame):
    dense = oracle.Dense(frame)
    beta, covariance = dense.gls(SIGMA)
    result = surcli.estimate(frame, method="gls", sigma=SIGMA)
    assert_allclose(column(result, "estimate"), beta)
    assert_allclose(result.extra("vcov").to_numpy(), covariance, atol=1e-12)
    scores = dense.x * (dense.weight(SIGMA) @ (dense.y - dense.x @ beta))[:, None]
    near = np.maximum(1 - np.abs(dense.time[:, None] - dense.time) / 3, 0)
    robust = surcli.estimate(frame, method="gls", sigma=SIGMA, cov="hac", lags=2)
    assert_allclose(robust.extra("vcov").to_numpy(), covariance @ scores.T @ near @ scores @ covariance, atol=1e-12)


def test_hac_counts_gaps_in_time():
    frame = panel().with_columns(pl.col("time") + pl.col("time") // 2 * 5)
    pairs = frame.with_columns(pair=pl.col("time") // 7)
    hac, robust, cluster = (
        column(surcli.estimate(pairs, x="x1,x2", correction="none", **settings), "std_error") ** 2
        for settings in ({"cov": "hac", "lags": 1}, {"cov": "robust"}, {"cov": "cluster", "cluster": "pair"})
    )
    assert_allclose(hac, (robust + cluster) / 2)


def test_a_restriction_with_fglasso_on_an_unbalanced_weighted_panel():
    frame = weighted(panel(missing=0.15))
    result = surcli.estimate(frame, method="fglasso", weights="w", restrict="[u000]x1 + [u003]x2 = 1.9")
    sigma = np.linalg.inv(result.extra("precision").to_numpy())
    beta, covariance = oracle.Dense(frame, weights="w").gls(sigma, (np.eye(12)[1] + np.eye(12)[11], 1.9))
    assert_allclose(column(result, "estimate"), beta)
    assert_allclose(column(result, "std_error") ** 2, np.diag(covariance))
    assert_allclose(result.extra("residuals")["observed"], frame["y"])


def test_unbalanced_ifgls_maximises_the_likelihood():
    frame = panel(n=2, t=30, k=1, missing=0.2)
    dense = oracle.Dense(frame, ("x1",))

    def deviance(point):
        root = np.array([[point[4], 0], [point[5], point[6]]])
        weight, errors = dense.weight(root @ root.T), dense.y - dense.x @ point[:4]
        return errors @ weight @ errors - np.linalg.slogdet(weight)[1] + len(errors) * np.log(2 * np.pi)

    best, result = optimize.minimize(deviance, np.ones(7), tol=1e-10), surcli.estimate(frame, method="ifgls")
    assert_allclose(column(result, "estimate"), best.x[:4], atol=1e-5)
    assert result["system"]["log_likelihood"] == pytest.approx(-best.fun / 2)


def test_the_covariance_of_a_gappy_panel_is_consistent():
    result = surcli.estimate(panel(n=3, t=20_000, rho=0.9, missing=0.3), method="fgls")
    expected = 0.9 ** np.abs(np.subtract.outer(range(3), range(3)))
    assert_allclose(np.linalg.inv(result.extra("precision").to_numpy()), expected, atol=0.03)


@pytest.mark.parametrize("method", ["fglasso", "adaptive"])
@pytest.mark.usefixtures("few_draws")
def test_two_hundred_units_without_a_complete_period_beat_ols(method):
    frame = panel(n=200, t=80, k=1, rho=0.7, missing=0.05)
    assert frame.group_by("time").len()["len"].max() < 200
    ours, ols = (
        np.std(surcli.estimate(frame, method=m).table.filter(term="x1")["estimate"].to_numpy()) for m in (method, "ols")
    )
    assert ours < 0.8 * ols


@pytest.mark.parametrize("method", ["ols", "fgls", "ifgls", "fglasso", "adaptive", "ridge"])
@pytest.mark.usefixtures("few_draws")
def test_units_that_never_overlap(method):
    early, late = pl.col("unit") == "u000", pl.col("unit") == "u001"
    frame = panel(t=120).filter(~(early & (pl.col("time") >= 60)), ~(late & (pl.col("time") < 60)))
    result = surcli.estimate(frame, method=method)
    assert result["converged"]
    assert "not_converged" not in codes(result)
    assert np.abs(column(result, "estimate") - 1).max() < 0.4


def test_a_unit_seen_in_one_fold_only_does_not_break_selection():
    frame = panel(n=6, t=50).filter((pl.col("unit") != "u000") | (pl.col("time") < 10))
    assert surcli.estimate(frame, method="fglasso", pool="x1")["lambda"] > 0


@pytest.mark.usefixtures("few_draws")
def test_dropped_rows_are_counted_with_their_reasons(tmp_path):
    row = pl.int_range(pl.len())
    frame = weighted(panel()).with_columns(
        pl.when(row > 1).then("y").alias("y"),
        pl.when(row != 50).then("x2").alias("x2"),
        pl.when(row != 90).then("w").otherwise(0).alias("w"),
        pl.when(row != 130).then("time").alias("time"),
    )
    path = saved(frame, tmp_path)
    result = document("estimate", path, "--weights", "w")
    assert (result["n_rows"], result["n_observations"], result["n_dropped"]) == (160, 155, 5)
    assert {item["reason"]: item["n_observations"] for item in result["dropped"]} == {
        "no value for 'time'": 1,
        "no value for 'y'": 2,
        "no value for 'x2'": 1,
        "a missing or zero weight": 1,
    }
    assert any("'x2' (first on line 52)" in warning["message"] for warning in result["warnings"])
    assert "--missing error" in fails(3, "estimate", path, "--missing", "error")


def test_drop_periods_is_the_balanced_fit(tmp_path):
    frame = panel(missing=0.05)
    complete = frame.filter(pl.len().over("time") == 4)
    result = surcli.estimate(frame, missing="drop-periods", method="fgls")
    dense = oracle.Dense(complete)
    assert_allclose(column(result, "estimate"), dense.gls(dense.covariance())[0])
    assert result["n_dropped"] == len(frame) - len(complete)
    assert "unbalanced" in fails(3, "estimate", saved(frame, tmp_path), "--missing", "error")
    assert "No period is complete" in fails(
        4, "estimate", saved(panel(60, missing=0.3), tmp_path), "--missing", "drop-periods"
    )


def test_a_unit_without_any_complete_row_is_reported():
    result = surcli.estimate(panel().with_columns(y=pl.when(pl.col("unit") != "u001").then("y")))
    assert (result["n_equations"], result["balanced"]) == (3, True)
    assert "dropped_equations" in codes(result)


def test_bad_weights_and_clusters(tmp_path):
    path = saved(panel().with_columns(w=pl.col("x1"), one=1), tmp_path)
    assert "negative" in fails(3, "estimate", path, "--weights", "w")
    assert "no coefficient is pooled" in fails(3, "estimate", path, "--cov", "cluster", "--cluster", "unit")
    assert "one cluster" in fails(4, "estimate", path, "--cov", "cluster", "--cluster", "one")


@pytest.mark.parametrize(("t", "warned"), [(20, True), (200, False)])
@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"cov": "robust"}, "few_periods"),
        ({"cov": "hac"}, "few_periods"),
        ({"cov": "cluster", "cluster": "g"}, "few_clusters"),
    ],
)
def test_few_periods_or_clusters_are_warned_of(t, warned, settings, code):
    result = surcli.estimate(panel(t=t).with_columns(g=pl.col("time") // 2), x="x1", correction="none", **settings)
    assert (code in codes(result)) == warned


def test_ifgls_on_shares_is_the_same_whichever_equation_is_left_out():
    rng = np.random.default_rng(1)
    prices, shocks = rng.normal(size=(50, 2)), rng.normal(size=(50, 2)) @ [[0.02, 0.01], [0, 0.03]]
    two = 0.3 + prices @ [[0.05, -0.02], [-0.02, 0.04]] + shocks
    data = {"a": two[:, 0], "b": two[:, 1], "c": 1 - two.sum(axis=1), "pa": prices[:, 0], "pb": prices[:, 1]}
    symmetry = {"ab": "[a]pb = [b]pa", "ac": "[a]pb = -[a]pa - [c]pa"}

    def first_equation(method, kept):
        fit = surcli.estimate(data, eq=[f"{s} ~ pa + pb" for s in kept], restrict=symmetry[kept], method=method)
        return fit.table.filter(equation="a").select("estimate", "std_error").to_numpy()

    assert_allclose(first_equation("ifgls", "ab"), first_equation("ifgls", "ac"), rtol=1e-7)
    assert not np.allclose(first_equation("fgls", "ab"), first_equation("fgls", "ac"), rtol=1e-7, atol=0)


def test_a_constant_regressor_is_named_in_a_weighted_panel_with_gaps():
    frame = panel(missing=0.1).with_columns(w=1 + pl.col("time") % 3, x2=pl.when(unit="u001").then(2.0).otherwise("x2"))
    assert codes(surcli.estimate(frame, weights="w", method="ols")) == {"constant_regressor"}


def test_a_unit_that_is_too_short_is_not_also_called_collinear():
    with pytest.raises(surcli.EstimationError, match="'u001' has 2 usable") as caught:
        surcli.estimate(panel().filter((pl.col("unit") != "u001") | (pl.col("time") < 2)))
    assert not caught.value.warnings


def staggered(n, t, seed):
    """Half of the units enter during the first 60% of the periods."""
    starts = np.random.default_rng(seed).integers(0.6 * t, size=n) * (np.arange(n) % 2)
    return panel(n, t, 1, seed, rho=0.9).filter(np.tile(np.arange(t), n) >= starts.repeat(t))


def test_the_models_own_e_step_is_as_precise_as_the_full_em_algorithm():
    def squared_error(seed, **settings):
        problem = prepare(staggered(30, 300, seed), Spec(), ReadOptions(), "adaptive").problem
        options = Options(method="adaptive", factors=0, penalty=0.03, **settings)
        return np.mean((adaptive.fit(problem, options, SERIAL).beta[1::2] - 1) ** 2)

    own, full = np.mean([(squared_error(seed), squared_error(seed, group_size=0)) for seed in range(12)], axis=0)
    assert np.sqrt(own / full) < 1.02


def test_cohorts_that_never_overlap_each_get_their_factors():
    rng, frame = np.random.default_rng(0), panel(60, 60, 1, rho=0.0)
    frame = frame.with_columns(pl.col("y") + (rng.normal(size=(60, 2)) @ rng.normal(size=(2, 60))).ravel())
    frame = frame.filter((pl.col("unit") < "u030") == (pl.col("time") < 30))
    problem = prepare(frame, Spec(), ReadOptions(), "adaptive").problem
    assert adaptive.fit(problem, Options(method="adaptive"), SERIAL).details["n_factors"] == 4
