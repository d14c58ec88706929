"""Studies on real panels. Those from outside the project are read from the paths in `FILES`, and skipped without."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from studies import (
    Rng,
    autoregression,
    fit,
    long_panel,
    munnell,
    rate,
    replicate,
    rmse_ratio,
    sample_panel,
    shape,
    show,
)

import surcli
from surcli.base.linalg import Array

SOURCES = {
    "pwt": "the Penn World Table 10.0, as a Stata file",
    "fredmd": "FRED-MD, as CSV",
    "french": "Kenneth French's 25 portfolios on size and book-to-market, as CSV",
    "cigar": "Baltagi and Levin's cigarette demand (Cigar in R's plm), as CSV",
    "guns": "Ayres and Donohue's crime rates (Guns in R's AER), as CSV",
    "houses": "Holly, Pesaran and Yamagata's house prices (HousePricesUS in R's pder), as CSV",
    "belts": "Cohen and Einav's road deaths (SeatBelt in R's pder), as CSV",
}
FILES: dict[str, Path] = {}
METHODS = {
    "default": {},
    "`--serial none`": {"serial": "none"},
    "`ols`": {"method": "ols"},
    "`fgls`": {"method": "fgls"},
    "`hac`": {"method": "ols", "cov": "hac"},
    "blocks": {"method": "ols", "cov": "bootstrap", "resample": "blocks", "draws": 99},
}


def _pwt(first: int, *names: str) -> list[Array]:
    """Logs, for the countries that have them all from that year on."""
    import pandas as pd

    table = pd.read_stata(FILES["pwt"]).query(f"year >= {first}")
    logs = [np.log(table.pivot(index="countrycode", columns="year", values=name).to_numpy(float)) for name in names]
    complete = np.isfinite(sum(logs)).all(axis=1)
    return [values[complete] for values in logs]


def _fredmd(*, stationary: bool) -> tuple[list[str], Array]:
    """The series that are complete from 1978 to 2017, in logs and differences as the file's codes say."""
    table = pl.read_csv(FILES["fredmd"], infer_schema_length=None).drop("sasdate")
    codes, values = table.row(0), table[1:].to_numpy().astype(float).T
    rows = {}
    for name, code, row in zip(table.columns, codes, values, strict=True):
        row = np.log(row) if code in (4, 5, 6) else row
        differences = {2: 1, 5: 1, 3: 2, 6: 2, 7: 2}.get(code, 0) * stationary
        row = np.r_[[np.nan] * differences, np.diff(row, differences)][228:708]
        if np.isfinite(row).all():
            rows[name] = row / np.diff(row).std()
    return list(rows), np.array(list(rows.values()))


def _portfolios() -> Array:
    """The monthly value-weighted returns of the last forty years."""
    lines = [line.split(",") for line in FILES["french"].read_text().splitlines()]
    months = [line for line in lines if len(line) == 26 and len(line[0].strip()) == 6 and line[0].strip().isdigit()]
    end = next(row for row in range(1, len(months)) if months[row][0] < months[row - 1][0])
    return np.array([line[1:] for line in months[end - 480 : end]], dtype=float).T


def panels_in_levels() -> Iterator[tuple[str, pl.DataFrame]]:
    yield "Munnell", munnell()
    yield "Grunfeld", sample_panel("grunfeld", "firm", "invest")
    if "pwt" in FILES:
        output, capital, labour = _pwt(1970, "rgdpna", "rnna", "emp")
        yield "Penn World Table", long_panel(output, capital=capital, labour=labour)
    if "fredmd" in FILES:
        names, series = _fredmd(stationary=False)
        production = names.index("INDPRO")
        yield (
            "FRED-MD",
            long_panel(np.delete(series, production, axis=0)[::2, -120:], production=series[production, -120:]),
        )


def draw_placebo(rng: Rng, kind: str, n: int, t: int) -> Array:
    if kind == "policy":
        return (np.arange(t) >= np.round(rng.uniform(0.2, 0.8, (n, 1)) * t)).astype(float)
    return autoregression(rng, n, t, 0.8) if kind == "persistent" else rng.normal(size=(n, t))


def _placebo_fits(rng: Rng, frame: pl.DataFrame, kind: str, methods: list[dict]) -> list[list[float]]:
    """For each method, the share rejected and the mean squared estimate."""
    frame = frame.with_columns(placebo=draw_placebo(rng, kind, *shape(frame)).ravel())
    found = (fit(frame, rng, **settings) for settings in methods)
    rows = (result and result.coefficients.filter(term="placebo") for result in found)
    return [[np.nan] * 2 if r is None else [(r["p_value"] < 0.05).mean(), (r["estimate"] ** 2).mean()] for r in rows]


def placebos() -> None:
    def rows() -> Iterator[list[str]]:
        for name, frame in panels_in_levels():
            n, t = shape(frame)
            for kind in ("white", "persistent", "policy"):
                runs = replicate(_placebo_fits, max(1000 // n, 24), name + kind, frame, kind, list(METHODS.values()))
                others = ("none" if np.isnan(c).all() else f"{100 * np.nanmean(c):.0f}" for c in runs[:, 1:, 0].T)
                yield [
                    f"{name}, {n} × {t}",
                    kind,
                    rate(runs[:, 0, 0]),
                    *others,
                    rmse_ratio(runs[:, 0, 1], runs[:, 1, 1]),
                ]

    show(["panel", "placebo", *METHODS, "RMSE"], rows())


def serial_rivals() -> None:
    """Least squares after the Prais-Winsten transform, with the textbook's rho and with ours."""
    rivals = [{"method": "ols", "serial": "ar1", "rho": rule} for rule in ("each", "shrunk")]

    def rows() -> Iterator[list[str]]:
        for name, frame in panels_in_levels():
            for kind in ("persistent", "policy"):
                runs = replicate(_placebo_fits, max(1000 // shape(frame)[0], 24), name + kind, frame, kind, rivals)
                yield [name, kind, *(rate(runs[:, rule, 0]) for rule in range(len(rivals)))]

    show(["panel", "placebo", "Prais-Winsten, textbook ρ", "with the default's ρ"], rows())


def stationary_series() -> Iterator[tuple[str, Array, int]]:
    if "french" in FILES:
        yield from (("portfolio returns", _portfolios(), t) for t in (60, 240))
    if "fredmd" in FILES:
        yield from (("FRED-MD, made stationary", _fredmd(stationary=True)[1], t) for t in (60, 240))
    if "pwt" in FILES:
        yield "GDP growth", np.diff(_pwt(1960, "rgdpna")[0]), 59


def _white_noise(rng: Rng, series: Array, t: int, methods: list[dict]) -> list[list[float]]:
    start = rng.integers(series.shape[1] - t + 1)
    window = series[:, start : start + t]
    return _placebo_fits(rng, long_panel(window / window.std(axis=1, keepdims=True)), "white", methods)


def precision() -> None:
    methods = {
        "ols": {"method": "ols"},
        "default": {},
        "`adaptive`": {"method": "adaptive"},
        "`fglasso`": {"method": "fglasso"},
    }

    def rows() -> Iterator[list[str]]:
        for name, series, t in stationary_series():
            runs = replicate(
                _white_noise, max(1000 // len(series), 12), f"{name}{t}", series, t, list(methods.values())
            )
            ratios = (f"{np.sqrt(c.mean() / runs[:, 0, 1].mean()):.3f}" for c in runs[:, 1:, 1].T)
            yield [name, f"{len(series)} × {t}", *ratios, rate(runs[:, 1, 0])]

    show(["series", "N × T", *list(methods)[1:], "default rejects"], rows())


def forecasts() -> None:
    """The three periods after each of the last three origins, from each unit's own regressors."""
    methods = {
        "ols": {"method": "ols"},
        "`--serial none`": {"serial": "none"},
        "default": {},
        "`--shrink`": {"shrink": True},
    }

    def squared_errors(frame: pl.DataFrame, last: int, settings: dict) -> Array:
        found = surcli.estimate(frame.filter(pl.col("time") <= last), **settings)
        return (
            surcli.predict(found, frame.filter(pl.col("time").is_between(last + 1, last + 3)))
            .table["residual"]
            .to_numpy()
            ** 2
        )

    def rows() -> Iterator[list[str]]:
        for name, frame in panels_in_levels():
            origins = frame["time"].max() - np.array([3, 4, 5])
            squares = [np.array([squared_errors(frame, last, s) for last in origins]) for s in methods.values()]
            yield [name, *(rmse_ratio(own, squares[0]) for own in squares[1:])]

    show(["panel", *list(methods)[1:]], rows())
