"""Estimates and intervals of functions of the coefficients: by the delta method, or from bootstrap draws."""

from __future__ import annotations

from typing import Any

import numpy as np

from surcli.base.errors import EstimationError, Notice, count, note
from surcli.base.linalg import Mask
from surcli.base.options import mention
from surcli.estimation.core.identification import reason_not_identified
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.estimators.fit import Fit
from surcli.inference.distributions import Intervals
from surcli.inference.estimands import Expression
from surcli.inference.intervals import Inference
from surcli.model.hypotheses.functions import CoefficientFunction
from surcli.model.hypotheses.parser import Combination

CLEAR_OF_ZERO = 2.0
"""With a denominator fewer standard errors from zero, the exact 95% set of a ratio is unbounded (Fieller 1954)."""


def near_zero_denominators(inference: Inference, expression: CoefficientFunction, text: str) -> list[Notice]:
    for denominator, equations in expression.denominators():
        tangent = inference.tangent(Expression(denominator, equations))
        if near := int((np.abs(tangent.target) < CLEAR_OF_ZERO * inference.std_errors(tangent)).sum()):
            return [denominator_near_zero(text, f" in {count(near, 'equation')}" if len(equations) > 1 else "")]
    return []


def denominator_near_zero(text: str, where: str = "") -> Notice:
    message = (
        f"'{text}' divides by an estimate that is within two standard errors of zero{where}, so its interval and test "
        f"cannot be trusted. To test a value of a ratio, multiply it out: {mention('test', 'a = 2*b')}."
    )
    return Notice("denominator_near_zero", message)


def _mean_group_error(fit: Fit, expression: CoefficientFunction) -> float | None:
    """For a `mean()`, divide the standard deviation of the equations' values by the root of their number."""
    if expression.operation != "mean":
        return None
    (inner,) = expression.parts
    each = inner.values(fit.basis.pad(fit.beta).reshape(-1, 1), inner.equations())
    if len(each) < 2:
        return None
    return 0.0 if inner.has_one_value else float(each.std(ddof=1) / np.sqrt(len(each)))


def _where_identified(fit: Fit, gradient: Any, text: str) -> tuple[Mask, list[Notice]]:
    """It is an error if the design identifies none of a combination's values."""
    is_identified, missing_terms = fit.original.basis.identification.of_rows(gradient)
    if is_identified.all():
        return is_identified, []
    reason = reason_not_identified(missing_terms)
    if not is_identified.any():
        message = (
            f"'{text}' has no estimate. It is not identified, because {reason}.\n"
            "Remove from the formula what you are willing to take as zero."
        )
        raise EstimationError("not_identified", message)
    where = count(int((~is_identified).sum()), "equation")
    return is_identified, [note("not_identified", f"'{text}' is not identified in {where}, because {reason} there.")]


def _where_defined(tangent: Linear, text: str) -> tuple[Mask, list[Notice]]:
    """It is an error if a combination has a value and a derivative in no equation."""
    with np.errstate(invalid="ignore"):
        is_defined = np.isfinite(tangent.target + tangent.rows.sum(axis=1))
    message = f"'{text}' is undefined, or has no derivative, at the estimates"
    if not is_defined.any():
        raise EstimationError(
            "undefined_combination", f"{message}.\nCheck what it divides by, or takes a log or root of."
        )
    if is_defined.all():
        return is_defined, []
    return is_defined, [Notice("undefined_combination", f"{message} of {count(int((~is_defined).sum()), 'equation')}.")]


def _warn_of_failed_draws(inference: Inference, intervals: Intervals, text: str) -> list[Notice]:
    if not intervals.failed_draws:
        return []
    message = f"'{text}' has no value in {count(intervals.failed_draws, 'draw')}."
    if 2 * intervals.failed_draws > inference.details["draws"]:
        raise EstimationError("undefined_combination", f"{message}\nUse another {mention('cov')}.")
    return [Notice("failed_draws", f"{message} Its interval uses the rest.")]


def combine(inference: Inference, combination: Combination) -> tuple[list[dict[str, Any]], list[Notice]]:
    """Return one row, or a row for each equation if the combination has bare terms."""
    fit, function, text = inference.fit, combination.expression, combination.text
    estimand = Expression(function, function.equations())
    tangent = inference.tangent(estimand)
    is_defined, about_values = _where_defined(tangent, text)
    is_identified, about_design = _where_identified(fit, tangent.rows, text)
    intervals = inference.intervals(estimand)
    labels = {"name": combination.name, "expression": text, "std_error_mean_group": _mean_group_error(fit, function)}
    names = [fit.basis.system.equations[i] if function.per_equation else None for i in estimand.equations]
    rows = [
        labels | {"equation": name} | (row if is_shown else {})
        for name, row, is_shown in zip(names, intervals.rows(), is_defined & is_identified, strict=True)
    ]
    about_draws = _warn_of_failed_draws(inference, intervals, text)
    return rows, [*about_values, *about_design, *about_draws, *near_zero_denominators(inference, function, text)]
