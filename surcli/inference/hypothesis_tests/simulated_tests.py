"""Joint tests under `auto` and `adaptive`: the Wald statistic's distribution, from panels that are fitted anew."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from surcli.base.errors import EstimationError, Notice
from surcli.base.linalg import Array
from surcli.base.runtime import SERIAL, Runtime
from surcli.estimation.core.covariance import Covariance
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.fitting import pipeline
from surcli.estimation.fitting.draws import Sampler, failed_draws, refit_options
from surcli.inference.wald import wald_statistic

_EQUATION_DRAWS = 4800
_MOST_DRAWS = 200
_MOST_CELLS = 4_800_000
"""A large system affords few draws, and needs few: a statistic of many constraints varies little."""
_LEAST_DRAWS = 5
"""Its mean and variance are then still estimable."""
_DRAWS_FOR_A_SHAPE = 60
_MANY_CONSTRAINTS = 10
"""With fewer draws and fewer constraints than these, the widened covariance makes the better test."""


def _number_of_draws(fit: Fit) -> int:
    system = fit.basis.system
    affordable = min(_EQUATION_DRAWS // system.n_equations, _MOST_CELLS // int(system.counts.sum()), _MOST_DRAWS)
    return max(affordable, _LEAST_DRAWS)


def is_worth_simulating(fit: Fit, hypothesis: Linear) -> bool:
    constraints = len(hypothesis.target)
    return constraints >= _MANY_CONSTRAINTS or (constraints > 1 and _number_of_draws(fit) >= _DRAWS_FOR_A_SHAPE)


def simulate_statistics(
    fit: Fit, hypotheses: Sequence[Linear], covariance_of: Callable[[Fit], Covariance], seed: int, runtime: Runtime
) -> tuple[Array, list[Notice]]:
    """hypotheses x draws: each Wald statistic where its hypothesis is true."""
    sampler = Sampler.of(fit, seed)
    options = refit_options(fit)

    def statistics(number: int) -> list[float] | None:
        try:
            refit = pipeline.fit(sampler.draw(number).problem, options, SERIAL)
            covariance = covariance_of(refit)
            return [
                wald_statistic(hypothesis, refit.beta, covariance, fit.uncorrected_beta) for hypothesis in hypotheses
            ]
        except EstimationError:
            return None

    draws = _number_of_draws(fit)
    found = list(filter(None, runtime.map(statistics, range(draws), "Simulating joint tests")))
    notices = failed_draws(draws, len(found))
    return np.array(found).T, notices
