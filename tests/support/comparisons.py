"""Comparing a time column with a quoted date, in a filter and in a formula."""

import operator

import numpy as np
import polars as pl
import pytest

import surcli
from surcli.base.options.reading import ReadOptions, Roles
from surcli.data.reshape.source import open_source

SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}


def check_each_comparison(times, literal, first, last):
    """Rows `first` to `last` lie in the literal's period."""
    rows = np.arange(len(times))
    y = np.random.default_rng(0).normal(size=len(rows))
    data = pl.DataFrame({"unit": "a", "time": times, "row": rows, "y": y})
    side = (rows > last).astype(int) - (rows < first)
    for sign, compare in SIGNS.items():
        condition = f"time {sign} '{literal}'"
        expected = compare(side, 0)
        source = open_source(data, ReadOptions(where=condition), (), Roles(time="time"))
        assert source.load(["row"]).frame["row"].to_list() == rows[expected].tolist(), condition
        fit = surcli.estimate(data, formula=f"y ~ I(1 * ({condition})) - 1", method="ols")
        assert fit.coefficients["estimate"].item() == pytest.approx(y[expected].mean()), condition
