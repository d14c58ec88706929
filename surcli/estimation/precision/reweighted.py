"""Common factors plus a reweighted graphical lasso, with residuals renewed by GLS, at a given tuning.

The residual correlation is modelled as LL' + Psi with a sparse inv(Psi). A pilot lasso with penalty
lambda is followed by two whose penalty on a link with partial correlation p is
4 lambda / (1 + sqrt(T) |p|)^2: links that are clearly there are hardly shrunk, the rest are removed.
In a large system Psi is block diagonal over groups that hold the strong correlations.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from surcli.base.errors import Notice
from surcli.base.linalg import Array, correlation
from surcli.base.options import mention
from surcli.base.runtime import Runtime, require_memory
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.grouped import Groups, with_factors
from surcli.estimation.core.iterative import gls_estimate
from surcli.estimation.core.weight import Weight
from surcli.estimation.precision import factors
from surcli.estimation.precision.glasso import Glasso, graphical_lasso
from surcli.estimation.precision.groups import Pairs, partition, strong_pairs
from surcli.estimation.precision.moments import Correlation, expected_correlation, pairwise, sample_correlation, within

ROUGH = 5e-3
"""The lasso has this tolerance where it only feeds a further round or a score. It is far below the sampling error."""
UNGROUPED = 0
"""This is the group size that asks for one group and, with gaps, for the sample covariance of the other methods."""
_ROUNDS = 2
"""The residuals and penalties are renewed so many times before the last fit."""
_MATRICES = 40
"""So many matrices of each group's size exist at the peak, with two folds running at once."""


@dataclass(frozen=True)
class Hyperparameters:
    factors: int
    penalty: float
    group_size: int


@dataclass(frozen=True)
class FactorLasso:
    weight: Weight
    loadings: Array
    """The loadings are N x r, on the correlation scale."""
    lassos: list[Glasso]
    """Each group has one solution."""
    gamma: Array
    """This is the GLS estimate that the last round's residuals came from."""
    notices: tuple[Notice, ...]


class Residuals:
    """This is a problem with what its fits at several tunings share: the factor models and groups they start from."""

    def __init__(self, problem: Problem, *, ungrouped: bool) -> None:
        self.problem = problem
        self.df = float(np.mean(problem.basis.df))
        self.n = problem.system.n_equations
        self.observed = problem.system.observed
        self.imputes = bool(problem.basis.gaps) and not ungrouped
        """This says whether the model being fitted supplies the missing products."""
        self._models: dict[int, factors.FactorModel] = {}
        self._pairs: dict[int, Pairs] = {}
        self._groups: dict[tuple[int, int], Groups] = {}
        self.notices: tuple[Notice, ...] = ()

    @property
    def unit(self) -> float:
        """Return sqrt(log N / T), the scale of the penalty."""
        return float(np.sqrt(np.log(max(self.n, 3)) / self.df))

    @cached_property
    def deviations(self) -> Array:
        residuals = self.problem.residuals
        return np.sqrt(np.einsum("nt,nt->n", residuals, residuals) / self.problem.system.counts)

    @cached_property
    def standardised(self) -> Array:
        return self.problem.residuals / self.deviations[:, None]

    def correlation(self, residuals: Array) -> tuple[Correlation, Array]:
        """Return the correlations and standard deviations of the residuals, without the help of a model."""
        if self.imputes or not self.problem.basis.gaps:
            return sample_correlation(residuals)
        s, self.notices = self.problem.covariance(residuals, tol=1e-3)
        return correlation(s)

    @cached_property
    def first_correlation(self) -> tuple[Correlation, Array]:
        return self.correlation(self.problem.residuals)

    def candidate_counts(self) -> list[int]:
        return factors.candidate_counts(self.first_correlation[0], int(self.df))

    def factor_model(self, count: int) -> factors.FactorModel:
        if count not in self._models:
            model = factors.factor_model(self.first_correlation[0], count)
            if self.imputes and self.observed is not None:
                model = factors.refitted_to_cells(model, self.standardised, self.observed)
            self._models[count] = model
        return self._models[count]

    def groups(self, count: int, size: int) -> Groups:
        if size == UNGROUPED or size >= self.n:
            return Groups((np.arange(self.n),), self.problem.basis.gaps)
        if count not in self._pairs:
            specific = self.standardised - self.factor_model(count).common_part(self.standardised, self.observed)
            self._pairs[count] = strong_pairs(
                specific if self.observed is None else specific * self.observed, self.df - count
            )
        if (count, size) not in self._groups:
            self._groups[count, size] = Groups(partition(self._pairs[count], size), self.problem.basis.gaps)
        return self._groups[count, size]


class _Rounds:
    """This is the state of one fit: loadings and inv(Psi) on the correlation scale, and the weight they give."""

    def __init__(self, sample: Residuals, tuning: Hyperparameters, max_iter: int, runtime: Runtime | None) -> None:
        self.sample = sample
        self.penalty = tuning.penalty
        self.max_iter = max_iter
        self.runtime = runtime
        count = min(tuning.factors, factors.most_factors(sample.n, int(sample.df)))
        start = sample.factor_model(count)
        self.groups = sample.groups(count, tuning.group_size)
        require_memory(
            _MATRICES * sum(len(members) ** 2 for members in self.groups.members),
            f"adaptive with groups of up to {max(map(len, self.groups.members)):,} equations",
            f"Lower {mention('group_size')}.",
        )
        self.loadings = start.loadings
        self.directions = start.directions
        self.omegas: list[Array] = [np.diag(1 / start.own_variances[members]) for members in self.groups.members]
        self.bounds: list[float | Array] = [tuning.penalty] * len(self.omegas)
        self.lassos: list[Glasso] = []
        self.gamma = sample.problem.gamma
        self.residuals = sample.problem.residuals
        self.df_factors = sample.problem.df_factors()
        if sample.imputes:
            self.rescale([np.diag(start.own_variances[members]) for members in self.groups.members], sample.deviations)

    def rescale(self, sigmas: list[Array], deviations: Array) -> None:
        """Form the weight on the data's scale, with variances that allow for the degrees of freedom."""
        deviations = deviations * self.df_factors
        scales = [np.outer(deviations[members], deviations[members]) for members in self.groups.members]
        omegas = [omega / scale for omega, scale in zip(self.omegas, scales, strict=True)]
        sigmas = [np.multiply(sigma, scale, out=scale) for sigma, scale in zip(sigmas, scales, strict=True)]
        self.weight = with_factors(self.groups, omegas, sigmas, self.loadings * deviations[:, None])

    def correlation(self) -> tuple[Correlation, Array]:
        sample = self.sample
        if sample.imputes:
            c, deviations = expected_correlation(self.residuals * self.df_factors[:, None], self.weight)
            return c, deviations / self.df_factors
        return sample.correlation(self.residuals) if self.lassos else sample.first_correlation

    def fit_loadings(self, c: Correlation) -> None:
        if self.loadings.shape[1]:
            grouped = len(self.omegas) > 1  # in one small group the test would cost as much as a step
            precision = partial(self.groups.multiply, self.omegas) if grouped else self.omegas[0].__matmul__
            self.loadings, self.directions = factors.loadings(c, precision, self.directions, 1e-4 if grouped else 0.0)

    def fit_links(self, c: Correlation, tol: float) -> None:
        """Fit the graphical lasso to what the factors leave, with the bounds taken on its correlation scale."""

        def lasso(place: int) -> Glasso:
            common = self.loadings[self.groups.members[place]]
            specific: Array = within(c, self.groups, place) - common @ common.T
            variances = np.maximum(specific.diagonal(), factors.LEAST_OWN_VARIANCE)
            np.fill_diagonal(specific, variances)
            penalty = self.bounds[place] * np.sqrt(np.outer(variances, variances))
            if self.sample.imputes and not self.lassos:
                specific, noise = pairwise(specific, self.groups.gaps_by_group[place])
                penalty *= noise
            return graphical_lasso(specific, penalty, tol, self.max_iter)

        places = range(len(self.omegas))
        self.lassos = self.runtime.map(lasso, places) if self.runtime and len(places) > 1 else list(map(lasso, places))
        self.omegas = [lasso.omega for lasso in self.lassos]

    def fit_weight(self, tol: float) -> None:
        c, deviations = self.correlation()
        self.fit_loadings(c)
        self.fit_links(c, tol)
        self.fit_loadings(c)
        self.rescale([lasso.sigma for lasso in self.lassos], deviations)

    def renew_residuals(self) -> None:
        self.gamma = gls_estimate(self.sample.problem, self.weight, self.gamma, tol=1e-3)
        self.residuals = self.sample.problem.residuals_at(self.gamma)

    def reweight(self) -> None:
        strengths = (np.sqrt(self.sample.df) * np.abs(correlation(omega)[0]) for omega in self.omegas)
        self.bounds = [4 * self.penalty / np.minimum(1 + strength, 10.0) ** 2 for strength in strengths]


def estimate(
    sample: Residuals, tuning: Hyperparameters, tol: float, max_iter: int, runtime: Runtime | None = None
) -> FactorLasso:
    """Fit the factors and the lassos. With a `runtime`, the groups are fitted on its threads."""
    rounds = _Rounds(sample, tuning, max_iter, runtime)
    for _ in range(_ROUNDS):
        rounds.fit_weight(ROUGH)
        rounds.renew_residuals()
        rounds.reweight()
    if sample.imputes and len(rounds.lassos) == 1 and sample.df > sample.n:
        rounds.fit_weight(ROUGH)  # a long panel is precise enough to show a further EM step
    rounds.fit_weight(tol)
    return FactorLasso(rounds.weight, rounds.loadings, rounds.lassos, rounds.gamma, sample.notices)


@dataclass(frozen=True)
class _FactorCovariance:
    """The covariance is FF' plus a diagonal."""

    variances: Array
    root: Array
    own_variances: Array

    @property
    def sigma(self) -> Array:
        return self.spread(np.eye(len(self.root)))

    def spread(self, columns: Array) -> Array:
        return self.root @ (self.root.T @ columns) + self.own_variances[:, None] * columns


def bridged_by_factors(problem: Problem, variances: Array) -> _FactorCovariance:
    """Return a cheap residual covariance for a large panel, in which common factors alone bridge the gaps.

    It costs NT where the EM algorithm costs N^3 a step, and serves sums over many equations, which
    the factors dominate.
    """
    sample = Residuals(problem, ungrouped=False)
    common = sample.factor_model(max(sample.candidate_counts())).common_part(sample.standardised, sample.observed)
    root = np.where(True if sample.observed is None else sample.observed, sample.standardised, common)
    root /= np.sqrt(root.shape[1])
    shares = np.einsum("nt,nt->n", root, root)
    root *= np.sqrt(variances / np.maximum(shares, 1.0))[:, None]
    return _FactorCovariance(variances, root, variances * np.maximum(1 - shares, 0.0))
