"""Wald tests in a dynamic system, from panels that are drawn where the hypothesis is true.

Near a unit root a statistic's distribution depends on the true coefficients, so draws from the unrestricted fit do not
show it. This is the Granger test of Kónya (2006) and the SURADF test of Breuer, McNown and Wallace (2002).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surcli.base.errors import EstimationError, Notice
from surcli.base.linalg import Array, Mask
from surcli.base.runtime import SERIAL, Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.covariance import Covariance
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.fitting import pipeline
from surcli.estimation.fitting.draws import Sampler, failed_draws, refit_options
from surcli.inference.wald import Test, tail_share, wald_statistic

_ROUNDING = 1e-8
_SLOW = 12.0
"""T times the estimated speed of adjustment. Nine in ten random walks show less."""


def is_drawn_under_null(fit: Fit) -> bool:
    """Blocks of the data cannot be made to meet a hypothesis. A common long run already takes the units to adjust."""
    can_rebuild = fit.basis.system.dynamics is not None and fit.long_run is None
    return fit.options.cov == "bootstrap" and fit.options.resample != "blocks" and can_rebuild


class _ByEquation:
    """A hypothesis that is one statement about each of several equations."""

    def __init__(self, hypothesis: Linear) -> None:
        owners = hypothesis.sole_equations()
        is_separable = owners.min() >= 0 and len(np.unique(owners)) > 1
        rows = np.flatnonzero(owners >= 0) if is_separable else np.empty(0, dtype=np.intp)
        self.equations, place, self.sizes = np.unique(owners[rows], return_inverse=True, return_counts=True)
        self._rows = np.zeros((len(self.equations), self.sizes.max(initial=0), hypothesis.shape[1]))
        self._targets = np.zeros(self._rows.shape[:2])
        filled = np.zeros(len(self.equations), dtype=np.intp)
        for row, i in zip(rows.tolist(), place.tolist(), strict=True):
            for column, multiple in hypothesis.terms[row].items():
                self._rows[i, filled[i], column % hypothesis.shape[1]] = multiple
            self._targets[i, filled[i]] = hypothesis.target[row]
            filled[i] += 1

    def statistics(self, beta: Array, covariance: Covariance) -> Array:
        basis = covariance.basis
        distances = self._rows @ basis.pad(beta)[self.equations, :, None] - self._targets[:, :, None]
        maps = self._rows @ basis.transform[self.equations]
        unused = np.eye(self._rows.shape[1]) * (np.abs(self._rows).sum(axis=2, keepdims=True) == 0)
        variances = maps @ covariance.blocks()[self.equations] @ maps.mT + unused
        return (distances.mT @ np.linalg.solve(variances, distances))[:, 0, 0]


def tests_under_null(fit: Fit, hypothesis: Linear, draws: int, runtime: Runtime) -> tuple[list[Test], list[Notice]]:
    """Return the joint test, then that of each equation. No statistic is corrected for bias."""
    parts = _ByEquation(hypothesis)

    def statistics(beta: Array, covariance: Covariance) -> Array:
        return np.r_[wald_statistic(hypothesis, beta, covariance), parts.statistics(beta, covariance)]

    observed = statistics(fit.uncorrected_beta, fit.estimator.classical())
    sampler = Sampler.of(_null_fit(fit, hypothesis), fit.options.seed)
    options = refit_options(fit)

    def one(number: int) -> Array | None:
        try:
            drawn = sampler.draw(number).problem
            problem = Problem.of(replace(drawn.basis, restrictions=fit.original.basis.restrictions), drawn.y)
            refit = pipeline.fit(problem, options, SERIAL)
            return statistics(refit.beta, refit.estimator.classical())
        except EstimationError:
            return None

    drawn = [row for row in runtime.map(one, range(draws), "Drawing under the null") if row is not None]
    notices = failed_draws(draws, len(drawn))
    names = [None, *(fit.basis.system.equations[i] for i in parts.equations)]
    sizes = [len(hypothesis.target), *parts.sizes.tolist()]
    columns = zip(observed.tolist(), sizes, tail_share(np.array(drawn), observed).tolist(), names, strict=True)
    tests = [Test("wald", value, df, p, "bootstrap", None, hypothesis.text, name) for value, df, p, name in columns]
    return tests, notices


def _null_fit(fit: Fit, hypothesis: Linear) -> Fit:
    """Draws that persist too little would reject too often. So it is corrected for bias whatever the method, and a root
    that the data cannot tell from 1 is set to 1.
    """
    options = refit_options(fit)
    basis = fit.original.basis

    def problem(restrictions: Linear) -> Problem:
        return Problem.of(replace(basis, restrictions=restrictions), fit.original.y)

    restrictions = hypothesis if basis.restrictions is None else basis.restrictions.joined(hypothesis)
    first = pipeline.fit(problem(restrictions), options, SERIAL)
    if (roots := _unit_roots(first, restrictions)) is not None:
        restrictions = restrictions.joined(roots)
    null = pipeline.fit(problem(restrictions), replace(options, bias_correction="simulated"), SERIAL)
    return _without_drift(null, _has_unit_root(first) & ~_has_unit_root(fit))


def _speeds(fit: Fit) -> Array:
    dynamics = fit.basis.system.dynamics
    assert dynamics is not None
    return dynamics.autoregressive_polynomials(fit.basis.pad(fit.beta)).sum(axis=1) / dynamics.response[:, 0]


def _has_unit_root(fit: Fit) -> Mask:
    return np.abs(_speeds(fit)) < _ROUNDING


def _unit_roots(null: Fit, restrictions: Linear) -> Linear | None:
    """Impose a unit root on the equations that adjust too slowly to show it, where a coefficient is free for that."""
    basis = null.basis
    dynamics = basis.system.dynamics
    assert dynamics is not None
    own_lags = dynamics.regressors.only(dynamics.regressors.equation == dynamics.regressors.source)
    sums = np.zeros(basis.live.shape)
    np.add.at(sums, (own_lags.equation, own_lags.slot), own_lags.multiple)
    sums *= basis.live
    is_slow = (_speeds(null) * basis.system.counts < _SLOW) & ~_has_unit_root(null)
    chosen = np.flatnonzero(is_slow & (sums * ~restrictions.involved()).any(axis=1))
    rows = [
        {i * restrictions.shape[1] + slot: value for slot, value in enumerate(sums[i]) if value}
        for i in chosen.tolist()
    ]
    return Linear.of_terms(rows, dynamics.response[chosen].sum(axis=1).tolist(), restrictions.shape) if rows else None


def _without_drift(null: Fit, imposed: Mask) -> Fit:
    """A unit root that the hypothesis imposes gets no drift, as in Dickey and Fuller's tables.

    An estimated drift is mostly noise, and would make the draws' statistics too nearly normal.
    """
    basis = null.original.basis
    system = basis.system
    assert system.dynamics is not None and basis.restrictions is not None
    beta = basis.pad(null.beta).copy()
    chosen = imposed & system.has_intercept & ~basis.restrictions.involved()[:, 0]
    given = beta.copy()
    given[system.dynamics.regressors.equation, system.dynamics.regressors.slot] = 0.0
    products = (system.x @ system.x[:, 0, :, None])[:, :, 0]
    beta[chosen, 0] -= (given * products).sum(axis=1)[chosen] / products[chosen, 0]
    return replace(null, gamma=null.basis.to_gamma(beta[basis.live][:, None])[:, 0])
