"""A short formula or statement that would take very long is refused, or is worked out without the waste."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from surcli.base.errors import SurError
from tests.support.common import column, panel

NAMES = [f"v{number}" for number in range(25)]
FRAME = panel(n=2).with_columns(
    **{name: pl.Series(np.random.default_rng(seed).integers(0, 3, 80)) for seed, name in enumerate(NAMES)}
)


@pytest.mark.parametrize(
    ("right", "code", "cause"),
    [
        ("*".join(NAMES), "too_large", "more than 1,024 terms"),
        (f"({'+'.join(NAMES)})^12", "too_large", "more than 1,024 terms"),
        (f"({'+'.join(NAMES[:10])})^10", "too_large", "power that is too high"),
        ("x1^2000000000", "too_large", "power that is too high"),
        ("(x1 + " * 150 + "*".join(NAMES[:10]) + ")" * 150, "too_large", "nested terms"),
        (":".join(f"C({name})" for name in NAMES[:8]), "too_large", "1,024 regressors"),
        (":".join(f"C({name} >= 0)" for name in NAMES), "too_large", "more than 8 categories"),
        ("poly(x1, 100000, raw=True)", "invalid_formula", "at most 50"),
        ("bs(x1, None, None, 100000)", "invalid_formula", "at most 50"),
        ("cr(x1, df=20000)", "invalid_formula", "at most 500"),
        ("lag(x1, 2^62)", "invalid_formula", "reach over at most"),
        ("round(x1, 2000000000)", "invalid_formula", "at most 308"),
        ("I(" + "(0 <= " * 300 + "x1" + " <= 1)" * 300 + ")", "invalid_formula", "nested too deeply"),
    ],
    ids=range(13),
)
def test_refusals(right, code, cause):
    with pytest.raises(SurError, match=cause) as caught:
        surcli.estimate(FRAME, formula=f"y ~ {right}", method="ols")
    assert caught.value.code == code


def test_a_long_side_is_not_repeated_without_end():
    with pytest.raises(SurError, match="Put a short side first"):
        surcli.estimate(FRAME, x=["x1"], test=["+".join(["x1"] * 100) + " = 1" * 100], method="ols")


@pytest.mark.parametrize("text", ["x1 = 1e99", "[u000]x1 = x1 = 1e308", "1e-320 * x1 = 1"])
def test_a_restriction_that_would_overflow_is_refused(text):
    with pytest.raises(SurError, match="coefficient larger than"):
        surcli.estimate(FRAME, x=["x1"], restrict=[text], method="ols")


def fitted(right):
    return surcli.estimate(FRAME, formula=f"y ~ {right}", method="ols")


def test_nested_chains_of_comparisons_are_worked_out_once():
    nested = fitted("I(" + "(0.5 < " * 40 + "x1" + " < 2)" * 40 + ")")
    assert_allclose(column(nested, "estimate"), column(fitted("I(x1 > 0.5 & x1 < 2)"), "estimate"))


@pytest.mark.parametrize("inside", ["log(x1) > 0", "!(log(x1) > 0)", "-1 < log(x1) < 0", "sqrt(x1) in [1, 2]"])
def test_a_comparison_with_an_undefined_value_is_missing(inside):
    assert fitted(f"I(x2 + ({inside}))").n_observations == (FRAME["x1"] > 0).sum()


@pytest.mark.parametrize(
    ("terms", "settings", "advice"),
    [
        ("x1 + lag(x1, 1000000000)", {}, "use up 1,000,000,000 periods, and the data have only 40."),
        ("x1 + lag(x1, -1000000000)", {}, "use up 1,000,000,000 periods"),
        ("lag(x1, 999999999:1000000000)", {}, "No range of lags"),
        ("lag(x1, 0:2) + lag(x2, 999999998:999999999)", {}, "would fit"),
        ("lag(y) + x1", {"cce_lags": 10**9}, "No period has all lags"),
    ],
)
def test_a_lag_far_beyond_the_data_is_refused(terms, settings, advice):
    with pytest.raises(surcli.EstimationError) as caught:
        surcli.estimate(FRAME, formula=f"y ~ {terms}", method="ols", **settings)
    assert caught.value.code == "too_few_periods"
    assert advice in caught.value.message
