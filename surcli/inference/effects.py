"""The response to a lasting rise in a regressor that enters at several lags: by equation, and on average."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surcli.core.covariance import Covariance
from surcli.core.linalg import Array, Index, Mask, symmetric_power
from surcli.core.restrictions import Linear
from surcli.errors import Notice, listing, note
from surcli.estimators.fit import Fit
from surcli.formula.distributed_lags import by_variable, polynomial
from surcli.formula.model_columns import EquationColumns
from surcli.inference.combinations import linear_estimates
from surcli.inference.intervals import Inference
from surcli.inference.joint import f_test
from surcli.inference.summary import covariance_across_equations, mean_over_units
from surcli.inference.wald import Test, chi_squared_test

Estimates = tuple[Fit, Inference]
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Effects:
    rows: list[dict[str, Any]] = field(default_factory=list)
    tests: list[Test] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class _Path:
    """One variable's, in the equations that have the same response and the same horizons."""

    variable: str
    response: str
    horizons: tuple[int, ...]
    equations: Index
    weights: Array
    """n x H x k: each horizon's response as a combination of an equation's coefficients."""
    known: Mask
    """n x H. A policy that starts in the last period has no later effects that the data could show."""


def effects_of(columns: Sequence[EquationColumns], reported: Estimates, unshrunk: Estimates, level: float) -> Effects:
    """As in the summary, the mean and its test use the estimates before any shrinkage."""
    paths = _paths(columns, reported[0])
    is_dynamic = reported[0].basis.system.dynamic
    if not paths:
        return Effects(notices=[] if is_dynamic else _inner_lags(columns))
    if is_dynamic:
        message = "With a lagged response, the coefficients of the lags do not add up to the effects. None are shown."
        return Effects(notices=[note("partial_effects", message)])
    across = covariance_across_equations(unshrunk[0], unshrunk[1].covariance)
    found = Effects(notices=_inner_lags(columns) or _other_terms(columns))
    for path in paths:
        of_units = [_at_horizon(path, place, reported, level) for place in range(len(path.horizons))]
        if len(path.equations) > 1:
            for place, own in enumerate(of_units):
                found.rows.extend(_mean(path, place, own, unshrunk, across, level))
        order = {name: place for place, name in enumerate(reported[0].basis.system.equations)}
        found.rows.extend(sorted((row for own in of_units for row in own), key=lambda row: order[row["equation"]]))
        if path.horizons[0] < 0:
            found.tests.extend(_test_of_leads(path, unshrunk, across, name_response=len(paths) > 1))
    return found


def _paths(columns: Sequence[EquationColumns], fit: Fit) -> list[_Path]:
    basis = fit.original.basis
    k = basis.live.shape[1]
    designs: dict[int, list[int]] = {}  # the units of a long panel share one record
    for i, own in enumerate(columns):
        designs.setdefault(id(own), []).append(i)
    groups: dict[tuple[str, str, tuple[int, ...]], dict[int, Array]] = {}
    for equations in designs.values():
        own = columns[equations[0]]
        for lagged in by_variable(own):
            if len(lagged.lags) > 1:
                path = lagged.path(own.response, k)
                key = lagged.variable.name, polynomial(own.response)[0].name, tuple(path)
                groups.setdefault(key, {}).update(dict.fromkeys(equations, np.array(list(path.values()))))
    paths = []
    for key, members in groups.items():
        chosen = np.array(list(members))
        weights = np.array(list(members.values()))
        # The column of a regressor that was left out holds the combination of regressors that vanishes.
        vanishing = basis.transform[chosen] * ~basis.live[chosen, None, :]
        known = (np.abs(weights @ vanishing) < 1e-6).all(axis=2)
        weights = weights * basis.live[chosen, None, :]
        known &= (known & weights.any(axis=2)).any(axis=1, keepdims=True)
        paths.append(_Path(*key, chosen, weights, known))
    return paths


def _other_terms(columns: Sequence[EquationColumns]) -> list[Notice]:
    others: dict[str, None] = {}
    for own in {id(own): own for own in columns}.values():
        for lagged in by_variable(own):
            data = set(lagged.variable.data_columns)
            for slot, column in enumerate(own.regressors):
                if len(lagged.lags) > 1 and slot not in lagged.slots and data <= set(column.data_columns):
                    others[column.term] = None
    message = f"The effects over time hold {listing(others)} fixed, although the same variable enters there."
    return [note("partial_effects", message)] if others else []


def _inner_lags(columns: Sequence[EquationColumns]) -> list[Notice]:
    """Of `100*diff(y)` in a model with a distributed lag."""
    names: dict[str, None] = {}
    for own in {id(own): own for own in columns}.values():
        variables = by_variable(own)
        has_path = any(len(lagged.lags) > 1 for lagged in variables)
        sources = [lagged.variable.data_columns for lagged in variables]
        for variable in [polynomial(own.response)[0], *(lagged.variable for lagged in variables)]:
            if any(lag for _, lag in variable.inputs) and (has_path or sources.count(variable.data_columns) > 1):
                names[variable.name] = None
    message = (
        f"The effects over time take {listing(names)} for a variable of its own, and not for a lag or a change. "
        "To have it count as one, put lag() and diff() outermost, as in diff(100*y)."
    )
    return [note("partial_effects", message)] if names else []


def _combinations(path: _Path, place: int, fit: Fit) -> Linear:
    """A row for each equation in which this horizon is known."""
    from scipy.sparse import csr_array

    n, k = fit.basis.live.shape
    known = path.known[:, place]
    slots = path.equations[known, None] * k + np.arange(k)
    rows = csr_array(
        (path.weights[known, place].ravel(), slots.ravel(), np.arange(len(slots) + 1) * k), (len(slots), n * k)
    )
    rows.eliminate_zeros()
    return Linear(rows, np.zeros(len(slots)), (n, k))


def _at_horizon(path: _Path, place: int, estimates: Estimates, level: float) -> list[dict[str, Any]]:
    fit, inference = estimates
    equations = path.equations[path.known[:, place]]
    if not len(equations):
        return []
    columns = linear_estimates(fit, inference, _combinations(path, place, fit), level)
    labels = {"variable": path.variable, "response": path.response, "horizon": path.horizons[place], "n_equations": 1}
    return [
        {**labels, "equation": fit.basis.system.equations[i], **dict(zip(columns, values, strict=True))}
        for i, *values in zip(equations.tolist(), *(column.tolist() for column in columns.values()), strict=True)
    ]


def _is_pooled(estimates: Array, errors: Array) -> bool:
    return bool(np.ptp(estimates, axis=0).max() <= 1e-8 * max(np.abs(estimates).max(), errors.max()))


def _mean(
    path: _Path, place: int, units: list[dict[str, Any]], unshrunk: Estimates, across: Covariance, level: float
) -> list[dict[str, Any]]:
    if not units:
        return []
    fit, inference = unshrunk
    combinations = _combinations(path, place, fit)
    own = linear_estimates(fit, inference, combinations, level)
    row = {
        **max(units, key=lambda row: row["conf_high"] - row["conf_low"]),
        "equation": None,
        "n_equations": len(units),
    }
    is_zero = not own["std_error"].any() and np.abs(own["estimate"]).max() < _ROUNDING
    if is_zero or _is_pooled(own["estimate"], own["std_error"]):
        return [row]
    mean = np.asarray(fit.basis.sparse_on_gamma(combinations).mean(axis=0))
    sampling = float(mean @ across.times(mean[:, None])[:, 0])
    found = mean_over_units(own["estimate"], own["std_error"] ** 2, sampling, level, at_least_sampling=fit.calibrate)
    return [row | found | {"estimate": found["mean"]}]


def _test_of_leads(path: _Path, unshrunk: Estimates, across: Covariance, *, name_response: bool) -> list[Test]:
    """Is the mean response zero at all horizons before the rise? Its covariance is built as the mean's variance is."""
    fit, inference = unshrunk
    basis = fit.basis
    early = np.flatnonzero(np.array(path.horizons) < -1)
    known = path.known[:, early].all(axis=1)
    equations, weights = path.equations[known], path.weights[known][:, early]
    n = len(equations)
    if not n:
        return []
    estimates = (weights @ basis.pad(fit.beta)[equations, :, None])[:, :, 0]
    on_gamma = weights @ basis.transform[equations]
    each = on_gamma @ inference.covariance.blocks()[equations] @ on_gamma.mT
    means = np.zeros((*basis.live.shape, len(early)))
    means[equations] = on_gamma.mT / n
    sampling = means[basis.live].T @ across.times(means[basis.live])
    # In these coordinates the sampling covariance is the identity. Restrictions or gaps in the leads may leave fewer.
    values, vectors = np.linalg.eigh(sampling)
    unrestricted = np.einsum("km,k,km->", means[basis.live], fit.error_variances[basis.owner], means[basis.live])
    free = values > _ROUNDING * unrestricted
    m = int(free.sum())
    if not m:
        return []
    whitening = vectors[:, free] / np.sqrt(values[free])
    mean = estimates.mean(axis=0) @ whitening
    text = f"leads of {path.variable}" + (f" in {path.response}" if name_response else "")
    if _is_pooled(estimates, np.sqrt(np.abs(each))):
        if inference.df is None:
            return [chi_squared_test("leads", float(mean @ mean), m, text)]
        return [f_test("leads", float(mean @ mean) / m, m, int(inference.df[equations].min()), text)]
    scatter = np.atleast_2d(np.cov(estimates @ whitening, rowvar=False)) / n
    between = (n**2 * np.eye(m) - whitening.T @ each.sum(axis=0) @ whitening) / (n * (n - 1))
    covariance = scatter + symmetric_power(between, 1.0)
    if fit.calibrate or n <= m:
        covariance += symmetric_power(np.eye(m) - covariance, 1.0)
    # Hotelling's test, with Satterthwaite's degrees of freedom for the share that the scatter has.
    share = max(float(np.trace(np.linalg.solve(covariance, scatter))) / m, 1e-3)
    df = max((n - 1) / share**2, m)
    statistic = float(mean @ np.linalg.solve(covariance, mean)) * (df - m + 1) / (df * m)
    return [f_test("leads", statistic, m, int(df - m + 1), text)]
