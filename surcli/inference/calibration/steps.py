"""The steps of the calibration. Each widens the covariance for one thing that the textbook formula takes as known.

A fit's `choices.inflations` names those that it needs, in their order.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surcli.base.errors import Notice
from surcli.base.runtime import Runtime
from surcli.estimation.core.covariance import Covariance
from surcli.estimation.core.steps import Role
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.inference.calibration import common_long_run
from surcli.inference.calibration.means import inflate_mean_variance
from surcli.inference.calibration.serial_errors import dependence_ratios, serial_ratios
from surcli.inference.calibration.weighting import WeightingCost, simulate_weighting_cost
from surcli.inference.covariance.inflation import inflated
from surcli.inference.wald import Test


@dataclass(kw_only=True)
class Calibration:
    """The state that the steps work on."""

    fit: Fit
    runtime: Runtime
    covariance: Covariance
    before_estimation: Covariance
    """The covariance without the steps that allow for what was estimated. A simulated test allows for that itself."""
    weighting_cost: WeightingCost | None = None
    tests: list[Test] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def details(self) -> dict[str, Any]:
        """The typical inflation is the median over the slopes. After a filter, the intercepts' can be far larger."""
        basis = self.fit.basis
        counted = ~basis.fixed & basis.system.slots_with(Role.SLOPE)[basis.live]
        if not counted.any():
            counted = ~basis.fixed
        ratios = self.covariance.std_errors()[counted] / self.before_estimation.std_errors()[counted]
        cost = self.weighting_cost
        return {
            "std_error_inflation": float(np.median(ratios)) if counted.any() else 1.0,
            "calibration_draws": 0 if cost is None else cost.draws,
            "simulation_error": 0.0 if cost is None else cost.simulation_error,
        }


def _for_residual_dependence(state: Calibration) -> Covariance:
    state.before_estimation = inflated(state.covariance, dependence_ratios(state.fit))
    return state.before_estimation


def _for_weighting(state: Calibration) -> Covariance:
    fit = state.fit
    cost = state.weighting_cost = simulate_weighting_cost(fit, fit.options.seed, state.runtime)
    state.notices += cost.notices
    ratios = cost.ratios
    if fit.choices.correction != "none" and fit.origin is Origin.SAMPLE and not fit.options.divisor:
        ratios = ratios / fit.problem.df_factors()[:, None, None] ** 2  # both would make up for the divisor T
    return inflated(state.covariance, ratios)


def _for_serial_correlation(state: Calibration) -> Covariance:
    return inflated(state.covariance, serial_ratios(state.fit))


def _for_bias_correction(state: Calibration) -> Covariance:
    assert state.fit.bias is not None
    return inflated(state.covariance, state.fit.bias.ratios())


def _for_means(state: Calibration) -> Covariance:
    return inflate_mean_variance(state.fit, state.covariance)


def _for_common_long_run(state: Calibration) -> Covariance:
    assert state.weighting_cost is not None and state.weighting_cost.long_runs is not None
    draws = state.weighting_cost.long_runs
    test, notices = common_long_run.homogeneity(state.fit, draws)
    state.tests.append(test)
    state.notices += notices
    return common_long_run.with_simulated_errors(state.fit, state.covariance, draws, plain=state.before_estimation)


STEPS: dict[str, Callable[[Calibration], Covariance]] = {
    "residual_dependence": _for_residual_dependence,
    "weighting": _for_weighting,
    "serial": _for_serial_correlation,
    "bias": _for_bias_correction,
    "means": _for_means,
    "long_run": _for_common_long_run,
}


def calibrate(fit: Fit, plain: Covariance, runtime: Runtime) -> Calibration:
    state = Calibration(fit=fit, runtime=runtime, covariance=plain, before_estimation=plain)
    for name in fit.choices.inflations:
        state.covariance = STEPS[name](state)
    return state
