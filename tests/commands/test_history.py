"""`--where` selects predictions, and does not change them."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import surcli
from tests.support.common import codes, panel

FRAME = panel(n=4, t=30)
FUTURE = FRAME.with_columns(pl.when(pl.col("time") < 25).then("y"))


def fit(data=FRAME, **settings):
    return surcli.estimate(data, method="ols", **settings)


def assert_selects(result, frame, where, rows, unfiltered=None):
    picked = surcli.predict(result, frame, where=where)
    unfiltered = frame if unfiltered is None else unfiltered
    numbers = unfiltered.with_row_index("row", 1).filter(rows)["row"].to_list()
    expected = surcli.predict(result, unfiltered).table.filter(pl.col("row").is_in(numbers))
    assert_frame_equal(picked.table, expected.with_columns(pl.col("row").rank("dense").cast(pl.Int64)))
    assert not codes(picked)
    return picked


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "y ~ lag(x1, 2) + diff(x2)"},
        {"formula": "y ~ lag(y) + x1"},
        {"formula": "y ~ lag(y) + x1", "serial": "ar1"},
        {"formula": "y ~ lag(x1)", "serial": "ar1", "frequency": "observed"},
        {"formula": "y ~ lag(y) + x1", "absorb": "unit"},
        {"eq": ["y ~ lag(x1)", "x1 ~ lag(y)"], "unit": "unit", "time": "time"},
    ],
)
@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("time >= 27", pl.col("time") >= 27),
        (
            "unit = 'u002' AND x1 > 0 AND time > 1",
            (pl.col("unit") == "u002") & (pl.col("x1") > 0) & (pl.col("time") > 1),
        ),
    ],
)
def test_selected_predictions_are_those_of_all_rows(settings, where, rows):
    assert_selects(fit(where="time < 25", **settings), FUTURE.sample(fraction=1, shuffle=True, seed=0), where, rows)


def test_period_means_come_from_all_units():
    result = fit(formula="y ~ x1", cce=True, where="time < 25")
    incomplete = FRAME.filter((pl.col("time") < 29) | (pl.col("unit") != "u000"))
    rows = (pl.col("unit") == "u001") & (pl.col("time") == 27)
    assert_selects(result, incomplete, "unit = 'u001' AND time = 27", rows)


def test_rows_without_times():
    series = FRAME.filter(unit="u000").select("y", "x1", "x2")
    later = series.with_columns(x2=pl.when(pl.int_range(pl.len()) > 0).then("x2").otherwise(-1))
    assert_selects(fit(series, eq=["y ~ lag(x1)"]), later, "x2 > 0", pl.col("x2") > 0)


def test_a_condition_that_makes_the_panel_applies_to_the_history():
    result = fit(formula="y ~ lag(x1)")
    both = pl.concat([FRAME.with_columns(-pl.col("x1"), sex=pl.lit("F")), FRAME.with_columns(sex=pl.lit("T"))])
    for where in ("sex = 'T' AND time = 9", ["time = 9", "sex = 'T'"]):
        assert_selects(result, both, where, pl.col("time") == 9, FRAME)


@pytest.mark.parametrize("order", ["unit", "time"])
def test_one_of_several_series_without_times(order):
    rows = FRAME.sort(order, maintain_order=True).select("y", "x1", country="unit")
    result = fit(rows, eq=["y ~ lag(x1)"], where="country = 'u001'")
    expected = surcli.predict(result, rows.filter(country="u002")).table
    assert_frame_equal(surcli.predict(result, rows, where="country = 'u002'").table, expected)


def test_other_units_do_no_harm():
    stranger = FRAME.filter(pl.col("time") < 5, unit="u000").with_columns(unit=pl.lit("gone"))
    assert_selects(fit(formula="y ~ lag(x1)"), pl.concat([stranger, FRAME]), "time = 9", pl.col("time") == 9, FRAME)


def test_history_that_cannot_be_read_is_named():
    faulty = FRAME.with_columns(x1=pl.when(pl.col("time") == 8).then(pl.lit("oops")).otherwise(pl.col("x1").cast(str)))
    (warning,) = surcli.predict(fit(formula="y ~ lag(x1)"), faulty, where="time >= 9").warnings
    assert (warning.code, "'oops'" in warning.message) == ("missing_predictions", True)


def test_periods_across_the_header():
    across = FRAME.with_columns(pl.col("time") + 1990).pivot("time", index="unit", values="y")
    result = fit(across, formula="y ~ lag(y)")
    expected = surcli.predict(result, across).table.filter(time="2010")
    assert_frame_equal(surcli.predict(result, across, where="time = 2010").table.drop("row"), expected.drop("row"))
