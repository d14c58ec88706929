"""Error structures and regressors that are not among the designs of `sur simulate`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import polars as pl
from harness import HERE
from scipy.signal import lfilter

import surcli
from surcli.base.linalg import Array
from surcli.base.runtime import single_threaded_blas

METHODS = ("ols", "fglasso", "adaptive")
Rng = np.random.Generator


def _of_links(links: Array) -> Array:
    """The covariance whose precision has these links, and 0.2 as its smallest eigenvalue."""
    links = links + links.T
    return np.linalg.inv(links + (0.2 - np.linalg.eigvalsh(links)[0]) * np.eye(len(links)))


def hubs(n: int, rng: Rng) -> Array:
    unit = np.arange(n)
    return _of_links(0.3 * np.tril(unit[:, None] // 10 * 10 == unit, -1))


def random_graph(n: int, rng: Rng) -> Array:
    return _of_links(np.tril(rng.random((n, n)) < 3 / n, -1) * rng.choice([-0.4, 0.4], (n, n)))


def industries(n: int, rng: Rng) -> Array:
    group = np.arange(n) // 10
    return 0.2 + 0.4 * (group[:, None] == group) + 0.4 * np.eye(n)


def distance(n: int, rng: Rng) -> Array:
    places = rng.random((n, 2))
    return 0.9 * np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 0.3) + 0.1 * np.eye(n)


STRUCTURES: dict[str, Callable[[int, Rng], Array]] = {
    "hubs": hubs,
    "random graph": random_graph,
    "industries": industries,
    "distance": distance,
}


def persistent_regressors(rng: Rng, n: int = 80, t: int = 80) -> pl.DataFrame:
    """Two per equation: AR(1) with 0.8, and half of their variance common to all units."""
    x = lfilter([1], [1, -0.8], rng.normal(size=(2, n, t)) + rng.normal(size=(2, 1, t))).reshape(2, -1)
    return pl.DataFrame({"unit": np.arange(n).repeat(t), "time": np.tile(np.arange(t), n), "x1": x[0], "x2": x[1]})


def munnell_regressors(rng: Rng) -> pl.DataFrame:
    frame = pl.read_csv(HERE.parent / "sample_data" / "munnell.csv").drop("log_gsp")
    return frame.select(pl.exclude("state", "year"), unit=pl.col("state").rank("dense"), time="year")


REGRESSORS = {"persistent": persistent_regressors, "Munnell": munnell_regressors}


def replicate(structure: str, regressors: str, seed: tuple[int, int]) -> Array:
    """2 x methods: mean squared error in GLS's standard errors, and coverage. `gls` comes first.

    The true coefficients are zero, which costs no generality. Error variances differ between units,
    and the errors are multivariate t with 6 degrees of freedom.
    """
    rng = np.random.default_rng(seed)
    frame = REGRESSORS[regressors](rng).sort("unit", "time")
    n, t = frame["unit"].n_unique(), frame["time"].n_unique()
    scale = np.exp(rng.normal(size=n))
    sigma = STRUCTURES[structure](n, rng) * np.outer(scale, scale)
    errors = np.linalg.cholesky(sigma) @ rng.normal(size=(n, t)) * np.sqrt(4 / rng.chisquare(6, t))
    frame = frame.with_columns(y=errors.ravel())
    with single_threaded_blas():
        fits = [surcli.estimate(frame, method="gls", sigma=sigma).table]
        fits += [surcli.estimate(frame, method=method, jobs=1).table for method in METHODS]
    squares = [((fit["estimate"] / fits[0]["std_error"]) ** 2).mean() for fit in fits]
    return np.array([squares, [(fit["p_value"] > 0.05).mean() for fit in fits]])
