"""The quick test and the parser agree on each entry of the table of spellings."""

from datetime import datetime

import polars as pl
import pytest

from surcli.data.periods.dates import read_times
from surcli.data.periods.notation import LENGTHS, NOTATIONS
from surcli.data.periods.sniff import frequency_of
from surcli.data.periods.spellings import spellings


@pytest.mark.parametrize("notation", [n for n in NOTATIONS if n.evident and n.length != "year"], ids=str)
def test_what_passes_the_quick_test_is_parsed(notation):
    moments = [datetime(1998, month, 28 if notation.length == "day" else 1) for month in range(1, 13)]
    cells = [moment.strftime(notation.pattern) for moment in moments]
    assert set(map(frequency_of, cells)) == {notation.length}
    assert read_times(pl.Series(cells)).values.to_list() == moments


def test_the_table_has_each_spelling_of_the_parser():
    columns = (["1", "0"], ["2001.01", "x"], ["FY99", "FY00"])
    tried = {s.name for cells in columns for rivals in spellings(pl.Series(cells)) for s in rivals if not s.letters}
    assert {name for name in tried if "%H" not in name} == LENGTHS.keys() - {"%Y"}
