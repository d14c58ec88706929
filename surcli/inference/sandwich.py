"""Robust, cluster and HAC covariances.

Each sums the influence of whole periods, so the correlation across equations within a period is
kept. None applies a degrees-of-freedom factor, as in linearmodels' defaults.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surcli.core.adjusted import Sum, Transformed
from surcli.core.basis import Basis
from surcli.core.covariance import Covariance, Factored
from surcli.core.linalg import Array, Index
from surcli.core.system import System
from surcli.errors import EstimationError, Notice, UsageError, count, listing
from surcli.estimators.fit import Fit
from surcli.options import mention
from surcli.options.estimation import Options

_FEW = 30
"""Periods or clusters: the usual rule of thumb for a sandwich."""
_FEW_WINDOWS = 10
"""Stretches of lags + 1 periods that the sample should hold for `hac`."""
_MUCH = 0.25
"""Of a term's variance."""
_ALL_BUT_FITTED = 0.95
"""A leverage."""


@dataclass(frozen=True)
class Sandwich:
    covariance: Covariance
    pieces: int
    """About how many independent periods, clusters or windows it rests on."""
    details: dict[str, int]
    notices: list[Notice]


@dataclass(frozen=True)
class _Pairing:
    """Which periods' influences are multiplied together: those of a cluster, or those within `lags`."""

    clusters: Index | None
    times: Index
    lags: int

    def sums(self, rows: Array) -> Array:
        if self.clusters is None:
            return rows
        order = np.argsort(self.clusters, kind="stable")
        return np.add.reduceat(rows[:, order], np.flatnonzero(np.diff(self.clusters[order], prepend=-1)), axis=1)

    def smoothed(self, sums: Array) -> Array:
        """Add to each period its neighbours, weighted by 1 - distance / (lags + 1). Gaps in time count."""
        result = sums.copy() if self.lags else sums
        for shift in range(1, self.lags + 1):
            weights = np.maximum(1 - (self.times[shift:] - self.times[:-shift]) / (self.lags + 1), 0.0)
            result[:, shift:] += weights * sums[:, :-shift]
            result[:, :-shift] += weights * sums[:, shift:]
        return result


def default_lags(periods: int) -> int:
    """The rule of Newey and West (1994)."""
    return min(int(4 * (periods / 100) ** (2 / 9)), periods - 1)


def _pairing(system: System, options: Options) -> _Pairing:
    if options.cov == "cluster":
        if system.clusters is None:
            raise UsageError("invalid_option", f"{mention('cov', 'cluster')} needs {mention('cluster', 'COLUMN')}.")
        if system.clusters.max() < 1:
            message = f"All periods fall into one cluster. Name a {mention('cluster')} column with several values."
            raise EstimationError("too_few_clusters", message)
        return _Pairing(system.clusters, system.times, lags=0)
    lags = 0 if options.cov == "robust" else default_lags(system.n_periods) if options.lags is None else options.lags
    if lags >= system.n_periods:
        message = f"{mention('lags', lags)} is too many for {count(system.n_periods, 'period')}. Use fewer lags."
        raise EstimationError("too_few_periods", message)
    return _Pairing(None, system.times, lags)


def sandwich(fit: Fit, options: Options) -> Sandwich:
    system = fit.basis.system
    pairing = _pairing(system, options)
    shortest = int(system.counts.min())
    sums = pairing.sums(fit.estimator.influence(fit.residuals))
    covariance, mended = _mended(fit, Factored(fit.basis, sums, pairing.smoothed(sums)), pairing)
    details = {}
    pieces = shortest
    too_few = shortest < _FEW
    what = count(shortest, "period")
    if options.cov == "cluster":
        pieces = details["n_clusters"] = sums.shape[1]
        too_few = pieces < _FEW
        what = count(pieces, "cluster")
    elif options.cov == "hac":
        lags = details["lags"] = pairing.lags
        pieces = 3 * shortest // (2 * lags + 3)
        what = f"{what} and {count(lags, 'lag')}"
        too_few |= shortest < _FEW_WINDOWS * (lags + 1)
    if not too_few:
        return Sandwich(covariance, pieces, details, mended)
    if options.cov == "robust":
        remedy = f"{mention('cov', 'bootstrap')} {mention('resample', 'blocks')} {mention('block_length', 1)}"
    elif system.order == "time" and not system.dynamic:
        remedy = f"the default {mention('method')} and {mention('cov')}, which model persistence"
    else:
        remedy = "more of them" if options.small or fit.weight is None else mention("small")
    message = f"With only {what}, {mention('cov', options.cov)} intervals tend to be too narrow. Use {remedy}."
    code = "few_clusters" if options.cov == "cluster" else "few_periods"
    return Sandwich(covariance, pieces, details, [*mended, Notice(code, message)])


def _lost_shares(basis: Basis, pairing: _Pairing) -> Array:
    """N x k: the share of a coefficient's variance that the residuals cannot show, where few periods cause that.

    An event dummy fits its own periods, whose residuals then cancel. The share is the one expected
    of least squares with independent errors. The ordinary loss to degrees of freedom is left alone.
    """
    system = basis.system
    shares = np.zeros(basis.live.shape)
    leverage = np.einsum("nkt,nkt->nt", basis.vectors, basis.vectors)
    width = pairing.lags + 1 if pairing.clusters is None else int(np.bincount(pairing.clusters).max())
    if width * leverage.max() < _MUCH:
        return shares
    ordinary = basis.sizes * width / system.counts
    for slot in range(basis.live.shape[1]):
        weights = (basis.transform[:, slot, None] @ basis.vectors)[:, 0]
        own = pairing.sums(weights**2)
        fitted = np.zeros_like(own)
        lost = np.zeros(len(own))
        for other in range(basis.live.shape[1]):
            sums = pairing.sums(weights * basis.vectors[:, other])
            fitted += sums**2
            lost += np.einsum("nt,nt->n", sums, pairing.smoothed(sums))
        total = np.where(basis.live[:, slot], own.sum(axis=1), np.inf)
        absorbed = (own * (fitted > _ALL_BUT_FITTED * own)).sum(axis=1) / total
        share = lost / total
        shares[:, slot] = np.where((absorbed > _MUCH) | (share > np.maximum(_MUCH, 4 * ordinary)), share, 0.0)
    return shares


def _mended(fit: Fit, covariance: Covariance, pairing: _Pairing) -> tuple[Covariance, list[Notice]]:
    """Put the classical variance in the place of what is lost."""
    basis = fit.basis
    classical = fit.estimator.classical()
    shares = _lost_shares(basis, pairing)
    if basis.restrictions is not None and shares.any():  # other equations' periods may make up for the loss
        seen = (covariance.std_errors() / np.maximum(classical.std_errors(), 1e-150)) ** 2
        shares = np.minimum(shares, basis.pad(np.maximum(1 - seen, 0.0)))
    if not shares.any():
        return covariance, []
    maps = np.linalg.solve(basis.transform, np.sqrt(shares)[:, :, None] * basis.transform)
    terms = dict.fromkeys(basis.system.terms[i][slot] for i, slot in np.argwhere(shares))
    message = (
        f"The estimate of {listing(terms)} rests on a few periods that it fits all but exactly, so a sandwich cannot "
        "see their noise. The classical variance stands in for that part."
    )
    return Sum(basis, covariance, Transformed(basis, classical, maps)), [Notice("high_leverage", message)]
