"""What every method returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from surcli.base.errors import Notice
from surcli.base.linalg import Array
from surcli.base.options.estimation import Options
from surcli.estimation.core.basis import Basis, Problem
from surcli.estimation.core.choices import Choices
from surcli.estimation.core.gls import LinearEstimator, gls_step
from surcli.estimation.core.instruments import Endogeneity
from surcli.estimation.core.steps import Draw, ModelStep
from surcli.estimation.core.weight import Weight
from surcli.estimation.serial.selection import SerialFilter


class Origin(Enum):
    """Where a weight came from, which decides how far classical intervals can be trusted."""

    KNOWN = "given, or none at all"
    VARIANCES = "each equation's own variance, without correlations"
    SAMPLE = "an inverted sample covariance"
    LIKELIHOOD = "the inverted covariance of the fit's own residuals"
    LASSO = "a graphical lasso"
    TUNED = "a model with several tuned parts"


def takes_textbook_step(basis: Basis, options: Options, origin: Origin) -> bool:
    """Whether 3SLS is GLS of y on the projected regressors, and not one GLS step from the 2SLS residuals.

    The two are the same when all equations share their instruments.
    """
    if basis.projection is None or basis.projection.shared:
        return False
    return origin in (Origin.SAMPLE, Origin.LIKELIHOOD) and options.iv_step != "residuals"


@dataclass(frozen=True, kw_only=True)
class Population(ModelStep):
    """The normal distribution that `--shrink` takes each unit's p slopes from."""

    terms: list[str]
    picks: Array
    """N x p x k: ones where a slot holds a term."""
    mean: Array
    root: Array
    """F with FF' the covariance."""
    shrinkage: Array
    """p: about how far a slope moved towards the mean, from 0 to 1."""

    def redraw(self, draw: Draw, rng: np.random.Generator) -> Draw:
        """With the slopes of new units of the same kind."""
        # The terms take their noise in an order of their own, so that the order of the regressors changes no draw.
        noise = rng.standard_normal(self.picks.shape[:2])[np.ix_(draw.ranks, np.argsort(np.argsort(self.shrinkage)))]
        slopes = self.mean + noise @ self.root.T
        beta = np.where(self.picks.sum(axis=1) > 0, (slopes[:, None] @ self.picks)[:, 0], draw.beta)
        return replace(draw, beta=beta, mean=draw.mean + ((beta - draw.beta)[:, None] @ draw.x)[:, 0])


@dataclass(frozen=True)
class PooledLongRun:
    unpooled: Fit
    """The fit without this restriction. The problem of the fit with it has its tangent."""
    theta: Array
    std_errors: Array
    """Of theta, if the weighting matrix were known."""
    distance: float
    """What the restriction adds to the weighted sum of squares."""


@dataclass(frozen=True)
class Bias:
    """What was subtracted for a lagged response."""

    beta: Array
    gains: Array
    """N: how far the corrected estimate moves when the uncorrected one moves by 1 along `directions`."""
    directions: Array
    """N x k, in gamma, of length 1."""
    draws: int

    def ratios(self) -> Array:
        """N x k x k: of the corrected estimate's variance to the uncorrected one's. None is taken to be below 1."""
        along = self.directions[:, :, None] * self.directions[:, None, :]
        return np.eye(along.shape[1]) + np.maximum(self.gains**2 - 1, 0.0)[:, None, None] * along


@dataclass(frozen=True)
class Fit:
    problem: Problem
    options: Options
    """The method that ran, with whatever it selected held fixed: these options repeat the fit."""
    estimator: LinearEstimator
    gamma: Array
    weight: Weight | None = None
    """None for least squares."""
    origin: Origin = Origin.KNOWN
    choices: Choices = field(default_factory=Choices)
    is_penalised: bool = False
    """Whether the estimate trades bias for variance, and so maximises no likelihood."""
    population: Population | None = None
    before_shrinkage: Fit | None = None
    """The fit that `population` was learned from."""
    serial: SerialFilter | None = None
    """What was filtered out of the data to give `problem`."""
    long_run: PooledLongRun | None = None
    bias: Bias | None = None
    loadings: Array | None = None
    """N x r: those of the common factors, on the correlation scale, of a method that has some."""
    converged: bool = True
    details: dict[str, Any] = field(default_factory=dict)
    """The method's own output fields."""
    notices: tuple[Notice, ...] = ()

    @classmethod
    def by_gls(cls, problem: Problem, options: Options, weight: Weight, **rest: Any) -> Fit:
        basis = problem.basis
        step = gls_step(problem.basis, weight)
        working = problem
        if takes_textbook_step(basis, options, rest.get("origin", Origin.KNOWN)):
            working = replace(problem, residuals=problem.y - basis.fitted(problem.gamma))
        return cls(problem, options, step, step.solve(working), weight, **rest)

    @property
    def method(self) -> str:
        return self.options.method

    @property
    def unshrunk(self) -> Fit:
        return self.before_shrinkage or self

    def negligible_variances(self, columns: Array) -> Array:
        """A combination of gamma with no more variance than this is fixed by restrictions, up to rounding."""
        return 1e-12 * np.einsum("km,k,km->m", columns, self.error_variances[self.basis.owner], columns)

    @property
    def basis(self) -> Basis:
        return self.problem.basis

    @cached_property
    def beta(self) -> Array:
        return self.basis.to_beta(self.gamma)

    @property
    def uncorrected_beta(self) -> Array:
        """Simulated panels are not corrected for bias, so this is what their estimates scatter around."""
        return self.beta if self.bias is None else self.beta + self.bias.beta

    @cached_property
    def residuals(self) -> Array:
        """N x T, weighted; zero where missing."""
        return self.problem.residuals_at(self.gamma)

    @cached_property
    def error_variances(self) -> Array:
        """N: of `residuals`, with the divisor T_i - k_i."""
        return np.einsum("nt,nt->n", self.residuals, self.residuals) / self.basis.df

    @cached_property
    def steps(self) -> tuple[ModelStep, ...]:
        """All that changed the model, in the order in which a simulated panel redoes it."""
        steps = (*self.basis.system.steps, self.serial, self.population, self._endogeneity(), self._recursion())
        return tuple(step for step in steps if step is not None)

    def _recursion(self) -> ModelStep | None:
        """Under `--shrink` each draw has new slopes, which need not be stable, so it keeps the observed lags."""
        original = self.original
        if original.system.dynamics is None or self.population is not None:
            return None
        from surcli.estimation.core.recursion import Recursion

        return Recursion.of(original.system, original.y, self.basis.pad(self.beta))

    def _endogeneity(self) -> Endogeneity | None:
        if self.basis.projection is None:
            return None
        covariances = np.einsum("nkt,nt->nk", self.basis.projection.first_stage, self.residuals)
        feedback = covariances / np.einsum("nt,nt->n", self.residuals, self.residuals)[:, None]
        return Endogeneity(feedback, self.original_residuals, self.basis.system.seen)

    @property
    def original(self) -> Problem:
        """The problem as it was given: before any filter, and without the tangent of a common long run."""
        if self.serial is not None:
            return self.serial.original
        return self.problem if self.long_run is None else self.long_run.unpooled.problem

    @cached_property
    def original_residuals(self) -> Array:
        """N x T: y less the regressors times `beta`, weighted but not filtered."""
        if self.serial is None:
            return self.residuals
        return self.original.residuals_at(self.original.basis.to_gamma(self.beta[:, None])[:, 0])
