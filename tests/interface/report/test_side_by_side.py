"""`sur table`, and the choice and labels of a table's rows."""

import json

import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import GRUNFELD, REFERENCE, SAMPLES, codes, fails, panel, reloaded, sur
from tests.support.tables import cells

DATA = panel(n=14, t=15).with_columns(z=pl.col("y") * pl.col("x1"), g=pl.col("time") % 3)
MEANS = surcli.estimate(DATA, x="x1,x2", method="ols")
POOLED = surcli.estimate(DATA, x="x1,x2", method="ols", pool="slopes", cluster="unit")
TWO_WAY = surcli.estimate(
    DATA, unit="unit", time="time", formula="y, z ~ x1 * x2 + C(g) + C(unit)", absorb="time", method="ols", cov="robust"
)


def rows_of(result, **settings):
    return {row[0]: row[1:] for row in cells(result.to_text("markdown", **settings))}


def test_each_fit_has_its_own_numbers_and_says_how_it_was_made():
    table = surcli.table([MEANS, POOLED, TWO_WAY])
    header, *rows = cells(table.to_text("markdown"))
    assert header == ["", "(1) y", "(2) y", "(3) y", "(3) z"]
    place = [row[0] for row in rows].index("x1")
    expected = [
        MEANS.summary.filter(term="x1").select("mean", "std_error").row(0),
        POOLED.coefficients.filter(term="x1").select("estimate", "std_error").row(0),
        *TWO_WAY.coefficients.filter(term="x1").select("estimate", "std_error").rows(),
    ]
    assert rows[place][1:] == [f"{estimate:.3f}" for estimate, _ in expected]
    assert rows[place + 1][1:] == [f"({error:.3f})" for _, error in expected]
    assert_allclose(table.coefficients.filter(term="x1").select("estimate", "std_error"), expected, rtol=1e-12)
    footer = rows_of(table)
    assert footer["unit effects"] == ["yes"] * 4
    assert footer["time effects"] == ["no", "no", "yes", "yes"]
    assert footer["Slopes"] == ["mean", "pooled", "", ""]
    assert footer["Standard errors"] == ["of the mean", "by unit", "robust", "robust"]


def test_many_dummies_are_named_and_not_listed_unless_asked_for():
    assert not any(term.startswith("C(unit)") for term in rows_of(TWO_WAY, layout="columns"))
    for asked in ({"show_all": True}, {"keep": "unit"}):
        assert sum(term.startswith("C(unit)") for term in rows_of(TWO_WAY, layout="columns", **asked)) == 13


@pytest.mark.parametrize(
    ("settings", "terms"),
    [
        ({"keep": "x2,x1"}, ["x2", "x1"]),
        ({"keep": ["x2:x1"]}, ["x1:x2"]),
        ({"keep": "x*", "omit": "x1"}, ["x2", "x1:x2"]),
        ({"omit": "x1,x2"}, ["x1:x2"]),
    ],
)
def test_keep_and_omit_choose_the_rows(settings, terms):
    for shown in (rows_of(TWO_WAY, layout="columns", **settings), rows_of(surcli.table(TWO_WAY, **settings))):
        assert [term for term in shown if term.startswith("x")] == terms
        assert shown["Other regressors"] == ["yes", "yes"]
    listed = [row[1] for row in cells(TWO_WAY.to_text("markdown", **settings), -1) if row[0] == "z"]
    assert [term for term in listed if term.startswith("x")] == terms


def test_a_mistyped_term_is_an_error_and_a_mistyped_label_a_warning():
    with pytest.raises(surcli.UsageError, match="Did you mean 'x1'"):
        surcli.table(MEANS, keep="x11")
    assert codes(surcli.table(MEANS, label={"x11": "a", "x2": "b", "unit": "c", "y": "d"})) == {"unused_label"}
    assert not codes(surcli.table(MEANS, label={"x2": "b", "unit": "c", "y": "d"}))
    assert "nothing is called 'valu'" in sur("estimate", *GRUNFELD, "--method", "ols", "--label", "valu=V").stderr


def test_labels_and_captions_stay_text():
    table = surcli.table({"<b>": TWO_WAY}, label={"x1": "a = $b$ & <i>", "x2": "50%"}, caption=r"\input{x}")
    assert rows_of(table)["a = $b$ & <i> \u00d7 50%"]
    latex, html = table.to_text("latex"), table.to_text("html")
    assert r"a = \$b\$ \& \textless{}i\textgreater{} $\times$ 50\%" in latex
    assert r"\caption{\textbackslash{}input\{x\}}" in latex
    assert "<b>" not in html and "<i>" not in html


def test_a_saved_fit_gives_the_table_of_the_result_whatever_the_order_of_its_lists(tmp_path):
    document = reloaded(TWO_WAY)
    for name in ("coefficients", "equations"):
        document[name].reverse()
    (tmp_path / "fit.json").write_text(json.dumps(document))
    assert sur("table", tmp_path / "fit.json", "--format", "latex").stdout == surcli.table(TWO_WAY).to_text("latex")


def test_the_fits_of_earlier_releases_open():
    cases = json.loads((REFERENCE / "fits_release_0_1.json").read_text())["cases"]
    for fit in [json.loads((REFERENCE / "fit_schema_1.json").read_text()), *(case["fit"] for case in cases)]:
        shown = surcli.table(fit, show_all=True).coefficients
        assert sorted(shown["estimate"]) == sorted(row["estimate"] for row in fit["coefficients"])


def test_a_file_that_is_no_fit_gets_a_clear_error(tmp_path):
    (tmp_path / "other.json").write_text(surcli.check(DATA).to_json())
    (tmp_path / "damaged.json").write_text(json.dumps(reloaded(MEANS) | {"inference": 3}))
    for path in (SAMPLES / "grunfeld.csv", tmp_path / "other.json", tmp_path / "damaged.json"):
        assert "is not a saved fit" in fails(3, "table", path)


def test_the_table_says_where_a_mean_is_not_over_all_units_and_which_fit_is_weighted():
    holed = DATA.with_columns(x2=pl.when(pl.col("unit") < "u005").then("x2"), w=1 + pl.col("g"))
    table = surcli.table([MEANS, surcli.estimate(holed, x="x1,x2", weights="w", pool="x1", method="ols")])
    assert rows_of(table)["Weights"] == ["none", "w"]
    assert "(2): x1 is pooled.\n(2): x2 is in only 5 of the 14 units." in table.to_text()
