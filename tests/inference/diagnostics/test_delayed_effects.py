"""The warning that a slope is only a part of an effect that takes time."""

import re
import shlex

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter

import surcli
from surcli.base.options.estimation import Options
from surcli.base.options.reading import ReadOptions
from surcli.base.runtime import SERIAL
from surcli.commands.prepare import prepare
from surcli.estimation.fitting import pipeline
from surcli.inference.diagnostics.delayed_effects import find_delays
from surcli.model.panel.spec import Spec
from tests.support.common import codes, document, saved
from tests.support.studies import error_panel, persistent_errors

pytestmark = pytest.mark.usefixtures("few_draws")


def planted(rng, slow, n=12, t=50, noise=0.3):
    """x has the effect 1 in the end: 0.3 at once and 0.83 after four periods, if it is slow. w has no delay."""
    z, w, v = rng.normal(size=(3, n, t + 20)).cumsum(axis=2)
    x = z + 0.3 * v
    y = (lfilter([0.3], [1, -0.7], x) if slow else x) + w
    frame = error_panel(y[:, 20:] + noise * persistent_errors(rng, n, t, 0.9, factors=1), x[:, 20:])
    return frame.with_columns(w=w[:, 20:].ravel(), z=z[:, 20:].ravel())


def warning_of(result):
    (message,) = (warning["message"] for warning in result["warnings"] if warning["code"] == "delayed_effect")
    return message


@pytest.mark.parametrize(
    "model",
    [
        ["--x", "x,w"],
        ["--formula", "y ~ x + w + time"],
        ["--formula", "y ~ x + w", "--serial", "auto", "--cce"],
        ["--formula", "y ~ x + w", "--pool", "x"],
        ["--formula", "y ~ x + w | z + w"],
        ["--formula", "y ~ x + w", "--instruments", "z,w"],
        ["--formula", "y ~ x + w", "--weights", "weight"],
    ],
    ids=" ".join,
)
def test_the_warning_names_the_regressor_and_its_advice_finds_the_effect(model, tmp_path):
    rng = np.random.default_rng(0)
    frame = planted(rng, slow=True).with_columns(weight=pl.col("time") / 50 + 1)
    path = saved(frame.filter(rng.random(len(frame)) > 0.02), tmp_path)
    message = warning_of(document("estimate", path, *model))
    assert "Earlier values of 'x' matter" in message
    same_period, cumulative = map(float, re.search(r"that is (\S+), and .* about (\S+)\. ", message).groups())
    assert (same_period, cumulative) == pytest.approx((0.3, 0.83), abs=0.12)
    advised = re.findall(r"""(--[a-z-]+) ("[^"]*"|'[^']*')""", message)
    options = dict(zip(model[::2], [*model[1::2], None], strict=False)) | {k: shlex.split(v)[0] for k, v in advised}
    options.pop("--x", None)
    result = document("estimate", path, *(part for pair in options.items() for part in pair if part))
    last = [row for row in result["effects"] if row["equation"] is None][-1]
    assert (last["horizon"], last["estimate"]) == (4, pytest.approx(0.83, abs=0.12))
    assert "Earlier values of 'x'" not in str(result["warnings"])


def test_one_equation_gets_the_warning_too():
    frame = planted(np.random.default_rng(1), slow=True, n=1, t=200).drop("unit")
    fit = surcli.estimate(frame, eq="supply: y ~ x + w", time="time")
    assert "supply: y ~ lag(x, 0:4) + w" in warning_of(fit)


def test_each_equation_is_advised_its_own_lags():
    wide = planted(np.random.default_rng(1), slow=True, n=2, t=200).pivot("unit", index="time")
    equations = [f"y_{unit} ~ x_{unit} + w_{unit}" for unit in ("u000", "u001")]
    message = warning_of(surcli.estimate(wide, eq=equations, time="time"))
    assert "y_u000 ~ lag(x_u000, 0:4)" in message and "y_u001 ~ lag(x_u001, 0:4)" in message


def test_a_short_panel_is_advised_the_lags_that_fit():
    fit = surcli.estimate(planted(np.random.default_rng(2), slow=True, n=60, t=10, noise=0.1), x="x,w")
    assert "lag(x, 0:2)" in warning_of(fit)


def test_named_methods_and_unfiltered_fits_are_not_tested():
    frame = planted(np.random.default_rng(3), slow=True)
    for settings in ({"method": "fgls", "serial": "ar1"}, {"serial": "none"}):
        assert "delayed_effect" not in codes(surcli.estimate(frame, x="x,w", **settings))


def test_errors_that_merely_persist_seldom_set_it_off():
    rng, alarms = np.random.default_rng(4), 0
    for _ in range(60):
        prepared = prepare(planted(rng, slow=False, n=5, t=40, noise=1.0), Spec(), ReadOptions(), "auto")
        alarms += bool(find_delays(pipeline.fit(prepared.problem, Options(), SERIAL), prepared.panel.columns).delays)
    assert alarms <= 8


def test_the_first_screen_says_what_a_slope_means_after_a_filter():
    frame = planted(np.random.default_rng(5), slow=False, n=3)
    line = "A slope is the effect within one period"
    assert line in repr(surcli.estimate(frame, x="x,w"))
    assert line not in repr(surcli.estimate(frame, x="x,w", method="ols"))
