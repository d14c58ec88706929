"""Panels on a calendar, and what became of their rows."""

from datetime import date, timedelta

import numpy as np

from surcli.base.options.reading import ReadOptions
from surcli.commands.prepare import prepare
from surcli.model.panel.spec import Spec


def month(t):
    return date(1998 + t // 12, t % 12 + 1, 1)


def weekday(t):
    return date(2001, 1, 1) + timedelta(t // 5 * 7 + t % 5)


def told(result):
    return {notice.code for notice in result.notices}


def system_of(data, **settings):
    return prepare(data, Spec(**settings), ReadOptions(), "ols").panel.system


def same_estimates(result, other):
    assert result.table.select("equation", "term").equals(other.table.select("equation", "term"))
    for name in ("estimate", "std_error"):
        np.testing.assert_allclose(result.table[name], other.table[name], rtol=1e-9)
