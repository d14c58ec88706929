import numpy as np
import polars as pl
import pytest

import surcli
from surcli.estimation.core.weight import DenseWeight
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
@pytest.mark.usefixtures("few_draws")
def test_the_methods_said_to_run_do_and_the_others_do_not(data):
    for row in document("check", *data)["methods"]:
        if row["method"] != "ifgls":  # whether its likelihood has a maximum shows only by iterating
            assert (sur("estimate", *data, "--method", row["method"], code=None).exit_code == 0) == row["can_run"]


def staggered(periods=600):
    """Units that enter and leave at different times, on which the EM algorithm is slow."""
    frame = panel(n=6, t=periods, rho=0.9)
    start = pl.col("unit").str.slice(1).cast(int) * periods // 8
    return frame.filter(pl.col("time").is_between(start, start + periods // 4))


@pytest.fixture
def em_steps(monkeypatch):
    steps = []
    step = DenseWeight.expected_products
    monkeypatch.setattr(DenseWeight, "expected_products", lambda *given: steps.append(1) or step(*given))
    return steps


def test_whether_fgls_can_run_is_known_long_before_its_covariance_converges(em_steps):
    assert surcli.check(staggered()).methods.filter(method="fgls")["can_run"].item()
    in_check = len(em_steps)
    surcli.estimate(staggered(), method="fgls")
    assert in_check <= 20
    assert len(em_steps) - in_check > 100


def test_a_proposal_is_tried_without_any_covariance(em_steps):
    assert surcli.check(staggered().rename({"unit": "firm", "time": "year"})).suggested_options
    assert em_steps == []


@pytest.mark.parametrize(
    ("noise", "gap", "can_run"), [(0, 0, False), (3e-5, 0, False), (1e-3, 0, True), (0, 100, True)]
)
def test_check_and_fgls_agree_on_a_copied_equation_among_gaps(noise, gap, can_run):
    first = panel(n=1, t=600, seed=1).filter(pl.col("time") >= gap)
    copy = first.with_columns(y=pl.col("y") + noise * np.random.default_rng(2).normal(size=len(first)))
    frame = pl.concat([staggered(), first.with_columns(unit=pl.lit("a")), copy.with_columns(unit=pl.lit("b"))])
    verdict = surcli.check(frame).methods.filter(method="fgls").row(0, named=True)
    assert verdict["can_run"] == can_run
    if can_run:
        assert surcli.estimate(frame, method="fgls").method == "fgls"
    else:
        with pytest.raises(surcli.EstimationError) as refusal:
            surcli.estimate(frame, method="fgls")
        assert refusal.value.first_line == verdict["reason"]
