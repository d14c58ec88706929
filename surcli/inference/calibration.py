"""Standard errors and joint tests that allow for everything that was estimated.

The classical formula takes the weight and the errors' persistence as known. This module simulates
from the fitted model, refits, and widens the standard errors until studentised errors have unit
variance. A refit's error is that of GLS with the true weight and process plus an independent part
(Kackar and Harville 1984). The first has a known variance, so only the second is simulated, and a
few draws pooled over equations suffice.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surcli.core.basis import Basis
from surcli.core.covariance import Covariance
from surcli.core.gls import Solver, gls_step
from surcli.core.linalg import Array, Mask
from surcli.core.restrictions import Linear
from surcli.errors import EstimationError, Notice
from surcli.estimators.fit import Fit, Origin
from surcli.fitting import pipeline
from surcli.inference.draws import DrawnPanel, Sampler
from surcli.inference.wald import wald_statistic
from surcli.options import mention
from surcli.runtime import SERIAL, Runtime

_EQUATION_DRAWS = 2400
_MOST_DRAWS = 100
_MOST_CELLS = 2_400_000
"""Of all draws together. Long equations need few, since little of what they estimate is in doubt."""
_LEAST_RATIO = 0.25
_MORE_FOR_TESTS = 2
_LEAST_FOR_TESTS = 5


@dataclass(frozen=True)
class Calibration:
    factors: Array
    """K: the factor by which the standard error of each element of gamma is too small."""
    wald: Array
    """draws x hypotheses: the statistics where each hypothesis is true."""
    notices: list[Notice]


def _variances(covariance: Covariance, basis: Basis) -> Array:
    """K: those of the gamma of `basis`, from a covariance in the coordinates of another filter."""
    if covariance.basis is basis:
        return covariance.diagonal()
    change = np.linalg.solve(basis.transform, covariance.basis.transform)
    return np.einsum("nij,nij->ni", change @ covariance.blocks(), change)[basis.live]


def _expected_squared_errors(fit: Fit, known: Array, sample: DrawnPanel, refit: Fit) -> Array:
    """K: of a refit's gamma. Without a GLS step to compare with, the squared errors themselves."""
    basis = fit.basis
    if fit.weight is None or fit.population is not None or not isinstance(fit.estimator, Solver):
        return basis.to_gamma((refit.beta - sample.beta)[:, None])[:, 0] ** 2
    ideal = sample.whitened()
    oracle = fit.estimator if ideal.basis is basis else gls_step(ideal.basis, fit.weight)
    least = known if oracle is fit.estimator else _variances(oracle.classical(), basis)
    best = ideal.basis.to_beta(oracle.solve(ideal))
    error, excess = basis.to_gamma(np.column_stack([best - sample.beta, refit.beta - best])).T
    # The two parts are independent only where the filter is exact.
    return least + excess**2 + (0.0 if sample.as_modelled is None else 2 * error * excess)


def _number_of_draws(basis: Basis, *, for_tests: bool) -> int:
    system = basis.system
    draws = min(_EQUATION_DRAWS // system.n_equations, _MOST_CELLS // int(system.counts.sum()), _MOST_DRAWS)
    return max(_MORE_FOR_TESTS * draws, _LEAST_FOR_TESTS) if for_tests else max(draws, 2)


def calibrate(
    fit: Fit, seed: int, runtime: Runtime, hypotheses: Sequence[Linear], covariance_of: Callable[[Fit], Covariance]
) -> Calibration:
    """Hypotheses take more draws, but leave the factors as they are. `covariance_of` a refit is what they use."""
    basis = fit.basis
    sampler = Sampler(fit, seed)
    known = fit.estimator.classical().diagonal()
    options = replace(fit.options, tol=5e-3) if fit.origin is Origin.TUNED else fit.options
    for_factors = _number_of_draws(basis, for_tests=False)

    def one(draw: int) -> tuple[Array | None, list[float]] | None:
        try:
            sample = sampler.draw(draw)
            refit = pipeline.fit(sample.problem, options, SERIAL)
            own = covariance_of(refit) if hypotheses else None
            wald = [wald_statistic(hypothesis, refit.beta, own, fit.beta) for hypothesis in hypotheses if own]
            if draw >= for_factors:
                return None, wald
            squared_errors = _expected_squared_errors(fit, known, sample, refit)
        except EstimationError:
            return None
        claimed = _variances(refit.estimator.classical(), basis)
        return squared_errors / np.where(claimed > 0, claimed, 1.0), wald

    draws = _number_of_draws(basis, for_tests=bool(hypotheses))
    good = [result for result in runtime.map(one, range(draws), "Calibrating standard errors") if result]
    ratios = [ratio for ratio, _ in good if ratio is not None]
    message = f"{draws - len(good)} of {draws} panels drawn to calibrate the standard errors could not be fitted."
    if 2 * len(ratios) < for_factors:
        raise EstimationError("bootstrap_failed", f"{message}\nUse {mention('method', 'ols')}.")
    free = known > 1e-12 * fit.error_variances[basis.owner]  # restrictions may fix some entirely
    return Calibration(
        np.sqrt(np.maximum(_pooled(basis, np.mean(ratios, axis=0), free), _LEAST_RATIO)),
        np.array([wald for _, wald in good]),
        [Notice("failed_draws", f"{message} The intervals use the rest.")] if len(good) < draws else [],
    )


def _pooled(basis: Basis, ratios: Array, free: Mask) -> Array:
    """Pool the coefficients of one term in equations of similar length."""
    terms = np.unique([term for _, term in basis.labels], return_inverse=True)[1]
    lengths = np.round(np.log2(basis.df.max() / basis.df)).astype(int)[basis.owner]
    group = terms * (lengths.max() + 1) + lengths
    means = np.bincount(group, ratios * free) / np.maximum(np.bincount(group, free), 1)
    return np.where(free, means[group], 1.0)
