"""The studentised bootstrap. Each draw re-estimates the weight; a selected penalty stays fixed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surcli.base.errors import EstimationError, Notice
from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.options.estimation import Options
from surcli.base.runtime import SERIAL, Runtime
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.core.covariance import Factored
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.fitting import pipeline
from surcli.estimation.fitting.draws import Sampler
from surcli.inference.wald import wald_statistic

DEFAULT_DRAWS = 999
"""(B + 1) times the usual levels is then a whole number, which makes the test exact for a pivot."""
_MOST_FAILED = 0.2
"""If a larger share fails, the remaining draws are too select to stand for all."""


@dataclass(frozen=True)
class Bootstrap:
    covariance: Factored
    statistics: Array
    """draws x K: |estimate - the data's estimate| / the draw's classical standard error."""
    wald: Array
    """draws x hypotheses"""
    details: dict[str, Any]
    notices: list[Notice]

    def critical_values(self, level: float) -> Array:
        """The ceil((B + 1) level)-th smallest statistic, which makes the test exact for a pivot."""
        place = int(np.ceil((len(self.statistics) + 1) * level - 1e-9))
        return np.sort(self.statistics, axis=0)[min(place, len(self.statistics)) - 1]


def tail_share(draws: Array, observed: Array | float) -> Array:
    """The bootstrap p-value."""
    return (1 + (draws >= observed).sum(axis=0)) / (1 + len(draws))


def _resampled(fit: Fit, length: int, seed: int, draw: int) -> Problem:
    """Circular blocks of whole periods, with their regressors."""
    system = fit.basis.system
    periods = fit.basis.system.n_periods
    starts = np.random.default_rng([seed, draw]).integers(periods, size=-(-periods // length))
    chosen = ((starts[:, None] + np.arange(length)) % periods).ravel()[:periods]
    sample = replace(system, y=fit.problem.y, present=fit.basis.live).select_periods(chosen)
    problem = Problem.of(orthonormalize(sample, fit.original.basis.restrictions))
    if (problem.basis.live != fit.basis.live).any():
        raise EstimationError("collinear_regressor", "A regressor is constant or collinear in the draw.")
    return problem.checked()


def bootstrap(fit: Fit, options: Options, hypotheses: Sequence[Linear], runtime: Runtime) -> Bootstrap:
    basis = fit.basis
    periods = fit.basis.system.n_periods
    draws = options.draws or DEFAULT_DRAWS
    scheme = options.resample or "parametric"
    needed = int(np.ceil(1 / (1 - options.level) - 1 - 1e-9))
    require(draws >= needed, f"{mention('level', options.level)} needs at least {needed} {mention('draws')}.")
    details: dict[str, Any] = {"draws": draws, "resample": scheme}
    if scheme == "blocks":
        length = details["block_length"] = options.block_length or max(1, round(periods ** (1 / 3)))
        require(2 * length <= periods, f"{mention('block_length', length)} is more than half of the {periods} periods.")
    else:
        sampler = Sampler.of(fit, options.seed)
    same = replace(fit.options, bias_correction="none")
    unfiltered = replace(same, serial="none", rho=None)
    classical = fit.estimator.classical().diagonal()
    # Rescaling equations apart would break a restriction that ties them.
    group = basis.owner if basis.restrictions is None else np.zeros_like(basis.owner)
    size = np.bincount(group, classical)[group]

    def one(draw: int) -> tuple[Array, Array, list[float], bool] | str:
        try:
            if scheme == "blocks":  # of the filtered periods, which need no second filter
                refit = pipeline.fit(_resampled(fit, length, options.seed, draw), unfiltered, SERIAL)
            else:
                refit = pipeline.fit(sampler.draw(draw).problem, same, SERIAL)
            covariance = refit.estimator.classical()
            wald = [wald_statistic(h, refit.beta, covariance, fit.uncorrected_beta) for h in hypotheses]
        except EstimationError as error:
            return error.code
        errors = covariance.std_errors()
        shift = refit.beta - fit.uncorrected_beta
        own_size = np.bincount(group, covariance.diagonal())[group]
        studentised = shift * np.sqrt(size / np.where(own_size > 0, own_size, 1.0))
        return np.abs(shift) / np.where(errors > 0, errors, 1.0), studentised, wald, refit.converged

    results = runtime.map(one, range(draws), "Bootstrapping")
    good = [result for result in results if not isinstance(result, str)]
    details["failed_draws"] = draws - len(good)
    notices = []
    if len(good) < draws:
        causes = ", ".join(f"{code}: {n}" for code, n in Counter(r for r in results if isinstance(r, str)).items())
        message = f"{draws - len(good)} of {draws} bootstrap draws could not be fitted ({causes})."
        if len(good) < (1 - _MOST_FAILED) * draws:
            remedy = mention("resample", "parametric") if scheme == "blocks" else mention("method", "adaptive")
            raise EstimationError("bootstrap_failed", f"{message}\nUse {remedy}, or fewer regressors.")
        notices.append(Notice("failed_draws", f"{message} The intervals use the rest."))
    statistics, shifts, wald, converged = (np.array(part) for part in zip(*good, strict=True))
    if not converged.all():
        message = (
            f"{int((~converged).sum())} bootstrap draws did not converge and were kept. Raise {mention('max_iter')}."
        )
        notices.append(Notice("not_converged", message))
    covariance = Factored.of_root(basis, basis.to_gamma(shifts.T) / np.sqrt(len(good)))
    return Bootstrap(covariance, statistics, wald, details, notices)
