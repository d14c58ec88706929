"""A specification with its names resolved against a source."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import polars as pl

from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.data.periods.names import mentions_time
from surcli.data.tabular.table import Source, Table
from surcli.model.formula.design import Columns, Design, named_columns, split_names, variable
from surcli.model.formula.formula import Formula, Instruments
from surcli.model.panel.instruments import instrument_lists
from surcli.model.panel.row_order import clue_columns
from surcli.model.panel.spec import Spec
from surcli.model.panel.varying_slopes import refuse_slopes

_LEAST_ROWS = 8
"""The usual group needs so many rows. With fewer, the file more likely has a layout that the error's advice mends."""


@dataclass(frozen=True)
class Plan:
    """This is the specification with its column names resolved."""

    wide: bool
    """This says whether each design is one equation, as with `--eq`. Otherwise one design serves every unit."""
    unit_columns: tuple[str, ...]
    time: str | None
    weights: dict[str, str]
    """This is the column of each design that has weights."""
    clusters: tuple[tuple[str, ...], ...]
    """Each way to cluster has the columns whose cells are the clusters."""
    designs: dict[str, Design]
    clues: tuple[str, ...] = ()
    """Where no time column is named, these columns may show the order of the rows."""
    instruments: dict[str, Instruments] = field(default_factory=dict)
    """The instruments are under the names of `designs`, for those that have any."""
    absorbed: tuple[tuple[str, ...], ...] = ()
    """Each fixed effect has the columns whose cells are its levels."""

    @property
    def has_groups(self) -> bool:
        """Return whether the units are groups of a cross-section, which share no rows."""
        return not self.wide and self.time is None

    @property
    def uses_lags(self) -> bool:
        return any(part.uses_lags for part in self._parts())

    def _parts(self) -> list[Design | Instruments]:
        return [*self.designs.values(), *self.instruments.values()]

    def columns(self) -> list[str]:
        return [name for part in self._parts() for name in part.columns()]

    def load(self, source: Source) -> Table:
        designs = self._parts()
        keys = [*self.unit_columns, self.time, *chain(*self.clusters, *self.absorbed), *self.clues]
        as_typed = {*filter(None, keys), *(name for design in designs for name in design.label_columns())}
        everything = any(isinstance(design, Columns) and design.regressors is None for design in designs)
        named = [*as_typed, *self.weights.values(), *self.columns()]
        return source.load(source.names if everything else named, as_typed)


def unit_columns(source: Source, spec: Spec) -> tuple[str, ...]:
    return () if spec.eq and not spec.unit else _resolve_columns(source, spec.unit or "unit", mention("unit"))


def _resolve_columns(source: Source, names: str, role: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(source.resolve(name, role) for name in split_names([names], source.find) or [names]))


def crossed_columns(source: Source, text: str | None, role: str) -> tuple[tuple[str, ...], ...]:
    """`a,b:c` is a, and the cells of b and c. Stata's `i.b#i.c`, fixest's `b^c` and `C(b)` are read too."""

    def columns(item: str) -> tuple[str, ...]:
        names = [item] if source.find(item) else re.split(r"[:#^]", item)
        bare = (name if source.find(name) else re.sub(r"^i\.|^C\((.*)\)$", r"\1", name.strip()) for name in names)
        return tuple(dict.fromkeys(source.resolve(name, role) for name in bare))

    if not text:
        return ()
    items = split_names([text if source.find(text) else text.replace("+", ",")], source.find) or [text]
    return tuple({frozenset(crossed): crossed for crossed in map(columns, items)}.values())


def absorbed_columns(source: Source, spec: Spec) -> tuple[tuple[str, ...], ...]:
    if spec.absorb:
        refuse_slopes(source, spec.absorb)
    return crossed_columns(source, spec.absorb, mention("absorb"))


def weight_columns(source: Source, spec: Spec) -> dict[str, str]:
    """Return the column of weights under the name of each design."""
    if not spec.weights:
        return {}
    columns = [source.resolve(name, mention("weights")) for name in split_names([spec.weights], source.find)]
    designs = [name for name, _ in spec.equations()] or [""]
    require(
        len(columns) in (1, len(designs)),
        f"{mention('weights')} takes one column, or one for each {mention('eq')}, and has {len(columns)}.",
    )
    return dict(zip(designs, columns * (len(designs) // len(columns)), strict=True))


def compares_groups(source: Source, spec: Spec) -> bool:
    if not spec.unit or spec.time or spec.eq or source.find("time"):
        return False
    return _are_groups(source, unit_columns(source, spec))


def make_plan(source: Source, spec: Spec) -> Plan:
    weights = weight_columns(source, spec)
    clusters = crossed_columns(source, spec.cluster, mention("cluster"))
    require(len(clusters) < 3, f"{mention('cluster')} takes one or two ways to cluster. For their cells, write a:b.")
    absorbed = absorbed_columns(source, spec)
    units = unit_columns(source, spec)
    if compares_groups(source, spec):
        time: str | None = None
    elif spec.time or not spec.eq:
        time = source.resolve(spec.time or "time", mention("time"))
    else:
        time = source.find("time") if units else None
    require(time not in units, f"{mention('unit')} and {mention('time')} both name the column '{time}'.")
    other_roles = {*units, *chain(*clusters, *absorbed), *filter(None, [time]), *weights.values()}
    designs = _designs(source, spec, other_roles)
    instruments = instrument_lists(source, spec, designs, units, other_roles - set(weights.values()))
    plan = Plan(bool(spec.eq), units, time, weights, clusters, designs, instruments=instruments, absorbed=absorbed)
    return plan if time or units else replace(plan, clues=clue_columns(source.names, set(plan.columns())))


def _designs(source: Source, spec: Spec, other_roles: set[str]) -> dict[str, Design]:
    if spec.eq:
        return {name: Formula.parse(text, source, spec.intercept) for name, text in spec.equations()}
    if spec.formula:
        return {"": Formula.parse(spec.formula, source, spec.intercept)}
    if spec.x:
        regressors = split_names(spec.x, source.find)
        return {"": named_columns(source, spec.y or "y", regressors, spec.intercept)}
    return {"": Columns(variable(source, spec.y or "y", "y"), None, spec.intercept, other_roles)}


def _are_groups(source: Source, units: Sequence[str]) -> bool:
    """Are the units groups of a cross-section, and not a panel whose time column was not named?

    They are not if some columns number each unit's rows, and the units share those numbers.
    """
    if len(set(source.names)) < len(source.names):
        return False
    frame = source.load(source.names, set(units)).frame
    sizes = frame.group_by(units).len()["len"]
    if len(sizes) < 2 or sizes.sort()[len(sizes) // 2] < _LEAST_ROWS:
        return False
    others = [name for name, kind in frame.schema.items() if name not in units and not kind.is_nested()]
    timely = [name for name in others if mentions_time(name)]
    if timely and 2 * frame.n_unique([*units, *timely]) > frame.height:
        return False

    def numbers_rows(name: str) -> bool:
        return frame.n_unique([*units, name]) == frame.height >= 1.5 * frame[name].n_unique()

    return not any(numbers_rows(name) for name in others if frame.schema[name] != pl.Object)
