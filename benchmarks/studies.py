"""What the accuracy studies share: seeds, replications, tables, and errors that persist."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import polars as pl
from harness import HERE
from joblib import Parallel, delayed
from scipy.signal import lfilter

import surcli
from surcli.base.linalg import Array
from surcli.base.runtime import single_threaded_blas

SEED = 2026
"""Not used in designing or testing any method."""
SAMPLES = HERE.parent / "sample_data"
Rng = np.random.Generator
_BURN_IN = 100


def show(header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    header = list(header)
    print("", *(f"| {' | '.join(map(str, line))} |" for line in (header, ["---"] * len(header))), sep="\n", flush=True)
    for line in rows:
        print(f"| {' | '.join(map(str, line))} |", flush=True)
    print(flush=True)


def replicate(function: Callable[..., Any], reps: int, cell: str, *arguments: Any) -> Array:
    """reps x ...: `function(rng, *arguments)` on all cores. The draws depend on the name of the cell alone."""

    def one(seed: list[int]) -> Any:
        with single_threaded_blas():
            return function(np.random.default_rng(seed), *arguments)

    seeds = ([SEED, zlib.crc32(cell.encode()), number] for number in range(reps))
    return np.array(Parallel(-1)(delayed(one)(seed) for seed in seeds), dtype=np.float64)


def rate(values: Array) -> str:
    """A mean over replications in percent, with its standard error in points."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return "none"
    return f"{100 * values.mean():.1f} ({100 * values.std(ddof=1) / len(values) ** 0.5:.1f})"


def rmse_ratio(squares: Array, reference: Array) -> str:
    return f"{np.sqrt(np.nanmean(squares) / np.nanmean(reference)):.2f}"


def fit(frame: pl.DataFrame, rng: Rng, **settings: Any) -> surcli.EstimateResult | None:
    """None where the method does not exist."""
    try:
        return surcli.estimate(frame, jobs=1, seed=int(rng.integers(2**31)), **settings)
    except surcli.EstimationError:
        return None


def long_panel(y: Array, **columns: Array) -> pl.DataFrame:
    n, t = y.shape
    keys = {"unit": np.arange(n).repeat(t), "time": np.tile(np.arange(t), n), "y": y.ravel()}
    return pl.DataFrame(keys | {name: np.broadcast_to(values, y.shape).ravel() for name, values in columns.items()})


def staggered(rng: Rng, frame: pl.DataFrame) -> pl.DataFrame:
    """Half of the units enter in the first half of the periods, and a third leave in the last quarter."""
    n, t = shape(frame)
    first = np.where(rng.random((n, 1)) < 1 / 2, rng.integers(1, t // 2, (n, 1)), 0)
    last = np.where(rng.random((n, 1)) < 1 / 3, rng.integers(3 * t // 4, t, (n, 1)), t)
    return frame.filter(((np.arange(t) >= first) & (np.arange(t) < last)).ravel())


def sample_panel(name: str, unit: str, y: str) -> pl.DataFrame:
    frame = pl.read_csv(SAMPLES / f"{name}.csv").rename({unit: "unit", "year": "time", y: "y"})
    return frame.with_columns(pl.col("unit").rank("dense")).sort("unit", "time")


def munnell() -> pl.DataFrame:
    return sample_panel("munnell", "state", "log_gsp")


def shape(frame: pl.DataFrame) -> tuple[int, int]:
    return frame["unit"].n_unique(), frame["time"].n_unique()


def autoregression(rng: Rng, n: int, t: int, rho: float) -> Array:
    """Of unit variance, half of it common to all units."""
    shocks = rng.normal(size=(n, t + _BURN_IN)) + rng.normal(size=t + _BURN_IN)
    return lfilter([np.sqrt((1 - rho**2) / 2)], [1, -rho], shocks)[:, -t:]


def errors(rng: Rng, kind: str, n: int, t: int) -> Array:
    """N x T. The innovations are unit noise plus two common shocks, with loadings from N(1, 0.25)."""
    loadings = rng.normal(1, 0.5, (n, 2))
    shocks = loadings @ rng.normal(size=(2, t + _BURN_IN)) + rng.normal(size=(n, t + _BURN_IN))
    if kind == "AR(1), 0.4 to 0.9":
        rows = zip(rng.uniform(0.4, 0.9, n), shocks, strict=True)
        return np.array([lfilter([1], [1, -rho], row)[-t:] for rho, row in rows])
    if kind == "AR(1), 0.9, plus as much noise":
        deviations = np.sqrt((1 + (loadings**2).sum(axis=1, keepdims=True)) / (1 - 0.9**2))
        return lfilter([1], [1, -0.9], shocks)[:, -t:] + deviations * rng.normal(size=(n, t))
    if kind == "random walk":
        return shocks[:, -t:].cumsum(axis=1)
    filters = {
        "independent": ([1], [1]),
        "AR(1), 0.3": ([1], [1, -0.3]),
        "AR(1), 0.6": ([1], [1, -0.6]),
        "MA(1), 0.6": ([1, 0.6], [1]),
        "AR(2), 1.1 and -0.35": ([1], [1, -1.1, 0.35]),
    }
    return lfilter(*filters[kind], shocks)[:, -t:]
