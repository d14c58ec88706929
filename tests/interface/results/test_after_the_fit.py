"""What a fit answers in Python, without being estimated again."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import surcli
from tests.support.common import panel

DATA = panel(missing=0.1).with_columns(w=1 + pl.col("time") % 4, g=pl.col("time") // 2)
TEST = "[u000]x1 = [u001]x1"
RATIO = "ratio: [u000]x1 / [u000]x2"


def test_the_labelled_arrays_are_those_of_weighted_least_squares():
    fit = surcli.estimate(DATA, "y ~ x1 + x2", weights="w", method="ols")
    own = DATA.filter(unit="u002")
    x, y, w = np.c_[np.ones(len(own)), own["x1", "x2"]], own["y"].to_numpy(), own["w"].to_numpy()
    bread = np.linalg.inv(x.T * w @ x)
    beta = bread @ (x.T * w @ y)
    covariance = bread * (w * (y - x @ beta) ** 2).sum() / (len(y) - 3)
    assert_allclose(fit.coef["u002"], beta)
    assert_allclose(fit.se["u002", "x2"], covariance[2, 2] ** 0.5)
    assert_allclose(fit.vcov.loc["u002", "u002"], covariance)
    assert_allclose(fit.resid["u002"].dropna(), y - x @ beta)
    assert list(map(int, fit.resid["u002"].dropna().index)) == own["time"].to_list()
    assert_frame_equal(fit.predict(DATA, level=0.9).table, surcli.predict(fit, DATA, level=0.9).table)


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize(
    "settings",
    [{}, {"method": "fgls"}, {"cluster": "g"}, {"method": "ols", "cov": "bootstrap", "draws": 49}, {"shrink": True}],
    ids=str,
)
def test_a_test_or_a_combination_after_the_fit_is_the_one_asked_for_with_it(settings):
    data = panel(n=6, t=30).with_columns(g=pl.col("time") // 2)
    fit = surcli.estimate(data, "y ~ x1 + x2", **settings)
    asked = surcli.estimate(data, "y ~ x1 + x2", test=TEST, combine=RATIO, **settings)
    assert_frame_equal(fit.test(TEST).table, asked.tests.filter(hypothesis=TEST))
    assert fit.test(TEST).p_value == fit.test(TEST).table["p_value"][0]
    assert_frame_equal(fit.combine(RATIO).table, asked.combinations)
    assert fit.combine({"ratio": RATIO[7:]}).estimate == pytest.approx(fit.coef["u000", "x1"] / fit.coef["u000", "x2"])
    assert "Wald" in repr(fit.test(TEST)) and "ratio" in repr(fit.combine(RATIO))


def test_the_p_value_of_a_test_follows_the_kind_of_standard_error():
    data = panel(n=1, t=80).drop("unit")
    for cov, name in (("classical", "wald_exact"), ("hac", "wald")):
        found = surcli.estimate(data, "y, x2 ~ x1", method="ols", cov=cov).test("x1 = 0")
        assert found.table["name"].to_list() == ["wald_exact", "wald"]
        assert found.p_value == found.table.filter(name=name)["p_value"][0]
