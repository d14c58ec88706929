"""Slopes that are asked of `--absorb` are sent to the formula."""

import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from surcli.base.errors import SurError
from tests.support.common import codes, panel

FRAME = panel(n=10, t=10).rename({"unit": "firm", "time": "year", "x2": "size"})


def fit(absorb, formula="y ~ x1", frame=FRAME):
    return surcli.estimate(frame, formula=formula, absorb=absorb, method="ols")


@pytest.mark.parametrize(
    ("absorb", "terms"),
    [
        *((text, "C(firm):year") for text in ("firm#c.year", "i.firm##c.year", "c.year#firm", "firm[year]")),
        ("year + firm[[year]]", "C(firm):year"),
        ("firm[year, size],year", "C(firm):year + C(firm):size"),
        ("firm##c.(year size)", "C(firm):year + C(firm):size"),
        ("firm#c.year#c.size", "C(firm):year:size"),
    ],
)
def test_foreign_spellings_name_the_term(absorb, terms):
    with pytest.raises(SurError, match=re.escape(f"Put {terms} into the formula, and absorb firm ")):
        fit(absorb)


def test_the_advice_gives_the_fit_with_dummies():
    dummies = FRAME["firm"].to_dummies().to_numpy()
    x = np.column_stack([FRAME["x1"], dummies, dummies * FRAME["year"].to_numpy()[:, None]])
    slope = fit("firm", "y ~ x1 + C(firm):year").table.filter(term="x1")["estimate"]
    assert_allclose(slope, np.linalg.lstsq(x, FRAME["y"].to_numpy())[0][0])


def test_a_column_may_have_such_a_name():
    renamed = FRAME.rename({"firm": "year[size]"})
    assert_allclose(fit("year[size]", frame=renamed).table["estimate"], fit("firm").table["estimate"])


@pytest.mark.parametrize(("alone", "step", "warned"), [(60, 0.5, True), (50, 0.5, False), (60, 1, False)])
def test_losing_most_rows_to_fractions_is_a_warning(alone, step, warned):
    result = fit("year#size", frame=FRAME.with_columns(size=pl.int_range(100).clip(0, alone) * step))
    assert ("singletons" in codes(result)) == warned
    assert ("C(year):size" in result.to_json()) == (step < 1)


def test_losing_all_rows_names_the_term():
    with pytest.raises(SurError, match=re.escape("C(year):size")):
        fit("firm,year#size")
