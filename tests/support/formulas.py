"""A panel with a column of every kind that formulas use."""

import json
import re

import numpy as np
import polars as pl

from tests.support.common import panel

FRAME = panel().with_columns(
    pl.col("y").abs() + 1, g=pl.Series(np.random.default_rng(0).choice(["lo", "mid", "top"], 160))
)


def in_grammar(fit, number):
    """A saved fit as if an earlier release had written it."""
    return json.loads(re.sub(r'"grammar": \d+', f'"grammar": {number}', json.dumps(fit)))
