"""What docs/migrating.md says of other programs: where the numbers are the same, and where they are not."""

import json
import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.special import stdtr

import surcli
from tests.support.common import GRUNFELD, KMENTA, MARKET, REFERENCE, SAMPLES, column, document, saved

R, PYTHON = (json.loads((REFERENCE / f"migrating_{peer}.json").read_text()) for peer in ("r", "python"))
GEOMEAN = ["--method", "fgls", "--divisor", "geomean"]
INSTRUMENTED = [*KMENTA, "--instruments", "income,farmPrice,trend"]
POOLED = [*GRUNFELD, "--method", "ols", "--pool", "Intercept,value,capital"]
SAME = "[demand]income = [supply]trend"
ALL, NO_P = ("estimate", "std_error", "p_value"), ("estimate", "std_error")


def ratio(result, peer, name):
    return column(result, name)[: len(peer[name])] / peer[name]


def t_tails(result, df):
    return 2 * stdtr(df, -np.abs(column(result, "statistic")))


@pytest.mark.parametrize(
    ("peer", "args", "names"),
    [
        (R["ols"], [*KMENTA, "--method", "ols"], ALL),
        (R["sur"], [*KMENTA, "--method", "fgls"], NO_P),
        (R["sur_default"], [*KMENTA, *GEOMEAN, "--small"], ALL),
        (R["iterated"], [*GRUNFELD, "--method", "ifgls"], NO_P),
        (R["iterated_default"], [*GRUNFELD, "--method", "ifgls", "--divisor", "geomean"], NO_P),
        (R["restricted"], [*KMENTA, *GEOMEAN, "--restrict", SAME], NO_P),
        (R["two_stage"], [*INSTRUMENTED, "--method", "2sls"], ALL),
        (R["three_stage"], [*INSTRUMENTED, "--method", "3sls"], NO_P),
        (R["driscoll_kraay"], [*POOLED, "--cov", "hac", "--lags", 3], NO_P),
        (R["prais"], [*GRUNFELD, "--method", "ols", "--serial", "ar1", "--rho", "each"], NO_P),
        (PYTHON["ols"], [*KMENTA, "--method", "ols"], NO_P),
        (PYTHON["gls"], [*KMENTA, "--method", "fgls"], NO_P),
        (PYTHON["debiased"], [*KMENTA, *GEOMEAN], NO_P),
        (PYTHON["iterated"], [*GRUNFELD, "--method", "ifgls"], NO_P),
        (PYTHON["two_stage"], [*INSTRUMENTED, "--method", "2sls"], NO_P),
        (PYTHON["three_stage"], [*INSTRUMENTED, "--method", "3sls"], NO_P),
    ],
)
def test_the_same_numbers(peer, args, names):
    result = document("estimate", *args)
    for name in names:
        assert_allclose(ratio(result, peer, name), 1, rtol=1e-6)


def test_small_changes_the_distribution_alone():
    result = document("estimate", *KMENTA, "--method", "fgls", "--small")
    assert_allclose(ratio(result, PYTHON["gls"], "std_error"), 1, rtol=1e-9)
    assert (ratio(result, PYTHON["debiased"], "std_error") < 0.93).all()


def test_degrees_of_freedom():
    result = document("estimate", *KMENTA, *GEOMEAN, "--small", "--test", "[demand]price = 0", "--test", SAME)
    assert_allclose(column(result, "p_value"), t_tails(result, [17] * 3 + [16] * 4))
    assert_allclose(PYTHON["debiased"]["p_value"], t_tails(result, 40 - 7), atol=1e-12)
    single, across = result["tests"][-2:]
    assert single["p_value"] == pytest.approx(t_tails(result, 40 - 7)[1])
    assert single["p_value"] < 0.7 * column(result, "p_value")[1]
    assert {name: across[name] for name in R["f"]} == pytest.approx(R["f"])
    chi2 = document("estimate", *KMENTA, *GEOMEAN, "--test", SAME)["tests"][-1]
    assert chi2["p_value"] == pytest.approx(R["chi2"]["p_value"])
    restricted = document("estimate", *KMENTA, *GEOMEAN, "--small", "--restrict", SAME)
    assert_allclose(R["restricted"]["p_value"], t_tails(restricted, 40 - 7 + 1), atol=1e-12)


def test_breusch_pagan_is_that_of_least_squares():
    ours = document("estimate", *KMENTA, "--method", "fgls")["tests"][0]
    assert (ours["name"], ours["statistic"]) == ("breusch_pagan", pytest.approx(PYTHON["ols"]["lm"]))
    assert PYTHON["gls"]["lm"] > 1.2 * ours["statistic"]


def test_pooled_least_squares_has_the_errors_of_beck_and_katz():
    result = document("estimate", *POOLED)
    assert_allclose(ratio(result, R["pooled"], "estimate"), 1, rtol=1e-9)
    assert_allclose(ratio(result, R["beck_katz"], "std_error"), np.sqrt(20 / 17), rtol=1e-9)
    assert (np.abs(ratio(result, R["pooled"], "std_error") - 1) > 0.1).all()
    within = document("estimate", *GRUNFELD, "--method", "ols", "--pool", "value,capital")
    assert_allclose(column(within, "estimate")[1:3], R["within"]["estimate"][:2], rtol=1e-9)


def test_a_known_sigma_is_taken_as_true():
    result = surcli.estimate(KMENTA[0], eq=MARKET[1::2], method="gls", sigma=np.array([[3.0, 1.0], [1.0, 5.0]]))
    assert_allclose(ratio(result, PYTHON["sigma"], "estimate"), 1, rtol=1e-9)
    assert (np.abs(ratio(result, PYTHON["sigma"], "std_error") - 1) > 0.01).all()


def test_systemfit_weights_an_incomplete_period_by_a_block_of_the_inverse(tmp_path):
    data = pl.read_csv(SAMPLES / "kmenta.csv").with_columns(one=1.0)
    seen = np.ones(40, dtype=bool)
    seen[[2, 10, 16]] = False
    x = block_diag(data["one", "price", "income"].to_numpy(), data["one", "price", "farmPrice", "trend"].to_numpy())
    y = np.tile(data["consump"], 2)
    u = (y - x @ np.linalg.lstsq(x[seen], y[seen])[0]).reshape(2, 20)[:, seen[:20]]
    weight = np.kron(np.linalg.inv(u @ u.T / 17), np.eye(20)) * np.outer(seen, seen)
    assert_allclose(np.linalg.solve(x.T @ weight @ x, x.T @ weight @ y), R["unbalanced"]["estimate"], rtol=1e-8)
    holes = saved(data.with_columns(income=pl.when(pl.Series(seen[:20])).then("income")), tmp_path)
    ours = document("estimate", holes, *MARKET, "--method", "fgls")
    assert np.abs(ratio(ours, R["unbalanced"], "estimate") - 1).max() > 0.1


def stata_output(path, case):
    """{(equation, term): (estimate, statistic, p-value)} from one section of a file written by `estout`."""
    section = re.split(rf"[#!]{{5}} ?{case} ?[#!]{{5}}.*\n", path.read_text())[1].split("chi2_1")[0]
    return {
        (equation, term.replace("_cons", "Intercept")): tuple(map(float, numbers))
        for equation, block in re.findall(r"^(\w+)\t\n((?:\w*\t\S+\n)+)", section, re.MULTILINE)
        for term, *numbers in re.findall(r"(\w+)\t(\S+)\n\t(\S+)\n\t(\S+)", block)
    }


SUREG = {"base": {}, "ss": {"small": True, "divisor": "geomean"}, "constrained": {}}
EXOGENOUS = [f"exog_{i}" for i in range(1, 10)]


@pytest.mark.parametrize(
    ("file", "case", "settings", "tolerance"),
    [
        *(
            ("sur", f"{data}-{kind}", {"method": "fgls", **settings}, 1e-9)
            for data in ("basic", "common", "missing")
            for kind, settings in SUREG.items()
        ),
        ("3sls", "ols", {"method": "ols"}, 1e-9),
        ("3sls", "2sls", {"method": "2sls", "instruments": EXOGENOUS}, 1e-8),
        ("3sls", "3sls", {"method": "3sls", "instruments": EXOGENOUS}, 1e-8),
        ("3sls", "3sls ireg3", {"method": "ifgls", "instruments": EXOGENOUS}, 1e-6),
    ],
)
def test_stata(file, case, settings, tolerance):
    folder = Path(find_spec("linearmodels").origin).parent / "tests" / "system" / "results"
    theirs, terms = stata_output(folder / f"stata-{file}-results.txt", case), {}
    for equation, term in theirs:
        terms.setdefault(equation, []).extend([term] * (term != "Intercept"))
    if case.endswith("constrained"):
        settings = settings | {"restrict": " = ".join(f"[{name}]{own[0]}" for name, own in terms.items())}
    formulas = [f"{name} ~ {' + '.join(own)}" for name, own in terms.items()]
    result = surcli.estimate(folder / f"simulated-{file}.dta", eq=formulas, missing="drop-periods", **settings)
    estimates, statistics, p_values = np.array([theirs[key] for key in result.table["equation", "term"].rows()]).T
    assert_allclose(column(result, "estimate"), estimates, rtol=tolerance)
    assert_allclose(column(result, "std_error"), estimates / statistics, rtol=tolerance)
    small = result["inference"]["distribution"] == "t"
    expected = t_tails(result, result["n_observations"] - len(estimates)) if small else column(result, "p_value")
    assert_allclose(expected, p_values, atol=1e-8)
