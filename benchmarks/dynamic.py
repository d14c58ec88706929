"""Dynamic systems: the bias correction, long runs, tests under a unit root, and forecasts that feed back."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from means import real_models
from studies import Rng, fit, long_panel, replicate, shape, show

import surcli
from surcli.base.linalg import Array

ECM = "diff(y) ~ lag(y) + lag(x) + diff(x)"
_BURN_IN = 50
_MEAN_ADJUSTMENT = -0.25
_DOUBTS = {"autocorrelation", "unit_root"}
"""These warnings say that a long run's interval cannot be trusted."""
_LONG_RUN = pl.col("horizon").is_null()
_MEAN = pl.col("equation").is_null()


def simulated_errors(rng: Rng, kind: str, n: int, periods: int) -> Array:
    """Two common factors and own noise, on scales that differ between units. They include the burn-in."""
    t = periods + _BURN_IN

    def shocks(rows: int) -> Array:
        return rng.standard_t(4, (rows, t)) / np.sqrt(2) if kind == "heavy tails" else rng.normal(size=(rows, t))

    errors = (rng.normal(0.5, 0.25, (n, 2)) @ shocks(2) + shocks(n)) * rng.uniform(0.35, 1.05, (n, 1))
    return errors * np.where(np.arange(t) < t - 15, 1.3, 0.6) if kind == "calmer at the end" else errors


def correcting(rng: Rng, errors: Array, spread: float, scale: Array | float = 1.0) -> tuple[pl.DataFrame, Array, Array]:
    """The panel, its adjustments and its long runs. x is a random walk with drift, half of it common to all units."""
    n, t = errors.shape
    adjustments = rng.uniform(-0.4, -0.1, n)
    theta = 1 + spread * rng.normal(size=n)
    at_once = rng.normal(0.5, 0.2, n)
    x = (0.2 + (rng.normal(size=(n, t)) + rng.normal(size=t)) / np.sqrt(2)).cumsum(axis=1) * scale
    y = theta[:, None] * x
    for s in range(1, t):
        y[:, s] = y[:, s - 1] + adjustments * (y[:, s - 1] - theta * x[:, s - 1])
        y[:, s] += at_once * (x[:, s] - x[:, s - 1]) + errors[:, s]
    return long_panel(y[:, _BURN_IN - 1 :], x=x[:, _BURN_IN - 1 :]), adjustments, theta


def _covers(rows: pl.DataFrame, truth: Array | float) -> float:
    """Among the rows that have an estimate."""
    low, high = (rows[name].to_numpy() for name in ("conf_low", "conf_high"))
    return float(((low <= truth) & (truth <= high))[~np.isnan(low)].mean())


def _scores(found: surcli.EstimateResult, adjustments: Array, theta: Array) -> list[float]:
    assert found.effects is not None
    speeds = found.effects.filter(variable="adjustment()")
    long_runs = found.effects.filter(_LONG_RUN, variable="x")
    at_five = 1 - 0.5 * np.mean(np.linspace(0.6, 0.9, 1000) ** 5)
    return [
        _covers(speeds.filter(~_MEAN), adjustments),
        _covers(speeds.filter(_MEAN), _MEAN_ADJUSTMENT),
        _covers(long_runs.filter(~_MEAN), theta),
        _covers(long_runs.filter(_MEAN), 1.0),
        _covers(found.effects.filter(_MEAN, variable="x", horizon=5), at_five),
        any(warning.code == "slopes_differ" for warning in found.warnings),
        speeds.filter(_MEAN)["estimate"][0] - _MEAN_ADJUSTMENT,
        long_runs.filter(_MEAN)["estimate"][0] - 1,
    ]


def _simulated(rng: Rng, t: int, kind: str, spread: float, methods: list[dict[str, Any]]) -> list[list[float]]:
    frame, *truth = correcting(rng, simulated_errors(rng, kind, 30, t), spread)
    return [_scores(fit(frame, rng, formula=ECM, **settings), *truth) for settings in methods]


def _on_real_errors(rng: Rng, panel: pl.DataFrame, methods: list[dict[str, Any]]) -> list[list[float]]:
    """The errors are a real response's innovations, in their own order, from an autoregression in its changes."""
    changes = np.diff(panel["y"].to_numpy().reshape(shape(panel)))
    changes -= changes.mean(axis=1, keepdims=True)
    before, after = changes[:, :-1], changes[:, 1:]
    errors = after - before * (before * after).sum(axis=1, keepdims=True) / (before**2).sum(axis=1, keepdims=True)
    scale = errors.std(axis=1, keepdims=True)
    burn_in = errors[:, rng.integers(errors.shape[1], size=_BURN_IN)]
    frame, *truth = correcting(rng, np.hstack([burn_in, errors]), 0.0, scale / 0.8)
    return [_scores(fit(frame, rng, formula=ECM, **settings), *truth) for settings in methods]


def _percent(shares: Array) -> list[str]:
    return [f"{100 * share:.0f}" for share in shares]


def _cells(cells: list[tuple[int, str, float, int]], methods: list[dict[str, Any]]) -> Iterator[tuple[str, Array]]:
    for t, kind, spread, draws in cells:
        name = f"T = {t}" + (f", {kind}" if kind != "normal" else "") + (f", spread {spread}" if spread else "")
        yield name, replicate(_simulated, draws, f"dynamic {name}", t, kind, spread, methods)
    for name, panel in real_models():
        yield f"errors of {name}", replicate(_on_real_errors, 40, f"dynamic {name}", panel, methods)


def coverage() -> None:
    cells = [(30, "normal", 0.0, 150), (50, "normal", 0.0, 100), (30, "normal", 0.3, 100), (50, "normal", 0.3, 60)]
    cells += [(30, "heavy tails", 0.0, 60), (30, "calmer at the end", 0.0, 60)]

    def rows() -> Iterator[list[str]]:
        for name, runs in _cells(cells, [{"serial": "none"}, {"method": "ols"}]):
            pairs = zip(*(_percent(own[:5]) for own in runs.mean(axis=0)), strict=True)
            bias, rmse = runs[:, :, 6].mean(axis=0), np.sqrt((runs[:, :, 7] ** 2).mean(axis=0))
            yield [
                name,
                *map("{0[0]} ({0[1]})".format, pairs),
                "{:.3f} ({:.3f})".format(*bias),
                "{:.2f} ({:.2f})".format(*rmse),
            ]

    titles = ["a unit's adjustment", "their mean", "a unit's long run", "the mean long run", "the mean at horizon 5"]
    show(["default (`ols`)", *titles, "bias of the mean adjustment", "RMSE of the mean long run"], rows())


def pooled() -> None:
    cells = [(30, "normal", 0.0, 120), (50, "normal", 0.0, 80), (30, "normal", 0.3, 30), (30, "heavy tails", 0.0, 40)]
    methods = [{"pool": "long_run(x)", "serial": "none"}, {"pool": "long_run(x)", "method": "wls"}]

    def rows() -> Iterator[list[str]]:
        for name, runs in _cells(cells, methods):
            default, textbook = map(_percent, runs.mean(axis=0)[:, [3, 1, 5]])
            rmse = np.sqrt((runs[:, :, 7] ** 2).mean(axis=0))
            covered = (f"{default[place]} ({textbook[place]})" for place in (0, 1))
            yield [name, *covered, "{:.3f} ({:.3f})".format(*rmse), default[2]]

    show(["default (`wls`)", "the long run", "the mean adjustment", "RMSE of the long run", "warned"], rows())


def _placebo(rng: Rng, panel: pl.DataFrame) -> list[float]:
    """A random walk that has no effect, beside a real model's own lags."""
    n, t = shape(panel)
    walk = (rng.normal(size=(n, t)) + rng.normal(size=t)).cumsum(axis=1).ravel()
    others = " + ".join(f"lag({name}, 0:1)" for name in panel.columns if name not in ("unit", "time", "y"))
    outcomes = []
    for method in ("auto", "ols"):
        found = fit(panel.with_columns(z=walk), rng, formula=f"y ~ lag(y) + {others} + z", method=method)
        rows = found.effects.filter(_LONG_RUN, variable="z")
        outcomes += [1 - _covers(rows.filter(~_MEAN), 0.0), 1 - _covers(rows.filter(_MEAN), 0.0)]
        if method == "auto":
            outcomes.append(outcomes[1] == 1 and _DOUBTS.isdisjoint(warning.code for warning in found.warnings))
    return outcomes


def placebos() -> None:
    rows = (
        [name, *_percent(np.nanmean(replicate(_placebo, 40, f"dynamic placebo {name}", panel), axis=0))]
        for name, panel in real_models()
    )
    show(["long run of a placebo", "a unit's", "the mean", "in silence", "`ols`: a unit's", "`ols`: the mean"], rows)


def _on_random_walks(rng: Rng, formula: str, hypothesis: str, drift: float) -> list[float]:
    n, t = 8, 40
    y, x = (drift + rng.normal(size=(2, n, t)) + rng.normal(size=(2, 1, t))).cumsum(axis=2)
    settings = {"formula": formula, "test": hypothesis, "method": "fgls"}
    drawn, classical = (
        fit(long_panel(y, x=x), rng, **settings, **more) for more in ({"cov": "bootstrap", "draws": 39}, {})
    )
    rejected = drawn.tests.filter(name="wald")["p_value"].to_numpy() <= 0.05
    warned = any(warning.code == "unit_root" for warning in classical.warnings)
    return [rejected[0], rejected[1:].mean(), classical.tests.filter(name="wald")["p_value"][0] < 0.05, warned]


def unit_roots() -> None:
    tests = {"SURADF": ("diff(y) ~ lag(y)", "lag(y) = 0"), "Granger": ("y ~ lag(y) + lag(x)", "lag(x) = 0")}
    rows = (
        [
            name,
            drift,
            *(f"{100 * share:.1f}" for share in replicate(_on_random_walks, draws, name, *test, drift).mean(axis=0)),
        ]
        for name, test in tests.items()
        for drift, draws in ((0.0, 200), (0.5, 100))
    )
    show(["test", "drift", "joint", "one equation", "joint, classical", "warned of a unit root"], rows)


def _forecasts(rng: Rng, panel: pl.DataFrame | None) -> list[float]:
    """Coverage at each of five horizons, from the last periods of a simulated panel or of a real one."""
    if panel is None:
        panel = correcting(rng, simulated_errors(rng, "normal", 30, 35), 0.0)[0]
    others = " + ".join(f"lag({name}, 0:1)" for name in panel.columns if name not in ("unit", "time", "y"))
    is_future = pl.col("time") > panel["time"].max() - 5
    found = fit(panel.filter(~is_future), rng, formula=f"y ~ lag(y) + {others}")
    rows = surcli.predict(found, panel.with_columns(y=pl.when(~is_future).then("y"))).predictions
    covered = ((rows["pred_low"] <= panel["y"]) & (panel["y"] <= rows["pred_high"])).to_numpy()
    return list(covered.reshape(shape(panel))[:, -5:].astype(float).mean(axis=0))


def forecasts() -> None:
    panels = [("simulated", None, 30), *((name, panel, 1) for name, panel in real_models())]
    rows = ([name, *_percent(replicate(_forecasts, draws, name, panel).mean(axis=0))] for name, panel, draws in panels)
    show(["periods ahead", *range(1, 6)], rows)


def _static_residuals(panel: pl.DataFrame) -> Array:
    n, t = shape(panel)
    y = panel["y"].to_numpy().reshape(n, t, 1)
    x = panel.drop("unit", "time").with_columns(y=1.0).to_numpy().reshape(n, t, -1)
    return (y - x @ np.linalg.pinv(x) @ y)[:, :, 0]


def _on_real_residuals(rng: Rng, panel: pl.DataFrame) -> list[list[float]]:
    """For the mean and the pooled long run: whether it covers, its half-width, and what the fit said."""
    errors = _static_residuals(panel)
    burn_in = errors[:, rng.integers(errors.shape[1], size=_BURN_IN)]
    frame, *_ = correcting(rng, np.hstack([burn_in, errors]), 0.0, errors.std(axis=1, keepdims=True) / 0.8)
    outcomes = []
    for pool in (None, "long_run(x)"):
        found = fit(frame, rng, formula=ECM, pool=pool)
        row = found.effects.filter(_LONG_RUN & _MEAN, variable="x").to_dicts()[0] if found else {}
        low, high = np.array([row.get("conf_low"), row.get("conf_high")], dtype=float)
        codes = {warning.code for warning in found.warnings} if found else set()
        misses = low > 1 or high < 1
        outcomes.append([not misses, (high - low) / 2, misses and not codes & _DOUBTS])
    return outcomes


def serial_errors() -> None:
    def rows() -> Iterator[list[str]]:
        for name, panel in real_models():
            runs = replicate(_on_real_residuals, 30, f"residuals {name}", panel)
            covered, _, silent = map(_percent, runs.mean(axis=0).T)
            widths = np.nanmedian(runs[:, :, 1], axis=0)
            yield [name, *map("{} ({:.2f})".format, covered, widths), *silent]

    titles = ["the mean long run", "the pooled long run", "the mean misses in silence", "pooled"]
    show(["residuals of", *titles], rows())
