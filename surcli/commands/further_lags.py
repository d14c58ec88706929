"""One more lag of every variable, which is what AR(1) errors amount to in a model with a lagged response."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from surcli.base.errors import Notice, SurError, listing, note
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.commands.prepare import Prepared, prepare
from surcli.estimation.fitting import default
from surcli.model.formula.distributed_lags import by_variable
from surcli.model.formula.model_columns import EquationColumns
from surcli.model.formula.trust import made_from
from surcli.model.panel.spec import Spec

_LEAST_DF = 5
"""The usual equation must keep so many degrees of freedom."""


def with_further_lags(data: Any, typed: Prepared, options: Options) -> Prepared:
    """Return the model that the default fits, which is the typed one unless that needs the lags and can take them."""
    if not _are_wanted(typed, options):
        return typed
    designs = typed.panel.columns if typed.spec.eq else typed.panel.columns[:1]
    additions = [_further_lags(design) for design in designs]
    try:
        longer = prepare(data, _extended(typed, additions), typed.reading, options.method)
        if (usable := _without_collinear(longer, additions)) != additions:  # as the lag of a trend is
            longer = prepare(data, _extended(typed, usable), typed.reading, options.method)
    except SurError:
        return typed
    system = longer.problem.system
    df = sorted(longer.problem.basis.df)
    if system.equations != typed.problem.system.equations or df[len(df) // 2] < _LEAST_DF:
        return typed
    added = tuple(term for term in longer.coefficients.terms if term not in typed.coefficients.terms)
    message = (
        f"The residuals of the typed model are serially correlated, which biases a lagged response and its long run. "
        f"So the default adds {listing(added, 12)}. {mention('serial', 'none')} fits the model as typed."
    )
    reason = note("lags_added", message)
    problem = replace(longer.problem, basis=replace(longer.problem.basis, system=replace(system, added_lags=added)))
    about_layout = [notice for notice in typed.notices if notice.code == "one_regression"]
    return replace(longer, problem=problem, notices=[*about_layout, *longer.notices, reason])


def warn_of_omitted_lags(typed: Prepared, options: Options) -> Prepared:
    """Methods are compared on one model, so there the default cannot have lags of its own."""
    if not _are_wanted(typed, options):
        return typed
    message = (
        "The residuals are serially correlated, so the default on its own would add one lag of each variable. Here "
        "every method fits the model as typed. Write those lags to compare the methods on that model."
    )
    return replace(typed, notices=[*typed.notices, Notice("autocorrelation", message)])


def with_saved_lags(spec: Spec, saved: Spec, added: tuple[str, ...]) -> Spec:
    """The model that was typed for a baseline stands for the one that the default made of it."""

    def as_typed(model: Spec) -> list[tuple[str, str]]:
        endings = "|".join(re.escape(f"+{term}".replace(" ", "")) for term in added)
        formulas = model.equations() or [("", model.formula or "")]
        return [(name, re.sub(f"({endings})*$", "", formula.replace(" ", ""))) for name, formula in formulas]

    if added and as_typed(spec) == as_typed(saved):
        return replace(spec, formula=saved.formula, eq=saved.eq)
    return spec


def _are_wanted(typed: Prepared, options: Options) -> bool:
    """A restriction on the typed coefficients would come to mean something else."""
    return not typed.spec.restrict and default.wants_further_lags(typed.problem, options)


def _further_lags(design: EquationColumns) -> list[str]:
    """An error-correction form gets lagged differences, so that its coefficients in levels keep their meaning.

    A variable that has no lag yet gets its first, since a difference would take over part of its immediate effect.
    """
    is_in_differences = any(lag for _, lag in design.response.inputs)
    terms = []
    for lagged in by_variable(design):
        variable, last = lagged.variable.expression, lagged.lags[-1]
        terms.append(_lag(f"diff({variable})", last) if is_in_differences and last else _lag(str(variable), last + 1))
    return terms


def _lag(variable: str, periods: int) -> str:
    return {0: variable, 1: f"lag({variable})"}.get(periods, f"lag({variable}, {periods})")


def _extended(typed: Prepared, additions: list[list[str]]) -> Spec:
    spec = typed.spec
    if not spec.eq:
        assert spec.formula is not None
        return replace(spec, formula=made_from(" + ".join([spec.formula, *additions[0]]), spec.formula))
    by_name = dict(zip(typed.problem.system.equations, additions, strict=True))
    equations = (
        made_from(" + ".join([f"`{name}`: {formula}", *by_name.get(name, ())]), formula)
        for name, formula in spec.equations()
    )
    return replace(spec, eq=tuple(equations))


def _without_collinear(longer: Prepared, additions: list[list[str]]) -> list[list[str]]:
    """Keep the additions that have a coefficient in some equation of their design."""
    live = longer.problem.basis.live
    usable = []
    for i, terms in enumerate(additions):
        regressors = longer.panel.columns[i].regressors
        has_coefficient = np.asarray(live[i] if longer.spec.eq else live.any(axis=0))
        lost = {column.expression for column, is_live in zip(regressors, has_coefficient, strict=False) if not is_live}
        usable.append([term for term in terms if term not in lost])
    return usable
