import polars as pl
import pytest

import surcli
from tests.support.common import panel, saved, sur

FRAME = panel(n=2).with_columns(k=pl.col("time") % 3, g=pl.format("v{}", pl.col("time") % 3))
CODINGS = [
    *(("k", f"C(k, {coding})") for coding in ("Treatment(2)", "contr.sum", "contr.poly", "levels=[2, 0, 1]")),
    ("g", "C(g, contr.treatment(base='v1'))"),
    ("g", "g"),
    ("time % 3", "C(time % 3, Treatment(1))"),
]


def ols(term, **settings):
    return surcli.estimate(FRAME, formula=f"y ~ x1*{term}", method="ols", **settings)


@pytest.mark.parametrize(("variable", "term"), CODINGS)
def test_a_category_is_tested_alike_under_every_coding(variable, term):
    plain = f"C({variable})"
    for settings in (
        {"test": [f"{plain}:x1"]},
        {"test": [f"[u001]{plain}"]},
        {"test_equal": [plain]},
        {"pool": [plain], "test": [f"x1:{plain}"]},
    ):
        coded, expected = (ols(typed, **settings)["tests"]["statistic"][-1] for typed in (term, plain))
        assert coded == pytest.approx(expected)
    assert [family["n_tests"] for family in ols(term, adjust=[plain]).to_dict()["adjusted"]] == [4]


@pytest.mark.parametrize(("variable", "term"), CODINGS)
def test_a_table_finds_a_category_under_every_coding(variable, term, tmp_path):
    fit = tmp_path / "fit.json"
    fit.write_text(surcli.estimate(FRAME, formula=f"y ~ x1 + {term}", method="ols").to_json())
    command = ("table", fit, "--format", "markdown")
    plain = f"C({variable})"
    omitted = sur(*command, "--omit", plain, "--label", f"{plain}=Group")
    assert "Group effects" in omitted.stdout
    assert "nothing is called" not in omitted.stdout + omitted.stderr
    assert "| x1" in omitted.stdout
    assert "| x1" not in sur(*command, "--keep", plain).stdout


def test_one_dummy_needs_no_base_level_in_its_name(tmp_path):
    term = "C(k, Treatment(2))"
    short, long = (ols(term, test=[f"{name}[T.1] = 1"])["tests"]["statistic"][-1] for name in ("C(k)", term))
    assert short == long
    assert "One" in sur("estimate", saved(FRAME, tmp_path), f"y ~ {term}", "--label", "C(k)[T.1]=One").stdout


def test_another_base_level_or_a_basis_is_no_match():
    for term, typed in (("C(k, Treatment(2))", "C(k, Treatment(1))"), ("poly(x2, 2)", "C(x2)")):
        with pytest.raises(surcli.UsageError, match="no equation has"):
            ols(term, test=[typed])
