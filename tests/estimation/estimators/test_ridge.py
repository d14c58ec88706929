import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import surcli
from tests.support import oracle
from tests.support.common import MUNNELL, codes, column, document, panel

RULES = {
    "sk": lambda a: 1 / a**2,
    "shk": lambda a: 1 / np.max(a**2),
    "sharm": lambda a: len(a) / np.sum(a**2),
    "sarith": lambda a: np.mean(1 / a**2),
    "sgeom": lambda a: 1 / stats.gmean(a**2),
    "skmed": lambda a: np.median(1 / a**2),
    "sqarith": lambda a: np.mean(1 / np.abs(a)),
    "sqmax": lambda a: np.max(1 / np.abs(a)),
    "smax": lambda a: np.max(1 / a**2),
}
FRAME = panel(n=3, t=30).with_columns(x2=pl.col("x1") + 0.05 * pl.col("x2"))


def literal(x, y, weight, rule):
    # The eigenvectors of X'WX, without forming it: that would cost these collinear regressors eight digits.
    whiten = np.linalg.cholesky(weight).T
    left, roots, right = np.linalg.svd(whiten @ x, full_matrices=False)
    values, vectors, alpha = roots**2, right.T, left.T @ whiten @ y / roots
    r = RULES[rule](alpha) * np.ones(len(alpha))
    summary = {
        "tmse": np.sum((values + r**2 * alpha**2) / (values + r) ** 2),
        "dominance": alpha @ np.linalg.inv(np.diag(1 / values + 2 / r)) @ alpha,
        "condition_number": values.max() / values.min(),
    }
    return vectors @ (values * alpha / (values + r)), np.sqrt(vectors**2 @ (values / (values + r) ** 2)), summary


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("sigma", [None, 0.35 + 0.65 * np.eye(3)])
def test_each_rule_equals_the_papers_formula(rule, sigma):
    dense = oracle.Dense(FRAME)
    beta, errors, summary = literal(
        dense.x, dense.y, dense.weight(dense.covariance() if sigma is None else sigma), rule
    )
    result = surcli.estimate(FRAME, method="ridge", ridge_rule=rule, standardize=False, sigma=sigma)
    assert_allclose(column(result, "estimate"), beta, rtol=1e-8)
    assert_allclose(column(result, "std_error"), errors, rtol=1e-8)
    assert {name: result["ridge"][name] for name in summary} == pytest.approx(summary)


@pytest.mark.parametrize("rule", RULES)
def test_the_default_is_the_literal_rule_on_standardised_data(rule):
    names = ("y", "x1", "x2")
    standard = oracle.Dense(
        FRAME.with_columns(((pl.col(n) - pl.col(n).mean()) / pl.col(n).std()).over("unit") for n in names)
    )
    slopes = np.arange(9) % 3 > 0
    beta, errors, _ = literal(standard.x[:, slopes], standard.y, standard.weight(standard.covariance()), rule)
    by_unit = FRAME.group_by("unit", maintain_order=True)
    spread, mean = (moments.select(names).to_numpy() for moments in (by_unit.agg(pl.col(names).std()), by_unit.mean()))
    back = (spread[:, :1] / spread[:, 1:]).ravel()
    result = surcli.estimate(FRAME, method="ridge", ridge_rule=rule)
    assert_allclose(column(result, "estimate")[slopes], beta * back, rtol=1e-8)
    assert_allclose(column(result, "std_error")[slopes], errors * back, rtol=1e-8)
    intercepts = mean[:, 0] - (mean[:, 1:] * (beta * back).reshape(3, 2)).sum(axis=1)
    assert_allclose(column(result, "estimate")[~slopes], intercepts, rtol=1e-8)


@pytest.mark.parametrize("settings", [{}, {"standardize": False}, {"cov": "robust"}, {"restrict": "[u000]x1 = 2"}])
def test_no_ridge_is_fgls(settings):
    ridge = surcli.estimate(FRAME, method="ridge", ridge_k=0, **settings)
    fgls = surcli.estimate(FRAME, method="fgls", **{name: v for name, v in settings.items() if name != "standardize"})
    for name in ("estimate", "std_error"):
        assert_allclose(column(ridge, name), column(fgls, name), rtol=1e-10)
    assert ridge["ridge"]["shrinkage"] == 0


def test_the_default_ignores_origin_and_units():
    moved = FRAME.with_columns(pl.col("y") * 1e6 + 5e6, pl.col("x1") * 1e-3 + 7)
    first, second = (
        surcli.estimate(data, method="ridge").table.filter(pl.col("term") != "Intercept") for data in (FRAME, moved)
    )
    assert_allclose(first["statistic"], second["statistic"], rtol=1e-7)


def test_restricted_ridge_equals_penalised_restricted_gls():
    dense, row = oracle.Dense(FRAME), np.eye(9)[1] - np.eye(9)[4]
    weight = dense.weight(dense.covariance(dense.gls(np.eye(3), (row, 0.5))[0]))
    bordered = np.block([[dense.x.T @ weight @ dense.x + 3 * np.eye(9), row[:, None]], [row, 0]])
    result = surcli.estimate(FRAME, method="ridge", ridge_k=3, standardize=False, restrict="[u000]x1 - [u001]x1 = 0.5")
    assert_allclose(column(result, "estimate"), np.linalg.solve(bordered, np.r_[dense.x.T @ weight @ dense.y, 0.5])[:9])


@pytest.mark.parametrize("rule", RULES)
def test_a_coefficient_of_exactly_zero_gives_no_nan(rule):
    frame = pl.DataFrame({"unit": "a", "time": range(4), "y": [1.0, 1, -1, -1], "x": [1.0, -1, 1, -1]})
    result = surcli.estimate(frame, method="ridge", ridge_rule=rule, standardize=False)
    assert_allclose(column(result, "estimate"), 0, atol=1e-15)
    assert np.isfinite(column(result, "std_error")).all()


def test_a_singular_covariance_falls_back_on_the_lasso_and_says_so():
    result = document("estimate", *MUNNELL, "--method", "ridge")
    assert result["ridge"]["weight"] == "fglasso"
    assert {"ridge_uses_fglasso", "ridge_bias"} <= {note["code"] for note in result["notes"]}


def test_other_methods_point_to_ridge():
    two = FRAME.filter(pl.col("unit").rank("dense") <= 2)
    assert "use --method ridge" in surcli.estimate(two, method="fgls").warnings[0].shell_message
    assert "use --shrink" in surcli.estimate(FRAME, method="fgls").warnings[0].shell_message
    assert "collinearity" not in codes(surcli.estimate(FRAME, method="ridge")) | codes(surcli.estimate(panel()))


def test_ridge_without_shrinkage_is_fgls_with_its_warning():
    ridge, fgls = (
        surcli.estimate(panel(10, 30), method="ridge", ridge_k=0),
        surcli.estimate(panel(10, 30), method="fgls"),
    )
    assert ridge.table.equals(fgls.table)
    assert "intervals_too_narrow" in {warning.code for warning in ridge.warnings}
    assert ridge.notices == fgls.notices
