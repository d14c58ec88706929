"""GLS with a known covariance or precision matrix."""

from __future__ import annotations

import numpy as np

from surcli.base.errors import DataError, UsageError
from surcli.base.linalg import invert
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.base.runtime import Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.weight import DenseWeight, Weight
from surcli.estimation.estimators.fit import Fit


def known_weight(problem: Problem, options: Options) -> Weight | None:
    """Return the weight given by `sigma` or `omega`, checked; None if neither is given."""
    name, given = (mention("sigma"), options.sigma) if options.sigma is not None else (mention("omega"), options.omega)
    if given is None:
        return None
    matrix = np.asarray(given, dtype=np.float64)
    n = problem.system.n_equations
    if matrix.shape != (n, n) or not np.isfinite(matrix).all():
        raise DataError("invalid_matrix", f"{name} must be a {n} x {n} matrix of finite numbers.")
    scale = np.sqrt(np.abs(matrix.diagonal()))
    if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(scale, scale)).any():
        raise DataError("invalid_matrix", f"The {name} matrix is not symmetric. Give both of its triangles.")
    matrix = (matrix + matrix.T) / 2
    try:
        inverse = invert(matrix)
    except np.linalg.LinAlgError:
        message = f"The {name} matrix is not positive definite. Check its entries, and save it without rounding."
        raise DataError("invalid_matrix", message) from None
    omega, sigma = (inverse, matrix) if options.sigma is not None else (matrix, inverse)
    return DenseWeight(omega, sigma, problem.basis.gaps)


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    weight = known_weight(problem, options)
    if weight is None:
        message = (
            f"{mention('method', 'gls')} needs a known matrix: give {mention('sigma')} or {mention('omega')}. To "
            f"estimate it, use {mention('method', 'fgls')}."
        )
        raise UsageError("invalid_option", message)
    return Fit.by_gls(problem, options, weight)
