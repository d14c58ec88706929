"""Robust, cluster and HAC covariances.

Each sums the influence of whole periods, so the correlation across equations within a period is kept. Two-way clusters
add the two one-way covariances and subtract that of their cells (Cameron, Gelbach and Miller 2011).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from surcli.base.errors import Notice, count
from surcli.base.linalg import Array, Index, symmetric_power
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.base.runtime import require_memory
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.covariance import Covariance, Dense, Factored, Sum
from surcli.estimation.estimators.fit import Fit
from surcli.inference.covariance.corrections import (
    Regression,
    Satterthwaite,
    adjusted_residuals,
    cluster_counts,
    dof_factors,
    regressions_of,
)
from surcli.inference.covariance.fixed_bandwidth import FixedBandwidth, unbiased_for_persistence
from surcli.inference.covariance.leverage import add_leverage_variance, pooled_leverage_warnings
from surcli.inference.covariance.pairing import Pairing
from surcli.inference.covariance.unit_clusters import PooledRegression
from surcli.inference.distributions import Distribution

_FEW = 30
"""The usual rule of thumb asks for so many periods or clusters."""
_FEW_WINDOWS = 10
"""For `hac`, the sample should hold so many stretches of lags + 1 periods."""
_TALL = 4
"""With so many times more groups than coefficients, the covariance itself is the smaller form."""


@dataclass(frozen=True)
class Sandwich:
    covariance: Covariance
    pieces: int
    """About how many independent periods, clusters or windows it rests on."""
    details: dict[str, Any]
    notices: list[Notice]
    df: Index | None = None
    """Each equation's degrees of freedom, where the correction sets them."""
    distribution: Distribution | None = None
    """It is set where the correction brings a distribution of its own."""


@dataclass(frozen=True)
class _Parts:
    """K x groups influences, each with the sign of its covariance."""

    sums: list[tuple[int, Array]]
    regressions: list[list[Regression]]
    df: Index | None


def plain_covariance(fit: Fit) -> Sandwich:
    """Return the covariance that `--cov` names, with the weighting matrix and any filter taken as known."""
    basis, options = fit.basis, fit.options
    if options.cov == "classical":
        return Sandwich(fit.estimator.classical(), basis.system.usual_periods, {}, [])
    pairing = Pairing.of(basis.system, options)
    correction = fit.choices.correction
    if basis.system.clusters_by_unit:
        pooled = PooledRegression.of(fit)
        parts = _of_pooled_terms(pooled, pairing, correction)
        rest, notices = pooled.rest()
        covariance, about_signs = _total(basis, parts, pairing)
        covariance = Sum(basis, covariance, rest)
        notices += pooled_leverage_warnings(pooled, pairing, correction)
    else:
        parts = _of_all_terms(fit, pairing, correction)
        covariance, about_signs = _total(basis, parts, pairing)
        if correction == "fixed_b":
            covariance = unbiased_for_persistence(fit, covariance, pairing.lags)
        regressions = parts.regressions[:2] if fit.choices.is_default else []
        covariance, notices = add_leverage_variance(fit, covariance, pairing, correction, regressions)
    pieces, details, about_size = _size(fit, options, pairing, correction)
    if about_size:
        notices = [notice for notice in notices if notice.code != "intervals_too_narrow"]
    distribution: Distribution | None = None
    if parts.regressions:
        distribution = Satterthwaite(basis, parts.regressions[:2])
    elif correction == "fixed_b":
        distribution = FixedBandwidth.of(basis, pairing.lags)
    details["correction"] = correction
    return Sandwich(covariance, pieces, details, [*about_signs, *notices, *about_size], parts.df, distribution)


def _of_all_terms(fit: Fit, pairing: Pairing, correction: str) -> _Parts:
    basis = fit.basis
    system = basis.system
    clusterings = pairing.clusterings
    df = None
    residuals = fit.residuals
    if correction == "dof":
        residuals = residuals * np.sqrt(dof_factors(basis, clusterings))[:, None]
        df = np.maximum(cluster_counts(system, clusterings) - 1, 1) if clusterings else basis.df
    parts = _Parts([], [], df)
    for sign, groups in pairing.signed_groupings:
        if correction == "cr2":
            parts.regressions.append(regressions_of(basis, groups, fit.error_variances))
            residuals = adjusted_residuals(system, fit.residuals, parts.regressions[-1])
        estimator = fit.estimator
        parts.sums.append(
            (sign, estimator.summed_influence(residuals, groups) if clusterings else estimator.influence(residuals))
        )
    return parts


def _of_pooled_terms(pooled: PooledRegression, pairing: Pairing, correction: str) -> _Parts:
    df = np.full(pooled.fit.basis.system.n_equations, min(grouping.count for grouping in pairing.clusterings) - 1)
    residuals = pooled.residuals * (pooled.dof_factor(pairing.clusterings) ** 0.5 if correction == "dof" else 1.0)
    parts = _Parts([], [], df)
    for sign, groups in pairing.signed_groupings:
        if correction == "cr2":
            parts.regressions.append([regression := pooled.regression(groups)])
            residuals = regression.adjustment.applied(pooled.residuals[None])[0] * regression.adjustment.factor
        parts.sums.append((sign, pooled.influence(residuals, groups)))
    return parts


def _total(basis: Basis, parts: _Parts, pairing: Pairing) -> tuple[Covariance, list[Notice]]:
    """Where a two-way variance is negative, the negative eigenvalues of the covariance are set to zero."""
    if len(parts.sums) == 1:
        sums = parts.sums[0][1]
        smoothed = pairing.smoothed(sums)
        is_tall = sums.shape[1] > _TALL * len(sums)
        return Dense(basis, sums @ smoothed.T) if is_tall else Factored(basis, sums, smoothed), []
    require_memory(4.0 * len(basis.owner) ** 2, "A two-way clustered covariance", "Cluster one way.")
    matrix = np.sum([sign * (sums @ sums.T) for sign, sums in parts.sums], axis=0)
    first = Factored.of_root(basis, parts.sums[0][1])
    if ((Dense(basis, matrix).std_errors() > 0) | basis.fixed | (first.std_errors() == 0)).all():
        return Dense(basis, matrix), []
    # On the scale of each equation's errors, the repair does not depend on the units of the responses.
    scale = np.sqrt(np.bincount(basis.owner, first.diagonal()) / basis.sizes.clip(1)[: basis.owner.max() + 1])[
        basis.owner
    ]
    scale[scale == 0] = 1.0
    message = (
        "Two-way clustering gave a negative variance, so the covariance's negative eigenvalues were set to zero. Its "
        "intervals are rough. Cluster by one column instead."
    )
    repaired = symmetric_power(matrix / np.outer(scale, scale), 1.0) * np.outer(scale, scale)
    return Dense(basis, repaired), [Notice("negative_variance", message)]


def _size(fit: Fit, options: Options, pairing: Pairing, correction: str) -> tuple[int, dict[str, Any], list[Notice]]:
    """Count the independent pieces, and return that as output fields too, with a warning where they are few."""
    system = fit.basis.system
    shortest = int(system.counts.min())
    details: dict[str, Any] = {}
    pieces = shortest
    too_few = shortest < _FEW
    what = count(shortest, "period")
    if options.cov == "cluster":
        counts = [grouping.count for grouping in pairing.clusterings]
        pieces = details["n_clusters"] = min(counts)
        details["cluster_counts"] = counts
        too_few = pieces < _FEW
        what = count(pieces, "cluster")
    elif options.cov == "hac":
        lags = details["lags"] = pairing.lags
        pieces = 3 * shortest // (2 * lags + 3)
        what = f"{what} and {count(lags, 'lag')}"
        too_few |= shortest < _FEW_WINDOWS * (lags + 1)
    if not too_few or correction in ("cr2", "fixed_b"):
        return pieces, details, []
    if options.cov == "robust":
        remedy = f"{mention('cov', 'bootstrap')} {mention('resample', 'blocks')} {mention('block_length', 1)}"
    elif system.order == "time" and not (system.dynamic or system.clusters_by_unit or system.absorption):
        remedy = f"the default {mention('method')} and {mention('cov')}, which model serial correlation"
    elif options.cov == "cluster":
        remedy = mention("correction", "cr2")
    else:
        remedy = "more of them" if options.small or fit.weight is None else mention("small")
    message = f"With only {what}, {mention('cov', options.cov)} intervals tend to be too narrow. Use {remedy}."
    return pieces, details, [Notice("few_clusters" if options.cov == "cluster" else "few_periods", message)]
