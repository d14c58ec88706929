"""`long_run()` and `adjustment()` mean the same however the model is written."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import codes
from tests.support.dynamic import ECM, correcting

FRAME = correcting()


def combined(formula, *texts, frame=FRAME, **settings):
    found = surcli.estimate(frame, formula=formula, combine=list(texts), **({"method": "fgls"} | settings))
    return found.combinations.select("estimate", "std_error").to_numpy()


@pytest.mark.parametrize(
    "formula",
    [
        ECM,
        "y ~ lag(y) + lag(x, 0:1)",
        "diff(y) ~ lag(y) + x + diff(x)",
        "diff(y) ~ lag(y - x) + lag(x) + diff(x)",
        "100*diff(y) ~ lag(y) + x + lag(x)",
        "y ~ lag(center(y)) + I(2*x) + lag(x)",
        "y ~ lag(y) + center(x) + lag(x)",
        "I(y - lag(y)) ~ I(lag(y) - 2*lag(x)) + x + diff(x)",
    ],
)
def test_every_spelling_has_the_same_long_run_and_adjustment(formula):
    expected = combined("y ~ lag(y) + x + lag(x)", "(x + lag(x)) / (1 - lag(y))", "lag(y) - 1")
    assert_allclose(combined(formula, "long_run(x)", "adjustment()"), expected, rtol=1e-8)


def test_a_gap_that_is_imposed_gives_its_own_long_run():
    assert_allclose(combined("diff(y) ~ lag(y - 2*x) + diff(x)", "long_run(x)")[:, 0], 2)


def test_differences_on_both_sides_cancel():
    formula = "diff(y) ~ lag(diff(y)) + diff(x)"
    assert_allclose(combined(formula, "long_run(x)"), combined(formula, "diff(x) / (1 - lag(diff(y)))"))


def test_a_level_that_moves_a_change_has_a_long_run_in_that_change():
    formula = "diff(y) ~ lag(diff(y)) + x"
    assert_allclose(combined(formula, "long_run(x)"), combined(formula, "x / (1 - lag(diff(y)))"))
    assert set(surcli.estimate(FRAME, formula=formula, method="ols").effects["response"]) == {"diff(y)"}


def test_without_a_lagged_response_the_long_run_is_a_sum_that_can_be_pooled():
    formula = "y ~ lag(x, 0:2)"
    assert_allclose(combined(formula, "[u01]long_run(x)"), combined(formula, "[u01]x + [u01]lag(x) + [u01]lag(x, 2)"))
    assert np.ptp(combined(formula, "long_run(x)", pool="long_run(x)")[:, 0]) < 1e-10


def test_a_mean_has_the_mean_group_error_too():
    found = surcli.estimate(FRAME, formula=ECM, method="ols", combine=["long_run(x)", "mean(long_run(x))"])
    *each, mean = found.combinations.to_dicts()
    assert_allclose(mean["std_error_mean_group"], np.std([row["estimate"] for row in each], ddof=1) / np.sqrt(6))


def test_named_methods_test_by_the_delta_method_and_the_default_multiplies_out(few_draws):
    def statistics(method):
        tests = ["[u00]long_run(x) = 0.8", "[u00]lag(x) + 0.8*[u00]lag(y) = 0"]
        found = surcli.estimate(FRAME, formula=ECM, method=method, test=tests)
        return found.tests.filter(name="wald")["statistic"].to_list()

    ((estimate, error),) = combined(ECM, "[u00]long_run(x)")
    assert_allclose(statistics("fgls")[0], ((estimate - 0.8) / error) ** 2)
    assert_allclose(*statistics("auto"))


def test_equal_long_runs_are_tested_and_a_value_can_be_imposed():
    def p_value(frame):
        return surcli.estimate(frame, formula=ECM, method="fgls", test_equal="long_run(x)").tests["p_value"][-1]

    assert p_value(correcting(t=150)) > 0.05 > 1e-6 > p_value(correcting(t=150, theta=np.linspace(0.5, 1.5, 6)))
    assert_allclose(combined(ECM, "long_run(x)", restrict="long_run(x) = 1")[:, 0], 1)


def test_an_equation_that_does_not_adjust_is_left_out_of_a_mean_with_a_warning():
    frame = correcting(speeds=np.array([0.4] * 5 + [-0.05]))
    found = surcli.estimate(frame, formula=ECM, method="ols", combine="mean(long_run(x))")
    others = combined(ECM, "mean(long_run(x))", frame=frame.filter(pl.col("unit") != "u05"), method="ols")
    assert_allclose(found.combinations["estimate"], others[:, 0])
    assert {"undefined_combination", "no_long_run", "explosive"} <= codes(found)


@pytest.mark.parametrize(
    ("formula", "settings", "words"),
    [
        (ECM, {"combine": "long_run(lag(x))"}, "without lag"),
        ("y ~ x", {"test": "adjustment()"}, "needs a lagged response"),
        ("y ~ x + lag(y):x", {"combine": "long_run(x)"}, "not linear"),
        (ECM, {"pool": "lag(x)/lag(y)"}, r"long_run\(x\)"),
    ],
)
def test_what_has_no_meaning_is_explained(formula, settings, words):
    with pytest.raises(surcli.UsageError, match=words):
        surcli.estimate(FRAME, formula=formula, method="ols", **settings)


def test_a_pooled_term_is_tested_once():
    found = surcli.estimate(FRAME, formula=ECM, method="fgls", pool="diff(x)", test="diff(x) = 0")
    assert found.tests["df"][-1] == 1
    assert_allclose(found.tests["statistic"][-1], found.coefficients.filter(term="diff(x)")["statistic"][0] ** 2)


def test_a_dummy_has_a_long_run_and_a_variable_in_another_term_gets_a_warning():
    frame = FRAME.with_columns(late=(pl.col("time") > 20).cast(int))
    expected = combined("y ~ lag(y) + late", "long_run(late)", frame=frame)
    assert_allclose(combined("y ~ lag(y) + C(late)", "long_run(C(late)[T.1])", frame=frame), expected)
    assert "partial_effects" in codes(surcli.estimate(frame, formula="y ~ lag(y) + x + lag(x - late)", method="ols"))
    assert "partial_effects" not in codes(
        surcli.estimate(frame, formula="diff(y) ~ lag(y - x) + diff(x)", method="ols")
    )


def test_a_bootstrap_interval_is_centred_on_its_estimate():
    found = surcli.estimate(FRAME, formula=ECM, method="ols", cov="bootstrap", draws=39, combine="mean(adjustment())")
    (row,) = found.combinations.to_dicts()
    assert_allclose(row["conf_low"] + row["conf_high"], 2 * row["estimate"])
