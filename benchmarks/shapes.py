"""The default command on panels of real shapes, against an earlier checkout or a variant of itself."""

from __future__ import annotations

import compileall
import json
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from dynamic import ECM, correcting, simulated_errors
from harness import SUR, Command, Run, coverage, in_turns
from panels import Shape
from studies import SEED

EARLIER = "SUR_EARLIER"
"""The environment variable that holds the path of the checkout to compare with."""


def _estimate(data: Path, name: str, *flags: str) -> Command:
    """JSON holds everything that the default command computes."""
    return [*SUR, "estimate", data, *flags, "--output", data.with_name(f"{name}.json")]


def _coefficients(folder: Path, name: str) -> Path:
    pl.DataFrame(json.loads((folder / f"{name}.json").read_text())["coefficients"]).write_csv(folder / f"{name}.csv")
    return folder / f"{name}.csv"


def _rmse(fit: Path) -> float:
    errors = pl.read_csv(fit)["estimate"] - pl.read_csv(fit.with_name("truth.csv"))["value"]
    return float(np.sqrt(np.mean(errors.to_numpy() ** 2)))


def _once_each(data: Path, *checkouts: Command) -> list[Run]:
    """A run may take minutes, so a small panel does the warming."""
    small = Shape(20, 30, staggered=True).write(data.parent / "warm" / data.name)
    in_turns(*([*checkout, *_estimate(small, "ours")] for checkout in checkouts), repeat=1)
    names = ("ours", "theirs")
    return in_turns(
        *([*checkout, *_estimate(data, name)] for checkout, name in zip(checkouts, names, strict=False)), repeat=1
    )


def alone(shape: Shape, folder: Path) -> list[str]:
    (ours,) = _once_each(shape.write(folder / "panel.parquet"), [])
    return [str(ours), "", "", coverage(_coefficients(folder, "ours"))]


def against_earlier(shape: Shape, folder: Path) -> list[str]:
    if EARLIER not in os.environ:
        ours, _, _, check = alone(shape, folder)
        return [ours, "", f"no peer: {EARLIER} is not set", check]
    earlier = Path(os.environ[EARLIER]).resolve()
    if not (earlier / "surcli").is_dir():
        raise SystemExit(f"{EARLIER} is {earlier}, which holds no surcli folder.")
    compileall.compile_dir(earlier / "surcli", quiet=1)
    new, old = _once_each(shape.write(folder / "panel.parquet"), [], ["env", f"PYTHONPATH={earlier}"])
    fits = _coefficients(folder, "ours"), _coefficients(folder, "theirs")
    check = f"{coverage(fits[0])} (peer: {coverage(fits[1])}); RMSE {_rmse(fits[0]) / _rmse(fits[1]):.3f} of the peer's"
    return [str(new), str(old), new.against(old), check]


def persistent(shape: Shape, folder: Path) -> list[str]:
    plain = shape.write(folder / "plain" / "panel.parquet")
    data = replace(shape, persistence=0.7).write(folder / "panel.parquet")
    ours, theirs = in_turns(_estimate(data, "ours"), _estimate(plain, "ours"), repeat=3)
    found = [json.loads(path.with_name("ours.json").read_text())["serial"] for path in (data, plain)]
    if found[0] == "none" or found[1] != "none":
        raise AssertionError(f"the errors were taken for {found}")
    ratio = f"{ours.seconds / theirs.seconds:.2f} times as long"
    return [str(ours), str(theirs), ratio, coverage(_coefficients(folder, "ours"))]


def restricted(folder: Path) -> list[str]:
    data = Shape(3100, 30).write(folder / "panel.parquet")
    variants = ([], ["--pool", "x1"], ["--test-equal", "x1", "--test", "Intercept = 0"])
    plain, pooled, tested = in_turns(*(_estimate(data, f"v{i}", *flags) for i, flags in enumerate(variants)), repeat=1)
    slopes = pl.read_csv(_coefficients(folder, "v1")).filter(term="x1")["estimate"].to_numpy()
    if np.ptp(slopes) > 1e-9:
        raise AssertionError("the pooled slopes differ")
    return [f"`--pool`: {pooled}; the tests: {tested}", str(plain), "", "the pooled slopes are equal"]


def dynamic(folder: Path) -> list[str]:
    rng = np.random.default_rng(SEED)
    data = folder / "panel.parquet"
    correcting(rng, simulated_errors(rng, "normal", 50, 50), 0.0)[0].write_parquet(data)
    variants = (["--formula", ECM], ["--formula", ECM, "--pool", "long_run(x)"], ["--formula", "diff(y) ~ diff(x)"])
    free, pooled, static = in_turns(*(_estimate(data, f"v{i}", *flags) for i, flags in enumerate(variants)), repeat=3)
    effects = pl.DataFrame(json.loads((folder / "v1.json").read_text())["effects"], infer_schema_length=None)
    long_run = effects.filter(pl.col("horizon").is_null(), variable="x").row(0, named=True)
    if abs(long_run["estimate"] - 1) > 4 * long_run["std_error"]:
        raise AssertionError(f"the long run is {long_run['estimate']}")
    ratios = f"{free.seconds / static.seconds:.1f} and {pooled.seconds / static.seconds:.1f} times as long"
    return [f"{free}; pooled: {pooled}", str(static), ratios, f"the long run of 1 is {long_run['estimate']:.2f}"]


_COMPARED = {
    "counties": ("3,100 x 30", Shape(3100, 30)),
    "countries": ("180 x 60, staggered", Shape(180, 60, staggered=True)),
    "stocks": ("500 x 1,250, staggered", Shape(500, 1250, staggered=True)),
    "band": ("2,000 x 500, band", Shape(2000, 500, "band")),
}
_ALONE = {
    "huge": ("10,000 x 100", Shape(10_000, 100)),
    "huge-band": ("10,000 x 100, band", Shape(10_000, 100, "band")),
    "huge-staggered": ("10,000 x 100, staggered", Shape(10_000, 100, staggered=True)),
    "lattice": ("2,025 x 500, lattice", Shape(2025, 500, "lattice")),
}
CASES = {
    **{
        name: (f"{title}, against the earlier checkout", partial(against_earlier, shape))
        for name, (title, shape) in _COMPARED.items()
    },
    **{name: (title, partial(alone, shape)) for name, (title, shape) in _ALONE.items()},
    **{
        f"persistent-{name}": (
            f"{_COMPARED[name][0]}, AR(1) errors against independent ones",
            partial(persistent, _COMPARED[name][1]),
        )
        for name in ("counties", "countries", "stocks")
    },
    "dynamic": ("50 x 50 with error correction, free and with a common long run, against a static model", dynamic),
    "restricted": ("3,100 x 30 with `--pool`, or two tests over all equations, against neither", restricted),
}
