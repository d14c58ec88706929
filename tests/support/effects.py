"""Several outcomes of workers in firms and years."""

import numpy as np
import polars as pl


def workers(n=150, firms=12, years=6, seed=0):
    rng = np.random.default_rng(seed)
    firm, year = rng.permutation(n) % firms, rng.integers(years, size=n)
    shared = rng.normal(size=firms)[firm] + rng.normal(size=years)[year]
    x, z, first, second = rng.normal(size=(4, n)) + shared
    columns = {"firm": firm, "year": 2000 + year, "industry": firm % 4, "x": x, "z": z, "w": rng.uniform(0.5, 2, n)}
    return pl.DataFrame(columns | {"a": 0.3 * x + first, "b": z + first + second})


def dummies(frame, *names):
    return np.column_stack([np.ones(len(frame)), *(frame[name].to_dummies().to_numpy() for name in names)])
