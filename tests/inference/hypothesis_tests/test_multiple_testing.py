import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import surcli
from tests.support.common import column, panel, saved, sur


def outcomes(shared, seed=1, n=400):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    y = np.sqrt(shared) * rng.normal(size=n) + np.sqrt(1 - shared) * rng.normal(size=(3, n))
    return pl.DataFrame({"x": x, "a": y[0] + 0.13 * x, "b": y[1] + 0.1 * x, "c": y[2]})


def test_the_adjusted_values_are_those_of_the_multivariate_normal():
    found = surcli.estimate(outcomes(0.7), y="a,b,c", method="fgls", adjust="x")
    rows = found.coefficients.filter(term="x")
    covariance = found.extra("vcov").to_numpy()[1::2, 1::2]
    correlations = covariance / np.outer(rows["std_error"], rows["std_error"])
    sizes = rows["statistic"].abs().to_numpy()
    order = np.argsort(-sizes)

    def inside(limit, members):
        normal = stats.multivariate_normal(cov=correlations[np.ix_(members, members)])
        return normal.cdf(np.full(len(members), limit), lower_limit=np.full(len(members), -limit))

    expected = np.maximum.accumulate([1 - inside(sizes[order[j]], order[j:]) for j in range(3)])
    assert_allclose(rows["p_adjusted"][order], expected, atol=0.002)
    (critical,) = ((rows["band_high"] - rows["estimate"]) / rows["std_error"]).round(9).unique()
    assert inside(critical, order) == pytest.approx(0.95, abs=0.002)
    assert found.coefficients.filter(term="Intercept")["p_adjusted"].is_null().all()


def test_correlated_outcomes_cost_less_than_holms_method():
    rows = surcli.estimate(outcomes(0.95), y="a,b,c", cov="robust", adjust="x").coefficients.filter(term="x")
    assert rows["p_value"].min() < rows["p_adjusted"].min() < 2.2 * rows["p_value"].min()


def test_the_order_and_the_signs_of_the_outcomes_do_not_matter():
    frame = outcomes(0.5)
    first = surcli.estimate(frame, y="a,b,c", method="ols", adjust="x").coefficients
    second = surcli.estimate(frame.with_columns(-pl.col("b")), y="c,b,a", method="ols", adjust="x").coefficients
    assert_allclose(first["p_adjusted"].drop_nulls(), second["p_adjusted"].drop_nulls()[::-1])


def test_a_pooled_term_is_one_test_and_a_list_is_one_family():
    pooled = surcli.estimate(
        panel(t=8, seed=3).with_columns(pl.col("y") - pl.col("x1")), method="ols", pool="x1", adjust="x1"
    )
    assert_allclose(column(pooled, "p_adjusted")[1::3], column(pooled, "p_value")[1::3], atol=0.003)
    assert surcli.estimate(panel(), method="ols", adjust="x1,x2").adjusted == [{"family": "x1,x2", "n_tests": 8}]


def test_people_see_them(tmp_path):
    command = ["estimate", saved(outcomes(0.5), tmp_path), "--y", "a,b,c", "--adjust", "x"]
    assert "Adjusted for 3 tests of x" in sur(*command).stdout
    assert "adjusted p" in sur(*command, "--layout", "columns").stdout
