"""Tables for people: notation, alignment, and the journal layout in each format."""

import re
import shutil
import subprocess

import numpy as np
import polars as pl
import pytest

import surcli
from surcli.interface.report.render.blocks import Text
from surcli.interface.report.render.terminal import render
from tests.support.common import GRUNFELD, KMENTA, MUNNELL, document, fails, panel, saved, sur
from tests.support.tables import cells, html_rows

FGLS = ["estimate", *GRUNFELD, "--method", "fgls"]
JOURNAL = [*FGLS, "--layout", "columns"]


def test_decimal_points_are_in_line():
    lines = [line for line in sur(*FGLS, "--stars").stdout.splitlines() if line.startswith(" ")]
    assert len(lines) == 15
    assert len({tuple(point.start() for point in re.finditer(r"\.", line)) for line in lines}) == 1
    assert {"-162.364*", "0.120493***", "0.504304"} <= {line.split()[1] for line in lines}


@pytest.mark.parametrize(("scale", "exponents"), [(1e4, False), (1e9, True), (1e-9, True)])
def test_a_column_keeps_one_notation(scale, exponents):
    fit = surcli.estimate(panel().with_columns(pl.col("x1") * scale), method="ols")
    shown = [row[2] for row in cells(fit.to_text("markdown"), -1)[1:]]
    assert {"e" in cell for cell in shown} == {exponents}
    assert [float(cell) for cell in shown] == pytest.approx(fit.table["estimate"].to_list(), rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("args", "lines"),
    [
        (GRUNFELD, ["Model: invest ~ value + capital"]),
        ([*GRUNFELD[:-2], "--formula", "log(invest) ~ 0 + value"], ["Model: log(invest) ~ value - 1"]),
        ([*GRUNFELD[:-2], "--formula", "invest ~ C(year // 5) + value"], ["Model: invest ~ C(year // 5) + value"]),
        (KMENTA, ["demand: consump ~ price + income", "supply: consump ~ price + farmPrice + trend"]),
    ],
)
def test_the_model_is_shown_as_a_formula(args, lines):
    assert sur("estimate", *args, "--method", "ols").stdout.splitlines()[2 : 2 + len(lines)] == lines


def test_equations_on_one_panel_count_rows_and_units():
    text = sur(
        "estimate", *GRUNFELD[:-2], "--eq", "invest ~ value", "--eq", "capital ~ value", "--method", "ols"
    ).stdout
    assert text.splitlines()[1] == "2 equations, 100 rows of 5 units, 200 observations"


def test_persistence_is_shown_in_both_layouts():
    args = [*FGLS, "--serial", "ar1", "--format", "markdown"]
    rho = [row["rho"] for row in document(*args[:-2])["equations"]]
    rows, columns = sur(*args).stdout, sur(*args, "--layout", "columns").stdout
    header, *equations = cells(rows, -2)
    assert [float(row[header.index("Rho")]) for row in equations] == pytest.approx(rho, abs=0.005)
    assert next(row[1:] for row in cells(columns) if row[0] == "ρ") == [f"{value:.3f}" for value in rho]
    assert all(f"AR(1), mean rho {sum(rho) / 5:.2f}" in text and "filtering" in text for text in (rows, columns))
    assert "Response: invest" in columns


def test_combinations_are_shown_with_their_equations():
    args = [*FGLS, "--combine", "ratio: value / capital", "--combine", "mean(value)"]
    *ratios, mean = document(*args)["combinations"]
    rows, columns = (sur(*args, "--format", "markdown", "--layout", layout).stdout for layout in ("rows", "columns"))
    assert {row[0]: float(row[1]) for row in cells(rows, -2)[1:]} == pytest.approx(
        {row["equation"]: row["estimate"] for row in ratios}, rel=1e-5
    )
    assert cells(rows, -1)[1][:2] == ["mean(value)", f"{mean['estimate']:.6f}"]
    assert cells(columns)[7] == ["ratio", *(f"{row['estimate']:.3f}" for row in ratios)]
    assert cells(columns, 1)[1:] == [["mean(value)", f"{mean['estimate']:.3f}"], ["", f"({mean['std_error']:.3f})"]]
    assert rows.count("ratio = value / capital") == columns.count("ratio = value / capital") == 1


def test_a_large_system_opens_with_its_summary():
    args = ["estimate", *MUNNELL, "--method", "ols"]
    labour = next(row for row in document(*args)["summary"] if row["term"] == "log_emp")
    rows, columns = (sur(*args, "--format", "markdown", "--layout", layout).stdout for layout in ("rows", "columns"))
    shown = next(row[1:] for row in cells(rows) if row[0] == "log_emp")
    expected = [labour[name] for name in ("mean", "std_error", "conf_low", "conf_high", "spread")]
    assert [float(cell) for cell in shown[:2] + shown[3:6]] == pytest.approx(expected, rel=0.005)
    unemployment = next(row for row in document(*args)["summary"] if row["term"] == "unemp")
    by_title = dict(zip(cells(rows)[0], next(row for row in cells(rows) if row[0] == "unemp"), strict=True))
    assert by_title["p"] == f"{unemployment['p_value']:.3f}"
    assert by_title["All equal?"].startswith("p ")
    assert len(cells(rows, -1)) == 1 + 48 * 5
    assert cells(columns)[0] == ["", "Mean"]
    assert next(row[1] for row in cells(columns) if row[0] == "log_emp") == f"{labour['mean']:.3f}"


def test_a_pooled_fit_is_shown_as_one_regression():
    args = ["estimate", *MUNNELL, "--method", "ols", "--pool", "slopes"]
    text = sur(*args, "--format", "markdown").stdout
    slopes = {row["term"]: row["estimate"] for row in document(*args)["coefficients"] if row["term"] != "Intercept"}
    assert {row[0]: float(row[1]) for row in cells(text)[1:]} == pytest.approx(slopes, abs=1e-6)
    assert {row[1] for row in cells(text, -1)[1:]} == {"Intercept"}
    assert "Spread" not in text and "restriction" not in text
    holed = panel().with_columns(x2=pl.when(pl.col("unit") > "u000").then("x2").otherwise(0.0))
    assert "Pooled:" in surcli.estimate(holed, method="ols", pool="slopes").to_text()
    partly = sur(*args[:-1], "unemp", "--format", "markdown").stdout
    assert [row[-1] == "pooled" for row in cells(partly)[1:]] == [False] * 4 + [True]


def test_instruments_are_shown_with_their_tests():
    args = ["estimate", *KMENTA, "--instruments", "income,farmPrice,trend", "--method", "3sls"]
    found = {(test["equation"], test["name"]): test for test in document(*args)["instruments"]}
    rows, columns = (sur(*args, "--format", "markdown", "--layout", layout).stdout for layout in ("rows", "columns"))
    first = found["supply", "first_stage"]["statistic"]
    assert ["supply", "First stage of price", "F(1, 16)", f"{first:.3f}", "<0.001"] in cells(rows, -2)
    footer = {row[0]: row[1:] for row in cells(columns)}
    assert footer["First-stage F, price"][1] == f"{first:.1f}"
    assert footer["Sargan p"] == [f"{found['demand', 'sargan']['p_value']:.3f}", ""]
    assert all("Instruments: income, farmPrice, trend" in text for text in (rows, columns))
    assert all("three-stage least squares" in text and "n/a" not in text for text in (rows, columns))


def test_predictions_beside_what_was_observed_are_one_table():
    fit = surcli.estimate(GRUNFELD[0], unit="firm", time="year", y="invest", method="fgls")
    (header,) = (line for line in surcli.predict(fit, GRUNFELD[0]).to_text().splitlines() if line.startswith("Time"))
    assert "Observed" in header
    assert "New high" in header


def test_options_to_paste_stay_on_one_line():
    options = "Try: " + "--where 'a = 1' " * 9 + "--y b"
    assert render([Text(options)], 40) == options + "\n"
    assert len(render([Text(options[5:])], 40).splitlines()) > 3


def test_the_journal_table_holds_the_estimates_over_their_errors():
    header, *rows = cells(sur(*JOURNAL, "--stars", "--format", "markdown").stdout)
    place = header.index("General Motors")
    assert [(row[0], row[place]) for row in rows[:8]] == [
        ("value", "0.120***"),
        ("", "(0.022)"),
        ("capital", "0.383***"),
        ("", "(0.033)"),
        ("Intercept", "-162.364*"),
        ("", "(89.459)"),
        ("Observations", "20"),
        ("R²", "0.921"),
    ]
    assert [row[place] for row in rows[8:]] == ["0.911", "261.3***"]
    page = html_rows(sur(*JOURNAL, "--stars", "--format", "html").stdout)
    assert page == [[cell.replace("-", "−") for cell in row] for row in (header, *rows)]


def test_digits_and_stars_are_asked_for():
    text = sur(*JOURNAL, "--digits", 1).stdout
    assert "-162.4" in text.split()
    assert "*" not in text
    assert "feasible GLS" in text
    assert f"{document(*FGLS)['coefficients'][0]['estimate']:.8f}" in sur(*FGLS, "--digits", 8).stdout.split()
    assert "--digits" in fails(2, *FGLS, "--digits", -1)
    assert "columns" in fails(2, *FGLS, "--layout", "column")
    exact = sur(*JOURNAL, "--digits", 1, "--format", "csv")
    assert exact.stdout == sur(*FGLS, "--format", "csv").stdout
    assert "do not change csv" in exact.stderr


def test_small_coefficients_keep_their_digits_in_the_journal_table():
    frame = panel().with_columns(pl.col("x1") * 1e4, pl.col("x2") * 1e12)
    fit = surcli.estimate(frame, method="ols")
    rows = cells(fit.to_text("markdown", layout="columns"))
    for term, row in (("x1", rows[1]), ("x2", rows[3])):
        expected = fit.table.filter(term=term)["estimate"].to_list()
        assert [float(cell) for cell in row[1:]] == pytest.approx(expected, rel=0.01, abs=0)


def test_a_term_that_an_equation_lacks_is_blank_and_a_fixed_one_says_so():
    args = ["estimate", *KMENTA, "--restrict", "[supply]trend = 0", "--layout", "columns", "--format", "markdown"]
    rows = cells(sur(*args).stdout)
    place = [row[0] for row in rows].index("trend")
    assert rows[place : place + 2] == [["trend", "", "0.000"], ["", "", "(fixed)"]]


@pytest.mark.parametrize("kind", ["table", "markdown", "html", "latex"])
def test_a_wide_journal_table_is_split_and_loses_no_equation(kind):
    args = ["estimate", *MUNNELL, "--method", "ols"]
    text = sur(*args, "--layout", "columns", "--all", "--format", kind).stdout.replace("\\_", "_")
    assert text.count("Observations") > 4
    assert all(row["equation"] in text for row in document(*args)["equations"])
    assert kind != "table" or max(map(len, text.splitlines())) <= 80


def test_latex_has_booktabs_and_real_minus_signs_in_the_journal_table_only_the_signs_elsewhere():
    journal, default = (sur(*args, "--stars", "--format", "latex").stdout for args in (JOURNAL, FGLS))
    assert "\\toprule" in journal
    assert "\\hline" not in journal
    assert "\\toprule" not in default
    for text in (journal, default):
        assert "$-162.364^{*}$" in text
        assert "phantom" not in text
    assert journal.count("begin{tabular}") == 1
    assert r"$\chi^2(10) = 29.06$" in journal


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles_and_the_journal_table_fits_the_page(tmp_path):
    odd = panel().with_columns(pl.col("x1") * 1e12, unit="[a]_&%#^~\\ " + pl.col("unit"))
    captioned = [*FGLS, "--caption", "50% of $x_1 & more", "--label", "value=^~#{ β₁ ≥ Δ"]
    runs = [
        ["estimate", *MUNNELL, "--method", "ols", "--all"],
        captioned,
        ["estimate", saved(odd, tmp_path), "--method", "ols"],
    ]
    for layout, preamble in (("columns", "\\usepackage{booktabs}"), ("rows", "")):
        body = "\n".join(sur(*args, "--layout", layout, "--stars", "--format", "latex").stdout for args in runs)
        (tmp_path / "t.tex").write_text(
            f"\\documentclass{{article}}{preamble}\\begin{{document}}\n{body}\\end{{document}}"
        )
        done = subprocess.run(
            ["pdflatex", "-interaction=nonstopmode", "-draftmode", "t.tex"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout
        assert ("Overfull" if layout == "columns" else "Overfull \\vbox") not in done.stdout


@pytest.mark.parametrize("digits", [None, 2])
@pytest.mark.parametrize("layout", ["rows", "columns"])
def test_no_number_prints_as_a_negative_zero(layout, digits):
    frame = pl.DataFrame({"x": [-1.0, 1.0] * 10, "y": np.repeat(np.arange(10.0), 2)})
    frame = frame.with_columns(pl.col("y") - 1e-5 * pl.col("x"))
    text = surcli.estimate(frame, "y ~ x", method="ols").to_text(layout=layout, digits=digits)
    assert "0.00" in text and not re.search(r"-0\.0*(?![\d.])", text)
