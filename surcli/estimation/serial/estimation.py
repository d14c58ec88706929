"""Residuals to a process over time: the textbook rules for rho, and ours.

Ours takes each equation's restricted likelihood on a grid of rho and theta, which removes most of
the bias that the regressors put into a short panel's residuals. The equations' values are draws
from one normal distribution, fitted by marginal likelihood, and each gets its posterior mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surcli.base.errors import EstimationError, Notice, count, listing
from surcli.base.linalg import Array, Index
from surcli.base.options import mention
from surcli.estimation.core.basis import Basis, Problem, orthonormalize
from surcli.estimation.serial.adding_up import AddingUp
from surcli.estimation.serial.process import Process

LARGEST_TEXTBOOK_RHO = 0.99
"""The Prais-Winsten transform needs a rho below 1."""
_SPREADS = np.array([0.02, 0.05, 0.1, 0.15, 0.22, 0.32, 0.5, 0.8])
"""These are candidates for the standard deviation across equations, on the arcsine scale."""
_RESOLVED = 1000
"""The grid resolves a likelihood up to so many periods. That of a longer equation is flattened to match."""


@dataclass(frozen=True)
class Posterior:
    rho: Array
    theta: Array
    """`rho` and `theta` are the grid's two axes."""
    mass: Array
    """The probabilities have the shape processes x thetas x rhos."""
    of_equation: Index
    """These N entries hold each equation's process. Equations that add up share one."""

    def mean(self) -> Process:
        rho = self.mass.sum(axis=1) @ self.rho
        theta = self.mass.sum(axis=2) @ self.theta
        return Process(rho[self.of_equation], theta[self.of_equation])

    def nodes(self, count: int) -> list[Process]:
        """Return processes at evenly spaced quantiles, for integrating over the posterior."""
        below = self.mass.mT.reshape(len(self.mass), -1).cumsum(axis=1)[:, :-1]
        processes = []
        for quantile in (np.arange(count) + 0.5) / count:
            column, row = np.divmod((below < quantile).sum(axis=1)[self.of_equation], len(self.theta))
            processes.append(Process(self.rho[column], self.theta[row]))
        return processes

    def draw(self, rng: np.random.Generator, ranks: Index) -> Process:
        """`ranks` is the order in which the equations take random numbers."""
        leaders = np.unique(self.of_equation, return_index=True)[1]
        uniform = rng.random((len(ranks), 1))[ranks[leaders]]
        below = self.mass.reshape(len(self.mass), -1).cumsum(axis=1)[:, :-1]
        row, column = np.divmod((below < uniform).sum(axis=1), len(self.rho))
        return Process(self.rho[column[self.of_equation]], self.theta[row[self.of_equation]])


def textbook(problem: Problem, *, common: bool) -> tuple[Process, tuple[Notice, ...]]:
    """Regress each least-squares residual on that of the period before (Parks 1967)."""
    system = problem.system
    residuals = problem.residuals
    pairs = system.seen[:, 1:] & system.seen[:, :-1] & (np.diff(system.times) == 1)
    earlier = residuals[:, :-1] * pairs
    squares = np.einsum("nt,nt->n", earlier, earlier)
    names = np.array(system.equations, dtype=object)
    defined = squares > 0
    if not (defined.any() if common else defined.all()):
        message = (
            f"The equations {listing(names[~defined])} have no two consecutive periods.\nUse "
            f"{mention('rho', 'shrunk')}."
        )
        raise EstimationError("too_few_periods", message)
    rho = np.einsum("nt,nt->n", residuals[:, 1:], earlier)[defined] / squares[defined]
    explosive = np.abs(rho) >= 1
    rho = np.where(explosive, np.sign(rho) * LARGEST_TEXTBOOK_RHO, rho)
    process = Process(np.full(len(names), rho.mean()) if common else rho, np.zeros(len(names)))
    if not explosive.any():
        return process, ()
    message = (
        f"The textbook rho is 1 or more in size in {count(int(explosive.sum()), 'equation')} "
        f"({listing(names[defined][explosive])}), and is capped at {LARGEST_TEXTBOOK_RHO} there. Use "
        f"{mention('rho', 'shrunk')}."
    )
    return process, (Notice("rho_capped", message),)


class Likelihood:
    """The restricted likelihoods lie on a grid that is even in the arcsine of rho, as their information is."""

    def __init__(self, problem: Problem, groups: Sequence[AddingUp], *, moving_average: bool) -> None:
        from surcli.estimation.serial.kernel import restricted_likelihoods

        system = problem.system
        basis = estimated_alone(problem.basis)
        periods = int(system.counts.max())
        top = np.arcsin(max(0.99, 1 - 0.2 / periods))
        side = int(np.clip(1.6 * np.sqrt(periods), 12, 32))
        self.rho = np.sin(np.linspace(-top, top, 2 * side + 1))
        self.theta = np.linspace(-0.9, 0.9, 13 if periods < 100 else 19) if moving_average else np.zeros(1)
        rho, theta = (axis.ravel() for axis in np.meshgrid(self.rho, self.theta))
        residuals = problem.residuals / np.linalg.norm(problem.residuals, axis=1, keepdims=True)
        leaders = np.arange(len(residuals))
        counted = np.ones(len(residuals))
        for group in groups:
            leaders[group.equations] = group.equations[0]
            if system.observed is None:
                residuals[group.equations[: group.rank]] = group.canonical(residuals)
                counted[group.equations[group.rank :]] = 0.0
            else:  # residuals with different gaps cannot be combined
                counted[group.equations] = group.rank / len(group.equations)
        self._of_equation = np.unique(leaders, return_inverse=True)[1]
        columns = np.concatenate([basis.vectors, residuals[:, None]], axis=1)
        used = np.column_stack([basis.live, np.ones(len(columns), dtype=bool)])
        seen = np.ascontiguousarray(system.seen)
        times = system.times.astype(np.int64)
        logs = restricted_likelihoods(columns, used, seen, times, rho, theta)
        observations = np.bincount(self._of_equation, system.counts * counted)
        if groups:
            logs = (self._of_equation == np.arange(len(observations))[:, None]) @ (logs * counted[:, None])
        logs -= logs.max(axis=1, keepdims=True)
        logs *= np.minimum(_RESOLVED / observations, 1.0)[:, None]
        self.values = np.exp(np.maximum(logs, -200.0, out=logs), out=logs).reshape(-1, len(self.theta), len(self.rho))
        """The likelihoods have the shape processes x thetas x rhos."""
        self._for_rho = _normal_priors(self.rho)
        self._for_theta = _normal_priors(self.theta)

    def evidence(self) -> Array:
        """Return log marginal likelihoods if all share that theta, under the best prior for rho (N x thetas)."""
        columns = []
        for layer in self.values.transpose(1, 0, 2):
            logs = np.log(layer @ self._for_rho.T)
            columns.append(logs[:, np.argmax(logs.sum(axis=0))])
        return np.column_stack(columns)

    def autoregressive(self) -> Posterior:
        layer = self.values[:, len(self.theta) // 2]
        return self._posterior(np.zeros(1), (layer * _priors_given_others(layer, self._for_rho))[:, None])

    def with_moving_average(self) -> Posterior:
        """Start from the best common theta, then fit the two priors in turns."""
        layer = self.values[:, np.argmax(self.evidence().sum(axis=0))]
        for_rho = _priors_given_others(layer, self._for_rho)
        for _ in range(2):
            for_theta = _priors_given_others(np.einsum("nar,nr->na", self.values, for_rho), self._for_theta)
            for_rho = _priors_given_others(np.einsum("nar,na->nr", self.values, for_theta), self._for_rho)
        return self._posterior(self.theta, self.values * for_theta[:, :, None] * for_rho[:, None, :])

    def _posterior(self, theta: Array, weights: Array) -> Posterior:
        return Posterior(self.rho, theta, weights / weights.sum(axis=(1, 2), keepdims=True), self._of_equation)


def first_order_autocorrelations(problem: Problem) -> Array:
    """Estimate each equation's rho as the filter would."""
    return Likelihood(problem, [], moving_average=False).autoregressive().mean().rho


def estimated_alone(basis: Basis) -> Basis:
    """Leave out the regressors whose coefficients are pooled. They cost no equation its degrees of freedom, and
    what pooling leaves unexplained belongs to the errors."""
    if basis.restrictions is None:
        return basis
    tied = basis.restrictions.involved()
    if 3 * len(basis.restrictions.target) < 2 * tied.sum():
        return basis
    return orthonormalize(replace(basis.system, present=basis.live & ~tied))


def _normal_priors(axis: Array) -> Array:
    """Return normal distributions on the arcsines of a grid, for each mean and spread (H x G)."""
    angles = np.arcsin(axis)
    means = np.linspace(angles[0], angles[-1], min(2 * len(axis) - 1, 65))
    density = np.exp(-0.5 * ((angles - means[:, None]) / _SPREADS[:, None, None]) ** 2).reshape(-1, len(axis))
    return np.maximum(density / density.sum(axis=1, keepdims=True), 1e-12)


def _priors_given_others(likelihoods: Array, priors: Array) -> Array:
    """Return, for each equation, the mixture of `priors` that the other equations' N x G likelihoods support."""
    logs = np.log(likelihoods @ priors.T)
    others = logs.sum(axis=0) - logs
    weights = np.exp(np.maximum(others - others.max(axis=1, keepdims=True), -100.0))
    return (weights / weights.sum(axis=1, keepdims=True)) @ priors
