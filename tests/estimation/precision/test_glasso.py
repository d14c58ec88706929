import os

import numba
import numpy as np
import pytest
from sklearn.covariance import graphical_lasso as scikit_learn

from surcli import EstimationError, graphical_lasso
from surcli.base import linalg
from surcli.estimation.core.compiled import compiled
from surcli.estimation.precision import kernel
from tests.support.common import MUNNELL, process
from tests.support.oracle import optimality_violation


def covariance(n, t, seed=0, factor=0.0):
    rng = np.random.default_rng(seed)
    u = rng.normal(size=(t, n))
    u[:, 1:] += 0.6 * u[:, :-1]
    u += factor * rng.normal(size=(t, 1)) * rng.normal(1, 0.2, n)
    return u.T @ u / t


def assert_solves(s, penalty, **settings):
    found = graphical_lasso(s, penalty, **settings)
    scale = np.sqrt(np.outer(np.diag(s), np.diag(s)))
    assert found.converged
    assert (found.omega == found.omega.T).all()
    assert np.linalg.eigvalsh(found.omega * scale)[0] > 0
    assert optimality_violation(s, found.omega, penalty) <= 1.01e-6
    return found


@pytest.mark.parametrize("seed", range(25))
def test_random_problems_meet_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    s = covariance(rng.integers(1, 40), rng.integers(3, 80), seed, rng.choice([0, 1, 4]))
    assert_solves(s, 10 ** rng.uniform(-2.5, 0.3))


@pytest.mark.parametrize("penalty", [0.05, 0.3])
def test_agrees_with_scikit_learn(penalty):
    s = covariance(20, 60)
    theirs = scikit_learn(s, penalty, tol=1e-10, enet_tol=1e-13, max_iter=1000)[1]
    np.testing.assert_allclose(assert_solves(s, penalty, tol=1e-9).omega, theirs, atol=1e-6)


@pytest.mark.parametrize("penalty", [1e-2, 1e-4, 1e-6])
def test_rank_deficient_with_a_tiny_penalty(penalty):
    assert_solves(covariance(30, 8), penalty)


def test_a_penalty_below_the_reach_of_double_precision_is_reported():
    found = graphical_lasso(covariance(30, 8), 1e-8)
    assert np.linalg.eigvalsh(found.omega)[0] > 0
    assert [notice.code for notice in found.notices()] == ["not_converged"]


@pytest.mark.parametrize("penalty", [0.5, 1e-2, 1e-3])
def test_strong_common_factor(penalty):
    assert_solves(covariance(50, 30, factor=6), penalty)


@pytest.mark.parametrize("difference", [0.0, 1e-8])
def test_near_duplicate_equations(difference):
    u = np.random.default_rng(0).normal(size=(50, 10))
    u[:, 1] = u[:, 0] + difference * u[:, 1]
    assert_solves(u.T @ u / 50, 1e-4)


def test_variances_from_tiny_to_huge():
    scale = np.logspace(-6, 6, 15)
    assert_solves(covariance(15, 60) * np.outer(scale, scale), 0.1)


def test_one_and_two_equations_in_closed_form():
    assert graphical_lasso(np.array([[4.0]]), 0.1).omega == 0.25
    found = graphical_lasso(np.array([[2.0, 1.0], [1.0, 3.0]]), 0.25)
    np.testing.assert_allclose(found.omega, np.linalg.inv([[2, 0.75], [0.75, 3]]))


def test_components_warm_starts_and_entrywise_penalties():
    s = np.kron(np.eye(3), covariance(6, 40)) + 0.01
    penalty = 0.05 + 0.1 * np.add.outer(np.arange(18) % 2, np.arange(18) % 2)
    found = assert_solves(s, penalty, start=assert_solves(s, 0.5))
    assert not found.omega[:6, 6:].any()
    assert found.omega[:6, :6][0, 1] != 0


def test_no_penalty_inverts_or_says_why_not():
    np.testing.assert_allclose(graphical_lasso(covariance(5, 40), 0.0).omega, np.linalg.inv(covariance(5, 40)))
    with pytest.raises(EstimationError, match="larger `penalty`"):
        graphical_lasso(covariance(10, 4), 0.0)


def test_an_unfinished_solution_is_still_definite():
    found = graphical_lasso(covariance(40, 10, factor=3), 0.01, max_iter=1)
    assert not found.converged
    assert np.linalg.eigvalsh(found.omega)[0] > 0


def test_the_kernel_is_compiled_and_releases_the_gil():
    assert_solves(covariance(5, 20), 0.1)
    assert kernel._sweep.nopython_signatures
    assert kernel._sweep.targetoptions["nogil"]


def test_runs_where_no_cache_can_be_written():
    # With only this locator numba finds no place for its cache, as in a read-only container.
    environment = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    result = process("estimate", *MUNNELL, "--method", "fglasso", "--lambda", "0.3", env=environment)
    assert b"277 nonzero partial correlations" in result.stdout


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again_and_mended(suffix, tmp_path, monkeypatch):
    def double(x):
        return 2 * x

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert compiled(double)(2) == 4
    (file,) = tmp_path.glob(f"*/*.{suffix}")
    file.write_bytes(file.read_bytes()[:20])
    assert compiled(double)(3) == 6
    mended = compiled(double)
    assert mended(4) == 8
    assert mended.stats.cache_hits


@pytest.mark.parametrize("seed", range(6))
def test_an_indefinite_matrix_is_solved_where_a_solution_exists(seed):
    # Within the penalty of a definite matrix, so a solution exists.
    signs = np.triu(np.random.default_rng(seed).choice([-1.0, 1.0], (8, 8)), 1)
    s = 0.97 * np.corrcoef(np.random.default_rng(seed).normal(size=(8, 3))) + 0.03 * np.eye(8) + 0.2 * (signs + signs.T)
    assert np.linalg.eigvalsh(s)[0] < -0.1
    assert_solves(s, 0.2)
    with pytest.raises(EstimationError, match="indefinite"):
        graphical_lasso(s, 0.01)


def test_lapack_falls_back_to_scipys_wrappers(monkeypatch):
    s = covariance(100, 300)
    assert linalg._routine("dpotrf") is not None
    monkeypatch.setattr(linalg, "cython_lapack", None)
    monkeypatch.setattr(linalg, "_routine", linalg._routine.__wrapped__)
    assert linalg._routine("dpotrf") is None
    upper = linalg.cholesky(s)
    np.testing.assert_allclose(upper, np.linalg.cholesky(s).T, atol=1e-12)
    np.testing.assert_allclose(linalg.invert_triangle(upper) @ upper, np.eye(100), atol=1e-12)
    np.testing.assert_allclose(linalg.invert(s) @ s, np.eye(100), atol=1e-12)
    with pytest.raises(np.linalg.LinAlgError):
        linalg.invert(-s)
