"""Which rows form the equations."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import codes, column, fails, panel, reloaded, saved, sur
from tests.support.effects import dummies

RNG = np.random.default_rng(0)
PEOPLE = pl.DataFrame({name: RNG.normal(size=60) for name in ("a", "b c", "x", "z")})
BY_HAND = surcli.estimate(PEOPLE, eq=["a ~ x + z", "`b c` ~ x + z"], method="fgls")


@pytest.mark.parametrize(
    "settings",
    [
        {"y": "a,b c", "x": "x,z"},
        {"y": ["a", "b c"]},
        {"formula": "a, `b c` ~ x + z"},
        *({"eq": f"{left} ~ x + z"} for left in ("a, `b c`", "c(a, `b c`)", "cbind(a,`b c`)", "[a, `b c`]")),
    ],
)
def test_several_responses_are_one_equation_each(settings):
    found = surcli.estimate(PEOPLE, method="fgls", **settings)
    assert found.coefficients.equals(BY_HAND.coefficients)
    assert surcli.predict(reloaded(found), PEOPLE).predictions.equals(surcli.predict(BY_HAND, PEOPLE).predictions)
    assert surcli.compare(PEOPLE, baseline=reloaded(found), max_shift=0).drift["passed"]
    assert surcli.check(PEOPLE, **settings).valid


def test_a_comma_inside_a_name_or_a_call_separates_nothing():
    frame = panel().rename({"y": "GDP, real"})
    assert surcli.estimate(frame, y="GDP, real", method="ols").n_equations == 4
    assert surcli.estimate(PEOPLE, eq="maximum(a, x) ~ z", method="ols").n_equations == 1


@pytest.mark.parametrize("typed", ["a z = x", "a z ~ x"])
def test_statas_list_of_outcomes_gets_advice_that_works(typed, tmp_path):
    assert '"a, z ~ x"' in sur("estimate", saved(PEOPLE, tmp_path), "--eq", typed, code=None).stderr


GROUPS = PEOPLE.with_columns(sex=pl.Series(list("mff") * 20), a=pl.col("a") * pl.Series([3, 1, 1] * 20))


@pytest.mark.parametrize("method", ["auto", "ols"])
def test_groups_of_a_cross_section_are_separate_regressions(method):
    found = surcli.estimate(GROUPS, unit="sex", formula="a ~ x", test_equal="x", method=method)
    alone = [surcli.estimate(GROUPS.filter(sex=sex), eq="a ~ x", method="ols") for sex in "fm"]
    for name in ("estimate", "std_error"):
        assert_allclose(column(found, name), np.concatenate([column(fit, name) for fit in alone]))
    slopes, errors = column(found, "estimate")[1::2], column(found, "std_error")[1::2]
    assert_allclose(found.tests["statistic"], np.diff(slopes) ** 2 / (errors @ errors))
    assert not found.warnings
    residuals = surcli.predict(reloaded(found), GROUPS).predictions["residual"].sort()
    assert_allclose(residuals, found.extra("residuals")["residual"].sort())


@pytest.mark.parametrize("name", ["year", "wave"])
def test_a_panel_whose_time_was_not_named_is_no_set_of_groups(name, tmp_path):
    assert "no column 'time'" in fails(3, "estimate", saved(panel().rename({"time": name}), tmp_path), "--unit", "unit")


def test_each_equation_may_have_its_own_weights():
    frame = PEOPLE.with_columns(u=pl.col("x").exp(), v=pl.col("z").exp(), time=pl.int_range(60))
    found = surcli.estimate(frame, eq=["a ~ x", "z ~ x"], weights="u,v", method="fgls")
    by_hand = ["I(a*sqrt(u)) ~ sqrt(u) + I(x*sqrt(u)) - 1", "I(z*sqrt(v)) ~ sqrt(v) + I(x*sqrt(v)) - 1"]
    for name in ("estimate", "std_error"):
        assert_allclose(column(found, name), column(surcli.estimate(frame, eq=by_hand, method="fgls"), name))
    serial = {"method": "ols", "serial": "ar1", "rho": 0.5}
    both = surcli.estimate(frame[:58], eq=["a ~ x", "z ~ x"], weights="u,v", **serial)
    alone = surcli.estimate(frame[:58], eq="z ~ x", weights="v", **serial)
    forecasts = (surcli.predict(fit, frame[58:]).predictions.filter(equation="z")["pred_low"] for fit in (both, alone))
    assert_allclose(*forecasts)
    with pytest.raises(surcli.UsageError, match="one for each"):
        surcli.estimate(frame, eq=["a ~ x", "z ~ x"], weights="u,v,x")


SHORT = panel(n=7, t=6, missing=0.1)


def two_way(*own):
    """The slopes of x1 and x2 by least squares with dummies. Those in `own` differ between units."""
    units = dummies(SHORT, "unit")[:, 1:]
    slopes = [SHORT[name].to_numpy()[:, None] * (units if name in own else 1) for name in ("x1", "x2")]
    x = np.column_stack([*slopes, dummies(SHORT, "unit", "time")])
    return np.linalg.lstsq(x, SHORT["y"].to_numpy())[0][: sum(part.shape[1] for part in slopes)]


@pytest.mark.parametrize(
    ("settings", "own"),
    [
        ({"formula": "y ~ x1 + x2 + C(time)", "pool": "slopes"}, ()),
        ({"formula": "y ~ x1 + x2 + C(time)", "pool": "x1,C(time)"}, ("x2",)),
        ({"absorb": "unit,time"}, ()),
        ({"formula": "y ~ x1 + x2", "absorb": "unit,time", "pool": "slopes"}, ()),
    ],
)
def test_two_way_fixed_effects_on_a_long_panel(settings, own):
    found = surcli.estimate(SHORT, **settings)
    assert_allclose(found.coefficients.filter(pl.col("term").str.contains("x[12]"))["estimate"], two_way(*own))
    assert found.inference["cov"] == ("classical" if own else "cluster")
    assert surcli.estimate(SHORT, method="ols", **settings).inference["cov"] == "classical"
    assert surcli.compare(SHORT, baseline=reloaded(found), max_shift=1e-6).drift["passed"]
    assert surcli.predict(reloaded(found), SHORT).predictions["residual"].mean() == pytest.approx(0, abs=1e-9)
    assert surcli.check(SHORT, **settings).valid


def test_pooled_slopes_need_no_unit_to_have_enough_periods():
    frame = panel(n=20, t=2)
    expected = surcli.estimate(frame, eq="y ~ x1 + x2 + C(unit)", method="ols")
    assert_allclose(column(surcli.estimate(frame, pool="slopes"), "estimate"), column(expected, "estimate")[1:3])


def _treated_and_controls():
    data = panel(n=12, t=10, k=1, seed=3).with_columns(number=pl.col("unit").str.slice(1).cast(int))
    after = (pl.col("time") >= 5).cast(float)
    return data.with_columns(post=after, d=after * (pl.col("number") < 5), size=1.0 + pl.col("number") ** 2)


@pytest.mark.parametrize("terms", ["d + post", "post + d"])
@pytest.mark.parametrize("method", ["ols", "auto"])
def test_pooled_terms_that_are_collinear_within_a_unit_give_the_difference_in_differences(terms, method):
    data = _treated_and_controls()
    means = data.group_by(pl.col("number") < 5, "post").agg(pl.col("y").mean()).sort("number", "post")["y"]
    found = surcli.estimate(data, formula=f"y ~ {terms}", pool="slopes", method=method)
    assert_allclose(found.coefficients.filter(term="d")["estimate"], (means[3] - means[2]) - (means[1] - means[0]))


def test_a_term_that_is_constant_within_units_is_estimated_when_the_intercept_is_pooled():
    data = _treated_and_controls()
    found = surcli.estimate(data, formula="y ~ size + x1", pool="all", method="ols")
    design = np.c_[np.ones(len(data)), data["size"], data["x1"]]
    assert_allclose(column(found, "estimate"), np.linalg.lstsq(design, data["y"])[0])


def test_a_restriction_on_a_confounded_coefficient_gets_a_warning():
    data = PEOPLE.with_columns(twice=2 * pl.col("x"))
    found = surcli.estimate(data, eq=["a ~ x + twice", "z ~ x"], restrict="[a]x = [z]x", method="ols")
    assert "confounded_restriction" in codes(found)
    assert "confounded_restriction" not in codes(surcli.estimate(data, eq=["a ~ x + twice", "z ~ x"], pool="_cons"))


def test_weights_between_units_count_in_a_clustered_pooled_fit_and_are_said_not_to_otherwise():
    data = _treated_and_controls()
    model = {"formula": "y ~ x1", "weights": "size", "method": "ols"}
    root = np.sqrt(data["size"].to_numpy())
    design = np.c_[data["x1"], data["unit"].to_dummies()] * root[:, None]
    clustered = surcli.estimate(data, pool="slopes", cluster="unit", **model)
    assert_allclose(column(clustered, "estimate"), np.linalg.lstsq(design, data["y"] * root)[0][0])
    assert "weights_within_units" in codes(surcli.estimate(data, pool="slopes", **model))


def test_pool_says_when_it_means_something_else():
    data = _treated_and_controls()
    absorbed = {"formula": "y ~ x1 + d", "absorb": "unit,time", "method": "ols"}
    assert "pooled_anyway" in codes(surcli.estimate(data, pool="x1", **absorbed))
    assert "pooled_anyway" not in codes(surcli.estimate(data, pool="slopes", **absorbed))
    outcomes = surcli.estimate(data, unit="unit", time="time", formula="y, x1 ~ d", pool="slopes", method="ols")
    assert "pooled_outcomes" in {notice.code for notice in outcomes.notices}


def test_rows_with_absorbed_effects_and_no_time_are_no_time_series():
    data = _treated_and_controls().rename({"unit": "firm", "time": "year"})
    with pytest.raises(surcli.UsageError, match="rows that follow each other in time"):
        surcli.estimate(data, y="y,x1", x="d", absorb="firm,year", cov="hac", method="ols")


def test_the_units_own_slopes_in_one_regression_are_a_family():
    found = surcli.estimate(
        _treated_and_controls(), formula="y ~ x1 + C(time)", pool="C(time)", adjust="x1", method="ols"
    )
    assert found.adjusted == [{"family": "x1", "n_tests": 12}]
