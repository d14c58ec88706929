import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import surcli
from tests.support.common import GRUNFELD, fails, panel


@pytest.mark.parametrize(
    ("option", "typed", "hint"),
    [
        ("--x", "capital,L.value", '"... ~ lag(value)"'),
        ("--x", "i.year", '"... ~ C(year)"'),
        ("--x", "ln(value)", '"... ~ ln(value)"'),
        ("--x", "lag(value, 2)", '"... ~ lag(value, 2)"'),
        ("--x", "c.value#c.capital", '"... ~ value:capital"'),
        ("--x", "value^2", '"... ~ I(value^2)"'),
        ("--x", "value capital", "--x value,capital"),
        ("--y", "D.invest", '"diff(invest) ~ ..."'),
    ],
)
def test_a_transform_is_no_column(option, typed, hint):
    message = " ".join(fails(3, "estimate", *GRUNFELD[:5], "--x", "capital", "--y", "invest", option, typed).split())
    assert hint in message
    assert "Did you mean" not in message


@pytest.mark.parametrize("name", ["index", "level_0", "rownames", "X", "row_number", "obs", "id", "Unnamed: 0.1", "#"])
def test_row_numbers_are_no_default_regressor(name):
    for frame in (panel().with_row_index(name), panel().with_row_index(name, 1).sample(fraction=0.8, seed=0)):
        result = surcli.estimate(frame, method="ols")
        assert set(result.table["term"]) == {"Intercept", "x1", "x2"}
        assert "index_column" in {notice["code"] for notice in result.to_dict()["notes"]}


def test_a_price_index_or_a_count_is_a_regressor():
    frame = panel().with_columns(index=100 + pl.col("x1").exp(), n=(pl.col("x2").abs() * 5).round())
    assert {"index", "n"} <= set(surcli.estimate(frame, method="ols").table["term"])


def wald(formula, statement, option="test"):
    frame = panel().with_columns(k=pl.col("time") % 3).with_columns(pl.col("x1").exp().alias("a b"))
    return surcli.estimate(frame, formula=formula, method="ols", **{option: [statement]})["tests"]["statistic"][-1]


@pytest.mark.parametrize(
    ("term", "spellings"),
    [
        ("log(abs(x1)/abs(x2))", ["log(abs(x1) / abs(x2))", "log( abs(x1)/ (abs(x2)) )", "np.log(abs(X1)/abs(x2))"]),
        ("I(x1**2)", ["I(x1^2)", "I(x1 ** 2)"]),
        ("x1:x2", ["x2:x1", "x1 : x2"]),
        ("lag(x1,2)", ["lag(x1, 2)"]),
        ("I(x1>.5)", ["I(x1 > 0.5)", "I(x1>0.50)"]),
        ("sqrt(`a b`/1e3)", ["sqrt(a b / 1000.0)"]),
        ("{x1*x2}", ["x1 * x2"]),
    ],
)
def test_a_term_is_found_however_it_is_spelled(term, spellings):
    formula = f"y ~ x1 + x2 + {term}"
    for template, option in (("[u001]{} = 2*([u000]x1)", "test"), ("{}=0", "test"), ("x1,{}", "test_equal")):
        assert len({wald(formula, template.format(typed), option) for typed in (term, *spellings)}) == 1


@pytest.mark.parametrize(
    ("statement", "hint"),
    [
        ("L.x1 = 0", "Write it as lag(x1)."),
        ("[u000]L2.x1 = 0", "lag(x1, 2). That term must also be in the formula"),
        ("c.x1#c.x2", "Write it as x1:x2."),
        ("2.k", "C(k)[T.2]"),
        ("i.k", "'C(k)[T.1]', 'C(k)[T.2]'"),
        ("C(k) = 1", "'C(k)[T.1]', 'C(k)[T.2]'"),
        ("_b[u000:x1] = 0", "[u000]x1"),
        ("u000_x1 = 0", "[u000]x1"),
    ],
)
def test_habits_in_a_test(statement, hint):
    with pytest.raises(surcli.UsageError) as caught:
        wald("y ~ x1*x2 + lag(x1) + C(k)", statement)
    assert hint in str(caught.value)


@pytest.mark.parametrize(
    ("typed", "ours"),
    [
        ("D.y ~ L.x1 + L2.x2 + F.x1", "diff(y) ~ lag(x1) + lag(x2, 2) + lag(x1, -1)"),
        ("y ~ LD.x1 + D2.x2 + S4.x1", "y ~ lag(diff(x1)) + diff(diff(x2)) + diff(x1, 4)"),
        ("y ~ L(0/1).x1 + l.(x2 y)", "y ~ (x1 + lag(x1)) + (lag(x2) + lag(y))"),
        ("y ~ i.k##c.x1 + c.x1#c.x2", "y ~ C(k)*x1 + x1:x2"),
        ("y ~ c.x1##c.x1", "y ~ x1 + I(x1**2)"),
        ("y ~ c.x1#c.x1", "y ~ I(x1**2)"),
        ("y ~ k##d", "y ~ C(k)*C(d)"),
        ("y ~ ib2.k", "y ~ C(k, Treatment(2))"),
        ("y ~ factor(k) + as.factor(d)", "y ~ C(k) + C(d)"),
        ("y ~ relevel(factor(k), ref=2)", "y ~ C(k, Treatment(2))"),
        ("y ~ ln(abs(x1)) + ifelse(x2 > 0, 1, 0)", "y ~ ln(abs(x1)) + where(x2 > 0, 1, 0)"),
        ("y ~ poly(x1, 2, raw=T)", "y ~ poly(x1, 2, raw=True)"),
        ("y ~ I(k %in% c(1, 2))", "y ~ I(k %in% [1, 2])"),
        ("y ~ splines::ns(x1, 3)", "y ~ cr(x1, 3, constraints='center')"),
        ("y ~ ns(x1, knots=c(0))", "y ~ cr(x1, knots=[0], constraints='center')"),
        ("y ~ ns(x1, df=3, intercept=TRUE) - 1", "y ~ cr(x1, df=3) - 1"),
        ("y ~ ns(x1, df=1)", "y ~ I(x1)"),
        ("y ~ c.x1##c.x1##c.x1", "y ~ x1 + I(x1**2) + I(x1**3)"),
        ("y ~ i.k##c.x1##c.x1", "y ~ C(k)*(x1 + I(x1**2))"),
        ("y ~ i.k#c.x1#c.x1", "y ~ C(k):I(x1**2)"),
        ('y ~ relevel(factor(k), ref="2")', "y ~ C(k, Treatment(2))"),
        ("y ~ as.integer(x1) + as.integer(x2 > 0)", "y ~ np.trunc(x1) + I(x2 > 0)"),
        ("y ~ as.numeric(as.character(k))", "y ~ I(k)"),
        ("y ~ pmax(x1, x2, 0)", "y ~ max(x1, x2, 0)"),
        ("y ~ L(x1, c(1, 3)) + plm::lag(x2, k=2)", "y ~ (lag(x1) + lag(x1, 3)) + lag(x2, 2)"),
        ("y ~ ifelse(is.na(x1), 0, x1)", "y ~ where(isnan(x1), 0, x1)"),
        ("y x1 L.x2", "y ~ x1 + lag(x2)"),
        ("regress y x1 x2, nocons", "y ~ x1 + x2 - 1"),
        ("y = x1 + x2", "y ~ x1 + x2"),
        ("y ~ x1 x2", "y ~ x1 + x2"),
        ("y ~ x1 + price index", "y ~ x1 + `price index`"),
    ],
)
def test_a_habit_gets_a_formula_that_works(typed, ours):
    frame = panel().with_columns(pl.col("x2").exp().alias("price index"), k=pl.col("time") % 3, d=pl.col("time") % 2)
    with pytest.raises(surcli.SurError) as caught:
        surcli.estimate(frame, formula=typed)
    assert f'Write it as "{ours}".' in str(caught.value)
    assert "Did you mean" not in str(caught.value)
    assert surcli.estimate(frame, formula=ours, method="ols")["n_observations"] >= 140


def test_the_advised_natural_spline_is_that_of_r():
    frame = panel(n=1)
    with pytest.raises(surcli.UsageError) as caught:
        surcli.estimate(frame, formula="y ~ ns(x1, df=4)")
    fit = surcli.estimate(frame, formula=caught.value.message.split('"')[1], method="ols")
    x = frame["x1"].to_numpy()
    basis = CubicSpline(np.quantile(x, np.linspace(0, 1, 5)), np.eye(5), bc_type="natural")(x)
    assert_allclose(surcli.predict(fit, frame).table["prediction"], basis @ np.linalg.lstsq(basis, frame["y"])[0])
    assert not fit.warnings


def test_a_long_range_of_stata_is_not_cut_short():
    assert "lag(value, 1:200)" in fails(2, "estimate", *GRUNFELD[:5], "--formula", "invest ~ L(1/200).value")


def test_a_column_may_be_named_like_a_habit_or_like_arithmetic():
    frame = panel().rename({"x1": "L.x2", "y": "Mkt-RF"})
    assert surcli.estimate(frame, formula="`Mkt-RF` ~ L.x2 + x2").table["term"][1] == "L.x2"
    with pytest.raises(surcli.DataError, match="backticks: `Mkt-RF`"):
        surcli.estimate(frame, formula="x2 ~ Mkt-RF")


@pytest.mark.parametrize(
    ("typed", "ours"),
    [
        ("x1(-1)", "lag(x1)"),
        ("x1(+2)", "lag(x1, -2)"),
        ("x1[_n-2]", "lag(x1, 2)"),
        ("x1.shift(1)", "lag(x1)"),
        ("x1\u00b2", "I(x1**2)"),
        ("I(time %% 4)", "I(time % 4)"),
    ],
)
def test_spellings_of_eviews_pandas_and_print(typed, ours):
    with pytest.raises(surcli.SurError) as refused:
        surcli.estimate(panel(), formula=f"y ~ {typed}")
    assert f'"y ~ {ours}"' in refused.value.message


def test_ranges_of_lags_that_multiply_are_not_spelled_out():
    message = fails(2, "estimate", *GRUNFELD[:5], "--formula", "invest ~ " + "L(1/99)." * 6 + "value")
    assert len(message) < 1000
