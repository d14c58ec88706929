"""Saved values of R's systemfit and glasso, and of linearmodels."""

import json

import numpy as np
import polars as pl
import pytest

from tests.support.common import KMENTA, REFERENCE, SAMPLES, column, document, saved
from tests.support.reference import assert_matches

R_CASES = json.loads((REFERENCE / "expected.json").read_text())
PYTHON_CASES = json.loads((REFERENCE / "linearmodels.json").read_text())["cases"]


@pytest.mark.parametrize("name", R_CASES)
def test_r(name):
    case = R_CASES[name]
    result = document("estimate", SAMPLES / case["args"][0], *case["args"][1:])
    assert_matches(result, case)
    assert result["converged"]
    if "mcelroy_r2" in case:
        assert result["system"]["mcelroy_r2"] == pytest.approx(case["mcelroy_r2"], abs=1e-7)
    if "breusch_pagan" in case:
        test = next(test for test in result["tests"] if test["name"] == "breusch_pagan")
        assert (test["statistic"], test["df"]) == (pytest.approx(case["breusch_pagan"]), 10)
    if "n_edges" in case:
        assert result["n_edges"] == case["n_edges"]


def test_r_wald():
    wald = R_CASES["kmenta_fgls"]["wald"]
    test = document("estimate", *KMENTA, "--method", "fgls", "--test", wald["hypothesis"])["tests"][-1]
    assert (test["name"], test["df"], test["statistic"]) == ("wald", 1, pytest.approx(wald["chi2"], rel=1e-9))


@pytest.mark.parametrize("name", PYTHON_CASES)
def test_linearmodels(name, tmp_path):
    case, path = PYTHON_CASES[name], REFERENCE / "robust_panel.csv"
    result = document("estimate", path, *case["args"])
    assert_matches(result, case, 1e-9)
    small = saved(pl.read_csv(path).with_columns(pl.col("y") / 10_000), tmp_path)
    rescaled = document("estimate", small, *case["args"])
    np.testing.assert_allclose(column(rescaled, "statistic"), column(result, "statistic"), rtol=1e-9)
