"""Elasticities at the mean."""

import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import panel

DATA = panel(missing=0.1).with_columns(
    pl.col("x1") + 3 + pl.col("unit").rank("dense"), pl.col("y") + 9, w=1 + pl.col("time")
)
MEANS = DATA.group_by("unit").agg(pl.col("x1", "y").mean()).sort("unit")
RATIOS = (MEANS["x1"] / MEANS["y"]).to_numpy()
OVERALL = DATA["x1"].mean() / DATA["y"].mean()
AT_MEANS = "column_mean(x1) / column_mean(y)"


def combined(text, data=DATA, **settings):
    fit = surcli.estimate(data, "y ~ x1 + x2", method="ols", combine=text, **settings)
    return fit.combinations.select("estimate", "std_error").to_numpy(), fit


def test_a_mean_is_over_the_equations_that_the_expression_is_about():
    slopes = combined("x1")[0]
    assert_allclose(combined(f"x1 * {AT_MEANS}")[0], slopes * RATIOS[:, None])
    assert_allclose(combined(f"[u002]x1 * {AT_MEANS}")[0], slopes[2:3] * RATIOS[2])
    assert_allclose(combined("[u002]x1 * [u000]column_mean(x1)")[0], slopes[2:3] * MEANS["x1"][0])
    assert_allclose(combined(f"mean(x1 * {AT_MEANS})")[0][0, 0], (slopes[:, 0] * RATIOS).mean())
    assert_allclose(combined(f"mean(x1) * {AT_MEANS}")[0], combined("mean(x1)")[0] * OVERALL)
    assert_allclose(combined(f"x1 * {AT_MEANS}", pool="x1")[0], combined("x1", pool="x1")[0] * RATIOS[:, None])
    difference = combined(f"[u002]x1 * {AT_MEANS} - [u000]x1 * {AT_MEANS}")[0][0, 0]
    assert_allclose(difference, slopes[2, 0] * RATIOS[2] - slopes[0, 0] * RATIOS[0])
    with pytest.raises(surcli.UsageError, match="differs between its equations"):
        combined(f"([u002]x1 + [u000]x1) * {AT_MEANS}")


def test_a_mean_is_weighted_and_uses_the_rows_of_the_fit():
    holed = DATA.with_columns(x2=pl.when(pl.col("time") > 9).then("x2"))
    used = holed.drop_nulls().filter(unit="u001")
    found, slope = (combined(text, holed, weights="w")[0] for text in ("[u001]x1 * column_mean(x1)", "[u001]x1"))
    assert_allclose(found, slope * (used["x1"] * used["w"]).sum() / used["w"].sum())


def test_a_test_at_the_mean_agrees_with_the_combination():
    fit = combined(f"[u001]x1 * {AT_MEANS} - 1", test=f"[u001]x1 * {AT_MEANS} = 1")[1]
    assert_allclose(fit.tests["statistic"][-1], fit.combinations["statistic"][0] ** 2)


@pytest.mark.parametrize(
    ("text", "is_noted"),
    [
        ("[u000]x1 * mean(x1) / 4", True),
        ("x1 * mean(x1) / mean(y)", True),
        ("mean(x1)", False),
        ("[u000]x1 - mean(x1)", False),
    ],
)
def test_a_mean_that_could_be_either_gets_a_note(text, is_noted):
    assert ("mean_of_coefficients" in {notice.code for notice in combined(text)[1].notices}) == is_noted


def test_the_mean_of_a_column_that_is_no_term_needs_no_other_spelling():
    assert_allclose(combined("x1 / mean(y)")[0], combined("x1 / column_mean(y)")[0])
    with pytest.raises(surcli.UsageError, match="uses no column 'w'"):
        combined("x1 * column_mean(w)")


@pytest.mark.parametrize(
    "model", [{"formula": "log(y) ~ x2 + I(x1**2)"}, {"formula": "y ~ x2 + x1", "absorb": "g"}, {"x": "x2,x1"}]
)
def test_the_mean_is_the_same_however_the_column_enters(model):
    data = DATA.with_columns(g=pl.col("time") % 2)
    fit = surcli.estimate(data, method="ols", **model)
    assert_allclose(fit.combine(f"x2 * {AT_MEANS}").estimate, fit.coef[:, "x2"] * RATIOS)
