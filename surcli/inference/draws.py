"""Panels drawn from a fitted model, for the parametric bootstrap and the calibration."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from surcli.core.basis import Problem, orthonormalize
from surcli.core.linalg import Array, square_root
from surcli.core.steps import Draw
from surcli.estimators.fit import Fit, Origin
from surcli.serial.process import Process


@dataclass(frozen=True)
class DrawnPanel:
    problem: Problem
    beta: Array
    """The truth."""
    process: Process | None
    """What its errors follow over time."""
    as_modelled: Problem | None = None
    """The same innovations as the filter takes them to be, where that differs.

    The filter takes a unit's first error, or its first after a gap, for an innovation of that period. In truth it
    also holds earlier shocks, so the other units predict less of it than the weight assumes.
    """

    def whitened(self) -> Problem:
        """The problem as one who knew the process would see it."""
        return self.problem if self.process is None else self.process.whiten(self.as_modelled or self.problem)


class Sampler:
    """Normal innovations with the fitted covariance, on which each step of the fit then does its part."""

    def __init__(self, fit: Fit, seed: int) -> None:
        self._fit = fit
        self._seed = seed
        self._steps = fit.steps
        self._basis = fit.original.basis
        self._mean = fit.original.y - fit.original_residuals
        residuals = fit.problem.residuals
        # Noise takes its sign from each equation's data, so that negating one y only negates its draws.
        self._signs = np.where(np.einsum("nt,nt,nt->n", residuals, residuals, residuals) < 0, -1.0, 1.0)[:, None]
        self._root: Array | None = None
        if fit.weight is None:
            self._root = _residual_root(fit)
        elif fit.origin is not Origin.TUNED:  # whose weight may be too large to form
            self._root = square_root(fit.weight.sigma)

    def draw(self, number: int) -> DrawnPanel:
        draw = self._draw(number, restarts=False)
        as_modelled = None
        if draw.process is not None and self._basis.system.observed is not None:
            as_modelled = self._problem(self._draw(number, restarts=True))
        return DrawnPanel(self._problem(draw), draw.beta[self._basis.live], draw.process, as_modelled)

    def _draw(self, number: int, *, restarts: bool) -> Draw:
        rng = np.random.default_rng([self._seed, number])
        system = self._basis.system
        shocks = system.n_equations if self._root is None else self._root.shape[1]
        noise = rng.standard_normal((shocks, system.n_periods))
        if shocks == system.n_equations:
            noise *= self._signs
        beta = self._basis.pad(self._fit.beta)
        draw = Draw(x=system.x, beta=beta, mean=self._mean, errors=self._colour(noise), restarts=restarts)
        for step in self._steps:
            draw = step.redraw(draw, rng)
        return draw

    def _problem(self, draw: Draw) -> Problem:
        """The draw is missing where the data are."""
        basis = self._basis
        system = basis.system
        errors = draw.errors if system.observed is None else draw.errors * system.observed
        if draw.x is not system.x:
            basis = orthonormalize(replace(system, x=draw.x, present=basis.live), basis.restrictions)
        return Problem.of(basis, draw.mean + errors)

    def _colour(self, noise: Array) -> Array:
        if self._root is not None:
            return self._root @ noise
        assert self._fit.weight is not None
        return self._fit.weight.colour(noise)


def _residual_root(fit: Fit) -> Array:
    """F with FF' the covariance of least-squares residuals."""
    scale = fit.problem.df_factors()[:, None]
    (n, t) = fit.residuals.shape
    if n > t:
        return scale * fit.residuals / np.sqrt(fit.basis.system.counts)[:, None]
    return scale * square_root(fit.problem.covariance()[0])
