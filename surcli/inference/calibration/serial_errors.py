"""What the serial filter leaves in real errors, and what it costs that the filter is estimated."""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Array, symmetric_power
from surcli.estimation.core.basis import Basis
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.serial.autocorrelation import shared_evidence
from surcli.inference.calibration import constants


def dependence_ratios(fit: Fit) -> Array:
    """Return the N x k x k variance ratios for volatile and calm periods, and for a little autocorrelation.

    A filtered policy dummy rests on one period, and GLS rests on the part of each error that the other equations do
    not predict, which may persist more or less than the whole. So the variance over time and the first autocorrelations
    are measured on both, pooled over equations and shrunk towards none. Where the model holds, that changes little.
    """
    basis = fit.basis
    weight = fit.weight
    system = basis.system
    identity = np.eye(basis.live.shape[1])
    excess = _excess_variance(basis, fit.residuals)
    if weight is not None:
        precisions = np.where(system.seen, weight.diagonals(system.n_periods), 0.0)
        conditional_residuals = weight.apply(fit.residuals) / np.sqrt(np.where(system.seen, precisions, np.inf))
        # The share of the covariance that would remain if the other equations' errors were known.
        information = symmetric_power((basis.vectors * precisions[:, None]) @ basis.vectors.mT, 0.5)
        ratio = information @ fit.estimator.classical().blocks() @ information
        share = symmetric_power(_clipped(ratio, 1.0, np.inf), -1.0)
        unpredicted = symmetric_power(share, 0.5)
        common = symmetric_power(_clipped(identity - share, 0.0, 1.0), 0.5)
        excess = unpredicted @ _excess_variance(basis, conditional_residuals) @ unpredicted + common @ excess @ common
    return _clipped(identity + excess, *constants.DEPENDENCE_LIMITS)


def _clipped(matrices: Array, least: float, most: float) -> Array:
    """Keep the matrices' eigenvalues within these bounds."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.clip(values, least, most)[:, None]) @ vectors.mT


def _excess_variance(basis: Basis, residuals: Array) -> Array:
    """Return Q C Q' - I in each equation, for the covariance C over time that these residuals suggest."""
    system, df = basis.system, basis.df
    scores = residuals * np.sqrt(df / np.maximum(np.einsum("nt,nt->n", residuals, residuals), 1e-300))[:, None]
    overlap = shared_evidence(scores, df)
    scaled = basis.vectors * np.sqrt(_volatility(basis, scores, overlap))[:, None]
    result = scaled @ scaled.mT
    for lag in range(1, int(np.clip(system.usual_periods // 10, 1, constants.MOST_LAGS)) + 1):
        later, earlier = system.periods_apart(lag)
        pairs = np.maximum((system.seen[:, later] & system.seen[:, earlier]).sum(axis=1), 1)
        built_in = np.einsum("nkt,nkt->n", basis.vectors[:, :, later], basis.vectors[:, :, earlier])
        measured = (np.einsum("nt,nt->n", scores[:, later], scores[:, earlier]) + built_in) / pairs
        cross = scaled[:, :, later] @ scaled[:, :, earlier].mT
        result += _shrunk(measured, 1 / pairs, overlap)[:, None, None] * (cross + cross.mT)
    return result - basis.live[:, :, None] * np.eye(basis.live.shape[1])


def _volatility(basis: Basis, scores: Array, overlap: float) -> Array:
    """Estimate each period's variance over all equations, relative to an equation's own periods."""
    room = basis.system.seen - np.einsum("nkt,nkt->nt", basis.vectors, basis.vectors)
    mass = np.maximum(room.sum(axis=0), 1e-6)
    excess = (scores**2).sum(axis=0) / mass - 1
    noise = 2 * (1 + (overlap - 1) * mass / mass.max()) / mass
    signal = max(float(np.average(excess**2 - noise, weights=mass)), 0.0)
    level = 1 + excess * signal / (signal + noise)
    return level / (room @ level / basis.df)[:, None]


def _shrunk(values: Array, noise: Array, overlap: float) -> Array:
    """Shrink the mean towards zero, and each value towards the mean (empirical Bayes)."""
    mean = float(np.average(values, weights=1 / noise))
    signal = max(float(np.average((values - mean) ** 2 - noise, weights=1 / noise)), 0.0)
    trust = max(1 - overlap / float(np.sum(1 / noise)) / max(mean**2, 1e-300), 0.0)
    return trust * mean + (values - mean) * signal / (signal + noise)


def serial_ratios(fit: Fit) -> Array:
    """Return the N x k x k variance ratios for estimating rho and theta, by an integral over their posterior.

    With b(p) and V(p) an equation's estimate and covariance after the filter of process p, the mean squared error of
    the reported estimate b is E[V(p) + (b(p) - b)(b(p) - b)']. The ratio is that over the V of the filter that was
    used.
    """
    assert fit.serial is not None and fit.serial.posterior is not None
    basis = fit.basis
    system = basis.system
    k = basis.live.shape[1]
    residuals = fit.problem.residuals - basis.fitted(basis.project(fit.problem.residuals))
    residuals /= np.linalg.norm(residuals, axis=1, keepdims=True)
    filtered = np.concatenate([basis.vectors, residuals[:, None]], axis=1)
    columns = fit.serial.process.run(system, filtered, inverse=True).values
    unused = np.eye(k) * ~basis.live[:, None, :]
    count = int(
        np.clip(constants.CELLS_FOR_ALL_NODES // system.counts.sum(), constants.LEAST_NODES, constants.MOST_NODES)
    )
    total = np.zeros_like(basis.transform)
    for process in fit.serial.posterior.nodes(count):
        values = process.run(system, columns).values
        products = values @ values.mT
        inverse = np.linalg.inv(products[:, :k, :k] + unused)
        shift = inverse @ products[:, :k, k:]
        squares = products[:, k:, k:] - products[:, k:, :k] @ shift
        total += squares * inverse + basis.df[:, None, None] * shift @ shift.mT
    # The residuals have also been fitted by rho, which costs them a degree of freedom.
    ratios = total / count * (basis.df / np.maximum(basis.df - 1, 1))[:, None, None]
    return ratios if fit.before_shrinkage is None else _for_the_data_alone(fit, fit.unshrunk, ratios)


def _for_the_data_alone(fit: Fit, unshrunk: Fit, ratios: Array) -> Array:
    """Part of a shrunk slope's variance is that of the population, which the filter does not touch."""
    shrunk_root = symmetric_power(fit.estimator.classical().blocks(), 0.5)
    share = shrunk_root @ symmetric_power(unshrunk.estimator.classical().blocks(), -0.5)
    identity = np.eye(ratios.shape[1])
    return identity + share @ (ratios - identity) @ share.mT
