"""Coefficients that rest on so few periods or clusters that a sandwich cannot see their noise.

A least-squares coefficient is a weighted sum of the errors, so each group of observations has a share of its variance.
The fit pulls a group's residuals towards zero by as much as the group counts, and the sandwich loses that part. With
one treated cluster it loses nearly all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import reduce

import numpy as np
from scipy.special import stdtr, stdtrit

from surcli.base.errors import Notice, listing, note
from surcli.base.grouping import Grouping
from surcli.base.linalg import Array, Mask
from surcli.base.options import mention
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.covariance import Covariance, Sum, Transformed
from surcli.estimation.core.steps import Role
from surcli.estimation.estimators.fit import Fit
from surcli.inference.covariance.corrections import Regression, absorbed_effects, counted_effects, observed_periods
from surcli.inference.covariance.pairing import Pairing
from surcli.inference.covariance.unit_clusters import PooledRegression
from surcli.inference.wald import TOLERATED_SIZE

_MUCH = 0.25
"""A share of a coefficient's variance that is too large to go without."""
_MOSTLY = 0.5
"""If one cluster has more of the variance, the test depends on the other clusters being like that one."""
_ALL_BUT_FITTED = 0.95
"""A leverage."""
_NOTICEABLE = 0.19
"""Losing this share of a variance makes a standard error 10% too small."""
_ROUNDING = 1e-7
"""A sandwich standard error that is this small beside the classical one is the rounding error of scores that cancel."""


@dataclass(frozen=True)
class _Shares:
    """Shares of each coefficient's variance, N x k, as they are expected of least squares with independent errors."""

    lost: Array
    """What an uncorrected sandwich loses."""
    exact: Array
    """What lies in groups that the regressors fit all but exactly, as an event dummy fits its own periods."""
    largest: Array
    """The share of the group that has most."""
    concentration: Array
    """The sum of the groups' squared shares. Its inverse is the effective number of groups."""

    @classmethod
    def of(cls, vectors: Array, contrasts: Array, roots: Array | None, groups: Grouping, pairing: Pairing) -> _Shares:
        """Of N x k x r contrasts of N x r x T orthonormal regressors. One set of regressors may serve all equations.

        Weights such as populations need not be inverse variances, so the last two fields are the worse of the case
        that they are and the case that all errors have the same variance.
        """
        lost, exact, largest, concentration = np.zeros((4, *contrasts.shape[:2]))
        width = int(groups.sizes.max()) + pairing.lags
        has_weighted_clusters = roots is not None and bool(pairing.clusterings)
        if width * np.einsum("nkt,nkt->nt", vectors, vectors).max() < _NOTICEABLE / 2 and not has_weighted_clusters:
            return cls(lost, exact, largest, concentration)
        for slot in range(contrasts.shape[1]):
            weights = (contrasts[: len(vectors), slot, None] @ vectors)[:, 0]
            variances = groups.sums(weights**2)
            total = np.maximum(variances.sum(axis=1), 1e-300)
            fitted = np.zeros_like(variances)
            for regressor in range(vectors.shape[1]):
                sums = groups.sums(weights * vectors[:, regressor])
                fitted += sums**2
                lost[:, slot] += np.einsum("nt,nt->n", sums, pairing.smoothed(sums)) / total
            exact[:, slot] = (variances * (fitted > _ALL_BUT_FITTED * variances)).sum(axis=1) / total
            cases = [variances] if roots is None else [variances, groups.sums((weights * roots[: len(vectors)]) ** 2)]
            shares = np.array([case / np.maximum(case.sum(axis=1, keepdims=True), 1e-300) for case in cases])
            largest[:, slot] = shares.max(axis=(0, 2))
            concentration[:, slot] = (shares**2).sum(axis=2).max(axis=0)
        return cls(lost, exact, largest, concentration)

    def worse(self, other: _Shares) -> _Shares:
        return _Shares(*(np.maximum(getattr(self, part.name), getattr(other, part.name)) for part in fields(self)))


def add_leverage_variance(
    fit: Fit, covariance: Covariance, pairing: Pairing, correction: str, regressions: Sequence[Sequence[Regression]]
) -> tuple[Covariance, list[Notice]]:
    """Let the classical variance stand in for what no residual shows, and warn of what no correction can mend.

    `regressions` are those of CR2, which include absorbed effects. Named methods give none, to keep their numbers.
    """
    basis = fit.basis
    system = basis.system
    vectors = basis.vectors[:1] if basis.common.all() else basis.vectors
    contrasts = basis.transform * basis.live[:, :, None]
    missing: Array = np.zeros(basis.live.shape)
    by_grouping = []
    for _, groups in pairing.signed_groupings[:2]:
        by_grouping.append(shares := _Shares.of(vectors, contrasts, system.root_weights, groups, pairing))
        is_missing = shares.exact > _MUCH
        if correction in ("none", "fixed_b"):
            ordinary = (basis.sizes * (int(groups.sizes.max()) + pairing.lags) / system.counts)[:, None]
            is_missing |= shares.lost > np.maximum(_MUCH, 4 * ordinary)
        missing = np.maximum(missing, shares.lost * is_missing)
    hidden = _hidden_shares(basis, regressions)
    cancels = _scores_cancel(fit, covariance) & (missing == 0) & (hidden == 0)
    missing = np.maximum(np.where(hidden > 0, hidden, missing), cancels)
    if missing.any():
        covariance, missing = _with_classical_part(fit, covariance, missing, hidden * bool(pairing.clusterings))
    pieces = "clusters" if pairing.clusterings else "periods"
    are_effects = _cluster_effects(basis, pairing)
    notices = _warn_of_missing_noise(basis, (missing > 0) & ~cancels & ~are_effects, cancels & ~are_effects, pieces)
    if (are_effects & (missing > 0)).any():
        message = "A cluster's own effect cannot be clustered, so the dummies for the clusters have classical errors."
        notices.append(note("not_clustered", message))
    checked = basis.live & system.slots_with(Role.SLOPE) & (missing == 0) & ~are_effects
    if basis.restrictions is not None and not basis.shares_regressors:  # other equations' groups then count too
        checked &= ~basis.restrictions.involved()
    shares = reduce(_Shares.worse, by_grouping)
    about_clusters = _warn_of_few_clusters(system.terms, shares, checked, pairing, correction)
    if correction == "none" and not pairing.lags:
        about_clusters = about_clusters or _warn_of_no_correction(basis, pairing, shares.lost, checked)
    return covariance, [*notices, *about_clusters]


def pooled_leverage_warnings(pooled: PooledRegression, pairing: Pairing, correction: str) -> list[Notice]:
    """The same warnings for the pooled coefficients of a panel that is clustered by unit."""
    basis = pooled.fit.basis
    assert basis.constraint is not None
    labels, places = np.unique(basis.constraint.pools, return_index=True)
    places = places[labels >= 0]
    contrasts = basis.to_beta(pooled.directions)[None, places]
    roots = None if basis.system.root_weights is None else basis.system.root_weights[basis.system.seen][None]
    by_grouping = (
        _Shares.of(pooled.vectors[None], contrasts, roots, groups, pairing) for groups in pairing.clusterings
    )
    terms = [[basis.labels[place][1] for place in places]]
    checked = np.ones(contrasts.shape[:2], dtype=bool)
    return _warn_of_few_clusters(terms, reduce(_Shares.worse, by_grouping), checked, pairing, correction)


def _hidden_shares(basis: Basis, regressions: Sequence[Sequence[Regression]]) -> Array:
    """N x k: the share that no residual shows, where it is large."""
    hidden = np.zeros(basis.live.shape)
    for of_grouping in regressions:
        for i, regression in enumerate(of_grouping):
            live = basis.live[i]
            contrasts = basis.transform[i][np.ix_(live, live)] @ regression.coordinates
            hidden[i, live] = np.maximum(hidden[i, live], regression.adjustment.hidden_shares(contrasts))
    return hidden * (hidden > _MUCH)


def _cluster_effects(basis: Basis, pairing: Pairing) -> Mask:
    """N x k: regressors that together give each cluster its own intercept, where there are other regressors too."""
    system = basis.system
    are_effects = np.zeros(basis.live.shape, dtype=bool)
    for clusters in pairing.clusterings:
        for i in np.flatnonzero(basis.sizes > clusters.count).tolist():
            periods = observed_periods(system, i)
            values = system.x[i][:, periods] / (1.0 if system.root_weights is None else system.root_weights[i, periods])
            observed = clusters.among(periods)
            is_constant = np.isclose(values, values[:, observed.first_members[observed.codes]], atol=0).all(axis=1)
            if (is_constant & basis.live[i]).sum() == observed.count:
                are_effects[i] |= is_constant
    return are_effects


def _scores_cancel(fit: Fit, covariance: Covariance) -> Mask:
    """N x k: the coefficients whose sandwich variance is zero but for rounding."""
    basis = fit.basis
    of_least_squares = np.sqrt(fit.error_variances[:, None] * (basis.transform**2 * basis.live[:, None]).sum(axis=2))
    is_zero = (covariance.std_errors() < _ROUNDING * of_least_squares[basis.live]) & ~basis.fixed
    return basis.pad(is_zero * (not fit.is_penalised) * 1.0) > 0


def _with_classical_part(fit: Fit, covariance: Covariance, missing: Array, hidden: Array) -> tuple[Covariance, Array]:
    """Add these N x k shares of the classical variance, and return those that were needed.

    Correlation within clusters makes the classical variance too small. Where the other clusters show by how much, a
    `hidden` share is raised by the same factor.
    """
    basis = fit.basis
    classical = fit.estimator.classical()
    seen = basis.pad((covariance.std_errors() / np.maximum(classical.std_errors(), 1e-150)) ** 2)
    if basis.restrictions is not None:  # other equations' periods may make up for the loss
        is_hidden_in_all = (hidden > 0) & basis.shares_regressors
        missing = np.where(is_hidden_in_all, missing, np.minimum(missing, np.maximum(1 - seen, 0.0)))
    is_partly_seen = (hidden > 0) & (hidden < 1 - 1e-6)
    missing = missing * np.maximum(seen / np.where(is_partly_seen, 1 - hidden, np.inf), 1.0)
    maps = np.linalg.solve(basis.transform, np.sqrt(missing)[:, :, None] * basis.transform)
    return Sum(basis, covariance, Transformed(basis, classical, maps)), missing


def _named(terms: Sequence[Sequence[str]], chosen: Mask) -> str:
    return listing(dict.fromkeys(terms[i][slot] for i, slot in np.argwhere(chosen)))


def _warn_of_missing_noise(basis: Basis, is_fitted: Mask, cancels: Mask, pieces: str) -> list[Notice]:
    notices = []
    if is_fitted.any():
        message = (
            f"The estimate of {_named(basis.system.terms, is_fitted)} rests on one or a few {pieces} that it fits "
            "almost exactly, so robust standard errors miss their noise. The classical variance is used for that "
            f"part, and the test cannot be trusted unless those {pieces} are like the others."
        )
        notices.append(Notice("high_leverage", message))
    if cancels.any():
        message = (
            f"The {pieces} do not differ in what they say of {_named(basis.system.terms, cancels)}, so its robust "
            "standard error would be zero. The classical one is used, and the test cannot be trusted. Check whether "
            f"the response is the same in all {pieces}, or constant in a group."
        )
        notices.append(Notice("high_leverage", message))
    return notices


def _warn_of_few_clusters(
    terms: Sequence[Sequence[str]], shares: _Shares, checked: Mask, pairing: Pairing, correction: str
) -> list[Notice]:
    """Warn where one cluster carries a coefficient, or where a few do and the correction does not allow for it."""
    if not pairing.clusterings:
        return []
    notices = []
    if (is_carried := checked & (shares.largest > _MOSTLY + 1e-9)).any():
        message = (
            f"The estimate of {_named(terms, is_carried)} rests mostly on one cluster, which has up to "
            f"{shares.largest[is_carried].max():.0%} of its variance, so its test cannot be trusted. That happens "
            "with one treated cluster, or with one that is much larger or has a much larger weight than the rest."
        )
        notices.append(Notice("high_leverage", message))
    clusters = min(grouping.count for grouping in pairing.clusterings)
    kept = np.clip(1 - shares.lost, 0.0, 1.0) * (clusters / (clusters - 1) if correction == "dof" else 1.0)
    effective = 1 / np.maximum(shares.concentration, 1 / clusters)
    size = 2 * stdtr(np.maximum(effective - 1, 1.0), stdtrit(clusters - 1, 0.025) * np.sqrt(kept))
    if correction != "cr2" and (over_rejects := checked & ~is_carried & (size > TOLERATED_SIZE)).any():
        message = (
            f"The estimate of {_named(terms, over_rejects)} rests on as few as {effective[over_rejects].min():.0f} of "
            f"the {clusters:,} clusters, so its interval is too narrow and its test cannot be trusted. Use "
            f"{mention('correction', 'cr2')}."
        )
        notices.append(Notice("intervals_too_narrow", message))
    return notices


def _warn_of_no_correction(basis: Basis, pairing: Pairing, lost: Array, checked: Mask) -> list[Notice]:
    system = basis.system
    lost = lost.copy()
    for i in range(system.n_equations) if system.absorption else ():
        clusterings = [grouping.among(observed_periods(system, i)) for grouping in pairing.clusterings]
        lost[i] += counted_effects(absorbed_effects(system, i), clusterings) / system.counts[i]
    lost *= checked
    if lost.max(initial=0) < _NOTICEABLE:
        return []
    i, slot = divmod(int(np.argmax(lost)), lost.shape[1])
    message = (
        f"Without a small-sample correction, the standard error of '{system.terms[i][slot]}' is about "
        f"{1 - max(1 - lost.max(), 0) ** 0.5:.0%} too small. Use {mention('correction', 'cr2')}."
    )
    return [Notice("intervals_too_narrow", message)]
