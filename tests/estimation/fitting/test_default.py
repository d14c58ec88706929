"""The default's choices are recorded once, and every command follows them."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import column, panel
from tests.support.studies import error_panel, persistent_errors

DATA = panel(n=6, t=24, k=3).with_columns(v=pl.col("y") * pl.col("x3"), pair=pl.col("time") // 2)
PERSISTENT = error_panel(persistent_errors(np.random.default_rng(0), 4, 30, 0.8))
KEYS = {"unit": "unit", "time": "time"}
MODELS = {
    "by unit": (DATA, {"formula": "y ~ x1"}),
    "serial": (PERSISTENT, {}),
    "pooled": (DATA, {"formula": "y ~ x1 + x2", "pool": "x1"}),
    "pooled and clustered": (DATA, {"formula": "y ~ x1", "pool": "slopes", "cluster": "unit"}),
    "two-way effects": (DATA, {"formula": "y ~ x1", "absorb": "unit,time", **KEYS}),
    "two-way effects, classical": (DATA, {"formula": "y ~ x1", "absorb": "unit,time", "cov": "classical", **KEYS}),
    "outcomes": (DATA, {"formula": "y, v ~ x1", "absorb": "unit", **KEYS}),
    "cce": (panel(n=12, t=20, k=1), {"cce": True}),
    "dynamic": (DATA, {"formula": "y ~ lag(y) + x1"}),
    "dynamic with effects": (DATA, {"formula": "y ~ lag(y) + x1", "absorb": "unit", **KEYS}),
    "wide": (DATA.filter(unit="u000"), {"eq": ["y ~ x1", "v ~ x2"], "time": "time"}),
    "instruments": (DATA.with_columns(z=pl.col("x1") + pl.col("x2")), {"formula": "y ~ x1 | z"}),
    "robust": (DATA, {"formula": "y ~ x1", "cov": "robust"}),
    "clustered": (DATA, {"formula": "y ~ x1", "cluster": "pair"}),
}


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize("kind", MODELS)
def test_estimate_and_compare_agree(kind):
    frame, model = MODELS[kind]
    compared = surcli.compare(frame, **model, methods=["auto", "ols"], folds=2).coefficients
    for method in ("auto", "ols"):
        fit = surcli.estimate(frame, **model, method=method)
        for name in ("estimate", "std_error", "p_value"):
            assert_allclose(compared.filter(method=method)[name], column(fit, name), rtol=1e-9)


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (
            "serial",
            {
                "layout": "by_unit",
                "serial": "ar1",
                "inflations": ["residual_dependence", "weighting", "serial", "means"],
            },
        ),
        (
            "two-way effects",
            {"layout": "stacked", "cluster": "unit", "cov": "cluster", "correction": "cr2", "inflations": []},
        ),
        ("pooled", {"first_step": "wls", "intervals": "calibrated"}),
        ("dynamic", {"bias_correction": True, "serial": "none"}),
        ("wide", {"layout": "wide", "cluster": None}),
    ],
)
def test_the_document_holds_the_choices(kind, expected):
    frame, model = MODELS[kind]
    choices = surcli.estimate(frame, **model).to_dict()["choices"]
    assert {name: choices[name] for name in expected} == expected
    assert choices["is_default"] and choices["reasons"][0].startswith(f"auto chose {choices['method']}")


def test_a_named_method_leaves_nothing_to_choose():
    choices = surcli.estimate(PERSISTENT, method="fgls").choices
    assert not choices["is_default"] and choices["intervals"] == "textbook" and not choices["reasons"]
