"""Joint tests over many equations, where the chi-squared distribution of a Wald statistic is far off."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import chdtri, fdtrc, fdtri, poch

from surcli.base.errors import EstimationError, Notice
from surcli.base.linalg import Array, correlation
from surcli.base.options import mention
from surcli.base.runtime import SERIAL, Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.covariance import Covariance
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.estimation.fitting import pipeline
from surcli.estimation.fitting.draws import Sampler, failed_draws, refit_options
from surcli.inference.covariance.sandwich import plain_covariance
from surcli.inference.wald import TOLERATED_SIZE, Test, f_test, wald_statistic

_DENOMINATORS = np.unique(np.geomspace(3, 100_000, 200).round())
_EQUATION_DRAWS = 4800
_MOST_DRAWS = 200
_MOST_CELLS = 4_800_000
"""A large system affords few draws, and needs few: a statistic of many constraints varies little."""
_LEAST_DRAWS = 5
"""Its mean and variance are then still estimable."""
_DRAWS_FOR_A_SHAPE = 60
_MANY_CONSTRAINTS = 10
"""With fewer draws and fewer constraints than these, the widened covariance makes the better test."""


def exact_test(hypothesis: Linear, problem: Problem) -> Test | None:
    """Return Hotelling's F (Gibbons, Ross and Shanken 1989), which is exact for independent normal errors.

    It exists when all equations share their regressors, none is a lagged response, and each constraint is about the
    same combination of coefficients within the equations that it names.
    """
    basis = problem.basis
    m = len(hypothesis.target)
    df = int(basis.df[0])
    if not 2 <= m <= df or basis.system.instruments is not None or basis.system.dynamic or not basis.gls_is_ols:
        return None
    on_gamma = basis.on_gamma(hypothesis)
    # m x N x k, in the coordinates of the first equation
    rows = (basis.pad(on_gamma.T).mT @ (basis.vectors @ basis.vectors[0].T)).transpose(1, 0, 2)
    lengths = np.linalg.norm(rows, axis=2)
    direction = rows[np.unravel_index(np.argmax(lengths), lengths.shape)] / lengths.max()
    contrasts = rows @ direction
    if (np.linalg.norm(rows - contrasts[:, :, None] * direction, axis=2) > 1e-8 * lengths).any():
        return None
    residuals = contrasts @ problem.residuals
    if not residuals.any(axis=1).all():
        return None
    c, deviations = correlation(residuals @ residuals.T / df)
    values, vectors = np.linalg.eigh(c)
    if values[0] < 1e-11:
        return None
    distance = vectors.T @ ((on_gamma @ problem.gamma - hypothesis.target) / deviations)
    statistic = float(np.sum(distance**2 / values)) * (df - m + 1) / (m * df)
    return f_test("wald_exact", statistic, m, df - m + 1, hypothesis.text)


def simulated_test(text: str, m: int, statistic: float, draws: Array) -> Test:
    """Refer a Wald statistic to its draws, smoothed by the scaled F whose cube root has their mean and variance."""
    roots = np.cbrt(draws)
    number = len(draws)
    # The moments are themselves estimates, which widens the distribution as it does Student's.
    spread = roots.var(ddof=1) / roots.mean() ** 2 * (1 + 1 / number) * (number - 1) / max(number - 3, 1)
    first, second = (
        (_DENOMINATORS / m) ** power * poch(m / 2, power) * poch(_DENOMINATORS / 2, -power) for power in (1 / 3, 2 / 3)
    )
    best = np.argmin(np.abs(second / first**2 - 1 - spread))
    scale = (roots.mean() / first[best]) ** 3
    p_value = float(fdtrc(m, _DENOMINATORS[best], statistic / scale))
    return Test("wald", statistic, m, p_value, distribution="simulated", hypothesis=text)


def over_rejection(fit: Fit, test: Test, pieces: int, *, has_exact: bool) -> list[Notice]:
    """Warn where the classical test rejects too often, by the distribution that it has with shared regressors.

    `pieces` is the number of independent periods or clusters behind the covariance.
    """
    system, m = fit.basis.system, test.df or 1
    if m < 2 or (fit.weight is not None and fit.origin is Origin.KNOWN and pieces >= system.usual_periods):
        return []
    df = min(float(fit.basis.df.mean()), pieces)
    n = system.n_equations
    denominator = df - min(m, n) + 1
    scale = (1.0 if fit.weight is None else system.usual_periods / fit.basis.df.mean()) * df / max(denominator, 1)
    if fit.origin in (Origin.SAMPLE, Origin.LIKELIHOOD) and not fit.basis.gls_is_ols:
        scale = max(scale, (system.usual_periods / max(df - n + 1, 1)) ** 1.5)
    critical = chdtri(m, 0.05) / m if test.df_denominator is None else fdtri(m, test.df_denominator, 0.95)
    if denominator >= 1 and fdtrc(m, denominator, critical / scale) <= TOLERATED_SIZE:
        return []
    remedy = (
        "Read the exact test instead." if has_exact else f"Use the default {mention('method')}, which allows for that."
    )
    message = (
        f"The Wald test of '{test.hypothesis}' rejects too often: its {m} constraints are too many for a covariance "
        f"estimated from {system.usual_periods} periods. {remedy}"
    )
    return [Notice("test_over_rejects", message)]


def _number_of_draws(fit: Fit) -> int:
    system = fit.basis.system
    affordable = min(_EQUATION_DRAWS // system.n_equations, _MOST_CELLS // int(system.counts.sum()), _MOST_DRAWS)
    return max(affordable, _LEAST_DRAWS)


def _is_worth_simulating(fit: Fit, hypothesis: Linear) -> bool:
    constraints = len(hypothesis.target)
    return constraints >= _MANY_CONSTRAINTS or (constraints > 1 and _number_of_draws(fit) >= _DRAWS_FOR_A_SHAPE)


def simulated_tests(
    fit: Fit, hypotheses: Mapping[int, Linear], covariance: Covariance, runtime: Runtime
) -> tuple[dict[int, Test], list[Notice]]:
    """Test the hypotheses that are worth it against their Wald statistics in panels that are drawn and fitted anew."""
    chosen = {place: hypothesis for place, hypothesis in hypotheses.items() if _is_worth_simulating(fit, hypothesis)}
    if not chosen:
        return {}, []
    observed = [wald_statistic(hypothesis, fit.beta, covariance) for hypothesis in chosen.values()]
    sampler = Sampler.of(fit, fit.options.seed)
    options = refit_options(fit)

    def statistics(number: int) -> list[float] | None:
        try:
            refit = pipeline.fit(sampler.draw(number).problem, options, SERIAL)
            claimed = plain_covariance(replace(refit, choices=fit.choices)).covariance
            return [wald_statistic(each, refit.beta, claimed, fit.uncorrected_beta) for each in chosen.values()]
        except EstimationError:
            return None

    draws = _number_of_draws(fit)
    drawn = list(filter(None, runtime.map(statistics, range(draws), "Simulating joint tests")))
    notices = failed_draws(draws, len(drawn))
    return {
        place: simulated_test(hypothesis.text, len(hypothesis.target), statistic, column)
        for (place, hypothesis), statistic, column in zip(chosen.items(), observed, np.array(drawn).T, strict=True)
    }, notices
