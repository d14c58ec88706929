import numpy as np
import polars as pl
import pytest

import surcli
from tests.support import oracle
from tests.support.common import MUNNELL, codes, document, panel, sur


def correlation_lasso(s, penalty):
    scale = np.sqrt(np.outer(np.diag(s), np.diag(s)))
    return oracle.glasso(s / scale, penalty) / scale


@pytest.mark.parametrize("criterion", ["mse", "likelihood"])
def test_scores_equal_a_dense_cross_validation(criterion):
    frame, penalties = panel(), [0.4, 0.1]
    variances = np.diag(oracle.Dense(frame).covariance())
    scores = np.zeros((2, 4))
    for fold in range(4):
        held = pl.col("time") // 10 == fold
        training, test = oracle.Dense(frame.filter(~held)), oracle.Dense(frame.filter(held))
        for place, penalty in enumerate(penalties):
            omega = correlation_lasso(training.covariance(), penalty)
            if criterion == "mse":
                errors = test.covariance(training.gls(np.linalg.inv(omega))[0])
                scores[place, fold] = np.mean(np.diag(errors) / variances)
            else:
                errors = test.covariance(training.gls(np.eye(4))[0])
                scores[place, fold] = (np.sum(omega * errors) - np.linalg.slogdet(omega * variances)[1]) / 4
    path = surcli.cv_lambda(frame, criterion=criterion, folds=4, penalties=penalties).table
    np.testing.assert_allclose(path["score"], scores.mean(axis=1), rtol=1e-3)
    np.testing.assert_allclose(path["score_std_error"], scores.std(axis=1, ddof=1) / 2, rtol=1e-2)


def test_ebic_equals_its_formula():
    s = np.corrcoef(oracle.Dense(panel()).residuals())
    omega = oracle.glasso(s, 0.3)
    edges = np.count_nonzero(np.triu(omega, 1))
    expected = 40 * (np.sum(omega * s) - np.linalg.slogdet(omega)[1]) + edges * (np.log(40) + 2 * np.log(4))
    path = surcli.cv_lambda(panel(), criterion="ebic", penalties=[0.3]).table
    assert path.row(0) == (0.3, pytest.approx(expected, rel=1e-6), None, edges)


@pytest.mark.parametrize("criterion", ["mse", "likelihood", "ebic"])
def test_both_commands_select_the_same_penalty_on_any_number_of_threads(criterion):
    path = document("cv-lambda", *MUNNELL, "--criterion", criterion, "--jobs", 1)
    assert path == document("cv-lambda", *MUNNELL, "--criterion", criterion, "--jobs", 3)
    fit = document("estimate", *MUNNELL, "--method", "fglasso", "--criterion", criterion)
    best = min(path["path"], key=lambda point: point["score"])
    assert (fit["lambda"], fit["n_edges"]) == (path["lambda"], best["n_edges"])
    assert path["lambda"] == best["lambda"]
    assert path["path"][0]["n_edges"] == 0


def test_warns_at_the_small_end_of_the_grid():
    frame = panel(n=10, t=100, rho=0.8)
    assert "lambda_at_grid_end" in codes(surcli.cv_lambda(frame, criterion="likelihood", penalties=[0.9, 0.7]))
    assert not codes(surcli.cv_lambda(frame, criterion="likelihood", penalties=[0.9, 0.05, 0.0001]))


@pytest.mark.parametrize("criterion", ["mse", "likelihood"])
def test_an_event_dummy_does_not_disturb_selection(criterion):
    frame = panel(n=12, t=60, rho=0.8).with_columns(event=(pl.col("time") == 7).cast(float))
    shocked = frame.with_columns(pl.col("y") + 1e4 * pl.col("event"))
    calm, wild = (surcli.cv_lambda(data, criterion=criterion) for data in (frame, shocked))
    np.testing.assert_allclose(wild.table["score"], calm.table["score"], rtol=1e-6)
    assert wild["lambda"] < 0.4
    assert any(notice.code == "unscored_observations" for notice in wild.notices)


def test_shared_regressors_are_selected_by_likelihood():
    result = surcli.cv_lambda(panel(rho=0.8).with_columns(pl.col("x1", "x2").first().over("time")))
    assert result["criterion"] == "likelihood"
    assert result["lambda"] < 0.3


def test_the_curve_is_drawn():
    text = sur("cv-lambda", *MUNNELL).stdout
    assert text.count("*") == 1
    assert "best" in text
    assert max(map(len, text.splitlines())) <= 80
