"""A range of lags is the sum of its terms."""

import re

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import surcli
from tests.support.common import codes, panel, reloaded

FRAME = panel(n=3, t=40).with_columns(pl.col("x2").alias("odd, name"), p=pl.col("x1").exp())


def fit(formula, frame=FRAME, **settings):
    return surcli.estimate(frame, formula=formula, method="ols", **settings)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("lag(x1, 0:2)", "x1 + lag(x1) + lag(x1, 2)"),
        ("x2 + lag( x1 , -1 : 1 )", "x2 + lag(x1, -1) + x1 + lag(x1)"),
        ("lag(x1, 2:1)", "lag(x1) + lag(x1, 2)"),
        ("lag(log(p), 0:1)", "log(p) + lag(log(p))"),
        ("lag(x1 - x2, 0:1)", "I(x1 - x2) + lag(x1 - x2)"),
        ("lag(log(p) - exp(x2), 0:1)", "I(log(p) - exp(x2)) + lag(log(p) - exp(x2))"),
        ("lag(`odd, name`, 0:1)", "`odd, name` + lag(`odd, name`)"),
        ("lag(x1, 0:1):x2", "x1:x2 + lag(x1):x2"),
        ("lag(x1, 0:1) | lag(x2, 0:1)", "x1 + lag(x1) | x2 + lag(x2)"),
    ],
)
def test_a_range_is_its_terms(short, long):
    assert_frame_equal(fit(f"y ~ {short}").table, fit(f"y ~ {long}").table)


@pytest.mark.parametrize("terms", ["exp(lag(x1, 0:2))", "lag(x1, 0:99999)", "lag(lag(x1, 0:1), 0:1)"])
def test_a_range_that_cannot_be_expanded_says_where_it_belongs(terms):
    with pytest.raises(surcli.UsageError, match="outermost"):
        fit(f"y ~ {terms}")


def test_a_range_can_be_pooled_saved_and_predicted():
    found = fit("y ~ lag(x1, 0:2)", pool="lag(x1, 0:2)")
    assert found.n_restrictions == 6
    assert surcli.compare(FRAME, baseline=reloaded(found), max_shift=0).failure is None
    predicted = surcli.predict(reloaded(found), FRAME).table["prediction"].drop_nulls()
    np.testing.assert_allclose(predicted.sort(), found.extra("residuals")["fitted"].sort())


def test_leads_use_up_the_last_periods_without_a_warning():
    found = fit("y ~ lag(x1, -2:1)", missing="error")
    assert found.equations["n_observations"].to_list() == [37] * 3
    assert "dropped_rows" not in codes(found)
    assert any("The leads need the last 2 periods" in note.message for note in found.notices)


@pytest.mark.parametrize("asked", [9, 30])
@pytest.mark.parametrize(("cce", "most"), [(False, 5), (True, 3)])
def test_too_many_lags_get_an_error_that_says_how_many_fit(asked, cce, most):
    frame = panel(n=12, t=14)
    others = "" if cce else " + x2"
    with pytest.raises(surcli.EstimationError, match=f"The lags 0:{most} of 'x1' would fit") as caught:
        fit(f"y ~ lag(x1, 0:{asked}){others}", frame, cce=cce)
    assert caught.value.code == "too_few_periods"
    assert fit(f"y ~ lag(x1, 0:{most}){others}", frame, cce=cce).effects is not None
    with pytest.raises(surcli.EstimationError):
        fit(f"y ~ lag(x1, 0:{most + 1}){others}", frame, cce=cce)


@pytest.mark.parametrize(("term", "lags"), [("diff(x1)", "0:30"), ("x1", "20:35"), ("x1", "-20:20")])
def test_the_advised_lags_fit_however_they_were_asked_for(term, lags):
    def pooled(lags):
        return fit(f"y ~ lag({term}, {lags})", pool=f"lag({term}, {lags})")

    with pytest.raises(surcli.EstimationError, match="would fit") as caught:
        pooled(lags)
    assert pooled(re.search(r"The lags (\S+) ", caught.value.message)[1]).effects is not None
