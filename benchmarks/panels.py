"""Panels of the shapes that real data have, drawn without any N x N matrix."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.linalg import cholesky_banded, solve_banded
from scipy.signal import lfilter


@dataclass(frozen=True)
class Shape:
    """Three regressors and an intercept.

    `errors` is `groups` (three common factors, and groups of ten units whose own errors correlate by
    0.5), or the `band` or `lattice` of `sur simulate`. In a staggered panel half of the units enter
    during the first 60% of the periods, and a third leave during the last 60%.
    """

    n: int
    t: int
    errors: str = "groups"
    staggered: bool = False
    persistence: float = 0.0

    def draw(self, seed: int = 1) -> tuple[pl.DataFrame, NDArray[np.float64]]:
        """The panel in long form, and its coefficients."""
        rng, n, t = np.random.default_rng(seed), self.n, self.t
        x, beta = rng.standard_normal((3, n, t)), rng.uniform(-1, 1, (n, 4))
        errors = lfilter([1], [1, -self.persistence], self._errors(rng))
        y = beta[:, :1] + np.einsum("nk,knt->nt", beta[:, 1:], x) + errors
        columns = {"y": y.ravel(), **{f"x{j + 1}": x[j].ravel() for j in range(3)}}
        units = pl.Series([f"u{i:05d}" for i in range(n)]).gather(np.arange(n).repeat(t))
        frame = pl.DataFrame({"unit": units, "time": np.tile(np.arange(t), n), **columns})
        return frame.filter(self._present(rng).ravel()) if self.staggered else frame, beta.ravel()

    def write(self, path: Path) -> Path:
        """As Parquet, with the coefficients in truth.csv beside it."""
        frame, beta = self.draw()
        path.parent.mkdir(exist_ok=True)
        frame.write_parquet(path)
        pl.DataFrame({"value": beta}).write_csv(path.with_name("truth.csv"))
        return path

    def _errors(self, rng: np.random.Generator) -> NDArray[np.float64]:
        n, t = self.n, self.t
        noise = rng.standard_normal((n, t))
        if self.errors == "groups":
            shared = rng.standard_normal((-(-n // 10), t))[rng.permutation(n) // 10]
            return rng.standard_normal((n, 3)) @ rng.standard_normal((3, t)) + (noise + shared) / math.sqrt(2)
        if self.errors == "band":
            precision = np.array([[0.3], [0.6], [1.0]]).repeat(n, axis=1)
        else:
            precision = np.zeros((math.isqrt(n) + 1, n))
            precision[0], precision[-2], precision[-1] = 0.25, 0.25 * (np.arange(n) % math.isqrt(n) > 0), 1.0
        return solve_banded((0, len(precision) - 1), cholesky_banded(precision), noise)

    def _present(self, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Every unit keeps a quarter of the periods."""
        n, t = self.n, self.t
        start = rng.integers(1, int(0.6 * t), n) * (rng.random(n) < 1 / 2)
        stop = np.where(rng.random(n) < 1 / 3, rng.integers(np.maximum(int(0.4 * t), start + t // 4), t), t)
        return (np.arange(t) >= start[:, None]) & (np.arange(t) < stop[:, None])
