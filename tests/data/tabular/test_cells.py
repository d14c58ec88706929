"""What cells mean: decimal marks, spreadsheets, labels, dates, pandas' types, and sizes beyond memory."""

import bz2
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

import surcli
from surcli.base.options.reading import ReadOptions, Roles
from surcli.data.reshape.source import open_source
from surcli.data.tabular.labels import categories, labels
from surcli.data.tabular.sentinels import sentinels
from tests.support.common import panel, process
from tests.support.layouts import LONG, fit, refusal, same

POSITIVE = LONG.with_columns((pl.col("y", "x").abs() + 1).round(3))


def loaded(data, **options):
    source = open_source(data, ReadOptions(**options), (), Roles())
    return source.load(source.names)


@pytest.mark.parametrize("label", ["time", "nace"])
def test_a_label_does_not_settle_the_decimal_mark(label):
    spelled = {"time": pl.format("{}.2000", (pl.col("time") - 2000).cast(str).str.zfill(2)), "nace": pl.lit("10.1")}
    content = POSITIVE.with_columns(spelled[label].alias(label)).write_csv(separator=";", float_precision=3)
    assert refusal(content, x="x").code == "ambiguous_number"
    same(fit(content, x="x", decimal=","), POSITIVE.with_columns(pl.col("y", "x") * 1000))


def workbook(change):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for place, row in enumerate([POSITIVE.columns, *POSITIVE.rows()]):
            sheet.write_row(place, 0, row)
        change(sheet)
    return buffer.getvalue()


def test_text_cells_in_excel_follow_the_rules_of_csv():
    doubtful = workbook(lambda sheet: sheet.write_string(1, 3, "5,105"))
    assert refusal(doubtful).code == "ambiguous_number"
    for mark, value in ((",", 5.105), (".", 5105.0)):
        same(fit(doubtful, decimal=mark), POSITIVE.with_columns(x=POSITIVE["x"].scatter(0, value)))
    clear = workbook(lambda sheet: sheet.write_string(1, 3, "5,1"))
    same(fit(clear), POSITIVE.with_columns(x=POSITIVE["x"].scatter(0, 5.1)))


def test_a_merged_cell_counts_for_its_rows():
    same(fit(workbook(lambda sheet: sheet.merge_range(1, 0, 12, 0, "u000"))), POSITIVE)


@pytest.mark.parametrize(
    ("writer", "display", "origin", "step"),
    [
        ("write_dta", "%tdnn/dd/CCYY", "1960-01-01", "D"),
        ("write_dta", "%tcDDmonCCYY_HH:MM", "1960-01-01", "ms"),
        ("write_sav", "MOYR8", "1582-10-14", "s"),
        ("write_xport", "MONYY7.", "1960-01-01", "D"),
    ],
)
def test_dates_of_stata_spss_and_sas_in_any_display_format(writer, display, origin, step, tmp_path):
    months = (np.datetime64("2001-01") + LONG["time"].to_numpy() - 2001).astype("M8[D]")
    counted = (months - np.datetime64(origin)) / np.timedelta64(1, step)
    getattr(pyreadstat, writer)(LONG.with_columns(time=counted), str(tmp_path / "d"), variable_format={"time": display})
    assert loaded(tmp_path / "d").frame["time"].equals(pl.Series(months))
    same(fit(tmp_path / "d", formula="y ~ lag(x)"), formula="y ~ lag(x)")


def test_statas_months_join_and_filter_as_months(tmp_path):
    counted = LONG.drop("x").with_columns(pl.col("time") - 2001 + 41 * 12)
    pyreadstat.write_dta(counted, str(tmp_path / "d"), variable_format={"time": "%tm"})
    other = LONG.drop("y").with_columns(pl.col("time") - 2000 + 200100)
    same(fit(tmp_path / "d", join=other, where="time > '2001-03'"), LONG.filter(pl.col("time") > 2003))


@pytest.mark.parametrize("writer", ["write_dta", "write_sav"])
def test_labelled_codes_stay_numbers_in_their_order(writer, tmp_path):
    meanings = {"size": {1: "small", 2: "medium", 3: "large"}, "time": {2001: "baseline"}}
    frame = LONG.with_columns(size=pl.col("time") % 3 + 1)
    getattr(pyreadstat, writer)(frame, str(tmp_path / "d"), variable_value_labels=meanings)
    table = loaded(tmp_path / "d")
    assert categories(table, "size")[0] == ["small", "medium", "large"]
    assert labels(table, "size")[0] == ["large", "medium", "small"]
    same(fit(tmp_path / "d", formula="y ~ size + lag(x)"), frame, formula="y ~ size + lag(x)")
    same(fit(tmp_path / "d", x="x", where="size <> 'small' AND size < 9"), frame.filter(pl.col("size") > 1), x="x")


@pytest.mark.parametrize("route", ["frame", "to_parquet", "to_feather"])
def test_pandas_periods_and_categories(route):
    frame = LONG.to_pandas()
    frame["time"] = pd.period_range("2001Q1", periods=12, freq="Q")[frame["time"] - 2001]
    frame["level"] = pd.Categorical.from_codes(np.arange(36) % 3, ["low", "mid", "high"], ordered=True)
    frame["code"] = pd.Categorical(np.arange(36) % 2 * 8 + 2)
    if route == "frame":
        frame["band"] = pd.cut(frame["x"], [-10, -1, 0, 10])
    if route != "frame":
        getattr(frame, route)(buffer := io.BytesIO())
    data = frame if route == "frame" else buffer.getvalue()
    same(fit(data, formula="y ~ lag(x)"), formula="y ~ lag(x)")
    table = loaded(data)
    assert categories(table, "level")[0] == ["low", "mid", "high"]
    assert table.frame["code"].dtype == pl.Enum(["2", "10"])
    assert route != "frame" or categories(table, "band")[0] == ["(-10, -1]", "(-1, 0]", "(0, 10]"]


def test_pandas_types_in_a_process_that_has_not_met_them():
    frame = LONG.to_pandas().assign(time=[*pd.period_range("2001-01", periods=12, freq="M")] * 3)
    frame.assign(band=pd.cut(frame["time"].dt.month, [0, 2, 10, 12])).to_feather(buffer := io.BytesIO())
    done = process(
        "estimate", "-", "--formula", "y ~ band", "--method", "ols", "--format", "csv", input=buffer.getvalue()
    )
    assert pl.read_csv(done.stdout)["term"][:3].to_list() == ["Intercept", "band[T.(2, 10]]", "band[T.(10, 12]]"]


def test_frames_as_people_have_them():
    frame = LONG.to_pandas()
    same(fit(frame.set_index(["unit", "time"])))
    same(fit(frame.rename_axis("id").assign(remark=[1, "a"] * 18, other=[{}, 2.5] * 18), x="x"))
    same(fit(frame.rename_axis("id")))
    same(fit({**LONG.to_dict(as_series=False), "time": [2001, *map(float, LONG["time"][1:])]}))
    assert refusal({"unit": [1, 2], "y": [1]}).code == "unreadable"


def test_a_labelled_matrix_is_aligned_by_name():
    names = ["u000", "u001", "u002"]
    sigma = pd.DataFrame([[1, 0.5, 0], [0.5, 4, 1.5], [0, 1.5, 9]], index=names, columns=names)
    shuffled = names[1:] + names[:1]
    expected = surcli.estimate(LONG, method="gls", sigma=sigma.to_numpy()).table
    for given in (sigma.loc[shuffled, shuffled], sigma.loc[shuffled], pl.from_pandas(sigma.loc[shuffled, shuffled])):
        assert surcli.estimate(LONG, method="gls", sigma=given).table.equals(expected)


def test_archives():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.txt", "Invented.")
        archive.writestr("data.csv", LONG.write_csv())
    same(result := fit(buffer.getvalue()))
    assert "several_files" in {warning.code for warning in result.warnings}
    same(fit(bz2.compress(LONG.write_csv().encode())))


@pytest.mark.parametrize("start", [b"X\n\0\0\0\3\0\4\2\2", b"RDX3\nX\n\0\0\0\3"])
def test_an_r_file_is_named(start):
    assert "R data file" in refusal(gzip.compress(start + bytes(50))).message


def test_sizes_are_checked_before_the_work(monkeypatch):
    distant = workbook(lambda sheet: sheet.write(1_000_000, 16_000, "x"))
    rows = b"unit,time,y,x\n" + b"a,1,1,2\n" * 1_000_000
    monkeypatch.setattr("surcli.base.runtime.memory_limit", lambda: 4e7)
    monkeypatch.setattr(pl, "read_csv", None)
    for content in (distant, rows, gzip.compress(rows, 1) * 1000):
        assert refusal(content).code == "too_large"


def test_codes_for_missing_values_are_told_from_data():
    rng = np.random.default_rng(0)
    returns, incomes = rng.normal(1, 6, 200).round(2), rng.lognormal(10, 1, 200).round()
    assert sentinels(np.r_[returns, -99.99, -99.99, -999]) == [-999, -99.99]
    assert sentinels(np.r_[returns, -92.5, -99.99, -99.99]) == [-99.99]
    assert sentinels(np.r_[incomes, -999, -999, np.nan]) == [-999]
    assert sentinels(np.r_[rng.integers(1, 6, 50), 99, 99]) == [99]
    for ordinary in (
        returns,
        incomes,
        returns > 0,
        np.r_[incomes + 1e7, 0, 0, 0],
        np.arange(200) % 100,
        np.full(9, 99),
    ):
        assert sentinels(ordinary.astype(float)) == []


def with_endings(endings, scale=1):
    """The first cells of x1 get these endings; the others are `scale` times as large."""
    frame = panel().with_columns(pl.col("x1").round(2))
    cells = [f"{x}{endings[i]}" if i < len(endings) else f"{x * scale:.2f}" for i, x in enumerate(frame["x1"])]
    return frame, frame.with_columns(x1=pl.Series(cells))


def test_flags_after_numbers_are_ignored():
    clean, flagged = with_endings([" p", " b", " ep", " (e)", "[r]", "*", " E"])
    result = surcli.estimate(flagged, method="ols")
    assert result.table.equals(surcli.estimate(clean, method="ols").table)
    assert "flags" in {notice.code for notice in result.notices}


@pytest.mark.parametrize(
    ("endings", "scale"),
    [([" k"], 1), ([" m"], 1), ([" bn"], 1), ([" cr"], 1), ([" EUR"], 1), ([" b"], 900), ([" p"] * 160, 1)],
)
def test_a_magnitude_or_a_unit_is_no_flag(endings, scale):
    with pytest.raises(surcli.DataError, match="is not a number"):
        surcli.estimate(with_endings(endings, scale)[1], x="x1", method="ols")
