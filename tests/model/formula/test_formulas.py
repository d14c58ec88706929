import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import GRUNFELD, SAMPLES, codes, column, fails, panel
from tests.support.formulas import FRAME


def assert_same_fit(frame, formula, **by_hand):
    result = surcli.estimate(frame, formula=formula, method="fgls")
    expected = surcli.estimate(frame.select("unit", "time", **by_hand), method="fgls")
    assert_allclose(column(result, "estimate"), column(expected, "estimate"), rtol=1e-8)
    return result


def test_transforms_interactions_and_categories():
    result = assert_same_fit(
        FRAME,
        "log(y) ~ center(x1) + I(x2**2) + C(g) + x1:x2",
        y=pl.col("y").log(),
        a=pl.col("x1") - pl.col("x1").mean(),
        b=pl.col("x2") ** 2,
        c=pl.col("g") == "mid",
        d=pl.col("g") == "top",
        e=pl.col("x1") * pl.col("x2"),
    )
    assert result.table["term"][:6].to_list() == [
        "Intercept",
        "center(x1)",
        "I(x2 ** 2)",
        "C(g)[T.mid]",
        "C(g)[T.top]",
        "x1:x2",
    ]


def earlier(frame, name, periods=1):
    shifted = frame.select("unit", pl.col("time") + periods, value=name)
    return frame.join(shifted, on=["unit", "time"], how="left", maintain_order="left")["value"]


def test_lags_stay_within_units_and_respect_gaps():
    frame = panel(missing=0.1).filter(pl.col("time") != 20).sample(fraction=1, shuffle=True, seed=0)
    by_hand = {"a": earlier(frame, "x1"), "b": frame["x2"] - earlier(frame, "x2", 2)}
    assert_same_fit(frame, "diff(y) ~ lag(x1) + diff(x2, 2)", y=frame["y"] - earlier(frame, "y"), **by_hand)


def test_lags_at_the_start_are_no_fault():
    result = surcli.estimate(panel(t=50), formula="y ~ x1 + lag(x2)", missing="error")
    assert (result["n_periods"], result["n_dropped"]) == (49, 4)
    assert not codes(result)


@pytest.mark.parametrize(
    "term", ["C(g)", "g", "I(x2 > 0)", "C(x2 > 0)", "scale(x2)", "poly(x2, 2)", "bs(x2, df=4)", "x1:g"]
)
def test_a_missing_input_drops_the_row_whatever_the_transform(term):
    frame = FRAME.with_columns(pl.when(pl.int_range(pl.len()) != 7).then(pl.col("g", "x2")))
    result = surcli.estimate(frame, formula=f"y ~ x1 + {term}", method="ols")
    assert (result["n_observations"], result["n_dropped"]) == (159, 1)


def test_an_undefined_transform_is_reported():
    result = surcli.estimate(panel(), formula="y ~ log(x1 + 2)")
    assert result["n_dropped"] == (panel()["x1"] <= -2).sum() > 0
    assert "log(x1 + 2)" in result.warnings[0].message


def test_odd_column_names_are_never_evaluated(tmp_path):
    trap = f"open('{tmp_path}/x', 'w')"
    frame = FRAME.rename({"x1": trap, "x2": "GDP per head (%)", "y": "log.y"})
    result = surcli.estimate(frame, formula=f"log(log.y) ~ `{trap}` + exp(`gdp per head (%)`)")
    assert result.table["term"][1:3].to_list() == [trap, "exp(GDP per head (%))"]
    assert surcli.estimate(frame, y="log.y").table["term"][1] == trap
    assert not list(tmp_path.iterdir())


def test_a_column_called_intercept_is_not_the_constant():
    result = surcli.estimate(panel().rename({"x1": "Intercept"}))
    assert_allclose(column(result, "estimate"), column(surcli.estimate(panel()), "estimate"))


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "y ~ 0 + x1"},
        {"formula": "y ~ x1", "intercept": False},
        {"formula": "y ~ I(x1)", "intercept": False},
    ],
)
def test_no_intercept(settings):
    assert len(surcli.estimate(panel(), **settings).table) == 4


def test_wide_and_long_data_agree():
    frame = panel(n=2, missing=0.1)
    wide = frame.pivot("unit", index="time", values=["y", "x1", "x2"])
    equations = [f"{u}: y_{u} ~ x1_{u} + lag(x2_{u})" for u in ("u000", "u001")]
    long = surcli.estimate(frame, formula="y ~ x1 + lag(x2)", method="fgls")
    assert_allclose(column(surcli.estimate(wide, eq=equations, method="fgls"), "estimate"), column(long, "estimate"))


@pytest.mark.parametrize(
    ("formula", "code", "cause"),
    [
        ("invest ~ vlaue", 3, "Did you mean 'value'"),
        ("invest value", 2, "y ~ x1 + x2"),
        ("invest ~ value +* 2", 2, "cannot be used"),
        ("invest ~ nope(value)", 2, "nope"),
        ("invest ~ .", 2, "Name each column"),
        ("invest ~ (value | capital)", 2, "'|'"),
        ("C(invest) ~ capital", 2, "left side"),
        ("invest ~ lag(value, 0.5)", 2, "whole number"),
        ("firm ~ value", 3, "not a number"),
    ],
)
def test_bad_formulas(formula, code, cause):
    assert cause in fails(code, "estimate", *GRUNFELD[:5], "--formula", formula)


def test_two_equations_need_two_names():
    assert "named 'consump'" in fails(
        2, "estimate", SAMPLES / "kmenta.csv", "--eq", "consump ~ price", "--eq", "consump ~ trend"
    )


X1, X2, Y = pl.col("x1"), pl.col("x2"), pl.col("y")
MIXED = FRAME.with_columns(k=pl.col("time") % 3 + 1, p=X2.exp())


@pytest.mark.parametrize(
    ("left", "by_hand"),
    [
        ("y - x2", Y - X2),
        ("y + x2 - 1", Y + X2 - 1),
        ("log(y) - log(p)", Y.log() - X2),
        ("100*(y - lag(y))/y", 100 * Y.diff().over("unit") / Y),
        ("y^2", Y**2),
        ("-y**2", -(Y**2)),
        ("y/p", Y / X2.exp()),
        ("{y - x2}", Y - X2),
        ("y:p", Y * X2.exp()),
        ("g == 'lo'", pl.col("g") == "lo"),
        ("y - mean(y)", Y - Y.mean()),
    ],
)
def test_the_left_side_is_arithmetic(left, by_hand):
    assert_same_fit(MIXED, f"{left} ~ x1", y=by_hand, a=X1)


@pytest.mark.parametrize(
    ("inside", "by_hand"),
    [
        ("2*x1^2 + 1", 2 * X1**2 + 1),
        ("-k^2", -(pl.col("k") ** 2)),
        ("(x1 > 0) + (x2 > 0)", (X1 > 0).cast(int) + (X2 > 0).cast(int)),
        ("(x1 > 0) - (x2 > 0)", (X1 > 0).cast(int) - (X2 > 0).cast(int)),
        ("-(x1 > 0)", -(X1 > 0).cast(int)),
        ("x1 > 0 & x2 < 1 | k == 1", ((X1 > 0) & (X2 < 1)) | (pl.col("k") == 1)),
        ("((x1 > 0) | (x2 > 0)) == 0", (X1 <= 0) & (X2 <= 0)),
        ("!(x1 > 0) && k != 2", (X1 <= 0) & (pl.col("k") != 2)),
        ("-1 < x1 <= 1", X1.abs() <= 1),
        ("g %in% ['lo', 'top']", pl.col("g") != "mid"),
        ("k not in [1, 3]", pl.col("k") == 2),
        ("log(x1 + 1) > 0", pl.when(X1 > -1).then(X1 > 0)),
        ("sqrt(x1 + 1)**0 * x2", pl.when(X1 > -1).then(X2)),
        ("where(x1 > 0, log(x1), 0)", pl.when(X1 > 0).then(X1.log()).otherwise(0)),
        ("x1 > 0 & log(x1) < 0", (X1 > 0) & (X1 < 1)),
        ("max(x1, x2, 0)", pl.max_horizontal(X1, X2, 0)),
        ("x1 > median(x1)", X1.median() < X1),
        ("exp10(x1)", 10**X1),
    ],
)
def test_operators_mean_what_they_do_in_r_and_stata(inside, by_hand):
    assert_same_fit(MIXED, f"y ~ I({inside})", y=Y, a=by_hand)


@pytest.mark.parametrize(
    ("right", "spelling"),
    [
        ("x1 - x2", "I(x1 - x2)"),
        ("p + (x1 - x2)", "I(x1 - x2)"),
        ("x2 + (log(p) - x2):g", "I(log(p) - x2)"),
        ("x2 + x1 - x2", "I(... - x2)"),
        ("x1 + x1^2", "I(x1**2)"),
        ("(x1 - x2)**2", "I((x1 - x2)**2)"),
        ("(x1 + x2)^3", "I((x1 + x2)**3)"),
        ("p^0.5", "I(p**0.5)"),
        ("x1*x1", "I(x1**2)"),
        ("x2:x1:x1", "I(x1**2)"),
        ("x1/p", "I(x1/p)"),
        ("1/p", "I(1/p)"),
        ("x1*100", "I(x1*100)"),
        ("x1*(1 + x2)", "I(x1*(1 + x2))"),
        ("(x1 - 1)", "I(x1 - 1)"),
        ("(1 - x2):x1", "I(1 - x2)"),
        ("-x1", "I(-x1)"),
        ("x1 > 0", "I(x > 0)"),
        ("I(time > 2017-10-15)", "'2017-10-15'"),
    ],
)
def test_arithmetic_among_terms_is_refused_with_its_spelling(right, spelling):
    with pytest.raises(surcli.UsageError) as caught:
        surcli.estimate(MIXED, formula=f"y ~ {right}")
    assert spelling in str(caught.value)


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("(x1 + x2 + p)^2 - x1:p - 1", ["x1", "x2", "p", "x1:x2", "x2:p"]),
        ("-1 + x1*x2 - x2", ["x1", "x1:x2"]),
        ("I(k == 1)/x1", ["Intercept", "I(k == 1)", "I(k == 1):x1"]),
        ("0 + lag(C(k))", ["lag(C(k))[1]", "lag(C(k))[2]", "lag(C(k))[3]"]),
    ],
)
def test_operations_on_terms_still_work(right, terms):
    table = surcli.estimate(MIXED, formula=f"y ~ {right}", method="ols").table
    assert table.filter(equation="u000")["term"].to_list() == terms


@pytest.mark.parametrize(
    "term", ["poly({}, 2)", "bs({}, df=4)", "cr({}, df=3, constraints='center')", "scale({})", "C({} > 0)"]
)
def test_an_undefined_value_costs_its_row_and_not_its_term(term):
    frame = MIXED.with_columns(p=pl.when(pl.int_range(pl.len()) != 7).then("p").otherwise(0))
    formula = "y ~ x1 + " + term.format("log(p)")
    result, without = (
        surcli.estimate(f, formula=formula, method="ols") for f in (frame, frame.filter(pl.col("p") > 0))
    )
    assert result["n_dropped"] == 1
    assert_allclose(column(result, "estimate"), column(without, "estimate"))


def test_na_is_a_missing_level_unless_the_formula_names_it():
    frame = FRAME.with_columns(pl.col("g").replace({"lo": "None", "mid": "NA"}))
    result = assert_same_fit(frame, "y ~ g", y=Y, a=pl.when(pl.col("g") != "NA").then(pl.col("g") == "top"))
    assert "dropped_rows" in codes(result)
    assert surcli.estimate(frame, formula="y ~ C(g, Treatment('NA'))")["n_dropped"] == 0


def test_a_level_that_never_occurs_is_reported():
    assert "unmatched_level" in codes(surcli.estimate(FRAME, formula="y ~ I(g == 'lo' | g == 'Top')"))


def test_labelled_codes_keep_their_order_and_stay_numbers_outside_c(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    wide = MIXED.select("y", "x1", "k").to_pandas()
    pyreadstat.write_dta(wide, tmp_path / "a.dta", variable_value_labels={"k": {1: "small", 2: "mid", 3: "large"}})
    equations = ["y ~ k", "x1 ~ C(k)", "third: y ~ I(k == 'mid')"]
    result = surcli.estimate(tmp_path / "a.dta", eq=equations, method="ols")
    assert result.table["term"][:5].to_list() == ["Intercept", "k", "Intercept", "C(k)[T.mid]", "C(k)[T.large]"]
    plain = surcli.estimate(wide, eq=[text.replace("'mid'", "2") for text in equations], method="ols")
    assert_allclose(column(result, "estimate"), column(plain, "estimate"))


def test_declared_categories_keep_their_order():
    frame = FRAME.with_columns(pl.col("g").cast(pl.Enum(["top", "unused", "lo", "mid"])))
    assert surcli.estimate(frame, formula="y ~ g").table["term"][1:3].to_list() == ["g[T.lo]", "g[T.mid]"]


def test_too_many_dummies_are_refused_before_they_are_built(monkeypatch):
    monkeypatch.setattr("surcli.base.runtime.memory_limit", lambda: 5e5)
    with pytest.raises(surcli.EstimationError, match="'g' gives 160 columns"):
        surcli.estimate(FRAME.with_columns(g=pl.format("k{}", pl.int_range(160))), formula="y ~ x1 + g", method="ols")


MONTH_ENDS = pl.date(2015 + pl.col("time") // 12, pl.col("time") % 12 + 1, 1).dt.month_end()


@pytest.mark.parametrize("spelling", [None, "%d/%m/%Y", "%Ym%-m", "%Y%m%d"])
def test_a_break_dummy_goes_by_the_calendar(spelling):
    frame = FRAME.with_columns(month="time", time=MONTH_ENDS.dt.strftime(spelling) if spelling else MONTH_ENDS)
    month = pl.col("month")
    for condition, by_hand in {
        "time >= '2017-01-01'": month >= 24,
        "'2016Q2' < time": month >= 18,
        "time <= '2015'": month < 12,
        "time in ['2016-03', '2017q1']": month.is_in([14, 24, 25, 26]),
        "lag(time) == '2016m3'": pl.when(month > 0).then(month == 15),
    }.items():
        result = assert_same_fit(frame, f"y ~ x1 + I({condition})", y=Y, a=X1, b=by_hand)
        later = surcli.predict(result, frame.filter(month > 13).drop("y")).table.drop_nulls("prediction")
        assert_allclose(later["prediction"][-20:], result.extra("residuals")["fitted"][-20:])


def test_two_date_columns_compare_as_dates():
    event = pl.when(unit="u000").then(pl.lit("15 March 2016")).otherwise(pl.lit("2 January 2017"))
    frame = FRAME.with_columns(month="time", time=MONTH_ENDS, event=event)
    assert_same_fit(
        frame, "y ~ I(time >= event)", y=Y, a=pl.col("month") >= pl.when(unit="u000").then(14).otherwise(24)
    )


@pytest.mark.parametrize(("term", "depth"), [("lag(x1)", 1), ("lag(diff(x1), 2)", 3), ("diff(x1, n=2):lag(x2)", 2)])
def test_empty_first_periods_are_not_put_down_to_lags(term, depth):
    late = panel().with_columns(pl.when(pl.col("time") >= 10).then("y"))
    result = surcli.estimate(late, formula=f"y ~ {term}", method="ols")
    assert dict(row.values() for row in result["dropped"]) == {
        "no earlier period to lag": 4 * depth,
        "no value for 'y'": 4 * (10 - depth),
    }
    with pytest.raises(surcli.DataError, match="no value for 'y'"):
        surcli.estimate(late, formula=f"y ~ {term}", method="ols", missing="error")


@pytest.mark.parametrize(
    ("term", "warned"),
    [("np.cumsum(x1)", True), ("np.roll(x1, 1)", True), ("I(x1 / x1[0])", True), ("np.sinc(x1)", False)],
)
def test_a_function_that_runs_across_units_is_warned_of(term, warned):
    assert ("row_order" in codes(surcli.estimate(panel(), formula=f"y ~ {term}", method="ols"))) == warned
