"""Which row belongs to which unit and period: wide data, stacked panels, and units that are left out."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import surcli
from tests.support.calendars import month, same_estimates, system_of, told, weekday
from tests.support.common import fails, panel, saved

WIDE = panel(n=1, t=40).select("y", "x1", "x2")
EQUATIONS = ["y ~ lag(x1)", "x2 ~ x1"]
FIRMS = panel(n=6, t=8).rename({"unit": "firm"}).with_columns(year=pl.col("time") + 2001).drop("time")


def fit(data, **settings):
    return surcli.estimate(data, **{"eq": EQUATIONS, "method": "fgls"} | settings)


def dated(name, spell):
    return WIDE.select(pl.Series(name, [spell(t) for t in range(WIDE.height)]), pl.all())


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        ("Date", weekday),
        ("when", lambda t: month(t).strftime("%b %Y")),
        ("Year", lambda t: 1960 + t),
        ("obs", lambda t: f"{month(t):%Y%m}"),
    ],
)
@pytest.mark.parametrize("shuffle", [pl.DataFrame.reverse, lambda f: f.sample(fraction=1, shuffle=True, seed=0)])
def test_a_date_column_orders_wide_data(name, spell, shuffle, tmp_path):
    path = saved(shuffle(dated(name, spell)), tmp_path)
    result = fit(path)
    same_estimates(result, fit(WIDE))
    assert "time_column" in told(result)
    predicted = surcli.predict(result, path).table["prediction"].sort()
    np.testing.assert_allclose(predicted, surcli.predict(fit(WIDE), WIDE).table["prediction"].sort())


def test_a_date_index_orders_a_pandas_frame():
    same_estimates(fit(dated("day", weekday).reverse().to_pandas().set_index("day").rename_axis(None)), fit(WIDE))


def test_holidays_are_no_gaps_in_rows_that_are_in_order_but_a_missing_month_is():
    same_estimates(fit(dated("Date", lambda t: weekday(t + t // 15))), fit(WIDE))
    gapped = dated("Date", lambda t: month(t + (t > 20)))
    assert fit(gapped)["n_observations"] == fit(WIDE)["n_observations"] - 1


def test_an_empty_row_between_trading_days_is_no_holiday(tmp_path):
    lines = saved(dated("Date", weekday), tmp_path).read_text().splitlines()
    (tmp_path / "gap.csv").write_text("\n".join([*lines[:20], ",,,", *lines[21:]]))
    result = fit(tmp_path / "gap.csv", eq=["y ~ lag(x1)"])
    assert result["n_observations"] == 40 - 3
    assert "no value for 'Date'" not in str(result.to_dict()["dropped"])


def test_scattered_dates_are_a_variable():
    born = dated("born", lambda t: date(1950, 1, 1) + timedelta(t**3 * 37 % 9001))
    assert system_of(born, eq=("y ~ x1",)).order == "file"
    assert system_of(dated("Date", month), eq=("y ~ x1",)).order == "time"


def test_a_year_that_repeats_is_doubted_only_against_the_file():
    quarterly = dated("year", lambda t: 1990 + t // 4).with_columns(quarter=pl.int_range(40) % 4 + 1)
    same_estimates(fit(quarterly), fit(WIDE))
    assert "row_order" not in told(fit(quarterly))
    assert "row_order" in told(fit(quarterly.reverse()))
    assert "row_order" in told(fit(FIRMS.sort("year", "firm")))


def test_a_row_of_empty_cells_is_a_missing_period(tmp_path):
    lines = saved(WIDE, tmp_path).read_text().splitlines()
    results = []
    for filler in (",,", "NA,NA,NA"):
        (tmp_path / "gap.csv").write_text("\n".join([*lines[:20], filler, *lines[20:]]))
        results.append(fit(tmp_path / "gap.csv"))
    same_estimates(*results)
    assert results[0]["n_observations"] == fit(WIDE)["n_observations"] - 1


@pytest.mark.parametrize("time", ["Date", None])
def test_codes_above_and_totals_below_are_no_periods(time):
    frame = dated("Date", lambda t: str(month(t))).cast(pl.String)
    above, below = (pl.DataFrame([row], frame.columns, orient="row") for row in (["Unit:", *"%$%"], ["Mean", *"123"]))
    result = fit(pl.concat([above, frame, below]), time=time)
    same_estimates(result, fit(WIDE))
    assert "skipped_lines" in told(result)


@pytest.mark.parametrize("named", [{"unit": "firm", "time": "year"}, {}])
def test_lags_of_stacked_rows_stay_within_the_unit(named):
    frame = FIRMS.filter((pl.col("firm") != "u002") | (pl.col("year") != 2004))
    before = frame.select("firm", pl.col("year") + 1, before="x1")
    by_hand = frame.join(before, on=["firm", "year"], how="left", maintain_order="left")
    settings = {"cov": "cluster", "cluster": "firm", "missing": "drop-periods"}
    result = fit(frame.sample(fraction=1, shuffle=True, seed=0) if named else frame, **named, **settings)
    expected = fit(by_hand, eq=["y ~ before", "x2 ~ x1"], **settings)
    assert result["n_observations"] == 2 * (6 * 7 - 2)
    for name in ("estimate", "std_error"):
        np.testing.assert_allclose(result.table[name], expected.table[name], rtol=1e-9)


def test_a_unit_that_enters_late_lacks_values_and_not_lags():
    frame = FIRMS.with_columns(y=pl.when((pl.col("firm") != "u001") | (pl.col("year") > 2004)).then("y"))
    dropped = fit(frame, eq=["y ~ lag(x1)"], unit="firm", time="year").to_dict()["dropped"]
    assert [tuple(row.values()) for row in dropped] == [("no earlier period to lag", 6), ("no value for 'y'", 3)]


def test_stacked_rows_have_no_order_in_time():
    system = system_of(FIRMS, eq=("y ~ x1",), unit="firm", time="year")
    assert (system.order, system.ticks, system.n_periods) == ("none", None, 48)
    assert "stacked_rows" in told(fit(FIRMS, eq=["y ~ x1"], unit="firm"))
    with pytest.raises(surcli.DataError, match="time"):
        fit(FIRMS, unit="firm")
    with pytest.raises(surcli.DataError, match="'u000' has period 2001 twice"):
        fit(pl.concat([FIRMS, FIRMS[:1]]), unit="firm", time="year")


def test_a_unit_of_two_columns():
    frame = panel(n=4).with_columns(
        land=pl.col("unit").is_in(["u000", "u001"]), sex=pl.col("unit").is_in(["u000", "u002"])
    )
    frame = frame.with_columns(
        pl.col("land", "sex").cast(pl.Int8),
        unit=pl.format("{}/{}", *(pl.col(c).cast(pl.Int8) for c in ("land", "sex"))),
    )
    same_estimates(fit(frame.drop("unit"), eq=None, unit="land,sex"), fit(frame.drop("land", "sex"), eq=None))
    clash = panel(n=2).with_columns(
        a=pl.col("unit").replace({"u000": "p/q", "u001": "p"}), b=pl.col("unit").replace({"u000": "r", "u001": "q/r"})
    )
    with pytest.raises(surcli.DataError, match="both be called 'p/q/r'"):
        fit(clash, eq=None, unit="a,b")


@pytest.mark.parametrize("missing", ["keep", "drop-periods", "error"])
def test_unusable_units_leave_no_trace(missing, tmp_path):
    frame = panel(n=5).filter((pl.col("unit") != "u001") | (pl.col("time") < 2))
    frame = frame.with_columns(y=pl.when(pl.col("unit") == "u003").then(100.0).otherwise("y"))
    settings = {"eq": None, "formula": "y ~ center(x1) + x2", "missing": missing}
    result = fit(frame, drop_unusable=True, **settings)
    same_estimates(result, fit(frame.filter(~pl.col("unit").is_in(["u001", "u003"])), **settings))
    messages = [w.message for w in result.notices if w.code == "dropped_equations"]
    assert messages == [
        "Left out 1 equation with too few periods: 'u001'.",
        "Left out 1 equation with a perfect fit: 'u003'.",
    ]
    assert result["n_dropped"] == 42
    assert "--drop-unusable" in fails(4, "estimate", saved(frame, tmp_path))


def test_an_identity_among_equations_can_be_left_out():
    frame = WIDE.with_columns(total=pl.col("x1") + pl.col("x2"))
    same_estimates(fit(frame, eq=["total ~ x1 + x2", *EQUATIONS], drop_unusable=True), fit(frame))
    with pytest.raises(surcli.EstimationError, match="perfectly"):
        fit(frame, eq=["total ~ x1 + x2"], drop_unusable=True)


def test_a_term_that_is_undefined_in_a_unit_costs_its_rows_and_an_empty_column_its_term():
    def terms(x2):
        frame = panel(n=3).with_columns(x2=pl.when(pl.col("unit") == "u001").then(x2).otherwise(pl.col("x2").exp()))
        return fit(frame, eq=None, formula="y ~ x1 + log(x2)").table.filter(equation="u001")["term"].to_list()

    assert terms(-1.0) == []
    assert terms(None) == ["Intercept", "x1"]


@pytest.mark.parametrize(
    "settings",
    [
        {"eq": ["y ~ lag(x1)"], "unit": "firm"},
        {"eq": ["y ~ lag(x1)"], "unit": "land,firm"},
        {"eq": None, "formula": "y ~ lag(x1)", "unit": "land,firm", "drop_unusable": True},
    ],
)
def test_predictions_reproduce_the_fitted_values(settings):
    frame = FIRMS[:-6].with_columns(land=pl.lit("DE"))
    result = fit(frame, time="year", method="ols", **settings)
    predicted = surcli.predict(result.to_dict(), frame.reverse()).table["prediction"].reverse()
    np.testing.assert_allclose(predicted.drop_nulls(), result.extra("residuals")["fitted"])


def test_residuals_carry_the_keys_of_their_rows():
    stacked = fit(FIRMS.reverse(), eq=["y ~ x1"], unit="firm", time="year").extra("residuals")
    assert stacked.select("unit", "time", "observed").rows() == FIRMS.select("firm", "year", "y").rows()
    fiscal = FIRMS.with_columns(year=pl.date("year", pl.col("firm").rank("dense") * 2, 28))
    merged = fit(fiscal, eq=None, unit="firm", time="year", method="ols").extra("residuals")
    assert merged.select("equation", "time", "observed").rows() == fiscal.select("firm", "year", "y").rows()


@pytest.mark.parametrize("settings", [{"cov": "hac"}, {"cov": "bootstrap", "resample": "blocks"}, {"serial": "ar1"}])
def test_what_needs_one_series_is_refused_on_stacked_rows(settings):
    with pytest.raises(surcli.UsageError, match="follow each other in time"):
        fit(FIRMS, unit="firm", time="year", **settings)


def test_a_dropped_row_is_put_down_to_its_variable_and_not_to_a_dummy():
    frame = panel(n=2).with_columns(g=pl.Series([None, *"abc"] * 20))
    dropped = fit(frame, eq=None, formula="y ~ x1 + g").to_dict()["dropped"]
    assert dropped == [{"reason": "no value for 'g'", "n_observations": 20}]
