"""The public functions. Each imports its command only when it is called, so that none pays for the others."""

from __future__ import annotations

from typing import TYPE_CHECKING

from surcli.base.options.arguments import (
    CheckArguments,
    CompareArguments,
    Comparing,
    EstimateArguments,
    FiniteSampleArguments,
    PredictArguments,
    SelectionArguments,
    SimulateArguments,
    TableArguments,
)
from surcli.base.options.simulation import Replications
from surcli.interface.api.public import public

if TYPE_CHECKING:
    from surcli.interface.results.check import CheckResult
    from surcli.interface.results.compare import CompareResult
    from surcli.interface.results.estimate import EstimateResult
    from surcli.interface.results.finite_sample import FiniteSampleResult
    from surcli.interface.results.predict import PredictResult
    from surcli.interface.results.selection import SelectionResult
    from surcli.interface.results.simulate import SimulateResult
    from surcli.interface.results.table import TableResult


@public(EstimateArguments)
def estimate(given: EstimateArguments) -> EstimateResult:
    """Fit a system: coefficients, fit and diagnostics."""
    from surcli.commands import estimate as command
    from surcli.interface.results.estimate import estimate_result

    return estimate_result(command.estimate(given), given.data)


@public(SelectionArguments)
def cv_lambda(given: SelectionArguments) -> SelectionResult:
    """Score a path of graphical-lasso penalties, as `fglasso` does."""
    from surcli.commands import cv_lambda as command
    from surcli.interface.results.selection import selection_result

    return selection_result(command.cv_lambda(given))


@public(CompareArguments)
def compare(given: CompareArguments) -> CompareResult:
    """Fit several methods side by side, check a saved fit for drift, or run placebo tests."""
    from surcli.commands import compare as command
    from surcli.interface.results.compare import compare_result

    given.refuse_conflicts(Comparing)
    return compare_result(command.compare(given))


@public(SimulateArguments)
def simulate(given: SimulateArguments) -> SimulateResult:
    """Run a Monte Carlo study."""
    from surcli.commands import simulate as command
    from surcli.interface.results.simulate import simulate_result

    given.refuse_conflicts(Replications)
    return simulate_result(*command.simulate(given))


@public(FiniteSampleArguments)
def finite_sample(given: FiniteSampleArguments) -> FiniteSampleResult:
    """Give the finite-sample distribution of `uze` for two equations."""
    from surcli.commands import finite_sample as command
    from surcli.interface.results.finite_sample import finite_sample_result

    return finite_sample_result(command.finite_sample(given))


@public(PredictArguments)
def predict(given: PredictArguments) -> PredictResult:
    """Apply a fit to new rows."""
    from surcli.commands import predict as command
    from surcli.interface.results.predict import predict_result

    return predict_result(*command.predict(given))


@public(CheckArguments)
def check(given: CheckArguments) -> CheckResult:
    """Validate a panel without fitting it. Problems are in the result; they are not raised."""
    from surcli.commands import check as command
    from surcli.interface.results.check import check_result

    return check_result(command.check(given))


@public(TableArguments)
def table(given: TableArguments) -> TableResult:
    """Put fits side by side, as in a paper."""
    from surcli.interface.results.table import table_result

    return table_result(given)
