"""A date selects the same rows in a filter and in a formula."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import surcli
from surcli.data.periods.literals import span_of
from tests.support.common import codes
from tests.support.comparisons import check_each_comparison

DAYS = [date(2000, 12, 1) + timedelta(day) for day in range(420)]
PERIODS = {
    ((1, 1), (12, 31)): ["2001"],
    ((7, 1), (12, 31)): ["2001h2", "2001-S2"],
    ((7, 1), (9, 30)): ["2001Q3", "Q3 2001", "3Q2001", "3Q01", "2001:III", "Jul-Sep 2001"],
    ((7, 1), (7, 31)): ["2001-07", "200107", "2001m7", "Jul 2001", "07/2001"],
    ((7, 30), (8, 5)): ["2001-W31"],
    ((7, 31), (7, 31)): ["2001-07-31", "20010731", "31jul2001", "July 31, 2001", "2001-Jul-31"],
}


@pytest.mark.parametrize(("literal", "days"), [(text, days) for days, texts in PERIODS.items() for text in texts])
def test_a_literal_is_its_whole_period(literal, days):
    first, last = (DAYS.index(date(2001, *day)) for day in days)
    check_each_comparison(DAYS, literal, first, last)


@pytest.mark.parametrize(
    ("pattern", "per_year", "literal", "first", "last"),
    [
        ("{year}-{part}", 4, "2001-3", 6, 6),
        ("{year}-{part}", 12, "2001-3", 14, 14),
        ("{year}.{part}", 12, "2001.3", 14, 14),
        ("{part}Q{short}", 4, "2001", 4, 7),
        ("{part}Q{short}", 4, "3Q01", 6, 6),
        ("FY{year}", 1, "FY2003", 3, 3),
    ],
)
def test_a_literal_written_like_its_column_is_read_like_it(pattern, per_year, literal, first, last):
    parts = range(1, per_year + 1)
    times = [pattern.format(year=2000 + year, short=f"0{year}", part=part) for year in range(8) for part in parts]
    check_each_comparison(times, literal, first, last)


@pytest.mark.parametrize(
    "text", ["01/02/2001", "2001Q5", "2001-13", "2001-02-30", "FY2001", "wave2001", "west", "17", ""]
)
def test_what_names_no_one_period(text):
    assert span_of(text) is None


def test_september_may_have_four_letters_and_no_space():
    assert span_of("sept2001") == span_of("2001-09")


def test_the_date_format_says_which_number_is_the_day():
    assert span_of("01/02/2001", "%d/%m/%Y") == span_of("2001-02-01")


@pytest.mark.parametrize(
    ("condition", "rows", "warns"),
    [
        ("time >= 2001", range(36), True),
        ("2001 <= time", range(36), True),
        ("time in [2001]", [], True),
        ("time >= 200101", range(12, 36), False),
        ("time >= '2001'", range(12, 36), False),
        ("amount >= 2001", range(11, 36), False),
    ],
)
def test_an_unquoted_year_stays_a_number_in_a_formula_with_a_warning(condition, rows, warns):
    times = [100 * year + month for year in (2000, 2001, 2002) for month in range(1, 13)]
    y = np.random.default_rng(0).normal(size=36)
    data = pl.DataFrame({"unit": "a", "time": times, "amount": range(1990, 2026), "y": y})
    fit = surcli.estimate(data, formula=f"y ~ I(1 + ({condition})) - 1", method="ols")
    x = 1 + np.isin(np.arange(36), rows)
    assert fit.coefficients["estimate"].item() == pytest.approx(x @ y / (x @ x))
    assert ("unmatched_level" in codes(fit)) == warns
    assert any("'2001'" in warning.message for warning in fit.warnings) == warns
