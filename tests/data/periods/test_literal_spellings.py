"""Every spelling of a time column against every kind of quoted date, in a filter and in a formula."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import surcli
from surcli.base.errors import SurError
from surcli.base.options.reading import ReadOptions, Roles
from surcli.data.reshape.source import open_source
from tests.support.comparisons import SIGNS, check_each_comparison

YEARS = [date(year, 1, 1) for year in range(1996, 2008)]
HALVES, QUARTERS, MONTHS = (
    [date(year, month, 1) for year in range(1999, 2004) for month in range(1, 13, step)] for step in (6, 3, 1)
)
WEEKS = [date(2000, 1, 3) + timedelta(weeks=week) for week in range(270)]
"""Only the 53rd week of 2004 tells 200131 from one of Stata's weeks."""
STATA_WEEKS = [date(year, 1, 1) + timedelta(weeks=week) for year in (2000, 2001, 2002) for week in range(52)]
DAYS = [date(2000, 12, 1) + timedelta(day) for day in range(420)]
COLUMNS = [
    (YEARS, "{d:%Y}|FY{d:%y}|{d:%Y}/{next:02}|{d:%Y}{next:02}|{d:%Y}*|{d:%Y} [YR{d:%Y}]"),
    (YEARS[::5], "{d:%Y}-{fifth}"),
    ([date(year, 1, 1) for year in range(1970, 2030, 10)], "{d:%Y}s"),
    (HALVES, "{d:%Y}h{half}|{d:%Y}-S{half}|{decimal}"),
    (QUARTERS, "{decimal}|{decimal:.6g}|{d:%Y}Q{q}|Q{q} {d:%Y}|{q}Q{d:%y}|{d:%Y}:{q}|{d:%Y}:{roman}|{d:%Y}-{q}"),
    (QUARTERS, "{months} {d:%Y}|{d:%Y}.{q}|{d:%Y}{q}"),
    (MONTHS, "{decimal:.3f}|{d:%Y-%m}|{d:%Y%m}|{d:%m%Y}|{d:%Y}m{d.month}|{d:%Y.%m}|{d:%b %Y}"),
    (WEEKS, "{d:%G-W%V}|{d:%G%V}|{d:%G-%V}"),
    (STATA_WEEKS, "{d:%Y}w{week}"),
    (DAYS, "{d}|{d:%Y%m%d}|{d:%d/%m/%Y}|{d.month}/{d.day}/{d:%y}|{d:%y-%m-%d}|{d:%d%b%Y}|{d:%B %d, %Y}|{d:%Y%j}"),
    (DAYS, "{d} 09:30|{d:%d%b%Y}:09:30:00|{d}T09:30:00+02:00"),
]
LITERALS = {
    "2001": (date(2001, 1, 1), date(2001, 12, 31)),
    "2001h2": (date(2001, 7, 1), date(2001, 12, 31)),
    **dict.fromkeys(["2001Q3", "Q3 2001"], (date(2001, 7, 1), date(2001, 9, 30))),
    **dict.fromkeys(["2001m7", "200107"], (date(2001, 7, 1), date(2001, 7, 31))),
    "2001-W31": (date(2001, 7, 30), date(2001, 8, 5)),
    **dict.fromkeys(["31jul2001", "20010731"], (date(2001, 7, 31), date(2001, 7, 31))),
}


def spelled(pattern, day):
    quarter = (day.month - 1) // 3
    return pattern.format(
        d=day,
        next=(day.year + 1) % 100,
        fifth=day.year + 4,
        decimal=day.year + (day.month - 1) / 12,
        half=quarter // 2 + 1,
        q=quarter + 1,
        roman=["I", "II", "III", "IV"][quarter],
        months=["Jan-Mar", "Apr-Jun", "Jul-Sep", "Oct-Dec"][quarter],
        week=(day.timetuple().tm_yday + 6) // 7,
    )


def kept(data, condition, time="time"):
    return open_source(data, ReadOptions(where=condition), (), Roles(time=time)).load(["row"]).frame["row"].to_list()


@pytest.mark.parametrize(("days", "pattern"), [(days, text) for days, texts in COLUMNS for text in texts.split("|")])
def test_a_quoted_date_gives_the_rows_of_the_calendar(days, pattern):
    rows = np.arange(len(days))
    y = np.random.default_rng(0).normal(size=len(rows))
    data = pl.DataFrame({"unit": "a", "time": [spelled(pattern, day) for day in days], "row": rows, "y": y})
    conditions = {}
    for number, (literal, (first, last)) in enumerate(LITERALS.items()):
        if literal == "200107" and pattern == "{d:%G%V}":  # written like the cells, so it is a week
            first = last = date.fromisocalendar(2001, 7, 1)
        side = np.array([(day > last) - (day < first) for day in days])
        for sign in ("<=", "=="):
            condition = f"time {sign} '{literal}'"
            expected = SIGNS[sign](side, 0)
            conditions[condition] = expected
            if (number + len(pattern) + (sign == "==")) % 6:  # a filter reads the whole file, so each gets a sixth
                continue
            if expected.any():
                assert kept(data, condition) == rows[expected].tolist(), condition
            else:
                with pytest.raises(SurError, match="No row meets"):
                    kept(data, condition)
    # Each condition has its own weight, so that one fit checks them all.
    terms = " + ".join(f"{weight} * ({condition})" for weight, condition in enumerate(conditions, 1))
    x = sum(weight * expected for weight, expected in enumerate(conditions.values(), 1))
    fit = surcli.estimate(data, formula=f"y ~ I({terms}) - 1", method="ols")
    assert fit.coefficients["estimate"].item() == pytest.approx(x @ y / (x @ x))


@pytest.mark.parametrize(
    ("literal", "first", "last"), [("2001", 4, 7), ("Q3 2001", 6, 6), ("2001.5", 6, 6), ("2001.0", 4, 4)]
)
def test_decimal_years_stored_as_numbers(literal, first, last):
    check_each_comparison([2000 + quarter / 4 for quarter in range(24)], literal, first, last)


def test_a_column_of_periods_need_not_be_the_time_column():
    data = pl.DataFrame({"row": range(24), "born": [2000 + quarter / 4 for quarter in range(24)]})
    assert kept(data, "born <= 'Q3 2001'", None) == list(range(7))


@pytest.mark.parametrize(("pattern", "literal"), [("wave{}", "2001"), ("wave{}", "2001Q3"), ("{}", "Q3 2001")])
def test_a_counter_is_not_put_in_order_with_a_date(pattern, literal):
    data = pl.DataFrame({"unit": "a", "time": [pattern.format(row) for row in range(1, 9)], "row": range(8)})
    with pytest.raises(SurError, match="holds no dates"):
        kept(data, f"time >= '{literal}'")
    with pytest.raises(SurError, match="cannot be put in order"):
        surcli.estimate(data, formula=f"row ~ I(time >= '{literal}')", method="ols")
