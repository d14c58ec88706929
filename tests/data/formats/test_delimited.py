"""A file as people save it gives the clean file's coefficients, or a named error."""

import gzip
import re

import numpy as np
import polars as pl
import pytest

import surcli
from tests.support.common import codes, column, fails, grunfeld, panel
from tests.support.text_files import FIT, ROWS, SAVED_AS, TEXT, fitted, written


@pytest.mark.parametrize("name", SAVED_AS)
def test_same_coefficients(name):
    assert fitted(SAVED_AS[name])["coefficients"] == fitted(TEXT)["coefficients"]


@pytest.mark.parametrize("marker", ["", "NA", "NaN", "nan", "null", "NULL", ".", "..", "#N/A", " ", "n/a"])
def test_missing_values(marker):
    result = fitted(TEXT.replace("4661.7", marker))
    assert result["coefficients"] == fitted(re.sub(".*4661.7.*\n", "", TEXT))["coefficients"]
    assert "dropped_rows" in codes(result)


@pytest.mark.parametrize("spelling", ["\u2212{}", "\u2013{}", "({})", "-${}"])
def test_negative_numbers(spelling):
    assert fitted(written(",", spelling.format))["coefficients"] == fitted(written(",", "-{}".format))["coefficients"]


def test_legacy_code_pages():
    western = fitted(TEXT.replace("Chrysler", "Citroën").encode("cp1252"))
    assert western["equations"][0]["equation"] == "Citroën"
    assert "encoding_guessed" in codes(western)
    cyrillic = TEXT.replace("Chrysler", "Лада").encode("cp1251")
    assert fitted(cyrillic, "--encoding", "cp1251")["equations"][-1]["equation"] == "Лада"
    assert "not valid utf-8 (line 22)" in fails(3, *FIT, "--encoding", "utf-8", stdin=cyrillic)


@pytest.mark.parametrize(("separator", "group"), [(";", "."), (";", ","), ("\t", ",")])
def test_a_number_that_could_be_either_needs_the_option(separator, group):
    content = written(separator, lambda cell: f"{round(float(cell) * 100):,}".replace(",", group))
    message = fails(3, *FIT, stdin=content)
    assert "could be" in message
    assert "--decimal" in message
    slopes = column(fitted(content, "--decimal", "," if group == "." else "."), "estimate")[1::3]
    np.testing.assert_allclose(slopes, column(fitted(TEXT), "estimate")[1::3])


def test_other_columns_settle_an_ambiguous_one():
    def rows(group, decimal):
        values = (
            [f, y, i.replace(".", decimal), f"{round(float(v)):,}".replace(",", group), c.replace(".", decimal)]
            for f, y, i, v, c in ROWS[1:]
        )
        return "\n".join("\t".join(row) for row in (ROWS[0], *values))

    assert fitted(rows(".", ","))["coefficients"] == fitted(rows("", "."))["coefficients"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT.replace("4661.7", "4661,7"), "Line 3 has 6 fields"),
        (TEXT.replace("4661.7,", ""), "Line 3 has 4 fields"),
        (TEXT.replace("4661.7,", "").replace("5387.1", "5387,1"), "Line 3 has 4 fields"),
        (TEXT.rstrip().rpartition(",")[0], "Line 101 has 4 fields"),
        (TEXT.replace("4661.7", '"4661,7"'), "--decimal"),
        (TEXT.replace("4661.7", "4661.7%"), "percent signs"),
        (TEXT.replace("4661.7", '"4661.7'), "quotation mark"),
        (TEXT.replace("capital", "value"), "more than once"),
        (written(":"), "--separator"),
        (gzip.compress(TEXT.encode())[:-30], "cut short"),
    ],
    ids=range(10),
)
def test_named_errors(content, cause):
    assert cause in fails(3, *FIT, "--x", "value", stdin=content)


def test_a_given_separator():
    assert fitted(written(":"), "--separator", ":")["coefficients"] == fitted(TEXT)["coefficients"]


def test_labels_stay_as_typed():
    names = {
        "Chrysler": "01001",
        "General Electric": "1001",
        "General Motors": "NA",
        "US Steel": "1.0",
        "Westinghouse": "#1",
    }
    content = re.sub("|".join(names), lambda match: names[match[0]], TEXT)
    for variant in (content, content.replace("\n", "\r")):
        assert {row["equation"] for row in fitted(variant)["equations"]} == set(names.values())


def test_labels_that_differ_in_case_only_are_warned_of():
    assert "similar_labels" in codes(fitted(TEXT.replace("Chrysler", "us steel")))


def test_an_accent_stored_apart_from_its_letter():
    twins = fitted(TEXT.replace("Chrysler", "Citro\u00ebn").replace("Westinghouse", "Citroe\u0308n"))
    assert "similar_labels" in codes(twins)
    assert twins["n_equations"] == 5
    named = surcli.estimate(grunfeld().rename({"invest": "cou\u0302t"}), unit="firm", time="year", y="co\u00fbt")
    assert named.table.equals(surcli.estimate(grunfeld(), unit="firm", time="year", y="invest").table)


def test_a_first_decimal_after_100000_integers(tmp_path):
    frame = panel(n=2, t=60_000, k=1).with_columns((pl.col("x1") * 10).round().cast(int).cast(str))
    frame[110_000, "x1"] = "250.75"
    frame.write_csv(tmp_path / "late.csv")
    expected = surcli.estimate(frame.with_columns(pl.col("x1").cast(float)))
    assert surcli.estimate(tmp_path / "late.csv").table.equals(expected.table)


def test_a_clean_file_stays_on_the_fast_path_and_reads_only_its_columns(monkeypatch):
    calls, read_csv = [], pl.read_csv
    monkeypatch.setattr("surcli.data.formats.cell_grid._collect", None)
    monkeypatch.setattr(
        pl, "read_csv", lambda *args, **settings: calls.append(settings["columns"]) or read_csv(*args, **settings)
    )
    for name in ("crlf", "all quoted", "title"):
        fitted(SAVED_AS[name], "--x", "capital")
    assert calls == [[0, 1, 2, 4]] * 3


def test_columns_aligned_with_spaces(tmp_path):
    frame = panel().with_columns(pl.col("y", "x1", "x2").round(3))
    rows = [frame.columns, *frame.rows()]
    (tmp_path / "aligned.txt").write_text("".join("".join(f"{cell:>9}" for cell in row) + "\n" for row in rows))
    expected = surcli.estimate(frame, method="ols").table
    assert surcli.estimate(tmp_path / "aligned.txt", method="ols").table.equals(expected)
