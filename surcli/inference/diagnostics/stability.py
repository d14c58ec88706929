"""Warnings for a dynamic system: a root at or above 1, and the bias that a named method leaves in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surcli.base.errors import Notice
from surcli.base.options import mention
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.fitting.bias import relative_bias
from surcli.model.hypotheses.multipliers import Multiplier

_CRITICAL_T = 3.4
"""This is about the 5% value of Dickey and Fuller's t, with a trend or one or two integrated regressors."""
_USUAL_SPEED = 8.0
"""In four of five random walks, T times the estimated speed of adjustment is below this."""
_FOR_FEW_EQUATIONS = 6.0
"""This over the root of N is added. For one equation it gives the 5% value."""
_PER_REGRESSOR = 3.0
"""A trend or an integrated regressor adds this."""


def stability_warnings(fit: Fit, multipliers: Sequence[Multiplier], *, tests_hold: bool) -> list[Notice]:
    """`tests_hold` says that the Wald tests were drawn under their null."""
    if fit.basis.system.dynamics is None:
        return []
    return [*_explosive(fit), *_unit_root(fit, multipliers, tests_hold=tests_hold), *_biased(fit)]


def _explosive(fit: Fit) -> list[Notice]:
    """A random walk's estimated root is hardly ever above 1 + 1/T."""
    system = fit.basis.system
    assert system.dynamics is not None
    roots = system.dynamics.roots(fit.basis.pad(fit.uncorrected_beta))
    if not (explosive := roots > 1 + 1 / system.counts).any():
        return []
    message = (
        f"The fit is explosive in {system.naming(explosive)}, with a root of up to {roots.max():.3f}. Forecasts there "
        "grow without bound, and intervals do not hold."
    )
    return [Notice("explosive", message)]


def _unit_root(fit: Fit, multipliers: Sequence[Multiplier], *, tests_hold: bool) -> list[Notice]:
    """It uses least squares, so the method does not matter. One slow unit among many alike is chance."""
    problem = fit.original
    basis = problem.basis
    n = basis.system.n_equations
    deviations = np.sqrt((problem.residuals**2).sum(axis=1) / basis.df)
    variables = np.bincount(
        [
            i
            for multiplier in multipliers
            if multiplier.variable and multiplier.is_listed
            for i in multiplier.equations.tolist()
        ],
        minlength=n,
    )
    suspect = np.zeros(n, dtype=bool)
    ratios = []
    for multiplier in (multiplier for multiplier in multipliers if multiplier.variable is None):
        chosen = multiplier.equations
        speeds = multiplier.at(multiplier.denominator, basis.pad(basis.to_beta(problem.gamma)))
        errors = deviations[chosen] * np.linalg.norm(
            multiplier.denominator[1:] @ basis.transform[chosen] * basis.live[chosen], axis=1
        )
        usual = (
            _USUAL_SPEED + _FOR_FEW_EQUATIONS / np.sqrt(len(chosen)) + _PER_REGRESSOR * np.minimum(variables[chosen], 3)
        )
        ratios.append(speeds * basis.system.counts[chosen] / usual)
        suspect[chosen] = (ratios[-1] < 1) & (speeds < _CRITICAL_T * errors)
    if not suspect.any():
        return []
    every = np.concatenate(ratios)
    if 2 * suspect.sum() < len(every) and not every.min() < 1 / 2 < np.median(every) / 3:
        return []
    remedy = (
        "The Wald tests were drawn under their null, and allow for it."
        if tests_hold
        else f"Test them with {mention('test')} under {mention('cov', 'bootstrap')}, which draws under the null."
    )
    message = (
        f"The response may have a unit root in {basis.system.naming(suspect)}. The p-values of its lag and of other "
        f"variables in levels are then too small, and the interval of a long run cannot be trusted. {remedy}"
    )
    return [Notice("unit_root", message)]


def _biased(fit: Fit) -> list[Notice]:
    if fit.bias is not None or relative_bias(fit) <= 1 or fit.options.bias_correction is not None:
        return []
    message = (
        f"A lagged response biases {fit.method} in so short a panel, and the intervals of means and pooled "
        f"coefficients miss. The default {mention('method')} corrects that."
    )
    return [Notice("lagged_response", message)]
