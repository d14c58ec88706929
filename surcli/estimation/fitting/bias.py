"""The correction for the bias that a lagged response causes in a short panel (Hurwicz 1950; Nickell 1981).

Panels are drawn from the fit and estimated with its weighting matrix, and their mean error is subtracted. The bias
depends on the coefficients, so it is simulated again from the corrected fit, with the same random numbers. A secant
through the two then gives the coefficients whose draws have the data's estimate as their mean. An estimated weighting
matrix adds to the bias. A few draws that estimate it anew give that part, as one multiple for all equations.

Each draw is averaged with its mirror image, which has the negated innovations. That cancels the part of the error that
is linear in them, and so most of what the seed does to a long run.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surcli.base.errors import EstimationError, Notice, note
from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.base.runtime import SERIAL, Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.gls import gls_step
from surcli.estimation.core.iterative import gls_estimate
from surcli.estimation.estimators.fit import Bias, Fit
from surcli.estimation.fitting.draws import DrawnPanel, Sampler, failed_draws, refit_options
from surcli.estimation.fitting.pooled_long_run import at_minimum, minimum

_MOST_DRAWS = 200
_LEAST_DRAWS = 20
_MOST_CELLS = 1_200_000
"""Of one round's draws together. The error of the simulation averages out over many equations."""
_DRAWS_PER_CONTROL = 6
"""With fewer, estimating the controls' coefficients would add more noise than they remove."""
_NEGLIGIBLE = 0.1
"""Of a standard error."""
_SLOPES = (-1.0, 0.3)
"""Bounds on how the bias changes along itself. They keep a noisy secant from reaching far."""
_REFITTED_EQUATIONS = {"simulated": 1200, "mirrored": 3600}
"""Of all draws that estimate the weighting matrix anew. They give one number, whose noise moves every mean."""
_SHARES = (-0.5, 1.0)
"""Bounds on that number, which is all noise where there is next to no bias."""
_TASK = "Correcting the bias of the lags"


Refit = Callable[[Problem, Options, Runtime], Fit]


def relative_bias(fit: Fit) -> float:
    """Roughly, that of a mean over equations in its standard errors. It grows with each parameter, absorbed or not."""
    system = fit.basis.system
    parameters = max(float(np.mean(system.counts - fit.basis.df)), 5.0)
    return parameters * (system.n_equations / system.usual_periods / 2.5) ** 0.5


def subtract_bias(fit: Fit, refit: Refit, runtime: Runtime) -> Fit:
    system = fit.basis.system
    assert system.dynamics is not None
    lags = system.dynamics.regressors
    is_estimated = fit.basis.pad(1.0 - fit.basis.fixed)[lags.equation, lags.slot].any()
    if not is_estimated or relative_bias(fit) < _NEGLIGIBLE:
        return fit
    draws = int(np.clip(_affordable_draws(fit), _LEAST_DRAWS, _MOST_DRAWS))
    early, late, last = runtime.stages(1, 1, 2)
    first, _ = _simulated_bias(fit, draws, early)
    nearer = _without(fit, first)
    second, notices = _simulated_bias(nearer, draws, late)
    squares = (first**2).sum(axis=1)
    slopes = np.clip((first * second).sum(axis=1) / np.where(squares > 0, squares, np.inf) - (squares > 0), *_SLOPES)
    gains = 1 / (1 - slopes)
    total = first + gains[:, None] * (second - first)
    result = _without(fit, total * (1 + _share_of_weighting(nearer, second, refit, last)))
    directions = first / np.sqrt(np.where(squares > 0, squares, 1.0))[:, None]
    message = (
        "A lagged response biases the estimates of a short panel. That bias was simulated and subtracted. A named "
        f"method, such as {mention('method', 'ols')}, leaves it in."
    )
    bias = Bias(fit.beta - result.beta, gains, directions, draws)
    return replace(
        result,
        options=replace(fit.options, bias_correction=fit.options.bias_correction or "mirrored"),
        bias=bias,
        notices=(*fit.notices, note("bias_corrected", message), *notices),
    )


def _mirrors(fit: Fit) -> tuple[bool, ...]:
    """Saved fits of release 0.3 have the setting `simulated`, and repeat without the mirror images."""
    return (False,) if fit.options.bias_correction == "simulated" else (False, True)


def _affordable_draws(fit: Fit) -> int:
    return _MOST_CELLS // (int(fit.basis.system.counts.sum()) * len(_mirrors(fit)))


def _estimate(fit: Fit, problem: Problem) -> Array:
    """Of gamma, with the fit's weighting matrix."""
    gamma = problem.gamma if fit.weight is None else gls_estimate(problem, fit.weight, tol=1e-4)
    return gamma if fit.long_run is None else minimum(problem.basis, fit.weight, gamma, fit.long_run.theta).gamma


def _share_of_weighting(fit: Fit, bias: Array, refit: Refit, runtime: Runtime) -> float:
    """What estimating the weighting matrix adds along the N x k bias, as a multiple of it."""
    if fit.weight is None or fit.basis.gls_is_ols:
        return 0.0
    basis = fit.basis
    sampler = Sampler.after_filter(fit, fit.options.seed)
    options = replace(refit_options(fit), serial="none", rho=None)

    def excess(number: int) -> Array | None:
        try:
            problems = [sampler.draw(number, is_mirrored=mirror).problem for mirror in _mirrors(fit)]
            return np.mean(
                [refit(each, options, SERIAL).beta - each.basis.to_beta(_estimate(fit, each)) for each in problems],
                axis=0,
            )
        except EstimationError:
            return None

    equations = _REFITTED_EQUATIONS[fit.options.bias_correction or "mirrored"]
    draws = min(equations // basis.system.n_equations, _affordable_draws(fit))
    excesses = [
        drawn for drawn in runtime.map(excess, range(min(max(draws, 2), _MOST_DRAWS // 2)), _TASK) if drawn is not None
    ]
    if not excesses:
        return 0.0
    mean = basis.pad(basis.to_gamma(np.mean(excesses, axis=0)[:, None])[:, 0])
    scaled = bias / fit.error_variances[:, None]
    return float(np.clip(np.vdot(scaled, mean) / (np.vdot(scaled, bias) or 1.0), *_SHARES))


def _nearest(fit: Fit, problem: Problem, gamma: Array) -> Array:
    """Among the coefficients that meet the linear restrictions, in the metric of the fit."""
    exact = Problem.of(problem.basis, problem.basis.predicted(gamma))
    return exact.gamma if fit.weight is None else gls_step(problem.basis, fit.weight).solve(exact)


def _without(fit: Fit, bias: Array) -> Fit:
    """The fit less an N x k bias, moved back onto any restrictions."""
    problem = fit.problem if fit.long_run is None else fit.long_run.unpooled.problem
    basis = problem.basis
    gamma: Array = fit.gamma - bias[basis.live]
    if basis.restrictions is not None:
        gamma = _nearest(fit, problem, gamma)
    if fit.long_run is None:
        return replace(fit, gamma=gamma)
    nearest = minimum(basis, fit.weight, gamma, fit.long_run.theta)
    return at_minimum(fit, fit.long_run.unpooled, nearest)


def _simulated_bias(fit: Fit, draws: int, runtime: Runtime) -> tuple[Array, list[Notice]]:
    """N x k, of gamma. Each equation's scores have the mean zero, and serve as its control variates."""
    sampler = Sampler.after_filter(fit, fit.options.seed)
    basis = fit.basis

    def error_and_scores(panel: DrawnPanel) -> tuple[Array, Array]:
        drawn = panel.problem.basis
        gamma = _estimate(fit, panel.problem)
        errors = panel.innovations * basis.system.seen
        weighted = errors if fit.weight is None else fit.weight.apply(errors)
        known = (
            panel.regressors
            if basis.projection is None
            else panel.regressors * ~basis.projection.endogenous[:, :, None]
        )
        return basis.pad(drawn.to_beta(gamma) - panel.beta), (known @ weighted[:, :, None])[:, :, 0]

    def outcome(number: int) -> tuple[Array, ...] | None:
        try:
            images = [error_and_scores(sampler.draw(number, is_mirrored=mirror)) for mirror in _mirrors(fit)]
        except EstimationError:
            return None
        return tuple(np.mean(images, axis=0))

    outcomes = list(filter(None, runtime.map(outcome, range(draws), _TASK)))
    notices = failed_draws(draws, len(outcomes))
    errors, scores = (np.array(part).transpose(1, 0, 2) for part in zip(*outcomes, strict=True))
    design = np.ones((*errors.shape[:2], 1))
    if len(outcomes) >= _DRAWS_PER_CONTROL * scores.shape[2]:
        scores = scores @ (basis.transform * basis.live[:, None, :])
        size = np.sqrt((scores**2).mean(axis=(1, 2), keepdims=True))
        design = np.concatenate([design, scores / np.where(size > 0, size, 1.0)], axis=2)
    mean = (np.linalg.pinv(design, rcond=1e-8)[:, :1] @ errors)[:, 0]
    return basis.pad(basis.to_gamma(mean[basis.live][:, None])[:, 0]), notices
