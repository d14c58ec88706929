"""The default's rule: its HAC intervals, and its check against least squares."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import polars as pl
from means import real_models
from real import draw_placebo
from scipy.signal import lfilter
from studies import Rng, fit, replicate, shape, show

import surcli
from surcli.base.linalg import Array


def _persistent(rng: Rng, rows: int, t: int, rho: float) -> Array:
    return lfilter([1], [1, -rho], rng.normal(size=(rows, t + 50)))[:, 50:]


def _frame(**columns: Array) -> pl.DataFrame:
    return pl.DataFrame(columns).with_row_index("t")


def _has(result: surcli.EstimateResult, code: str) -> bool:
    return any(warning.code == code for warning in result.warnings)


def _rejections(frame: pl.DataFrame, rng: Rng, term: str, **model: object) -> list[float]:
    """The share that the default rejects, and that with Newey-West errors."""
    fits = (fit(frame, rng, **model, **more) for more in ({}, {"method": "ols", "cov": "hac"}))
    return [(result.coefficients.filter(term=term)["p_value"] < 0.05).mean() for result in fits]


def _simulated_outcomes(rng: Rng, t: int, rho: float) -> list[float]:
    x, a, b, c = _persistent(rng, 4, t, rho)
    return _rejections(_frame(x=x, a=a, b=b, c=c), rng, "x", formulas="a, b, c ~ x", time="t")


def _real_cce(rng: Rng, panel: pl.DataFrame) -> list[float]:
    frame = panel.with_columns(placebo=draw_placebo(rng, "persistent", *shape(panel)).ravel())
    mean, pooled = (fit(frame, rng, cce=True, pool=pool).summary.filter(term="placebo") for pool in (None, "slopes"))
    return [*_rejections(frame, rng, "placebo", cce=True), mean["p_value"][0] < 0.05, pooled["p_value"][0] < 0.05]


def _percent(shares: Array) -> list[str]:
    return [f"{100 * share:.1f}" for share in shares]


def hac() -> None:
    titles = ["the default", "`--cov hac`"]
    rows = (
        [t, rho, *_percent(replicate(_simulated_outcomes, 200, f"hac {t} {rho}", t, rho).mean(axis=0))]
        for t, rho in itertools.product((30, 100), (0.4, 0.7, 0.9, 1.0))
    )
    show(["T", "ρ", *titles], rows)
    rows = (
        [name, *_percent(replicate(_real_cce, 100, f"cce {name}", panel).mean(axis=0))]
        for name, panel in real_models()
        if shape(panel)[0] > 10
    )
    show(["`--cce`", *titles, "the mean rejects", "pooled rejects"], rows)


def _checked(rng: Rng, kind: str, t: int, rho: float) -> bool:
    x, z, w = _persistent(rng, 3, t, min(rho, 0.8))
    shock = rng.normal(size=t + 2)
    errors = _persistent(rng, 2, t, rho) + _persistent(rng, 1, t, rho)
    if kind == "one regression":
        frame, model = _frame(y=x + errors[0], x=x, z=z), ["y ~ x + z"]
    elif kind == "two equations":
        frame, model = _frame(a=x + errors[0], b=z + w + errors[1], x=x, z=z, w=w), ["a ~ x", "b ~ z + w"]
    elif kind == "a lead as a column":
        y = lfilter([1], [1, -rho], shock + rng.normal(size=t + 2) / 2)
        frame, model = _frame(later=y[2:], shock=shock[:-2]), ["later ~ shock"]
    else:
        frame, model = _frame(a=x + z + errors[0], b=z + errors[1], x=x, z=z), ["a ~ x", "b ~ z"]
    return _has(fit(frame, rng, eq=model, time="t"), "differs_from_least_squares")


def _checked_on_real_errors(rng: Rng, panel: pl.DataFrame, kind: str) -> bool:
    """Real responses, with regressors that have no effect and so are valid whatever the errors do."""
    n, t = shape(panel)
    placebos = draw_placebo(rng, str(rng.choice(["white", "persistent"])), n, t)
    if kind in ("panel", "pooled"):
        frame = panel.select("unit", "time", "y", x=pl.Series(placebos.ravel()))
        result = fit(frame, rng, pool="x" if kind == "pooled" else None)
    else:
        a, b = rng.permutation(panel["y"].to_numpy().reshape(n, t))[:2]
        model = ["a ~ x", "b ~ z"] if kind == "two" else ["a ~ x"]
        result = fit(_frame(a=a, b=b, x=placebos[0], z=placebos[1]), rng, eq=model, time="t")
    return _has(result, "differs_from_least_squares")


def check() -> None:
    def simulated() -> Iterator[list[object]]:
        valid = [(25, 0.5), (25, 1.0), (100, 0.5), (100, 0.9), (100, 1.0)]
        for kind, cells, draws in (
            ("one regression", valid, 200),
            ("two equations", [(25, 0.0), (100, 0.0), *valid], 100),
            ("a lead as a column", [(60, 0.8), (160, 0.8)], 100),
            ("an omitted regressor", [(100, 0.0), (200, 0.0), (200, 0.5)], 60),
        ):
            rates = (replicate(_checked, draws, f"check {kind} {t} {rho}", kind, t, rho).mean() for t, rho in cells)
            yield [kind, draws, ", ".join(f"{100 * rate:.1f} {cell}" for rate, cell in zip(rates, cells, strict=True))]

    show(["model", "draws", "warns (T, ρ)"], simulated())
    kinds = {"one": 200, "two": 80, "panel": 60, "pooled": 60}
    rows = (
        [
            name,
            *_percent(
                [replicate(_checked_on_real_errors, n, f"check {name} {k}", panel, k).mean() for k, n in kinds.items()]
            ),
        ]
        for name, panel in real_models()
    )
    show(["real responses", "one series", "two series", "the panel", "pooled"], rows)
