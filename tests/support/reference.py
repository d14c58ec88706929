"""Running the cases whose values R saved, and comparing with them."""

import json

import pytest

from tests.support.common import REFERENCE, SAMPLES, document

EXTENSIONS = json.loads((REFERENCE / "extensions.json").read_text())


def run_case(case, *options):
    name, *rest = case["args"]
    return document("estimate", (SAMPLES if (SAMPLES / name).exists() else REFERENCE) / name, *rest, *options)


def assert_matches(result, case, tolerance=1e-6):
    ours = {(row["equation"], row["term"]): row for row in result["coefficients"]}
    assert set(ours) == {(row["equation"], row["term"]) for row in case["coefficients"]}
    for row in case["coefficients"]:
        for name in ("estimate", "std_error"):
            assert abs(ours[row["equation"], row["term"]][name] - row[name]) <= tolerance * row["std_error"]


def assert_combinations_match(case, *options):
    asked = [word for row in case["combinations"] for word in ("--combine", row["expression"])]
    for ours, theirs in zip(run_case(case, *options, *asked)["combinations"], case["combinations"], strict=True):
        for name in ("estimate", "std_error", "conf_low", "conf_high"):
            assert ours[name] == pytest.approx(theirs[name], rel=1e-8)
