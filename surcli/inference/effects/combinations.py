"""Estimates and intervals of functions of the coefficients: by the delta method, or from bootstrap draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from surcli.base.errors import EstimationError, Notice, count, note
from surcli.base.linalg import Array, Index, Mask
from surcli.base.options import mention
from surcli.estimation.core.covariance import Covariance
from surcli.estimation.core.identification import reason_not_identified
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.estimators.fit import Fit
from surcli.inference.intervals import Inference, critical_values, two_sided
from surcli.model.hypotheses.functions import CoefficientFunction
from surcli.model.hypotheses.parser import Combination

_CLEAR_OF_ZERO = 2.0
"""Standard errors. For a denominator nearer than that, the exact 95% set of the ratio is unbounded (Fieller 1954)."""
_ROUNDING = 1e-7
"""A standard error that is this small beside those of its parts is zero."""
_COLUMNS = 64
"""Combinations whose gradients are held in full at one time."""


def variances(covariance: Covariance, linear: Linear) -> Array:
    """m: of the left sides. One within an equation needs only that equation's block."""
    basis = covariance.basis
    rows = basis.sparse_on_gamma(linear)
    result = np.zeros(len(linear.target))
    filled = np.diff(linear.rows.indptr) > 0
    owners = np.full(len(result), -1)
    owners[filled] = Linear(linear.rows[np.flatnonzero(filled)], linear.target[filled], linear.shape).sole_equations()
    if len(inside := np.flatnonzero(owners >= 0)):
        entries = rows[inside].tocoo()
        own = np.zeros((len(inside), basis.live.shape[1]))
        own[entries.row, np.nonzero(basis.live)[1][entries.col]] = entries.data
        result[inside] = np.einsum("mi,mij,mj->m", own, covariance.blocks()[owners[inside]], own)
    across = np.flatnonzero(filled & (owners < 0))
    for start in range(0, len(across), _COLUMNS):
        columns = rows[across[start : start + _COLUMNS]].toarray().T
        result[across[start : start + _COLUMNS]] = np.einsum("km,km->m", columns, covariance.times(columns))
    return np.maximum(result, 0.0)


def _delta(
    fit: Fit, inference: Inference, expression: CoefficientFunction, equations: Index
) -> tuple[Array, Array, Any]:
    """Values, standard errors and the gradient."""
    beta = fit.basis.pad(fit.beta).ravel()
    values = expression.values(beta[:, None], equations)[:, 0]
    gradient = expression.gradient(beta, equations)
    gradient.eliminate_zeros()
    return values, _std_errors(inference, Linear(gradient, values, fit.basis.live.shape)), gradient


def _std_errors(inference: Inference, linear: Linear) -> Array:
    """What restrictions or an identity between the responses fix has an error of exactly zero, and so no test."""
    basis = inference.covariance.basis
    with np.errstate(invalid="ignore"):
        errors = np.sqrt(variances(inference.covariance, linear))
        if basis.restrictions is None:  # orthonormal coefficients do not cancel merely because regressors are collinear
            bound = abs(basis.sparse_on_gamma(linear)) @ np.sqrt(np.maximum(inference.covariance.diagonal(), 0.0))
        else:
            bound = abs(linear.rows) @ basis.pad(inference.std_errors).ravel()
        errors[(errors <= _ROUNDING * bound) | (bound == 0)] = 0.0
    return errors


def interval_columns(inference: Inference, tangent: Linear, draws: Array | None, level: float) -> dict[str, Array]:
    """The same intervals as in `combine`, for the values and gradients in `tangent` and any m x B bootstrap draws."""
    values = tangent.target
    errors = _std_errors(inference, tangent)
    if draws is None:
        return {"estimate": values, **_symmetric(inference, values, errors, tangent.rows, level)}
    return {"estimate": values, **_from_draws(values, draws, errors > 0, level)}


def _symmetric(inference: Inference, values: Array, errors: Array, gradient: Any, level: float) -> dict[str, Array]:
    """Student's t takes the fewest degrees of freedom among the equations involved."""
    df: Array | Index | None = None
    if inference.satterthwaite is not None:
        basis = inference.covariance.basis
        df = inference.satterthwaite.each(basis.sparse_on_gamma(Linear(gradient, values, basis.live.shape)).tocsr())
    elif inference.df is not None:
        entries = gradient.tocoo()
        df = np.full(len(values), inference.df.max())
        np.minimum.at(df, entries.row, inference.df[entries.col // (gradient.shape[1] // len(inference.df))])
    statistics = values / np.where(errors > 0, errors, np.nan)
    margins = critical_values(level, df) * errors
    return {
        "std_error": errors,
        "statistic": statistics,
        "p_value": two_sided(statistics, df),
        "conf_low": values - margins,
        "conf_high": values + margins,
    }


def _from_draws(values: Array, draws: Array, varies: Mask, level: float) -> dict[str, Array]:
    """Percentile intervals, which need not be symmetric, and the p-values that agree with them."""
    number = draws.shape[1]
    ordered = np.sort(draws, axis=1)
    outside = max(int((number + 1) * (1 - level) / 2 + 1e-9), 1)
    errors = draws.std(axis=1, ddof=1) * varies
    tail = np.minimum((draws <= 0).sum(axis=1), (draws >= 0).sum(axis=1))
    return {
        "std_error": errors,
        "statistic": values / np.where(errors > 0, errors, np.nan),
        "p_value": np.where(errors > 0, np.minimum(2 * (1 + tail) / (1 + number), 1.0), np.nan),
        "conf_low": ordered[:, outside - 1],
        "conf_high": ordered[:, -outside],
    }


def near_zero_denominators(fit: Fit, inference: Inference, expression: CoefficientFunction, text: str) -> list[Notice]:
    for denominator, equations in expression.denominators():
        values, errors, _ = _delta(fit, inference, denominator, equations)
        if near := int((np.abs(values) < _CLEAR_OF_ZERO * errors).sum()):
            where = f" in {count(near, 'equation')}" if len(equations) > 1 else ""
            message = (
                f"'{text}' divides by an estimate that is within two standard errors of zero{where}, so its interval "
                "and test cannot be trusted. To test a value of a ratio, multiply it out: "
                f"{mention('test', 'a = 2*b')}."
            )
            return [Notice("denominator_near_zero", message)]
    return []


def _mean_group_error(fit: Fit, expression: CoefficientFunction) -> float | None:
    """Of a `mean()`: the standard deviation of the equations' values over the root of their number."""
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


def combine(
    fit: Fit, inference: Inference, combinations: Sequence[Combination], level: float
) -> tuple[list[dict[str, Any]], list[Notice]]:
    """A row per combination; for one with bare terms, a row per equation."""
    rows = []
    notices = []
    names = fit.basis.system.equations
    for combination in combinations:
        expression = combination.expression
        equations = combination.expression.equations()
        values, errors, gradient = _delta(fit, inference, expression, equations)
        defined = np.isfinite(values + errors)
        message = f"'{combination.text}' is undefined, or has no derivative, at the estimates"
        if not defined.any():
            raise EstimationError(
                "undefined_combination", f"{message}.\nCheck what it divides by, or takes a log or root of."
            )
        if not defined.all():
            notices.append(Notice("undefined_combination", f"{message} of {count(int((~defined).sum()), 'equation')}."))
        is_identified, about_design = _where_identified(fit, gradient, combination.text)
        notices += about_design
        defined &= is_identified
        values = np.where(defined, values, np.nan)
        errors = np.where(defined, errors, np.nan)
        if inference.draws is None:
            columns = _symmetric(inference, values, errors, gradient, level)
        else:
            draws = expression.values(fit.basis.pad(inference.draws).reshape(-1, inference.draws.shape[1]), equations)
            usable = np.isfinite(draws[defined]).all(axis=0)
            if not usable.all():
                message = f"'{combination.text}' has no value in {count(int((~usable).sum()), 'draw')}."
                if usable.mean() < 0.5:
                    raise EstimationError("undefined_combination", f"{message}\nUse another {mention('cov')}.")
                notices.append(Notice("failed_draws", f"{message} Its interval uses the rest."))
            columns = _from_draws(values, np.where(defined[:, None], draws[:, usable], np.nan), errors > 0, level)
        for place, equation in enumerate(equations.tolist()):
            rows.append(
                {
                    "name": combination.name,
                    "expression": combination.text,
                    "equation": names[equation] if expression.per_equation else None,
                    "estimate": values[place],
                    "std_error_mean_group": _mean_group_error(fit, expression),
                    **{field: column[place] for field, column in columns.items()},
                }
            )
        notices += near_zero_denominators(fit, inference, expression, combination.text)
    return rows, notices
