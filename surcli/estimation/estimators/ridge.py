"""Ridge SUR (Alkhamisi and Shukur 2007).

With A = Psi Lambda Psi' the information about the penalised coefficients and alpha = Psi' b their
GLS estimate in its eigenvectors, each alpha is multiplied by Lambda / (Lambda + R). The
decomposition is taken from a root of the GLS covariance, so unpenalised intercepts, restrictions
and gaps need no code of their own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surcli.base.errors import EstimationError, UsageError, note
from surcli.base.linalg import EPS, Array
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.base.runtime import Runtime, require_memory
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.covariance import Covariance, Factored
from surcli.estimation.core.gls import Joint, LinearEstimator
from surcli.estimation.estimators import fglasso, fgls
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.estimators.gls import known_weight

DEFAULT_RULE = "sqarith"
RULES: dict[str, Callable[[Array], Array | np.floating]] = {
    "sk": lambda r: r,
    "shk": np.min,
    "sharm": lambda r: 1 / np.mean(1 / r),
    "sarith": np.mean,
    "sgeom": lambda r: np.exp(np.mean(np.log(r))),
    "skmed": np.median,
    "sqarith": lambda r: np.mean(np.sqrt(r)),
    "sqmax": lambda r: np.max(np.sqrt(r)),
    "smax": np.max,
}
"""R as a function of r = 1 / alpha^2: the paper's equations (14) and (18) to (25)."""
_LASSO_OPTIONS = {"penalty", "penalties", "criterion", "folds", "solver", "tol", "max_iter"}


class Shrunk(LinearEstimator):
    """GLS followed by shrinkage, with the ridge parameters taken as fixed."""

    def __init__(self, joint: Joint, root: Array) -> None:
        self.basis = joint.basis
        self.joint = joint
        self.root = root

    def classical(self) -> Covariance:
        return Factored.of_root(self.basis, self.root)

    def influence(self, residuals: Array) -> Array:
        return self.root @ self.joint.whitened_scores(residuals)


def _unshrunk(problem: Problem, options: Options, runtime: Runtime) -> tuple[Fit, str]:
    """The GLS fit that ridge starts from, and the source of its weight."""
    lasso_options = sorted(options.method_options() & _LASSO_OPTIONS)
    if (weight := known_weight(problem, options)) is not None:
        if idle := sorted(options.method_options() & (_LASSO_OPTIONS | {"divisor"})):
            raise UsageError("invalid_option", f"{mention(idle[0])} has no use when the covariance is given.")
        return Fit.by_gls(problem, options, weight), "given"
    if lasso_options:
        return fglasso.fit(problem, options, runtime), "fglasso"
    try:
        return fgls.fit(problem, options, runtime), "sample"
    except EstimationError as error:
        if error.code not in ("too_many_equations", "equations_add_up"):
            raise
    start = fglasso.fit(problem, options, runtime)
    message = "The sample covariance is singular, so ridge is weighted by the graphical lasso."
    return replace(start, notices=(note("ridge_uses_fglasso", message), *start.notices)), "fglasso"


def _penalised(problem: Problem, standardize: bool) -> Array:
    """K: what each coefficient is multiplied by before the penalty applies; 0 leaves it free."""
    basis = problem.basis
    system = replace(problem.system, y=problem.y)
    if not standardize:
        return np.ones(len(basis.owner))
    spread_y = np.linalg.norm(system.centred_response(), axis=1)
    return (basis.spreads() / spread_y[:, None])[basis.live]


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    basis = problem.basis
    size = len(basis.owner)
    require_memory(
        9.0 * size**2, f"Ridge on {size:,} coefficients", f"Use fewer regressors or another {mention('method')}."
    )
    start, source = _unshrunk(problem, options, runtime)
    assert start.weight is not None
    joint = start.estimator if isinstance(start.estimator, Joint) else Joint(basis, start.weight)
    scale = _penalised(problem, options.standardize)
    chosen = scale > 0
    psi, deviation, directions = np.linalg.svd(
        (basis.to_beta(joint.root) * scale[:, None])[chosen], full_matrices=False
    )
    if basis.restrictions is not None:
        fixed = basis.restrictions.within(basis.pad(scale) > 0)
        free = len(deviation) - (0 if fixed is None else len(fixed.target))
        psi = psi[:, :free]
        deviation = deviation[:free]
        directions = directions[:free]
    if not len(deviation):
        raise EstimationError(
            "nothing_to_shrink", f"Ridge finds no free slope to shrink. Use {mention('method', 'fgls')}."
        )
    information = deviation**-2.0
    alpha = psi.T @ (start.beta * scale)[chosen]
    rule = None if options.ridge_k is not None else options.ridge_rule or DEFAULT_RULE
    # An alpha of exactly zero counts as the rounding error it is indistinguishable from.
    ridge = options.ridge_k if rule is None else RULES[rule](np.maximum(np.abs(alpha), EPS * deviation) ** -2.0)
    r = np.broadcast_to(np.asarray(ridge, dtype=np.float64), alpha.shape)
    removed = r / (information + r)
    pull = (joint.root @ directions.T) * removed
    gamma = start.gamma - pull @ (alpha / deviation)
    dominance = float(np.sum(alpha**2 * r / (r / information + 2)))
    summary = {
        "rule": rule,
        "k": None if rule == "sk" else float(r[0]),
        "weight": source,
        "standardized": options.standardize,
        "shrinkage": 1 - float(np.linalg.norm((1 - removed) * alpha) / (np.linalg.norm(alpha) or 1.0)),
        "effective_parameters": float(np.sum(1 - removed)),
        "condition_number": float(information.max() / information.min()),
        "condition_number_ridge": float((information + r).max() / (information + r).min()),
        "tmse": float(np.sum((1 - removed) ** 2 / information + (removed * alpha) ** 2)),
        "tmse_gls": float(np.sum(1 / information)),
        "dominance": dominance,
        "dominates": dominance <= 1,
    }
    if not r.any():
        return replace(start, details=start.details | {"ridge": summary})
    bias = note("ridge_bias", "Ridge estimates are biased towards zero; their intervals ignore that bias.")
    return replace(
        start,
        estimator=Shrunk(joint, joint.root - pull @ directions),
        gamma=gamma,
        is_penalised=True,
        details=start.details | {"ridge": summary},
        notices=(*start.notices, bias),
    )
