"""The studentised bootstrap. Each draw re-estimates the weight; a selected penalty stays fixed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from surcli.base.errors import EstimationError, Notice
from surcli.base.linalg import Array, Index, Mask
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.runtime import SERIAL, Runtime
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.core.covariance import Factored
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.fitting import pipeline
from surcli.estimation.fitting.draws import Sampler
from surcli.inference.distributions import Distribution, Intervals, studentised
from surcli.inference.estimands import Estimand
from surcli.inference.intervals import Inference
from surcli.inference.wald import Test, tail_share, wald_statistic

DEFAULT_DRAWS = 999
"""(B + 1) times the usual levels is then a whole number, which makes the test exact for a pivot."""
_MOST_FAILED = 0.2
"""If a larger share fails, the remaining draws are too select to stand for all."""


@dataclass(frozen=True)
class Bootstrap(Distribution):
    """A coefficient gets the symmetric bootstrap-t interval, and any other quantity the percentile interval."""

    name: ClassVar[str] = "bootstrap"
    approximation: Distribution
    """It serves what has no draws: predictions, and each equation's test of its slopes."""
    classical_errors: Array
    statistics: Array
    """In each draw and for each coefficient, the distance from the data's estimate in classical standard errors."""
    draws: Array
    """The B x N x k estimates, spread as their studentised errors are."""

    @property
    def equation_df(self) -> Index | None:
        return self.approximation.equation_df

    def tests_by_equation(self, statistics: Array, sizes: Index, tested: Mask) -> tuple[Array, Index | None, Array]:
        return self.approximation.tests_by_equation(statistics, sizes, tested)

    def coefficient_intervals(self, estimates: Array, std_errors: Array, level: float) -> Intervals:
        """The critical value is the ceil((B + 1) level)-th smallest statistic, which is exact for a pivot."""
        scale = self.classical_errors
        place = int(np.ceil((len(self.statistics) + 1) * level - 1e-9))
        critical = np.sort(self.statistics, axis=0)[min(place, len(self.statistics)) - 1]
        p_values = np.where(scale > 0, tail_share(self.statistics, np.abs(studentised(estimates, scale))), np.nan)
        return Intervals.around(estimates, std_errors, p_values, critical * scale)

    def intervals(self, estimand: Estimand, tangent: Linear, std_errors: Array, level: float) -> Intervals:
        """These intervals need not be symmetric. The p-values agree with them."""
        estimates = tangent.target
        is_defined = np.isfinite(estimates + std_errors)
        draws = np.where(is_defined, estimand.values(self.draws), np.nan)
        is_usable = np.isfinite(draws[:, is_defined]).all(axis=1)
        draws = draws[is_usable] if is_usable.sum() > 1 else np.full_like(draws, np.nan)
        ordered = np.sort(draws, axis=0)
        outside = max(int((len(draws) + 1) * (1 - level) / 2 + 1e-9), 1)
        spreads = draws.std(axis=0, ddof=1) * (std_errors > 0)
        tail = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
        p_values = np.where(spreads > 0, np.minimum(2 * (1 + tail) / (1 + len(draws)), 1.0), np.nan)
        low, high = ordered[outside - 1], ordered[-outside]
        statistics = studentised(estimates, spreads)
        return Intervals(estimates, spreads, statistics, p_values, low, high, failed_draws=int((~is_usable).sum()))


def _resampled(fit: Fit, length: int, seed: int, draw: int) -> Problem:
    """Draw circular blocks of whole periods, with their regressors."""
    system = fit.basis.system
    periods = fit.basis.system.n_periods
    starts = np.random.default_rng([seed, draw]).integers(periods, size=-(-periods // length))
    chosen = ((starts[:, None] + np.arange(length)) % periods).ravel()[:periods]
    sample = replace(system, y=fit.problem.y, present=fit.basis.live).select_periods(chosen)
    problem = Problem.of(orthonormalize(sample, fit.original.basis.restrictions))
    if (problem.basis.live != fit.basis.live).any():
        raise EstimationError("collinear_regressor", "A regressor is constant or collinear in the draw.")
    return problem.checked()


def bootstrap(fit: Fit, hypotheses: Sequence[Linear], approximation: Distribution, runtime: Runtime) -> Inference:
    basis, options = fit.basis, fit.options
    classical = fit.estimator.classical()
    observed = [wald_statistic(hypothesis, fit.beta, classical) for hypothesis in hypotheses]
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
    # Rescaling equations apart would break a restriction that ties them.
    group = basis.owner if basis.restrictions is None else np.zeros_like(basis.owner)
    size = np.bincount(group, classical.diagonal())[group]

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
        drawn_size = np.bincount(group, covariance.diagonal())[group]
        rescaled = shift * np.sqrt(size / np.where(drawn_size > 0, drawn_size, 1.0))
        return np.abs(shift) / np.where(errors > 0, errors, 1.0), rescaled, wald, refit.converged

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
    spread = shifts.T
    if basis.system.dynamics is not None:  # the draws are biased, and a percentile interval would double that
        spread = np.hstack([spread, -spread])
    estimates = np.moveaxis(basis.pad(fit.beta[:, None] + spread), 2, 0)
    classical_errors = np.where(basis.fixed, 0.0, classical.std_errors())
    return Inference(
        fit=fit,
        covariance=Factored.of_root(basis, basis.to_gamma(shifts.T) / np.sqrt(len(good))),
        distribution=Bootstrap(basis, approximation, classical_errors, statistics, estimates),
        tests=[
            Test("wald", value, len(h.target), float(tail_share(column, value)), "bootstrap", hypothesis=h.text)
            for h, value, column in zip(hypotheses, observed, wald.T, strict=True)
        ],
        details=details,
        notices=notices,
    )
