"""The recipes run, show their real output, and find the true values of the invented data."""

import re
import runpy

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.support.common import ROOT, SAMPLES, column, document, sur
from tests.support.pages import EXAMPLE, assert_current, commands, run_page

PAGE = ROOT / "docs" / "recipes.md"
TRUE = runpy.run_path(str(SAMPLES / "invent.py"))


@pytest.fixture(autouse=True)
def in_a_clone(tmp_path, monkeypatch):
    (tmp_path / "sample_data").symlink_to(SAMPLES)
    monkeypatch.chdir(tmp_path)


def recipe(title):
    """Its text, and the arguments of its commands."""
    text = PAGE.read_text(encoding="utf-8").split(f"\n## {title}\n")[1].split("\n## ")[0]
    return text, [args for example in EXAMPLE.finditer(text) for args in commands(example["code"])]


def assert_found(result, truth, text):
    """The intervals hold the true values, are narrow enough to mean something, and the page states those values."""
    stated = re.search(r"true \w+ (?:are|is) (.*?)\.\s", text, re.DOTALL)[1].replace("\N{MINUS SIGN}", "-")
    np.testing.assert_allclose([float(value) for value in re.findall(r"-?[\d.]+", stated)], truth, atol=0.005)
    for row, value in zip(result["combinations"], truth, strict=True):
        assert row["conf_low"] < value < row["conf_high"]
        assert row["std_error"] < abs(value) / 4


def test_the_output_is_current(tmp_path_factory):
    assert_current(run_page(PAGE, tmp_path_factory.mktemp("recipes")))


def test_the_invented_files_are_what_their_script_writes(tmp_path):
    TRUE["write"](tmp_path)
    for name in ("budgets.csv", "returns.csv", "training.csv"):
        assert_frame_equal(pl.read_csv(SAMPLES / name), pl.read_csv(tmp_path / name), abs_tol=2e-4)


def test_demand_system():
    text, (args,) = recipe("A demand system with elasticities")
    shares, prices, spending = TRUE["SHARES"], TRUE["PRICE_EFFECTS"], TRUE["SPENDING_EFFECTS"]
    result = document(*args)
    assert_found(result, [*(1 + spending / shares), -1 + prices[0, 0] / shares[0] - spending[0]], text)
    swapped = document(*(re.sub("fish|dairy", lambda m: "dairy" if m[0] == "fish" else "fish", arg) for arg in args))
    elasticities = [[row["estimate"] for row in fit["combinations"]] for fit in (result, swapped)]
    np.testing.assert_allclose(np.array(elasticities[1])[[0, 2, 1, 3]], elasticities[0], rtol=1e-6)
    symmetry = document(*(arg.replace("--restrict", "--test") for arg in args))["tests"][-1]
    assert (symmetry["name"], symmetry["df"]) == ("wald", 1) and symmetry["p_value"] > 0.05


def test_alphas():
    _, (args,) = recipe("A test of alphas")
    result = document(*args)
    alphas, errors = column(result, "estimate")[::2], column(result, "std_error")[::2]
    assert (np.abs(alphas - list(TRUE["ALPHAS"].values())) < 2.5 * errors).all()
    data = pl.read_csv(SAMPLES / "returns.csv").filter(pl.col("date") < "2024-06")
    market, y = data["market"].to_numpy(), data.select(list(TRUE["ALPHAS"])).to_numpy()
    (t, n), (slopes, intercepts) = y.shape, np.polyfit(market, y, 1)
    covariance = np.cov((y - np.outer(market, slopes)).T, ddof=0)
    grs = (
        (t - n - 1) / n * intercepts @ np.linalg.solve(covariance, intercepts) / (1 + market.mean() ** 2 / market.var())
    )
    exact = next(test for test in result["tests"] if test["name"] == "wald_exact")
    assert exact["statistic"] == pytest.approx(grs) and exact["p_value"] < 0.01


def test_event_study():
    text, (fit, predict, dummies) = recipe("An event study of returns")
    sur(*fit)
    rows = document(*predict)["predictions"]
    assert len(rows) == len(TRUE["BETAS"]) * len(TRUE["EVENT_RETURNS"])
    for row in rows:
        assert abs(row["residual"] - TRUE["EVENT_RETURNS"][row["time"]]) < 3 * row["forecast_std_error"]
    assert_found(document(*dummies), [sum(TRUE["EVENT_RETURNS"].values())], text)


def test_mediation():
    text, (args,) = recipe("Mediation")
    indirect = TRUE["ON_SKILL"] * TRUE["SKILL_ON_WAGE"]
    result = document(*args)
    assert_found(result, [indirect, indirect + TRUE["DIRECT"]], text)
    assert result["tests"][0]["statistic"] == pytest.approx(0, abs=1e-12)


def test_demand_and_supply():
    _, (args,) = recipe("Demand and supply")
    result = document(*args)
    demand, supply = (row for row in result["coefficients"] if row["term"] == "price")
    assert demand["conf_high"] < 0 < supply["conf_low"]
    assert min(row["statistic"] for row in result["instruments"] if row["name"] == "first_stage") > 50
    assert max(row["p_value"] for row in result["instruments"] if row["name"] == "wu_hausman") < 0.01


def test_event_study_of_a_policy():
    _, (args,) = recipe("An event study of a policy")
    result = document(*args)
    assert result["tests"][-1]["name"] == "leads" and result["tests"][-1]["p_value"] > 0.05
    after = [row for row in result["effects"] if row["equation"] is None and row["horizon"] >= 0]
    assert len(after) == 5 and all(row["conf_low"] < 0 < row["conf_high"] for row in after)
