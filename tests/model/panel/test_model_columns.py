"""Each column of a model knows its term, its data and its lags, whatever its name looks like."""

import pickle

import numpy as np
import polars as pl
import pytest

import surcli
from surcli.base.options.reading import ReadOptions
from surcli.commands.prepare import prepare
from surcli.model.panel.spec import Spec
from tests.support.formulas import FRAME


def panel_of(frame=FRAME, **settings):
    return prepare(frame, Spec(**settings), ReadOptions(), "ols").panel


@pytest.mark.parametrize(
    ("term", "lags", "depth"),
    [
        ("x1", (0,), 0),
        ("lag(x1)", (1,), 1),
        ("lag(x1, n=1 + 1)", (2,), 2),
        ("lag(x1, -2)", (-2,), 0),
        ("diff(x1, 4)", (0, 4), 4),
        ("lag(diff(x1), 2)", (2, 3), 3),
        ("diff(diff(x1))", (0, 1, 2), 2),
        ("lag(lag(x1, -1))", (0,), 1),
        ("I(x1 * lag(x2))", (0,), 1),
        ("x2:lag(x1, 3)", (3,), 3),
    ],
)
def test_lags_of_a_term(term, lags, depth):
    panel = panel_of(formula=f"y ~ {term}")
    record = panel.columns[0].regressors[1]
    assert (record.lags_of("x1"), record.lag_depth) == (lags, depth)
    assert panel.dropped.get("no earlier period to lag", 0) == 4 * depth


def test_an_exact_lag_or_difference_knows_its_expression():
    own = panel_of(formula="y-x2 ~ lag(lag(I(y - x2)), 2) + diff(log(y)) + I(2 * lag(x1))").columns[0]
    _, lagged, differenced, doubled = own.regressors
    operand, periods = lagged.as_lag()
    assert (operand.expression, periods) == (own.response.expression, 3)
    assert (differenced.shift.function, differenced.shift.operand.expression) == ("diff", "log(y)")
    assert (doubled.shift.function, doubled.shift.operand.expression) == ("lag", "2 * x1")


def test_dummies_and_basis_columns_know_their_term():
    panel = panel_of(formula="y ~ C(g) + poly(x2, 2) + g:lag(x1)")
    assert set(panel.parent_terms().values()) == {"C(g)", "poly(x2, 2)", "g:lag(x1)"}
    assert panel.parent_terms()["C(g)[T.mid]"] == "C(g)"
    assert panel.columns[0].regressors[-1].inputs == (("g", 0), ("x1", 1))


def test_records_follow_the_slots_and_can_be_pickled():
    panel = panel_of(x=("x1",), instruments=("lag(x2)",), cce=True)
    own = panel.columns[3]
    assert tuple(record.name for record in own.regressors) == panel.system.terms[3]
    assert tuple(record.name for record in own.instruments) == panel.system.instrument_terms[3]
    assert own.regressors[1].inputs == (("x1", 0),)
    panel = panel_of(formula="y ~ lag(x1) + C(g) | lag(x2) + C(g)")
    assert pickle.loads(pickle.dumps((panel.columns, panel.recipe))) == (panel.columns, panel.recipe)


@pytest.mark.parametrize("name", ["lag(y, 3)", "diff(y, 3)", "a[lag(y, 3)]"])
def test_a_column_named_like_a_lag_is_none(name):
    frame = FRAME.with_columns(pl.when(pl.col("time") > FRAME["time"].min() + 2).then("x2").alias(name))
    panel = panel_of(frame, formula=f"y ~ lag(x1) + `{name}`")
    assert not panel.system.dynamic
    assert panel.dropped == {"no earlier period to lag": 4, f"no value for '{name}'": 8}


def test_a_column_named_like_a_regressor_is_its_own_instrument():
    frame = FRAME.with_columns(pl.col("x2").alias("lag(x1)"))
    system = panel_of(frame, formula="y ~ lag(x1) | `lag(x1)`").system
    np.testing.assert_array_equal(system.instruments[:, 1], frame["x2"].to_numpy().reshape(4, -1)[:, 1:])


@pytest.mark.parametrize("formula", ["y ~ x1 | y", "y ~ x1 | I(y)", "y-x2 ~ x1 | I(y - x2)", "log(y) ~ x1 | log( y )"])
def test_the_response_is_no_instrument_in_any_spelling(formula):
    with pytest.raises(surcli.UsageError, match="its own instrument"):
        panel_of(formula=formula)


def test_a_hint_for_instruments_has_no_left_side():
    with pytest.raises(surcli.DataError, match=r'Write it as "x2, lag\(x1\)"'):
        panel_of(x=("x1",), instruments=("x2,L.x1",))
