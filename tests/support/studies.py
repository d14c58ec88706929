"""Ingredients of the small, seeded studies."""

import numpy as np
import polars as pl
from scipy.signal import lfilter

from tests.support.common import SAMPLES


def persistent_errors(rng, n, t, rho, factors=2, theta=0.0):
    """N x T, with common factors in the innovations."""
    shocks = rng.normal(1, 0.5, (n, factors)) @ rng.normal(size=(factors, t + 60)) + rng.normal(size=(n, t + 60))
    rows = zip(np.broadcast_to(rho, n), shocks, strict=True)
    return np.array([lfilter([1, theta], [1, -own], row)[60:] for own, row in rows])


def error_panel(errors, x=None, seed=0):
    """A long panel whose true coefficients are zero."""
    n, t = errors.shape
    x = np.random.default_rng(seed).normal(size=(n, t)) if x is None else np.broadcast_to(x, (n, t))
    units = np.repeat([f"u{i:03d}" for i in range(n)], t)
    return pl.DataFrame({"unit": units, "time": np.tile(np.arange(t), n), "y": errors.ravel(), "x": x.ravel()})


def munnell_regressors():
    frame = pl.read_csv(SAMPLES / "munnell.csv").drop("log_gsp")
    return frame.rename({"state": "unit", "year": "time"}).sort("unit", "time")
