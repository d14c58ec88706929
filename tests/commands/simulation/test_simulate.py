import io
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from surcli.base.options.simulation import Request
from surcli.commands.simulation.designs import Cell, draw
from surcli.commands.simulation.plan import plan_cells
from surcli.estimation.estimators import fgls
from tests.support.common import REFERENCE, SUR, codes, column, document, fails, process, sur

STUDY = ["simulate", "--design", "band,factor", "--n", "12", "--t", "40", "--reps", "60", "--seed", "3"]
RIDGE_TMSE = {
    0.75: [1.36, 0.83, 1.30, 1.07, 6.31, 0.84, 0.86, 1.01, 3.14, 10.99],
    0.97: [10.65, 5.03, 7.67, 3.86, 4.03, 1.21, 2.10, 1.01, 2.10, 8.42],
    0.99: [31.68, 15.01, 20.06, 7.86, 3.07, 1.88, 4.19, 0.86, 1.61, 7.23],
}
"""GLS and the nine rules, from an independent implementation with 1000 replications."""


def test_designs_are_the_papers():
    def omega(design, n):
        return np.linalg.inv(draw(Cell(design, n, 5), 0, 0).sigma)

    assert_allclose(omega("band", 7)[3], [0, 0.3, 0.6, 1, 0.6, 0.3, 0], atol=1e-12)
    assert_allclose(
        omega("lattice", 9)[[2, 4]],
        np.array([[0, 1, 4, 0, 0, 1, 0, 0, 0], [0, 1, 0, 1, 4, 1, 0, 1, 0]]) / 4,
        atol=1e-12,
    )
    assert_allclose(omega("ar1", 4)[0], [1, 0.6, 0.36, 0.216])
    assert_allclose(np.linalg.inv(omega("dense", 4))[1], [0.2, 1, 0.2, 0], atol=1e-12)


@pytest.mark.parametrize("error_df", [None, 8.0])
def test_draws_have_the_stated_moments(error_df):
    data = draw(Cell("factor", 4, 200_000, 2, error_df=error_df, factors=2, rho_x=0.6), 0, 0)
    errors = data.system.y - np.einsum("nk,nkt->nt", data.beta.reshape(4, 2), data.system.x)
    assert_allclose(np.cov(errors), data.sigma, atol=0.1)
    assert np.mean(errors[0] ** 4) / np.var(errors[0]) ** 2 == pytest.approx(4.5 if error_df else 3, rel=0.1)
    assert np.corrcoef(data.system.x[0])[0, 1] == pytest.approx(0.6, abs=0.01)


def test_presets_have_the_papers_cells():
    paper = pl.read_csv(REFERENCE / "fglasso_table1.csv").select("design", "n", "t")
    assert {(c.design, c.n, c.t) for c in plan_cells(Request(preset="table1"))} == set(paper.rows())
    assert [
        len(plan_cells(Request(preset=name))) for name in ("table-b1", "table-b2", "table-b3", "table-b4", "ridge")
    ] == [
        15,
        15,
        15,
        15,
        112,
    ]


def test_small_cells_of_table_1_reproduce():
    ours = surcli.simulate(preset="table1", n=[49, 50], reps=20, seed=1, jobs=1).table
    both = ours.join(pl.read_csv(REFERENCE / "fglasso_table1.csv"), on=["design", "n", "t", "method"], suffix="_paper")
    noise = (both["rmse_se"] ** 2 + both["rmse_sd_paper"] ** 2 / 100).sqrt()
    assert len(both) == 16
    assert ((both["rmse"] - both["rmse_paper"]).abs() < 3 * noise).all()


@pytest.mark.parametrize("rho", RIDGE_TMSE)
def test_the_ridge_table_reproduces(rho):
    ours = surcli.simulate(design="collinear", rho_x=rho, reps=250, seed=1, jobs=1).table
    noise = ours["tmse_se"].to_numpy() * np.sqrt(1 + 250 / 1000)
    assert (np.abs(ours["tmse"].to_numpy() - RIDGE_TMSE[rho]) < 3 * noise).all()


def test_one_panel_through_a_pipe_is_the_studys_first_replication(tmp_path):
    design = ["simulate", "--design", "band", "--n", "50", "--t", "100"]
    data = process(*design, "--panel", "-", "--truth", tmp_path / "truth.csv").stdout
    assert process("estimate", "-", input=data).returncode == 0
    fit = document("estimate", "-", "--no-intercept", "--method", "fglasso", stdin=data)
    errors = column(fit, "estimate") - pl.read_csv(tmp_path / "truth.csv")["value"].to_numpy()
    row = document(*design, "--reps", 1, "--methods", "fglasso")["results"][0]
    assert (row["rmse"], row["max_error"], row["tmse"], row["lambda"]) == pytest.approx(
        (np.sqrt(np.mean(errors**2)), np.abs(errors).max(), np.sum(errors**2), fit["lambda"])
    )
    assert pl.read_csv(io.BytesIO(data)).columns == ["unit", "time", "y", "x"]


def test_an_undefined_method_shows_as_such():
    result = document(
        "simulate",
        "--design",
        "band",
        "--n",
        "30",
        "--t",
        "20",
        "--reps",
        4,
        "--methods",
        "ols,gls,fgls",
        "--baseline",
        "ols",
        "--jobs",
        1,
    )
    _, gls, undefined = result["results"]
    assert (undefined["status"], undefined["reps"], undefined["rmse"], undefined["failed"]) == ("undefined", 0, None, 0)
    assert (gls["baseline"], gls["win_rate_rmse"]) == ("ols", 1.0)
    assert not result["warnings"]


def test_failed_replications_are_counted(monkeypatch):
    real, calls = fgls.fit, iter(range(99))

    def flaky(*args):
        if next(calls) % 5 == 0:
            raise np.linalg.LinAlgError("singular")
        return real(*args)

    monkeypatch.setattr(fgls, "fit", flaky)
    result = surcli.simulate(design="band", n=3, t=30, reps=10, methods="fgls", jobs=1)
    assert result.table.select("reps", "failed").row(0) == (8, 2)
    assert "failed_replications" in codes(result)


@pytest.fixture(scope="module")
def expected():
    return document(*STUDY, "--jobs", 1)["results"]


def test_two_workers_give_the_same_numbers(expected):
    assert json.loads(process(*STUDY, "--jobs", 2, "--format", "json").stdout)["results"] == expected


def test_a_cell_does_not_depend_on_the_rest_of_the_study(expected):
    alone = document(*STUDY, "--design", "factor", "--methods", "fglasso", "--jobs", 1)["results"][0]
    assert alone["rmse"] == expected[-1]["rmse"]


def start_until(checkpoint, lines, *flags):
    """Start the study, and return once the checkpoint has this many lines."""
    command = [*SUR, *STUDY, "--checkpoint", checkpoint, "--format", "json", *flags]
    running = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    while not checkpoint.exists() or checkpoint.read_bytes().count(b"\n") < lines:
        assert running.poll() is None, running.stderr.read()
        time.sleep(0.01)
    return running


def test_a_killed_study_resumes_with_the_same_numbers(expected, tmp_path):
    checkpoint = tmp_path / "study.jsonl"
    running = start_until(checkpoint, 10, "--jobs", "2")
    running.kill()
    running.communicate(timeout=60)  # returns only once the workers, which share the pipes, are gone too
    done = checkpoint.read_bytes().count(b"\n") - 1
    assert 0 < done < 120
    with checkpoint.open("ab") as file:
        file.write(b'[0, 59, [{"rmse": 0.')
    resumed = document(*STUDY, "--checkpoint", checkpoint, "--jobs", 1)
    assert resumed["results"] == expected
    assert f"Took {done} replications" in resumed["notes"][0]["message"]
    assert checkpoint.read_bytes().count(b"\n") == 121


def test_ctrl_c_ends_a_study_without_a_word(tmp_path):
    running = start_until(tmp_path / "study.jsonl", 10, "--jobs", "2")
    running.send_signal(signal.SIGINT)
    output, errors = running.communicate(timeout=60)
    assert (running.returncode, output, errors) == (130, b"", b"")


@pytest.mark.parametrize(
    "change", [["--seed", "4"], ["--n", "4"], ["--methods", "gls"], ["--reps", "3"], ["--level", "0.9"]]
)
def test_a_checkpoint_of_another_study_is_refused(change, tmp_path):
    args = [
        "simulate",
        "--design",
        "band",
        "--n",
        3,
        "--reps",
        2,
        "--methods",
        "ols",
        "--jobs",
        1,
        "--checkpoint",
        tmp_path / "c",
    ]
    sur(*args)
    before = (tmp_path / "c").read_bytes()
    assert "another study" in fails(2, *args, *change)
    assert (tmp_path / "c").read_bytes() == before


def test_dask_gives_the_same_numbers_although_a_worker_is_killed(expected, tmp_path):
    from distributed import Client, LocalCluster

    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**settings, local_directory=str(tmp_path)) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        running = start_until(tmp_path / "c", 10, "--scheduler", cluster.scheduler_address)
        os.kill(victim, signal.SIGKILL)
        assert (tmp_path / "c").read_bytes().count(b"\n") < 121
        output, errors = running.communicate(timeout=240)
    assert running.returncode == 0, errors
    assert json.loads(output)["results"] == expected


def test_a_missing_dask_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert '".[dask]"' in fails(2, *STUDY, "--scheduler", "tcp://127.0.0.1:1")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--design"),
        ("--design lattice --n 50", "49 or 64"),
        ("--design band --methods ols,lasso", "'lasso'"),
        ("--design band --methods ridge:best", "'best'"),
        ("--design band --methods ols --lambda 1", "--lambda"),
        ("--design band --n 2,3 --panel -", "one data set"),
        ("--design band --reps 5 --panel -", "--reps"),
        ("--design band --rho-error 0.5", "collinear"),
        ("--preset table1 --regressors 2", "preset"),
        ("--design band --reps 0", "--reps"),
    ],
)
def test_wrong_usage(flags, cause):
    assert cause in fails(2, "simulate", *flags.split())


def test_persistent_designs_defeat_least_squares_but_not_the_filter():
    data = draw(Cell("independent", 40, 400, error_ar=0.7, x_ar=0.5), 1, 0)
    x = data.system.x[:, 0]
    for series, rho in ((x, 0.5), (data.system.y - data.beta[:, None] * x, 0.7)):
        assert np.vdot(series[:, 1:], series[:, :-1]) / np.vdot(series, series) == pytest.approx(rho, abs=0.02)
    settings = {"design": "band", "n": 10, "t": 100, "error_ar": 0.7, "x_ar": 0.8, "reps": 40, "jobs": 1}
    gls, ols = surcli.simulate(methods=["gls", "ols"], **settings).table["coverage"]
    assert ols < 0.8 < 0.92 < gls < 0.98
