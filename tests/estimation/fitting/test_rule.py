"""The default is least squares as typed, unless the model is a SUR in Zellner's sense."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import surcli
from tests.support.common import column, panel, reloaded
from tests.support.effects import dummies


def series(seed=0, t=80, rho=0.7):
    """Three responses with correlated, persistent errors, on which GLS and the filter move every estimate."""
    rng = np.random.default_rng(seed)
    x, z, w = rng.normal(size=(3, t))
    a, b, c = lfilter([1], [1, -rho], rng.normal(size=(3, t)) + rng.normal(size=t)) + np.array([x + z, z - w, x + w])
    frame = pl.DataFrame(
        {"t": np.arange(t), "a": a, "b": b, "c": c, "x": x, "z": z, "w": w, "g": rng.integers(3, size=t)}
    )
    return frame.with_columns(
        patchy=pl.when(pl.Series(rng.random(t) < 0.7)).then("b"),
        subsample=pl.when(pl.col("g") > 0).then("a"),
        transformed=(pl.col("a") / 3).exp(),
        total=pl.col("a") + pl.col("b"),
    )


def least_squares(frame, response, regressors, effects):
    frame = frame.with_columns(response=response).drop_nulls("response")
    design = np.column_stack([frame[regressors], dummies(frame, *effects)])
    return np.linalg.lstsq(design, frame["response"].to_numpy())[0][: len(regressors)]


A, B = ("a", pl.col("a")), ("b", pl.col("b"))
RESPONSES = {
    "outcomes": [A, ("patchy", pl.col("patchy")), ("c", pl.col("c"))],
    "nested": [A, A],
    "subsample": [A, ("subsample", pl.col("subsample"))],
    "transformed": [A, ("exp(a / 3)", (pl.col("a") / 3).exp())],
    "transformed in the file": [A, ("transformed", pl.col("transformed"))],
    "sum": [A, B, ("a + b", pl.col("total"))],
    "sum in the file": [A, B, ("total", pl.col("total"))],
    "lead": [("lag(a, -2)", pl.col("a").shift(-2)), B],
    "absorbed": [A, B],
}


@pytest.mark.parametrize("kind", RESPONSES)
def test_where_the_rule_says_least_squares_the_default_is_numpys_regression(kind):
    for seed in range(4):
        rng, frame = np.random.default_rng(seed), series(seed)
        lists = [rng.permutation(["x", "z", "w"])[: rng.integers(1, 4)].tolist() for _ in RESPONSES[kind]]
        lists = [lists[0]] * len(lists) if kind == "outcomes" else lists
        effects = ["g"] if kind == "absorbed" else []
        equations = {f"e{i}": f"{text} ~ {' + '.join(lists[i])}" for i, (text, _) in enumerate(RESPONSES[kind])}
        fit = surcli.estimate(frame, eq=equations, time="t", absorb=effects or None)
        assert (fit.method, fit.serial) == ("ols", "none")
        for name, (_, response), regressors in zip(equations, RESPONSES[kind], lists, strict=True):
            assert_allclose(fit.coef[name][regressors], least_squares(frame, response, regressors, effects), atol=1e-9)


@pytest.mark.usefixtures("few_draws")
def test_different_responses_with_their_own_regressors_are_weighted_and_filtered():
    fit = surcli.estimate(series(), eq=["a ~ x + z", "b ~ z + w"], time="t")
    assert (fit.method, fit.serial) == ("fgls", "ar1") and not fit.warnings


@pytest.mark.usefixtures("few_draws")
def test_two_trends_and_a_shared_deflator_are_no_repeated_response():
    frame = series().with_columns(pl.col("a", "b").abs().cum_sum(), deflator=2 + pl.col("w").abs())
    for responses in (("a", "b"), ("a / deflator", "b / deflator")):
        assert surcli.estimate(frame, eq=[f"{responses[0]} ~ x", f"{responses[1]} ~ z"], time="t").method == "fgls"


def test_a_response_that_is_another_equations_regressor_is_not_weighted():
    assert surcli.estimate(series(rho=0), eq=["a ~ x + z", "b ~ a + w"], time="t").method == "ols"


def test_one_regression_is_called_least_squares_and_may_be_filtered():
    plain, filtered = (surcli.estimate(series(rho=rho), "a ~ x + z", time="t") for rho in (0.0, 0.7))
    assert plain.coefficients.equals(surcli.estimate(series(rho=0.0), "a ~ x + z", time="t", method="ols").coefficients)
    assert (filtered.method, filtered.serial) == ("ols", "ar1") and "GLS" not in filtered.to_text()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, ("hac", "none")),
        ({"cov": "classical"}, ("classical", "none")),
        ({"serial": "none"}, ("classical", "none")),
        ({"serial": "auto"}, ("classical", "ar1")),
    ],
)
def test_typed_options_override_the_rule(settings, expected):
    choices = surcli.estimate(series(), "a, b ~ x", time="t", **settings).choices
    assert (choices["cov"], choices["serial"]) == expected


def test_outcomes_without_serial_correlation_keep_exact_intervals():
    fits = [surcli.estimate(series(seed, rho=0.0), "a, b ~ x + z + w", time="t") for seed in range(20)]
    assert sum(fit.choices["cov"] == "classical" for fit in fits) >= 18


def test_the_defaults_hac_intervals_cover_where_the_usual_ones_do_not():
    covered = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        values = lfilter([1], [1, -0.7], rng.normal(size=(9, 120)))[:, 40:]
        frame = pl.DataFrame(values.T, schema=list("xabcdefgh")).with_row_index("t")
        fits = (surcli.estimate(frame, y=list("abcdefgh"), x="x", time="t", cov=cov) for cov in (None, "hac"))
        covered.append([np.mean(column(fit, "p_value")[1::2] > 0.05) for fit in fits])
    chosen, usual = np.mean(covered, axis=0)
    assert chosen > 0.91 and usual < 0.89


def test_outcomes_of_a_panel_are_clustered_by_unit():
    frame = panel(n=12, t=8).with_columns(v=pl.col("y") * pl.col("x2"))
    model = {"formula": "y, v ~ x1", "unit": "unit", "time": "time"}
    expected = surcli.estimate(frame, **model, method="ols", cluster="unit", correction="cr2").coefficients
    assert surcli.estimate(frame, **model).coefficients.equals(expected)
    assert surcli.estimate(frame.filter(unit="u000"), **model).choices["cov"] == "classical"


@pytest.mark.parametrize("pool", [None, "slopes"])
def test_cce_is_pesarans_estimator(pool):
    frame = panel(n=15, t=30, k=1).with_columns(pl.col("y", "x1").cum_sum().over("unit"))
    y, x = (frame[name].to_numpy().reshape(15, 30) for name in ("y", "x1"))
    means = np.column_stack([np.ones(30), y.mean(axis=0), x.mean(axis=0)])
    x = x - x @ means @ np.linalg.pinv(means)
    slopes = (x * y).sum(axis=1) / (x * x).sum(axis=1)
    fit = surcli.estimate(frame, cce=True, pool=pool)
    mean, std_error = fit.summary.filter(term="x1").select("mean", "std_error").row(0)
    if pool:
        assert mean == pytest.approx((x * y).sum() / (x * x).sum()) and fit.choices["cluster"] == "unit"
    else:
        assert_allclose([mean, std_error], [slopes.mean(), slopes.std(ddof=1) / 15**0.5])


def shares(rho):
    rng = np.random.default_rng(3)
    logs = rng.normal(size=(3, 60)) / 3
    errors = lfilter([1], [1, -rho], rng.normal(size=(3, 60)) * [[0.01], [0.02], [0.03]])
    values = 1 / 3 + (0.15 * np.eye(3) - 0.05) @ logs + errors - errors.mean(axis=0)
    columns = {f"{kind}{i}": rows[i] for kind, rows in (("w", values), ("p", np.exp(logs))) for i in range(3)}
    return pl.DataFrame(columns).with_row_index("t")


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_a_system_of_shares_does_not_depend_on_the_share_left_out(rho):
    matrices = []
    for i, j, base in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
        first, second = f"log(p{i}/p{base})", f"log(p{j}/p{base})"
        fit = surcli.estimate(
            shares(rho), f"w{i}, w{j} ~ {first} + {second}", time="t", restrict=f"[w{i}]{second} = [w{j}]{first}"
        )
        assert (fit.method, fit.serial == "none") == ("ifgls", rho == 0)
        contrasts = np.eye(3)[[i, j]] - np.eye(3)[base]
        matrices.append(contrasts.T @ column(fit, "estimate").reshape(2, 3)[:, 1:] @ contrasts)
        assert surcli.compare(shares(rho), baseline=reloaded(fit), max_shift=0).drift["passed"]
    assert_allclose(matrices[1:], [matrices[0]] * 2, atol=1e-7)


def test_only_a_panel_is_told_to_shrink_collinear_coefficients():
    frame = panel(n=8).with_columns(x2=pl.col("x1") + pl.col("x2") / 50)
    goods = frame.filter(pl.col("unit") == frame["unit"][0]).with_columns(
        **{f"w{i}": np.random.default_rng(i + 1).normal(size=40) for i in range(8)}
    )
    fits = surcli.estimate(frame, method="ols"), surcli.estimate(goods, eq=[f"w{i} ~ x1 + x2" for i in range(8)])
    advice = [next(warning.message for warning in fit.warnings if warning.code == "collinearity") for fit in fits]
    assert ["shrink" in message for message in advice] == [True, False]
