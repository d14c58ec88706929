"""What a sandwich cannot see: the part of a coefficient's variance that the fit takes out of the residuals."""

from __future__ import annotations

import numpy as np

from surcli.core.adjusted import Sum, Transformed
from surcli.core.basis import Basis
from surcli.core.covariance import Covariance
from surcli.core.grouping import Grouping
from surcli.core.linalg import Array
from surcli.core.steps import Role
from surcli.errors import Notice, listing
from surcli.estimators.fit import Fit
from surcli.inference.corrections import counted_effects, own_effects, own_periods
from surcli.inference.pairing import Pairing
from surcli.options import mention

_MUCH = 0.25
"""Of a term's variance."""
_ALL_BUT_FITTED = 0.95
"""A leverage."""
_NOTICEABLE = 0.19
"""Of a variance: it makes a standard error 10% too small."""


def _lost_shares(basis: Basis, pairing: Pairing, groups: Grouping) -> tuple[Array, Array, Array]:
    """N x k each: the share that is lost, that which lies in groups fitted all but exactly, and the ordinary share.

    An event dummy fits its own periods, whose residuals then cancel. The shares are those expected of least squares
    with independent errors.
    """
    system = basis.system
    lost, exact = np.zeros((2, *basis.live.shape))
    vectors = basis.vectors[:1] if basis.common.all() else basis.vectors
    width = int(groups.sizes.max()) + pairing.lags
    ordinary = (basis.sizes * width / system.counts)[:, None]
    if width * np.einsum("nkt,nkt->nt", vectors, vectors).max() < _NOTICEABLE:
        return lost, exact, ordinary
    for slot in range(basis.live.shape[1]):
        weights = (basis.transform[: len(vectors), slot, None] @ vectors)[:, 0]
        own = groups.sums(weights**2)
        fitted = np.zeros_like(own)
        total = np.where(basis.live[: len(vectors), slot], own.sum(axis=1), np.inf)
        for other in range(basis.live.shape[1]):
            sums = groups.sums(weights * vectors[:, other])
            fitted += sums**2
            lost[:, slot] += np.einsum("nt,nt->n", sums, pairing.smoothed(sums)) / total
        exact[:, slot] = (own * (fitted > _ALL_BUT_FITTED * own)).sum(axis=1) / total
    return lost, exact, ordinary


def mended(fit: Fit, covariance: Covariance, pairing: Pairing, correction: str) -> tuple[Covariance, list[Notice]]:
    """The classical variance stands in for what a few periods hide. The ordinary loss is left to the correction."""
    basis = fit.basis
    shares, left = np.zeros((2, *basis.live.shape))
    for _, groups in pairing.signed_groupings[:2]:
        lost, exact, ordinary = _lost_shares(basis, pairing, groups)
        is_hidden = exact > _MUCH
        if correction == "none":
            is_hidden |= lost > np.maximum(_MUCH, 4 * ordinary)
        shares = np.maximum(shares, lost * is_hidden)
        left = np.maximum(left, lost * ~is_hidden)
    notices = _uncorrected(basis, pairing, left) if correction == "none" else []
    if not shares.any():
        return covariance, notices
    classical = fit.estimator.classical()
    if basis.restrictions is not None:  # other equations' periods may make up for the loss
        seen = (covariance.std_errors() / np.maximum(classical.std_errors(), 1e-150)) ** 2
        shares = np.minimum(shares, basis.pad(np.maximum(1 - seen, 0.0)))
    if not shares.any():
        return covariance, notices
    maps = np.linalg.solve(basis.transform, np.sqrt(shares)[:, :, None] * basis.transform)
    terms = dict.fromkeys(basis.system.terms[i][slot] for i, slot in np.argwhere(shares))
    pieces = "clusters" if basis.system.clusters else "periods"
    message = (
        f"The estimate of {listing(terms)} rests on a few {pieces} that it fits almost exactly, so robust "
        "standard errors miss their noise. The classical variance is used for that part."
    )
    return Sum(basis, covariance, Transformed(basis, classical, maps)), [Notice("high_leverage", message), *notices]


def _uncorrected(basis: Basis, pairing: Pairing, lost: Array) -> list[Notice]:
    system = basis.system
    for i in range(system.n_equations) if system.absorption else ():
        clusterings = [own.among(own_periods(system, i)) for own in pairing.clusterings]
        lost[i] += counted_effects(own_effects(system, i), clusterings) / system.counts[i]
    lost = lost * (basis.live & system.slots_with(Role.SLOPE))
    if basis.restrictions is not None:
        lost[basis.restrictions.involved()] = 0.0
    if pairing.lags or lost.max(initial=0) < _NOTICEABLE:
        return []
    i, slot = divmod(int(np.argmax(lost)), lost.shape[1])
    message = (
        f"Without a small-sample correction, the standard error of '{system.terms[i][slot]}' is about "
        f"{1 - max(1 - lost.max(), 0) ** 0.5:.0%} too small. Use {mention('correction', 'cr2')}."
    )
    return [Notice("intervals_too_narrow", message)]
