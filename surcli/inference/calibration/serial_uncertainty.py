"""What it costs that rho and theta are estimated. It is an integral over their posterior, so nothing is simulated.

With b(p) and V(p) an equation's estimate and covariance after the filter of process p, the mean squared error of the
reported estimate b is E[V(p) + (b(p) - b)(b(p) - b)']. The ratio is that over the V of the filter that was used.
"""

from __future__ import annotations

import numpy as np

from surcli.base.linalg import Array, symmetric_power
from surcli.estimation.estimators.fit import Fit

_MOST_NODES = 24
_LEAST_NODES = 4
_CELLS_FOR_ALL_NODES = 1_000_000
"""Over all nodes. A large panel gets fewer, which costs little: its posteriors are narrow."""


def serial_ratios(fit: Fit) -> Array:
    """N x k x k"""
    assert fit.serial is not None and fit.serial.posterior is not None
    basis = fit.basis
    system = basis.system
    k = basis.live.shape[1]
    residuals = fit.problem.residuals - basis.fitted(basis.project(fit.problem.residuals))
    residuals /= np.linalg.norm(residuals, axis=1, keepdims=True)
    filtered = np.concatenate([basis.vectors, residuals[:, None]], axis=1)
    columns = fit.serial.process.run(system, filtered, inverse=True).values
    unused = np.eye(k) * ~basis.live[:, None, :]
    count = int(np.clip(_CELLS_FOR_ALL_NODES // system.counts.sum(), _LEAST_NODES, _MOST_NODES))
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
    return ratios if fit.unshrunk is None else _for_the_data_alone(fit, fit.unshrunk, ratios)


def _for_the_data_alone(fit: Fit, unshrunk: Fit, ratios: Array) -> Array:
    """Part of a shrunk slope's variance is that of the population, which the filter does not touch."""
    shrunk_root = symmetric_power(fit.estimator.classical().blocks(), 0.5)
    share = shrunk_root @ symmetric_power(unshrunk.estimator.classical().blocks(), -0.5)
    identity = np.eye(ratios.shape[1])
    return identity + share @ (ratios - identity) @ share.mT
