"""Simulation designs: the error covariances and regressors of the papers, and a factor model."""

from __future__ import annotations

import json
import math
import zlib
from dataclasses import asdict, dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import toeplitz

from surcli.base.linalg import Array, cholesky, invert
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.runtime import require_memory
from surcli.estimation.core.system import INTERCEPT, System


@dataclass(frozen=True)
class Cell:
    """A cell is one data-generating process. `error_df` and `x_df` of None mean normal draws."""

    design: str
    n: int
    t: int
    regressors: int = 1
    intercept: bool = False
    error_df: float | None = None
    factors: int | None = None
    rho_x: float | None = None
    rho_error: float | None = None
    x_df: float | None = None
    coefficients: str = "uniform"
    error_ar: float | None = None
    x_ar: float | None = None

    def __post_init__(self) -> None:
        side = math.isqrt(self.n)
        require(
            self.design != "lattice" or side * side == self.n,
            f"The lattice needs a square number of equations, not {self.n}: try {side**2} or {(side + 1) ** 2}.",
        )
        size = 6.0 * self.n**2 + 4.0 * self.n * self.t * (self.regressors + 2)
        require_memory(size, f"Simulating N = {self.n:,}, T = {self.t:,}", f"Lower {mention('n')} or {mention('t')}.")

    @property
    def key(self) -> str:
        """The key sets this cell apart. Fields at None are left out, so a new option changes no old draws."""
        return json.dumps({name: value for name, value in asdict(self).items() if value is not None}, sort_keys=True)


@dataclass(frozen=True)
class Draw:
    system: System
    beta: Array
    """These are the K true coefficients, in the system's order."""
    sigma: Array
    seed: int
    """This seeds whatever a method draws itself."""


def _banded(n: int, *diagonals: float) -> Array:
    return toeplitz(np.r_[diagonals, np.zeros(n)][:n])


@lru_cache(maxsize=2)
def _covariance(design: str, n: int, rho: float) -> tuple[Array, Array]:
    """Return Sigma (without factors) and its lower Cholesky factor."""
    if design in ("band", "factor"):
        sigma = invert(_banded(n, 1.0, 0.6, 0.3))
    elif design == "lattice":
        row, column = np.divmod(np.arange(n), math.isqrt(n))
        sigma = invert(np.eye(n) + 0.25 * (np.abs(row[:, None] - row) + np.abs(column[:, None] - column) == 1))
    elif design == "ar1":
        sigma = invert(toeplitz(0.6 ** np.arange(n)))
    elif design == "dense":
        sigma = _banded(n, 1.0, 0.2)
    else:
        sigma = np.full((n, n), rho) + (1 - rho) * np.eye(n)
    return sigma, cholesky(sigma).T


def _autoregression(innovations: Array, rho: float) -> Array:
    """Build an AR(1) series along the last axis, started from its stationary variance."""
    series = innovations.copy()
    series[..., 0] /= np.sqrt(1 - rho**2)
    for period in range(1, series.shape[-1]):
        series[..., period] += rho * series[..., period - 1]
    return series


def draw(cell: Cell, seed: int, replication: int) -> Draw:
    """Draw one data set. Its random stream depends on the seed, the cell and the replication alone."""
    rng = np.random.default_rng([seed, zlib.crc32(cell.key.encode()), replication])
    n = cell.n
    t = cell.t
    k = cell.regressors
    x: Array = rng.standard_normal((n, k, t))
    if cell.rho_x:
        x = np.sqrt(1 - cell.rho_x) * x + np.sqrt(cell.rho_x) * rng.standard_normal((n, 1, t))
    if cell.x_ar:
        x = _autoregression(x, cell.x_ar) * np.sqrt(1 - cell.x_ar**2)
    if cell.x_df:
        x /= np.sqrt(rng.chisquare(cell.x_df, (n, 1, t)) / cell.x_df)
    terms = ("x",) if k == 1 else tuple(f"x{j + 1}" for j in range(k))
    if cell.intercept:
        x = np.concatenate([np.ones((n, 1, t)), x], axis=1)
        terms = (INTERCEPT, *terms)
    if cell.coefficients == "uniform":
        beta = rng.uniform(-1, 1, (n, len(terms)))
    else:
        beta = np.ones((n, 1)) * (1.0 + np.arange(len(terms)) * (cell.coefficients == "ascending"))
    sigma, lower = _covariance(cell.design, n, cell.rho_error or 0.0)
    errors: Array = lower @ rng.standard_normal((n, t))
    if cell.factors:
        loadings = rng.standard_normal((n, cell.factors))
        errors += loadings @ rng.standard_normal((cell.factors, t))
        sigma = sigma + loadings @ loadings.T
    if cell.error_df:  # multivariate t, scaled so that Sigma stays the covariance
        errors *= np.sqrt((cell.error_df - 2) / rng.chisquare(cell.error_df, t))
    if cell.error_ar:
        errors = _autoregression(errors, cell.error_ar)
    labels = tuple(f"u{i + 1:0{len(str(n))}d}" for i in range(n))
    y = (beta[:, None, :] @ x)[:, 0] + errors
    system = System(labels, (terms,) * n, y, x, np.ones(beta.shape, dtype=bool))
    return Draw(system, beta.ravel(), sigma, int(rng.integers(2**62)))
