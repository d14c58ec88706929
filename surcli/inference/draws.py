"""Panels drawn from a fitted model, for the parametric bootstrap and the calibration."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from surcli.core.basis import Problem, orthonormalize
from surcli.core.linalg import Array, square_root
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
    """Normal errors with the fitted covariance, missing where the data are. The fit's coefficients are the truth.

    An endogenous regressor moves with the drawn errors as it does with the real ones. Its instruments stay.
    """

    def __init__(self, fit: Fit, seed: int) -> None:
        self._fit, self._seed, self._basis = fit, seed, fit.original.basis
        self._mean = fit.original.y - fit.original_residuals
        residuals = fit.problem.residuals
        # Noise takes its sign from each equation's data, so that negating one y only negates its draws.
        self._signs = np.where(np.einsum("nt,nt,nt->n", residuals, residuals, residuals) < 0, -1.0, 1.0)[:, None]
        self._feedback: Array | None = None
        if fit.basis.projection is not None:  # N x k: each first-stage residual's slope on its equation's error
            covariances = np.einsum("nkt,nt->nk", fit.basis.projection.first_stage, fit.residuals)
            self._feedback = covariances / np.einsum("nt,nt->n", fit.residuals, fit.residuals)[:, None]
        self._root: Array | None = None
        if fit.weight is None:
            self._root = _residual_root(fit)
        elif fit.origin is not Origin.TUNED:  # whose weight may be too large to form
            self._root = square_root(fit.weight.sigma)

    def draw(self, number: int) -> DrawnPanel:
        rng, system = np.random.default_rng([self._seed, number]), self._basis.system
        noise = rng.standard_normal(
            (system.n_equations if self._root is None else self._root.shape[1], system.n_periods)
        )
        if len(noise) == len(self._signs):
            noise *= self._signs
        innovations, persistence = self._colour(noise), self._fit.serial
        if persistence is None:
            beta = self._truth(rng)
            return DrawnPanel(self._problem(innovations, beta), beta, None)
        process = persistence.process if persistence.posterior is None else persistence.posterior.draw(rng)
        beta, errors = self._truth(rng), process.errors(replace(system, observed=None), innovations)
        modelled = None if system.observed is None else self._problem(process.errors(system, innovations), beta)
        return DrawnPanel(self._problem(errors, beta), beta, process, modelled)

    def _truth(self, rng: np.random.Generator) -> Array:
        """The fit's coefficients; after shrinkage, with the slopes of new units of the same kind."""
        population, live = self._fit.population, self._basis.live
        if population is None:
            return self._fit.beta
        slopes = population.mean + rng.standard_normal(population.picks.shape[:2]) @ population.root.T
        drawn = (slopes[:, None] @ population.picks)[:, 0][live]
        return np.where(population.picks.sum(axis=1)[live] > 0, drawn, self._fit.beta)

    def _problem(self, errors: Array, beta: Array) -> Problem:
        fit, basis, system = self._fit, self._basis, self._basis.system
        errors = errors if system.observed is None else errors * system.observed
        y = self._mean + errors
        if self._feedback is not None:
            moved = self._feedback[:, :, None] * (errors - fit.original_residuals)[:, None]
            system, y = replace(system, x=system.x + moved), y + (basis.pad(fit.beta)[:, None] @ moved)[:, 0]
            basis = orthonormalize(replace(system, present=basis.live), basis.restrictions)
        if fit.population is not None:
            y += (self._basis.pad(beta - fit.beta)[:, None] @ system.x)[:, 0]
        return Problem.of(basis, y)

    def _colour(self, noise: Array) -> Array:
        if self._root is not None:
            return self._root @ noise
        assert self._fit.weight is not None
        return self._fit.weight.colour(noise)


def _residual_root(fit: Fit) -> Array:
    """F with FF' the covariance of least-squares residuals."""
    scale, (n, t) = fit.problem.df_factors()[:, None], fit.residuals.shape
    if n > t:
        return scale * fit.residuals / np.sqrt(fit.basis.system.counts)[:, None]
    return scale * square_root(fit.problem.covariance()[0])
