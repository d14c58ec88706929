"""Errors that persist: u_it = rho_i u_i,t-1 + e_it + theta_i e_i,t-1.

Filtering y, the regressors and the instruments leaves the innovations e as the errors. They are
independent over time, so every method runs on the filtered problem as it is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from surcli.base.errors import EstimationError
from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.core.system import System


@dataclass(frozen=True)
class Filtered:
    """This holds N x c x T filtered `values`, and what the filter knows after each equation's last period."""

    values: Array
    states: Array
    """This N x c array holds the part of the next period's value that the past predicts."""
    spreads: Array
    """These N entries hold the variance of that prediction, in units of the innovations' variance."""
    log_determinants: Array
    """These are the N log determinants of the covariance over time, for innovations of unit variance."""


@dataclass(frozen=True)
class Process:
    """Each equation has one rho and one theta, both between -1 and 1."""

    rho: Array
    theta: Array

    def run(self, system: System, columns: Array, *, inverse: bool = False) -> Filtered:
        from surcli.estimation.serial.kernel import run_filter

        seen = np.ascontiguousarray(system.seen)
        times = system.times.astype(np.int64)
        return Filtered(*run_filter(np.ascontiguousarray(columns), seen, times, self.rho, self.theta, inverse=inverse))

    def errors(self, system: System, innovations: Array) -> Array:
        """Return the errors that have these innovations (N x T)."""
        return self.run(system, innovations[:, None], inverse=True).values[:, 0]

    def weights_of_innovations(self, system: System, weights: Array) -> Array:
        """Rewrite a sum of errors with N x T weights as a sum of innovations. A last column stands for all earlier
        ones.
        """
        places = system.times - system.times[0]
        sums = np.zeros((len(weights), places[-1] + 2))
        sums[:, places] = weights
        for shift in 2 ** np.arange(int(places[-1]).bit_length()):  # doubling gives a_t = w_t + rho a_t+1
            sums[:, :-shift] += self.rho[:, None] ** shift * sums[:, shift:]
        before = sums[:, 0] * (self.rho + self.theta) / np.sqrt(1 - self.rho**2)
        return np.column_stack([sums[:, :-1] + self.theta[:, None] * sums[:, 1:], before])

    def filtered(self, system: System) -> System:
        return replace(
            system,
            y=self.run(system, system.y[:, None]).values[:, 0],
            x=self.run(system, system.x).values,
            instruments=None if system.instruments is None else self.run(system, system.instruments).values,
        )

    def whiten(self, problem: Problem) -> Problem:
        """Return the problem whose errors are the innovations. It has the same coefficients."""
        basis = problem.basis
        filtered = self.filtered(replace(problem.system, y=problem.y, present=basis.live))
        whitened = orthonormalize(filtered, basis.restrictions)
        if (whitened.live != basis.live).any():
            message = (
                "A regressor is nearly collinear once the serial correlation is filtered out.\nDrop it, or use "
                f"{mention('serial', 'none')}."
            )
            raise EstimationError("collinear_regressor", message)
        return Problem.of(whitened)
