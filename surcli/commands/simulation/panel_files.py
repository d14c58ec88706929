"""One simulated panel, as the files that `sur simulate --panel` and `--truth` write."""

from __future__ import annotations

import numpy as np
import polars as pl

from surcli.commands.simulation.designs import Draw
from surcli.estimation.core.system import INTERCEPT


def panel_frames(data: Draw) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return a draw as a long panel with the default column names, and its true coefficients."""
    system = data.system
    (n, t) = system.y.shape
    terms = system.terms[0]
    units = pl.Series(system.equations)
    columns = {
        "unit": units.gather(np.repeat(np.arange(n), t)),
        "time": np.tile(np.arange(1, t + 1), n),
        "y": system.y.ravel(),
    }
    columns |= {term: system.x[:, slot].ravel() for slot, term in enumerate(terms) if term != INTERCEPT}
    truth = {"equation": units.gather(np.repeat(np.arange(n), len(terms))), "term": terms * n, "value": data.beta}
    return pl.DataFrame(columns), pl.DataFrame(truth)
