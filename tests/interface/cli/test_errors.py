"""Bad input: its exit code, and a message that names the cause."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

import surcli
from surcli.base import runtime
from tests.support.common import (
    FIRMS,
    GRUNFELD,
    KMENTA,
    MUNNELL,
    SAMPLES,
    codes,
    column,
    document,
    fails,
    panel,
    saved,
    sur,
)

TEXT = (SAMPLES / "grunfeld.csv").read_text()


def test_unknown_column_suggests_the_nearest():
    assert "Did you mean 'value'?" in fails(3, "estimate", *GRUNFELD, "--x", "vlaue")


def test_repeated_unit_and_time():
    message = fails(3, "estimate", "-", *FIRMS, stdin=TEXT + "General Motors,1936,1,2,3\n")
    assert "'General Motors' has period 1936 twice, on line 3 and line 102" in message


@pytest.mark.parametrize("cell", ["oops", "inf", "-Infinity", "1e999", "1e200", "12abc", "#DIV/0!", "-"])
@pytest.mark.parametrize("flags", [[], ["--x", "value,capital"]])
def test_text_or_infinity_in_a_number_column(cell, flags):
    message = fails(3, "estimate", "-", *FIRMS, *flags, stdin=TEXT.replace("4661.7", cell))
    assert "column 'value', line 3" in message


def test_a_column_of_mostly_text_is_not_dropped_in_silence():
    frame = panel().with_columns(odd=pl.when(pl.col("time") < 5).then(pl.lit("1.5")).otherwise(pl.lit("low")))
    with pytest.raises(surcli.DataError, match="'odd' holds 12% numbers"):
        surcli.estimate(frame)
    result = surcli.estimate(frame.with_columns(odd=pl.lit("low")))
    assert any("not used: 'odd'" in notice.message for notice in result.notices)


def test_too_few_periods(tmp_path):
    assert "Too few periods" in fails(4, "estimate", saved(panel(t=3), tmp_path))
    assert "--lambda" in fails(4, "estimate", saved(panel(t=4), tmp_path), "--method", "fglasso")
    assert "not_tuned" in codes(document("estimate", saved(panel(t=4), tmp_path)))


@pytest.mark.parametrize("response", [2 * pl.col("x1") + 1, pl.lit(7.1), pl.lit(0.0)])
def test_perfect_fit(response, tmp_path):
    frame = panel().with_columns(y=pl.when(unit="u002").then(response).otherwise("y"))
    assert "fit 'u002' perfectly" in fails(4, "estimate", saved(frame, tmp_path))


def shares(decimals):
    frame = panel(t=60).with_columns(pl.col("x1", "x2").first().over("time"), pl.col("y").abs())
    return frame.with_columns((pl.col("y") / pl.col("y").sum().over("time")).round(decimals))


def test_the_two_kinds_of_singular_covariance_are_told_apart(tmp_path):
    wide = fails(4, "estimate", *MUNNELL, "--method", "fgls")
    assert "more equations than periods" in wide
    assert "fglasso" in wide
    for decimals in (15, 6):
        adding = fails(4, "estimate", saved(shares(decimals), tmp_path), "--method", "fgls")
        assert "add up, as shares do" in adding
        assert "Drop one" in adding
    assert "nearly_singular" in codes(document("estimate", saved(shares(3), tmp_path), "--method", "fgls"))
    automatic = document("estimate", saved(shares(15), tmp_path))
    assert automatic["method"] == "adaptive"
    assert "equations_add_up" in codes(automatic)


def test_ifgls_without_a_maximum(tmp_path):
    assert "no maximum" in fails(4, "estimate", saved(panel(n=10, t=14, k=3), tmp_path), "--method", "ifgls")


@pytest.mark.parametrize(
    ("value", "code"),
    [(pl.lit(5.0), "constant_regressor"), (pl.col("x1") * 3 - 1, "collinear_regressor"), (None, "empty_regressor")],
)
def test_a_useless_regressor_is_left_out_of_that_equation_only(value, code):
    def with_x2(value):
        return panel().with_columns(x2=pl.when(unit="u001").then(value).otherwise("x2"))

    result = surcli.estimate(with_x2(value), method="fgls")
    assert [w.code for w in result.warnings] == [code]
    assert "'x2'" in result.warnings[0].message
    assert "'u001'" in result.warnings[0].message
    assert result.table.filter(term="x2")["equation"].to_list() == ["u000", "u002", "u003"]
    np.testing.assert_allclose(column(result, "estimate"), column(surcli.estimate(with_x2(None)), "estimate"))


@pytest.mark.parametrize(
    "flags",
    [
        "--method ols --lambda 0.1",
        "--method fgls --no-standardize",
        "--method fgls --tol 0.1",
        "--method fglasso --ridge-k 1",
        "--method fglasso --lambda 0.1 --folds 3",
        "--method fglasso --lambda 0.1 --lambdas 1,2",
        "--method fglasso --lambda -1",
        "--method fglasso --lambda nan",
        "--method fglasso --lambdas a",
        "--method adaptive --factors many",
        "--method ridge --ridge-rule sk --ridge-k 1",
        "--method gls",
        "--method lasso",
        "--method ols --edges e.csv",
        "--lambda 0.1",
        "--lags 2",
        "--draws 99",
        "--cov cluster",
        "--cluster year --cov hac",
        "--cov finite-sample",
        "--level 95",
        "--jobs 0",
        "--missing maybe",
        "--format yaml",
        "--sheet 1",
        "--x invest",
        "--formula invest~value",
        "--no-such-option",
    ],
)
def test_wrong_usage(flags):
    message = fails(2, "estimate", *GRUNFELD, *flags.split())
    assert any(word in message for word in flags.split())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("demand,supply\n1,2\n2,1\n", "positive definite"),
        ("demand,supply\n1,0\n0.5,1\n", "symmetric"),
        ("demand,other\n1,0\n0,1\n", "lacks the equations 'supply'"),
        ("demand,supply\n1,0\n", "square"),
        ("demand,supply\n1,\n0,1\n", "finite"),
    ],
)
def test_bad_known_matrix(content, cause, tmp_path):
    (tmp_path / "s.csv").write_text(content)
    assert cause in fails(3, "estimate", *KMENTA, "--method", "gls", "--sigma", tmp_path / "s.csv")


@pytest.mark.parametrize("content", ["supply,demand\n3,1\n1,2\n", ",demand,supply\nsupply,1,3\ndemand,2,1\n"])
def test_a_known_matrix_is_matched_by_name(content, tmp_path):
    (tmp_path / "s.csv").write_text(content)
    sur("estimate", *KMENTA, "--method", "gls", "--sigma", tmp_path / "s.csv", "--precision", tmp_path / "p.csv")
    np.testing.assert_allclose(
        pl.read_csv(tmp_path / "p.csv").select("demand", "supply"), np.linalg.inv([[2, 1], [1, 3]])
    )


def test_missing_and_empty_files(tmp_path):
    assert "No such file" in fails(3, "estimate", tmp_path / "absent.csv")
    assert "empty" in fails(3, "estimate", "-", stdin="")
    assert "no rows" in fails(3, "estimate", "-", stdin="unit,time,y\n")


def test_swapped_unit_and_time_are_refused_with_the_size(tmp_path):
    frame = panel(n=5, t=100_000, k=1)
    frame.write_parquet(tmp_path / "long.parquet")
    message = fails(4, "estimate", tmp_path / "long.parquet", "--unit", "time", "--time", "unit", "--method", "fglasso")
    assert "100,000 equations" in message
    assert "GB" in message
    assert "swapped" in message


@pytest.mark.parametrize(
    ("flags", "used", "ignored"),
    [
        ("--weights value --weights capital", "--weights 'capital'", "--weights 'value'"),
        ("--level=0.9 --level 0.8 --level .90", "--level '.90'", "--level '0.8'"),
        ("--y value", "--y 'value'", "--y 'invest'"),
    ],
)
def test_a_repeated_option_warns_that_the_last_counts(flags, used, ignored):
    args = ["estimate", *GRUNFELD, "--method", "ols"]
    result = document(*args, *flags.split(), "--strict", code=5)
    assert result["warnings"][0]["code"] == "repeated_option"
    assert f"{used} is used, and {ignored} is not" in result["warnings"][0]["message"]
    assert result["coefficients"] == document(*args, *flags.split()[-2:])["coefficients"]


def test_a_repeated_option_is_told_by_every_kind_of_run():
    assert "--y 'value' is used" in sur("check", *GRUNFELD, "--y", "value", "--strict", code=5).stderr
    assert "--y 'nope' is used" in fails(3, "estimate", *GRUNFELD, "--y", "nope")
    drawing = ["simulate", "--design", "band", "--n", 2, "--t", 9, "--panel", "-", "--intercept", "--no-intercept"]
    assert "--no-intercept is used, and --intercept is not" in sur(*drawing, "--strict", code=5).stderr


def test_options_that_may_repeat_or_agree_do_not_warn():
    flags = "--x value --x capital --level 0.9 --level .9 --small --small --y invest"
    assert "repeated_option" not in codes(document("estimate", *GRUNFELD, *flags.split()))


@pytest.mark.parametrize(
    ("membership", "mount", "name"),
    [
        ("0::/slurm/job/step", "", "memory.max"),
        ("5:cpu:/\n4:memory:/slurm/job/step", "memory", "memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_of_a_nested_cgroup(membership, mount, name, tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(membership)
    for group, limit in {"slurm": 9000, "slurm/job": 4000, "slurm/job/step": "max", "slurm/other": 10}.items():
        folder = tmp_path / "sys/fs/cgroup" / mount / group
        folder.mkdir(parents=True)
        (folder / name).write_text(f"{limit}\n")
    assert sorted(runtime.cgroup_limits(tmp_path)) == [4000, 9000]


def test_the_memory_limit_without_sysconf(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=12345))
    monkeypatch.delattr("os.sysconf")
    assert runtime.memory_limit.__wrapped__() == 12345


def test_a_bug_exits_with_one_and_no_traceback(monkeypatch):
    monkeypatch.delenv("SUR_TRACEBACK", raising=False)
    monkeypatch.setattr("surcli.estimation.fitting.pipeline.fit", lambda *args: 1 / 0)
    assert "bug in sur" in fails(1, "estimate", *GRUNFELD)
