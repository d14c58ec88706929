"""Every method against the dense oracle, and the invariances that any of them must have."""

from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import surcli
from surcli.commands.simulation.designs import Cell, draw
from surcli.estimation.core import gls, iterative
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.core.weight import Weight
from tests.support import oracle
from tests.support.common import codes, column, panel

SIGMA = 0.5 * np.eye(4) + 0.5 * np.outer([1, 2, -1, 0.5], [1, 2, -1, 0.5])


def ragged(seed):
    """One equation lacks x2."""
    return panel(seed=seed).with_columns(pl.when(pl.col("unit") != "u001").then("x2").alias("x2"))


def assert_is(result, expected, rtol=1e-8):
    assert_allclose(column(result, "estimate"), expected[0], rtol=rtol)
    assert_allclose(result.extra("vcov").to_numpy(), expected[1], rtol=rtol, atol=rtol * np.abs(expected[1]).max())
    assert_allclose(column(result, "std_error") ** 2, np.diag(expected[1]), rtol=rtol)


@pytest.mark.parametrize("seed", range(3))
class TestOracle:
    def test_ols(self, seed):
        dense = oracle.Dense(ragged(seed))
        df = np.array([dense.t - block.shape[1] for block in dense.blocks])
        sigma = dense.covariance() * dense.t / np.sqrt(np.outer(df, df))
        inverse = np.linalg.pinv(dense.x)
        result = surcli.estimate(ragged(seed), method="ols")
        assert_is(result, (inverse @ dense.y, inverse @ np.kron(sigma, np.eye(dense.t)) @ inverse.T))
        each = np.repeat(df, dense.t - df)
        assert_allclose(column(result, "p_value"), 2 * stats.t.sf(np.abs(column(result, "statistic")), each))

    def test_gls(self, seed):
        expected = oracle.Dense(ragged(seed)).gls(SIGMA)
        assert_is(surcli.estimate(ragged(seed), method="gls", sigma=SIGMA), expected)
        assert_is(surcli.estimate(ragged(seed), method="gls", omega=np.linalg.inv(SIGMA)), expected)

    def test_fgls_and_its_diagnostics(self, seed):
        dense, result = oracle.Dense(ragged(seed)), surcli.estimate(ragged(seed), method="fgls", level=0.9)
        beta, covariance = dense.gls(dense.covariance())
        assert_is(result, (beta, covariance))
        assert_allclose(column(result, "conf_high"), beta + stats.norm.ppf(0.95) * np.sqrt(np.diag(covariance)))
        residuals, y = dense.residuals(beta), dense.y.reshape(4, -1)
        likelihood = stats.multivariate_normal(cov=dense.covariance(beta)).logpdf(residuals.T).sum()
        assert result["system"]["log_likelihood"] == pytest.approx(likelihood)
        assert_allclose(result["equations"]["r2"], 1 - (residuals**2).mean(axis=1) / y.var(axis=1))
        assert_allclose(result["equations"]["rmse"], np.sqrt((residuals**2).mean(axis=1)))
        assert_allclose(result.extra("residuals")["residual"], residuals.ravel(), atol=1e-10)

    def test_ifgls(self, seed):
        dense, beta = oracle.Dense(ragged(seed)), None
        for _ in range(60):
            beta, covariance = dense.gls(dense.covariance(beta))
        result = surcli.estimate(ragged(seed), method="ifgls")
        assert_is(result, (beta, covariance), 1e-6)
        ratio = dense.t * (np.log(np.diag(dense.covariance())).sum() - np.linalg.slogdet(dense.covariance(beta))[1])
        assert result["tests"].filter(name="likelihood_ratio")["statistic"].item() == pytest.approx(ratio)

    def test_uze(self, seed):
        dense = oracle.Dense(ragged(seed))
        union, y = np.hstack(dense.blocks), dense.y.reshape(4, -1).T
        residuals, q = y - union @ np.linalg.pinv(union) @ y, dense.t - np.linalg.matrix_rank(union)
        result = surcli.estimate(ragged(seed), method="uze")
        assert result["q"] == q == 32
        assert_is(result, dense.gls(residuals.T @ residuals / q))

    @pytest.mark.parametrize("standardize", [True, False])
    @pytest.mark.parametrize("solver", ["native", "sklearn"])
    def test_fglasso(self, seed, standardize, solver):
        dense = oracle.Dense(ragged(seed))
        s = dense.covariance()
        scale = np.sqrt(np.outer(np.diag(s), np.diag(s))) if standardize else 1.0
        omega = oracle.glasso(s / scale, 0.2) / scale
        settings = {"penalty": 0.2, "standardize": standardize, "solver": solver, "tol": 1e-10}
        result = surcli.estimate(ragged(seed), method="fglasso", **settings)
        assert_is(result, dense.gls(np.linalg.inv(omega)), 1e-6)
        assert result["n_edges"] == np.count_nonzero(np.triu(omega, 1)) == len(result.extra("edges"))

    def test_adaptive_is_gls_at_its_own_weight(self, seed):
        result = surcli.estimate(ragged(seed), method="adaptive", factors=1)
        beta, covariance = oracle.Dense(ragged(seed)).gls(np.linalg.inv(result.extra("precision").to_numpy()))
        assert_allclose(column(result, "estimate"), beta, rtol=1e-8)
        assert_allclose(column(result, "std_error"), np.sqrt(np.diag(covariance)), rtol=0.15)

    def test_shared_regressors_need_no_joint_solve(self, seed, monkeypatch):
        frame = panel(seed=seed).with_columns(pl.col("x1", "x2").first().over("time"))
        dense = oracle.Dense(frame)
        monkeypatch.setattr(gls, "normal_matrix", None)
        assert_is(surcli.estimate(frame, method="fgls"), dense.gls(dense.covariance()))


@pytest.mark.parametrize(
    "settings",
    [{"method": method} for method in ("ols", "fgls", "ifgls", "uze", "fglasso", "adaptive", "ridge")]
    + [{"method": "fglasso", "criterion": criterion} for criterion in ("likelihood", "ebic")]
    + [{"method": "fgls", "cov": "hac"}, {"method": "fgls", "cov": "bootstrap", "draws": 39}],
    ids=str,
)
def test_row_order_and_units_change_no_statistic(settings):
    frame = panel(n=5, seed=4)
    rescaled = frame.with_columns(
        pl.col("y") * pl.col("unit").replace_strict({"u001": 1e9, "u003": 1e-7}, default=1.0),
        pl.col("x1") * 1e-8,
        pl.col("x2") * pl.col("unit").replace_strict({"u000": 1e11}, default=3.0),
    ).sample(fraction=1, shuffle=True, seed=1)
    first, second = (surcli.estimate(data, test="[u000]x1 = 0, [u001]x2 = 0", **settings) for data in (frame, rescaled))
    assert_allclose(column(second, "statistic"), column(first, "statistic"), rtol=1e-7)
    assert_allclose(second["tests"]["statistic"], first["tests"]["statistic"], rtol=1e-7)
    assert second["system"]["mcelroy_r2"] == pytest.approx(first["system"]["mcelroy_r2"])


def exact_gls(dense, omega):
    """In rational arithmetic."""
    exact = np.vectorize(Fraction, otypes=[object])
    x, y = exact(dense.x), exact(dense.y)
    weighted = (exact(np.kron(omega, np.eye(dense.t))) @ x).T
    rows = np.column_stack([weighted @ x, weighted @ y])
    for i in range(len(rows)):
        rows[i] /= rows[i, i]
        for j in set(range(len(rows))) - {i}:
            rows[j] -= rows[j, i] * rows[i]
    return rows[:, -1].astype(float)


def test_a_raw_year_and_its_square_keep_eight_digits():
    frame = panel(n=2, t=20).with_columns(year=pl.col("time") + 1990.0).with_columns(square=pl.col("year") ** 2)
    terms, omega = ("year", "square", "x1"), np.array([[1.0, -0.5], [-0.5, 2.0]])
    result = surcli.estimate(frame, x=terms, method="gls", omega=omega)
    assert_allclose(column(result, "estimate"), exact_gls(oracle.Dense(frame, terms), omega), rtol=1e-9)


@pytest.mark.parametrize("method", ["ols", "fgls", "ifgls", "uze", "fglasso", "adaptive", "auto"])
def test_one_equation_is_least_squares(method):
    frame = panel(n=1)
    assert_allclose(column(surcli.estimate(frame, method=method), "estimate"), oracle.Dense(frame).gls(np.eye(1))[0])


@pytest.mark.parametrize(
    ("n", "t", "method"), [(5, 20, "fgls"), (5, 19, "adaptive"), (6, 59, "adaptive"), (6, 60, "fgls")]
)
def test_auto_says_what_it_chose(n, t, method):
    result = surcli.estimate(panel(n, t))
    assert result["method"] == method
    assert any(f"auto chose {method}" in notice.message for notice in result.notices)


def test_auto_takes_fglasso_for_its_options():
    assert surcli.estimate(panel(8, 20), criterion="ebic")["method"] == "fglasso"


@pytest.mark.parametrize(
    "settings", [{"method": "ifgls"}, {"method": "fglasso", "penalty": 0.01}, {"method": "adaptive"}]
)
def test_the_iteration_limit_is_reported(settings):
    result = surcli.estimate(panel(n=8, rho=0.9), max_iter=1, **settings)
    assert result["converged"] is False
    assert "not_converged" in codes(result)


def test_conjugate_gradients_agree_with_the_factorisation():
    data = draw(Cell("band", 160, 30, regressors=3, intercept=True), 1, 0)
    problem, weight = Problem.of(orthonormalize(data.system)), Weight.of_covariance(data.sigma)
    iterated = iterative.conjugate_gradients(problem, weight, problem.gamma, 1e-9)
    assert_allclose(iterated, gls.Joint(problem.basis, weight).solve(problem), atol=1e-7)
