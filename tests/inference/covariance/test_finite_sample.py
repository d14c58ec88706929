import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support import oracle
from tests.support.common import GRUNFELD, KMENTA, ZELLNER, column, document, fails, panel, saved

SIGMA = np.array([[1.0, 1.1], [1.1, 2.0]])


def theory(q, **settings):
    frame = panel(n=2, t=q + 5, seed=3)
    return frame, surcli.finite_sample(frame, sigma=SIGMA, **settings)


def simulated_errors(frame, draws):
    """estimate - truth of the estimator itself, written out for two equations."""
    dense = oracle.Dense(frame)
    u = np.linalg.cholesky(SIGMA) @ np.random.default_rng(5).normal(size=(draws, 2, dense.t))
    union, owner = np.hstack(dense.blocks), np.repeat([0, 1], 3)
    residuals = u - u @ union @ np.linalg.pinv(union)
    omega = np.linalg.inv(residuals @ residuals.mT)
    right = np.einsum("tk,dkt->dk", union, (omega @ u)[:, owner])
    return np.linalg.solve(union.T @ union * omega[:, owner][:, :, owner], right[:, :, None])[:, :, 0]


def test_exact_results_agree_with_a_simulation():
    draws = 200_000
    frame, result = theory(8, term="[u000]x1 - 2*[u001]x2")
    errors = simulated_errors(frame, draws)
    products = errors[:, :, None] * errors[:, None, :]
    covariances, noise = result.theory.covariances(), products.std(axis=0) / np.sqrt(draws)
    assert (np.abs(products.mean(axis=0) - covariances["exact"].beta_matrix()) < 4 * noise).all()
    assert (np.abs(products.mean(axis=0) - covariances["second_order"].beta_matrix()) > 4 * noise).any()
    assert_allclose(result.table["std_error_exact"] ** 2, np.diag(covariances["exact"].beta_matrix()))
    z = np.sort(errors[:, 1] - 2 * errors[:, 5]) / result["term"]["std_error_asymptotic"]
    curves = result["distribution"]
    empirical, limit = np.searchsorted(z, curves["z"]) / draws, 1.63 / np.sqrt(draws)  # Kolmogorov, 1%
    assert np.abs(empirical - curves["cdf_exact"].to_numpy()).max() < limit
    assert np.abs(empirical - curves["cdf_normal"].to_numpy()).max() > 2 * limit


def test_the_corrected_cdf_is_five_times_closer_and_the_printed_sign_is_worse():
    _, result = theory(20, term="[u000]x1")
    curves = result["distribution"]
    normal, corrected = ((curves[name] - curves["cdf_exact"]).abs().max() for name in ("cdf_normal", "cdf_approx"))
    printed = (2 * curves["cdf_normal"] - curves["cdf_approx"] - curves["cdf_exact"]).abs().max()
    assert result["q"] == 20
    assert 5 * corrected < normal < printed
    for kind in ("approx", "exact"):
        assert_allclose(np.gradient(curves[f"cdf_{kind}"], 0.1), curves[f"pdf_{kind}"], atol=1e-3)


def test_each_order_gains_a_power_of_q():
    remainders = np.array([theory(q)[1]["bounds"]["actual"][:2] for q in (200, 400)])
    assert_allclose(np.log2(remainders[0] / remainders[1]), [2, 3], atol=0.35)


def test_the_papers_constant_is_too_small_and_its_other_bounds_hold():
    bounds = theory(10)[1]["bounds"]
    assert bounds.filter(pl.col("actual") > pl.col("paper_bound"))["equation"].to_list() == ["4.10"]
    assert theory(6)[1]["bounds"]["paper_bound"].null_count() == 2


def test_a_very_long_panel_has_no_finite_sample_effect():
    table = theory(50_000)[1].table
    assert_allclose(table["std_error_exact"], table["std_error_asymptotic"], rtol=1e-4)


def test_joint_densities_integrate_to_one_with_the_right_covariance():
    result = surcli.finite_sample(panel(n=2, t=14, k=1), intercept=False, sigma=SIGMA)
    axes = [np.linspace(-9, 9, 61) * error for error in result.table["std_error_asymptotic"]]
    points, area = np.array(np.meshgrid(*axes)).reshape(2, -1).T, np.prod([axis[1] - axis[0] for axis in axes])
    for kind, order in (("normal", "asymptotic"), ("approx", "first_order"), ("exact", "exact")):
        mass = result.joint_density(points, kind) * area
        assert mass.sum() == pytest.approx(1, abs=1e-5)
        assert_allclose(np.sqrt(mass @ points**2), result.table[f"std_error_{order}"], rtol=1e-4)


def test_intervals_cover_at_fifteen_periods():
    design = {"design": "collinear", "n": 2, "t": 15, "regressors": 2, "rho_x": 0.0, "rho_error": 0.7}
    study = {**design, "methods": "uze", "reps": 1000, "seed": 11, "jobs": 1}
    assert 0.935 <= surcli.simulate(cov="finite-sample", **study).table["coverage"].item() <= 0.965
    assert surcli.simulate(**study).table["coverage"].item() < 0.92


def test_shared_regressors_give_students_t():
    frame = panel(n=2, t=12).with_columns(pl.col("x1", "x2").first().over("time"))
    exact, ols = surcli.estimate(frame, method="uze", cov="finite-sample"), surcli.estimate(frame, method="ols")
    for name in ("std_error", "conf_low", "p_value"):
        assert_allclose(column(exact, name), column(ols, name), rtol=1e-3)


def test_the_command_and_estimate_agree():
    result = document("finite-sample", *ZELLNER, "--term", "[Westinghouse]value")
    fit = document("estimate", *ZELLNER, "--method", "uze", "--cov", "finite-sample")
    assert_allclose(column(fit, "std_error"), column(result, "std_error_exact"), rtol=1e-7)
    assert result["q"] == 15
    assert list(result["distribution"][0]) == [
        "z",
        *(f"{f}_{k}" for f in ("pdf", "cdf") for k in ("normal", "approx", "exact")),
    ]


def test_limits_are_named(tmp_path):
    for args in (["finite-sample"], ["estimate", "--method", "uze", "--cov", "finite-sample"]):
        assert "exactly two equations" in fails(4, *args, *GRUNFELD)
        message = fails(4, *args, saved(panel(n=2, t=8), tmp_path))
        assert "q >= 4" in message
        assert "--cov bootstrap" in message
    assert "q >= N" in fails(4, "estimate", saved(panel(n=4, t=11), tmp_path), "--method", "uze")
    assert "demand and supply" in fails(4, "finite-sample", *KMENTA)
    assert "drop-periods" in fails(4, "estimate", saved(panel(missing=0.1), tmp_path), "--method", "uze")
