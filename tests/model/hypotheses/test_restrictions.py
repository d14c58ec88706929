"""Restrictions and Wald tests."""

import itertools
import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import surcli
from tests.support import oracle
from tests.support.common import KMENTA, REFERENCE, SAMPLES, column, document, fails, panel

UNIT = np.eye(12)


def test_pooled_and_restricted_fgls_equals_the_oracle():
    rows = [UNIT[1] - UNIT[4], UNIT[1] - UNIT[7], UNIT[1] - UNIT[10], 2 * UNIT[2] - 0.5 * UNIT[5] + UNIT[9]]
    dense, restriction = oracle.Dense(panel()), (rows, [0, 0, 0, 2.5])
    first_stage = dense.gls(np.eye(4), restriction)[0]
    beta, covariance = dense.gls(dense.covariance(first_stage), restriction)
    settings = {"pool": "x1", "restrict": "2*[u000]x2 + [u003]_cons - 1 = [u001]x2/2 + 1.5"}
    result = surcli.estimate(panel(), method="fgls", **settings)
    assert_allclose(column(result, "estimate"), beta)
    assert_allclose(result.extra("vcov").to_numpy(), covariance, atol=1e-12)
    assert_allclose(column(surcli.estimate(panel(), method="ols", **settings), "estimate"), first_stage)


@pytest.mark.parametrize("method", ["ols", "fgls", "ifgls", "uze", "fglasso", "adaptive", "ridge"])
@pytest.mark.parametrize("cov", ["classical", "hac", "bootstrap"])
def test_every_method_and_covariance_keeps_the_restrictions(method, cov):
    settings = {"method": method, "cov": cov, "draws": 19 if cov == "bootstrap" else None}
    result = surcli.estimate(panel(), pool="x1", restrict="[u001]x2 = 0.25", **settings)
    pooled, fixed = result.table.filter(term="x1"), result.table.row(5, named=True)
    assert np.ptp(pooled["estimate"].to_numpy()) < 1e-12
    assert np.ptp(pooled["std_error"].to_numpy()) < 1e-12
    assert (fixed["estimate"], fixed["std_error"], fixed["p_value"]) == (pytest.approx(0.25), 0, None)


def test_redundant_restrictions_are_tolerated():
    once = surcli.estimate(panel(), restrict="[u000]x1 = [u001]x1 = 1")
    again = surcli.estimate(
        panel(), restrict=["[u000]x1 = 1", "[u001]x1 = 1", "[u000]x1 + [u001]x1 = 2", "[u000]x1 = [u000]x1"]
    )
    assert again["n_restrictions"] == 2
    assert_allclose(column(again, "estimate"), column(once, "estimate"))
    assert any(notice.code == "redundant_restriction" for notice in again.notices)


def test_contradictory_restrictions_are_named():
    rules = ["[demand]price = 1", "[demand]income = 0", "[supply]price = [demand]price", "[supply]price = 2"]
    message = fails(2, "estimate", *KMENTA, *(part for rule in rules for part in ("--restrict", rule)))
    assert "'[supply]price = 2' contradicts '[demand]price = 1', '[supply]price = [demand]price'." in message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[demnd]price = 0", "Did you mean 'demand'"),
        ("[demand]prize = 0", "Did you mean 'price'"),
        ("[demand]price * [supply]price = 0", "multiplied"),
        ("[demand]price / 0 = 1", "zero"),
        ("[demand]price =", "missing"),
        ("([demand]price = 0", "bracket"),
        ("1 = 1", "no coefficient"),
        ("[demand]price - [demand]price = 1", "contradicts"),
        ("[demand]price ; 3", "not understood"),
    ],
)
def test_malformed_restrictions(text, cause):
    assert cause in fails(2, "estimate", *KMENTA, "--restrict", text)


def test_odd_names_in_restrictions():
    frame = panel(n=2).rename({"x1": "a - b, c", "x2": "2x"}).with_columns(pl.col("unit").replace({"u000": "x]=y"}))
    result = surcli.estimate(frame, restrict="[x]=y]a - b, c - 2*[u001]2x = 3").table
    assert result["estimate"][4] - 2 * result["estimate"][2] == pytest.approx(3)


@pytest.mark.parametrize("small", [False, True])
def test_wald_tests_equal_their_formula(small):
    dense = oracle.Dense(panel())
    beta, covariance = dense.gls(dense.covariance())
    hypotheses = [([UNIT[1], UNIT[5] - UNIT[2]], [1, 0]), (UNIT[2::3], [1] * 4), (UNIT[4::3] - UNIT[1], [0] * 3)]
    result = surcli.estimate(
        panel(), test=["[u000]x1 = 1, [u001]x2 = [u000]x2", "x2 = 1"], test_equal="x1", small=small, method="fgls"
    )
    for test, (rows, target) in zip(result["tests"].filter(name="wald").to_dicts(), hypotheses, strict=True):
        distance, m = np.array(rows) @ beta - target, len(target)
        wald = distance @ np.linalg.solve(rows @ covariance @ np.transpose(rows), distance)
        expected = (wald / m, stats.f.sf(wald / m, m, 148)) if small else (wald, stats.chi2.sf(wald, m))
        assert (test["statistic"], test["p_value"], test["df"]) == pytest.approx((*expected, m))
    law = stats.t(37) if small else stats.norm
    assert_allclose(column(result, "p_value"), 2 * law.sf(np.abs(column(result, "statistic"))))


def test_a_tiny_p_value_keeps_its_digits():
    p = column(document("estimate", *KMENTA, "--method", "fgls"), "p_value")[0]
    assert 0 < p < 1e-40


def test_an_imposed_hypothesis_cannot_be_tested():
    assert "already fix" in fails(4, "estimate", *KMENTA, "--pool", "price", "--test-equal", "price")


@pytest.mark.parametrize("missing", [0.0, 0.1])
def test_the_scaled_test_keeps_its_size_where_breusch_pagan_does_not(missing):
    runs = [surcli.estimate(panel(80, 20, 2, seed, 0.0, missing), method="ols")["tests"] for seed in range(150)]
    tests = pl.concat(runs)
    scaled = tests.filter(name="scaled_lm")["statistic"]
    assert abs(scaled.mean()) < 0.25
    assert 0.85 < scaled.std() < 1.2
    assert (tests.filter(name="breusch_pagan")["p_value"] < 0.05).mean() > 0.5


@pytest.mark.parametrize("missing", [0.0, 0.3])
def test_dependence_tests_equal_sums_over_pairs(missing):
    result = surcli.estimate(panel(45, 14, 1, missing=missing), method="ols", intercept=False)
    wide = result.extra("residuals").pivot("time", index="equation", values="residual")[:, 1:].to_numpy()
    squares, roots = [], []
    for pair in itertools.combinations(wide, 2):
        a, b = np.array(pair)[:, ~np.isnan(pair).any(axis=0)]
        if len(a) >= 2:
            squares.append(len(a) * (a @ b) ** 2 / (a @ a) / (b @ b))
            roots.append(np.sqrt(len(a)) * np.corrcoef(a, b)[0, 1])
    found = dict(result["tests"].select("name", "statistic").iter_rows())
    assert found["breusch_pagan"] == pytest.approx(sum(squares))
    assert found["pesaran_cd"] == pytest.approx(sum(roots) / np.sqrt(len(roots)))


@pytest.mark.parametrize("name", ["grunfeld_cd", "munnell_cd", "grunfeld_gaps_cd"])
def test_pesarans_cd_equals_plm(name):
    case = json.loads((REFERENCE / "extensions.json").read_text())[name]
    file, *flags = case["args"]
    path = SAMPLES / file if (SAMPLES / file).exists() else REFERENCE / file
    tests = {test["name"]: test for test in document("estimate", path, *flags, "--method", "ols")["tests"]}
    assert {field: tests["pesaran_cd"][field] for field in case["cd"]} == pytest.approx(case["cd"], rel=1e-8)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "ols"},
        {"method": "fgls", "small": True},
        {"method": "ols", "cov": "hac"},
        {"method": "fgls", "cov": "bootstrap", "draws": 39},
        {"method": "fgls", "shrink": True},
        {},
    ],
    ids=str,
)
@pytest.mark.usefixtures("few_draws")
def test_a_pooled_coefficient_has_one_p_value_and_one_interval(settings):
    frame = panel(n=4, t=16, missing=0.2).with_columns(y=pl.col("y") - 0.8 * pl.col("x1"))
    fit = surcli.estimate(frame, pool="x1", **settings)
    fields = ["std_error", "p_value", "conf_low", "conf_high"]
    rows = fit.table.filter(term="x1").select("estimate", *fields).to_numpy()
    summary = fit.summary.filter(term="x1").select("mean", *fields).to_numpy()
    assert_allclose(rows, np.repeat(summary, 4, axis=0), rtol=1e-8)
    if settings == {"method": "ols"}:
        fewest = frame["unit"].value_counts()["count"].min() - 3
        assert_allclose(summary[0, 2], 2 * stats.t.sf(abs(summary[0, 0] / summary[0, 1]), fewest))
