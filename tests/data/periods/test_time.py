"""Time is ordered as time, and its gaps are seen, in every usual spelling."""

from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import polars as pl
import pytest

import surcli
from surcli.data.periods.cells import are_periods
from surcli.data.periods.periods import read_periods
from surcli.data.periods.row_times import calendar
from surcli.data.tabular.table import Table
from tests.support.calendars import month, system_of, told, weekday
from tests.support.common import document, fails, panel, saved

# The gap and the lag make the coefficients depend on both the order and the spacing of periods.
FRAME = panel(n=2, t=45).filter(pl.col("time") != 17).sample(fraction=1, shuffle=True, seed=0)
FORMULA = "y ~ x1 + lag(x2)"


def day(t):
    return date(2000, 12, 5) + timedelta(t)


def hour(t):
    return datetime(2001, 3, 24, 20) + timedelta(hours=t)


DAY_PATTERNS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%m/%d/%y",
    "%Y%m%d",
    "%d%b%Y",
    "%d-%b-%y",
    "%B %d, %Y",
    "%d %B %Y",
    "%Y-%m-%d 00:00:00",
    "%y-%m-%d",
    "%y%m%d",
    "%d%m%Y",
    "%m%d%Y",
    "%d%b%y",
    "%Y%j",
    "%d%b%Y:00:00:00",
    "%Y年%m月%d日",
]
MONTH_PATTERNS = [
    "%Y-%m",
    "%Y%m",
    "%YM%m",
    "%m/%Y",
    "%m.%Y",
    "%b %Y",
    "%b-%y",
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%Y.%m",
    "%m%Y",
    "%y%m",
    "%y-%m-%d",
    "%y-%b",
    "%Y %b",
    "%Y-M%m",
    "%Y:%m",
]
HOUR_PATTERNS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S.000Z",
    "%Y-%m-%d %H:%M:%S+02:00",
    "%m/%d/%Y %I:%M %p",
]
SPELLINGS = {
    **{f"day {p}": lambda t, p=p: day(t).strftime(p) for p in DAY_PATTERNS},
    **{f"month {p}": lambda t, p=p: month(t).strftime(p) for p in MONTH_PATTERNS},
    **{f"hour {p}": lambda t, p=p: hour(t).strftime(p) for p in HOUR_PATTERNS},
    **{
        f"quarter {p}": lambda t, p=p: p.format(y=1998 + t // 4, q=t % 4 + 1)
        for p in (
            "{y}Q{q}",
            "{y}q{q}",
            "{y}-Q{q}",
            "{y} Q{q}",
            "Q{q} {y}",
            "{y}:{q}",
            "{y}.{q}",
            "{y}{q}",
            "{y}0{q}",
            "{q}Q{y}",
            "{y}:Q{q}",
            "{y}-{q}",
            "{q}/{y}",
            "{y} {q}Q",
        )
    },
    "Roman quarters": lambda t: f"{1998 + t // 4}:{['I', 'II', 'III', 'IV'][t % 4]}",
    "quarters by their months": lambda t: f"{['Jan-Mar', 'Apr-Jun', 'Jul-Sep', 'Oct-Dec'][t % 4]} {1998 + t // 4}",
    "provisional years": lambda t: f"{1970 + t}{'*' * (t > 42)}",
    "years as a spreadsheet's text": lambda t: f'="{1970 + t}"',
    "two years run together": lambda t: f"{1970 + t}{(71 + t) % 100:02d}",
    "weeks after a hyphen": lambda t: (date(2004, 9, 6) + timedelta(weeks=t)).strftime("%G-%V"),
    "short quarters": lambda t: f"Q{t % 4 + 1} {(98 + t // 4) % 100:02d}",
    "halves": lambda t: f"{1990 + t // 2}-S{t % 2 + 1}",
    "October without its zero": lambda t: month(t).strftime("%Y.%m").rstrip("0"),
    "months without a leading zero": lambda t: f"{month(t).month}{month(t).year}",
    "fiscal years": lambda t: f"FY{(70 + t) % 100:02d}",
    "bare two-digit years": lambda t: f"{(70 + t) % 100:02d}",
    "years that span two": lambda t: f"{1970 + t}/{(71 + t) % 100:02d}",
    "spans of five years": lambda t: f"{1800 + 5 * t}-{1804 + 5 * t}",
    "decades": lambda t: f"{1600 + 10 * t}s",
    "years with a code": lambda t: f"{1970 + t} [YR{1970 + t}]",
    "numbered weeks": lambda t: (date(2004, 9, 6) + timedelta(weeks=t)).strftime("%G%V"),
    "stata weeks in a year of 53": lambda t: f"{2004 + (t + 30) // 52}w{(t + 30) % 52 + 1}",
    "Fridays, some moved by a holiday": lambda t: str(date(2020, 1, 3) + timedelta(7 * t - (t % 9 == 4))),
    "Fridays, some moved to Monday": lambda t: str(date(2020, 1, 3) + timedelta(7 * t + 3 * (t % 9 == 4))),
    "last business days": lambda t: str(np.busday_offset(month(t + 1) - timedelta(1), 0, "backward")),
    "month ends rolled forward": lambda t: str(np.busday_offset(month(t + 1) - timedelta(1), 0, "forward")),
    "third Fridays": lambda t: str(np.busday_offset(month(t), 2, "forward", weekmask="Fri")),
    "any day of the month": lambda t: str(month(t) + timedelta(t * 11 % 28)),
    "business quarter ends": lambda t: str(np.busday_offset(month(3 * t + 3) - timedelta(1), 0, "backward")),
    "years of 52 or 53 weeks": lambda t: str(np.busday_offset(date(1970 + t, 12, 28), 0, "forward", weekmask="Sat")),
    "every fifth week": lambda t: str(date(2020, 1, 3) + timedelta(35 * t)),
    "every fourth month": lambda t: str(month(4 * t)),
    "Sunday to Thursday": lambda t: str(weekday(t) - timedelta(1)),
    "weekdays ahead of UTC": lambda t: f"{weekday(t)} 00:00:00+0{1 + (t > 20)}:00",
    "weekdays behind UTC": lambda t: f"{weekday(t)}T22:00:00-0500",
    "local midnight in UTC": lambda t: f"{datetime.combine(weekday(t), time()) - timedelta(hours=t > 20)}Z",
    "hours across a change of offset": lambda t: f"{hour(t + (t > 20))}+0{1 + (t > 20)}:00",
    "weekdays of the 1950s": lambda t: (weekday(t) - timedelta(weeks=2400)).strftime("%m/%d/%y"),
    "stata months": lambda t: f"{month(t).year}m{month(t).month}",
    "stata weeks": lambda t: f"{2000 + (t + 30) // 52}w{(t + 30) % 52 + 1}",
    "iso weeks": lambda t: (date(2004, 9, 6) + timedelta(weeks=t)).strftime("%G-W%V"),
    "month ends": lambda t: str(month(t + 1) - timedelta(1)),
    "weekdays": lambda t: str(weekday(t)),
    "negative": lambda t: str(t - 20),
    "every fifth year": lambda t: str(1800 + 5 * t),
    "whole floats": lambda t: f"{1950 + t}.0",
    "fractions of a year": lambda t: f"{2000 + t / 12:.3f}",
    "two-digit years across the pivot": lambda t: f"31/12/{(50 + t) % 100:02d}",
    "counters": lambda t: f"wave{t + 1}",
}


def respelled(spell):
    return FRAME.with_columns(time=pl.Series([spell(t) for t in FRAME["time"]]))


def fit(data, **settings):
    return surcli.estimate(data, **{"formula": FORMULA, "method": "fgls"} | settings)


@pytest.fixture(scope="module")
def expected():
    return fit(FRAME).table


@pytest.mark.parametrize("name", SPELLINGS)
def test_text(name, expected, tmp_path):
    assert fit(saved(respelled(SPELLINGS[name]), tmp_path)).table.equals(expected)


@pytest.mark.parametrize(
    "spell", [day, month, hour, lambda t: hour(t).replace(tzinfo=UTC), float, lambda t: timedelta(t)]
)
def test_typed(spell, expected):
    result = fit(respelled(spell))
    assert result.table.equals(expected)
    assert result.extra("residuals")["time"][0] == spell(1)


@pytest.mark.parametrize("spell", [hour, lambda t: datetime(2001, 3, 5) + timedelta(t)])
def test_a_change_to_summer_time_is_no_gap(spell, expected):
    stamps = pl.col("time").dt
    zoned = (
        stamps.replace_time_zone("UTC").dt.convert_time_zone("Europe/London")
        if spell is hour
        else stamps.replace_time_zone("Europe/London")
    )
    assert fit(respelled(spell).with_columns(zoned)).table.equals(expected)


def test_day_or_month_first_is_asked_when_the_order_depends_on_it(tmp_path):
    path = saved(respelled(lambda t: f"{t % 12 + 1:02d}/{t // 12 + 1:02d}/2001"), tmp_path)
    message = fails(3, "estimate", path)
    assert "day first or month first" in message
    assert "--date-format" in message
    assert document("estimate", path, "--date-format", "%d/%m/%Y")["n_periods"] == 44


@pytest.mark.parametrize("spell", [str, lambda t: str(day(t))])
def test_a_faulty_time_is_named(spell, tmp_path):
    assert "'soon' in column 'time', line" in fails(
        3, "estimate", saved(respelled(lambda t: "soon" if t == 5 else spell(t)), tmp_path)
    )


def by_unit(first, second):
    times = [(first if unit == "u000" else second)(t) for unit, t in FRAME.select("unit", "time").iter_rows()]
    return FRAME.with_columns(time=pl.Series(times))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (month, lambda t: month(t + 1) - timedelta(1)),
        (lambda t: month(3 * t), lambda t: month(3 * t + 3) - timedelta(1)),
        (lambda t: date(1970 + t, 6, 30), lambda t: date(1970 + t, 12, 31)),
        (lambda t: weekday(5 * t), lambda t: weekday(5 * t + 4)),
        (lambda t: f"{weekday(t)} 00:00+09:00", lambda t: f"{weekday(t)} 16:00-05:00"),
        (lambda t: f"{1998 + t // 4}Q{t % 4 + 1}", lambda t: str(month(3 * t + 3) - timedelta(1))),
    ],
)
def test_units_may_date_a_period_differently(first, second, expected):
    result = fit(by_unit(first, second))
    assert result.table.equals(expected)
    assert "periods_merged" in told(result)


def test_every_spelling_survives_a_short_sample_with_holes():
    rng = np.random.default_rng(0)
    for name, spell in SPELLINGS.items():
        units, steps = np.nonzero((rng.random((2, 15)) > 0.25) | (np.arange(15) < 2))
        start = int(rng.integers(30))
        table = Table(pl.DataFrame({"t": [str(spell(start + int(t))) for t in steps]}))
        periods = read_periods(table, "t", None, units=units)
        assert periods.ticks[periods.of_row].tolist() == steps.tolist(), name


def test_every_other_two_digit_year():
    assert read_periods(Table(pl.DataFrame({"t": ["96", "98", "00", "02"]})), "t", None).of_row.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("dtype", [pl.Float64, pl.Float32])
def test_months_stored_as_decimals(dtype, expected):
    frame = respelled(lambda t: float(month(t).strftime("%Y.%m"))).cast({"time": dtype})
    assert fit(frame).table.equals(expected)


def test_labelled_codes_go_by_their_labels_only_if_those_are_periods():
    frame = pl.DataFrame({"t": [1.0, 2.0, 3.0, 4.0]})
    months = dict(enumerate(["Apr 2001", "Feb 2001", "Jan 2001", "Mar 2001"], 1))
    waves = dict(enumerate(["spring", "summer", "autumn", "winter"], 1))
    assert read_periods(Table(frame, value_labels={"t": months}), "t", None).of_row.tolist() == [3, 1, 0, 2]
    assert read_periods(Table(frame, value_labels={"t": waves}), "t", None).of_row.tolist() == [0, 1, 2, 3]


def test_trading_days_need_the_observed_frequency():
    whole = panel(n=2, t=45)
    traded = whole.with_columns(time=pl.Series([weekday(t + t // 20) for t in whole["time"]]))
    result = fit(traded)
    assert result["n_observations"] == 2 * (45 - 3)
    assert "--frequency observed" in next(w.shell_message for w in result.notices if w.code == "lag_gaps")
    observed = fit(traded, frequency="observed", cov="hac")
    assert observed.table.equals(fit(whole, cov="hac").table)
    assert not {"lag_gaps", "time_gaps"} & told(observed)
    new = surcli.predict(observed, traded).table["prediction"]
    assert new.equals(surcli.predict(fit(whole), whole).table["prediction"])


def test_a_lag_that_finds_nothing_is_an_error(tmp_path):
    path = saved(respelled(lambda t: 1800 + 5 * t + 2 * (t == 44)), tmp_path)
    message = " ".join(fails(3, "estimate", path, "--formula", FORMULA).split())
    assert "previous step of 1" in message
    assert "--frequency observed" in message


def test_a_named_frequency_is_obeyed_or_refused(expected):
    assert fit(respelled(month), frequency="month").table.equals(expected)
    assert fit(respelled(weekday), frequency="day")["n_observations"] == 2 * (44 - 9 - 1)
    with pytest.raises(surcli.DataError, match="in one quarter"):
        fit(respelled(month), frequency="quarter")
    with pytest.raises(surcli.UsageError, match="weekend"):
        fit(respelled(day), frequency="weekday")
    with pytest.raises(surcli.UsageError, match="do not count such periods"):
        fit(respelled(lambda t: 1950 + t), frequency="month")


def test_ticks_count_the_periods_that_are_missing():
    system = system_of(respelled(SPELLINGS["Fridays, some moved by a holiday"]))
    assert system.ticks.tolist() == [t for t in range(45) if t != 17]
    assert system.order == "time"
    assert system_of(respelled(lambda t: day(t * t))).order == "file"


@pytest.mark.parametrize("name", ["month %m/%d/%Y", "month %m%Y", "month %Y:%m", "October without its zero"])
def test_a_few_new_rows_are_read_as_the_fitted_ones_were(name):
    frame, rows = respelled(SPELLINGS[name]), FRAME["time"].is_in([33, 34] if "October" in name else [24, 25, 26])
    everything = surcli.predict(fit(frame), frame).table.filter(rows)["prediction"]
    few = surcli.predict(fit(frame), frame.filter(rows)).table["prediction"]
    assert few.null_count() == 2
    np.testing.assert_allclose(few.drop_nulls(), everything.filter(few.is_not_null()), rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "clock"),
    [
        ("month %m/%d/%Y", {"unit": "month", "step": 1}),
        ("business quarter ends", {"unit": "month", "step": 3}),
        ("iso weeks", {"unit": "weekday", "step": 5}),
        ("stata weeks", {"unit": "weekday", "step": 5}),
        ("fractions of a year", {"unit": "twelfth", "step": 1}),
    ],
)
def test_a_clock_of_the_first_release_still_predicts(name, clock):
    frame = respelled(SPELLINGS[name])
    result = fit(frame).to_dict()
    now = surcli.predict(result, frame).table
    result["model"]["clock"] = clock
    assert surcli.predict(result, frame).table.equals(now)


@pytest.mark.parametrize(("frequency", "steps"), [(None, [0, 1, 4]), ("observed", [0, 1, 2])])
def test_the_horizon_of_new_rows(frequency, steps):
    def periods(months, **settings):
        return read_periods(Table(pl.DataFrame({"t": [month(t) for t in months]})), "t", None, **settings)

    past = periods(range(10), frequency=frequency)
    assert periods([9, 10, 13], clock=past.clock).steps_after(past.positions[-1]).tolist() == steps


def test_names_serve_as_periods_while_nothing_needs_their_order():
    named = respelled(lambda t: "firm " + chr(97 + t * 7 % 26) + chr(97 + t // 26))
    result = fit(named, formula="y ~ x1")
    np.testing.assert_allclose(result.table["estimate"], fit(FRAME, formula="y ~ x1").table["estimate"])
    assert "unordered_periods" in told(result)
    assert "time_gaps" not in told(result)
    assert system_of(named).order == "none"
    with pytest.raises(surcli.DataError, match="need periods in time order"):
        fit(named)


@pytest.mark.parametrize(
    ("spell", "order"),
    [
        (lambda t: f"{'AB'[t % 2]}{t}", "none"),
        (lambda t: f"firm{t}" if t else "acme", "none"),
        (lambda t: f"{t * 37:04d}" if t % 5 else f"{t}X", "none"),
        (lambda t: f"firm{t}", "file"),
    ],
)
def test_ids_that_hold_digits_are_not_taken_for_time(spell, order):
    frame = respelled(spell)
    assert system_of(frame).order == order
    result = fit(frame, formula="y ~ x1")
    assert result["n_observations"] == FRAME.height
    assert not {"time_gaps", "irregular_time"} & told(result)


def test_periods_match_however_they_are_spelled():
    def starts(cells):
        return calendar(Table(pl.DataFrame({"t": cells})), "t", None)

    for length, columns in {
        "month": ([200107, 200108], ["2001-07-31", "2001-08-31"], ["2001M07", "2001M08"]),
        "year": ([2001, 2002], [date(2001, 12, 31), date(2002, 12, 31)], ["FY01", "FY02"]),
        "quarter": (["2001Q3", "2001Q4"], [2001.5, 2001.75], ["30sep2001", "31dec2001"]),
    }.items():
        assert len({(tuple(first), found) for first, found in map(starts, columns)}) == 1
        assert starts(columns[0])[1] == length
    assert starts([1, 2]) is None
    assert are_periods(["country", "x1", "1990 [YR1990]", "1991 [YR1991]"]) == [False, False, True, True]
    assert are_periods(["x1", "x2", "y"]) == [False] * 3


@pytest.mark.parametrize(
    ("formula", "dynamic"),
    [
        ("y ~ x1 + lag(x2)", False),
        ("y ~ x1 + lag(y)", True),
        ("diff(y) ~ x1 + lag(I(y + x1), 2)", True),
        ("y ~ x1 + ready", True),
        ("y ~ x1 + twice", True),
        ("y ~ x1 + neighbour", True),
        ("change ~ x1 + ready", True),
        ("I(y > 1) ~ I(x1 > 0)", False),
    ],
)
def test_a_lagged_response_is_recognised(formula, dynamic):
    frame = panel(n=3, t=30).with_columns(
        ready=pl.col("y").shift(1).over("unit").cast(pl.Float32),
        twice=pl.col("y").shift(2).over("unit"),
        change=pl.col("y").diff().over("unit"),
    )
    frame = frame.with_columns(neighbour=pl.col("ready").shift(30)).filter(pl.col("time") != 17)
    assert system_of(frame, formula=formula).dynamic == dynamic


@pytest.mark.parametrize("level", [1e5, 1e7, 1e9])
def test_a_large_common_level_neither_feigns_nor_hides_a_lagged_response(level):
    frame = panel(n=3, t=60).with_columns(pl.col("y", "x1") + level)
    frame = frame.with_columns(ready=pl.col("y").shift(1).over("unit"))
    assert not system_of(frame, formula="y ~ x1").dynamic
    assert system_of(frame, formula="y ~ ready").dynamic


@pytest.mark.parametrize("level", [0, 1e5, 1e9])
def test_one_lag_of_another_unit_is_found_among_many_at_the_same_level(level):
    frame = panel(n=30, t=60).with_columns(pl.col("y") + level)
    # The rows are in order of unit and time, so this is the next unit's response one period earlier.
    frame = frame.with_columns(x1=pl.when(pl.int_range(pl.len()) < 60).then(pl.col("y").shift(-59)).otherwise("x1"))
    assert system_of(frame, formula="y ~ x1").dynamic


@pytest.mark.parametrize(("name", "weeks"), [("week", 12), ("MMWR Week", 12), ("EpiWk", 12), ("Semana", 20)])
def test_a_week_column_is_known_by_its_name_or_its_range(name, weeks):
    frame = panel(n=2, t=2 * weeks).with_columns(year=2019 + pl.col("time") // weeks)
    frame = frame.with_columns((pl.col("time") % weeks + 1).alias(name)).drop("time")
    fit = surcli.estimate(frame, time=f"year,{name}", formula="y ~ lag(x1)", method="ols")
    assert fit.n_observations == 2 * (2 * weeks - 2)  # the rest of the first year is a gap
