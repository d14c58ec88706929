import numpy as np
import polars as pl
import pytest

import surcli
from tests.support import oracle
from tests.support.common import GRUNFELD, KMENTA, MUNNELL, column, document, grunfeld, panel, saved, sur
from tests.support.studies import error_panel, persistent_errors


def test_errors_equal_fits_on_the_training_periods_alone():
    frame = panel(n=6, t=40)
    variances, result = (
        np.diag(oracle.Dense(frame).covariance()),
        surcli.compare(frame, methods=["ols", "fglasso"], folds=4),
    )
    for row in result.table.to_dicts():
        losses = []
        for fold in range(4):
            held = pl.col("time") // 10 == fold
            fit = surcli.estimate(
                frame.filter(~held), method=row["method"], folds=4 if row["method"] == "fglasso" else None
            )
            losses.append(np.diag(oracle.Dense(frame.filter(held)).covariance(column(fit, "estimate"))))
        relative = (losses / variances).mean(axis=1)
        assert (row["cv_mse"], row["cv_mse_std_error"], row["cv_mse_raw"]) == pytest.approx(
            (relative.mean(), relative.std(ddof=1) / 2, np.mean(losses))
        )
    assert result.table["relative_std_error"][0] == 1
    assert result["coefficients"].filter(method="ols").drop("method").equals(surcli.estimate(frame, method="ols").table)


def test_a_method_that_cannot_run_is_listed_with_the_reason():
    methods = {
        row["method"]: row for row in document("compare", *MUNNELL, "--methods", "ols,gls,fgls,ridge:sk")["methods"]
    }
    assert [row["status"] for row in methods.values()] == ["ok", "unavailable", "unavailable", "ok"]
    assert "more equations than periods" in methods["fgls"]["reason"]
    assert "--sigma" in methods["gls"]["reason"]


@pytest.mark.usefixtures("few_draws")
def test_a_winner_is_named_only_beyond_noise():
    noise = [surcli.compare(panel(seed=seed, t=100, rho=0.1), methods=["ols", "fgls"])["winner"] for seed in range(20)]
    assert noise.count(None) >= 18
    assert surcli.compare(panel(n=40, t=60, k=6, rho=0.9), methods=["ols", "adaptive"])["winner"] == "adaptive"
    text = sur("compare", *GRUNFELD).stdout
    assert "No winner" in text
    assert max(map(len, text.splitlines())) <= 80


@pytest.fixture
def baseline(tmp_path):
    sur("estimate", *GRUNFELD, "--method", "fglasso", "--output", tmp_path / "fit.json")
    return tmp_path / "fit.json"


def test_unchanged_data_has_no_drift(baseline):
    for args in (GRUNFELD, GRUNFELD[:1]):
        result = document("compare", *args, "--baseline", baseline, "--max-shift", 0)
        assert (result["drift"]["method"], result["drift"]["passed"]) == ("fglasso", True)


def test_drift_is_measured_in_the_baselines_standard_errors(baseline, tmp_path):
    error = next(
        r["std_error"]
        for r in document("estimate", *GRUNFELD, "--method", "fglasso")["coefficients"]
        if r["term"] == "value"
    )
    moved = grunfeld().with_columns(
        pl.col("invest") + pl.when(firm="Chrysler").then(3 * error * pl.col("value")).otherwise(0)
    )
    args = ["compare", saved(moved, tmp_path), "--baseline", baseline]
    flagged = [row for row in document(*args, code=5)["drift"]["coefficients"] if row["status"] != "ok"]
    assert [(row["equation"], row["term"], row["shift"]) for row in flagged] == [
        ("Chrysler", "value", pytest.approx(3))
    ]
    assert "[Chrysler]value" in sur(*args, code=5).stderr
    sur(*args, "--max-shift", 3.1)


@pytest.mark.parametrize(
    ("changed", "word"),
    [
        (grunfeld().filter(pl.col("firm") != "Chrysler"), "disappeared"),
        (grunfeld().with_columns(trend="year"), "appeared"),
    ],
)
def test_a_changed_set_of_coefficients_is_drift(changed, word, baseline, tmp_path):
    assert word in sur("compare", saved(changed, tmp_path), "--baseline", baseline, "--max-shift", 1e9, code=5).stderr


def test_a_baseline_keeps_its_restrictions_and_known_matrix(tmp_path):
    (tmp_path / "s.csv").write_text("demand,supply\n2,1\n1,3\n")
    sur(
        "estimate",
        *KMENTA,
        "--method",
        "gls",
        "--sigma",
        tmp_path / "s.csv",
        "--pool",
        "price",
        "--output",
        tmp_path / "f.json",
    )
    assert document("compare", KMENTA[0], "--baseline", tmp_path / "f.json", "--max-shift", 0)["drift"]["passed"]


def test_placebos_tell_true_intervals_from_narrow_ones():
    frame = error_panel(persistent_errors(np.random.default_rng(0), 20, 60, 0.9, factors=0))
    settings = {"methods": ["ols"], "placebo": 40, "placebo_kind": "policy"}
    plain, filtered = (surcli.compare(frame, serial=s, **settings).table.row(0, named=True) for s in ("none", "ar1"))
    assert plain["placebo_rejection_rate"] > 0.4
    assert (plain["placebo_relative_rmse"], plain["placebo_relative_rmse_se"]) == (pytest.approx(1), pytest.approx(0))
    assert 0.02 < filtered["placebo_rejection_rate"] < 0.08
    assert filtered["placebo_relative_rmse"] < 0.7


def test_placebos_have_their_size_with_gaps_weights_and_restrictions():
    frame = panel(6, 60, missing=0.1).with_columns(w=1 + (pl.col("time") % 2) / 10)
    result = surcli.compare(frame, x="x1,x2", weights="w", pool="x1", methods=["ols"], placebo=150)
    assert result["placebo"]["kinds"]["kind"].to_list() == ["policy", "persistent", "white"]
    assert result.table["placebo_rejection_rate"][0] == pytest.approx(0.05, abs=0.025)
    assert "Placebo test: 150 regressors" in repr(result)


def test_placebos_report_the_tests_over_all_equations():
    """Under errors near a random walk, least squares rejects all three far too often."""
    rng = np.random.default_rng(0)
    frame = error_panel(persistent_errors(rng, 12, 40, 0.97))
    names = [f"placebo_{test}_rejection_rate" for test in ("mean", "homogeneity", "pooled")]
    settings = {"methods": ["ols"], "placebo": 40, "placebo_kind": "persistent", "jobs": 1}
    wrong, right = (
        surcli.compare(frame, pool="x", **settings, **more).methods.select(names).row(0)
        for more in ({}, {"serial": "ar1", "rho": 0.97})
    )
    assert min(wrong) > 0.25
    assert max(right) < 0.15
    assert surcli.compare(frame, **settings | {"placebo": 2}).methods[names[2]].item() is None


def test_forecasts_are_scored_as_predict_makes_them():
    data = panel(n=3, t=30, k=1, missing=0.1).with_columns(
        pl.col("y") + (pl.col("y") - pl.col("x1") - 1).cum_sum().over("unit")
    )
    settings = {"method": "ols", "serial": "ar1", "rho": 0.8}
    squares = []
    for block in np.array_split(np.arange(30), 3):
        held_out = data.filter(pl.col("time").is_in(block.tolist()))
        fit = surcli.estimate(data.filter(~pl.col("time").is_in(block.tolist())), **settings)
        errors = []
        for (unit,), rows in held_out.group_by("unit"):
            earlier = data.filter(pl.col("time") < block[0], unit=unit).tail(1)
            line = np.poly1d(fit.coef[unit].to_numpy()[::-1])
            carried = 0.0
            if len(earlier):
                steps = rows["time"].to_numpy() - earlier["time"][0]
                carried = (earlier["y"][0] - line(earlier["x1"][0])) * 0.8**steps
            errors += list(rows["y"].to_numpy() - line(rows["x1"].to_numpy()) - carried)
        squares.append(np.mean(np.square(errors)))
    assert squares[-1] == pytest.approx((fit.predict(held_out).table["residual"] ** 2).mean())
    scored = surcli.compare(data, methods="ols", serial="ar1", rho=0.8, folds=3)
    assert scored.methods["cv_mse_raw"][0] == pytest.approx(np.mean(squares))


def test_the_default_is_compared_and_is_no_rival_of_the_method_that_it_chose():
    found = surcli.compare(panel(n=2, t=60))
    scores = dict(found.methods.select("method", "cv_mse").rows())
    assert scores["auto"] == pytest.approx(scores["fgls"])
    assert "auto" not in found.contenders


def test_methods_with_and_without_cr2_stand_side_by_side():
    compared = surcli.compare(panel(), methods=["ols", "auto"], cov="robust").coefficients
    assert compared.filter(method="ols")["df"].is_null().all() and compared.filter(method="auto")["df"].min() > 0
