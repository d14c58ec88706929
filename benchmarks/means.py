"""The numbers that the first screen leads with, on real panels: the mean, equal slopes and pooled coefficients."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl
from real import FILES, draw_placebo
from scipy.special import ndtr
from studies import Rng, fit, munnell, rate, replicate, sample_panel, shape, show

import surcli

_DRAWS = 212
"""A rate of 5% then has a standard error of 1.5 points."""
KINDS = ("persistent", "policy")
_MODELS = {
    "cigar": (
        "cigarettes",
        pl.col("sales"),
        {"p": pl.col("price") / pl.col("cpi"), "i": pl.col("ndi") / pl.col("cpi")},
    ),
    "belts": ("road deaths", pl.col("farsocc"), {"i": pl.col("percapin"), "u": pl.col("unemp").exp()}),
    "houses": ("house prices", pl.col("price"), {"i": pl.col("income")}),
    "guns": ("crime", pl.col("violent"), {"p": pl.col("prisoners"), "i": pl.col("income")}),
}
"""The log of the response on the logs of these."""


def real_models() -> Iterator[tuple[str, pl.DataFrame]]:
    for source, (name, response, regressors) in _MODELS.items():
        if source in FILES:
            logs = {term: column.log() for term, column in {"y": response, **regressors}.items()}
            frame = pl.read_csv(FILES[source]).select(unit=pl.col("state").rank("dense"), time="year", **logs)
            yield name, frame.sort("unit", "time")
    yield "Grunfeld", sample_panel("grunfeld", "firm", "invest")


def with_placebos(rng: Rng, frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(**{kind: draw_placebo(rng, kind, *shape(frame)).ravel() for kind in KINDS})


def _tests(rng: Rng, frame: pl.DataFrame) -> list[list[float]]:
    """For each placebo: the share of units' p-values below 5%, three further p-values, and the pooled statistic."""
    frame = with_placebos(rng, frame)
    free = fit(frame, rng, combine=[f"mean({kind})" for kind in KINDS])
    pooled = fit(frame, rng, pool=list(KINDS))
    assert free is not None and pooled is not None
    return [
        [
            (free.coefficients.filter(term=kind)["p_value"] < 0.05).mean(),
            free.summary.filter(term=kind)["p_value"].item(),
            free.combinations["p_value"][place],
            free.summary.filter(term=kind)["homogeneity_p_value"].item(),
            pooled.coefficients.filter(term=kind)["statistic"][0],
        ]
        for place, kind in enumerate(KINDS)
    ]


def sizes() -> None:
    def rows() -> Iterator[list[str]]:
        for name, frame in real_models():
            runs = replicate(_tests, _DRAWS, f"means {name}", frame)
            for kind, (units, *p_values, statistics) in zip(KINDS, runs.transpose(1, 2, 0), strict=True):
                p_values.append(2 * ndtr(-np.abs(statistics)))
                rates = (f"{100 * np.mean(column < 0.05):.1f}" for column in p_values)
                n, t = shape(frame)
                yield [f"{name}, {n} × {t}", kind, rate(units), *rates, f"{np.sqrt(np.mean(statistics**2)):.2f}"]

    show(["panel", "placebo", "a unit", "summary", "`mean()`", "equal slopes", "pooled", "its RMS z"], rows())


def _unequal_slopes(rng: Rng, frame: pl.DataFrame, spread: float) -> list[float]:
    """Slopes around zero are planted on a persistent regressor. Is zero in the interval, and is there a warning?"""
    n, t = shape(frame)
    x = draw_placebo(rng, "persistent", n, t)
    frame = frame.with_columns(pl.col("y") + (rng.normal(0, spread, (n, 1)) * x).ravel(), planted=x.ravel())
    pooled, free = fit(frame, rng, pool="planted"), fit(frame, rng)
    assert free is not None and pooled is not None
    covers, mean_covers = (found.summary.filter(term="planted")["p_value"].item() > 0.05 for found in (pooled, free))
    warns = any(warning.code == "slopes_differ" for warning in pooled.warnings)
    rejects = free.summary.filter(term="planted")["homogeneity_p_value"].item() < 0.05
    return [covers, warns, covers or warns, mean_covers, rejects]


def pooling() -> None:
    def rows() -> Iterator[list[str]]:
        for name, frame in real_models():
            if name not in ("cigarettes", "Grunfeld"):
                continue
            usual = surcli.estimate(with_placebos(np.random.default_rng(0), frame)).coefficients
            noise = usual.filter(term="persistent")["std_error"].median()
            for spread in (0.5, 1, 3):
                runs = replicate(_unequal_slopes, 60, f"pooling {name} {spread}", frame, spread * noise)
                yield [name, str(spread), *(f"{100 * share:.0f}" for share in runs.mean(axis=0))]

    show(["panel", "spread", "pooled covers", "warns", "either", "summary covers", "equal slopes rejects"], rows())


def repeatability() -> None:
    """The largest change of any slope's or intercept's standard error, in percent."""

    def change(frames: list[pl.DataFrame], settings: list[dict]) -> str:
        fits = (surcli.estimate(frame, **own) for frame in frames for own in settings)
        errors = np.array([found.coefficients.sort("term", "estimate")["std_error"] for found in fits])
        return f"{100 * (errors.max(axis=0) / errors.min(axis=0) - 1).max():.1f}"

    def rows() -> Iterator[list[str]]:
        for name, frame in [("Munnell", munnell()), *(p for p in real_models() if p[0] in ("cigarettes", "Grunfeld"))]:
            regressors = [column for column in frame.columns if column not in ("unit", "time", "y")]
            seeds = [{"seed": seed} for seed in range(10)]
            yield [
                name,
                change([frame], [{"x": regressors}, {"x": regressors[::-1]}]),
                change([frame, frame.with_columns(-pl.col("unit").cast(pl.Int64))], [{}]),
                change([frame], seeds),
                change([frame], [own | {"pool": regressors[0]} for own in seeds]),
                change([frame], [own | {"shrink": True} for own in seeds]),
            ]

    show(["panel", "regressors reversed", "units reversed", "ten seeds", "with `--pool`", "with `--shrink`"], rows())
