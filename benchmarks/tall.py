"""Five outcomes on very many rows, with and without fixed effects."""

from __future__ import annotations

import sys
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from harness import PEERS, SUR, Command, agreement, in_turns, need_python
from studies import SEED

_MOVERS = 0.02
"""The share of a worker's rows that are in the next firm, where the design is poorly connected."""


def write(folder: Path, rows: int, *, workers: bool = False) -> Path:
    """Firms of ten rows in 2,200 cells. Or workers of ten rows, who link a ring of firms only by their rare moves."""
    rng = np.random.default_rng(SEED)
    first = np.arange(rows) // 10
    second = (first // 20 + (rng.random(rows) < _MOVERS)) % (rows // 200) if workers else rng.integers(2200, size=rows)
    shared = rng.normal(size=rows // 10)[first] + rng.normal(size=second.max() + 1)[second]
    x = rng.normal(size=(3, rows)) + shared
    y = x.sum(axis=0) + shared + rng.normal(size=(5, rows)) + rng.normal(size=rows)
    keys = {"worker": first, "firm": second} if workers else {"firm": first, "cell": second}
    columns = {f"{letter}{j}": values for letter, own in (("x", x), ("y", y)) for j, values in enumerate(own, 1)}
    path = folder / f"{rows}.parquet"
    pl.DataFrame(keys | columns)[rng.permutation(rows)].write_parquet(path)
    return path


def command(data: Path, *flags: str) -> Command:
    files = ["--output", data.with_suffix(".csv"), "--vcov", data.with_name("vcov.csv")]
    return [*SUR, "estimate", data, "--y", "y1,y2,y3,y4,y5", "--x", "x1,x2,x3", "--cluster", "firm", *flags, *files]


def against_pyfixest(effects: str, folder: Path) -> list[str]:
    need_python("pyfixest")
    data = write(folder, 1_000_000, workers="worker" in effects)
    peer = [sys.executable, PEERS / "pyfixest_feols.py", data, folder / "theirs.csv", effects.replace(",", " + ")]
    ours, theirs = in_turns(command(data, *(["--absorb", effects] if effects else [])), peer, repeat=3)
    return [
        str(ours),
        str(theirs),
        ours.against(theirs),
        agreement(data.with_suffix(".csv"), folder / "theirs.csv", 0.06),
    ]


def growth(folder: Path) -> list[str]:
    files = [write(folder, rows) for rows in (3_000_000, 300_000)]
    large, small = in_turns(*(command(data, "--absorb", "firm,cell") for data in files), repeat=3)
    errors = [pl.read_csv(data.with_suffix(".csv"))["std_error"].mean() for data in files]
    ratio = errors[1] / errors[0]
    if abs(ratio / 10**0.5 - 1) > 0.05:
        raise AssertionError(f"the standard errors fell by {ratio:.2f}")
    return [
        str(large),
        str(small),
        f"{large.seconds / small.seconds:.1f} times as long",
        f"standard errors fall by {ratio:.2f}",
    ]


CASES = {
    "clustered": ("A million rows in 100,000 clusters, against pyfixest", partial(against_pyfixest, "")),
    "absorb": (
        "A million rows, 100,000 firms and 2,200 cells, against pyfixest",
        partial(against_pyfixest, "firm,cell"),
    ),
    "absorb-sparse": (
        "The same with 100,000 workers in a ring of 5,000 firms",
        partial(against_pyfixest, "worker,firm"),
    ),
    "absorb-growth": ("3,000,000 rows against 300,000", growth),
}
