"""A source and a specification to the stacked system."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from surcli.base.errors import Notice, count, listing
from surcli.base.linalg import Array, Index, is_shared, taken
from surcli.data.formats.cell_grid import row_positions
from surcli.data.tabular.table import Table
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.core.system import Layout, System
from surcli.model.formula.model_columns import EquationColumns, ModelColumn, distinct_designs
from surcli.model.panel import fixed_effects, period_means
from surcli.model.panel.arrays import cluster_codes, fill_cells, order_and_ticks, stack_cells
from surcli.model.panel.cells import Cells, usable_cells
from surcli.model.panel.column_means import ColumnMeans, slots_of_plain_columns
from surcli.model.panel.dynamics import repeats_a_response, with_dynamics
from surcli.model.panel.grid import Guard, lay_out
from surcli.model.panel.instruments import evaluate_instruments
from surcli.model.panel.plan import Plan
from surcli.model.panel.recipe import Recipe
from surcli.model.panel.rows import explained_shift
from surcli.model.panel.spec import Spec


@dataclass(frozen=True)
class Panel:
    system: System
    periods: pl.Series
    """T: each period as the file spells it."""
    positions: Index
    """T: each period's place on the recipe's clock."""
    recipe: Recipe
    n_rows: int
    dropped: dict[str, int]
    notices: list[Notice]
    units: pl.Series | None = None
    """T: for `--eq` with `--unit`, where the system's periods are the table's rows, each one's unit."""
    row_times: tuple[pl.Series, Index] | None = None
    """Where units date a period differently: the time column, and the N x T rows behind the cells."""
    mean_weights: Array | None = None
    """N: each equation's mean observation weight, by which the system's weights are divided."""
    columns: tuple[EquationColumns, ...] = ()
    """N: the term, the data columns and the lags behind each response, regressor and instrument."""
    level_labels: tuple[Table, Index] | None = None
    """With absorbed effects: their columns, and the N x T rows behind the cells."""
    column_means: ColumnMeans | None = None
    data_rows: Index | None = None
    """T: where the system's periods are the table's rows, each one's place from 0 in the data as it was given."""

    def parent_terms(self) -> dict[str, str]:
        """The term of each regressor that is not a term itself: `C(g)` for `C(g)[T.a]`."""
        distinct = distinct_designs(self.columns)
        return {
            record.name: record.term
            for design in distinct
            for record in design.regressors
            if record.term != record.name
        }

    def keys(self, equations: Index, periods: Index) -> dict[str, pl.Series]:
        """The columns by which these cells can be found in the data."""
        time = self.periods.gather(periods)
        if self.row_times is not None:
            time = self.row_times[0].gather(self.row_times[1][equations, periods])
        return {"time": time} if self.units is None else {"unit": self.units.gather(periods), "time": time}


def build_panel(table: Table, plan: Plan, spec: Spec, date_format: str | None, guard: Guard) -> Panel:
    left_out = _unusable(table, plan, spec, date_format, guard) if spec.drop_unusable else {}
    for reason in dict.fromkeys(left_out.values()):
        names = [name for name in left_out if left_out[name] == reason]
        message = f"Left out {count(len(names), 'equation')} with {reason}: {listing(names, 30)}."
        table.tell(Notice("dropped_equations", message))
    return _build(table, plan, spec, date_format, guard, set(left_out))


def _unusable(table: Table, plan: Plan, spec: Spec, date_format: str | None, guard: Guard) -> dict[str, str]:
    """The equations that no method can fit, and why. Without them the others may change, so look until none is left.

    A short unit must go before `--missing drop-periods` cuts all others to its length. If no equation would remain,
    none is left out, and the usual error says why.
    """
    unusable: dict[str, str] = {}
    for rule in dict.fromkeys(["keep", spec.missing]):
        while True:
            quiet = replace(table, notices=[])
            system = _build(quiet, plan, replace(spec, missing=rule), date_format, guard, set(unusable)).system
            faults = _faults(system)
            if len(faults) in (0, system.n_equations):
                break
            unusable |= faults
    return unusable


def _faults(system: System) -> dict[str, str]:
    """Each equation that cannot be fitted, with the first reason that applies."""
    problem = Problem.of(orthonormalize(system))
    reasons = {"too few periods": problem.basis.too_short()}
    if (projection := problem.basis.projection) is not None:
        reasons["as many instruments as periods"] = projection.saturated(system)
        reasons["too few relevant instruments"] = projection.unidentified
    reasons["a perfect fit"] = problem.fitted_perfectly()
    faults: dict[str, str] = {}
    for reason, mask in reasons.items():
        for i in np.flatnonzero(mask):
            faults.setdefault(system.equations[i], reason)
    return faults


def _build(table: Table, plan: Plan, spec: Spec, date_format: str | None, guard: Guard, left_out: set[str]) -> Panel:
    dropped = dict[str, int]()
    if plan.wide:
        plan = replace(plan, designs={name: design for name, design in plan.designs.items() if name not in left_out})
    grid = lay_out(table, plan, spec, date_format, guard, dropped, left_out)
    table = grid.table
    located = grid.located
    rows = located.for_designs(table, date_format, explained_shift(table, located))
    evaluated = [design.evaluate(table, rows) for design in plan.designs.values()]
    instruments = evaluate_instruments(plan.instruments, dict(zip(plan.designs, evaluated, strict=True)), table, rows)
    cells = fill_cells(grid, plan, evaluated, instruments, dropped)
    designs = [values.design for values in evaluated]
    repeats = located.periods.has_order and not plan.has_groups and repeats_a_response(cells.y, cells.x)
    used, present = usable_cells(
        cells, table, spec.missing, with_period_means=spec.has_period_means, has_groups=plan.has_groups
    )
    groups_by_time = any(located.time in names for names in (*plan.absorbed, *plan.clusters))
    grouped = located.with_period_labels(table) if groups_by_time else table
    codes = fixed_effects.levels_of(cells, grouped, plan, used, spec.missing) if plan.absorbed else []
    means = None
    if spec.has_period_means:
        cells, present, means = period_means.add_means(cells, table, used, present, located.periods, spec.cce_lags or 0)
    equations = np.flatnonzero(used.any(axis=1))
    kept = np.flatnonzero(used.any(axis=0))
    order, ticks = order_and_ticks(grid, kept, spec)

    def cut(values: Index) -> Index:
        """Of the N x T cells, those of the system."""
        values = values if len(kept) == used.shape[1] else taken(values, kept)
        return values[: len(equations)] if is_shared(values) or len(equations) == len(used) else values[equations]

    system = stack_cells(cells, used, present, equations, kept)
    clusters = tuple(
        cluster_codes(grouped, names, plan.unit_columns, cut(cells.rows), system.seen) for names in plan.clusters
    )
    absent = left_out | set(grid.equations) - set(system.equations)
    steps = () if means is None else (period_means.PeriodMeans(cells.terms[0][len(cells.columns[0].regressors) :]),)
    columns = _model_columns(cells, equations)
    layout: Layout = "by_unit" if not plan.wide else "wide" if grid.units is None else "stacked"
    system = replace(
        system, clusters=clusters, cluster_name=spec.cluster, layout=layout, ticks=ticks, order=order, steps=steps
    )
    if plan.absorbed:
        if system.has_intercept.all():
            columns = _without_constant(columns)
        system = fixed_effects.swept(system, tuple(map(":".join, plan.absorbed)), list(map(cut, codes)), table)
    system = _with_facts_of_responses(system, columns if plan.wide else columns[:1])
    system = with_dynamics(system, columns if plan.wide else columns[:1], grid, kept, repeats=repeats)
    periods = grid.periods[kept]
    row_labels = located.periods.row_labels
    clock = located.periods.clock
    names = list(plan.designs)
    mean_weights = None if cells.weights is None else cells.weights[equations].mean(axis=1, where=used[equations])
    slots = {} if plan.wide or plan.absorbed else slots_of_plain_columns(columns[0])
    others = {name for design in designs for name in design.columns()} & set(table.frame.columns) - slots.keys()
    return Panel(
        system=system,
        periods=located.periods.labels.gather(periods),
        positions=located.periods.positions[periods],
        recipe=Recipe(
            unit=None if plan.wide else ",".join(plan.unit_columns),
            time=located.time,
            clock=clock,
            date_format=date_format,
            designs=tuple(designs[i] for i in (equations if plan.wide else [0])),
            unit_columns=located.unit_columns,
            left_out=() if plan.wide else tuple(sorted(absent)),
            period_means=means,
            absorbed_columns=plan.absorbed,
            weights=tuple(plan.weights[names[i]] for i in (equations if plan.wide else [0]) if plan.weights),
            longest_gap=int(np.diff(located.periods.positions).max(initial=1)) if clock.observed else None,
        ),
        n_rows=table.frame.height,
        dropped=dropped,
        notices=table.notices,
        units=None if grid.units is None else pl.Series(located.names).gather(grid.units[kept]),
        row_times=None if row_labels is None else (row_labels, cut(cells.rows)),
        mean_weights=mean_weights,
        column_means=ColumnMeans(
            slots, (_only(table, (tuple(others),)), cut(cells.rows)) if others else None, mean_weights
        ),
        columns=columns,
        data_rows=row_positions(table)[cut(cells.rows).max(axis=0)] if plan.wide or located.time is None else None,
        level_labels=(_only(grouped, plan.absorbed), cut(cells.rows)) if plan.absorbed else None,
    )


def _with_facts_of_responses(system: System, designs: Sequence[EquationColumns]) -> System:
    """Record what the formulas say of the responses, for the choice of the default."""
    uses = Counter(name for design in designs for name in design.response.data_columns)
    explained = [{summand.inputs[0][0] for summand in design.response.summands[:1]} for design in designs]
    everywhere = set().union(*explained)

    def holds_other_response(design: EquationColumns, own_response: set[str]) -> bool:
        current = {name for column in design.regressors for name, lag in column.inputs if lag <= 0}
        return not current.isdisjoint(everywhere - own_response)

    return replace(
        system,
        has_lead_in_response=any(lag < 0 for design in designs for _, lag in design.response.inputs),
        repeats_response=any(all(uses[name] > 1 for name in design.response.data_columns) for design in designs),
        has_response_as_regressor=any(map(holds_other_response, designs, explained)),
    )


def _only(table: Table, groups: tuple[tuple[str, ...], ...]) -> Table:
    return replace(table, advise=None, frame=table.frame[sorted({name for columns in groups for name in columns})])


def _without_constant(columns: tuple[EquationColumns, ...]) -> tuple[EquationColumns, ...]:
    shorter = {id(design): replace(design, regressors=design.regressors[1:]) for design in distinct_designs(columns)}
    return tuple(shorter[id(design)] for design in columns)


def _model_columns(cells: Cells, equations: Index) -> tuple[EquationColumns, ...]:
    """With the period means, which follow a design's own columns and are known only by name."""

    def completed(records: tuple[ModelColumn, ...], names: tuple[str, ...]) -> tuple[ModelColumn, ...]:
        return records + tuple(ModelColumn(name, name) for name in names[len(records) :])

    distinct: dict[int, EquationColumns] = {}  # the units of a long panel share one record
    for i in equations.tolist():
        design = cells.columns[i]
        if id(design) not in distinct:
            instruments = completed(design.instruments, cells.instrument_terms[i]) if cells.instrument_terms else ()
            distinct[id(design)] = EquationColumns(
                design.response, completed(design.regressors, cells.terms[i]), instruments
            )
    return tuple(distinct[id(cells.columns[i])] for i in equations.tolist())
