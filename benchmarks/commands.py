"""Whole `sur` processes, start-up included, against their peers."""

from __future__ import annotations

import json
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from accuracy import with_paper
from harness import HERE, PEERS, SUR, Command, Run, agreement, coverage, in_turns, need_python, need_r, simulated, timed
from solvers import band_covariance, r_glasso

SAMPLES = HERE.parent / "sample_data"
_README = [*SUR, "estimate", SAMPLES / "munnell.csv", "--unit", "state", "--time", "year", "--y", "log_gsp"]


def _command(data: Path, *flags: object) -> Command:
    return [*SUR, "estimate", data, *flags, "--output", data.with_name("ours.csv")]


def estimate(data: Path, *flags: object, repeat: int = 3) -> Run:
    return in_turns(_command(data, *flags), repeat=repeat)[0]


def _against(ours: Command, theirs: Command, folder: Path, limit: float, repeat: int) -> list[str]:
    own, peer = in_turns(ours, theirs, repeat=repeat)
    return [str(own), str(peer), own.against(peer), agreement(folder / "ours.csv", folder / "theirs.csv", limit)]


def linearmodels(folder: Path) -> list[str]:
    need_python("linearmodels")
    data = simulated(folder, "panel.csv", "band", 200, 1000, 3)
    theirs = [sys.executable, PEERS / "linearmodels_fgls.py", data, folder / "theirs.csv"]
    return _against(_command(data, "--method", "fgls"), theirs, folder, 1e-6, repeat=3)


def three_stages(folder: Path) -> list[str]:
    need_python("linearmodels")
    data, noise = (
        simulated(folder, "panel.csv", "band", 200, 1000, 3),
        np.random.default_rng(0).normal(size=(2, 200_000)),
    )
    pl.read_csv(data).with_columns(z1=pl.col("x3") + noise[0], z2=pl.col("x3") + noise[1]).write_csv(data)
    ours = _command(data, "--x", "x1,x2,x3", "--instruments", "x1,x2,z1,z2", "--method", "3sls")
    theirs = [sys.executable, PEERS / "linearmodels_3sls.py", data, folder / "theirs.csv"]
    return _against(ours, theirs, folder, 1e-6, repeat=3)


def systemfit(folder: Path) -> list[str]:
    need_r("systemfit")
    data = simulated(folder, "panel.csv", "band", 100, 500, 3)
    theirs = ["Rscript", PEERS / "systemfit_fgls.R", data, folder / "theirs.csv"]
    return _against(_command(data, "--method", "fgls"), theirs, folder, 1e-6, repeat=1)


def start_up(folder: Path) -> list[str]:
    flags = ["--unit", "firm", "--time", "year", "--y", "invest", "--method", "fgls"]
    fit, bare = (
        [*SUR, "estimate", SAMPLES / "grunfeld.csv", *flags],
        [sys.executable, "-c", "import numpy, scipy.linalg, polars, typer, rich"],
    )
    ours, theirs, usage = (run.seconds for run in in_turns(fit, bare, [*SUR, "--help"], repeat=9))
    if "-162.364" not in timed(*fit).output:
        raise AssertionError("General Motors' intercept is not systemfit's")
    return [
        f"{ours:.3g} s",
        f"{theirs:.3g} s",
        f"{ours / theirs:.2f} times as long",
        f"`sur --help`: {usage:.2g} s",
    ]


def cold_start(folder: Path) -> list[str]:
    """Each cold run gets an empty cache."""
    runs = [
        [timed(*_README, env=os.environ | {"NUMBA_CACHE_DIR": str(folder / str(turn))}) for _ in ("cold", "warm")]
        for turn in range(3)
    ]
    if len({run.output for pair in runs for run in pair}) > 1:
        raise AssertionError("the cached kernels give another result")
    cold, warm = np.median([[run.seconds for run in pair] for pair in runs], axis=0)
    return [f"{cold:.3g} s", f"{warm:.3g} s", f"{cold / warm:.1f} times as long", "same output"]


def pooled(folder: Path) -> list[str]:
    ours, plain = in_turns([*_README, "--pool", "slopes"], _README, repeat=5)
    if "Pooled" not in ours.output:
        raise AssertionError("the slopes were not pooled")
    return [str(ours), str(plain), f"{ours.seconds / plain.seconds:.2f} times as long", "the slopes are pooled"]


def selection(standardize: bool, whole_grid: bool, folder: Path) -> list[str]:
    """R gets the penalties that `sur` visits before it stops, or both get all of the automatic grid."""
    need_r("glasso")
    data = simulated(folder, "panel.csv", "band", 400, 200)
    flags = ["--no-intercept", *([] if standardize else ["--no-standardize"])]
    path = json.loads(timed(*SUR, "cv-lambda", data, *flags, "--format", "json").output)
    penalties = [point["lambda"] for point in path["path"]]
    if whole_grid:
        penalties = np.geomspace(penalties[0], penalties[0] / 100, 15).tolist()
    grid = ",".join(map(str, penalties))
    peer = ["Rscript", PEERS / "glasso_selection.R", data, grid, int(standardize), folder / "theirs.csv"]
    flags += ["--lambdas", grid] if whole_grid else []
    ours, theirs = in_turns(_command(data, "--method", "fglasso", *flags), peer, repeat=1)
    if not np.isclose(float(theirs.output), path["lambda"]):
        raise AssertionError(f"R selects {theirs.output} and sur {path['lambda']}")
    return [str(ours), str(theirs), ours.against(theirs), agreement(folder / "ours.csv", folder / "theirs.csv", 1e-2)]


def large_selection(folder: Path) -> list[str]:
    theirs = r_glasso(band_covariance(1000), 0.25, folder)[0]
    ours = estimate(
        simulated(folder, "panel.csv", "band", 1000, 200), "--method", "fglasso", "--no-intercept", repeat=1
    )
    return [str(ours), f"{theirs:.3g} s", f"{theirs / ours.seconds:.1f} times faster", coverage(folder / "ours.csv")]


def tall(folder: Path) -> list[str]:
    tenth = estimate(simulated(folder, "panel.parquet", "band", 10, 100_000, 3), "--method", "fgls")
    data = simulated(folder, "panel.parquet", "band", 10, 1_000_000, 3)
    reading = [sys.executable, "-c", "import sys, polars; polars.read_parquet(sys.argv[1])", data]
    ours, theirs = in_turns(_command(data, "--method", "fgls"), reading, repeat=3)
    arrays = 10 * 1_000_000 * 5 * 8  # y, the intercept and three regressors
    growth = f"memory {ours.memory / arrays:.1f} times the arrays; a tenth of T: {tenth}"
    return [str(ours), str(theirs), growth, coverage(folder / "ours.csv")]


def shared_regressors(folder: Path) -> list[str]:
    data = simulated(folder, "panel.parquet", "independent", 4096, 1024, 3)
    frame = pl.read_parquet(data).with_columns(pl.col("x1", "x2", "x3").first().over("time"))
    frame.write_parquet(data)
    ours = estimate(data, "--method", "ols")
    x, y = np.column_stack([np.ones(1024), frame[:1024, 3:]]), frame["y"].to_numpy().reshape(4096, 1024).T
    beta, squares = np.linalg.lstsq(x, y)[:2]
    errors = np.sqrt(np.outer(squares / 1020, np.diag(np.linalg.inv(x.T @ x))))
    pl.DataFrame({"estimate": beta.T.ravel(), "std_error": errors.ravel()}).write_csv(folder / "theirs.csv")
    return [
        str(ours),
        "",
        "a K x K matrix alone would be 2.1 GB",
        agreement(folder / "ours.csv", folder / "theirs.csv", 1e-6),
    ]


def table_1(folder: Path) -> list[str]:
    ours = timed(*SUR, "simulate", "--preset", "table1", "--output", folder / "table1.csv")
    excess = with_paper(pl.read_csv(folder / "table1.csv"))["z"].drop_nulls()
    check = f"{(excess < 3).sum()} of {len(excess)} RMSEs within 3 standard errors of the paper's, or better"
    return [f"{ours.seconds / 60:.1f} min", "", "", check]


def growth(method: str, n: int, t: int, folder: Path) -> list[str]:
    """A usual size, then ten times the equations, then ten times the periods; balanced, and with 5% missing."""
    rows: dict[float, list[str]] = {0.0: [], 0.05: []}
    for size in ((n, t), (10 * n, t), (n, 10 * t)):
        data = simulated(folder, "panel.parquet", "band", *size, 3)
        whole = pl.read_parquet(data)
        for share, cells in rows.items():
            whole.filter(np.random.default_rng(0).random(len(whole)) >= share).write_parquet(data)
            cells.append(str(estimate(data, "--method", method, repeat=1)))
            checked = coverage(folder / "ours.csv")
    return ["balanced: " + "; ".join(rows[0.0]), "", "5% missing: " + "; ".join(rows[0.05]), checked]


CASES = {
    "linearmodels": ("`fgls` from CSV, N = 200, T = 1000, against linearmodels", linearmodels),
    "3sls": ("`3sls` from CSV, N = 200, T = 1000, against linearmodels", three_stages),
    "systemfit": ("`fgls` from CSV, N = 100, T = 500, against systemfit", systemfit),
    "start-up": ("Grunfeld `fgls`, against a bare import of the libraries", start_up),
    "cold": ("the default on Munnell with nothing compiled, against the second run", cold_start),
    "pooled": ("the default on Munnell with `--pool slopes`, against without", pooled),
    "selection": ("`fglasso` with selection, N = 400, against R glasso", partial(selection, True, False)),
    "selection-grid": ("the same with all 15 penalties for both", partial(selection, True, True)),
    "selection-raw": ("the same with `--no-standardize`", partial(selection, False, False)),
    "selection-1000": ("the same at N = 1000, against one R glasso solve", large_selection),
    "tall": ("`fgls` from Parquet, N = 10, T = 1,000,000, against reading it", tall),
    "shared": ("`ols`, 4096 equations sharing their regressors, T = 1024", shared_regressors),
    "growth-fgls": ("growth of `fgls` from N = 50, T = 5000", partial(growth, "fgls", 50, 5000)),
    "growth-fglasso": ("growth of `fglasso` from N = 100, T = 200", partial(growth, "fglasso", 100, 200)),
    "growth-adaptive": ("growth of `adaptive` from N = 100, T = 200", partial(growth, "adaptive", 100, 200)),
    "table1": ("the whole of Table 1", table_1),
}
