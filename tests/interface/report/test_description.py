"""Fits that were computed differently never carry the same description."""

from itertools import combinations

import numpy as np
import polars as pl
import pytest

import surcli
from tests.support.common import column, panel, reloaded
from tests.support.tables import cells

DATA = panel(n=4, t=30, k=3).with_columns(
    w=1 + pl.col("time") / 10, decade=pl.col("time") // 10, half=pl.col("time") % 3
)
PANEL = [
    {},
    {"seed": 3},
    {"serial": "ar1"},
    *({"method": name} for name in ("ols", "fgls", "ifgls", "fglasso", "adaptive", "ridge")),
    *(
        {"method": "fgls", **more}
        for more in ({"divisor": "geomean"}, {"small": True}, {"shrink": True}, {"weights": "w"})
    ),
    *({"method": "fgls", "serial": "ar1", "rho": rule} for rule in ("shrunk", "each", "common", 0.5)),
    *({"method": "fglasso", "penalty": 0.05, "standardize": setting} for setting in (True, False)),
    *({"method": "adaptive", "penalty": 0.05, "factors": factors} for factors in (0, 1)),
    {"method": "ifgls", "tol": 0.1},
    {"method": "ridge", "ridge_rule": "sk"},
    *({"method": "ols", "cov": "hac", "lags": lags} for lags in (1, 2)),
    *({"method": "ols", "cov": "robust", "correction": name} for name in ("none", "dof", "cr2")),
    *({"method": "ols", "cluster": name} for name in ("decade", "half")),
    *({"method": "ols", "cov": "bootstrap", "draws": 19, "resample": kind} for kind in ("parametric", "blocks")),
    *({"method": "ols", "restrict": f"[u000]x1 = {value}"} for value in (0, 1)),
    *({"method": "ols", "pool": terms} for terms in ("x1", "x2", "all")),
]
ONE_REGRESSION = [
    {"instruments": "x2"},
    {"instruments": "x3"},
    {},
    {"method": "ols"},
    {"method": "fgls"},
    {"cov": "robust"},
    {"method": "ols", "cov": "robust", "correction": "cr2"},
]


def footer(fit):
    """The rows of `sur table` that say how the saved fit was made."""
    rows = cells(surcli.table(reloaded(fit)).to_text("markdown"))
    titles = [row[0] for row in rows]
    return [row[:2] for row in rows[titles.index("Method") : titles.index("Observations")]]


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize(("model", "variants"), [({"x": "x1,x2"}, PANEL), ({"eq": "y ~ x1"}, ONE_REGRESSION)])
def test_fits_with_different_numbers_have_different_descriptions(model, variants):
    fits = [surcli.estimate(DATA, **model, **settings) for settings in variants]
    described = [
        (fit.description, footer(fit), column(fit, "conf_low"), settings)
        for fit, settings in zip(fits, variants, strict=True)
    ]
    for first, second in combinations(described, 2):
        if not np.allclose(first[2], second[2], rtol=1e-9):
            assert first[0] != second[0] and first[1] != second[1], (first[3], second[3])
    for fit in fits:
        for layout in ("rows", "columns"):
            text = "".join(fit.to_text(layout=layout).split()).replace("inparentheses", "")
            assert all("".join(sentence.split()) in text for sentence in fit.description.values())


@pytest.mark.parametrize(("cov", "name"), [("classical", "panel-corrected"), ("hac", "Driscoll-Kraay")])
@pytest.mark.parametrize("ties", [{"pool": "all"}, {"restrict": "[u000]x1 = [u001]x1"}])
def test_pooled_least_squares_names_its_errors(cov, name, ties):
    pooled, alone = (surcli.estimate(DATA, x="x1", method="ols", cov=cov, **more) for more in (ties, {}))
    assert name in pooled.description["standard_errors"] and name in dict(footer(pooled))["Standard errors"]
    assert name not in alone.description["standard_errors"]


@pytest.mark.usefixtures("few_draws")
def test_a_table_names_the_correction_for_bias():
    model = {"formula": "y ~ lag(y) + x1", "unit": "unit", "time": "time", "absorb": "unit"}
    corrected, plain = surcli.estimate(DATA, **model), surcli.estimate(DATA, **model, method="ols")
    rows = {row[0]: row[1:] for row in cells(surcli.table([corrected, plain]).to_text("markdown"))}
    assert rows["Bias correction"] == ["simulated", "none"]
