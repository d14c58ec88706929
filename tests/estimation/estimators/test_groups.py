"""The adaptive estimator in groups of equations, from end to end."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from surcli.base import runtime
from surcli.estimation.core import gls
from surcli.estimation.core.grouped import GroupedWeight
from tests.support import oracle
from tests.support.common import column, panel


def with_shocks(frame, n, t):
    rng = np.random.default_rng(5)
    shocks = rng.normal(size=(n, 1)) * rng.normal(size=t)
    return frame.with_columns(pl.col("y") + shocks[frame["unit"].str.slice(1).cast(int), frame["time"]])


@pytest.mark.parametrize("missing", [0.0, 0.1])
@pytest.mark.usefixtures("few_draws")
def test_a_grouped_fit_is_gls_at_its_own_weight(missing):
    frame = with_shocks(panel(24, 30, missing=missing), 24, 30)
    result = surcli.estimate(frame, factors=1, penalty=0.2, group_size=8, pool="x1", serial="none", jobs=1)
    precision, unit = result.extra("precision").to_numpy(), np.eye(72)
    beta, _ = oracle.Dense(frame).gls(np.linalg.inv(precision), (unit[4::3] - unit[1], np.zeros(23)))
    assert_allclose(column(result, "estimate"), beta, rtol=1e-8)
    assert result["n_groups"] >= 3
    assert result["n_edges"] == len(result.extra("edges")) > 10


@pytest.mark.parametrize("missing", [0.0, 0.05])
def test_a_wide_panel_needs_no_square_matrix(missing, monkeypatch):
    monkeypatch.setattr(GroupedWeight, "_square", None)
    monkeypatch.setattr(gls, "normal_matrix", None)
    frame = with_shocks(panel(600, 16, 1, missing=missing), 600, 16)
    result = surcli.estimate(frame, penalty=0.6, factors=1, group_size=64, test="Intercept = 1", test_equal="x1")
    assert (result["tests"].filter(name="wald")["p_value"] > 0.001).all()
    assert 0.93 < np.mean((column(result, "conf_low") < 1) & (column(result, "conf_high") > 1)) < 0.98
    assert result.to_dict()["model"]["settings"]["group_size"] == 64


@pytest.mark.usefixtures("few_draws")
def test_groups_cost_no_precision_and_depend_on_neither_units_nor_threads():
    frame = panel(300, 80, 1, rho=0.8)
    grouped, whole = (surcli.estimate(frame, group_size=size, jobs=1) for size in (100, 0))
    assert (grouped["n_groups"] > 1, whole["n_groups"]) == (True, 1)
    assert np.std(column(grouped, "estimate")[1::2]) < 1.02 * np.std(column(whole, "estimate")[1::2])
    rescaled = surcli.estimate(
        frame.with_columns(pl.col("y") * pl.when(unit="u007").then(-1e6).otherwise(1)), jobs=2, group_size=100
    )
    assert_allclose(np.abs(column(rescaled, "statistic")), np.abs(column(grouped, "statistic")), rtol=1e-7)


@pytest.mark.usefixtures("few_draws")
def test_groups_grow_where_they_would_cut_many_links():
    n, t, rng = 256, 600, np.random.default_rng(3)
    corners = np.arange(n)[:, None] ^ np.arange(n)  # of a cube in eight dimensions, which has no cheap cut
    precision = np.eye(n) + 0.12 * np.isin(corners, 2 ** np.arange(8))
    errors = np.linalg.solve(np.linalg.cholesky(precision).T, rng.normal(size=(n, t)))
    assert surcli.estimate(panel(n, t, 1).with_columns(y=errors.ravel()), factors=0)["n_groups"] == 1


def test_groups_too_large_for_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr(runtime, "memory_limit", lambda: 5e8)
    with pytest.raises(surcli.EstimationError, match="groups of up to 1,400 equations"):
        surcli.estimate(panel(1400, 8, 1), group_size=0)
