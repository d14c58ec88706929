"""Formats, side files, labels and pictures."""

import csv
import io
import json
import re

import numpy as np
import polars as pl
import pytest

from tests.support.common import GRUNFELD, MUNNELL, SAMPLES, ZELLNER, column, document, fails, panel, saved, sur

LABELS = ["[bold]x", "=1+1", "a_b & c", "two\nlines", "\x1b[31mred", "50% | $x$ \\ <b>", "-1", '@a,"b"']
SMALL_STUDY = ["simulate", "--design", "band", "--n", "3,6", "--t", "30", "--reps", "3", "--jobs", "1"]
DRAWING = [
    ["estimate", *GRUNFELD],
    ["cv-lambda", *GRUNFELD],
    ["compare", *GRUNFELD, "--methods", "ols,fgls"],
    SMALL_STUDY,
    ["finite-sample", *ZELLNER],
]
CONTRACT = {
    "estimate": ("coefficients", "equation term estimate std_error statistic p_value conf_low conf_high"),
    "cv-lambda": ("path", "lambda score score_std_error n_edges"),
    "compare": ("methods", "method status reason cv_mse mean_std_error"),
    "simulate": (
        "results",
        "design n t method reps rmse rmse_sd max_error max_error_sd tmse coverage lambda baseline win_rate_rmse "
        "win_rate_max_error",
    ),
    "finite-sample": (
        "coefficients",
        "equation term estimate std_error_asymptotic std_error_first_order std_error_second_order std_error_exact",
    ),
}


@pytest.mark.parametrize("args", DRAWING, ids=lambda args: args[0])
@pytest.mark.usefixtures("few_draws")
def test_every_format_holds_the_main_list(args, tmp_path):
    main, fields = CONTRACT[args[0]]
    result = document(*args)
    assert result["schema_version"] == 1
    assert all(set(warning) == {"code", "message"} for warning in result["warnings"])
    assert list(result[main][0])[: len(fields.split())] == fields.split()
    for extension in ("parquet", "csv", "md", "tex", "txt", "html"):
        assert sur(*args, "--output", tmp_path / f"out.{extension}").stdout == ""
    exact = pl.read_parquet(tmp_path / "out.parquet")
    assert exact.to_dicts() == result[main] == pl.read_csv(tmp_path / "out.csv", schema=exact.schema).to_dicts()
    assert max(map(len, (tmp_path / "out.txt").read_text().splitlines())) <= 80
    assert "| :-- |" in (tmp_path / "out.md").read_text()
    assert "</table>" in (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "\\end{tabular}" in (tmp_path / "out.tex").read_text()


@pytest.mark.parametrize(("extension", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_a_picture_takes_the_format_of_its_extension(extension, start, tmp_path):
    sur("finite-sample", *ZELLNER, "--plot", tmp_path / f"p.{extension}")
    assert (tmp_path / f"p.{extension}").read_bytes().startswith(start)


def test_a_missing_matplotlib_is_explained(monkeypatch, tmp_path):
    monkeypatch.setattr("surcli.interface.cli.delivery.find_spec", lambda name: None)
    assert '".[plot]"' in fails(2, "estimate", *GRUNFELD, "--plot", tmp_path / "p.png")


def test_side_files(tmp_path):
    paths = {name: tmp_path / f"{name}.csv" for name in ("residuals", "vcov", "precision", "edges")}
    fit = document(
        "estimate",
        *MUNNELL,
        "--method",
        "fglasso",
        "--lambda",
        0.3,
        *(p for n, path in paths.items() for p in (f"--{n}", path)),
    )
    residuals, vcov, precision, edges = map(pl.read_csv, paths.values())
    np.testing.assert_allclose(residuals["fitted"] + residuals["residual"], pl.read_csv(MUNNELL[0])["log_gsp"])
    np.testing.assert_allclose(np.diag(vcov), column(fit, "std_error") ** 2)
    assert vcov.columns[1] == "[ALABAMA]log_pcap"
    first, second, partial = edges.row(0)
    i, j = precision.columns.index(first), precision.columns.index(second)
    assert (len(edges), partial) == (277, pytest.approx(-precision[i, j] / np.sqrt(precision[i, i] * precision[j, j])))
    again = document("estimate", *MUNNELL, "--method", "gls", "--omega", paths["precision"])
    np.testing.assert_allclose(column(again, "estimate"), column(fit, "estimate"), rtol=1e-9)


@pytest.fixture
def odd(tmp_path):
    frame = panel(n=8, t=90).with_columns(pl.col("unit").replace({f"u00{i}": label for i, label in enumerate(LABELS)}))
    return ["estimate", saved(frame.rename({"x1": "+cmd|x"}), tmp_path)]


def test_labels_are_exact_in_json_and_parquet(odd, tmp_path):
    sur(*odd, "--output", tmp_path / "o.parquet", "--plot", tmp_path / "p.png")
    assert (
        set(pl.read_parquet(tmp_path / "o.parquet")["equation"])
        == {row["equation"] for row in document(*odd)["equations"]}
        == set(LABELS)
    )


def test_labels_stay_text_in_tables_and_messages(odd):
    result = sur(*odd)
    assert {"[bold]x", "=1+1", "two\\nlines", "\\x1b[31mred"} <= set(result.stdout.splitlines())
    assert "\x1b" not in result.stdout + fails(2, *odd, "--restrict", "[nope]x2 = 0")


def test_labels_stay_text_in_csv(odd, tmp_path):
    rows = list(csv.DictReader(io.StringIO(sur(*odd, "--format", "csv", "--precision", tmp_path / "p.csv").stdout)))
    assert {"'=1+1", "two\nlines", "\\x1b[31mred", "-1", '\'@a,"b"'} <= {row["equation"] for row in rows}
    assert rows[1]["term"] == "'+cmd|x"
    again = document(*odd, "--method", "gls", "--omega", tmp_path / "p.csv")
    np.testing.assert_allclose(column(again, "estimate"), [float(row["estimate"]) for row in rows])


def test_labels_stay_text_in_markdown_and_latex(odd):
    rows = sur(*odd, "--format", "markdown").stdout.split("\n\n")[-1].splitlines()
    assert len(rows) == 26
    assert {len(re.findall(r"(?<!\\)\|", row)) for row in rows} == {9}
    latex = sur(*odd, "--format", "latex").stdout
    assert "a\\_b \\& c & Intercept" in " ".join(latex.split())
    assert "{[}bold{]}x & x2" in " ".join(latex.split())
    assert "50\\% \\textbar{} \\$x\\$ \\textbackslash{} \\textless{}b\\textgreater{}" in latex


def test_long_labels_and_extreme_numbers_lose_nothing_at_80_columns(tmp_path):
    term = "a_very_long_name_for_a_regressor_" * 2
    frame = panel().rename({"x1": term}).with_columns(pl.col("y") * -1e12, pl.col("x2") * 1e20)
    lines = sur("estimate", saved(frame, tmp_path)).stdout.splitlines()
    assert max(map(len, lines)) <= 80
    assert sum(term in line for line in lines) == 4


def test_strict_writes_the_result_then_exits_with_five():
    result = sur("estimate", *GRUNFELD, "--method", "fgls", "--strict", "--format", "json", code=5)
    assert json.loads(result.stdout)["warnings"]
    assert "intervals_too_narrow" in result.stderr
    sur("estimate", SAMPLES / "simulated.csv", "--strict")


def test_quiet_keeps_warnings():
    assert "note:" in sur("estimate", *GRUNFELD).stderr
    quiet = sur("estimate", *GRUNFELD, "--method", "fgls", "--quiet")
    assert {line.split(":")[0] for line in quiet.stderr.splitlines()} == {"warning"}


@pytest.mark.parametrize(
    ("option", "name", "meant"),
    [
        ("--vcov", "robust", "--cov robust"),
        ("--vcov", "HC1", "--cov robust"),
        ("--vcov", "~firm", "--cluster COLUMN"),
        ("--precision", "4", "--digits 4"),
        ("--output", "json", "--format json"),
        ("--vcov", "robust.csv", None),
    ],
)
def test_a_setting_given_as_a_file_name_gets_a_warning(option, name, meant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = sur("estimate", *GRUNFELD, "--method", "fgls", option, name).stderr
    assert (tmp_path / name).exists()
    assert f"Did you mean {meant}?" in said if meant else "Did you mean" not in said
