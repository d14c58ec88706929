"""Functions of coefficients, the summary across equations, and each equation's test of its slopes."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import GRUNFELD, KMENTA, codes, column, document, fails, grunfeld, panel
from tests.support.effects import workers
from tests.support.reference import EXTENSIONS, assert_combinations_match, run_case
from tests.support.studies import error_panel, persistent_errors


def test_the_delta_method_matches_r():
    assert_combinations_match(EXTENSIONS["kmenta_delta_fgls"], "--method", "fgls")


EXPRESSIONS = {
    "-[u000]x1^2 + 2^-[u001]x2": lambda b: -(b[0, 1] ** 2) + 2 ** -b[1, 2],
    "[u000]x1 ** [u001]x1 ^ 2": lambda b: b[0, 1] ** b[1, 1] ** 2,
    "sqrt([u002]x1) / ln(1 + exp([u000]_cons)) / 3": lambda b: np.sqrt(b[2, 1]) / np.log1p(np.exp(b[0, 0])) / 3,
    "mean(x1 / x2) - mean(x1) / sum(x2)": lambda b: np.mean(b[:, 1] / b[:, 2]) - b[:, 1].mean() / b[:, 2].sum(),
    "mean((x1 - mean(x1))^2 + 1) * [u003]x2": lambda b: (b[:, 1].var() + 1) * b[3, 2],
}


@pytest.mark.parametrize("settings", [{}, {"method": "ols"}, {"method": "fgls", "cov": "hac"}, {"pool": "x2"}])
def test_gradients_agree_with_finite_differences(settings):
    fit = surcli.estimate(panel(missing=0.05), combine=list(EXPRESSIONS), **settings)
    beta, vcov, steps = column(fit, "estimate").reshape(4, 3), fit.extra("vcov").to_numpy(), 1e-6 * np.eye(12)
    for row, function in zip(fit["combinations"].to_dicts(), EXPRESSIONS.values(), strict=True):
        gradient = np.array([function(beta + h) - function(beta - h) for h in steps.reshape(12, 4, 3)]) / 2e-6
        assert (row["estimate"], row["std_error"]) == pytest.approx(
            (function(beta), np.sqrt(gradient @ vcov @ gradient))
        )


@pytest.mark.parametrize("method", ["auto", "ols"])
def test_a_bare_term_gives_each_equations_coefficient(method):
    fit = surcli.estimate(panel(missing=0.1), method=method, combine="slope: x1")
    rows = fit["combinations"]
    assert rows["name"].to_list() == ["slope"] * 4
    own = fit.table.filter(term="x1").drop("term")
    assert rows["equation"].equals(own["equation"])
    assert_allclose(rows.select(own.columns[1:]).to_numpy(), own.drop("equation").to_numpy(), rtol=1e-9)


def test_a_colon_is_a_name_unless_it_is_an_interaction():
    fit = surcli.estimate(panel(), formula="y ~ x1*x2", method="ols", combine=["mean(x1:x2)", "x1: mean(x2)", "x1:x2"])
    assert fit["combinations"]["name"].unique(maintain_order=True).to_list() == ["mean(x1:x2)", "x1", "x1:x2"]


def test_a_nonlinear_test_is_the_square_of_the_combinations_statistic():
    text = "[demand]price * [supply]farmPrice"
    result = document(
        "estimate", *KMENTA, "--method", "fgls", "--combine", f"{text} + 0.01", "--test", f"{text} = -0.01"
    )
    assert result["tests"][-1]["statistic"] == pytest.approx(result["combinations"][0]["statistic"] ** 2)


def test_bootstrap_intervals_come_from_the_draws():
    settings = {"method": "fgls", "combine": ["[u000]x1", "exp(5 * [u000]x1)"]}
    drawn = surcli.estimate(panel(), cov="bootstrap", draws=399, **settings)
    plain, curved = drawn["combinations"].to_dicts()
    for end in ("conf_low", "conf_high"):
        assert curved[end] == pytest.approx(np.exp(5 * plain[end]))
        assert plain[end] == pytest.approx(drawn.table[end][1], abs=0.4 * plain["std_error"])


def test_what_restrictions_fix_has_no_error_and_sums_can_be_imposed():
    fit = surcli.estimate(panel(), method="fgls", restrict="sum(x1) = 2", combine="mean(x1)")
    assert fit["combinations"].select("estimate", "std_error", "p_value").row(0) == (pytest.approx(0.5), 0, None)


def test_a_denominator_near_zero_is_reported():
    frame = error_panel(persistent_errors(np.random.default_rng(0), 2, 50, 0.0))
    for asked in ({"combine": "1 / [u000]x"}, {"combine": "[u000]x^-1"}, {"test": "[u001]x / [u000]x = 1"}):
        assert "denominator_near_zero" in codes(surcli.estimate(frame, method="ols", **asked))
    assert not codes(surcli.estimate(panel(), method="ols", combine="x2 / x1"))


@pytest.mark.parametrize(
    ("text", "code", "message"),
    [
        ("__import__('os').getcwd()", 2, "coefficient"),
        ("2 + 2", 2, "names no coefficient"),
        ("a: [demand]price = 1", 2, "not understood"),
        ("mean([demand]price)", 2, "runs over equations"),
        ("income * trend", 2, "no equation has all"),
        ("(" * 500 + "price" + ")" * 500, 2, "too deeply"),
        ("log([demand]price)", 4, "is undefined"),
    ],
)
def test_bad_expressions(text, code, message):
    assert message in fails(code, "estimate", *KMENTA, "--method", "ols", "--combine", text)


@pytest.mark.parametrize("method", ["fgls", "ols"])
def test_an_equations_name_tests_its_slopes_as_its_row_does(method):
    result = document(
        "estimate",
        *KMENTA,
        "--method",
        method,
        "--test",
        "[supply]",
        "--test",
        "[supply]price, [supply]farmPrice, [supply]trend",
    )
    (short, long), row = result["tests"][-2:], result["equations"][1]
    assert (short["statistic"], short["df"]) == (pytest.approx(long["statistic"]), 3)
    assert (row["slopes_statistic"], row["slopes_df"]) == (pytest.approx(short["statistic"]), 3)


def test_least_squares_has_the_textbook_f_and_adjusted_r2():
    for row in document("estimate", *GRUNFELD, "--method", "ols")["equations"]:
        assert row["slopes_statistic"] == pytest.approx(row["r2"] / 2 / ((1 - row["r2"]) / 17))
        assert row["adjusted_r2"] == pytest.approx(
            1 - row["rmse"] ** 2 / grunfeld().filter(firm=row["equation"])["invest"].var()
        )


@pytest.mark.parametrize("name", [name for name in EXTENSIONS if name.endswith("mean_group")])
def test_the_mean_group_estimator_matches_r(name):
    case = EXTENSIONS[name]
    summary = {row["term"]: row for row in run_case(case, "--method", "ols", *["--cce"] * ("cce" in name))["summary"]}
    assert set(summary) == {row["term"] for row in case["coefficients"]}
    for row in case["coefficients"]:
        ours = summary[row["term"]]
        assert (ours["mean"], ours["std_error_mean_group"]) == pytest.approx(
            (row["estimate"], row["std_error"]), rel=1e-6
        )


def test_the_summary_follows_its_formulas():
    rng = np.random.default_rng(0)
    frame = error_panel(persistent_errors(rng, 8, 40, 0.0), rng.normal(size=40))
    frame = frame.with_columns(pl.col("y") + pl.col("x") * np.repeat(rng.normal(size=8), 40))
    fit = surcli.estimate(frame, method="fgls")
    b, v = column(fit, "estimate")[1::2], fit.extra("vcov").to_numpy()[1::2, 1::2]
    between, row = v[~np.eye(8, dtype=bool)].mean(), fit["summary"].row(1, named=True)
    assert row["std_error"] == pytest.approx(np.sqrt(b.var(ddof=1) / 8 + between))
    w = 1 / v.diagonal()
    form = np.diag(w) - np.outer(w, w) / w.sum()  # Cochran's Q is b' form b
    assert row["spread"] == pytest.approx(np.sqrt((b @ form @ b - np.trace(form @ v)) / np.trace(form)))
    assert (row["median"], row["homogeneity_p_value"] < 1e-6) == (pytest.approx(np.median(b)), True)


def test_a_pooled_term_is_summarised_as_itself():
    fit = surcli.estimate(panel(), method="fgls", pool="x1")
    row = fit["summary"].row(1, named=True)
    assert (row["mean"], row["std_error"]) == pytest.approx(fit.table.select("estimate", "std_error").row(1))
    assert (row["spread"], row["homogeneity_p_value"]) == (0, None)


def test_the_mean_covers_and_homogeneity_has_its_size_under_common_shocks():
    rng, rows = np.random.default_rng(1), []
    for _ in range(300):
        frame = error_panel(persistent_errors(rng, 12, 30, 0.0), rng.normal(size=30) + 0.5 * rng.normal(size=(12, 30)))
        rows.append(surcli.estimate(frame, method="ols")["summary"].filter(term="x"))
    summary = pl.concat(rows)
    assert 0.02 <= (summary["p_value"] < 0.05).mean() <= 0.08
    assert (summary["mean"].abs() > 2.2 * summary["std_error_mean_group"]).mean() > 0.3
    assert 0.02 <= (summary["homogeneity_p_value"] < 0.05).mean() <= 0.08


def test_a_large_unbalanced_summary_is_near_that_of_the_em_algorithm():
    rng = np.random.default_rng(2)
    frame = error_panel(persistent_errors(rng, 310, 30, 0.0)).filter(rng.random(310 * 30) > 0.1)
    fit = surcli.estimate(frame, method="ols", combine="mean(Intercept)")
    assert fit["summary"]["std_error"][0] == pytest.approx(fit["combinations"]["std_error"][0], rel=0.05)


@pytest.mark.parametrize("settings", [{}, {"cov": "robust"}, {"cluster": "firm"}, {"absorb": "firm,year"}])
def test_a_combination_that_an_identity_fixes_is_never_significant(settings):
    for seed in range(5):
        frame = workers(seed=seed).with_columns(rest=1 - pl.col("a") - pl.col("b"))
        fit = surcli.estimate(frame, "a, b, rest ~ x", method="ols", combine="[a]x + [b]x + [rest]x", **settings)
        assert fit.combinations.select("std_error", "p_value").row(0) == (0.0, None)
