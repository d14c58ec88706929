"""Does each warning's remedy help, on data that gets the warning? Judged on the slope of x."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.signal import lfilter
from simulated import covered
from studies import Rng, autoregression, errors, fit, long_panel, munnell, rate, replicate, rmse_ratio, show, staggered

from surcli.base.linalg import Array


@dataclass(frozen=True)
class Case:
    code: str
    data: str
    remedy: str
    draw: Callable[[Rng], pl.DataFrame]
    before: dict
    after: dict
    reps: int = 100
    term: str = "x"
    truth: Array | float = 0.0
    truth_after: float | None = None
    """Where the remedy changes what the term stands for."""


def _munnell(kind: str) -> Callable[[Rng], pl.DataFrame]:
    return lambda rng: munnell().rename({"log_emp": "x"}).with_columns(y=errors(rng, kind, 48, 17).ravel())


_ELASTICITIES = np.random.default_rng(0).normal([0.7, 0.3], 0.15, (48, 2))


def _production(rng: Rng) -> pl.DataFrame:
    """Slopes and errors of about Munnell's size. Shrinkage would be flattered by slopes that are zero or equal."""
    frame, slopes = _munnell("independent")(rng), _ELASTICITIES.repeat(17, axis=0)
    return frame.with_columns(y=pl.col("x") * slopes[:, 0] + pl.col("log_pc") * slopes[:, 1] + 0.01 * pl.col("y"))


def _collinear(rng: Rng) -> pl.DataFrame:
    x, z = rng.normal(size=(2, 30)) + 0.1 * rng.normal(size=(2, 2, 30))
    return long_panel(x + 0.3 * z + errors(rng, "independent", 2, 30), x=x, z=z)


def _panel(kind: str, n: int, t: int) -> Callable[[Rng], pl.DataFrame]:
    return lambda rng: long_panel(errors(rng, kind, n, t), x=autoregression(rng, n, t, 0.8), group=np.arange(t) // 6)


def _unequal_variances(rng: Rng) -> pl.DataFrame:
    x = rng.normal(size=(5, 20))
    return long_panel(errors(rng, "independent", 5, 20) * np.sqrt(0.5 + x**2), x=x)


def _firms(rng: Rng) -> pl.DataFrame:
    """Two outcomes on ten firms, each with a level of its own."""
    y, w, x = rng.normal(size=(3, 10, 8)) + rng.normal(size=(3, 10, 1))
    return long_panel(y, w=w, x=x)


def _dynamic(rng: Rng) -> pl.DataFrame:
    x = autoregression(rng, 10, 100, 0.8)
    return long_panel(lfilter([1], [1, -0.5], x + errors(rng, "AR(1), 0.6", 10, 100))[:, 40:], x=x[:, 40:])


OLS, AR = {"method": "ols", "x": "x"}, "AR(1), 0.6"
BOOTSTRAP = {"cov": "bootstrap", "draws": 99}
LAGGED, FURTHER = {"formula": "y ~ x + lag(y)"}, {"formula": "y ~ x + lag(x) + lag(y) + lag(y, 2)"}
FILTERED = {"method": "fgls", "serial": "ar1", "x": "x"}
STACKED = {"eq": ["y ~ x", "w ~ x"], "unit": "unit", "cluster": "unit", "method": "fgls"}
CASES = [
    Case(
        "autocorrelation",
        "`ols`, Munnell's regressors, ρ = 0.6",
        "`--serial auto`",
        _munnell(AR),
        {"method": "ols"},
        {"method": "ols", "serial": "auto"},
    ),
    Case(
        "autocorrelation",
        "`ols --rho 0.3`, 10 × 60, ρ = 0.6",
        "`--rho shrunk`",
        _panel(AR, 10, 60),
        OLS | {"serial": "ar1", "rho": 0.3},
        OLS | {"serial": "ar1"},
    ),
    Case(
        "rho_capped",
        "`ols --rho each`, 20 × 30, random walks",
        "`--rho shrunk`",
        _panel("random walk", 20, 30),
        OLS | {"serial": "ar1", "rho": "each"},
        OLS | {"serial": "ar1"},
    ),
    Case(
        "autocorrelation",
        "a lagged response under `--serial none`, 10 × 60, ρ = 0.6",
        "a further lag",
        _dynamic,
        LAGGED | {"serial": "none"},
        FURTHER,
        reps=50,
        truth=1.0,
    ),
    Case(
        "lagged_response",
        "the same, `ols --serial ar1`, for `lag(y)`",
        "a further lag",
        _dynamic,
        LAGGED | {"method": "ols", "serial": "ar1"},
        FURTHER | {"method": "ols"},
        term="lag(y)",
        truth=0.5,
        truth_after=1.1,
    ),
    Case(
        "intervals_too_narrow",
        "`fglasso`, 20 × 17",
        "`--cov bootstrap`",
        _panel("independent", 20, 17),
        {"method": "fglasso", "x": "x"},
        {"method": "fglasso", "x": "x", **BOOTSTRAP},
        reps=50,
    ),
    Case(
        "intervals_too_narrow",
        "`fgls --serial ar1`, 5 × 80 staggered, for the intercept",
        "`--cov bootstrap`",
        lambda rng: staggered(rng, _panel("AR(1), 0.4 to 0.9", 5, 80)(rng)),
        FILTERED,
        FILTERED | BOOTSTRAP,
        reps=60,
        term="Intercept",
    ),
    Case(
        "few_periods",
        "`ols --cov hac`, 10 × 30, ρ = 0.6",
        "the default",
        _panel(AR, 10, 30),
        OLS | {"cov": "hac"},
        {"x": "x"},
        reps=50,
    ),
    Case(
        "few_clusters",
        "`ols`, 10 × 60 in 10 clusters, ρ = 0.6",
        "the default",
        _panel(AR, 10, 60),
        OLS | {"cluster": "group"},
        {"x": "x"},
        reps=50,
    ),
    Case(
        "few_clusters",
        "`fgls`, two outcomes on 10 firms",
        "`--small`",
        _firms,
        STACKED,
        STACKED | {"small": True},
        reps=400,
    ),
    Case(
        "few_periods",
        "`ols --cov robust`, 5 × 20, unequal variances",
        "blocks of length 1",
        _unequal_variances,
        OLS | {"cov": "robust"},
        OLS | BOOTSTRAP | {"resample": "blocks", "block_length": 1},
        reps=200,
    ),
    Case(
        "collinearity",
        "`fglasso`, Munnell's regressors",
        "`--shrink`",
        _production,
        {"method": "fglasso"},
        {"method": "fglasso", "shrink": True},
        reps=20,
        truth=_ELASTICITIES[:, 0],
    ),
    Case(
        "collinearity",
        "`fgls`, 2 × 30, regressors correlated by 0.99",
        "`--method ridge`",
        _collinear,
        {"method": "fgls"},
        {"method": "ridge"},
        reps=200,
        truth=1.0,
    ),
]


def _trial(rng: Rng, case: Case) -> list[float]:
    frame = case.draw(rng)
    before, after = (fit(frame, rng, **settings) for settings in (case.before, case.after))
    truths = (case.truth, case.truth if case.truth_after is None else case.truth_after)
    pairs = [
        (result.table.filter(term=case.term), truth) for result, truth in zip((before, after), truths, strict=True)
    ]
    warned = any(warning.code == case.code for warning in before.warnings)
    squares = [np.mean((rows["estimate"].to_numpy() - truth) ** 2) for rows, truth in pairs]
    return [warned, *(covered(rows, truth).mean() for rows, truth in pairs), *squares]


def remedies() -> None:
    def row(case: Case) -> list[str]:
        warned, before, after, old, new = replicate(_trial, case.reps, case.code + case.data, case).T
        return [
            f"`{case.code}`",
            case.data,
            f"{100 * warned.mean():.0f}",
            case.remedy,
            rate(before),
            rate(after),
            rmse_ratio(new, old),
        ]

    show(["warning", "data", "warns", "remedy", "before", "after", "RMSE"], map(row, CASES))
