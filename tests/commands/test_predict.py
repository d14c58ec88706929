import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import surcli
from tests.support import oracle
from tests.support.common import (
    GRUNFELD,
    KMENTA,
    REFERENCE,
    SAMPLES,
    codes,
    document,
    fails,
    panel,
    reloaded,
    saved,
    sur,
)
from tests.support.formulas import FRAME


def test_predictions_and_intervals_equal_the_formulas():
    training, new = oracle.Dense(panel()), oracle.Dense(panel(t=3, seed=9))
    beta, covariance = training.gls(training.covariance())
    table = surcli.predict(
        reloaded(surcli.estimate(panel(), method="fgls")), panel(t=3, seed=9).drop("y", "time"), level=0.9
    ).table
    variance = np.diag(new.x @ covariance @ new.x.T)
    noise = np.repeat(np.diag(training.covariance(beta)) * 40 / 37, 3)
    assert_allclose(table["prediction"], new.x @ beta)
    assert_allclose(table["conf_low"], new.x @ beta - stats.norm.ppf(0.95) * np.sqrt(variance))
    assert_allclose(table["pred_high"], new.x @ beta + stats.norm.ppf(0.95) * np.sqrt(variance + noise))


@pytest.mark.parametrize(
    "right",
    [
        "center(x1) + scale(x2)",
        "C(g) * x1",
        "g",
        "C(g, contr.sum)",
        "C(g, contr.treatment(base='top'))",
        "poly(x1, 3)",
        "bs(x1, df=4)",
        "cr(x1, df=3) - 1",
        "C(x1 > 0)",
        "C(k)",
        "np.log(abs(x1))",
    ],
)
def test_formulas_keep_their_training_state(right):
    frame = FRAME.with_columns(k=pl.col("time") % 3)
    fit, some = (
        surcli.estimate(frame, formula=f"y ~ {right}", method="fgls"),
        (frame["g"] == "top") & (frame["x1"] > 0) & (frame["k"] == 1),
    )
    predicted = surcli.predict(reloaded(fit), frame.filter(some).drop("y")).table
    assert_allclose(predicted["prediction"], fit.extra("residuals").filter(some)["fitted"])


def test_lags_keep_the_training_frequency():
    fit = surcli.estimate(panel(), formula="y ~ lag(x1)")
    result = surcli.predict(fit, panel().filter(pl.col("time") >= 38))
    assert_allclose(result.table["prediction"][1::2], fit.extra("residuals").filter(time=39)["fitted"])
    assert result.table["prediction"][::2].null_count() == 4
    assert "missing_predictions" in codes(result)
    assert surcli.predict(fit, panel().filter(pl.col("time") % 2 == 0)).table["prediction"].null_count() == 80


def test_a_raw_year_squared_keeps_its_standard_errors():
    frame = panel().with_columns(year=pl.col("time") + 1990)
    raw, centred = (
        surcli.predict(
            reloaded(surcli.estimate(frame, formula=f"y ~ x1 + {t} + I({t}**2)", method="fgls")), frame
        ).table
        for t in ("year", "time")
    )
    assert_allclose(raw["std_error"], centred["std_error"], rtol=1e-8)


def test_wide_data(tmp_path):
    sur("estimate", *KMENTA, "--output", tmp_path / "fit.json", "--residuals", tmp_path / "r.csv")
    rows = pl.DataFrame(document("predict", tmp_path / "fit.json", SAMPLES / "kmenta.csv")["predictions"])
    assert_allclose(rows.sort("equation", "row")["prediction"], pl.read_csv(tmp_path / "r.csv")["fitted"])
    assert "demand" in sur("predict", tmp_path / "fit.json", SAMPLES / "kmenta.csv").stdout


def test_unknown_units_levels_and_columns(tmp_path):
    frame = FRAME.with_columns(k=pl.col("time") % 3)
    (tmp_path / "fit.json").write_text(surcli.estimate(frame, formula="y ~ x1 + C(g) + C(k)").to_json())
    for changed, cause in [
        (frame.with_columns(unit=pl.lit("u009")), "no equation for the unit 'u009'"),
        (frame.with_columns(g=pl.lit("new")), "level 'new' of 'g'"),
        (frame.with_columns(k=7), "level 7"),
        (frame.drop("x1"), "no column 'x1'"),
    ]:
        assert cause in fails(3, "predict", tmp_path / "fit.json", saved(changed, tmp_path))


def test_a_regressor_that_was_left_out_is_not_ignored_in_silence():
    frame = panel().with_columns(x2=pl.when(unit="u000").then(2.0).otherwise("x2"))
    fit = surcli.estimate(frame)
    assert not codes(surcli.predict(fit, frame))
    assert "unidentified_prediction" in codes(surcli.predict(fit, panel()))


@pytest.mark.parametrize(
    "term",
    [
        "I(open('{}', 'w'))",
        "I(__import__('os').mkdir('{}'))",
        "np.save('{}', x1)",
        "I((x1).to_csv('{}'))",
        "{{open('{}', 'w')}}",
        "I(eval('1'))",
    ],
)
def test_a_saved_formula_cannot_run_code(term, tmp_path):
    fit = reloaded(surcli.estimate(panel(), formula="y ~ I(x1)"))
    fit["model"]["designs"][0]["formula"] = fit["model"]["specification"]["formula"] = "y ~ " + term.format(
        tmp_path / "x"
    )
    with pytest.raises((surcli.DataError, surcli.UsageError)):
        surcli.predict(fit, panel())
    with pytest.raises((surcli.DataError, surcli.UsageError)):
        surcli.compare(panel(), baseline=fit)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not a saved fit"),
        ("[]", "not a saved fit"),
        ('{"schema_version": 1}', "lacks 'model'"),
        ('{"schema_version": 99}', "newer release"),
    ],
)
def test_bad_fit_files(content, cause, tmp_path):
    (tmp_path / "fit.json").write_text(content)
    assert cause in fails(3, "predict", tmp_path / "fit.json", GRUNFELD[0])


def test_a_fit_saved_in_schema_version_1_still_opens():
    """Never write this file anew: it stands for the fits that users have saved."""
    path = REFERENCE / "fit_schema_1.json"
    row = document("predict", path, GRUNFELD[0])["predictions"][19]
    b = [c["estimate"] for c in json.loads(path.read_text())["coefficients"] if c["equation"] == "General Motors"]
    centred = 5593.6 - pl.read_csv(GRUNFELD[0])["value"].mean()
    assert row["prediction"] == pytest.approx(b[0] + b[1] * centred + b[2] * 1777.3 + b[3])
    assert document("compare", GRUNFELD[0], "--baseline", path, "--max-shift", 1e-6)["drift"]["passed"]


def test_observed_values_and_residuals_where_the_rows_have_them():
    fit, new = surcli.estimate(panel(), formula="scale(y) - x2 ~ x1"), panel(t=3, seed=9)
    new = new.with_columns(pl.when(pl.col("time") < 2).then("y"))
    table = surcli.predict(reloaded(fit), new).table
    observed = (new["y"] - panel()["y"].mean()) / panel()["y"].std() - new["x2"]
    assert_allclose(table["observed"], observed)
    assert_allclose(table["residual"], observed - table["prediction"])
    assert (table["prediction"].null_count(), table["residual"].null_count()) == (0, 4)
    for without in (new.drop("y"), new.with_columns(y=pl.lit("to come"))):
        assert surcli.predict(fit, without).table.equals(table.drop("observed", "residual"))


def test_a_missing_level_or_a_value_beyond_a_spline_gives_an_empty_prediction():
    fit = surcli.estimate(FRAME, formula="y ~ bs(x1, df=4) + g", method="ols")
    new = FRAME[:4].with_columns(
        g=pl.Series([None, "NA", *FRAME["g"][2:4]]), x1=pl.Series([0, 0, 99, FRAME["x1"][3]], dtype=float)
    )
    result = surcli.predict(reloaded(fit), new)
    assert result.table["prediction"].to_list() == [
        None,
        None,
        None,
        pytest.approx(fit.extra("residuals")["fitted"][3]),
    ]
    assert codes(result) == {"missing_predictions", "outside_range"}


def random_formula(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def number(depth):
        if not depth:
            return pick("x1", "x2", "gappy")
        shape = pick(
            *("center({0})", "scale({0})", "lag({0})", "diff({0}, 2)", "log(abs({0}))", "sqrt({0} + 3)"),
            *("I({0}*{0})", "I({0} - {1}^2)", "where({0} > 0, {0}, {1})", "I(({0} > 0) + ({1} > 0))"),
            *("I({0}/sd({1}))", "max({0}, quantile({1}, 0.2))"),
        )
        return shape.format(number(depth - 1), number(rng.integers(depth)))

    def factor():
        shape = pick(
            *("{}", "{}", "poly({}, 2)", "bs({}, df=4)", "cr({}, df=3, constraints='center')", "C({} > 0.5)"),
            *("g", "lag(g)", "C(k)", "C(g, contr.sum)", "C(lag(k), contr.poly)", "I(g == 'lo')"),
        )
        return shape.format(f"I({number(rng.integers(3))} + x2/9)")

    left = pick("y", "log(y) - x1", "scale(y)", "diff(center(y))", "y/mean(y)")
    return f"{left} ~ {factor()} + {factor()}{pick(':', '*', ' + ')}{pick('w', 'center(w)')}{pick('', ' - 1')}"


@pytest.mark.parametrize("seed", range(40))
def test_predictions_on_the_training_rows_are_the_fitted_values(seed):
    """So are those of one unit alone, whose own centres, knots and levels would be others."""
    rng = np.random.default_rng(seed)
    frame = panel(n=2, t=90, seed=seed, missing=0.03)
    frame = frame.with_columns(
        pl.col("y").abs() + 1,
        k=pl.Series(rng.integers(3, size=len(frame))),
        g=pl.Series(rng.choice(["lo", "mid", "top", "NA"], len(frame), p=[0.35, 0.3, 0.3, 0.05])),
        w=pl.Series(rng.normal(size=len(frame))),
        gappy=pl.Series(np.where(rng.random(len(frame)) < 0.04, np.nan, rng.normal(size=len(frame)))),
    )
    fit = surcli.estimate(frame, formula=random_formula(rng), method="ols")
    for rows in (frame, frame.filter(unit="u001").reverse()):
        expected = fit.extra("residuals").filter(pl.col("equation").is_in(rows["unit"].implode()))
        table = (
            surcli.predict(reloaded(fit), rows).table.drop_nulls("residual").sort("equation", pl.col("time").cast(int))
        )
        assert_allclose(table["prediction"], expected["fitted"], rtol=1e-6, atol=1e-8)
        assert_allclose(table["observed"], expected["observed"], atol=1e-12)


def test_units_of_several_columns_and_units_that_were_left_out():
    frame = panel().with_columns(sex=pl.when(pl.col("time") < 20).then(pl.lit("F")).otherwise(pl.lit("M")))
    frame = frame.filter((pl.col("unit") != "u003") | (pl.col("time") < 22)).with_columns(pl.col("time") % 20)
    fit = surcli.estimate(frame, unit="unit,sex", formula="y ~ lag(x1)", method="ols", drop_unusable=True)
    table = surcli.predict(reloaded(fit), frame).table
    assert_allclose(table["prediction"].drop_nulls(), fit.extra("residuals")["fitted"])
    assert table.filter(equation="u003/M")["prediction"].to_list() == [None, None]


def test_several_outcomes_of_one_panel_keep_their_lags_within_units():
    fit = surcli.estimate(panel(), eq=["y ~ lag(x1)", "x2 ~ x1"], unit="unit", time="time", method="fgls")
    table = surcli.predict(reloaded(fit), panel()).table.drop_nulls("prediction").with_columns(pl.col("time").cast(int))
    both = fit.extra("residuals").join(table, on=["equation", "unit", "time"])
    assert len(both) == len(table) == 156 + 160
    assert_allclose(both["prediction"], both["fitted"])
