"""A long panel as one regression on all its rows, for the models that no unit's own equation can hold.

Period effects are such a model: within one unit they would fit every observation.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from surcli.base.errors import Notice, note
from surcli.base.options import mention
from surcli.data.tabular.table import Source
from surcli.estimation.core.system import INTERCEPT
from surcli.model.formula.model_columns import EquationColumns, as_in_formula
from surcli.model.formula.syntax import split_instruments
from surcli.model.formula.trust import made_from
from surcli.model.panel.plan import absorbed_columns, unit_columns
from surcli.model.panel.spec import Spec


def absorbs_across_units(source: Source, spec: Spec) -> bool:
    """Whether one regression is meant: with those of the units or the periods, or data without units."""
    if not spec.absorb or spec.eq:
        return False
    if not spec.unit and source.find("unit") is None:
        return True
    units = set(unit_columns(source, spec))
    time = source.find(spec.time or "time")
    return any(units <= set(own) or time in own for own in absorbed_columns(source, spec))


def with_own_terms(spec: Spec, design: EquationColumns, units: tuple[str, ...], pooled: Collection[str]) -> Spec | None:
    """With a formula in which each term that is not pooled is crossed with the unit; None if that cannot be written."""
    own = [column for column in design.regressors if column.name not in pooled and column.name != INTERCEPT]
    if any(column.expression is None for column in own) or (own and spec.instruments):
        return None
    if INTERCEPT not in pooled and any(column.name == INTERCEPT for column in design.regressors):
        spec = replace(spec, absorb=",".join(filter(None, [":".join(units), spec.absorb])))
    if not own:
        return spec
    terms = " + ".join(column.expression for column in design.regressors if column.expression)
    formula = spec.formula or f"{design.response.expression} ~ {terms}"
    if split_instruments(formula)[1] is not None:
        return None
    unit = ":".join(f"C({as_in_formula(name)})" for name in units)
    changes = "".join(
        f" - {term} + {unit}:{term}" for term in (_as_typed(column.term, column.expression) for column in own)
    )
    return replace(spec, y=None, x=(), formula=made_from(formula + changes, formula))


def _as_typed(term: str, expression: str | None) -> str:
    return f"I({expression})" if term.startswith("I(") else str(expression)


def explanation(reason: str, *, is_clustered: bool) -> Notice:
    message = f"{reason}, so the panel is fitted as one regression on all its rows."
    if is_clustered:
        message += f" Its standard errors are clustered by unit; {mention('cov')} overrides that."
    return note("one_regression", message)
