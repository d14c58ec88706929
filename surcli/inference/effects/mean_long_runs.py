"""`mean_long_run(x)` in `--test` and `--combine`, and Hausman's test of a pooled long run against it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from surcli.base.errors import EstimationError, Notice
from surcli.base.linalg import Array, symmetric_power
from surcli.inference.distributions import Distribution
from surcli.inference.effects.combinations import CLEAR_OF_ZERO, denominator_near_zero
from surcli.inference.effects.dynamic_effects import mean_long_run_terms
from surcli.inference.effects.joint_means import JointMeans
from surcli.inference.estimands import UnitQuantity
from surcli.inference.intervals import Inference
from surcli.inference.wald import Test, chi_squared_test, f_test
from surcli.model.hypotheses.functions import CoefficientFunction
from surcli.model.hypotheses.long_runs import LongRuns
from surcli.model.hypotheses.parser import invalid_statement, parse_combination, parse_statements
from surcli.model.hypotheses.spelling import written_term

_CALL = re.compile(r"mean_(long_run\(.*\))", re.DOTALL)
_LEAST_GAIN = 0.1
"""Where pooling removes less of the variance than this, the difference of the variances is mostly noise."""


def has_mean_long_run(text: str) -> bool:
    return re.search(r"(?<![\w`])mean_long_run\(", text) is not None


class MeanLongRuns:
    """The names that such a text may use, as the parser asks for them. Each is one element of a vector of means."""

    def __init__(self, long_runs: LongRuns) -> None:
        self._long_runs = long_runs
        self._written: list[str] = []

    def term_at(self, rest: str) -> None:
        return None

    def several(self, rest: str, text: str) -> None:
        return None

    def column_mean(self, rest: str, text: str) -> None:
        return None

    def settled(self, function: CoefficientFunction, text: str) -> CoefficientFunction:
        return function

    def coefficient(self, rest: str, text: str) -> tuple[CoefficientFunction, str]:
        written = written_term(rest)
        if (call := _CALL.fullmatch(written)) is None:
            why = "mean_long_run() is for the population of units, so it goes only with numbers and other such means."
            raise invalid_statement(text, why)
        multipliers = self._long_runs.named(call[1], text)
        if sum(len(multiplier.equations) for multiplier in multipliers) < 2:
            raise invalid_statement(text, f"only one equation has that long run. Write {call[1]}.")
        if len({multiplier.response for multiplier in multipliers}) > 1:
            raise invalid_statement(text, "the equations have different responses, so no mean is taken over them.")
        self._written.append(call[1])
        place = np.array([len(self._written) - 1])
        return CoefficientFunction("coefficient", places=place), rest[len(written) :].lstrip()

    def _in_each_unit(
        self, inference: Inference, functions: Sequence[CoefficientFunction], text: str
    ) -> list[UnitQuantity]:
        """Linearise each function at the means, which gives every unit a value whose mean is the function's."""
        terms = [mean_long_run_terms(self._long_runs.named(written, text), inference) for written in self._written]
        parts = [part for part in terms if part is not None and len(part.equations) > 1]
        if len(parts) < len(terms) or any(not np.array_equal(part.equations, parts[0].equations) for part in parts):
            message = f"'{text}' has no value, since too few equations have these long runs, or not the same ones."
            raise EstimationError("undefined_combination", message)
        means = np.array([part.values(inference.unshrunk.beta).mean() for part in parts])

        def linearised(function: CoefficientFunction) -> UnitQuantity:
            value = function.values(means[:, None], function.equations())[0, 0]
            slopes = function.gradient(means, function.equations()).toarray()[0]
            if not np.isfinite(value + slopes.sum()):
                raise EstimationError("undefined_combination", f"'{text}' is undefined at the estimates.")

            def of_units(beta: Array) -> Array:
                return value + (np.stack([part.values(beta) for part in parts], axis=-1) - means) @ slopes

            return UnitQuantity(parts[0].equations, of_units)

        return list(map(linearised, functions))

    def near_zero_denominators(self, inference: Inference, text: str, *, is_test: bool) -> list[Notice]:
        functions = parse_statements(text, self) if is_test else [parse_combination(text, self).expression]
        denominators = [denominator for function in functions for denominator, _ in function.denominators()]
        if not denominators:
            return []
        means = map(inference.mean, self._in_each_unit(inference, denominators, text))
        is_near = any(abs(mean.estimate) < CLEAR_OF_ZERO * mean.std_error for mean in means)
        return [denominator_near_zero(text)] if is_near else []

    def combine(self, inference: Inference, text: str) -> dict[str, Any]:
        combination = parse_combination(text, self)
        mean = inference.mean(self._in_each_unit(inference, [combination.expression], text)[0])
        statistic = mean.estimate / mean.std_error if mean.std_error else None
        return vars(mean) | {"name": combination.name, "expression": combination.text, "statistic": statistic}

    def test(self, inference: Inference, text: str) -> Test:
        """A single statement is tested with the very standard error that the table of long runs prints."""
        quantities = self._in_each_unit(inference, parse_statements(text, self), text)
        if len(quantities) > 1:
            test = JointMeans.of_quantities(inference.unshrunk, quantities).test("wald", text)
        elif (mean := inference.mean(quantities[0])).p_value is None:
            test = None
        elif mean.df is None:
            test = chi_squared_test("wald", (mean.estimate / mean.std_error) ** 2, 1, text)
        else:
            test = f_test("wald", (mean.estimate / mean.std_error) ** 2, 1, round(mean.df), text)
            test = replace(test, p_value=mean.p_value)
        if test is None:
            raise EstimationError("untestable", f"The hypothesis '{text}' cannot be tested: the restrictions fix it.")
        return test


def hausman_test(inference: Inference, long_runs: LongRuns) -> list[Test]:
    """Compare a pooled long run with the mean group, which is consistent also where the long runs differ."""
    fit = inference.fit
    common = fit.basis.system.common_long_run
    if fit.long_run is None or common is None:
        return []
    # The mean group is that of the method: the default's is a ratio of means, which it takes after correcting for bias.
    unpooled = replace(fit.long_run.unpooled, choices=fit.choices)
    correction = unpooled.basis.to_gamma((fit.uncorrected_beta - fit.beta)[:, None])[:, 0]
    unpooled = replace(unpooled, gamma=unpooled.gamma - correction)
    free = Inference(fit=unpooled, covariance=unpooled.estimator.classical(), distribution=Distribution(unpooled.basis))
    multipliers = [long_runs.named(f"long_run({name})", name) for name in common.names]
    terms = [mean_long_run_terms(each, free, as_ratio_of_means=fit.bias is not None) for each in multipliers]
    pooled = [mean_long_run_terms(each, inference) for each in multipliers]
    quantities, tangents = (
        [q for q in terms if q],
        [fit.basis.sparse_on_gamma(inference.tangent(q))[[0]] for q in pooled if q],
    )
    if not len(quantities) == len(tangents) == len(terms) or len({q.equations.tobytes() for q in quantities}) > 1:
        return []
    means = JointMeans.of_quantities(free, quantities)
    if len(quantities[0].equations) < 2 or not means.size:
        return []
    on_gamma = np.column_stack([rows.toarray()[0] for rows in tangents]) @ means.whitening
    root = np.linalg.inv(np.linalg.cholesky(means.covariance))
    modelled, reported = (
        root @ on_gamma.T @ covariance.times(on_gamma) @ root.T
        for covariance in (fit.estimator.classical(), inference.covariance)
    )
    gains, directions = np.linalg.eigh(np.eye(means.size) - modelled)
    variance = (directions * np.where(gains > _LEAST_GAIN, gains, 1.0)) @ directions.T
    variance += symmetric_power(reported - modelled, 1.0)  # what makes the pooled estimate less than efficient
    distance = (means.estimates.mean(axis=0) - fit.long_run.theta) @ means.whitening @ root.T
    statistic = float(distance @ np.linalg.solve(variance, distance))
    return [chi_squared_test("hausman", statistic, means.size, "the pooled long run equals the mean long run")]
