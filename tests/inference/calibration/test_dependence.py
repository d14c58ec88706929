"""The ratios for the dependence that a filter leaves, against T x T matrices built one equation at a time."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, sqrtm

import surcli
from surcli.inference.calibration.serial_errors import dependence_ratios
from tests.support.studies import error_panel, persistent_errors


def dense_excess(regressors, residuals):
    """Q C Q' - I for each equation, where C holds the volatility and the autocorrelations of the residuals."""
    n, k, t = regressors.shape
    df = t - k
    scores = residuals * np.sqrt(df) / np.linalg.norm(residuals, axis=1, keepdims=True)
    makers = np.array([np.eye(t) - q.T @ q for q in regressors])
    chance = 1 / df
    squared_correlations = ((scores @ scores.T / df) ** 2).sum() / n
    overlap = 1 + max(squared_correlations - 1 - (n - 1) * chance, 0) / (1 - chance)
    room = np.einsum("ntt->nt", makers)
    mass = room.sum(axis=0)
    excess = (scores**2).sum(axis=0) / mass - 1
    noise = 2 * (1 + (overlap - 1) * mass / mass.max()) / mass
    signal = max(mass @ (excess**2 - noise) / mass.sum(), 0)
    volatility = 1 + excess * signal / (signal + noise)
    correlations = np.tile(np.eye(t), (n, 1, 1))
    for lag in range(1, t // 10 + 1):
        shift = np.eye(t, k=lag)
        measured = np.array([u @ shift @ u - np.trace(m @ shift) for u, m in zip(scores, makers, strict=True)]) / (
            t - lag
        )
        spread = max(measured.var() - 1 / (t - lag), 0)
        trust = max(1 - overlap / (n * (t - lag)) / measured.mean() ** 2, 0)
        shrunk = trust * measured.mean() + (measured - measured.mean()) * spread / (spread + 1 / (t - lag))
        correlations += shrunk[:, None, None] * (shift + shift.T)
    roots = [np.diag(np.sqrt(volatility * df / (diagonal @ volatility))) for diagonal in room]
    return [q @ root @ c @ root @ q.T - np.eye(k) for q, root, c in zip(regressors, roots, correlations, strict=True)]


@pytest.mark.parametrize("method", ["ols", "fgls"])
def test_the_ratios_are_those_of_dense_matrices(method):
    n, t = 5, 30
    errors = persistent_errors(np.random.default_rng(0), n, t, 0.8) * np.linspace(0.5, 2, t)
    frame = error_panel(errors).with_columns(pl.col("x").cum_sum().over("unit"))
    fit = surcli.estimate(frame, method=method, serial="ar1", rho=0.4)._estimation.fit
    regressors = fit.basis.vectors
    expected = dense_excess(regressors, fit.residuals)
    if method == "fgls":
        omega = fit.weight.omega
        stacked = block_diag(*regressors)
        covariance = np.linalg.inv(stacked @ np.kron(omega, np.eye(t)) @ stacked.T)
        conditional = dense_excess(regressors, omega @ fit.residuals)
        for i in range(n):
            share = np.linalg.inv(omega[i, i] * covariance[2 * i : 2 * i + 2, 2 * i : 2 * i + 2])
            first, second = sqrtm(share), sqrtm(np.eye(2) - share)
            expected[i] = first @ conditional[i] @ first + second @ expected[i] @ second
    assert np.abs(expected).max() > 0.2
    assert_allclose(dependence_ratios(fit), np.eye(2) + expected, atol=1e-7)
