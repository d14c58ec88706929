"""A function of each equation's own coefficients: its estimate in each, and its mean in the population of units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surcli.base.linalg import Array, Index
from surcli.estimation.core.covariance import Covariance
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.estimators.fit import Fit
from surcli.inference.calibration.means import variance_from_residuals
from surcli.inference.effects.combinations import interval_columns
from surcli.inference.effects.summary import covariance_across_equations, is_one_value, mean_over_units
from surcli.inference.intervals import Inference

Row = dict[str, Any]
_STEP = 1e-100
"""Of the complex-step derivative, which subtracts nothing and so is exact to rounding."""
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Quantity:
    equations: Index
    function: Callable[[Array], Array]
    """From ... x N x k coefficients to ... x n values. It must work on complex numbers."""
    multiples: Array | None = None
    """n x k: its gradient, where it is linear."""

    @classmethod
    def linear(cls, equations: Index, multiples: Array) -> Quantity:
        return cls(equations, lambda beta: (beta[..., equations, :] * multiples).sum(axis=-1), multiples)

    def tangent(self, beta: Array) -> Linear:
        """Its gradient as the rows, and its values as the target."""
        from scipy.sparse import csr_array

        n, k = beta.shape
        multiples = self.multiples
        if multiples is None:
            multiples = np.imag(self.function(beta + 1j * _STEP * np.eye(k)[:, None, :])).T / _STEP
        slots = self.equations[:, None] * k + np.arange(k)
        rows = csr_array((multiples.flatten(), slots.ravel(), np.arange(len(slots) + 1) * k), (len(slots), n * k))
        rows.eliminate_zeros()
        return Linear(rows, self.function(beta), (n, k))


@dataclass(frozen=True)
class Estimates:
    fit: Fit
    inference: Inference

    @cached_property
    def beta(self) -> Array:
        return self.fit.basis.pad(self.fit.beta)

    @cached_property
    def across(self) -> Covariance:
        return covariance_across_equations(self.fit, self.inference.covariance)

    def columns(self, quantity: Quantity) -> dict[str, Array]:
        draws = self.inference.draws
        drawn = None if draws is None else quantity.function(np.moveaxis(self.fit.basis.pad(draws), 2, 0)).T
        return interval_columns(self.inference, quantity.tangent(self.beta), drawn, self.fit.options.level)

    def of_units(self, quantity: Quantity) -> list[Row]:
        columns = self.columns(quantity)
        names = self.fit.basis.system.equations
        return [
            {"equation": names[i], "n_equations": 1, **dict(zip(columns, values, strict=True))}
            for i, *values in zip(quantity.equations.tolist(), *(own.tolist() for own in columns.values()), strict=True)
        ]

    def mean(self, quantity: Quantity, reported: Estimates, shifts: Array | float = 0.0) -> Row:
        """As in the summary, before any shrinkage. A pooled value is its own mean. `shifts` are added to the units'."""
        own = self.columns(quantity)
        estimates, errors = own["estimate"], own["std_error"]
        labels = {"equation": None, "n_equations": len(estimates)}
        if is_one_value(estimates, errors) or (not errors.any() and np.abs(estimates).max() < _ROUNDING):
            return max(reported.of_units(quantity), key=lambda row: row["conf_high"] - row["conf_low"]) | labels
        fit = self.fit
        mean = np.asarray(fit.basis.sparse_on_gamma(quantity.tangent(self.beta)).mean(axis=0))
        sampling = float(mean @ self.across.times(mean[:, None])[:, 0])
        if fit.bias is not None and fit.options.cov == "classical":
            inflation = self.inference.details["std_error_inflation"]
            sampling = max(sampling, variance_from_residuals(fit, mean) * inflation**2)
        found = mean_over_units(
            estimates + shifts, errors**2, sampling, fit.options.level, at_least_sampling=fit.choices.is_calibrated
        )
        return found | labels | {"estimate": found["mean"]}

    def curvature(self, quantity: Quantity) -> Array:
        """n: by how much noise in the coefficients raises the mean of each estimate, to second order."""
        steps = np.moveaxis(self.inference.covariance.beta_roots(), 2, 0)
        centre = quantity.function(self.beta)
        up, down = (quantity.function(self.beta + sign * steps / 100) for sign in (1, -1))
        return (up + down - 2 * centre).sum(axis=0) * 100**2 / 2
