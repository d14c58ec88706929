"""The test for serial correlation beside a lagged response.

The bias of the lag's coefficient leaves an autocorrelation of about 2.5 / T in the residuals of independent errors. A
test that pools many equations would take that for evidence, so it is found by simulation and subtracted.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from surcli.base.errors import EstimationError
from surcli.base.options.estimation import Options
from surcli.base.runtime import SERIAL
from surcli.estimation.core.basis import Problem
from surcli.estimation.estimators import ols
from surcli.estimation.fitting.draws import Sampler
from surcli.estimation.serial.autocorrelation import Evidence, autocorrelation, mean_autocorrelation

_DRAWS = 16
"""Their noise adds 3% to the standard deviation of the statistic."""
_MOST_CELLS = 1_000_000
"""Of all draws together. In a large panel their noise is far below the least autocorrelation that matters."""
_LONG_SERIES = 250
"""From so many periods on, what the lag builds in is too small to change a decision."""


def residual_autocorrelation(problem: Problem, *, is_filtered: bool = False) -> Evidence:
    """Test the residuals of any model, whatever the user's seed. No draw rebuilds filtered lags."""
    system = problem.system
    if (dynamics := system.dynamics) is None or is_filtered:
        return autocorrelation(problem)

    def in_time(rows: Problem) -> Problem:
        """Stacked units have no order, but their lags know which rows follow each other."""
        return replace(rows, basis=replace(rows.basis, system=replace(rows.system, ticks=dynamics.times)))

    stretches = 1 + np.count_nonzero(np.diff(dynamics.times) > 1) if system.layout == "stacked" else 1
    if system.usual_periods >= _LONG_SERIES * stretches:
        return autocorrelation(in_time(problem))
    alone = Problem.of(replace(problem.basis, restrictions=None), problem.y)
    sampler = Sampler.after_filter(ols.fit(alone, Options(), SERIAL), seed=0)
    means = []
    for number in range(int(np.clip(_MOST_CELLS // system.y.size, 1, _DRAWS))):
        with suppress(EstimationError), np.errstate(all="ignore"):  # an explosive fit may overflow
            means.append(mean_autocorrelation(in_time(sampler.draw(number).problem)))
    finite = [mean for mean in means if np.isfinite(mean)]
    return autocorrelation(in_time(alone), built_in=float(np.mean(finite)) if finite else 0.0)
