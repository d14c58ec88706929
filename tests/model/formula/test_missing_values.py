import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import codes, column, panel, reloaded
from tests.support.formulas import in_grammar

ROW = pl.int_range(pl.len())
FRAME = panel(n=2).with_columns(
    a=pl.when(ROW % 4 > 0).then(ROW % 7 - 3.0),
    b=pl.when(ROW % 3 > 0).then("x2"),
    g=pl.when(ROW % 5 > 0).then(pl.when(ROW % 2 > 0).then(pl.lit("odd")).otherwise(pl.lit("even"))),
)
A, B, X1 = pl.col("a"), pl.col("b"), pl.col("x1")


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("where(np.isnan(a), -1, clip(a, -2, 2))", A.clip(-2, 2).fill_null(-1)),
        ("np.where(isnan(a), where(isnan(b), 0, b), a)", pl.coalesce(A, B, 0)),
        ("I(a if np.isfinite(a) else 5)", A.fill_null(5)),
        ("where(x1 > 0, a, b)", pl.when(X1 > 0).then(A).otherwise(B)),
        ("where(a > 0, x1, x2)", pl.when(A > 0).then(X1).when(A <= 0).then("x2")),
        ("coalesce(a, b)", pl.coalesce(A, B)),
        ("COALESCE(log(a), b, 0)", pl.coalesce(pl.when(A > 0).then(A.log()), B, 0)),
        ("coalesce(lag(x1), 0)", X1.shift().over("unit").fill_null(0)),
        ("isnan(g)", pl.col("g").is_null()),
        ("I(coalesce(g, 'odd') == 'odd')", pl.col("g").fill_null("odd") == "odd"),
        ("I(isnan(a) | a > 0)", (A > 0).fill_null(True)),
        ("I(!isnan(a) & a > 0)", (A > 0).fill_null(False)),
        ("I(isnan(a) | b > 0)", A.is_null() | (B > 0)),
        ("I(x1 > 0 | a > 0)", pl.when(A.is_not_null()).then((X1 > 0) | (A > 0))),
        ("C(coalesce(a, -1), Treatment(-1))", None),
    ],
)
def test_a_row_needs_only_the_values_that_it_uses(term, values):
    by_hand = FRAME.with_columns(z=A.fill_null(-1) if values is None else values.cast(float))
    fit = surcli.estimate(FRAME, formula=f"y ~ {term}", method="ols")
    expected = surcli.estimate(by_hand, formula="y ~ C(z, Treatment(-1))" if values is None else "y ~ z", method="ols")
    assert fit["n_observations"] == expected["n_observations"]
    assert_allclose(column(fit, "estimate"), column(expected, "estimate"))
    assert_allclose(
        surcli.predict(reloaded(fit), FRAME).table["prediction"], surcli.predict(expected, by_hand).table["prediction"]
    )


def test_new_rows_may_all_lack_the_value():
    fit = surcli.estimate(FRAME, formula="y ~ coalesce(a, 0)", method="ols")
    new = FRAME.filter(A.is_null(), unit="u000")
    assert_allclose(surcli.predict(reloaded(fit), new).table["prediction"], column(fit, "estimate")[0])


@pytest.mark.parametrize("term", ["where(np.isnan(a), 0, a)", "where(x1 > 0, a, x2)"])
def test_an_earlier_fit_still_drops_the_rows(term):
    fit = reloaded(surcli.estimate(FRAME.drop_nulls("a"), formula=f"y ~ {term}", method="ols"))
    earlier = in_grammar(fit, 2)
    predicted = surcli.predict(earlier, FRAME)
    assert np.array_equal(predicted.table["prediction"].is_null(), FRAME["a"].is_null())
    assert "outdated_formula" in codes(predicted)
    assert "outdated_formula" not in codes(surcli.predict(earlier, FRAME.drop_nulls("a")))
