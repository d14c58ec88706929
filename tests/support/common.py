"""Running `sur`, and making panels."""

import functools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import typer.testing
from typer.testing import CliRunner

from surcli.interface.cli.main import app

# Building the commands takes longer than most runs, and they keep no state.
if build := getattr(typer.testing, "_get_command", None):
    typer.testing._get_command = functools.cache(build)

ROOT = Path(__file__).parents[2]
SAMPLES, REFERENCE = ROOT / "sample_data", ROOT / "tests" / "reference"
FIRMS = ["--unit", "firm", "--time", "year", "--y", "invest"]
GRUNFELD = [SAMPLES / "grunfeld.csv", *FIRMS]
ZELLNER = [SAMPLES / "zellner.csv", *FIRMS]
MUNNELL = [SAMPLES / "munnell.csv", "--unit", "state", "--time", "year", "--y", "log_gsp"]
MARKET = ["--eq", "demand: consump ~ price + income", "--eq", "supply: consump ~ price + farmPrice + trend"]
KMENTA = [SAMPLES / "kmenta.csv", *MARKET]
SUR = [sys.executable, "-m", "surcli"]


def sur(*args, code=0, stdin=None):
    """Run in this process, and insist on the exit code (None allows any)."""
    result = CliRunner().invoke(app, [str(arg) for arg in args], input=stdin, env={"COLUMNS": "80"})
    assert code is None or result.exit_code == code, result.stderr or result.exception
    return result


def document(*args, **settings):
    def refuse(constant):
        raise AssertionError(f"{constant} in JSON")

    return json.loads(sur(*args, "--format", "json", **settings).stdout, parse_constant=refuse)


def fails(code, *args, **settings):
    """The message of a run that must end with this exit code and write no result."""
    result = sur(*args, code=code, **settings)
    assert result.stdout == ""
    assert "Traceback" not in result.stderr
    return result.stderr


def process(*args, **settings):
    return subprocess.run([*SUR, *map(str, args)], capture_output=True, timeout=300, **settings)


def codes(result):
    """The warning codes of a JSON document or an API result."""
    return {w["code"] for w in result["warnings"]} if isinstance(result, dict) else {w.code for w in result.warnings}


def column(result, name):
    rows = result["coefficients"]
    return np.array([row[name] for row in rows] if isinstance(rows, list) else rows[name], dtype=float)


def panel(n=4, t=40, k=2, seed=0, rho=0.6, missing=0.0):
    """A long panel with errors correlated as rho^|i - j|; the intercept and all slopes are 1."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(k, n, t))
    errors = np.linalg.cholesky(rho ** np.abs(np.subtract.outer(range(n), range(n)))) @ rng.normal(size=(n, t))
    frame = pl.DataFrame(
        {
            "unit": np.repeat([f"u{i:03d}" for i in range(n)], t),
            "time": np.tile(np.arange(t), n),
            "y": (1 + x.sum(axis=0) + errors).ravel(),
            **{f"x{j + 1}": x[j].ravel() for j in range(k)},
        }
    )
    return frame.filter(rng.random(n * t) >= missing)


def saved(frame, folder, name="panel.csv"):
    frame.write_csv(folder / name)
    return folder / name


def grunfeld():
    return pl.read_csv(SAMPLES / "grunfeld.csv")


def reloaded(result):
    return json.loads(result.to_json())
