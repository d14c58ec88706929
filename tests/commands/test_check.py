import polars as pl
import pytest

from tests.support.common import FIRMS, GRUNFELD, KMENTA, MUNNELL, SAMPLES, document, panel, saved, sur
from tests.support.text_files import TEXT


def found(result):
    return {problem["code"]: problem["severity"] for problem in result["problems"]}


def test_a_clean_panel():
    result = document("check", *GRUNFELD, "--strict")
    assert (result["valid"], result["balanced"], result["n_equations"], result["n_periods"]) == (True, True, 5, 20)
    assert result["problems"] == []
    assert document("check", *KMENTA)["n_observations"] == 40


def test_all_problems_are_listed_at_once():
    content = TEXT.replace("4661.7", "oops").replace("156.9", "inf").replace("257.7", "").replace("330.8,", "")
    content += "Chrysler,1950,1,2,3\n"
    result = document("check", "-", *FIRMS, stdin=content, code=3)
    errors = dict.fromkeys(["non_numeric", "non_finite", "duplicate_observation", "ragged_row"], "error")
    assert found(result) == errors | {"dropped_rows": "warning", "unbalanced": "warning"}
    assert not any(method["can_run"] for method in result["methods"])
    text = sur("check", "-", *FIRMS, stdin=content, code=3).stdout
    assert all(code in text for code in errors)


def test_every_unknown_column_is_named():
    assert len(document("check", GRUNFELD[0], code=3)["problems"]) == 3


def test_an_unreadable_file_is_a_problem_too(tmp_path):
    assert found(document("check", tmp_path / "absent", code=3)) == {"unreadable": "error"}


def test_warnings_fail_only_under_strict(tmp_path):
    frame = panel().filter(pl.col("time") != 9).with_columns(one=1.0, twice=2 * pl.col("x1"))
    result = document("check", saved(frame, tmp_path))
    assert found(result) == dict.fromkeys(["time_gaps", "constant_regressor", "collinear_regressor"], "warning")
    assert document("check", saved(frame, tmp_path), "--strict", code=5) == result


@pytest.mark.parametrize("data", [GRUNFELD, MUNNELL, KMENTA, [SAMPLES / "simulated.csv"]])
def test_the_methods_said_to_run_do_and_the_others_do_not(data):
    for row in document("check", *data)["methods"]:
        if row["method"] != "ifgls":  # whether its likelihood has a maximum shows only by iterating
            assert (sur("estimate", *data, "--method", row["method"], code=None).exit_code == 0) == row["can_run"]
