"""What it costs that the weighting matrix is estimated, by simulation.

Panels are drawn from the fit and fitted again. With e a refit's error and C the covariance that it claims, the variance
ratio of an equation is E[C^(-1/2) ee' C^(-1/2)]. Four things keep its simulation error small:

- e is the error of GLS with the true weighting matrix plus an independent part (Kackar and Harville 1984). The first
  has a known variance, so only the second is simulated.
- The ratios of all equations are fitted by two or three numbers, the coefficients of `_patterns`.
- The drawn errors' own variances, whose means are known, serve as control variates.
- Draws are added until the simulation error is small, or their budget is spent.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma

from surcli.base.errors import EstimationError, Notice, count
from surcli.base.linalg import Array, symmetric_power
from surcli.base.options import mention
from surcli.base.runtime import SERIAL, Runtime
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.covariance import Covariance
from surcli.estimation.core.gls import Solver, gls_step
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.estimation.fitting import pipeline
from surcli.estimation.fitting.draws import DrawnPanel, Sampler, failed_draws, refit_options
from surcli.inference.calibration import common_long_run, constants
from surcli.inference.covariance.inflation import tied_directions

_TASK = "Calibrating standard errors"


@dataclass(frozen=True)
class WeightingCost:
    ratios: Array
    """The N x k x k ratios of the true variance to the claimed one."""
    draws: int
    simulation_error: float
    """The largest relative simulation error of a standard error, over all equations and directions."""
    notices: list[Notice]
    long_runs: Array | None = None
    """For a common long run, this holds each draw's `common_long_run.outcome`."""


Outcome = tuple[Array, Array, Array]


def simulate_weighting_cost(fit: Fit, seed: int, runtime: Runtime) -> WeightingCost:
    basis = fit.basis
    # Least squares estimates only its variances, and so does GLS where the equations share their regressors.
    is_unweighted = (fit.weight is None or basis.gls_is_ols) and fit.population is None
    claimed = fit.error_variances if fit.weight is None else fit.weight.variances
    inflation = fit.error_variances / claimed * basis.df / np.maximum(basis.df - 2, 1)
    unweighted = inflation[:, None, None] * np.eye(basis.live.shape[1])
    if is_unweighted and fit.long_run is None:
        return WeightingCost(unweighted, 0, 0.0, [])
    simulation = _Simulation(fit, seed)
    most = _most_draws(fit)
    outcomes: list[Outcome] = []
    drawn = 0
    wanted = min(constants.FIRST_DRAWS, most) if fit.long_run is None else most
    while True:
        outcomes += filter(None, runtime.map(simulation.outcome, range(drawn, wanted), _TASK))
        drawn = wanted
        notices = failed_draws(drawn, len(outcomes))
        ratios, error = (unweighted, 0.0) if is_unweighted else simulation.ratios(outcomes)
        if error <= constants.TARGET_ERROR or drawn == most:
            long_runs = None if fit.long_run is None else np.array([outcome[2] for outcome in outcomes])
            return WeightingCost(ratios, drawn, error, [*notices, *_warn_if_noisy(basis, error)], long_runs)
        # Whole multiples, so that rounding cannot change the number of draws.
        wanted = min(drawn * int(np.clip((error / constants.TARGET_ERROR) ** 2, 2, 8)), most)


def _warn_if_noisy(basis: Basis, error: float) -> list[Notice]:
    df = int(np.median(basis.df))
    if df < constants.LEAST_DF:
        reason = f"the typical equation has only {count(df, 'degree')} of freedom"
    elif error > constants.NOISY_ERROR:
        reason = f"their simulation error is {error:.0%}"
    else:
        return []
    return [
        Notice("noisy_std_errors", f"The standard errors are imprecise, and change with {mention('seed')}: {reason}.")
    ]


def _most_draws(fit: Fit) -> int:
    system = fit.basis.system
    affordable = min(constants.MOST_DRAWS, constants.MOST_CELLS // int(system.counts.sum()))
    if fit.origin in (Origin.TUNED, Origin.LASSO):
        affordable = min(affordable, constants.LASSO_DRAWS, constants.LASSO_EQUATION_DRAWS // system.n_equations)
    if fit.basis.restrictions is not None:  # a refit then costs more
        affordable = 2 * affordable // 3
    return max(affordable, 2)


class _Simulation:
    """The filter is taken as known here. What it costs to estimate it is in `serial_errors`."""

    def __init__(self, fit: Fit, seed: int) -> None:
        self.sampler = Sampler.after_filter(fit, seed)
        self.options = replace(refit_options(fit), serial="none", rho=None)
        self.pooled = fit
        if fit.long_run is not None:  # the weighting matrix is that of the fit without it, and so is its cost
            fit = replace(fit.long_run.unpooled, serial=fit.serial)
        self.fit = fit
        self.basis = fit.basis
        self.known = fit.estimator.classical().blocks()
        self.patterns = _patterns(fit)
        # Equations of very different lengths need ratios of their own.
        self.lengths = np.unique(np.round(np.log2(self.basis.df.max() / self.basis.df)), return_inverse=True)[1]
        self.members = (self.lengths == np.arange(self.lengths.max() + 1)[:, None]).astype(np.float64)
        root = symmetric_power(self.known, -0.5)
        free = root @ self.known @ root  # the projector on what restrictions leave to estimate
        self.visible = free @ self.patterns @ free
        gram = np.einsum("gn,pnij,qnij->gpq", self.members, self.visible, self.visible)
        self.unmix = np.linalg.pinv(gram, rcond=1e-6, hermitian=True)
        self.identity = np.einsum("gn,pnii->gp", self.members, self.visible)

    def outcome(self, number: int) -> Outcome | None:
        """Return one draw's coefficients of the patterns in its ratios less one, its controls, and its long run."""
        try:
            panel = self.sampler.draw(number)
            pooled = pipeline.fit(panel.problem, self.options, SERIAL)
            refit = pooled if pooled.long_run is None else pooled.long_run.unpooled
            squares = self._expected_squares(panel, refit)
        except EstimationError:
            return None
        root = symmetric_power(_blocks_on(self.basis, refit.estimator.classical()), -0.5)
        sums = self.members @ np.einsum("pnij,nij->np", self.visible, root @ squares @ root)
        long_run = np.empty(0) if pooled is refit else common_long_run.outcome(self.pooled, pooled)
        return (self.unmix @ (sums - self.identity)[:, :, None])[:, :, 0], self._controls(panel.innovations), long_run

    def _expected_squares(self, panel: DrawnPanel, refit: Fit) -> Array:
        """Return ee' in each equation, with the part whose mean is known replaced by that mean."""
        fit, basis = self.fit, self.basis
        if fit.weight is None or fit.population is not None or not isinstance(fit.estimator, Solver):
            error = basis.pad(basis.to_gamma((refit.beta - panel.beta)[:, None]))
            return error @ error.mT
        drawn = panel.problem.basis
        oracle = fit.estimator if drawn is basis else gls_step(drawn, fit.weight)
        known = self.known if drawn is basis else _blocks_on(basis, oracle.classical())
        best = drawn.to_beta(oracle.solve(panel.with_innovations_as_errors()))
        excess = basis.pad(basis.to_gamma((refit.beta - best)[:, None]))
        if panel.errors is panel.innovations:
            return known + excess @ excess.mT
        cross = basis.pad(basis.to_gamma((best - panel.beta)[:, None])) @ excess.mT
        return known + excess @ excess.mT + cross + cross.mT

    def _controls(self, innovations: Array) -> Array:
        """The controls are means over equations of a chi-squared and of its log, less their expectations."""
        basis, weight = self.basis, self.fit.weight
        if weight is None:
            return np.empty(0)
        seen = basis.system.seen
        errors = innovations * seen
        precisions = np.where(seen, weight.diagonals(seen.shape[1]), np.inf)
        standardised = [errors / np.sqrt(weight.variances)[:, None], weight.apply(errors) / np.sqrt(precisions)]
        df = basis.system.counts - basis.sizes
        controls = []
        for values in standardised:
            squares = np.einsum("nt,nt->n", values, values) - (basis.pad(basis.project(values)) ** 2).sum(axis=1)
            controls += [np.mean(np.log(squares / 2) - digamma(df / 2)), np.mean(squares / df - 1)]
        return np.array(controls)

    def ratios(self, outcomes: list[Outcome]) -> tuple[Array, float]:
        """Return the ratios, and the relative simulation error of the standard errors that they give."""
        coefficients, controls, _ = map(np.array, zip(*outcomes, strict=True))
        draws = len(outcomes)
        if draws < constants.DRAWS_PER_CONTROL * controls.shape[1]:
            controls = controls[:, :0]
        design = np.column_stack([np.ones(draws), controls])
        solver = np.linalg.pinv(design, rcond=1e-8)
        fitted = solver @ coefficients.reshape(draws, -1)
        mean = fitted[0].reshape(coefficients.shape[1:])
        values, vectors = np.linalg.eigh(np.einsum("np,pnij->nij", mean[self.lengths], self.patterns))
        values = np.maximum(1 + values, constants.LEAST_RATIO)
        deviations = coefficients - (design @ fitted).reshape(coefficients.shape)
        noise = np.einsum("dgp,dgq->gpq", deviations, deviations) / max(draws - design.shape[1], 1)
        along = np.einsum("nia,pnij,nja->nap", vectors, self.visible, vectors)
        variances = np.einsum("nap,npq,naq->na", along, noise[self.lengths], along) * (solver[0] @ solver[0])
        error = float(np.max(np.sqrt(np.maximum(variances, 0.0)) / values)) / 2
        return (vectors * values[:, None, :]) @ vectors.mT, error


def _blocks_on(basis: Basis, covariance: Covariance) -> Array:
    """Return the blocks in the coordinates of `basis`. A draw's own differ where it moves endogenous regressors."""
    if covariance.basis is basis:
        return covariance.blocks()
    change = np.linalg.solve(basis.transform, covariance.basis.transform)
    return change @ covariance.blocks() @ change.mT


def _patterns(fit: Fit) -> Array:
    """A ratio is taken to be the identity plus one combination of these p x N x k x k patterns in all equations.

    A weighting matrix cannot change the coefficient of a regressor that all equations have, so the first two patterns
    are the share of each direction that the other equations' regressors span, and the rest.
    """
    basis = fit.basis
    identity = basis.live[:, :, None] * np.eye(basis.live.shape[1])
    shared = _spanned_by_others(basis)
    patterns = [shared, identity - shared]
    if fit.serial is not None and fit.weight is not None and basis.gaps:
        patterns.append(_late_entries(fit))
    if fit.before_shrinkage is not None:
        root = symmetric_power(fit.unshrunk.estimator.classical().blocks(), -0.5)
        patterns.append(identity - root @ fit.estimator.classical().blocks() @ root)
    if basis.restrictions is not None:  # a pooled coefficient also pays for weighting the equations by their variances
        tied = tied_directions(basis)
        patterns = [*((identity - tied) @ pattern @ (identity - tied) for pattern in patterns), tied]
    return np.array(patterns)


def _spanned_by_others(basis: Basis) -> Array:
    """Average Q_i P_j Q_i' over the other equations j, with P_j the projector on their regressors."""
    n, k, t = basis.vectors.shape
    rows = basis.vectors.reshape(n * k, t)
    if n * k <= t:
        cross = (rows @ rows.T).reshape(n, k, n * k)
        total = cross @ cross.mT
    else:
        total = basis.vectors @ (rows.T @ rows) @ basis.vectors.mT
    return (total - basis.live[:, :, None] * np.eye(k)) / max(n - 1, 1)


def _late_entries(fit: Fit) -> Array:
    """Say about how far the filter understates the variance that a first period after a gap adds.

    Only sqrt(1 - rho^2) of such a filtered error is an innovation of its period, which other equations help to predict.
    """
    assert fit.serial is not None and fit.weight is not None
    basis = fit.basis
    seen = basis.system.seen
    entries = np.zeros_like(seen)
    entries[:, 1:] = seen[:, 1:] & ~seen[:, :-1]
    predictable = fit.weight.variances[:, None] * fit.weight.diagonals(seen.shape[1]) - 1
    excess = 2 * (1 - np.sqrt(1 - fit.serial.process.rho**2))[:, None] * predictable * entries
    return (basis.vectors * excess[:, None, :]) @ basis.vectors.mT
