"""A simulated dynamic panel is a panel: read back as data, its formula gives the draw's own regressors."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from surcli.estimation.fitting.draws import Sampler
from tests.support.common import codes
from tests.support.dynamic import ECM, correcting, fitted


def positive(**settings):
    return correcting(**settings).with_columns(
        y=(pl.col("y") / 20).exp(), x=(pl.col("x") / 20).exp(), w=1 + pl.col("time") % 3
    )


def drawn(frame, **spec):
    fit = fitted(frame, **spec)[0]
    panel = Sampler.of(fit, 1).draw(0)
    system = panel.problem.system
    errors = panel.problem.y - (fit.basis.pad(fit.beta)[:, None] @ system.x)[:, 0]
    assert_allclose(errors, panel.errors * system.seen, atol=1e-9)
    assert not np.allclose(system.x, fit.basis.system.x)
    return fit, panel.problem


def assert_same_problem(frame, problem, **spec):
    again = fitted(frame, **spec)[0].problem
    assert_allclose(again.y, problem.y, atol=1e-9)
    assert_allclose(again.system.x, problem.system.x, atol=1e-9)
    if again.system.instruments is not None:
        assert_allclose(again.system.instruments, problem.system.instruments, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "scale", "is_change", "more"),
    [
        ("log(y) ~ lag(log(y)) + log(lag(y, 2)) + x", 1, False, {}),
        ("diff(log(y)) ~ lag(log(y/x)) + lag(diff(log(y)))", 1, True, {"weights": "w"}),
        ("100*diff(log(y/w)) ~ lag(log(y/w)) + x", 100, True, {}),
        ("I(log(y) - log(lag(y))) ~ I(2*lag(log(y)) - x)", 1, True, {}),
        ("log(y) ~ lag(log(y)) + x | lag(log(y)) + x + lag(log(y), 2)", 1, False, {}),
    ],
)
def test_the_lags_are_those_of_the_drawn_response(formula, scale, is_change, more):
    frame = positive(n=3, t=20)
    fit, problem = drawn(frame, formula=formula, **more)
    roots = problem.system.root_weights
    moved = (problem.y - fit.problem.y) / scale / (1 if roots is None else roots)
    moved = np.pad(moved.cumsum(axis=1) if is_change else moved, ((0, 0), (20 - moved.shape[1], 0)))
    assert_same_problem(frame.with_columns(pl.col("y") * np.exp(moved.ravel())), problem, formula=formula, **more)


def test_a_response_feeds_another_equation_also_in_stacked_units():
    frame = correcting(n=3, t=15)
    spec = {"eq": ["y ~ lag(y) + lag(x, 2)", "diff(x) ~ lag(y, 2)"], "unit": "unit", "time": "time"}
    fit, problem = drawn(frame, **spec)
    moved = np.pad((problem.y - fit.problem.y).reshape(2, 3, 13), ((0, 0), (0, 0), (2, 0)))
    changed = frame.with_columns(pl.col("y") + moved[0].ravel(), pl.col("x") + moved[1].cumsum(axis=1).ravel())
    assert_same_problem(changed, problem, **spec)


@pytest.mark.parametrize("n", [1, 3])
def test_a_period_without_a_regressor_keeps_its_shock(n):
    is_gap = (pl.col("unit") == "u00") & (pl.col("time") == 8)
    frame = correcting(n=n, t=20).with_columns(x=pl.when(~is_gap).then("x"))
    fit, problem = drawn(frame, formula="y ~ lag(y) + x")
    moved = (problem.y - fit.problem.y)[0][problem.system.seen[0]]
    lagged = (problem.system.x - fit.basis.system.x)[0, 1][problem.system.seen[0]]
    expected = np.r_[0, moved[:-1]]
    expected[7] *= fit.beta[1] if n > 1 else 0  # a period that no equation has is a gap that this lag cannot span
    assert_allclose(lagged, expected, atol=1e-12)


def test_after_a_gap_in_the_response_a_draw_starts_from_the_data_again():
    fit, problem = drawn(correcting(n=2, t=20).filter(pl.col("time") != 8), formula=ECM)
    moved = (problem.system.x - fit.basis.system.x)[:, 1]
    assert (np.abs(moved) > 1e-9).all(axis=0).tolist() == [False, *[True] * 6, False, *[True] * 9]


@pytest.mark.parametrize("formula", ["y ~ lag(y) + lag(y):x", "y ~ I(lag(y)^2)", "y ~ before + x"])
def test_a_lag_that_cannot_be_rebuilt_is_reported(formula):
    frame = correcting(n=2).with_columns(before=pl.col("y").shift().over("unit"))
    assert "lagged_response" in codes(surcli.estimate(frame, formula=formula, method="ols"))


def test_a_shared_deflator_is_no_lagged_response():
    assert not fitted(positive(), formula="log(y/w) ~ lag(log(x/w), 0:2)")[0].basis.system.dynamic
