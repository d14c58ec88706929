"""Effects that take time, planted in real panels: is there a warning, and do the intervals of the path hold?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl
from means import real_models
from real import draw_placebo
from scipy.signal import lfilter
from studies import Rng, fit, munnell, replicate, shape, show

from surcli.base.linalg import Array
from surcli.base.options.estimation import Options
from surcli.base.options.reading import ReadOptions
from surcli.base.runtime import SERIAL
from surcli.commands.prepare import prepare
from surcli.estimation.fitting import pipeline
from surcli.inference.diagnostics.delayed_effects import find_delays
from surcli.model.panel.spec import Spec

_BURN_IN = 20
_PERSISTENCE = 0.7
"""The planted response is 1 - 0.7^(h + 1) at horizon h."""


def _panels() -> Iterator[tuple[str, pl.DataFrame]]:
    return iter([*real_models(), ("Munnell", munnell())])


def _usual_changes(frame: pl.DataFrame) -> Array:
    return np.diff(frame["y"].to_numpy().reshape(shape(frame))).std(axis=1, keepdims=True)


def _walk(rng: Rng, frame: pl.DataFrame) -> Array:
    """With the steps of each unit's response, half of their variance common to all units."""
    n, t = shape(frame)
    steps = (rng.normal(size=(n, t + _BURN_IN)) + rng.normal(size=t + _BURN_IN)) / np.sqrt(2)
    return steps.cumsum(axis=1) * _usual_changes(frame)


def _planted(frame: pl.DataFrame, z: Array) -> pl.DataFrame:
    t = shape(frame)[1]
    effect = lfilter([1 - _PERSISTENCE], [1, -_PERSISTENCE], z)
    return frame.with_columns(pl.col("y") + effect[:, -t:].ravel(), z=z[:, -t:].ravel())


def _warnings(rng: Rng, frame: pl.DataFrame) -> list[bool]:
    """A slow effect beside the real regressors, also under --cce. Then immediate effects in their place."""

    def delayed(data: pl.DataFrame, *, cce: bool = False) -> list[str]:
        """What the warning would name. The standard errors, which it does not need, would take most of the time."""
        prepared = prepare(data, Spec(cce=cce), ReadOptions(), "auto")
        found = pipeline.fit(prepared.problem, Options(serial="auto"), SERIAL)
        delays = [] if found.serial is None else find_delays(found, prepared.panel.columns).delays
        return [delay.variable.name for delay in delays]

    slow = _planted(frame, _walk(rng, frame))
    outcomes = ["z" in delayed(slow), "z" in delayed(slow, cce=True)]
    for number in (1, 5):
        walks = {f"z{place}": _walk(rng, frame)[:, _BURN_IN:].ravel() for place in range(number)}
        outcomes.append(bool(delayed(frame.select("unit", "time", pl.col("y") + sum(walks.values()), **walks))))
    return outcomes


def warnings() -> None:
    def rows() -> Iterator[list[str]]:
        for name, frame in _panels():
            shares = replicate(_warnings, 60, f"delays {name}", frame).mean(axis=0)
            yield [name, *(f"{100 * share:.0f}" for share in shares)]

    show(["panel", "slow", "slow, `--cce`", "immediate, 1 regressor", "immediate, 5"], rows())


def _path(rng: Rng, frame: pl.DataFrame, kind: str) -> list[bool]:
    """Whether the mean's interval holds at each of five horizons; for a policy, also whether its leads are rejected."""
    z = _walk(rng, frame) if kind == "random walk" else draw_placebo(rng, kind, *shape(frame)) * _usual_changes(frame)
    others = [column for column in frame.columns if column not in ("unit", "time", "y")]
    lags = "0:4" if kind == "random walk" else "-2:2"
    found = fit(_planted(frame, z), rng, formula=f"y ~ {' + '.join(others)} + lag(z, {lags})")
    assert found is not None and found.effects is not None
    mean = found.effects.filter(pl.col("equation").is_null(), pl.col("horizon") != -1)
    truth = np.maximum(1 - _PERSISTENCE ** (mean["horizon"].to_numpy() + 1), 0)
    covers = (mean["conf_low"].to_numpy() <= truth) & (truth <= mean["conf_high"].to_numpy())
    return [*covers, *(found.tests.filter(name="leads")["p_value"] < 0.05)]


def _rows(kind: str, draws: int) -> Iterator[list[str]]:
    for name, frame in _panels():
        shares = replicate(_path, draws, f"effects {name} {kind}", frame, kind).mean(axis=0)
        yield [name, *(f"{100 * share:.0f}" for share in shares)]


def paths() -> None:
    show(["random walk, at horizon", *range(5)], _rows("random walk", 100))


def event_studies() -> None:
    show(["policy, at horizon", -3, -2, 0, 1, 2, "leads rejected"], _rows("policy", 60))
