"""Several outcomes on one sample: placebo laws with few clusters, and families of tests."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import polars as pl
from means import real_models
from real import draw_placebo
from studies import SAMPLES, Rng, fit, munnell, replicate, shape, show

_CRIMES = ["log(violent)", "log(murder)", "log(robbery)"]


def _holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted


def _law(rng: Rng, guns: pl.DataFrame, states: int, treated: int) -> list[float]:
    chosen = rng.permutation(guns["state"].unique().sort())[:states].tolist()
    starts = dict(zip(chosen[:treated], rng.integers(1982, 1995, treated).tolist(), strict=True))
    frame = guns.filter(pl.col("state").is_in(chosen))
    frame = frame.with_columns(
        placebo=(pl.col("year") >= pl.col("state").replace_strict(starts, default=9999)).cast(int)
    )
    model = {"eq": f"{', '.join(_CRIMES)} ~ placebo", "absorb": "state,year", "cluster": "state"}
    shares = []
    for settings in ({"method": "ols", "correction": "none"}, {"method": "ols"}, {"adjust": "placebo"}):
        found = fit(frame, rng, **model, **settings)
        shares.append((found.coefficients["p_value"] < 0.05).mean())
    shares.append(found.coefficients["p_adjusted"].min() < 0.05)
    for method in ("ols", "auto"):
        found = fit(frame, rng, **model, method=method, test="placebo")
        shares.append(np.nan if found is None else found.tests["p_value"][-1] < 0.05)
    return shares


def clusters() -> None:
    def rows() -> Iterator[list[str]]:
        for states, treated in ((51, 25), (51, 5), (12, 6), (12, 3)):
            runs = replicate(_law, 500, f"law {states} {treated}", pl.read_csv(SAMPLES / "guns.csv"), states, treated)
            yield [f"{states}, {treated}", *(f"{100 * share:.1f}" for share in np.nanmean(runs, axis=0))]

    titles = ["`none`", "`dof`", "default (`cr2`)", "any of three, `--adjust`", "joint, `dof`", "joint, default"]
    show(["states, treated", *titles], rows())


def _few_treated(rng: Rng, cigar: pl.DataFrame, states: int, treated: int, is_weighted: bool) -> list[list[bool]]:
    """For each method and model: a rejection, a warning, and a rejection without a warning."""
    chosen = rng.permutation(cigar["state"].unique().sort())[:states].tolist()
    starts = dict(zip(chosen[:treated], cigar["year"].min() + rng.integers(6, 24, treated), strict=True))
    law = pl.col("year") >= pl.col("state").replace_strict(starts, default=9999)
    frame = cigar.filter(pl.col("state").is_in(chosen)).with_columns(placebo=law.cast(int))
    frame = frame.with_columns(noise=rng.normal(size=len(frame)))
    outcomes = []
    for method in ("auto", "ols"):
        for response, effects in (("log(sales)", "state,year"), ("noise", "state,year"), ("noise", "state")):
            model = {"absorb": effects, "cluster": "state", "weights": "pop" if is_weighted else None}
            result = fit(frame, rng, eq=f"{response} ~ placebo", method=method, **model)
            rejects, warns = result.coefficients["p_value"][0] < 0.05, bool(result.warnings)
            outcomes.append([rejects, warns, rejects and not warns])
    return outcomes


def few_treated() -> None:
    def rows() -> Iterator[list[object]]:
        cigar = pl.read_csv(SAMPLES / "cigar.csv")
        for is_weighted, treated, states in itertools.product((False, True), (1, 2, 3), (6, 12, 25, 46)):
            cell = f"few treated {states} {treated} {is_weighted}"
            shares = 100 * replicate(_few_treated, 200, cell, cigar, states, treated, is_weighted).mean(axis=0)
            cells = ("{:.0f} / {:.0f} / {:.1f}".format(*model) for model in shares)
            yield ["population" if is_weighted else "none", treated, states, *cells]

    models = ("sales, two-way", "noise, two-way", "noise, one-way")
    print("Each cell: rejects / warns / rejects without a warning, in percent.")
    show(["weights", "treated", "states", *(f"{m}: {model}" for m in ("default", "ols") for model in models)], rows())


def _experiment(rng: Rng, correlation: float) -> list[float]:
    """Ten outcomes of 600 people in 40 villages, half of them treated. Then the first three outcomes get an effect."""
    village = np.arange(600) // 15
    treated = (rng.permutation(40) < 20)[village] * 1.0
    shocks = rng.normal(size=(11, 600)) + 0.3 * rng.normal(size=(11, 40))[:, village]
    y = np.sqrt(correlation) * shocks[10] + np.sqrt(1 - correlation) * shocks[:10]
    outcomes = []
    for effect in (0.0, 0.33):
        columns = {f"y{j}": own + effect * (j < 3) * treated for j, own in enumerate(y)}
        frame = pl.DataFrame({"village": village, "treated": treated, **columns})
        rows = fit(frame, rng, y=list(columns), x="treated", cluster="village", adjust="treated").coefficients
        rows = rows.filter(term="treated")
        both = rows["p_adjusted"].to_numpy() < 0.05, _holm(rows["p_value"].to_numpy()) < 0.05
        outcomes += [rejected[:3].mean() if effect else rejected.any() for rejected in both]
    return outcomes


def _units(rng: Rng, frame: pl.DataFrame) -> list[bool]:
    frame = frame.with_columns(placebo=draw_placebo(rng, "persistent", *shape(frame)).ravel())
    rows = fit(frame, rng, adjust="placebo").coefficients.filter(term="placebo")
    return [rows["p_adjusted"].min() < 0.05, _holm(rows["p_value"].to_numpy()).min() < 0.05]


def families() -> None:
    rows = (
        [
            correlation,
            *(f"{100 * share:.1f}" for share in replicate(_experiment, 600, "experiment", correlation).mean(axis=0)),
        ]
        for correlation in (0.0, 0.5, 0.85)
    )
    show(["correlation of the outcomes", "any false rejection", "Holm's", "power", "Holm's"], rows)
    rows = (
        [name, *(f"{100 * share:.0f}" for share in replicate(_units, 80, f"family {name}", frame).mean(axis=0))]
        for name, frame in [*real_models(), ("Munnell", munnell())]
    )
    show(["a persistent placebo in any unit", "`--adjust`", "Holm's, on `p_value`"], rows)
