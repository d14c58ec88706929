"""Filters and formulas share one table of functions, and give the same values from it."""

import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from surcli.base.errors import SurError
from surcli.base.options.reading import ReadOptions, Roles
from surcli.data.reshape.source import open_source
from surcli.data.tabular.row_functions import ROW_FUNCTIONS, RowFunction
from tests.support.common import column

ROWS = 48
RANDOM = np.random.default_rng(5)
DRAWS = {name: RANDOM.integers(-6, 12, ROWS) / 4 for name in "abc"}
for values in DRAWS.values():
    values[RANDOM.choice(ROWS, 6, replace=False)] = np.nan
FRAME = pl.DataFrame(
    {"row": np.arange(ROWS), "y": RANDOM.normal(size=ROWS), "g": ["lo", "hi", None] * (ROWS // 3), **DRAWS},
    nan_to_null=True,
)


def kept(where, frame=FRAME):
    source = open_source(frame.write_csv().encode(), ReadOptions(where=where), (), Roles(wide=True))
    return [int(cell) for cell in source.load(["row"]).frame["row"]]


def fitted(right, frame=FRAME):
    return surcli.estimate(frame, eq=f"y ~ {right}", method="ols")


def check_in_both(call, expected):
    """The filter has these values in the rows where they exist, and the formula gives the fit that they give."""
    frame = FRAME.with_columns(expected=pl.Series(expected, nan_to_null=True))
    defined = np.flatnonzero(~np.isnan(expected)).tolist()
    assert kept(f"{call} IS NOT NULL") == defined
    assert kept(f"abs({call} - expected) < 1e-10", frame) == defined
    assert_allclose(column(fitted(f"I(1.0 * {call})"), "estimate"), column(fitted("expected", frame), "estimate"))


@pytest.mark.parametrize("name", ROW_FUNCTIONS)
def test_every_entry_gives_the_same_values_in_a_filter_and_in_a_formula(name):
    function = ROW_FUNCTIONS[name]
    names = "abc"[: 2 if function.folds else function.arguments]
    inputs = [DRAWS[name] for name in names]
    with np.errstate(all="ignore"):
        expected = function.apply(*inputs).astype(float)
    expected[np.isinf(expected)] = np.nan
    if not function.reads_missing:
        expected[np.isnan(inputs).any(axis=0)] = np.nan
    check_in_both(f"{name}({', '.join(names)})", expected)


def test_further_arguments_and_numpy_names_work_in_both():
    a, b, c = DRAWS.values()
    check_in_both("round(a, 1)", np.round(a, 1))
    check_in_both("max(a, b, c)", np.max([a, b, c], axis=0))
    check_in_both("np.arctan2(a, b)", np.arctan2(a, b))


def test_a_new_entry_works_in_both(monkeypatch):
    monkeypatch.setitem(ROW_FUNCTIONS, "logistic", RowFunction(lambda x: 1 / (1 + np.exp(-x))))
    check_in_both("logistic(a)", (1 + np.tanh(DRAWS["a"] / 2)) / 2)


@pytest.mark.parametrize("call", ["round(a, b)", "round(a, 0.5)", "round(a, 1, 2)", "sqrt(a, b)", "np.gcd(a, b)"])
def test_wrong_arguments_are_refused_in_both(call):
    with pytest.raises(SurError, match="cannot be worked out"):
        kept(f"{call} > 0")
    with pytest.raises(SurError, match="cannot be used"):
        fitted(call)


@pytest.mark.parametrize(
    "condition",
    [
        "a IS NULL",
        "a is not null",
        "g IS NULL",
        "isnan(g)",
        "NOT log(a) + b IS NULL",
        "a IS NULL OR a > 0",
        "a IS NOT NULL AND a BETWEEN 0 AND 1",
        "a BETWEEN 0 AND 1 IS NULL",
        "2 * (a IS NULL) BETWEEN 1 AND 2",
        "where(a IS NULL, 1, a) > 0",
    ],
)
def test_a_test_for_null_marks_the_rows_that_the_filter_keeps(condition):
    frame = FRAME.with_columns(met=pl.col("row").is_in(kept(condition)).cast(pl.Float64))
    fit = fitted(f"I({condition})")
    assert_allclose(column(fit, "estimate"), column(fitted("met", frame), "estimate"))
    assert surcli.predict(json.loads(fit.to_json()), FRAME).table.equals(surcli.predict(fit, FRAME).table)


def test_columns_may_be_named_is_and_null():
    frame = FRAME.with_columns(IS=pl.col("a"), NULL=pl.col("b"))
    theirs = fitted("NULL + I(IS IS NULL)", frame)
    assert_allclose(column(theirs, "estimate"), column(fitted("b + isnan(a)"), "estimate"))


def test_a_test_for_null_does_not_swallow_the_terms_before_it():
    with pytest.raises(SurError, match="outside a function"):
        fitted("b + a IS NULL")
