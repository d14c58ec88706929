"""The adaptive estimator and the bootstrap: small, seeded versions of the studies in docs/accuracy.md."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import GRUNFELD, MUNNELL, SAMPLES, codes, column, document, fails, panel, saved

pytestmark = pytest.mark.usefixtures("few_draws")


def study(**settings):
    rows = surcli.simulate(seed=21, jobs=1, **settings).table
    return {row["method"]: row for row in rows.to_dicts()}


@pytest.mark.parametrize(
    ("design", "limit"), [("band", 1.05), ("lattice", 1.03), ("factor", 1.10), ("independent", 1.02)]
)
def test_close_to_known_sigma_with_honest_intervals(design, limit):
    adaptive = study(design=design, n=49, t=200, reps=20, methods=["gls", "adaptive"])["adaptive"]
    assert adaptive["relative_rmse"] <= limit
    assert 0.93 <= adaptive["coverage"] <= 0.97


def test_short_panels_with_factors_cover():
    rows = study(
        design="factor", n=48, t=30, regressors=3, intercept=True, reps=20, methods=["ols", "fglasso", "adaptive"]
    )
    assert rows["adaptive"]["coverage"] >= 0.92 > rows["fglasso"]["coverage"]
    assert rows["adaptive"]["rmse"] < 0.85 * rows["ols"]["rmse"]


def test_intervals_cover_with_munnells_regressors():
    frame, rng, hits = pl.read_csv(SAMPLES / "munnell.csv"), np.random.default_rng(0), []
    for _ in range(12):
        errors = rng.normal(1, 0.5, (48, 2)) @ rng.normal(size=(2, 17)) + rng.normal(size=(48, 17))
        fit = surcli.estimate(
            frame.with_columns(log_gsp=errors.ravel()), unit="state", time="year", y="log_gsp", jobs=1
        )
        hits.append(column(fit, "p_value") > 0.05)
    assert 0.92 <= np.mean(hits) <= 0.98


def test_finds_factors_only_where_there_are_some():
    frame, rng = panel(n=40, t=100, rho=0.3), np.random.default_rng(0)
    shocks = rng.normal(size=(40, 2)) @ rng.normal(size=(2, 100))
    assert surcli.estimate(frame.with_columns(pl.col("y") + shocks.ravel()))["n_factors"] == 2
    assert surcli.estimate(frame)["n_factors"] == 0
    assert "at most" in fails(4, "estimate", *MUNNELL, "--factors", 30)


def test_a_negated_response_only_negates_its_statistics():
    sign = pl.when(unit="u002").then(-1).otherwise(1)
    first, second = (
        surcli.estimate(data, method="adaptive").table for data in (panel(), panel().with_columns(pl.col("y") * sign))
    )
    assert_allclose(first["statistic"].abs(), second["statistic"].abs(), rtol=1e-7)


def test_bootstrap_intervals_cover_where_classical_ones_do_not():
    cell = {"design": "band", "n": 10, "t": 20, "reps": 120, "methods": "fgls"}
    assert 0.93 <= study(cov="bootstrap", draws=59, **cell)["fgls"]["coverage"] <= 0.975
    assert study(**cell)["fgls"]["coverage"] < 0.85


def test_the_bootstrap_of_least_squares_is_students_t():
    exact = surcli.estimate(panel(n=2, t=12), method="ols", test="x1 = 1")
    drawn = surcli.estimate(panel(n=2, t=12), method="ols", test="[u000]x1 = 1", cov="bootstrap", draws=4999)
    assert_allclose(
        column(drawn, "conf_high") - column(drawn, "estimate"),
        column(exact, "conf_high") - column(exact, "estimate"),
        rtol=0.06,
    )
    single = surcli.estimate(panel(n=2, t=12), method="ols", test="[u000]x1 = 1")
    assert drawn["tests"]["p_value"][-1] == pytest.approx(single["tests"]["p_value"][-1], abs=0.02)


@pytest.mark.parametrize("scheme", ["parametric", "blocks"])
def test_the_bootstrap_is_seeded_and_independent_of_jobs(scheme):
    args = ["estimate", *GRUNFELD, "--cov", "bootstrap", "--draws", 99, "--resample", scheme]
    first = document(*args, "--jobs", 1)
    assert first == document(*args, "--jobs", 3)
    assert first["coefficients"] != document(*args, "--seed", 5)["coefficients"]


def persistent(t, rho):
    frame, rng = panel(n=3, t=t), np.random.default_rng(3)
    errors = rng.normal(size=(3, t))
    for period in range(1, t):
        errors[:, period] += rho * errors[:, period - 1]
    return frame.with_columns(y=errors.ravel())


def test_blocks_allow_for_autocorrelation():
    classical = surcli.estimate(persistent(600, 0.6), method="fgls")
    blocks = surcli.estimate(
        persistent(600, 0.6), method="fgls", cov="bootstrap", resample="blocks", block_length=20, draws=199
    )
    assert "autocorrelation" in codes(classical) - codes(blocks)
    # The long-run standard deviation of an AR(1) mean is sqrt((1 + rho) / (1 - rho)) = 2 times the naive one.
    assert np.mean(column(blocks, "std_error")[::3] / column(classical, "std_error")[::3]) == pytest.approx(2, rel=0.15)


def test_white_noise_is_rarely_called_autocorrelated():
    trending = (panel(30, 15, 2, seed, 0.9).with_columns(trend="time") for seed in range(100))
    assert sum("autocorrelation" in codes(surcli.estimate(frame, method="ols")) for frame in trending) <= 2


def test_failed_draws_are_counted(tmp_path):
    def run(periods):
        frame = panel().with_columns(event=pl.col("time").is_in(periods))
        return ["estimate", saved(frame, tmp_path), "--cov", "bootstrap", "--resample", "blocks", "--draws", 99]

    result = document(*run([3, 13, 23]))
    assert result["inference"]["failed_draws"] > 0
    assert "failed_draws" in codes(result)
    assert "--resample parametric" in fails(4, *run([3]))


def test_fgls_warns_of_narrow_intervals_and_names_the_remedy():
    warning = surcli.estimate(panel(10, 30), method="fgls").warnings[0]
    assert warning.code == "intervals_too_narrow"
    assert "--cov bootstrap" in warning.shell_message
    assert not codes(surcli.estimate(panel(3, 100), method="fgls"))


def test_fglasso_warns_of_narrow_intervals_in_short_panels_only():
    assert "intervals_too_narrow" in codes(surcli.estimate(panel(10, 30), method="fglasso"))
    assert "intervals_too_narrow" not in codes(surcli.estimate(panel(10, 40), method="fglasso"))
    assert "intervals_too_narrow" not in codes(surcli.estimate(panel(10, 30), method="adaptive"))
