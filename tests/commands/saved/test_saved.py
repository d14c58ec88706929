"""Saved fits: from the first release, edited, and as baselines."""

import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import REFERENCE, SAMPLES, codes, panel, reloaded, saved
from tests.support.formulas import FRAME

RELEASED = json.loads((REFERENCE / "fits_release_0_1.json").read_text())
"""Written by release 0.1, with its own fitted values. Never write it anew."""
DEFAULTS = json.loads((REFERENCE / "default_baselines.json").read_text())


def drift(data, baseline, **settings):
    return surcli.compare(data, baseline=baseline, **settings)


@pytest.mark.parametrize("case", RELEASED["cases"], ids=lambda case: case["fit"]["model"]["specification"]["formula"])
def test_a_fit_of_the_first_release_keeps_its_meaning(case):
    predicted, checked = (
        surcli.predict(case["fit"], RELEASED["data"]),
        drift(RELEASED["data"], case["fit"], max_shift=1e-6),
    )
    then = pl.DataFrame(case["residuals"]).with_columns(pl.col("time").cast(str))
    both = then.join(predicted.table, on=["equation", "time"], suffix="_now")
    assert_allclose(both["prediction"], then["fitted"], atol=1e-8)
    if "observed_now" in both.columns:
        assert_allclose(both["observed_now"], then["observed"], atol=1e-8)
    else:  # it did not save what the left side had learned
        assert case["fit"]["model"]["specification"]["formula"].startswith("scale(y)")
    assert checked.failure is None
    assert ("outdated_formula" in codes(predicted)) == ("outdated_formula" in codes(checked)) == case["misread"]


TRENDING = FRAME.with_columns(x1=pl.col("x1") / 4 + pl.col("time")).with_columns(y=pl.col("y") + 3 * pl.col("x1"))


@pytest.mark.parametrize(
    "formula",
    ["y ~ center(x1)", "y ~ scale(x1)", "y ~ poly(x1, 2)", "y ~ bs(x1, df=4)", "scale(y) ~ x1", "y ~ I(x1/sd(x1))"],
)
def test_the_drift_check_keeps_what_the_baseline_learned(formula):
    baseline = reloaded(surcli.estimate(TRENDING.filter(pl.col("time") < 38), formula=formula, method="ols"))
    for given in ({}, {"formula": formula.replace(" ~ ", "~")}):
        assert drift(TRENDING, baseline, **given).failure is None
        rescaled = TRENDING.filter(pl.col("time") < 38).with_columns(pl.col("y" if "(y)" in formula else "x1") * 10)
        assert drift(rescaled, baseline, **given).failure.code == "drift"


def test_a_new_level_appears_and_leaves_the_base_alone():
    baseline = surcli.estimate(FRAME, formula="y ~ g", method="ols")
    more = pl.concat([FRAME, FRAME.with_columns(pl.col("time") + 40, g=pl.lit("extra"), y=pl.col("y") + 50)])
    rows = pl.DataFrame(drift(more, baseline, max_shift=1e-6).to_dict()["drift"]["coefficients"])
    assert set(rows.filter(pl.col("status") != "ok").select("term", "status").rows()) == {("g[T.extra]", "added")}


def test_row_numbers_that_a_baseline_used_stay_regressors():
    frame = panel().with_row_index("obs")
    baseline = reloaded(surcli.estimate(frame, x=["obs", "x1", "x2"], method="ols"))
    baseline["model"]["specification"]["x"] = []
    assert drift(frame, baseline, max_shift=0).failure is None


@pytest.mark.parametrize("named", [True, False])
def test_a_sorted_fit_is_read_by_name(named):
    data, equations = SAMPLES / "kmenta.csv", ["z: consump ~ trend + price", "a: income ~ trend + price"]
    fit = reloaded(surcli.estimate(data, eq=equations, method="gls", sigma=np.array([[1.0, 0.5], [0.5, 9.0]])))
    expected = surcli.predict(fit, data).table
    fit["coefficients"].sort(key=lambda row: (row["term"].lower(), row["equation"]))
    fit["model"]["equations"].reverse()
    for entry in () if named else fit["model"]["equations"]:  # as release 0.1 wrote it
        del entry["terms"], entry["position"]
    assert surcli.predict(fit, data).table.equals(expected)
    assert drift(data, fit, max_shift=0).failure is None


@pytest.mark.parametrize(
    "edit",
    [
        lambda fit: fit["model"]["specification"].update(restrict=None),
        lambda fit: fit["model"]["specification"].update(intercept="no"),
        lambda fit: fit["model"]["specification"].update(formula="y ~ scale(x1)"),
        lambda fit: fit["model"]["settings"].update(level=None),
        lambda fit: fit["model"]["reading"].update(na=[{}]),
        lambda fit: fit["model"]["clock"].update(step="one"),
        lambda fit: fit["model"].update(unit=None),
        lambda fit: fit["coefficients"].pop(),
        lambda fit: fit["coefficients"].append(fit["coefficients"][0]),
        lambda fit: fit["coefficients"][1].update(term="x2"),
        lambda fit: fit["coefficients"][1].update(estimate=None),
        lambda fit: fit["model"]["equations"].pop(),
        lambda fit: fit["model"]["equations"][0].update(error_variance=-1),
        lambda fit: fit["model"]["designs"][0]["state"]["transforms"].clear(),
        lambda fit: fit["model"]["designs"][0]["state"]["categories"].clear(),
        lambda fit: fit["model"]["designs"][0]["state"]["transforms"]["center(_sur1_)"].update(center=None),
        lambda fit: fit["model"]["designs"][0].update(grammar=4),
    ],
)
def test_a_damaged_fit_is_refused(edit):
    fit = reloaded(surcli.estimate(FRAME, formula="y ~ center(x1) + g", method="ols"))
    edit(fit)
    for use in (lambda: surcli.predict(fit, FRAME), lambda: drift(FRAME, fit)):
        with pytest.raises(surcli.DataError) as caught:
            use()
        assert caught.value.code == "invalid_fit"


def test_reading_options_need_no_repeating(tmp_path):
    frame = panel().with_columns(pl.when(pl.int_range(pl.len()) != 35).then("x1").otherwise(-99.0))
    fit = surcli.estimate(saved(frame, tmp_path), method="ols", na=["-99"], where="time >= 10", separator=",")
    assert drift(tmp_path / "panel.csv", reloaded(fit), max_shift=0).failure is None
    assert drift(tmp_path / "panel.csv", reloaded(fit), max_shift=0, where="time >= 20").failure is not None
    frame.write_parquet(tmp_path / "panel.parquet")
    for name in ("panel.csv", "panel.parquet"):
        everything = surcli.predict(reloaded(fit), tmp_path / name).table
        assert (len(everything), everything["prediction"].null_count()) == (160, 1)
    assert len(surcli.predict(reloaded(fit), tmp_path / "panel.csv", where="time < 5").table) == 20


@pytest.mark.parametrize("right", ["k", "k + I(x1^2)", "C(k)"])
def test_a_column_stays_what_it_was_in_the_baseline(right):
    frame = FRAME.with_columns(k=pl.col("time") % 3)
    baseline = surcli.estimate(frame, formula=f"y ~ {right}", method="ols")
    declared = frame.with_columns(pl.col("k").cast(str).cast(pl.Enum(["2", "1", "0"])))
    assert drift(declared, baseline, max_shift=0).failure is None


@pytest.mark.parametrize("case", DEFAULTS, ids=lambda case: f"{case['fit']['sur_version']} {case['model']}")
def test_a_baseline_of_an_earlier_default_is_refitted_as_it_was_made(case):
    rows = reloaded(drift(SAMPLES / case["data"], case["fit"]))["drift"]["coefficients"]
    assert max(abs(row["shift"]) for row in rows) < 1e-6
