"""Which rows form the equations, where that depends on the columns that the data have."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from surcli.base.errors import Notice, note
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.options.reading import ReadOptions
from surcli.data.formats.files import fetch
from surcli.data.reshape.source import open_source
from surcli.data.tabular.table import Source
from surcli.estimation.core.system import INTERCEPT
from surcli.model.formula.design import Columns, Rows, split_names, variable
from surcli.model.formula.model_columns import EquationColumns, as_in_formula
from surcli.model.formula.syntax import split_instruments
from surcli.model.formula.trust import as_data, made_from
from surcli.model.panel.plan import absorbed_columns, compares_groups, unit_columns
from surcli.model.panel.spec import Spec, several_responses


def open_for(
    data: Any, spec: Spec, reading: ReadOptions, *, cluster: bool = False
) -> tuple[Source, Spec, list[Notice]]:
    """The data, and the specification with `eq` in place of whatever stands for it. See `as_one_regression`."""
    may_be_one_regression = bool(spec.formulas) and not spec.unit
    spec = replace(spec, formulas=())
    if spec.formula and several_responses(spec.formula):
        spec = replace(spec, formula=None, eq=(spec.formula,))
    data = fetch(data)
    source = open_source(data, reading, spec.expected_names(), spec.roles())
    responses = [] if spec.y is None else split_names([spec.y], source.find)
    if len(responses) > 1:
        spec, notices = as_equations(source, spec, responses)
    elif absorbs_across_units(source, spec):
        reason = f"{mention('absorb')} has effects of the units or the periods"
        spec, notices = as_one_regression(source, spec, reason, cluster=cluster)
    elif may_be_one_regression and spec.formula and source.find("unit") is None:
        message = (
            f"There is no unit column, so the formula is one regression on all rows. For a panel, name its "
            f"{mention('unit')} and {mention('time')}."
        )
        spec, notices = replace(spec, formula=None, eq=(spec.formula,)), [note("one_regression", message)]
    else:
        return source, _clustered_if_stacked(source, spec) if cluster else spec, []
    spec = _clustered_if_stacked(source, spec) if cluster else spec
    return open_source(data, reading, spec.expected_names(), spec.roles()), spec, notices


def _clustered_if_stacked(source: Source, spec: Spec) -> Spec:
    """Equations that each have the rows of all units are clustered by unit."""
    if not (spec.eq and spec.unit) or (not spec.absorb and compares_groups(source, replace(spec, eq=()))):
        return spec
    return replace(spec, cluster=":".join(unit_columns(source, spec)))


def as_one_regression(source: Source, spec: Spec, reason: str, *, cluster: bool) -> tuple[Spec, list[Notice]]:
    """A long panel's model as one `eq`. With `cluster`, its standard errors are clustered by unit."""
    notices: list[Notice] = []
    if spec.formula:
        spec = replace(spec, formula=None, eq=(spec.formula,))
    else:
        spec, notices = as_equations(source, spec, [spec.y or "y"])
    if not (unit := spec.unit or source.find("unit")):
        return spec, notices
    spec = replace(spec, unit=unit, pool=())
    if cluster:
        spec = replace(spec, cluster=":".join(unit_columns(source, spec)))
    return spec, [*notices, explanation(reason, is_clustered=cluster)]


def as_equations(source: Source, spec: Spec, responses: Sequence[str]) -> tuple[Spec, list[Notice]]:
    """One formula for each response, from the columns of `y` and `x`."""
    lefts = list(dict.fromkeys(variable(source, name.strip(), "y") for name in responses))
    notices: list[Notice] = []
    if spec.x:
        rights = [variable(source, name, "x") for name in split_names(spec.x, source.find)]
    else:
        table = source.load(source.names)
        others = {*lefts, *filter(None, map(source.find, [*spec.key_names(), "unit", "time"]))}
        design = (
            Columns(lefts[0], None, spec.intercept, others)
            .evaluate(table, Rows(lambda periods: np.empty(0, dtype=np.intp)))
            .design
        )
        rights = design.columns(with_response=False)
        notices = table.notices
    for name in (*lefts, *rights):
        require("`" not in name, f"The column '{name}' has a backtick in its name, which a formula cannot hold.")
    terms = " + ".join(map(as_in_formula, dict.fromkeys(rights))) or "1"
    return replace(spec, y=None, x=(), eq=tuple(as_data(f"{as_in_formula(left)} ~ {terms}") for left in lefts)), notices


def absorbs_across_units(source: Source, spec: Spec) -> bool:
    """Whether one regression is meant: with those of the units or the periods, or data without units."""
    if not spec.absorb or spec.eq:
        return False
    if not spec.unit and source.find("unit") is None:
        return True
    units = set(unit_columns(source, spec))
    time = source.find(spec.time or "time")
    return any(units <= set(columns) or time in columns for columns in absorbed_columns(source, spec))


def with_own_terms(spec: Spec, design: EquationColumns, units: tuple[str, ...], pooled: Collection[str]) -> Spec | None:
    """With a formula in which each term that is not pooled is crossed with the unit; None if that cannot be written."""
    unpooled = [column for column in design.regressors if column.name not in pooled and column.name != INTERCEPT]
    if any(column.expression is None for column in unpooled) or (unpooled and spec.instruments):
        return None
    if INTERCEPT not in pooled and any(column.name == INTERCEPT for column in design.regressors):
        spec = replace(spec, absorb=",".join(filter(None, [":".join(units), spec.absorb])))
    if not unpooled:
        return spec
    terms = " + ".join(column.expression for column in design.regressors if column.expression)
    formula = spec.formula or f"{design.response.expression} ~ {terms}"
    if split_instruments(formula)[1] is not None:
        return None
    unit = ":".join(f"C({as_in_formula(name)})" for name in units)
    changes = "".join(
        f" - {term} + {unit}:{term}" for term in (_as_typed(column.term, column.expression) for column in unpooled)
    )
    return replace(spec, y=None, x=(), formula=made_from(formula + changes, formula))


def _as_typed(term: str, expression: str | None) -> str:
    return f"I({expression})" if term.startswith("I(") else str(expression)


def explanation(reason: str, *, is_clustered: bool) -> Notice:
    message = f"{reason}, so the panel is fitted as one regression on all its rows."
    if is_clustered:
        message += f" The default clusters its standard errors by unit; {mention('cov')} overrides that."
    return note("one_regression", message)
