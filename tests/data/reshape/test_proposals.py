"""What `sur check` proposes for a file makes sense, and runs as it is printed."""

import shlex
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.support.common import document, sur

pytestmark = pytest.mark.usefixtures("few_draws")

NAMES = ["Alder", "Birch", "Cedar"]
YEARS = list(range(1991, 2015))
ROWS = len(NAMES) * len(YEARS)


def draws(seed, rows=ROWS):
    return np.random.default_rng(seed).normal(50, 9, rows).round(2)


def whole(seed, low, high, rows=ROWS):
    return np.random.default_rng(seed).integers(low, high, rows)


def each(values):
    return np.repeat(values, len(YEARS))


def with_amounts(columns):
    return pl.DataFrame({**columns, "sales": draws(1), "cost": draws(2)})


def firms(**more):
    return with_amounts({**more, "firm": each(NAMES), "year": YEARS * 3})


def in_parts(year, name, parts, **more):
    years = np.repeat(YEARS, len(parts))[: len(YEARS)]
    return with_amounts(
        {"state": each(NAMES), year: np.tile(years, 3), **more, name: parts * (ROWS // len(parts))},
    )


def renamed(identifier):
    names = np.where(np.arange(ROWS) >= ROWS - 10, "Cedar Group", each(NAMES))
    return with_amounts({"company": names, identifier: each([10107, 14593, 12490]), "year": YEARS * 3})


def pupils(**more):
    return pl.DataFrame({**more, "female": whole(3, 0, 2), "read": whole(4, 30, 75), "write": whole(5, 30, 75)})


def rates(**more):
    days = [date(2020, 1, 1) + timedelta(days) for days in range(ROWS)]
    return pl.DataFrame({**more, "Date": days, "AAA": draws(1), "BBB": draws(2)})


SHUFFLED = np.random.default_rng(0).permutation(ROWS) + 1
BIRTHS = [date(1950, 1, 1) + timedelta(int(number) ** 2 * 3) for number in SHUFFLED]
MODEL = "--y sales --x cost"
BY_FIRM = f"--unit firm --time year {MODEL}"
SCORES = '--eq "read ~ female" --eq "write ~ female"'
RATES = '--time Date --eq "AAA ~ lag(AAA)" --eq "BBB ~ lag(BBB)"'
ACROSS = {"RegionID": [30, 9, 44], "SizeRank": [0, 1, 2], "RegionName": NAMES}
ACROSS |= {str(year): draws(year, 3) for year in YEARS}
SHORT = {"pid": np.repeat(np.arange(36) * 7 + 100, 2), "year": [2001, 2002] * 36}

FILES = {
    "row names": (firms(rownames=np.arange(ROWS) * 3 + 1), BY_FIRM),
    "a shuffled counter": (firms(X=SHUFFLED), BY_FIRM),
    "a counter in each unit": (firms(trend=list(range(24)) * 3), BY_FIRM),
    "a record number": (firms(RecordID=whole(6, 10**6, 10**7)), BY_FIRM),
    "a second year": (firms(audited=whole(7, 1980, 1990)), BY_FIRM),
    "constants": (firms(scale=[1000] * ROWS, area=each([1.5, 2.5, 3.5])), BY_FIRM),
    "a month of annual data": (firms(month=whole(8, 1, 13)), BY_FIRM),
    "a shared series first": (firms(cpi=np.tile(draws(9, 24), 3)), "--unit firm --time year --y sales --x cpi"),
    "a response called y": (firms(code=SHUFFLED).rename({"sales": "y"}), "--unit firm --time year --y y --x cost"),
    "identifiers beside years across": (
        pl.DataFrame(ACROSS),
        '--unit RegionName --time year --formula "y ~ lag(y)"',
    ),
    "year and month": (
        in_parts("Period Year", "Period Month", [f"{month:02d}" for month in range(1, 13)]),
        f'--unit state --time "Period Year,Period Month" {MODEL}',
    ),
    "year and quarter": (in_parts("fyearq", "fqtr", [1, 2, 3, 4]), f"--unit state --time fyearq,fqtr {MODEL}"),
    "year and period": (in_parts("year", "period", [1, 2, 3, 4]), f"--unit state --time year,period {MODEL}"),
    "year, quarter and month": (
        in_parts("year", "month", list(range(1, 13)), quarter=np.tile(np.repeat([1, 2, 3, 4], 3), 6)),
        f"--unit state --time year,month {MODEL}",
    ),
    "periods of any name": (firms(step=list(range(24)) * 3).drop("year"), f"--unit firm --time step {MODEL}"),
    "a renamed firm": (renamed("PERMNO"), f"--unit PERMNO --time year {MODEL}"),
    "a renamed firm with a plain code": (renamed("stock"), f"--unit stock --time year {MODEL}"),
    "a shared name": (
        with_amounts({"county": each(["Lake", "Lake", "Pine"]), "fips": each([6033, 17097, 27115]), "year": YEARS * 3}),
        f"--unit fips --time year {MODEL}",
    ),
    "a renamed firm with variables as rows": (
        renamed("permno").unpivot(["sales", "cost"], index=["company", "permno", "year"]),
        "--unit permno --time year --variable variable --value value --y cost --x sales",
    ),
    "a shared name beside years across": (
        pl.DataFrame(ACROSS | {"RegionName": ["Lake", "Lake", "Pine"], "StateName": ["CA", "IL", "IL"]}),
        '--unit RegionID --time year --formula "y ~ lag(y)"',
    ),
    "year and half": (in_parts("year", "half", [1, 2]), f"--unit state --time year,half {MODEL}"),
    "a date as a number": (firms(audited=whole(1, 20000101, 20000128)), BY_FIRM),
    "numbered pupils": (pupils(student=np.arange(ROWS) + 2001, school=whole(1, 1, 5)), SCORES),
    "a repeated survey": (pupils(state=each(NAMES), year=whole(1, 2010, 2015)), SCORES),
    "a cross-section": (pupils(id=SHUFFLED), SCORES),
    "households": (pupils(hhid=whole(6, 10**6, 10**7)), SCORES),
    "one year": (pupils(name=[f"p{row}" for row in SHUFFLED], year=[2020] * ROWS), SCORES),
    "years of birth": (pupils(id=SHUFFLED, birth_year=whole(7, 1980, 1990)), SCORES),
    "dates of birth": (pupils(born=BIRTHS), SCORES),
    "amounts named like time": (pupils().with_columns(hours_per_week=whole(8, 1, 40), monthly_pay=draws(3)), SCORES),
    "a short panel": (with_amounts(SHORT), '--unit pid --time year --eq "sales ~ cost"'),
    "a peg": (rates(PEG=[7.8] * ROWS), RATES),
    "a counter in wide data": (rates(n=np.arange(ROWS)), RATES),
    "a further dimension": (
        pl.concat([firms().with_columns(pl.col("sales") * k, owner=pl.lit(o)) for k, o in ((1, "it's"), (2, "ours"))]),
        f"--unit firm --time year --where \"owner = 'it''s'\" {MODEL}",
    ),
}
AWKWARD = ["Net sales", "firm's $HOME", 'the "real" rate', "-x", "a,b", "a: b ~ c", "rate (%)!", "class", "two\nlines"]


def proposals(frame):
    """The options of every printed proposal, split as a shell splits them."""
    lines = sur("check", "-", stdin=frame.write_csv(), code=3).stdout.splitlines()
    return [shlex.split(line.removeprefix("Try: ")) for line in lines if line.startswith("Try: ")]


def fitted(frame, options):
    return document("estimate", "-", *options, stdin=frame.write_csv())


def layout(frame):
    return document("check", "-", stdin=frame.write_csv(), code=3)["layout"]


@pytest.mark.parametrize("name", FILES)
def test_every_proposal_is_sensible_and_runs_as_printed(name):
    frame, expected = FILES[name]
    printed = proposals(frame)
    assert printed[0] == shlex.split(expected)
    for options in printed:
        assert fitted(frame, options)["n_observations"] >= ROWS - len(NAMES)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_names_are_quoted(name):
    for frame in (firms().rename({"sales": name}), rates().rename({"AAA": name}), pupils().rename({"read": name})):
        printed = proposals(frame)
        assert printed
        for options in printed:
            assert fitted(frame, options)["n_equations"] > 1


def test_the_second_proposal_drops_a_peg():
    frame = FILES["a peg"][0]
    second = proposals(frame)[1]
    assert second == shlex.split('--time Date --units-across --formula "y ~ lag(y)" --drop-unusable')
    assert {row["equation"] for row in fitted(frame, second)["coefficients"]} == {"AAA", "BBB"}


def test_the_second_proposal_fits_every_entry_of_a_dimension():
    frame = FILES["a further dimension"][0]
    assert fitted(frame, proposals(frame)[1])["n_equations"] == 6


def test_a_counter_is_not_proposed_as_a_unit():
    assert len(proposals(FILES["a counter in wide data"][0])) == 1


def test_the_candidates_and_the_columns_left_out_are_listed():
    text = layout(FILES["row names"][0])
    assert "are 'sales', 'cost'." in text
    assert text.endswith("constants: 'rownames'.")


def test_columns_that_disagree_about_the_units_are_named():
    assert "'company' would give 4 units and disagrees with 'PERMNO'" in layout(renamed("PERMNO"))


@pytest.mark.parametrize("name", ["paid", "bid", "covid", "number of staff", "monthly_sales", "index"])
def test_whole_amounts_are_not_taken_for_identifiers(name):
    frame = firms(**{name: whole(6, 100, 900)})
    assert proposals(frame) == [["--unit", "firm", "--time", "year", "--y", name, "--x", "sales"]]


def test_options_that_fail_are_not_proposed():
    content = firms().write_csv().replace(str(draws(1)[5]), "1e999")
    result = document("check", "-", stdin=content, code=3)
    assert result["suggested_options"] is None
    assert f"With {BY_FIRM} the file has 1 error" in result["problems"][0]["message"]


def test_a_panel_with_a_repeated_row_is_still_described():
    result = document("check", "-", stdin=pl.concat([firms(), firms()[:1]]).write_csv(), code=3)
    assert result["suggested_options"] is None
    assert f"With {BY_FIRM} the file has 1 error" in result["problems"][0]["message"]


def test_a_lone_variable_is_named_without_a_model():
    frame = pupils(id=SHUFFLED).select("id", "read")
    assert proposals(frame) == []
    assert "The only candidate for a response is 'read'." in layout(frame)
