"""Text around a table is skipped and reported, in text files and spreadsheets alike. Data never is."""

import csv
import io

import pytest
import xlsxwriter

from surcli.base.errors import DataError
from surcli.base.options.reading import ReadOptions
from surcli.data.formats.files import open_file
from tests.support.common import codes
from tests.support.layouts import LONG, UNITS, YEARS, fit, refusal, same, series, text

ONLY_Y = LONG.drop("x")
LAYOUTS = {
    "long": (ONLY_Y.write_csv(), {}),
    "years across": (
        text([["region", *YEARS], *([unit, *series(unit, "y")] for unit in UNITS)]),
        {"unit": "region", "time": "year"},
    ),
    "units across": (
        text([["year", *UNITS], *zip(YEARS, *(series(unit, "y") for unit in UNITS), strict=True)]),
        {"units_across": True},
    ),
}
NOTES = {
    "numbered": '\n\nFootnotes:\n1,"An invented index."\n2,Provisional\n\n"How to cite: Table 1"\n',
    "numbered, without a gap": '1,"An invented index."\n(2),Provisional\n',
    "more notes than rows": "\n" + "".join(f'{number},"Revised, again."\n' for number in range(1, 60)),
    "a stray quote": '\nFootnotes:\n1,"See <a href="notes.html">the notes</a>."\n2,"Revised."\n',
    "an open quote": '\n1,"See the notes.\n2,Revised.\n',
    "commas without quotes": "\n1,Revised figures, seasonally adjusted\n",
    "a legend": '\nSymbols:\n..,"not available"\nE,"use with caution"\n',
    "remarks under columns": ",December is estimated,provisional\n",
    "a date stamp": "Last updated,2024-03-01\n",
    "a source and a date": "Source:,Statistics Arland\nUpdated:,2013-01-31\n",
}


def padded(content):
    lines = content.splitlines()
    widths = [max(1, len(next(csv.reader([line]), []))) for line in lines]
    return "".join(line + "," * (max(widths) - width) + "\n" for line, width in zip(lines, widths, strict=True))


def as_workbook(content):
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"strings_to_numbers": True}) as book:
        sheet = book.add_worksheet()
        for place, cells in enumerate(csv.reader(io.StringIO(content))):
            sheet.write_row(place, 0, cells)
    return buffer.getvalue()


SAVED = pytest.mark.parametrize("saved", [str, padded, as_workbook])


@SAVED
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("notes", NOTES)
def test_notes_under_the_table(notes, layout, saved):
    table, settings = LAYOUTS[layout]
    result = fit(saved(table + NOTES[notes]), **settings)
    same(result, ONLY_Y)
    assert "skipped_lines" in codes(result)


@pytest.mark.parametrize("notes", ["", NOTES["numbered"], NOTES["a stray quote"]])
@pytest.mark.parametrize("gap", ["", "\n"])
@pytest.mark.parametrize(
    ("layout", "row", "code"),
    [
        ("long", "u002,2013", "ragged_row"),
        ("long", "u002,2013,1,2", "ragged_row"),
        ("long", "u002,2013,not known", "non_numeric"),
        ("long", '"u002,2013,1.5', "bad_quoting"),
        ("long", 'u002,2013,"1.5"x', "bad_quoting"),
        ("years across", "u003,1.5,2.5", "ragged_row"),
        ("years across", "u003" + ",not known" * 12, "non_numeric"),
        ("units across", "2013,1.5", "ragged_row"),
        ("units across", "2013,not known", "ragged_row"),
        ("units across", "2013,not known,,", "non_numeric"),
    ],
)
def test_a_broken_last_row_is_no_note(layout, row, code, gap, notes):
    table, settings = LAYOUTS[layout]
    assert refusal(f"{table}{gap}{row}\n{notes}", **settings).code == code


def test_a_row_cut_short_after_a_long_label_is_no_note():
    content = LONG.write_csv().replace("u002", "United Provinces") + "United Provinces,2013\n"
    assert refusal(content).code == "ragged_row"


def test_text_in_place_of_the_last_units_period_is_no_note():
    assert refusal(LONG.write_csv() + "u002,not known\n").code == "ragged_row"


@pytest.mark.parametrize(("row", "code"), [('1,"A note."', "ragged_row"), ('1,"A "b" c"', "bad_quoting")])
def test_a_note_among_the_rows_is_an_error(row, code):
    assert refusal(LONG.write_csv().replace("u001,2001", f"\n{row}\nu001,2001")).code == code


@SAVED
@pytest.mark.parametrize(
    ("layout", "row"),
    [
        ("years across", ",2002=100" + "," * 11),
        ("years across", "Units,Index" + "," * 11),
        ("long", ",,2002=100"),
        ("units across", ",2002=100,,"),
    ],
)
def test_a_row_of_units_under_the_header(layout, row, saved):
    table, settings = LAYOUTS[layout]
    result = fit(saved(table.replace("\n", f"\n{row}\n", 1)), **settings)
    same(result, ONLY_Y)
    assert "under the header, first line 2" in str(result.to_dict())


def test_a_labelled_first_row_of_text_is_data():
    table, settings = LAYOUTS["years across"]
    assert refusal(table.replace("\n", "\nu003,secret" + "," * 11 + "\n", 1), **settings).code == "non_numeric"


def test_under_daily_data_only_its_words_tell_a_date_stamp_from_a_broken_row():
    daily = text([["unit", "time", "y"], *([unit, f"2001-03-1{day}", day**2] for unit in "ab" for day in range(9))])

    def rows(last):
        return open_file(f"{daily.rstrip()}\n{last}\n".encode(), ReadOptions(), ["y"]).load(["y"]).frame.height

    assert rows("Last updated,2024-03-01") == 18
    with pytest.raises(DataError, match="has 2 fields"):
        rows("New York,2001-03-10")
