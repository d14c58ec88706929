"""A formula takes the spellings of `--where`, and a column may be named like any of their words."""

import json

import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import column
from tests.support.formulas import FRAME


def fitted(right, frame=FRAME, **settings):
    return surcli.estimate(frame, formula=f"y ~ {right}", method="ols", **settings)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("SQRT(Abs (x1)) + LAG(x2)", "sqrt(abs(x1)) + lag(x2)"),
        ("I(x1 > 0 AND NOT x2 > 0 Or NOT (time <> 3))", "I(x1 > 0 and not x2 > 0 or not time != 3)"),
        ("I(g IN ('lo', 'mid'))", "I(g in ('lo', 'mid'))"),
        ("I(g NOT IN ('lo')) + I(time - 9 IN (-1))", "I(g not in ['lo']) + I(time - 9 in [-1])"),
        ("I(x2 > 0 AND x1 + 1 BETWEEN -1 AND 2 - 1 OR time < 3)", "I(x2 > 0 and -1 <= x1 + 1 <= 2 - 1 or time < 3)"),
        ("I(NOT x1 between min(x2, 0) and 1)", "I(not min(x2, 0) <= x1 <= 1)"),
        ("where(ABS(x1) NOT BETWEEN .5 AND 1, x2, 0)", "where(not .5 <= abs(x1) <= 1, x2, 0)"),
        ("poly(x1, 2, raw=TRUE)", "poly(x1, 2, raw=True)"),
    ],
)
def test_both_spellings_give_one_fit(theirs, ours):
    result = fitted(theirs)
    assert result.table.equals(fitted(ours).table)
    saved = json.loads(result.to_json())
    assert surcli.predict(saved, FRAME).table.equals(surcli.predict(fitted(ours), FRAME).table)


def test_ln_is_the_natural_logarithm_and_keeps_its_name():
    result = fitted("LN(abs(x1))")
    assert result.table["term"][1] == "ln(abs(x1))"
    assert_allclose(column(result, "estimate"), column(fitted("log(abs(x1))"), "estimate"))


def test_a_statement_may_spell_a_term_as_its_formula_did():
    term = "I(x1 BETWEEN 0 AND 1 OR x2 <> x2)"
    statistics = {
        fitted(term, test=[f"{typed} = 0"])["tests"]["statistic"][-1] for typed in (term, "I(0<=x1<=1 | x2!=x2)")
    }
    assert len(statistics) == 1


@pytest.mark.parametrize("name", ["AND", "OR", "NOT", "IN", "BETWEEN", "between", "TRUE", "LN", "ln"])
def test_a_column_may_be_named_like_a_word(name):
    right = "{0} + I({0} - 1 > 0 OR NOT {0} > -1) + I({0} and {0} > x2) + LN(abs({0})) + I({0} BETWEEN 0 AND 1)"
    result = fitted(right.format(name), FRAME.with_columns(pl.col("x1").alias(name)))
    assert result.table["term"][1] == name
    assert_allclose(column(result, "estimate"), column(fitted(right.format("x1")), "estimate"))


def test_text_and_contrasts_keep_their_case():
    frame = FRAME.with_columns(pl.col("g").replace("lo", "a AND <> b"))
    assert fitted("I(g == 'a AND <> b')", frame).table["term"][1] == "I(g == 'a AND <> b')"
    assert fitted("C(g, Sum())").table["term"][1] == "C(g, Sum())[S.lo]"


@pytest.mark.parametrize(
    "right", ["x1 AND x2", "I(x1 BETWEEN 1)", "I(x1 > 0 BETWEEN 0 AND 1)", "x1 <> 0", "I(x1 IN (1"]
)
def test_what_could_be_misread_is_refused(right):
    with pytest.raises(surcli.SurError) as caught:
        fitted(right)
    assert caught.value.code in ("invalid_formula", "unknown_column")
