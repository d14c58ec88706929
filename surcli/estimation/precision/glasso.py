"""The graphical lasso: minimise tr(Omega S) - log det Omega + sum over i != j of P_ij |Omega_ij|."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from surcli.base.errors import EstimationError, Notice
from surcli.base.linalg import Array, correlation, invert
from surcli.base.options import mention

TOLERANCE = 1e-6
"""The optimality conditions must hold to this tolerance, on the correlation scale."""
MAX_SWEEPS = 2000
"""This is a guard against running on without end. Reaching it gives a warning."""
_INDEFINITE = 1e-9
"""A negative eigenvalue of a correlation matrix beyond this is no rounding error."""


@dataclass(frozen=True)
class Glasso:
    """In this solution, `violation` is the largest breach of optimality, on the correlation scale."""

    omega: Array
    sigma: Array
    violation: float
    sweeps: int
    converged: bool

    @property
    def n_edges(self) -> int:
        return (int(np.count_nonzero(self.omega)) - len(self.omega)) // 2

    def notices(self) -> tuple[Notice, ...]:
        if self.converged:
            return ()
        message = (
            f"The graphical lasso stopped after {self.sweeps} sweeps with an optimality violation of "
            f"{self.violation:.1e}. Raise {mention('max_iter')}, {mention('tol')} or {mention('penalty')}."
        )
        return (Notice("not_converged", message),)


def graphical_lasso(
    s: Array,
    penalty: float | Array,
    tol: float = TOLERANCE,
    max_iter: int = MAX_SWEEPS,
    start: Glasso | None = None,
    solver: str = "native",
) -> Glasso:
    """Solve for an N x N covariance `s` and a penalty that is one number or a symmetric matrix.

    The result is symmetric positive definite, else an EstimationError says why not. `start` is a
    solution of a nearby problem. The work is done on the correlation scale, with the penalty
    rescaled to match, so variances may differ by any factor.
    """
    from surcli.estimation.precision import kernel

    if not (np.isfinite(s).all() and (s.diagonal() > 0).all()):
        raise EstimationError("invalid_covariance", "The graphical lasso needs finite, positive variances.")
    c, deviations = correlation(s)
    scale = np.outer(deviations, deviations)
    bounds = penalty / scale
    np.fill_diagonal(bounds, np.inf)
    try:
        if solver == "sklearn":
            omega, sweeps = _solve_with_scikit_learn(s, float(penalty), tol, max_iter)
            omega *= scale
            sigma = invert(omega)
            worst = kernel.violation(c, bounds, omega, sigma)
            return Glasso(omega / scale, sigma * scale, worst, sweeps, sweeps < max_iter)
        warm = None if start is None else (start.omega * scale, start.sigma / scale)
        solution = _solve_by_component(c, bounds, tol, max_iter, warm)
    except (np.linalg.LinAlgError, FloatingPointError):
        fault = "indefinite" if np.linalg.eigvalsh(c)[0] < -_INDEFINITE else "singular or nearly so"
        raise EstimationError(
            "penalty_too_small",
            (
                f"The graphical lasso found no positive definite solution: the covariance is {fault}, and the penalty "
                f"is too small to make up for that. Use a larger {mention('penalty')}"
            )
            + (f", or {mention('solver', 'native')}." if solver == "sklearn" else "."),
        ) from None
    return Glasso(
        solution.omega / scale, solution.sigma * scale, solution.violation, solution.sweeps, solution.converged
    )


def _solve_by_component(c: Array, bounds: Array, tol: float, max_iter: int, warm: tuple[Array, Array] | None) -> Glasso:
    """The solution is block diagonal over the components of |S_ij| > P_ij (Mazumder and Hastie 2012)."""
    from surcli.estimation.precision import kernel

    labels = kernel.components(np.abs(c) > bounds)
    if not labels.any() and len(c) > 1:
        return _solve_connected(c, bounds, tol, max_iter, warm)
    omega = np.eye(len(c))
    sigma = np.eye(len(c))
    worst = 0.0
    sweeps = 0
    converged = True
    sizes = np.bincount(labels)[labels]
    # A pair's covariance is its own, moved towards zero by the penalty.
    second = np.flatnonzero((sizes == 2) & (labels != np.arange(len(c))))
    first = labels[second]
    shrunk = c[first, second] - np.copysign(bounds[first, second], c[first, second])
    if (1 - np.abs(shrunk) < 1e-12).any():
        raise np.linalg.LinAlgError
    sigma[first, second] = sigma[second, first] = shrunk
    omega[first, first] = omega[second, second] = 1 / (1 - shrunk**2)
    omega[first, second] = omega[second, first] = -shrunk / (1 - shrunk**2)
    for label in np.flatnonzero(np.bincount(labels) > 2):
        members = np.flatnonzero(labels == label)
        block = members[:, None], members
        part = _solve_connected(c[block], bounds[block], tol, max_iter, warm and (warm[0][block], warm[1][block]))
        omega[block] = part.omega
        sigma[block] = part.sigma
        worst = max(worst, part.violation)
        sweeps = max(sweeps, part.sweeps)
        converged &= part.converged
    return Glasso(omega, sigma, worst, sweeps, converged)


def _feasible_start(c: Array, bounds: Array, definite: Array) -> Array:
    """Return the point nearest to `definite`, on the line from it to `c`, that is within `bounds` of `c`."""
    step = definite - c
    np.fill_diagonal(step, 0.0)
    step *= 1.0 / max(1.0, float(np.max(np.abs(step) / bounds)))
    step += c
    return step


def _solve_connected(c: Array, bounds: Array, tol: float, max_iter: int, warm: tuple[Array, Array] | None) -> Glasso:
    smallest = float(bounds.min())
    if smallest == 0.0:
        if np.linalg.eigvalsh(c)[0] < 1e-12:
            raise np.linalg.LinAlgError
        return Glasso(invert(c), c, 0.0, 0, True)
    # A violation as large as the penalty itself would say nothing about optimality.
    tol = min(tol, max(0.1 * smallest, 1e-9))
    try:
        return _descend(c, bounds, tol, max_iter, warm, slack=0.03)
    except np.linalg.LinAlgError:
        if (deficit := -float(np.linalg.eigvalsh(c)[0])) > _INDEFINITE:
            return _descend(c, bounds, tol, max_iter, _definite_start(c, bounds, deficit), slack=1e-4)
        # Loosely solved lassos can push a nearly singular iterate out of the feasible set.
        # Come down from a large penalty in small steps instead, solving each lasso tightly.
        warm = None
        for steps in range(int(np.log(0.1 / smallest) / np.log(3.0)), 0, -1):
            eased = smallest * 3.0**steps
            easier = _descend(c, np.maximum(bounds, eased), 0.1 * eased, 50, warm, slack=1e-4)
            warm = easier.omega, easier.sigma
        return _descend(c, bounds, tol, max_iter, warm, slack=1e-4)


def _definite_start(c: Array, bounds: Array, deficit: float) -> tuple[Array, Array]:
    """Return a definite matrix within `bounds` of an indefinite `c`, with its inverse, if there is one.

    Solve with a raised diagonal, lower it by most of the solution's smallest eigenvalue, and repeat.
    """
    identity = np.eye(len(c))
    lift = 2 * deficit
    w = c + lift * identity
    for _ in range(100):
        scale = 1 + lift
        solution = _descend((c + lift * identity) / scale, bounds / scale, 1e-8, 200, (identity, w), slack=1e-4)
        w = c + np.clip(solution.sigma * scale - c, -bounds, bounds)
        room = float(np.linalg.eigvalsh(w)[0])
        if room < _INDEFINITE:
            break
        step = min(lift, 0.9 * room)
        w, lift = w - step * identity, lift - step
        if not lift:
            return invert(w), w
    raise np.linalg.LinAlgError


def _descend(
    c: Array, bounds: Array, tol: float, max_iter: int, warm: tuple[Array, Array] | None, slack: float
) -> Glasso:
    """Sweep until the optimality conditions hold. Each lasso is solved to `slack` times the last change."""
    from surcli.estimation.precision import kernel

    n = len(c)
    if warm is None:
        w = _feasible_start(c, bounds, np.eye(n))
        coef = np.zeros((n, n))
    else:
        w = _feasible_start(c, bounds, correlation(warm[1])[0])
        coef = warm[0] / -warm[0].diagonal()[:, None]
        np.fill_diagonal(coef, 0.0)
    schur = np.ones(n)
    ceiling = min(0.1, float(bounds.min()))
    goal = tol
    change = ceiling
    best = None
    for sweeps in range(1, max_iter + 1):
        accuracy = max(slack * min(change, ceiling), 1e-15)
        change = kernel.sweep(c, bounds, w, coef, schur, accuracy)
        if not np.isfinite(change):
            raise np.linalg.LinAlgError
        if change > goal and sweeps < max_iter:
            continue
        omega = np.zeros_like(c)
        kernel.assemble(coef, schur, omega)
        try:
            sigma = invert(omega)
        except np.linalg.LinAlgError:
            goal = 0.1 * change
        else:
            worst = kernel.violation(c, bounds, omega, sigma)
            best = Glasso(omega, sigma, worst, sweeps, worst <= tol)
            if best.converged:
                break
            goal = change * min(0.5, max(tol / worst, 0.01))
        if change < 1e-14 and accuracy <= 1e-15:
            break
    if best is None:  # the lassos do not yet agree with each other, but w is definite
        omega = invert(w)
        return Glasso(omega, w, kernel.violation(c, bounds, omega, w), sweeps, False)
    return best


def _solve_with_scikit_learn(s: Array, penalty: float, tol: float, max_iter: int) -> tuple[Array, int]:
    from sklearn.covariance import graphical_lasso as solve

    if len(s) == 1:
        return 1.0 / s, 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller reports convergence from the count of sweeps
        _, omega, sweeps = solve(s, penalty, tol=tol, enet_tol=tol * 1e-4, max_iter=max_iter, return_n_iter=True)
    return (omega + omega.T) / 2, sweeps
