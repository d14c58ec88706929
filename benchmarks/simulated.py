"""Studies of the default with known truth: persistent errors, joint tests, combinations, shrinkage, instruments."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import polars as pl
from real import METHODS
from studies import (
    SEED,
    Rng,
    autoregression,
    errors,
    fit,
    long_panel,
    munnell,
    rate,
    replicate,
    rmse_ratio,
    show,
    staggered,
)

from surcli.base.linalg import Array
from surcli.commands.simulation.designs import Cell, draw
from surcli.commands.simulation.panel_files import panel_frames

PERSISTENT = "AR(1), 0.4 to 0.9"
ERRORS = (
    "independent",
    "AR(1), 0.3",
    PERSISTENT,
    "MA(1), 0.6",
    "AR(2), 1.1 and -0.35",
    "random walk",
    "AR(1), 0.9, plus as much noise",
)


def covered(rows: pl.DataFrame, truth: Array | float) -> Array:
    return (rows["conf_low"].to_numpy() <= truth) & (truth <= rows["conf_high"].to_numpy())


def _on_munnell(rng: Rng, kind: str, methods: list[dict]) -> list[list[float]]:
    """Coverage of all coefficients, and the slopes' squared errors in units of their least-squares standard errors."""
    frame = munnell().with_columns(y=errors(rng, kind, 48, 17).ravel())
    x = frame.drop("unit", "time", "y").to_numpy().reshape(48, 17, 4)
    scale = np.linalg.norm(np.linalg.pinv(x - x.mean(axis=1, keepdims=True)), axis=2)
    found = (fit(frame, rng, **settings) for settings in methods)
    return [
        [np.nan] * 2
        if r is None
        else [covered(r.table, 0).mean(), np.mean((r.table["estimate"].to_numpy().reshape(48, 5)[:, 1:] / scale) ** 2)]
        for r in found
    ]


def persistence() -> None:
    methods = {name: settings for name, settings in METHODS.items() if name != "`fgls`"}

    def rows() -> Iterator[list[str]]:
        for kind in ERRORS:
            runs = replicate(_on_munnell, 40, kind, kind, list(methods.values()))
            others = (f"{100 * np.nanmean(column):.0f}" for column in runs[:, 1:, 0].T)
            yield [kind, rate(runs[:, 0, 0]), *others, rmse_ratio(runs[:, 0, 1], runs[:, 1, 1])]

    show(["errors", *methods, "RMSE"], rows())


def _ragged(rng: Rng) -> list[float]:
    frame = long_panel(errors(rng, PERSISTENT, 40, 50), x=autoregression(rng, 40, 50, 0.8))
    return covered(fit(staggered(rng, frame), rng).table, 0).reshape(-1, 2).mean(axis=0).tolist()


def ragged() -> None:
    show(["intercepts", "slopes"], [map(rate, replicate(_ragged, 40, "ragged").T)])


def _false_alarm(rng: Rng, cell: Cell) -> list[float]:
    """The default is `adaptive` unless it finds persistence, so only such panels are fitted."""
    data = draw(cell, SEED, int(rng.integers(2**31)))
    frame = panel_frames(data)[0]
    settings = {"x": frame.columns[3:], "intercept": cell.intercept}
    if fit(frame, rng, method="ols", serial="auto", **settings).serial == "none":
        return [0, *[np.nan] * 4]
    both = [fit(frame, rng, serial=serial, **settings).table for serial in ("auto", "none")]
    squares = [np.mean((rows["estimate"].to_numpy() - data.beta) ** 2) for rows in both]
    return [1, *squares, *(covered(rows, data.beta).mean() for rows in both)]


def independence() -> None:
    designs = ("band", "lattice", "ar1", "dense", "factor", "independent")
    cells = [Cell(design, 100, 200, factors=2 if design == "factor" else None) for design in designs]
    cells += [Cell("band", 400, 200), Cell("band", 100, 50), Cell("factor", 100, 50, factors=2)]
    cells += [Cell("factor", 48, t, regressors=3, intercept=True, factors=2) for t in (30, 17)]

    def row(cell: Cell) -> list[object]:
        found, *rest = replicate(_false_alarm, 200 if cell.t > 50 else 400, cell.key, cell).T
        if not found.any():
            return [cell.design, cell.n, cell.t, "0.0", "", "", ""]
        coverages = (f"{100 * np.nanmean(column):.1f}" for column in rest[2:])
        return [cell.design, cell.n, cell.t, f"{100 * found.mean():.1f}", rmse_ratio(*rest[:2]), *coverages]

    show(
        ["design", "N", "T", "finds persistence", "RMSE then", "coverage then", "with `--serial none`"], map(row, cells)
    )


def _joint(rng: Rng, t: int, regressors: str, methods: list[dict]) -> list[list[bool]]:
    """Errors have two common shocks and five industries."""
    y = errors(rng, "independent", 25, t) + 0.7 * rng.normal(size=(5, t)).repeat(5, axis=0)
    frame = long_panel(y, x=rng.normal(size=(25 if regressors == "own" else 1, t)))
    found = (fit(frame, rng, test="Intercept = 0", test_equal="x", **settings) for settings in methods)
    return [(result.tests.filter(name="wald")["p_value"] < 0.05).to_list() for result in found]


def joint_tests() -> None:
    methods = {name: METHODS[name] for name in ("default", "`ols`", "`fgls`", "`hac`")}

    def rows() -> Iterator[list[object]]:
        for t, regressors in itertools.product((60, 250), ("shared", "own")):
            runs = replicate(_joint, 550, f"joint{t}{regressors}", t, regressors, list(methods.values()))
            for place, name in enumerate(("all intercepts zero", "equal slopes")):
                yield [
                    t,
                    regressors,
                    name,
                    rate(runs[:, 0, place]),
                    *(f"{100 * c.mean():.0f}" for c in runs[:, 1:, place].T),
                ]

    show(["T", "regressors", "hypothesis", *methods], rows())


def _combined(rng: Rng, kind: str) -> list[float]:
    n, t = 30, 40
    slopes, x = rng.normal(1, 0.3, (2, n)), np.array([autoregression(rng, n, t, 0.5) for _ in range(2)])
    frame = long_panel((slopes[:, :, None] * x).sum(axis=0) + errors(rng, kind, n, t), a=x[0], b=x[1])
    found = fit(frame, rng, combine=["a * b", "mean(a)", "mean(b)"])
    rows, summary = found.combinations, found.summary[1:]
    return [
        covered(rows[:n], slopes.prod(axis=0)).mean(),
        covered(rows[n:], slopes.mean(axis=1)).mean(),
        covered(summary, 1).mean(),
    ]


def combinations() -> None:
    kinds = ("independent", PERSISTENT)
    rows = ([kind, *map(rate, replicate(_combined, 250, f"combined {kind}", kind).T)] for kind in kinds)
    show(["errors", "a product", "`mean()`", "the summary's mean"], rows)


def _shrunk(rng: Rng, kind: str, spread: float) -> list[float]:
    frame = munnell()
    x = frame.drop("unit", "time", "y").to_numpy().reshape(48, 17, 4)
    scale = 1.9 * np.median(np.linalg.norm(np.linalg.pinv(x - x.mean(axis=1, keepdims=True)), axis=2), axis=0)
    slopes = spread * scale * rng.normal(size=(48, 4))
    frame = frame.with_columns(y=((x @ slopes[:, :, None])[:, :, 0] + errors(rng, kind, 48, 17)).ravel())
    plain, shrunk = (fit(frame, rng, shrink=s).table.filter(pl.col("term") != "Intercept") for s in (False, True))
    squares = [
        np.mean(((rows["estimate"].to_numpy().reshape(48, 4) - slopes) / scale) ** 2) for rows in (plain, shrunk)
    ]
    hits, unusual = covered(shrunk, slopes.ravel()), (np.abs(slopes) > 1.645 * spread * scale).ravel()
    return [*squares, hits.mean(), hits[unusual].mean()]


def shrinkage() -> None:
    def rows() -> Iterator[list[object]]:
        for kind, spread in itertools.product(("independent", PERSISTENT), (0.3, 1, 10)):
            runs = replicate(_shrunk, 20, f"shrunk {kind}{spread}", kind, spread)
            yield [kind, spread, rmse_ratio(runs[:, 1], runs[:, 0]), rate(runs[:, 2]), rate(runs[:, 3])]

    show(["errors", "spread", "RMSE", "coverage", "of the most unusual tenth"], rows())


def instrumented(rng: Rng, kind: str, n: int, t: int, strength: float = 1.0) -> pl.DataFrame:
    """The slope is 1. Each unit has two instruments of its own."""
    u, z = errors(rng, kind, n, t), rng.normal(size=(2, n, t))
    x = strength * z.sum(axis=0) + 0.7 * u / np.sqrt(np.mean(u**2)) + 0.7 * rng.normal(size=(n, t))
    return long_panel(x + u, x=x, z1=z[0], z2=z[1])


def _instrumented(rng: Rng, kind: str, n: int, t: int, methods: list[dict]) -> list[list[float]]:
    frame, rows = instrumented(rng, kind, n, t), []
    for settings in methods:
        found = fit(frame, rng, formula="y ~ x | z1 + z2", **settings)
        if found is None:
            rows.append([np.nan] * 3)
            continue
        slopes, rejected = found.table.filter(term="x"), found.tests.filter(name="hansen_sargan")["p_value"] < 0.05
        rows.append(
            [
                covered(slopes, 1).mean(),
                ((slopes["estimate"] - 1) ** 2).mean(),
                rejected.mean() if len(rejected) else np.nan,
            ]
        )
    return rows


def instruments() -> None:
    methods = {
        "default": {},
        "`2sls`": {"method": "2sls"},
        "`3sls`": {"method": "3sls"},
        "`3sls --iv-step residuals`": {"method": "3sls", "iv_step": "residuals"},
    }

    def rows() -> Iterator[list[object]]:
        for kind, n, t, reps in (
            ("independent", 100, 50, 40),
            (PERSISTENT, 100, 50, 20),
            ("independent", 10, 200, 150),
        ):
            runs = replicate(_instrumented, reps, f"iv {kind}{n}", kind, n, t, list(methods.values()))
            cells = (
                "none" if np.isnan(own[0]).all() else f"{rate(own[0])}, {rmse_ratio(own[1], runs[:, 1, 1])}"
                for own in runs.transpose(1, 2, 0)
            )
            yield [kind, f"{n} × {t}", *cells, rate(runs[:, 0, 2])]

    show(["errors", "N × T", *methods, "Hansen-Sargan rejects"], rows())
