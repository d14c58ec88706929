"""The cumulative response to a regressor that enters at several lags, and event studies."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import surcli
from tests.support.common import panel
from tests.support.studies import error_panel, persistent_errors

FRAME = panel(n=6, t=40)
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]


def mean_path(fit):
    return fit.effects.filter(pl.col("equation").is_null())


def of_units(fit, **where):
    return fit.effects.drop_nulls("equation").filter(**where)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "ols"},
        {"method": "fgls", "cov": "bootstrap", "draws": 39},
        {"method": "fgls", "shrink": True},
        {"method": "fgls", "pool": "lag(x1, 0:1)"},
        {"method": "3sls", "instruments": "lag(x2, 0:2), lag(x1, 1:2)"},
        {"cce": True},
    ],
    ids=str,
)
@pytest.mark.usefixtures("few_draws")
def test_a_units_effect_is_the_sum_of_its_coefficients(settings):
    fit = surcli.estimate(FRAME, formula="y ~ lag(x1, 0:2)", combine="x1 + lag(x1) + lag(x1, 2)", **settings)
    assert_allclose(of_units(fit, horizon=2)[NUMBERS], fit.combinations[NUMBERS], atol=1e-12)
    first = mean_path(fit).row(0, named=True)
    summary = fit.summary.filter(term="x1").row(0, named=True)
    assert [first[name] for name in NUMBERS] == pytest.approx([summary[name] for name in ["mean", *NUMBERS[1:]]])


def test_the_last_mean_is_the_summary_of_the_same_model_written_in_changes():
    levels = surcli.estimate(FRAME, formula="y ~ lag(x1, 0:2)", method="fgls")
    changes = surcli.estimate(FRAME, formula="y ~ lag(diff(x1), 0:1) + lag(x1, 2)", method="fgls")
    assert_allclose(levels.effects[NUMBERS], changes.effects[NUMBERS], atol=1e-10)
    summary = changes.summary.filter(term="lag(x1, 2)")
    assert_allclose(mean_path(levels)[NUMBERS].row(2), summary["mean", *NUMBERS[1:]].row(0))


@pytest.mark.parametrize(
    ("formula", "weights"),
    [
        ("diff(y) ~ lag(diff(x1), 0:2)", {0: [1, 0, 0], 1: [1, 1, 0], 2: [1, 1, 1]}),
        ("diff(y) ~ lag(x1, 0:1)", {0: [1, 0], 1: [2, 1]}),
        ("y ~ diff(x1)", {0: [1], 1: [0]}),
        ("y ~ lag(x1) + lag(x1, 3)", {1: [1, 0], 2: [1, 0], 3: [1, 1]}),
        ("y ~ lag(x1, -2:0)", {-3: [-1, -1, 0], -2: [0, -1, 0], -1: [0, 0, 0], 0: [0, 0, 1]}),
        ("diff(y) ~ lag(diff(x1), -1:0)", {-2: [-1, 0], -1: [0, 0], 0: [0, 1]}),
    ],
)
def test_the_path_is_that_of_the_level_after_a_lasting_rise(formula, weights):
    fit = surcli.estimate(FRAME, formula=formula, method="ols")
    name = fit.equations["equation"][0]
    slopes = fit.table.filter(equation=name)["estimate"].to_numpy()[1:]
    found = of_units(fit, equation=name)
    assert found["horizon"].to_list() == list(weights)
    assert_allclose(found["estimate"], np.array(list(weights.values())) @ slopes, atol=1e-12)
    assert set(found["response"]) == {"y"}


def test_there_are_no_effects_without_several_lags():
    assert "effects" not in surcli.estimate(FRAME, formula="y ~ x1 + lag(x2)", method="ols").to_dict()
    crossed = surcli.estimate(FRAME, formula="y ~ lag(x1, 0:1) + x1:x2", method="ols")
    assert "partial_effects" in {note.code for note in crossed.notices}


def test_equations_with_different_responses_have_no_mean():
    wide = FRAME.filter(pl.col("unit") == FRAME["unit"][0]).drop("unit")
    fit = surcli.estimate(wide, eq=["y ~ lag(x1, -1:1)", "x2 ~ lag(x1, -1:1)"], time="time")
    assert set(fit.effects["equation"]) == {"y", "x2"}
    assert_allclose(fit.tests.filter(name="leads")["p_value"], fit.effects.filter(horizon=-2)["p_value"])
    assert "Response of x2 to a lasting rise of 1 in x1" in fit.to_text()


def staggered(rng, starts, early=0.0, t=30, factors=0):
    since = np.arange(t) - np.array(starts)[:, None]
    effect = np.clip(since + 1, 0, 3) + early * (since >= -2)
    errors = 0.2 * persistent_errors(rng, len(starts), t, 0.0, factors=factors)
    return error_panel(effect + errors, (since >= 0).astype(float))


def test_an_event_study_uses_each_unit_only_where_its_data_show_the_horizon():
    frame = staggered(np.random.default_rng(0), [10, 12, 14, 16, 26, 27, 99])
    fit = surcli.estimate(frame, formula="y ~ lag(x, -2:2)", method="ols")
    mean = mean_path(fit)
    assert mean["horizon"].to_list() == [-3, -2, -1, 0, 1, 2]
    assert mean["n_equations"].to_list() == [6, 6, 6, 6, 5, 4]
    assert_allclose(mean["estimate"], [0, 0, 0, 1, 2, 3], atol=0.3)
    assert mean["estimate", "std_error", "p_value"].row(2) == (0, 0, None)
    assert "Eqs." in fit.to_text()


def test_the_test_of_leads_is_hotellings_for_independent_units():
    frame = staggered(np.random.default_rng(1), range(8, 20))
    fit = surcli.estimate(frame, formula="y ~ lag(x, -2:2)", method="gls", sigma=np.eye(12) / 1e6)
    early = of_units(fit, variable="x").filter(pl.col("horizon") < -1)["estimate"].to_numpy().reshape(12, 2)
    statistic = 12 * early.mean(0) @ np.linalg.solve(np.cov(early.T), early.mean(0)) * 10 / (2 * 11)
    (row,) = fit.tests.filter(name="leads").to_dicts()
    assert (row["statistic"], row["p_value"]) == pytest.approx((statistic, stats.f.sf(statistic, 2, 10)))


@pytest.mark.parametrize("pool", [(), "lag(x, -2:2)"])
def test_the_test_of_leads_finds_anticipation(pool):
    def p_value(early):
        frame = staggered(np.random.default_rng(2), range(8, 20), early, factors=1)
        return surcli.estimate(frame, formula="y ~ lag(x, -2:2)", pool=pool).tests.filter(name="leads")["p_value"][0]

    assert p_value(0.5) < 0.001 < 0.05 < p_value(0.0)


def test_the_path_is_on_the_screen_in_the_journal_table_and_in_the_picture():
    fit = surcli.estimate(panel(n=12, t=30), formula="y ~ lag(x1, 0:2)", method="ols")
    last = mean_path(fit).row(2, named=True)
    assert "Mean response of y to a lasting rise of 1 in x1" in repr(fit)
    journal = fit.to_text("markdown", layout="columns")
    assert f"{last['estimate']:.3f}" in next(line for line in journal.splitlines() if "at horizon 2" in line)
    axes = fit.plot().axes[0]
    assert_allclose(axes.lines[0].get_ydata(), mean_path(fit)["estimate"])
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == mean_path(fit)["conf_high"].max()


def test_leads_that_restrictions_fix_have_no_test():
    fit = surcli.estimate(
        FRAME, formula="y ~ lag(x1, -2:1)", restrict=["lag(x1, -2) = 0", "lag(x1, -1) = 0"], method="ols"
    )
    assert "leads" not in fit.tests["name"]
    assert fit.effects.filter(pl.col("horizon") < 0)["p_value"].is_null().all()


def test_a_change_inside_an_expression_gets_a_note():
    assert "outermost" in str(surcli.estimate(FRAME, formula="100*diff(y) ~ lag(diff(x1), 0:1)", method="ols")["notes"])


def test_a_function_of_a_lag_is_a_lag_of_the_function():
    inside, outside = (
        surcli.estimate(FRAME, formula=f"y ~ exp(x1) + {term}", method="ols")
        for term in ("exp(lag(x1))", "lag(exp(x1))")
    )
    assert inside.effects.equals(outside.effects)
