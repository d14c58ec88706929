"""Panels drawn from a fitted model, for the parametric bootstrap and the calibration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surcli.base.errors import EstimationError, Notice
from surcli.base.linalg import Array, square_root
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.core.steps import Draw, ModelStep
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.estimation.serial.selection import KnownFilter

_LARGEST_FORMED = 200
"""Equations up to which the symmetric root of Sigma is cheap. It alone does not depend on their order."""


@dataclass(frozen=True)
class DrawnPanel:
    problem: Problem
    beta: Array
    """The truth."""
    innovations: Array
    errors: Array
    """N x T, before and after the steps of the model. Both have values in missing cells too."""
    regressors: Array
    """N x k x T, before any fixed effects are swept out. A lagged response in them holds no later error."""

    def with_innovations_as_errors(self) -> Problem:
        if self.errors is self.innovations:
            return self.problem
        change = (self.innovations - self.errors) * self.problem.system.seen
        return Problem.of(self.problem.basis, self.problem.y + change)


class Sampler:
    """Normal innovations with the fitted covariance, on which each step of the fit then does its part."""

    def __init__(self, fit: Fit, steps: Sequence[ModelStep], seed: int, *, is_ordered_by_data: bool) -> None:
        """Named methods keep their released random stream, in which the equations draw in the order of their names."""
        self._fit = fit
        self._seed = seed
        # Without the salt, draw 0 would repeat the numbers of a user who simulated the data with the same seed.
        self._salt = [1] if is_ordered_by_data else []
        self._steps = steps
        self._basis = fit.original.basis
        self._mean = fit.original.y - fit.original_residuals
        # Noise takes its sign from each equation's data, so that negating one y only negates its draws.
        skewness = fit.problem.skewness()
        self._signs = np.where(skewness < 0, -1.0, 1.0)[:, None]
        # So does its place, so that renaming the units changes no draw.
        self._ranks = np.argsort(np.argsort(np.abs(skewness))) if is_ordered_by_data else np.arange(len(skewness))
        self._root: Array | None = None
        if fit.weight is None:
            self._root = _residual_root(fit)
        elif fit.origin is not Origin.TUNED or len(skewness) <= _LARGEST_FORMED:
            self._root = square_root(fit.weight.sigma)

    @classmethod
    def of(cls, fit: Fit, seed: int) -> Sampler:
        """Draw panels like the data, on which every step of the fit can be redone."""
        return cls(fit, fit.steps, seed, is_ordered_by_data=fit.choices.is_calibrated)

    @classmethod
    def after_filter(cls, fit: Fit, seed: int) -> Sampler:
        """Draw panels like the filtered data."""
        filtered = replace(fit, serial=None)
        known = [] if fit.serial is None else [KnownFilter(fit.serial.process, fit.basis.system)]
        return cls(filtered, [*known, *filtered.steps], seed, is_ordered_by_data=True)

    def draw(self, number: int, *, is_mirrored: bool = False) -> DrawnPanel:
        """A mirrored draw has the negated innovations of the plain one."""
        rng = np.random.default_rng([self._seed, number, *self._salt])
        system = self._basis.system
        shocks = system.n_equations if self._root is None else self._root.shape[1]
        noise = rng.standard_normal((shocks, system.n_periods))
        if shocks == system.n_equations:
            noise = noise[self._ranks] * self._signs
        innovations = self._colour(-noise if is_mirrored else noise)
        draw = data = Draw(
            x=system.x,
            instruments=system.instruments,
            beta=self._basis.pad(self._fit.beta),
            mean=self._mean,
            errors=innovations,
            ranks=self._ranks,
        )
        for step in self._steps:
            draw = step.redraw(draw, rng)
        unfinished = draw
        for step in self._steps:
            draw = step.finish(draw, data)
        return DrawnPanel(
            self._problem(draw), draw.beta[self._basis.live], innovations, unfinished.errors, unfinished.x
        )

    def _problem(self, draw: Draw) -> Problem:
        """The draw is missing where the data are."""
        basis = self._basis
        system = basis.system
        errors = draw.errors if system.observed is None else draw.errors * system.observed
        if draw.x is not system.x:
            drawn = replace(system, x=draw.x, instruments=draw.instruments, present=basis.live)
            basis = orthonormalize(drawn, basis.restrictions)
            if (basis.live != self._basis.live).any():
                raise EstimationError("collinear_regressor", "A regressor is constant or collinear in the draw.")
        return Problem.of(basis, draw.mean + errors)

    def _colour(self, noise: Array) -> Array:
        if self._root is not None:
            return self._root @ noise
        assert self._fit.weight is not None
        return self._fit.weight.colour(noise)


def _residual_root(fit: Fit) -> Array:
    """Return F with FF' the covariance of least-squares residuals."""
    scale = fit.problem.df_factors()[:, None]
    (n, t) = fit.residuals.shape
    if n > t:
        return scale * fit.residuals / np.sqrt(fit.basis.system.counts)[:, None]
    return scale * square_root(fit.problem.covariance()[0])


def refit_options(fit: Fit) -> Options:
    """What the fit selected stays fixed, and no bias is corrected. A draw is not worth an exact lasso."""
    options = replace(fit.options, bias_correction="none")
    if fit.origin is not Origin.TUNED:
        return options
    from surcli.estimation.precision.reweighted import ROUGH

    return replace(options, tol=ROUGH)


def failed_draws(draws: int, fitted: int) -> list[Notice]:
    """Warn if some draws for the calibration could not be fitted, and raise an error if most could not."""
    message = f"{draws - fitted} of {draws} panels drawn to calibrate the standard errors could not be fitted."
    if 2 * fitted < draws:
        raise EstimationError("bootstrap_failed", f"{message}\nUse {mention('method', 'ols')}.")
    return [Notice("failed_draws", f"{message} The intervals use the rest.")] if fitted < draws else []
