"""Several means over units together. Their covariance is built as the variance of one mean is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surcli.base.linalg import Array, Index, symmetric_power
from surcli.inference.estimands import UnitQuantity
from surcli.inference.intervals import Inference, is_one_value
from surcli.inference.wald import Test, chi_squared_test, f_test


@dataclass(frozen=True)
class JointMeans:
    inference: Inference
    equations: Index
    estimates: Array
    """The m quantities in each of n equations."""
    multiples: Array
    """Their n x m x k gradients."""

    @classmethod
    def of_quantities(cls, inference: Inference, quantities: Sequence[UnitQuantity]) -> JointMeans:
        """They must have the same equations."""
        estimates = np.column_stack([quantity.values(inference.beta) for quantity in quantities])
        multiples = np.stack([quantity.gradients(inference.beta) for quantity in quantities], axis=1)
        return cls(
            inference,
            quantities[0].equations,
            estimates,
            multiples * inference.fit.basis.live[quantities[0].equations, None],
        )

    @cached_property
    def _on_gamma(self) -> Array:
        return self.multiples @ self.inference.fit.basis.transform[self.equations]

    @cached_property
    def _within_units(self) -> Array:
        return self._on_gamma @ self.inference.covariance.blocks()[self.equations] @ self._on_gamma.mT

    @cached_property
    def whitening(self) -> Array:
        """In its coordinates the means' sampling covariance is the identity. Restrictions may leave fewer than m."""
        fit = self.inference.fit
        padded = np.zeros((*fit.basis.live.shape, self.estimates.shape[1]))
        padded[self.equations] = self._on_gamma.mT / len(self.equations)
        means = padded[fit.basis.live]
        values, vectors = np.linalg.eigh(means.T @ self.inference.across_equations.times(means))
        is_free = values > fit.negligible_variances(means).sum()
        return vectors[:, is_free] / np.sqrt(values[is_free])

    @property
    def size(self) -> int:
        return self.whitening.shape[1]

    @cached_property
    def _scatter(self) -> Array:
        return np.atleast_2d(np.cov(self.estimates @ self.whitening, rowvar=False)) / len(self.equations)

    @cached_property
    def covariance(self) -> Array:
        """That of the population's means, in the coordinates of `whitening`."""
        n, identity = len(self.equations), np.eye(self.size)
        within = self.whitening.T @ self._within_units.sum(axis=0) @ self.whitening
        covariance = self._scatter + symmetric_power((n**2 * identity - within) / (n * (n - 1)), 1.0)
        if self.inference.fit.choices.is_calibrated or n <= self.size:
            covariance += symmetric_power(identity - covariance, 1.0)
        return covariance

    def test(self, name: str, text: str) -> Test | None:
        """Test that all the means are zero, unless restrictions fix them."""
        if not (m := self.size):
            return None
        mean = self.estimates.mean(axis=0) @ self.whitening
        if is_one_value(self.estimates, np.sqrt(np.abs(self._within_units))):
            if (equation_df := self.inference.distribution.equation_df) is None:
                return chi_squared_test(name, float(mean @ mean), m, text)
            return f_test(name, float(mean @ mean) / m, m, int(equation_df[self.equations].min()), text)
        # Hotelling's test, with Satterthwaite's degrees of freedom for the share that the scatter has.
        share = max(float(np.trace(np.linalg.solve(self.covariance, self._scatter))) / m, 1e-3)
        df = max((len(self.equations) - 1) / share**2, m)
        statistic = float(mean @ np.linalg.solve(self.covariance, mean)) * (df - m + 1) / (df * m)
        return f_test(name, statistic, m, int(df - m + 1), text)
