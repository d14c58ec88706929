"""Periods of different lengths are never one sample, and the advice that the error gives works."""

import shlex
from calendar import month_abbr

import numpy as np
import polars as pl
import pytest

from tests.support.common import document, fails, saved

YEARS = [str(year) for year in range(2000, 2006)]
QUARTERS = [f"{year} Q{part}" for year in YEARS for part in range(1, 5)]
HALVES = [f"{year}-S{part}" for year in YEARS for part in (1, 2)]
MONTHS = [f"{year}-{part:02d}" for year in YEARS for part in range(1, 13)]
MIXES = {
    "years, quarters": (YEARS, QUARTERS),
    "one year": (YEARS[:1], QUARTERS),
    "many years": (QUARTERS[:4], [str(year) for year in range(1970, 2001)]),
    "years, halves": (YEARS, HALVES),
    "halves, quarters": (HALVES, [quarter.replace(" ", "-") for quarter in QUARTERS]),
    "quarters, months": (QUARTERS, [month.replace("-", "M") for month in MONTHS]),
    "three": (YEARS + QUARTERS[:20], [f"{year} {name.upper()}" for year in YEARS[:2] for name in month_abbr[1:]]),
    "digits": (YEARS, [month.replace("-", "") for month in MONTHS]),
    "years, dates": (YEARS, [f"{month}-01" for month in MONTHS]),
}


def series(periods, name, **labels):
    x, y = np.random.default_rng(0).normal(size=(2, len(periods)))
    return pl.DataFrame({name: periods, "x": x, "y": y}).with_columns(**{k: pl.lit(v) for k, v in labels.items()})


def after_advice(path, *options):
    message = fails(3, "estimate", path, *options, "--method", "ols")
    assert "periods of different lengths" in message
    advised = shlex.split(message.partition("Try: ")[2].splitlines()[0])
    return document("estimate", path, *advised, "--method", "ols")


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("name", ["date", "CDID"])
def test_wide_data_stops_without_being_told_its_time(mix, name, tmp_path):
    others, commonest = MIXES[mix]
    path = saved(series(others + commonest, name), tmp_path)
    assert after_advice(path, "--eq", "y ~ x")["n_observations"] == len(commonest)


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("within", [True, False])
def test_long_data_stops_whether_units_or_their_rows_differ(mix, within, tmp_path):
    others, commonest = MIXES[mix]
    periods = {"a": others + commonest * within, "b": commonest, "c": commonest}
    path = saved(pl.concat(series(own, "time", unit=unit) for unit, own in periods.items()), tmp_path)
    assert after_advice(path, "--x", "x")["n_observations"] == (2 + within) * len(commonest)


def test_one_frequency_in_two_spellings_is_no_mix(tmp_path):
    dated = [f"{month}-01" for month in MONTHS[::3]]
    path = saved(pl.concat([series(QUARTERS, "time", unit="a"), series(dated, "time", unit="b")]), tmp_path)
    assert document("estimate", path, "--method", "ols")["n_observations"] == 48


@pytest.mark.parametrize("year", ["{}", "FY{}", "{}*"])
def test_two_units_of_two_frequencies_stay_a_panel_with_its_model(year, tmp_path):
    years = [year.format(number) for number in YEARS]
    path = saved(pl.concat([series(years, "time", unit="a"), series(QUARTERS, "time", unit="b")]), tmp_path)
    assert '--formula "y ~ x"' in fails(3, "estimate", path, "--formula", "y ~ x")
    assert after_advice(path, "--formula", "y ~ x")["n_observations"] == len(QUARTERS)
