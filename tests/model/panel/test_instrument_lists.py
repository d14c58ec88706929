"""From `--instruments` and `|` to the system's array of instruments."""

import numpy as np
import polars as pl
import pytest

import surcli
from tests.support.calendars import system_of
from tests.support.common import SAMPLES, panel

FRAME = panel(n=3, t=20, k=4).with_columns(pl.col("x4").exp())
KMENTA = pl.read_csv(SAMPLES / "kmenta.csv")
DEMAND, SUPPLY = "demand: consump ~ price + income", "supply: consump ~ price + farmPrice + trend"


@pytest.mark.parametrize(
    "settings",
    [
        {"x": ("x1,x2",), "instruments": ("x2,lag(x3, 1)", "log(x4)")},
        {"formula": "y ~ x1 + x2", "instruments": ("X2, lag(x3, 1), log(x4)",)},
        {"formula": "y ~ x1 + x2 | x2 + lag(x3, 1) + log(x4)"},
    ],
)
def test_each_unit_has_its_own_rows(settings):
    system = system_of(FRAME.reverse(), **settings)
    x2, x3, x4 = (FRAME[name].to_numpy().reshape(3, 20) for name in ("x2", "x3", "x4"))
    expected = np.stack([np.ones((3, 19)), x2[:, 1:], x3[:, :-1], np.log(x4[:, 1:])], axis=1)
    np.testing.assert_allclose(system.instruments, expected)
    assert system.instrument_terms == (("Intercept", "x2", "lag(x3, 1)", "log(x4)"),) * 3
    assert system.terms == (("Intercept", "x1", "x2"),) * 3


def test_an_equation_has_its_list_else_the_shared_one_else_itself():
    eq = (f"{DEMAND} | income + farmPrice + I(trend > 5 | trend < 2)", SUPPLY)
    system = system_of(KMENTA, eq=eq)
    np.testing.assert_array_equal(system.instruments[1], system.x[1])
    shared = system_of(KMENTA, eq=(eq[0], "supply: consump ~ price"), instruments=("income",))
    assert shared.instrument_terms[1] == ("Intercept", "income")
    assert not shared.instruments[1, 2:].any()
    assert system_of(KMENTA, eq=(DEMAND, SUPPLY)).instruments is None
    recursive = system_of(KMENTA, eq=("price ~ trend", "consump ~ income | price"))
    assert recursive.instrument_terms[1] == ("Intercept", "price")


def test_instruments_are_weighted_and_emptied_like_regressors():
    empty = (pl.col("unit") == "u002") | ((pl.col("unit") == "u000") & (pl.col("time") == 4))
    frame = FRAME.with_columns(x3=pl.when(~empty).then("x3"))
    system = system_of(frame, formula="y ~ x1 + x2 | x2 + x3 + x4", weights="x4", cce=True)
    assert system.counts.tolist() == [19, 20, 20]
    np.testing.assert_array_equal(system.instruments[:, [0, 1, 4, 5, 6]], system.x[:, [0, 2, 3, 4, 5]])
    assert not system.instruments[0, :, 4].any()
    assert not system.instruments[2, 2].any()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"instruments": ("x3",)}, "name the regressors"),
        ({"x": ("x1",), "instruments": ("y",)}, "its own instrument"),
        ({"x": ("x1",), "instruments": ("x9",)}, "no column 'x9'"),
        ({"formula": "y ~ x1 | x2", "instruments": ("x3",)}, "would not be used"),
        ({"formula": "y ~ x1 | unit"}, 'absorb="unit"'),
        ({"formula": "y ~ x1 | x2 ~ x3"}, "not understood"),
        ({"formula": "y ~ x1 | x2 | x3"}, "not understood"),
        ({"formula": "y ~ x1 |"}, "not understood"),
    ],
)
def test_bad_lists(settings, cause):
    with pytest.raises(surcli.SurError, match=cause):
        system_of(FRAME, **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "y ~ x1 + center(x2) | center(x2) + lag(x3) + x4"},
        {"x": ["x1", "x2"], "instruments": "x2,lag(x3)"},
        {"eq": ["y ~ x1 | lag(x3)"], "unit": "unit"},
    ],
)
def test_a_refit_uses_the_instruments_and_a_prediction_does_not(settings):
    saved = surcli.estimate(FRAME, method="ols", **settings).to_dict()
    assert surcli.predict(saved, FRAME.drop("x3", "x4", "y")).table["prediction"].null_count() == 0
    refit = surcli.compare(FRAME, baseline=saved, max_shift=0).to_dict()
    assert refit["drift"]["passed"]
    assert refit["n_observations"] == 3 * 19


def test_units_that_their_instruments_cannot_serve_can_be_left_out():
    frame = panel(n=4, t=20, k=4).filter((pl.col("unit") != "u000") | (pl.col("time") < 3))
    frame = frame.with_columns(pl.when(pl.col("unit") != "u001").then(pl.col("x3", "x4")))
    settings = {"formula": "y ~ x1 | x3 + x4", "method": "ols"}
    result = surcli.estimate(frame, drop_unusable=True, **settings)
    assert result.table.equals(surcli.estimate(frame.filter(pl.col("unit") > "u001"), **settings).table)
    assert [warning.message for warning in result.warnings if warning.code == "dropped_equations"] == [
        "Left out 1 equation with as many instruments as periods: 'u000'.",
        "Left out 1 equation with too few relevant instruments: 'u001'.",
    ]
