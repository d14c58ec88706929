"""What `--serial` and `--rho` stand for on a problem. Every method runs on what this leaves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surcli.base.errors import Notice, UsageError, count, listing, note
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.steps import Draw, ModelStep
from surcli.estimation.core.system import System
from surcli.estimation.serial.adding_up import AddingUp, adding_up
from surcli.estimation.serial.autocorrelation import shared_evidence
from surcli.estimation.serial.estimation import Likelihood, Posterior, textbook
from surcli.estimation.serial.process import Process

_WORTH_A_MOVING_AVERAGE = 3.0
"""A moving-average term must raise the log marginal likelihood by this much."""
_NEAR_UNIT_ROOT = 0.9
"""Above this rho the filter is close to differencing."""


@dataclass(frozen=True)
class SerialFilter(ModelStep):
    """The filter loses no observation. It uses no degrees of freedom, since all equations inform its few parameters."""

    kind: Literal["ar1", "arma11"]
    process: Process
    original: Problem
    """The problem before the filter."""
    posterior: Posterior | None = None
    """How uncertain `process` is, under the rule `shrunk`."""

    def redraw(self, draw: Draw, rng: np.random.Generator) -> Draw:
        process = self.process if self.posterior is None else self.posterior.draw(rng, draw.ranks)
        # The process runs on through a gap, although the filter takes it to start anew.
        return replace(draw, errors=process.errors(replace(self.original.system, observed=None), draw.errors))

    def __str__(self) -> str:
        name = "AR(1)" if self.kind == "ar1" else "ARMA(1,1)"
        theta = "" if self.kind == "ar1" else f", theta {self.process.theta.mean():z.2f}"
        return f"{name} errors (mean rho {self.process.rho.mean():z.2f}{theta})"


@dataclass(frozen=True)
class KnownFilter(ModelStep):
    """This step serves panels that are drawn already filtered by the true process.

    That leaves the innovations as they are, except in a unit's first period after a gap. Its error holds earlier shocks
    too, so the other units predict less of it than a weighting matrix assumes.
    """

    process: Process
    system: System

    def redraw(self, draw: Draw, rng: np.random.Generator) -> Draw:
        if self.system.observed is None:
            return draw
        errors = self.process.errors(replace(self.system, observed=None), draw.errors)
        return replace(draw, errors=self.process.run(self.system, errors[:, None]).values[:, 0])


def _sharing_a_process(problem: Problem, options: Options) -> list[AddingUp]:
    groups = adding_up(problem.basis)
    if options.one_process and not any(group.is_singular for group in groups):
        n = problem.system.n_equations
        return [AddingUp(np.arange(n), min(n, int(problem.basis.df.min())), are_tied=not groups)]
    return groups


def symmetric_problem(problem: Problem, options: Options) -> Problem:
    """Under `one_process`, give the problem residuals that do not depend on which share was left out."""
    unrestricted = replace(problem.basis, restrictions=None)
    if not options.one_process or unrestricted.too_short().any():
        return problem
    problem = Problem.of(unrestricted, problem.y)
    group = _sharing_a_process(problem, options)[0]
    if group.rank < len(problem.y) or not unrestricted.shares_regressors:
        return problem
    return replace(problem, residuals=group.canonical(problem.residuals))


def best_fitting_filter(problem: Problem, options: Options) -> tuple[SerialFilter, tuple[Notice, ...]]:
    """Fit AR(1) errors, or ARMA(1,1) where the data clearly prefer that."""
    groups = _sharing_a_process(problem, options)
    serial = replace(_best_fitting(symmetric_problem(problem, options), groups), original=problem)
    return serial, _shared_processes(problem.system, groups) + _cautions(serial)


def named_filter(problem: Problem, options: Options) -> tuple[SerialFilter, tuple[Notice, ...]]:
    """Fit the process that `--serial` names, by the rule that `--rho` names."""
    system, serial, rule = problem.system, options.serial or "auto", options.rho
    if system.absorption is not None:
        message = (
            f"{mention('serial', serial)} cannot follow {mention('absorb')}. Put C(column) into the formula instead."
        )
        raise UsageError("invalid_option", message)
    if system.order == "none":
        message = (
            f"{mention('serial', serial)} needs rows that follow each other in time. Name dates or numbers with "
            f"{mention('time')}."
        )
        raise UsageError("invalid_option", message)
    notices: tuple[Notice, ...] = ()
    if rule is None or rule == "shrunk":
        groups = _sharing_a_process(problem, options)
        notices = _shared_processes(system, groups)
        likelihood = Likelihood(symmetric_problem(problem, options), groups, moving_average=serial == "arma11")
        posterior = likelihood.with_moving_average() if serial == "arma11" else likelihood.autoregressive()
        fitted = SerialFilter("arma11" if serial == "arma11" else "ar1", posterior.mean(), problem, posterior)
    elif isinstance(rule, str):
        process, notices = textbook(problem, common=rule == "common")
        if rule == "each":
            notices += _broken_identities(system, adding_up(problem.basis))
        fitted = SerialFilter("ar1", process, problem)
    else:
        n = system.n_equations
        return SerialFilter("ar1", Process(np.full(n, float(rule)), np.zeros(n)), problem), ()
    return fitted, notices + _cautions(fitted)


def _shared_processes(system: System, groups: list[AddingUp]) -> tuple[Notice, ...]:
    notes = []
    for group in groups:
        names = listing(system.equations[i] for i in group.equations)
        if group.is_singular:
            message = f"The equations {names} add up, so their errors share one rho (Berndt and Savin 1975)."
        elif group.are_tied:
            message = f"Restrictions tie the equations {names}, so their errors share one rho."
        else:
            message = (
                f"The responses of {names} look like shares of one total. Their errors share one rho, so that the "
                "estimates do not depend on which share is left out (Berndt and Savin 1975)."
            )
        notes.append(note("common_rho", message))
    return tuple(notes)


def _broken_identities(system: System, groups: list[AddingUp]) -> tuple[Notice, ...]:
    names = [system.equations[i] for group in groups if group.is_singular for i in group.equations]
    if not names:
        return ()
    message = (
        f"The equations {listing(names)} add up, as shares do, but with a separate rho for each, their "
        "coefficients will not. Use "
        f"{mention('rho', 'shrunk')}, which gives them one rho, and drop one of them."
    )
    return (Notice("equations_add_up", message),)


def _best_fitting(problem: Problem, groups: list[AddingUp]) -> SerialFilter:
    likelihood = Likelihood(problem, groups, moving_average=True)
    posterior = likelihood.autoregressive()
    evidence = likelihood.evidence().sum(axis=0)
    innovations = posterior.mean().whiten(problem)
    # The likelihood of a group is already that of uncorrelated series.
    alone = np.setdiff1d(np.arange(len(problem.y)), [i for group in groups for i in group.equations[1:]])
    overlap = shared_evidence(innovations.residuals[alone], problem.basis.df[alone])
    gain = (evidence.max() - evidence[len(evidence) // 2]) / overlap
    if gain < _WORTH_A_MOVING_AVERAGE:
        return SerialFilter("ar1", posterior.mean(), problem, posterior)
    posterior = likelihood.with_moving_average()
    return SerialFilter("arma11", posterior.mean(), problem, posterior)


def _cautions(fitted: SerialFilter) -> tuple[Notice, ...]:
    if fitted.original.system.dynamic:
        message = (
            "A lagged response is among the regressors. Its coefficient is hard to tell from rho, so its interval is "
            f"too narrow. Use a further lag of each variable in place of {mention('serial')}."
        )
        return (Notice("lagged_response", message),)
    process = fitted.process
    near = (process.rho > _NEAR_UNIT_ROOT) & (process.rho + process.theta > 0.2)
    if 2 * near.sum() < len(near):
        return ()
    message = (
        f"The errors are close to a random walk in {near.sum():,} of {count(len(near), 'equation')}, so slopes rest "
        "on changes over time, as with diff(), and intercepts say little."
    )
    return (note("near_unit_root", message),)
