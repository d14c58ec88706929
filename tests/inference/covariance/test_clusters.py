"""Clustered and robust standard errors with their corrections, against pyfixest, clubSandwich and dense algebra."""

import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import surcli
from tests.support.common import REFERENCE, SAMPLES, codes, column, document, panel, sur
from tests.support.effects import dummies, workers

CASES = json.loads((REFERENCE / "clusters.json").read_text())


@pytest.mark.parametrize("name", ["classical", "robust", "cluster", "two_way", "cr2"])
def test_the_values_of_pyfixest_and_clubsandwich(name):
    expected = CASES[name]["coefficients"]
    found = document("estimate", SAMPLES / "guns.csv", *CASES[name]["args"][1:])
    for field in expected[0].keys() - {"response", "term"}:
        assert_allclose(column(found, field), [row[field] for row in expected], rtol=1e-7)


def test_the_joint_covariance_of_clubsandwich(tmp_path):
    sur("estimate", SAMPLES / "guns.csv", *CASES["joint"]["args"][1:], "--vcov", tmp_path / "v.csv")
    assert_allclose(pl.read_csv(tmp_path / "v.csv").to_numpy(), CASES["joint"]["vcov"], rtol=1e-8)


def dense_cr2(x, y, groups, contrasts):
    """The covariance of the contrasts, and the degrees of freedom of Tipton and Pustejovsky's test."""
    inverse = np.linalg.pinv(x)
    annihilator = np.eye(len(y)) - x @ inverse
    weights = contrasts @ inverse[: contrasts.shape[1]]
    loadings = []
    for rows in (groups == group for group in np.unique(groups)):
        values, vectors = np.linalg.eigh(annihilator[np.ix_(rows, rows)])
        root = vectors * np.where(values > 1e-9, np.abs(values) + 1e-300, np.inf) ** -0.5 @ vectors.T
        loadings.append(weights[:, rows] @ root @ annihilator[rows])
    scores = np.array(loadings) @ y
    whitened = np.linalg.solve(np.linalg.cholesky(weights @ weights.T), np.array(loadings))
    products = np.einsum("gsn,htn->ghst", whitened, whitened)
    variance = np.einsum("ghst,ghts->", products, products) + np.einsum("ghss,ghtt->", products, products)
    return scores.T @ scores, len(weights) * (len(weights) + 1) / variance


@pytest.mark.parametrize("cluster", ["firm", None])
@pytest.mark.parametrize("effects", [(), ("firm", "year")])
def test_cr2_and_its_joint_test_are_those_of_dense_algebra(effects, cluster):
    frame = workers()
    settings = {"cluster": cluster} if cluster else {"cov": "robust"}
    found = surcli.estimate(frame, eq="a ~ x + z", absorb=effects or None, test="x, z", combine="x - 2*z", **settings)
    x = np.column_stack([frame["x"], frame["z"], dummies(frame, *effects)])
    groups = frame[cluster].to_numpy() if cluster else np.arange(len(frame))
    covariance, df = dense_cr2(x, frame["a"].to_numpy(), groups, np.eye(2))
    slopes = column(found, "estimate")[-2:]
    statistic = slopes @ np.linalg.solve(covariance, slopes) * (df - 1) / (2 * df)
    assert_allclose(column(found, "std_error")[-2:] ** 2, covariance.diagonal())
    assert_allclose(found.tests.select("statistic", "p_value").row(-1), [statistic, stats.f.sf(statistic, 2, df - 1)])
    assert_allclose(found.equations["slopes_p_value"], found.tests["p_value"][-1])
    variance, df = dense_cr2(x, frame["a"].to_numpy(), groups, np.array([[1.0, -2.0]]))
    expected = 2 * stats.t.sf(abs(slopes @ [1, -2]) / variance[0, 0] ** 0.5, df)
    assert_allclose(found.combinations["p_value"], expected)


def test_outcomes_with_the_same_regressors_need_no_simulation_and_share_hotellings_test():
    found = surcli.estimate(workers(), y="a,b", x="x,z", absorb="firm", cluster="firm", test="x")
    assert found.inference["correction"] == "cr2" and "calibration_draws" not in found.inference
    assert found.tests["df_denominator"][-1] == round(found.coefficients["df"][0] - 1)


def test_large_designs_come_close_to_full_cr2(monkeypatch):
    frame = workers(n=1500, firms=100, years=40)
    settings = {"y": "a,b", "x": "x,z", "absorb": "firm,year", "cluster": "firm", "test": "x, z"}
    full = surcli.estimate(frame, **settings)
    for name, value in {"_MOST_DUMMIES": 0, "_TALL": 0, "_BUDGET": 1e5}.items():
        monkeypatch.setattr(f"surcli.inference.covariance.cr2.{name}", value)
    quick = surcli.estimate(frame, **settings)
    assert not quick.coefficients.equals(full.coefficients)
    assert_allclose(column(quick, "std_error"), column(full, "std_error"), rtol=0.01)
    assert_allclose(column(quick, "df"), column(full, "df"), rtol=0.05)


def test_two_ways_are_two_clusterings_less_their_cells():
    def variances(cluster):
        found = surcli.estimate(workers(), y="a,b", x="x", method="ols", cluster=cluster, correction="none")
        return column(found, "std_error") ** 2

    assert_allclose(variances("firm,year"), variances("firm") + variances("year") - variances("firm:year"))
    assert_allclose(variances("firm,industry"), variances("industry"))


def test_a_negative_two_way_variance_is_repaired_with_a_warning():
    signs = np.array([(-1.0) ** (i + j) for i in range(4) for j in range(4)])
    frame = pl.DataFrame({"a": np.arange(16) // 4, "b": np.arange(16) % 4, "x": np.arange(16.0) ** 2})
    frame = frame.with_columns(y=signs + np.random.default_rng(0).normal(size=16) / 10)
    found = surcli.estimate(frame, eq="y ~ x", method="ols", cluster="a,b")
    assert "negative_variance" in codes(found) and np.isfinite(column(found, "std_error")).all()


@pytest.mark.parametrize("correction", ["none", "dof", "cr2"])
@pytest.mark.parametrize("cluster", ["unit", "region"])
def test_pooled_slopes_clustered_by_unit_are_those_of_the_stacked_regression(cluster, correction):
    frame = panel(n=12, t=9, missing=0.1).with_columns(region=pl.col("unit").rank("dense") % 5)
    settings = {"method": "ols", "cluster": cluster, "correction": correction, "test": "x1, x2"}
    long = surcli.estimate(frame, x="x1,x2", pool="slopes", **settings)
    stacked = surcli.estimate(frame, eq="y ~ x1 + x2", absorb="unit", **settings)
    for name in ("estimate", "std_error", "p_value"):
        assert_allclose(column(long, name)[1:3], column(stacked, name))
    assert_allclose(long.tests["p_value"][-1], stacked.tests["p_value"][-1])


def test_a_units_own_slope_cannot_be_clustered_by_unit():
    assert "not_clustered" in codes(surcli.estimate(panel(n=8), pool="x1", cluster="unit"))
    with pytest.raises(surcli.DataError, match="slopes"):
        surcli.estimate(panel(), cluster="unit")


def test_a_named_method_warns_where_no_correction_costs_a_tenth():
    frame = workers(n=200, firms=70)
    settings = {"eq": "a ~ x + C(firm)", "method": "ols", "cov": "robust"}
    plain, corrected = (surcli.estimate(frame, **settings, correction=name) for name in (None, "cr2"))
    assert column(plain, "std_error")[1] < 0.9 * column(corrected, "std_error")[1]
    assert "intervals_too_narrow" in codes(plain) - codes(corrected)
    assert not surcli.estimate(frame, eq="a ~ x", method="ols", cov="robust").warnings


@pytest.mark.parametrize("settings", [{"cluster": "firm"}, {"cov": "robust"}, {"cluster": "firm", "absorb": "year"}])
def test_the_first_stage_f_is_the_first_stages_own_wald_test(settings):
    frame = workers()
    found = surcli.estimate(frame, eq="a ~ b + x | x + z + w", method="2sls", **settings)
    first = surcli.estimate(frame, eq="b ~ x + z + w", method="ols", test="z, w", correction="dof", **settings)
    for name in ("statistic", "df_denominator", "p_value"):
        assert_allclose(found.instruments[name][0], first.tests[name][-1])


def policy(states, treated, seed=0, years=8, persistence=0.0):
    """Pure noise, and a law in the first `treated` states."""
    rng = np.random.default_rng(seed)
    state, year = np.divmod(np.arange(states * years), years)
    y = lfilter([1], [1, -persistence], rng.normal(size=(states, years))).ravel()
    return pl.DataFrame({"state": state, "year": year, "law": 1.0 * (state < treated) * (year >= years // 2), "y": y})


TWO_WAY = {"eq": "y ~ law", "absorb": "state,year", "cluster": "state"}


@pytest.mark.parametrize("states", [3, 6, 12, 20, 21, 50])
@pytest.mark.parametrize("absorb", ["state", "state,year"])
def test_one_treated_cluster_gets_at_least_about_the_classical_error(states, absorb):
    frame = policy(states, 1)
    fit = surcli.estimate(frame, **TWO_WAY | {"absorb": absorb})
    classical = surcli.estimate(frame, eq="y ~ law", absorb=absorb, method="ols")
    assert codes(fit) == {"high_leverage"}
    assert column(fit, "std_error") >= np.sqrt(1 - 1 / states) * column(classical, "std_error") * (1 - 1e-9)


def test_one_treated_cluster_holds_its_size_under_serial_correlation():
    fits = [surcli.estimate(policy(12, 1, seed, years=20, persistence=0.9), **TWO_WAY) for seed in range(100)]
    assert np.mean([column(fit, "p_value") < 0.05 for fit in fits]) <= 0.08


def test_a_named_method_keeps_its_sandwich_for_one_treated_cluster_and_warns():
    frame = policy(12, 1)
    fit = surcli.estimate(frame, **TWO_WAY, method="ols", correction="cr2")
    x = np.column_stack([frame["law"], dummies(frame, "state", "year")])
    variance = dense_cr2(x, frame["y"].to_numpy(), frame["state"].to_numpy(), np.eye(1))[0]
    assert_allclose(column(fit, "std_error") ** 2, variance[0])
    assert codes(fit) == {"high_leverage"}


@pytest.mark.parametrize(("weight", "warns"), [(1.0, False), (1.3, False), (1.7, True), (100.0, True)])
def test_the_guard_sees_a_treated_cluster_with_a_large_weight(weight, warns):
    frame = policy(40, 3).with_columns(people=pl.when(pl.col("state") == 0).then(weight).otherwise(1.0))
    assert codes(surcli.estimate(frame, **TWO_WAY, weights="people")) == ({"high_leverage"} if warns else set())


@pytest.mark.parametrize(("treated", "warns"), [(2, True), (3, True), (5, True), (12, False), (25, False)])
@pytest.mark.parametrize("settings", [TWO_WAY, {"eq": "y ~ law", "cluster": "state"}])
def test_a_named_method_warns_of_few_treated_clusters_among_many(treated, warns, settings):
    fit = surcli.estimate(policy(50, treated), **settings, method="ols", correction="dof")
    assert codes(fit) == ({"intervals_too_narrow"} if warns else set())
    assert not surcli.estimate(policy(50, treated), **settings).warnings


def test_a_pooled_slope_that_one_unit_carries_is_named():
    frame = panel(n=12, t=9).with_columns(pl.col("x1") * pl.when(pl.col("unit") == "u000").then(10).otherwise(1))
    (warning,) = (
        w for w in surcli.estimate(frame, pool="slopes", cluster="unit").warnings if w.code == "high_leverage"
    )
    assert "'x1' rests mostly on one cluster" in warning.message


@pytest.mark.parametrize("method", ["auto", "ols"])
def test_scores_that_cancel_give_no_standard_error_of_rounding_noise(method):
    national = np.random.default_rng(1).normal(size=8)
    frame = policy(40, 40).with_columns(y=np.tile(national, 40))
    fit = surcli.estimate(frame, eq="y ~ law", absorb="state", cluster="state", method=method)
    classical = surcli.estimate(frame, eq="y ~ law", absorb="state", method="ols")
    assert codes(fit) == {"high_leverage"}
    assert_allclose(column(fit, "std_error"), column(classical, "std_error"))


@pytest.mark.parametrize(("treated", "warns"), [(1, True), (15, False)])
def test_dummies_for_the_clusters_are_no_reason_for_a_warning(treated, warns):
    fit = surcli.estimate(policy(30, treated), eq="y ~ law + C(state) + C(year)", cluster="state")
    assert [warning.message.split("'")[1] for warning in fit.warnings] == ["law"] * warns
