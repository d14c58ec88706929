"""Ridge towards the common mean: each unit's slopes are draws from N(mu, Delta), and intercepts are free.

Delta comes from the restricted likelihood of the method's own estimates. It adds inv(Delta) to each
equation's block of the normal matrix, and mu, which is estimated too, a correction of low rank.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from surcli.base.errors import EstimationError, Notice, note
from surcli.base.linalg import Array, Mask, square_root
from surcli.base.options import mention
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.covariance import Covariance, Factored, Sum
from surcli.estimation.core.gls import LinearEstimator, factorised
from surcli.estimation.core.grouped import independent_weight
from surcli.estimation.core.steps import Role
from surcli.estimation.estimators.fit import Fit, Population

LEAST_EQUATIONS = 3
"""Two estimates give a mean, but no measure of their spread worth shrinking by."""
_TOLERANCE = 1e-4
"""Of the change in Delta, relative to its own sampling error."""
_MOST_STEPS = 500
"""A guard against running on without end. Reaching it gives a warning."""


@dataclass(frozen=True)
class _Posterior(LinearEstimator):
    """The covariance of the error over both the noise and the units, so it includes the bias."""

    basis: Basis
    covariance: Covariance

    def classical(self) -> Covariance:
        return self.covariance

    def influence(self, residuals: Array) -> Array:
        raise NotImplementedError("A sandwich would leave out the bias.")


def _shared_slopes(basis: Basis) -> tuple[list[str], Array]:
    """The p terms to shrink, and the N x p x k matrices that pick them from each equation's slots."""
    system = basis.system
    (n, k) = basis.live.shape
    slopes = basis.live & system.slots_with(Role.SLOPE)
    tied = () if basis.restrictions is None else np.argwhere(basis.restrictions.involved()).tolist()
    named = [(i, s, system.terms[i][s]) for i, s in np.argwhere(slopes).tolist()]
    restricted = {system.terms[i][s] for i, s in tied}
    counts = Counter(term for _, _, term in named if term not in restricted)
    terms = {term: row for row, term in enumerate(t for t, number in counts.items() if number >= LEAST_EQUATIONS)}
    if not terms:
        message = (
            f"{mention('shrink')} needs an unrestricted slope that {LEAST_EQUATIONS} or more equations share.\nLeave "
            "it out."
        )
        raise EstimationError("nothing_to_shrink", message)
    picks = np.zeros((n, len(terms), k))
    for i, slot, term in named:
        if term in terms:
            picks[i, terms[term], slot] = 1.0
    return list(terms), picks


def _partial_inverse(matrices: Array, has: Mask) -> Array:
    """N x p x p: the inverse of each matrix's block for the terms that its equation has; zero elsewhere."""
    pairs = has[:, :, None] & has[:, None, :]
    return np.linalg.inv(np.where(pairs, matrices, np.eye(has.shape[1]))) * pairs


def _dispersion(estimates: Array, noise: Array, has: Mask) -> tuple[Array, bool]:
    """Delta, by the minorisation steps of Zhou, Hu, Zhou and Lange (2019), and whether they converged.

    Half of log det Delta is added to the likelihood (Chung et al. 2015). Without it Delta is often
    singular, and claims that units agree exactly.
    """
    delta = np.linalg.inv(_partial_inverse(noise, has).sum(axis=0)) * len(noise)
    for _ in range(_MOST_STEPS):
        weights = _partial_inverse(noise + delta, has)
        of_mean = np.linalg.inv(weights.sum(axis=0))
        pulls = (weights @ (estimates - of_mean @ np.einsum("nij,nj->i", weights, estimates))[:, :, None])[:, :, 0]
        lower = np.linalg.cholesky((weights - weights @ of_mean @ weights).sum(axis=0))
        # The new Delta solves Delta (lower lower') Delta = old (pulls' pulls + inv(old)) old.
        values, vectors = np.linalg.eigh(lower.T @ (delta @ pulls.T @ pulls @ delta + delta) @ lower)
        root = np.linalg.solve(lower.T, vectors * np.maximum(values, 1e-300) ** 0.25)
        delta, change = root @ root.T, lower.T @ (root @ root.T - delta) @ lower
        if np.linalg.norm(change, 2) < _TOLERANCE * len(noise):
            return delta, True
    return delta, False


def shrink(fit: Fit) -> Fit:
    basis = fit.basis
    (terms, picks) = _shared_slopes(fit.basis)
    has = picks.sum(axis=2) > 0
    maps = picks @ basis.transform  # they take an equation's gamma to its slopes
    blocks = fit.estimator.classical().blocks()
    # In units of its usual standard error, no term's scale matters.
    deviations = np.sqrt(np.einsum("npi,nij,npj->np", maps, blocks, maps))
    scale = np.nanmedian(np.where(has, deviations, np.nan), axis=0)
    maps = maps / scale[:, None]
    estimates = (maps @ basis.pad(fit.gamma)[:, :, None])[:, :, 0]
    noise = maps @ blocks @ maps.mT
    delta, converged = _dispersion(estimates, noise, has)
    precisions = _partial_inverse(np.broadcast_to(delta, noise.shape), has)
    penalty = maps.mT @ precisions @ maps
    towards = (maps.mT @ precisions)[basis.live]
    weight = fit.weight or independent_weight(fit.error_variances, basis.gaps)
    step = factorised(basis, weight, penalty)
    solved = step.inverse(np.column_stack([(penalty @ basis.pad(fit.gamma)[:, :, None])[basis.live], towards]))
    towards_zero = fit.gamma - solved[:, 0]
    response = solved[:, 1:]
    information = precisions.sum(axis=0) - towards.T @ response
    of_mean = np.linalg.inv((information + information.T) / 2)
    mean = of_mean @ (towards.T @ towards_zero)
    covariance = Sum(basis, step.classical(), Factored.of_root(basis, response @ square_root(of_mean)))
    kept = np.einsum("nii->ni", delta @ _partial_inverse(noise + delta, has))
    population = Population(
        terms=terms,
        picks=picks,
        mean=mean * scale,
        root=scale[:, None] * square_root(delta),
        shrinkage=1 - (kept * has).sum(axis=0) / has.sum(axis=0),
    )
    notices = [
        note(
            "shrunk_intervals",
            "The intervals of shrunk slopes cover on average over equations, and less often for an unusual one.",
        )
    ]
    if not converged:
        notices.append(
            Notice(
                "not_converged",
                f"The estimated variance of the slopes did not converge. Leave out {mention('shrink')}.",
            )
        )
    return replace(
        fit,
        estimator=_Posterior(basis, covariance),
        gamma=towards_zero + response @ mean,
        is_penalised=True,
        population=population,
        before_shrinkage=fit,
        converged=fit.converged and converged,
        notices=(*fit.notices, *notices),
    )
