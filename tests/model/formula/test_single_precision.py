import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import surcli
from tests.support.common import codes, column, panel, reloaded
from tests.support.formulas import in_grammar

DOUBLE = panel(n=2).with_columns(rate=pl.Series([0.1, 0.2, 0.3, 0.7, -0.1, None, 1 / 3, 0.2] * 10))
DOUBLE = DOUBLE.with_columns(twin="rate")
SINGLE = DOUBLE.with_columns(pl.col("rate").cast(pl.Float32))
WIDENED = SINGLE.with_columns(pl.col("rate").cast(pl.Float64))
CONDITIONS = [
    *("rate <= 0.2", "0.2 < rate", "rate == 0.3", "rate != 0.1", "rate >= 0.7", "rate <= -0.1", "rate == 1/3"),
    *("rate IN (0.1, 0.3)", "rate BETWEEN 0.1 AND 0.3", "rate*100 <= 30", "rate - 0.2 > 0", "abs(rate) == 0.1"),
    *("floor(rate*10) == 7", "rate == twin & x1 > 0", "rate == '0.2'", "coalesce(rate, 1) <= 0.2", "rate^2 <= 0.2^2"),
    *("rate < 1e60 & rate > 0.2", "rate > 1e-60", "rate <= '0.2'"),
]


def ols(frame, formula, **settings):
    return surcli.estimate(frame, formula=formula, method="ols", **settings)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_a_filter_keeps_the_rows_that_it_would_in_double_precision(condition):
    single, double = (ols(frame, "y ~ x1", where=condition) for frame in (SINGLE, DOUBLE))
    assert_array_equal(column(single, "estimate"), column(double, "estimate"))


@pytest.mark.parametrize(
    "condition", [*CONDITIONS, "lag(rate) <= 0.2", "rate >= median(rate)", "log(rate) >= quantile(log(rate), 0.3)"]
)
def test_a_comparison_holds_where_it_would_in_double_precision(condition):
    single, double = (ols(frame, f"y ~ I({condition})") for frame in (SINGLE, DOUBLE))
    assert_array_equal(column(single, "estimate"), column(double, "estimate"))


def test_a_regressor_keeps_its_stored_values():
    formula = "y ~ rate + I(center(rate)^2) + I(center(rate) > 0) + where(rate < 0.5, exp(rate), 0)"
    assert_array_equal(column(ols(SINGLE, formula), "estimate"), column(ols(WIDENED, formula), "estimate"))


def test_large_whole_numbers_stay_exact():
    frame = DOUBLE.with_columns(code=(123456792 + 8 * (pl.col("time") % 2)).cast(pl.Float32))
    assert ols(frame, "y ~ C(code)").table["term"][1] == "C(code)[T.123456800]"
    assert ols(frame, "y ~ x1", where="code % 100 = 92")["n_observations"] == 40


@pytest.mark.parametrize("term", ["C(rate)", "C(rate, Treatment(0.2))", "C(lag(rate))", "C(coalesce(rate, 0))"])
def test_levels_are_named_by_their_decimals(term):
    frames = [frame.filter(pl.col("twin").ne_missing(1 / 3)) for frame in (SINGLE, DOUBLE)]
    single, double = (ols(frame, f"y ~ {term}") for frame in frames)
    assert single.table["term"].to_list() == double.table["term"].to_list()
    predictions = [surcli.predict(reloaded(single), frame).table["prediction"] for frame in frames]
    assert_array_equal(*predictions)


@pytest.mark.parametrize("term", ["C(rate)", "C(2*rate)", "I(rate <= 0.2)"])
def test_an_earlier_fit_keeps_its_levels_and_comparisons(term):
    fit = ols(WIDENED, f"y ~ {term}")
    earlier = in_grammar(reloaded(fit), 2)
    predicted = surcli.predict(earlier, SINGLE)
    assert_allclose(predicted.table["prediction"], surcli.predict(fit, WIDENED).table["prediction"])
    assert ("outdated_formula" in codes(predicted)) == ("<=" in term)
    assert surcli.compare(SINGLE, baseline=earlier, max_shift=1e-6).failure is None


def test_stacked_columns_keep_their_precision():
    wide = SINGLE.pivot("unit", index="time", values="rate").with_columns(u002=pl.lit(1))
    fit = ols(wide, "rate ~ 1", units_across=True, value="rate", time="time", where="rate <= 0.2")
    assert fit["n_observations"] == np.sum(DOUBLE["rate"].to_numpy() <= 0.2)


def test_a_stata_float_keeps_its_precision(tmp_path):
    pytest.importorskip("pyreadstat")
    SINGLE.to_pandas().to_stata(tmp_path / "rates.dta", write_index=False)
    single, double = (ols(data, "y ~ C(rate)", where="rate <= 0.2") for data in (tmp_path / "rates.dta", DOUBLE))
    assert single.table.equals(double.table)
