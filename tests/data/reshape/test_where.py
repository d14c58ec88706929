"""--where keeps the rows that it says, and can do nothing else."""

import io
from datetime import date

import polars as pl
import pytest

import surcli
from surcli.base.errors import SurError
from surcli.base.options.reading import ReadOptions, Roles
from surcli.data.reshape.source import open_source
from tests.support.common import codes, panel

TEXT = b"""row,Net sales,code,geo,year,month,day
1,1.5,01,NA,1999,199912,12/31/1999
2,-2,1,DE,2000,200001,1/31/2000
3,NA,10,,2000,200002,2/29/2000
4,10,2,O'Hare,2001,200101,1/31/2001
"""


def kept(where, data=TEXT, time="month"):
    table = open_source(data, ReadOptions(where=where), (), Roles(time=time, wide=True)).load(["row"])
    return "".join(str(int(float(cell))) for cell in table.frame["row"])


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("year >= 2000", "234"),
        ("YEAR == 2000 & geo != 'DE' | row = 1", "1"),
        ("year between 2000 and 2001 and row < 4", "23"),
        ("year >= '2000'", "234"),
        ("1999 < year <= 2000", "23"),
        ("-3 < `Net sales` < +2", "12"),
        ("2 > `Net sales` > -1.5e0", "1"),
        ("row -1 = 1 OR (row) - 1 = 2 OR - -4 = row", "234"),
        ("row + 1 * 2 = 4 OR -row % 2 = 0 AND NOT row - 1 - 1 < 2", "24"),
        ("row > 5 / 2", "34"),
        ("row < 5 / 2 + 0.25", "12"),
        ("NOT 1999 < year < 2001 AND row > 1", "4"),
        ("'2000-01' <= day <= '2000-02'", "23"),
        ("`Net sales` > 2", "4"),
        ('"net sales" > -3', "124"),
        ("abs(`Net sales`) / 2 >= 1", "24"),
        ("`Net sales` IS NULL", "3"),
        ("NOT (`Net sales` > 0)", "2"),
        ("code = '01'", "1"),
        ("code = 1", "12"),
        ("code > '2'", "3"),
        ("geo IN ('NA', 'O''Hare')", "14"),
        ("geo NOT IN ('NA')", "24"),
        ("lower(geo) LIKE 'd%'", "2"),
        ("month >= 200002", "34"),
        ("month >= 2000", "234"),
        ("month <= '2000Q1'", "123"),
        ("month = '2000-02'", "3"),
        ("day > '2000-01-31'", "34"),
        ("'2000-01' < day", "34"),
        ("day NOT BETWEEN 2000 AND '2000-02'", "14"),
        ("day IN (1999, 2001)", "14"),
        (["year > 1999", "row < code"], "3"),
        ("-1 < ln(row) < 1", "12"),
        ("NOT 1 + 1 <= (row - 1) * 2 < 2 * 3 OR row = 2", "124"),
        ("0 < row - 1 < row <= 3", "23"),
        ("log(row) > 1", "34"),
        ("np.log10(`Net sales`) == 1 | log2(row) == 0", "14"),
        ("!(row > 1) | !row < 4", "14"),
        ("row^2 == 9 | row**3 == 8", "23"),
        ("-row^2 == -2^2", "2"),
        ("2^row^2 == 512 | 2^-row * 2 == 1", "13"),
        ("`Net sales`^0 == 1", "124"),
        ("-row // 2 == -1", "12"),
        ("`Net sales` % 3 == 1", "24"),
        ("row % -3 == -2", "14"),
        ("(row > 2) - (row > 1) < 0", "2"),
        ("(row > 1) + (row > 2) + (row > 3) == 2", "3"),
        ("(row > 1) * (row < 4) == 1", "23"),
        ("(row > 2) / (row > 1) == 0", "2"),
        ("(row > 2) / 2 == 0.5", "34"),
        ("-(row > 2) < 0", "34"),
        ("(row > 2) % 2 == 1", "34"),
        ("(`Net sales` > 0) - (row > 0) == 0", "14"),
        ("abs(row > 2) + sqrt(row > 3) + floor(row > 1) + ceil(row > 1) + round(row > 1) == 4", "3"),
        ("exp(row > 2) > 2 AND ln(row > 3) == 0", "4"),
        ("(row > 2) > 0.5", "34"),
        ("(row > 2) == 1", "34"),
        ("(row > 2) IN (0, row - 2)", "123"),
        ("-row % 2.5 == 1.5", "1"),
        ("row == -7 % 3", "2"),
        ("-row // 3 * 3 + -row % 3 == -row", "1234"),
        ("geo in ['DE', 'NA']", "12"),
        ("row not in [1, -2, 3]", "24"),
        ("row %in% c(1, 4) & day %in% ['2001Q1']", "4"),
        ("minimum(row, `Net sales`) > 0", "14"),
        ("max(row, 3, code) == 3", "12"),
        ("clip(row, 2, 3) == row", "23"),
        ("where(`Net sales` > 0, log(`Net sales`), 9) > 1", "24"),
    ],
)
def test_the_rows_kept(where, rows):
    assert kept(where) == rows


@pytest.mark.parametrize(
    ("where", "rows", "opposite"),
    [
        ("ln(a) > 0", "4", "3"),
        ("ln(a) < 1", "3", "4"),
        ("sqrt(a) <> 1", "24", "3"),
        ("a / b > 1", "4", "1"),
        ("a % b >= 0.5", "4", "1"),
        ("1 / (a / b) < 0", "1", "4"),
        ("ln(a) = ln(a) * 2", "3", "4"),
        ("ln(a) IN (0, 7)", "3", "4"),
        ("ln(a) NOT IN (0, 7)", "4", "3"),
        ("b IN (0, sqrt(a))", "23", "4"),
        ("ln(a) BETWEEN 1 AND 9", "4", "3"),
        ("b NOT BETWEEN ln(a) AND 1.5", "4", "3"),
        ("ln(a) IS NULL", "125", "34"),
        ("coalesce(ln(a), 9) > 5", "125", "34"),
        ("ln(a) > 0 OR b = 1", "145", "3"),
        ("ln(a) > 0 AND b > 0", "4", "23"),
    ],
)
def test_an_undefined_value_meets_neither_a_condition_nor_its_opposite(where, rows, opposite):
    data = b"row,a,b\n1,-1,1\n2,0,0\n3,1,0\n4,5,2\n5,,1\n"
    assert kept(where, data, None) == rows
    assert kept(f"NOT ({where})", data, None) == opposite


def test_typed_columns():
    frame = pl.DataFrame({"row": [1, 2], "on": [True, False], "day": [date(2000, 12, 31), date(2001, 1, 1)]})
    for where in ("on", "on = true", "on BETWEEN row AND 2", "day <= 2000", "day < DATE '2001-01-01'"):
        assert kept(where, frame, None) == "1"


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("year IN (SELECT year FROM read_csv('other.csv'))", "cannot call 'read_csv'"),
        ("year IN (SELECT year FROM other)", "nothing between"),
        ("__import__('os') = 1", "cannot call"),
        ("year > 1; DROP TABLE t", "cannot hold ';'"),
        ("year > 1) OR (row > 1", "brackets"),
        ("year > 1999 geo", "nothing between"),
        ("geo = DE", "single quotes"),
        ("geo = 'DE", "not closed"),
        ("geo > 3", "with a number"),
        ("geo = NULL", "IS NULL"),
        ("day > 2000-01-31", "without quotes"),
        ("day > '01/02/2000'", "'2001-07-31'"),
        ("year + 1", "not true or false"),
        ("year > ", "cannot be worked out"),
        ("(row BETWEEN 0 AND 1) BETWEEN 0 AND 1", "a condition before BETWEEN"),
        ("0 < (1 < row < 3) < 2", "two comparisons"),
        ("row in [1, 2)", "brackets"),
        ("[row] > 1", "backticks"),
        ("row > min(row)", "2 arguments or more"),
        ("log(row, 2) > 1", "1 argument"),
        ("log(geo) > 1", "takes numbers"),
        ("(row > 1) ^ (row < 3)", "a power"),
        ("year > 2050", "No row meets"),
        ("(" * 500 + "row" + ")" * 500, "too long"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(where, cause):
    with pytest.raises(SurError, match=cause):
        kept(where)


def test_a_value_that_no_row_has_is_pointed_out():
    assert "unknown_value" in codes(surcli.estimate(panel(), where="unit NOT IN ('u01')", method="ols"))


def test_a_lag_does_not_step_over_a_filtered_row():
    wide = panel(n=1).drop("unit", "time").with_columns(keep=pl.int_range(40) != 7)
    settings = {"eq": ["y ~ lag(x1)"], "method": "ols"}
    assert surcli.estimate(wide, where="keep", **settings).n_observations == 37
    lines = wide.drop("keep").write_csv().splitlines()
    lines[8] = ",,"
    assert surcli.estimate(io.StringIO("\n".join(lines)), **settings).n_observations == 37
