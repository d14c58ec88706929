"""Instruments: `--instruments a,b` for all equations, or an equation's own list after `|`."""

from __future__ import annotations

from collections.abc import Collection

from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.data.periods.names import is_time_name
from surcli.data.tabular.table import Source, Table
from surcli.model.formula.design import Design, Regressors, Rows, Values
from surcli.model.formula.formula import Formula, Instruments
from surcli.model.formula.syntax import bad_formula
from surcli.model.panel.spec import Spec


def instrument_lists(
    source: Source, spec: Spec, designs: dict[str, Design], units: Collection[str], keys: Collection[str]
) -> dict[str, Instruments]:
    """Return the lists of the equations that have instruments. Those without their own share `--instruments`."""
    by_equation = {}
    for name, design in designs.items():
        if isinstance(design, Formula) and design.instruments is not None:
            _refuse_fixed_effects(design, design.instruments, units, keys)
            by_equation[name] = design.instruments
    shared = Instruments.listed(spec.instruments, source, spec.intercept)
    if shared is None:
        return by_equation
    others = [name for name in designs if name not in by_equation]
    require(bool(others), f"{mention('instruments')} would not be used: every equation has its own list after |.")
    return by_equation | dict.fromkeys(others, shared)


def _refuse_fixed_effects(
    formula: Formula, instruments: Instruments, units: Collection[str], keys: Collection[str]
) -> None:
    """In R's fixest, `y ~ x | firm + year` has fixed effects. Instruments would repeat some regressor."""
    bare = instruments.tree.bare_terms()
    repeats_none = set(instruments.columns()).isdisjoint(formula.columns())
    if suspects := [name for name in bare if name in units or (repeats_none and (name in keys or is_time_name(name)))]:
        why = (
            f"after | come instruments, not fixed effects. For those, use {mention('absorb', ','.join(bare))}. If "
            f"'{suspects[0]}' is an instrument, list it with {mention('instruments')}."
        )
        raise bad_formula(f"{formula.text} | {instruments.text}", why)


def evaluate_instruments(
    instruments: dict[str, Instruments], equations: dict[str, Values], table: Table, rows: Rows
) -> list[Regressors]:
    """Return each equation's instruments, or none if no equation has a list. Without one, regressors are exogenous."""
    if not instruments.keys() & equations.keys():
        return []
    distinct = {id(listed): listed for listed in instruments.values()}
    evaluated = {key: listed.evaluate(table, rows) for key, listed in distinct.items()}
    return [
        _equation_instruments(evaluated[id(instruments[name])], values) if name in instruments else values.regressors
        for name, values in equations.items()
    ]


def _equation_instruments(listed: Regressors, equation: Values) -> Regressors:
    response = equation.response_record
    is_listed = any(record.expression == response.expression for record in listed.records if record.expression)
    require(not is_listed, f"'{response.name}' is the response, so it cannot be its own instrument.")
    # A refit keeps its baseline's knots and centres in the regressors. The same term must be the same column.
    by_record = dict(zip(equation.regressors.records, equation.regressors.values, strict=True))
    return Regressors(listed.records, tuple(map(by_record.get, listed.records, listed.values)))
