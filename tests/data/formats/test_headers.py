"""The names of columns under a header of several rows."""

import io

import pytest
import xlsxwriter

import surcli
from surcli.base.options.reading import ReadOptions
from surcli.data.formats.files import open_file
from tests.support.layouts import text

DATA = [[2001 + row, row + 0.5, row + 10.5, row + 20.5, row + 30.5] for row in range(6)]
WRAPPED = [["", "Stock", "", "Long", "Real"], ["", "Index", "Dividend", "Rate", "Wage"], ["Date", "P", "D", "R", "W"]]
REPEATED = [["", "Stock", "", "Real", "Real"], ["Date", "Price", "Dividend", "Price", "Dividend"]]
GROUPED = [["", "Exports", "", "Imports", ""], ["Date", "oil", "gas", "oil", "gas"]]


def opened(header, *hints):
    return open_file(text([*header, *DATA]).encode(), ReadOptions(), ["unit", "time", "y", *hints])


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (WRAPPED, ["Date", "P", "D", "R", "W"]),
        (REPEATED, ["Date", "Stock Price", "Dividend", "Real Price", "Real Dividend"]),
        (GROUPED, ["Date", "Exports oil", "Exports gas", "Imports oil", "Imports gas"]),
        ([["Date", "a", "b", "c", "d"], ["", "kg", "m", "%", "t"]], ["Date", "a", "b", "c", "d"]),
    ],
)
def test_names_do_not_depend_on_the_options(header, names):
    for hints in ([], ["date"], names, *([name] for name in names), *(["date", name] for name in names)):
        assert opened(header, *hints).names == names


@pytest.mark.parametrize(
    ("header", "hints", "first_value"),
    [
        (WRAPPED, ["Dividend"], 10.5),
        (WRAPPED, ["Stock Dividend"], 10.5),
        (WRAPPED, ["Dividend", "Stock Index"], 10.5),
        (WRAPPED, ["Stock Index", "Date"], 0.5),
        (REPEATED, ["Stock Dividend", "Date"], 10.5),
    ],
)
def test_the_names_in_fits_of_earlier_releases_find_their_columns(header, hints, first_value):
    assert float(opened(header, *hints).load(hints[:1]).frame.item(0, 0)) == first_value


def test_a_merged_heading_spans_columns_that_differ_anyway():
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "Date")
        sheet.merge_range(0, 1, 0, 2, "Exports")
        sheet.merge_range(0, 3, 0, 4, "Imports")
        for place, row in enumerate([["", "oil", "gas", "cars", "wine"], *DATA], 1):
            sheet.write_row(place, 0, row)
    names = open_file(buffer.getvalue(), ReadOptions()).names
    assert names == ["Date", "Exports oil", "Exports gas", "Imports cars", "Imports wine"]


def test_a_saved_fit_keeps_the_names_of_its_units():
    earlier_names = ["Date", "Stock Price", "Stock Dividend", "Real Price", "Real Dividend"]
    saved = surcli.estimate(io.StringIO(text([earlier_names, *DATA])), units_across=True, method="ols")
    predicted = surcli.predict(saved, io.StringIO(text([*REPEATED, *DATA]))).table
    assert predicted.equals(surcli.predict(saved, io.StringIO(text([earlier_names, *DATA]))).table)


def panel_under(header):
    rows = [[unit, *row[:4]] for unit in "ab" for row in DATA]
    return open_file(text([*header, *rows]).encode(), ReadOptions(), ["unit", "time", "y"])


def test_a_second_row_under_only_the_repeated_names_tells_them_apart():
    source = panel_under([["unit", "time", "Total", "Total", "Price"], ["", "", "exports", "imports", ""]])
    assert source.names == ["unit", "time", "Total exports", "Total imports", "Price"]
    assert float(source.load(["Total imports"]).frame.item(0, 0)) == 10.5


@pytest.mark.parametrize("scale", ["'000", "\u2019000", "$'000", "£000", "('000)", "000s"])
def test_thousands_in_a_row_of_units_are_no_number(scale):
    for source in (
        panel_under([["unit", "time", "y", "x", "z"], ["", "", scale, "", ""]]),
        opened([["Date", "y", "b", "c", "d"], ["", scale, "", "", ""]]),
    ):
        table = source.load(["y"])
        assert float(table.frame.item(0, 0)) == 0.5
        assert [notice.code for notice in table.notices] == ["skipped_lines"]
