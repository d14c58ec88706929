"""Nothing read from a file is ever run: not a saved fit's text, and not a column's name."""

import builtins
import copy
import json

import numpy as np
import polars as pl
import pytest

import surcli
from tests.support.common import panel, saved, sur

pytestmark = pytest.mark.usefixtures("few_draws")

FRAME = panel(n=2, t=14).with_columns(
    z=pl.col("x1") + np.random.default_rng(1).normal(size=28), w=1.0 + pl.col("time"), g=pl.col("time") % 5
)
CALL = "I(x2 + tripwire())"
PAYLOADS = (CALL, f"y ~ {CALL}", f"a: y ~ x1 | z + {CALL}")
FITS = {
    "columns": {"y": "y", "x": "x1", "instruments": "z", "weights": "w", "where": "time > 0", "pool": "x1"},
    "formula": {"formula": "y ~ center(x1) | z", "cluster": "g", "restrict": "[u000]Intercept = 1"},
    "equations": {"eq": ["a: y ~ x1", "b: x2 ~ x1"], "unit": "unit", "instruments": "I(z + 1)"},
}
OVERRIDES = ({}, {"formula": "y ~ x1"}, {"x": "x1"}, {"y": "y"}, {"eq": "a: y ~ x1"}, {"instruments": "z"})


@pytest.fixture
def calls(monkeypatch):
    """The calls of `tripwire`, which a trusted formula can reach among Python's built-in functions."""
    made = []
    monkeypatch.setattr(builtins, "tripwire", lambda *_: made.append(1) or 0, raising=False)
    return made


def with_text(node, payload):
    """Each copy of a JSON value in which one text, null or empty list holds the payload."""
    if node is None or isinstance(node, str):
        yield payload
    elif node == []:
        yield [payload]
    elif isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else [0]:
            for changed in with_text(node[key], payload):
                whole = copy.copy(node)
                whole[key] = changed
                yield whole


@pytest.mark.parametrize("payload", PAYLOADS)
@pytest.mark.parametrize("kind", FITS)
def test_no_text_of_a_saved_fit_is_run_by_any_command(kind, payload, calls):
    fit, refusals = json.loads(surcli.estimate(FRAME, method="ols", **FITS[kind]).to_json()), set()
    for model in with_text(fit["model"], payload):
        edited = fit | {"model": model}
        # The overrides replace parts of the specification, so only there can they make a difference.
        overrides = OVERRIDES if model["specification"] != fit["model"]["specification"] else OVERRIDES[:2]
        for override in (None, *overrides):
            try:
                if override is None:
                    surcli.predict(edited, FRAME)
                else:
                    surcli.compare(FRAME, baseline=edited, folds=2, jobs=1, **override)
            except surcli.SurError as error:
                refusals.add(error.code)
    assert not calls
    assert "invalid_fit" in refusals
    assert payload != CALL or "unsafe_formula" in refusals


@pytest.mark.parametrize("override", [["--formula", "y ~ x1"], ["--x", "x1"], ["--eq", "y ~ x1"]])
def test_saved_instruments_stay_data_beside_a_typed_model(override, calls, tmp_path):
    fit = surcli.estimate(FRAME, formula="y ~ x1", instruments="z", method="ols").to_dict()
    fit["model"]["specification"]["instruments"] = [CALL]
    (tmp_path / "fit.json").write_text(json.dumps(fit))
    data = saved(FRAME.filter(pl.col("unit") == "u000"), tmp_path)
    refused = sur("compare", data, "--baseline", tmp_path / "fit.json", *override, code=3)
    assert "'tripwire', which is not among the transforms" in refused.stderr
    assert not calls


@pytest.mark.parametrize(
    "typed",
    [{"formula": f"y ~ {CALL}"}, {"eq": f"a: y ~ x1 | {CALL}", "unit": "unit"}, {"x": "x1", "instruments": CALL}],
)
def test_typed_text_may_call_python_until_it_is_saved(typed, calls):
    fit = surcli.estimate(FRAME, method="ols", **typed)
    assert calls
    calls.clear()
    with pytest.raises(surcli.DataError) as raised:
        surcli.compare(FRAME, baseline=fit)
    assert raised.value.code == "unsafe_formula"
    assert not calls


def test_a_typed_formula_keeps_its_trust_beside_saved_instruments(calls):
    fit = surcli.estimate(FRAME, formula="y ~ x2", instruments="x2,I(z + 1)", method="ols")
    assert surcli.compare(FRAME, baseline=fit, formula=f"y ~ {CALL}").failure.code == "drift"
    assert calls


@pytest.mark.parametrize("term", ["contr.__doc__[0]", "x2 [0]", "np.pi", "(True)"])
def test_nothing_between_the_terms_reaches_python(term):
    fit = surcli.estimate(FRAME, formula="y ~ x1", method="ols").to_dict()
    fit["model"]["specification"]["formula"] = f"y ~ x1 + {term}"
    with pytest.raises(surcli.DataError) as raised:
        surcli.compare(FRAME, baseline=fit)
    assert raised.value.code == "unsafe_formula"


def test_a_column_name_cannot_end_its_quotation(calls):
    name = "y` + tripwire() + `y"
    frame = FRAME.with_columns(pl.col("x2").alias(name))
    fit = surcli.estimate(frame, y="y", x="x1", instruments=[name, "I(z)"], method="ols")
    assert fit["equations"]["instruments"][0].to_list() == ["Intercept", name, "I(z)"]
    assert not calls
