"""Residuals that are assigned to the data's frame land on their own rows."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli

ROWS = 24
INDEXES = {
    "default": pd.RangeIndex(ROWS),
    "shuffled": pd.Index(np.random.default_rng(1).permutation(ROWS)),
    "strings": pd.Index([f"r{ROWS - i}" for i in range(ROWS)]),
    "levels": pd.MultiIndex.from_product([["b", "a"], range(ROWS // 2)], names=["group", "member"]),
    "repeated": pd.Index(np.arange(ROWS) % 13),
    "falling dates": pd.date_range("2001-01-01", periods=ROWS)[::-1],
    "months": pd.period_range("2001-01", periods=ROWS, freq="M", name="month"),
}


def rows():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(ROWS, 3)), columns=["y", "x", "z"])
    frame.loc[[0, 7], "x"] = np.nan
    return frame.assign(g=["b", "a"] * (ROWS // 2))


def least_squares(frame, used, columns=("x",)):
    used = (used & frame.x.notna()).to_numpy()
    x, y = np.c_[np.ones(len(frame)), frame[list(columns)]], frame.y.to_numpy()
    return np.where(used, y - x @ np.linalg.lstsq(x[used], y[used])[0], np.nan)


@pytest.mark.parametrize("where", [None, "z > -0.5"])
@pytest.mark.parametrize("index", INDEXES)
def test_residuals_keep_the_index_of_a_pandas_frame(index, where):
    frame = rows().set_axis(INDEXES[index])
    fit = pickle.loads(pickle.dumps(surcli.estimate(frame, "y ~ x", method="ols", where=where)))
    frame["r"] = fit.resid["y"]
    assert_allclose(frame.r, least_squares(frame, frame.z > (-0.5 if where else -9)))


@pytest.mark.parametrize("kind", ["csv", "csv with empty rows", "parquet", "xlsx", "polars"])
def test_other_data_has_the_positions_that_pandas_gives(kind, tmp_path):
    frame, data = rows(), tmp_path / f"data.{kind.split()[0]}"
    if kind in ("csv with empty rows", "xlsx"):
        frame.loc[[0, 1, 9]] = np.nan
    if kind == "polars":
        data = pl.from_pandas(frame)
    elif kind == "parquet":
        frame.to_parquet(data)
    elif kind == "xlsx":
        frame.to_excel(data, index=False)
    else:
        data.write_text(frame.to_csv(index=False, lineterminator="\n").replace("a\n", "a\n\n", kind != "csv"))
        frame = pd.read_csv(data)
    frame["r"] = surcli.estimate(data, "y ~ x", method="ols", where="z > -0.5").resid["y"]
    assert_allclose(frame.r, least_squares(frame, frame.z > -0.5))


def test_groups_keep_the_index():
    frame = rows().set_axis(INDEXES["shuffled"])
    groups = surcli.estimate(frame, "y ~ x", unit="g", method="ols")
    assert_allclose(frame.assign(r=groups.resid["a"]).r, least_squares(frame, frame.g == "a"))
    pooled = surcli.estimate(frame, eq="y ~ x", unit="g", method="ols")
    assert_allclose(frame.assign(r=pooled.resid["y"]).r, least_squares(frame, frame.g != ""))


def test_a_join_on_the_index_keeps_it():
    frame = rows().set_axis(INDEXES["falling dates"])
    other = frame[["z"]].iloc[3:].sort_index()
    fit = surcli.estimate(frame[["y", "x"]], eq="y ~ x + z", join=[other], where="z > -0.5", method="ols")
    used = (frame.z > -0.5) & frame.index.isin(other.index)
    assert_allclose(frame.assign(r=fit.resid["y"]).r, least_squares(frame, used, ["x", "z"]))


def test_a_time_column_and_the_written_residuals_keep_their_labels():
    assert surcli.estimate(rows().assign(time=range(2001, 2025)), "y ~ x", method="ols").resid.index[0] == 2002
    assert surcli.estimate(rows(), "y ~ x", method="ols").extra("residuals")["time"][0] == 2


def test_a_detected_time_from_one_does_not_shift_the_residuals():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2)), columns=["y", "x"]).assign(time=range(1, 21))
    fit = surcli.estimate(frame, "y ~ x", method="ols")
    frame["residual"] = fit.resid["y"]
    assert_allclose(frame["residual"], frame["y"] - np.polyval(np.polyfit(frame["x"], frame["y"], 1), frame["x"]))
