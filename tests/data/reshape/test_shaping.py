"""A panel in any layout gives the fit of its long form, or an error whose advice works."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import surcli
from tests.support.common import codes, document, fails, sur
from tests.support.layouts import LONG, UNITS, YEARS, fit, refusal, same, series, text

MONTHS = [f"2001{month:02d}" for month in range(1, 13)]
MARKET = LONG.filter(pl.col("unit") == "u000")["x"].to_list()
WITH_MARKET = LONG.with_columns(x=pl.Series(MARKET * 3))


def by_variable(periods):
    rows = ([unit, name, f"in {name}s", *series(unit, name)] for unit in UNITS for name in "yx")
    return text([["place", "series", "measure", *periods], *rows])


def matrix(name="y", periods=MONTHS, corner=""):
    return text([[corner, *UNITS], *zip(periods, *(series(unit, name) for unit in UNITS), strict=True)])


def factors(periods=MONTHS, values=MARKET):
    return text([["", "x"], *zip(periods, values, strict=True)])


@pytest.mark.parametrize(
    "periods",
    [
        YEARS,
        [f"{year} [YR{year}]" for year in YEARS],
        [f"X{year}" for year in YEARS],
        [*YEARS[:-1], "2012 (p)"],
        [*YEARS[:-3], "2010 1/", "2011 (revised)", "2012 est."],
        [f"FY{year}" for year in YEARS],
        [f"FY{(year - 6) % 100:02d}" for year in YEARS],
        [f"{year - 6}-{(year - 5) % 100:02d}" for year in YEARS],
        [f"{year}/{year + 1}" for year in YEARS],
        [f"{1950 + 5 * i}-{1955 + 5 * i}" for i in range(12)],
        [f"{2001 + i // 4}-Q{i % 4 + 1}" for i in range(12)],
        [f"2001M{month:02d}" for month in range(1, 13)],
        [f"{month}/28/2001" for month in range(1, 13)],
    ],
    ids=lambda periods: str(periods[-1]),
)
def test_periods_as_columns(periods):
    settings = {"formula": "y ~ x + lag(x)"}
    same(fit(by_variable(periods), unit="place", time="when", variable="series", **settings), **settings)


def test_the_column_of_variables_is_found_by_the_names_in_the_model():
    result = fit(by_variable(YEARS), unit="place", time="year", x="x")
    same(result)
    assert any("'measure'" in notice.message for notice in result.notices if notice.code == "reshaped")


def test_an_outline_writes_each_label_once():
    rows = [[unit * (name == "y"), name, *series(unit, name)] for unit in UNITS for name in "yx"]
    same(
        fit(text([["place", "series", *YEARS], *rows]), unit="place", variable="series", where="place <> 'u001'"),
        where="unit <> 'u001'",
    )
    uncoded = text(
        [["code", "name", *YEARS], *([unit.replace("u001", ""), unit, *series(unit, "y")] for unit in UNITS)]
    )
    same(fit(uncoded, unit="code"), LONG.drop("x"), where="unit <> 'u001'")


def test_names_made_of_a_variable_and_a_year():
    header = ["unit", *(f"{name}{year}" for name in "yx" for year in YEARS)]
    same(fit(text([header, *([unit, *series(unit, "y"), *series(unit, "x")] for unit in UNITS)]), x="x"))


def test_columns_of_flags_and_names_like_patterns():
    header = ["unit", "*", "^a$", *(f"Y{year}{flag}" for year in YEARS for flag in ("", "F"))]
    rows = ([unit, "a", "b", *(cell for value in series(unit, "y") for cell in (value, "E"))] for unit in UNITS)
    same(fit(text([header, *rows])), LONG.drop("x"))


def test_wide_data_keeps_columns_that_merely_look_like_periods():
    wide = pl.DataFrame({"a": MARKET, "b": series("u001", "x"), "2001": series("u000", "y"), "2002": MARKET})
    assert fit(wide, eq=["a ~ b"]).n_observations == fit(wide, eq=["`2001` ~ b"]).n_observations == 12


def test_months_across_and_a_period_in_two_columns():
    names = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
    values = np.array(LONG["y"]).reshape(3, 12)
    expected = fit(LONG.select("y"), eq=["y ~ lag(y)"]).table["estimate"]
    across = text([["Year", *names], *([2001 + i, *row] for i, row in enumerate(values))])
    assert fit(across, time="month", eq=["y ~ lag(y)"]).table["estimate"].equals(expected)
    for spell in (lambda m: names[m], lambda m: f"M{m + 1:02d}", lambda m: m + 1):
        rows = [[2001 + i, spell(m), values[i, m]] for m in range(12) for i in range(3)]
        result = fit(text([["year", "month", "y"], *rows]), time="year,month", eq=["y ~ lag(y)"])
        assert result.table["estimate"].equals(expected)


def test_packed_keys_and_flags():
    rows = [[f"A,PC,{unit}", ": c", *(f"{v} p" for v in series(unit, "y")[1:])] for unit in UNITS]
    result = fit(text([["freq,unit,geo\\TIME_PERIOD", *(f"{y} " for y in YEARS)], *rows], "\t"), unit="geo", x=())
    same(result, LONG.filter(pl.col("time") > 2001).drop("x"))
    assert "flags" in {notice.code for notice in result.notices}


def test_variables_as_rows_with_gaps_and_flags():
    stacked = LONG.unpivot(["y", "x"], index=["unit", "time"], variable_name="item", value_name="amount")
    stacked = stacked.with_columns(flag=pl.col("item") == "y", size=pl.lit(1)).sample(fraction=1, shuffle=True, seed=1)
    stacked = stacked.filter(~((pl.col("unit") == "u001") & (pl.col("time") == 2005) & (pl.col("item") == "x")))
    expected = LONG.filter(~((pl.col("unit") == "u001") & (pl.col("time") == 2005)))
    same(fit(stacked, variable="item", value="amount", x="x"), expected)
    assert "differs between" in refusal(stacked, variable="item", value="amount", x="flag").message
    twice = refusal(pl.concat([stacked, stacked[:1]]), variable="item", value="amount", x="x")
    assert twice.code == "duplicate_observation"


def test_a_faulty_cell_is_traced_to_its_line():
    content = by_variable(YEARS).replace(str(series("u001", "x")[3]), "oops")
    assert "'oops' in column 'x', line 5" in refusal(content, unit="place", variable="series", x="x").message


def test_units_across_keep_the_columns_of_the_model():
    wide = pl.read_csv(io.StringIO(matrix(corner="date"))).with_columns(x=pl.Series(MARKET), day=pl.lit("Friday"))
    same(fit(wide, units_across=True, value="ret", formula="ret ~ x"), WITH_MARKET)
    same(fit(wide, units_across=True, value="ret", x="x"), WITH_MARKET)


def two_rows(order):
    columns = [(name, unit) for name in "yx" for unit in UNITS]
    frame = pd.DataFrame({pair[::order]: series(pair[1], pair[0]) for pair in columns})
    frame.index = pd.date_range("2001-01-01", periods=12, freq="MS", name="Date")
    return frame.rename_axis(columns=["Price", "Ticker"][::order])


@pytest.mark.parametrize("order", [1, -1])
def test_a_header_of_several_rows(order):
    for data in (two_rows(order), two_rows(order).to_csv()):
        same(fit(data, units_across=True, time="Date", formula="y ~ x"))
    joined = fit(two_rows(1).to_csv(), eq=["u000: `y u000` ~ `x u000`"])
    same(joined, LONG.filter(pl.col("unit") == "u000"))


def test_a_merged_header_over_years():
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        book.add_worksheet("About").write("A1", "Invented figures")
        sheet = book.add_worksheet()
        sheet.merge_range(0, 0, 1, 0, "Region")
        for start, name in ((1, "y"), (13, "x")):
            sheet.merge_range(0, start, 0, start + 11, name)
            sheet.write_row(1, start, YEARS)
            for row, unit in enumerate(UNITS, 2):
                sheet.write(row, 0, unit)
                sheet.write_row(row, start, series(unit, name))
    same(fit(buffer.getvalue(), unit="Region", time="year", x="x"))


@pytest.mark.parametrize("rows", ["Transform:,5,5,2\n", "factors,1,0,1\ntransform,5,5,2\n", "Unit,m,m,%\nNotes,,,\n"])
def test_rows_of_codes_under_the_header(rows):
    first, _, rest = matrix(corner="date").partition("\n")
    settings = {"eq": ["u000 ~ lag(u001)"]}
    same(fit(f"{first}\n{rows}{rest}", **settings), matrix(corner="date"), **settings)


TABLES = f"Invented, all of it.\n\n  Returns, monthly\n{matrix()}\n  Sizes, yearly\n{matrix('x', YEARS)}\nThe end\n"


@pytest.mark.parametrize("content", [TABLES, TABLES.replace(",u0", ",v0", 3).replace("  Sizes, yearly\n", "")])
def test_several_tables(content):
    settings = {"units_across": True, "time": "date"}
    first = fit(content, **settings)
    assert "several_tables" in codes(first)
    np.testing.assert_allclose(first.table["estimate"], [np.mean(series(unit, "y")) for unit in UNITS])
    second = fit(content, table=2, **settings)
    assert "several_tables" not in codes(second)
    same(second, LONG.drop("y").rename({"x": "y"}))


def test_a_table_by_its_title():
    same(fit(TABLES, table="yearly sizes", units_across=True), LONG.drop("y").rename({"x": "y"}))
    for wanted in ("3", "ly", "weekly"):
        assert "2 'Sizes, yearly'" in refusal(TABLES, table=wanted, units_across=True).message


def test_a_preamble_of_numbers_is_no_table():
    result = fit("Dataset,Mine\nVersion,2\nRows,36\n\n" + LONG.write_csv())
    same(result)
    assert "several_tables" not in codes(result)


def test_amounts_that_look_like_years_start_no_table():
    frame = LONG.with_columns(y=pl.when(pl.col("time") == 2001).then(1950).otherwise("y"), x=1700 + pl.col("time") % 7)
    same(fit(frame.write_csv().replace("u001,2001,1950.0", "\nu001,2001,1950")), frame)


def written(folder, name, content):
    (folder / name).write_text(content)
    return folder / name


@pytest.mark.parametrize(
    "periods",
    [
        MONTHS,
        [f"2001m{m}" for m in range(1, 13)],
        [f"{d:%Y-%m-%d}" for d in pd.date_range("2001", periods=12, freq="BME")],
    ],
)
def test_a_join_matches_periods_however_they_are_spelled(periods, tmp_path):
    other = written(tmp_path, "f.csv", f"Yearly\n{factors(YEARS)}\nMonthly\n{factors(periods[::-1], MARKET[::-1])}")
    result = fit(matrix(), units_across=True, join=other, x="x")
    same(result, WITH_MARKET)
    assert not codes(result) & {"unmatched_rows", "several_tables"}


def test_a_joined_file_has_its_own_dialect_and_layout(tmp_path):
    own = LONG.drop("x")
    commas = written(tmp_path, "c.csv", LONG.drop("y").write_csv(separator=";", decimal_comma=True))
    same(fit(own, join=commas, decimal=",", x="x"))
    across = written(tmp_path, "x.csv", text([["unit", *YEARS], *([unit, *series(unit, "x")] for unit in UNITS)]))
    same(fit(own, join=across, x="x"))
    same(fit(matrix(), units_across=True, join=written(tmp_path, "x.tsv", matrix("x")), x="x"))
    same(fit(own, join=LONG.drop("y").reverse().rename({"unit": "iso", "time": "year"}), x="x"))


def test_rows_without_a_match_are_counted():
    result = fit(LONG.drop("x"), join=LONG.drop("y").filter(pl.col("time") > 2002), x="x")
    same(result, LONG.filter(pl.col("time") > 2002))
    assert any("no match for 6 rows" in warning.message for warning in result.warnings)


def test_a_join_never_multiplies_rows_or_mixes_frequencies(tmp_path):
    sexes = pl.concat([LONG.select("unit", "time", x=pl.col("x") * k, sex=pl.lit(s)) for k, s in ((2, "F"), (1, "T"))])
    error = refusal(LONG.drop("x"), join=sexes, x="x")
    assert error.code == "duplicate_observation"
    assert "\"sex = 'T'\"" in error.message
    same(fit(LONG.drop("x"), join=sexes, x="x", where="sex = 'T'"))
    for periods in (
        YEARS,
        [f"2001-01-{day:02d}" for day in range(1, 13)],
        [m.replace("2001", "1990", 1) for m in MONTHS],
    ):
        assert refusal(matrix(), units_across=True, join=written(tmp_path, "f", factors(periods))).code == "no_match"


def test_a_name_in_both_files():
    other = LONG.select("unit", "time", y="x")
    same(fit(LONG.drop("x"), join=other, x="y_joined1"))
    assert "joined_name" in codes(fit(LONG, join=LONG.with_columns(x=0.0), x="x"))


def test_a_joined_file_is_never_overwritten(tmp_path):
    data, other = written(tmp_path, "r.csv", matrix()), written(tmp_path, "f.csv", factors())
    assert "is an input" in fails(2, "estimate", data, "--units-across", "--join", other, "--output", other)
    assert other.read_text() == factors()


def test_a_saved_fit_shapes_new_data_again(tmp_path):
    data, other = written(tmp_path, "r.csv", matrix()), written(tmp_path, "f.csv", factors())
    options = ["--units-across", "--value", "ret", "--time", "date", "--join", other, "--where", "date > '2001-02'"]
    saved = document("estimate", data, *options, "--formula", "ret ~ x", "--method", "ols")
    baseline = written(tmp_path, "fit.json", json.dumps(saved))
    sur("compare", data, "--baseline", baseline, "--max-shift", "0.000001")
    slopes = np.array([row["estimate"] for row in saved["coefficients"]]).reshape(3, 2)
    expected = slopes[:, :1] + slopes[:, 1:] * MARKET
    np.testing.assert_allclose(surcli.predict(baseline, data).table["prediction"], expected.ravel())
    last = io.StringIO(text([["", *UNITS], ["2001-12-31", "", "", ""]]))
    np.testing.assert_allclose(surcli.predict(baseline, last).table["prediction"], expected[:, -1])
    other.unlink()
    long = {"unit": ["u001"], "x": [MARKET[0]]}
    np.testing.assert_allclose(surcli.predict(baseline, long).table["prediction"], expected[1, 0])


def test_further_missing_codes():
    holes = pl.col("time").is_in([2003, 2007])
    coded = LONG.with_columns(
        pl.when(holes).then(-99.99).otherwise("x").alias("x"), pl.col("unit").replace("u002", "v")
    )
    expected = coded.filter(~holes)
    for data in (coded, coded.write_csv().replace("-99.99", "v", 2).replace("-99.99", "-99.990")):
        same(fit(data, na="v,-99.99"), expected)
    same(fit(coded.write_csv(separator=";", decimal_comma=True), na="-99,99", decimal=","), expected)
    same(fit(coded.write_csv().replace("-99.99", ":")), expected)
    assert any('"-99.99"' in warning.message for warning in fit(coded).warnings)
    assert '--na "(D)"' in fails(3, "estimate", "-", stdin=coded.write_csv().replace("-99.99", "(D)"))


def with_sexes():
    return pl.concat([LONG.with_columns(pl.col("y") * k, sex=pl.lit(sex)) for k, sex in ((2, "F"), (1, "T"))])


MISFITS = {
    "years across": by_variable(YEARS),
    "a further dimension": with_sexes().write_csv(),
    "other names": LONG.rename({"unit": "gvkey", "time": "fyear", "y": "Net sales"}).write_csv(),
    "wide": matrix(),
    "several tables": TABLES,
    "several header rows": two_rows(1).to_csv(),
    "variables as rows": with_sexes().unpivot(["y", "x"], index=["unit", "time", "sex"]).write_csv(),
    "mixed frequencies": matrix(periods=YEARS) + matrix(periods=MONTHS).partition("\n")[2] + "200201,1,2,3\n",
    "codes among the numbers": by_variable(YEARS).replace(str(MARKET[0]), "(D)"),
    "a constant unit": LONG.with_columns(y=pl.when(pl.col("unit") == "u001").then(100).otherwise("y"))
    .rename({"unit": "geo"})
    .write_csv(),
}


@pytest.mark.parametrize("name", MISFITS)
def test_the_options_that_are_proposed_work(name):
    proposal = document("check", "-", stdin=MISFITS[name], code=3)["suggested_options"]
    assert document("estimate", "-", *shlex.split(proposal), "--method", "ols", stdin=MISFITS[name])["n_equations"] > 1
    assert f"Try: {proposal.removesuffix(' --drop-unusable')}\n" in fails(3, "estimate", "-", stdin=MISFITS[name])


def test_errors_describe_the_layout_and_keep_quiet_about_a_typo():
    assert "The years are columns" in refusal(by_variable(YEARS)).message
    assert "'sex' tells these rows apart" in refusal(with_sexes(), unit="unit", time="time").message
    assert "looks like wide data" in refusal(matrix()).message
    assert "Try" not in refusal(LONG, x="xx").message
    assert "Try" not in refusal(pl.concat([LONG, LONG[:2]])).message


def test_a_period_that_is_not_recognised_is_not_lost_in_silence():
    settings = {"unit": "place", "variable": "series", "x": "x"}
    assert "unread_period" in codes(fit(by_variable([*YEARS[:-1], "2012 so far"]), **settings))
    assert "unread_period" not in codes(fit(by_variable([*YEARS[:-1], "2001-2011"]), **settings))


def test_a_code_for_missing_values_spares_the_parts_of_time():
    parts = LONG.with_columns(year=2001, month=pl.col("time") - 2000).drop("time")
    same(fit(parts, time="year,month", x="x", na="9"))


@pytest.mark.parametrize(
    ("own", "theirs"),
    [
        (["1001", "2003", "36005"], ["01001", "02003", "36005"]),
        (["1", "2", "3"], ["1.0", "2.0", "3.0"]),
        (["Arland", "Borvia", "Cos"], ["ARLAND", "BORVIA", "COS"]),
        (["01", "1", "2"], ["01", "1", "2"]),
    ],
)
def test_a_join_matches_units_however_programs_write_them(own, theirs):
    data, other = (LONG.with_columns(pl.col("unit").replace(UNITS, names)) for names in (own, theirs))
    same(fit(data.drop("x"), x="x", join=other.drop("y").reverse()), data)


@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_a_pivot_of_pandas_in_each_of_its_formats(writer, tmp_path):
    path = tmp_path / "pivot.xlsx"
    getattr(LONG.to_pandas().pivot(index="time", columns="unit"), writer)(path)
    same(fit(path, units_across=True, formula="y ~ x"))
