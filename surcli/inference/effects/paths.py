"""The response to a lasting rise in a regressor that enters at several lags: by equation, and on average."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surcli.base.errors import Notice, listing, note
from surcli.base.linalg import Array, Index, Mask
from surcli.estimation.core.identification import reason_not_identified
from surcli.estimation.estimators.fit import Fit
from surcli.inference.effects.dynamic_effects import dynamic_effects, mean_row, unit_rows
from surcli.inference.effects.joint_means import JointMeans
from surcli.inference.estimands import UnitQuantity
from surcli.inference.intervals import Inference
from surcli.inference.wald import Test
from surcli.model.formula.distributed_lags import by_variable, polynomial
from surcli.model.formula.model_columns import EquationColumns, distinct_designs
from surcli.model.hypotheses.long_runs import LongRuns
from surcli.model.hypotheses.multipliers import Multiplier


@dataclass(frozen=True)
class Effects:
    rows: list[dict[str, Any]] = field(default_factory=list)
    tests: list[Test] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class _Path:
    """This is one variable's path in the equations that have the same response and the same horizons."""

    variable: str
    response: str
    horizons: tuple[int, ...]
    equations: Index
    weights: Array
    """n x H x k: each horizon's response as a combination of an equation's coefficients."""
    known: Mask
    """n x H. A policy that starts in the last period has no later effects that the data could show."""
    missing_terms: list[str]
    """The regressors that were left out, and that the other horizons need."""


def effects_of(long_runs: LongRuns, inference: Inference) -> Effects:
    """As in the summary, the mean and its test use the estimates before any shrinkage."""
    columns = long_runs.columns
    if not inference.fit.basis.system.dynamic:
        return _distributed_lags(columns, _paths(columns, inference.fit), inference)
    dynamic = [multiplier for multiplier in long_runs.multipliers if multiplier.is_dynamic and multiplier.is_listed]
    rows, notices = dynamic_effects(dynamic, inference)
    notices += _unidentified_long_runs(long_runs)
    if inference.fit.basis.system.dynamics is None and not dynamic:
        message = "The lagged response is in a form that cannot be followed over time, so no effects are shown."
        return Effects(notices=[note("partial_effects", message)] if _paths(columns, inference.fit) else [])
    static = {
        i for multiplier in long_runs.multipliers if not multiplier.is_dynamic for i in multiplier.equations.tolist()
    }
    others = _distributed_lags(columns, _paths(columns, inference.fit, static), inference)
    return Effects([*rows, *others.rows], others.tests, [*notices, *_held_fixed(columns, dynamic, inference.fit)])


def _held_fixed(columns: Sequence[EquationColumns], dynamic: Sequence[Multiplier], fit: Fit) -> list[Notice]:
    dynamics = fit.basis.system.dynamics
    variables = {multiplier.variable for multiplier in dynamic}
    held: dict[str, None] = {}
    for multiplier in dynamic:
        design = columns[multiplier.equations[0]]
        data = next(
            (set(v.variable.data_columns) for v in by_variable(design) if v.variable.name == multiplier.variable), None
        )
        for row, column in enumerate(design.regressors, 1):
            if (
                data
                and data <= set(column.data_columns)
                and not (multiplier.inputs[row].any() or multiplier.autoregressive[row].any())
            ):
                held[f"that of '{multiplier.variable}' holds '{column.term}' fixed"] = None
    notices = []
    if held:
        message = f"A variable also enters other terms, so its effect is partial: {'; '.join(list(held)[:3])}."
        notices.append(Notice("partial_effects", message))
    if any(variables) and dynamics and (dynamics.regressors.source != dynamics.regressors.equation).any():
        notices.append(note("partial_effects", "Each equation's effects over time hold the other responses fixed."))
    return notices


def _distributed_lags(columns: Sequence[EquationColumns], paths: list[_Path], inference: Inference) -> Effects:
    effects = Effects(notices=_note_nested_lags(columns) or _note_other_terms(columns))
    order = {name: place for place, name in enumerate(inference.fit.basis.system.equations)}
    for path in paths:
        effects.notices.extend(_unidentified_horizons(path))
        rows: list[dict[str, Any]] = []
        for place in np.flatnonzero(path.known.any(axis=0)).tolist():
            known = path.known[:, place]
            quantity = UnitQuantity.linear(path.equations[known], path.weights[known, place])
            mean = [mean_row(inference, quantity)] if len(path.equations) > 1 else []
            labels = {"variable": path.variable, "response": path.response, "horizon": path.horizons[place]}
            rows += [row | labels for row in (*mean, *unit_rows(inference, quantity))]
        effects.rows.extend(sorted(rows, key=lambda row: order.get(row["equation"], -1)))
        if path.horizons[0] < 0:
            effects.tests.extend(_test_of_leads(path, inference.unshrunk, name_response=len(paths) > 1))
    return effects


def _unidentified_horizons(path: _Path) -> list[Notice]:
    """Say which horizons no equation shows. The warning about the regressors has already been given."""
    horizons = [str(horizon) for horizon, known in zip(path.horizons, path.known.T, strict=True) if not known.any()]
    if not horizons:
        return []
    plural = "s" * (len(horizons) > 1)
    where = "any horizon" if len(horizons) == len(path.horizons) else f"horizon{plural} {', '.join(horizons)}"
    message = (
        f"The effect of '{path.variable}' is not identified at {where}, because "
        f"{reason_not_identified(path.missing_terms)}, so it is not shown there."
    )
    return [note("not_identified", message)]


def _unidentified_long_runs(long_runs: LongRuns) -> list[Notice]:
    shown = {multiplier.variable for multiplier in long_runs.multipliers}
    listed = (multiplier for multiplier in long_runs.in_formula if multiplier.is_dynamic and multiplier.is_listed)
    variables = list(dict.fromkeys(each.variable for each in listed if each.variable and each.variable not in shown))
    if not variables:
        return []
    terms = list(dict.fromkeys(term for variable in variables for term in long_runs.missing_terms(variable)))
    message = (
        f"The long run of {listing(variables)} is not identified, because {reason_not_identified(terms)}, so it is "
        "not shown."
    )
    return [note("not_identified", message)]


def _paths(columns: Sequence[EquationColumns], fit: Fit, among: Container[int] | None = None) -> list[_Path]:
    basis = fit.original.basis
    k = basis.live.shape[1]
    designs: dict[int, list[int]] = {}  # the units of a long panel share one record
    for i, design in enumerate(columns):
        if among is None or i in among:
            designs.setdefault(id(design), []).append(i)
    groups: dict[tuple[str, str, tuple[int, ...]], dict[int, Array]] = {}
    for equations in designs.values():
        design = columns[equations[0]]
        for lagged in by_variable(design):
            if len(lagged.lags) > 1:
                path = lagged.path(design.response, k)
                key = lagged.variable.name, polynomial(design.response)[0].name, tuple(path)
                groups.setdefault(key, {}).update(dict.fromkeys(equations, np.array(list(path.values()))))
    paths = []
    for key, members in groups.items():
        chosen = np.array(list(members))
        weights = np.array(list(members.values()))
        known = basis.identification.identifies(chosen, weights)
        missing_terms = basis.identification.missing_terms(chosen, weights)
        weights = weights * basis.live[chosen, None, :]
        known &= (known & weights.any(axis=2)).any(axis=1, keepdims=True)
        paths.append(_Path(*key, chosen, weights, known, missing_terms))
    return paths


def _note_other_terms(columns: Sequence[EquationColumns]) -> list[Notice]:
    others: dict[str, None] = {}
    for design in distinct_designs(columns):
        for lagged in by_variable(design):
            data = set(lagged.variable.data_columns)
            for slot, column in enumerate(design.regressors):
                if len(lagged.lags) > 1 and slot not in lagged.slots and data <= set(column.data_columns):
                    others[column.term] = None
    message = f"The effects over time hold {listing(others)} fixed, although the same variable enters there."
    return [note("partial_effects", message)] if others else []


def _note_nested_lags(columns: Sequence[EquationColumns]) -> list[Notice]:
    """Note lags that are nested inside arithmetic, as in `100*diff(y)`."""
    names: dict[str, None] = {}
    for design in distinct_designs(columns):
        variables = by_variable(design)
        has_path = any(len(lagged.lags) > 1 for lagged in variables)
        sources = [lagged.variable.data_columns for lagged in variables]
        for variable in [polynomial(design.response)[0], *(lagged.variable for lagged in variables)]:
            if any(lag for _, lag in variable.inputs) and (has_path or sources.count(variable.data_columns) > 1):
                names[variable.name] = None
    message = (
        f"The effects over time take {listing(names)} for a variable of its own, and not for a lag or a change. "
        "To have it count as one, put lag() and diff() outermost, as in diff(100*y)."
    )
    return [note("partial_effects", message)] if names else []


def _test_of_leads(path: _Path, inference: Inference, *, name_response: bool) -> list[Test]:
    """Is the mean response zero at all horizons before the rise?"""
    early = np.flatnonzero(np.array(path.horizons) < -1)
    known = path.known[:, early].all(axis=1)
    equations, weights = path.equations[known], path.weights[known][:, early]
    if not len(equations):
        return []
    estimates = (weights @ inference.beta[equations, :, None])[:, :, 0]
    text = f"leads of {path.variable}" + (f" in {path.response}" if name_response else "")
    test = JointMeans(inference, equations, estimates, weights).test("leads", text)
    return [] if test is None else [test]
