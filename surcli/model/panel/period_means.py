"""Common correlated effects (Pesaran 2006): each period's means over units stand in for the common shocks.

With y_it = x_it' b_i + g_i' f_t + e_it and regressors that load on f_t too, the means of y and x over many units
span f_t. The means are plain ones, over the rows that the fit uses.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surcli.base.errors import DataError, EstimationError, Notice, count, listing, note
from surcli.base.linalg import Array, Index, Mask
from surcli.base.options import mention
from surcli.data.periods.periods import Periods
from surcli.data.tabular.labels import as_text
from surcli.data.tabular.table import Table
from surcli.estimation.core.steps import ModelStep, Role
from surcli.model.formula.design import shifter
from surcli.model.formula.distributed_lags import polynomial
from surcli.model.formula.model_columns import EquationColumns
from surcli.model.panel.cells import Cells
from surcli.model.panel.rows import Located

_FEW_UNITS = 10
_LARGEST_MIX_VARIANCE = 0.2
"""This is the variance that changes of units may add to the mean, relative to the rest, without a warning."""


def term_of(variable: str) -> str:
    return f"period_mean({variable})"


@dataclass(frozen=True)
class PeriodMeans(ModelStep):
    """The means are regressors like any other, so they cost nothing further, and a simulated panel keeps them."""

    terms: tuple[str, ...]

    def roles(self) -> dict[str, Role]:
        return dict.fromkeys(self.terms, Role.COMMON_SHOCK)


def add_means(
    cells: Cells, table: Table, used: Mask, present: Mask, periods: Periods, lags: int
) -> tuple[Cells, Mask, dict[str, Any]]:
    """Return the cells and present slots with the means as last regressors, and what a saved fit keeps of them."""
    _drop_lone_periods(cells, table, used)
    means, common = _period_means(cells, used, present)
    _check_composition(cells, table, used, means[cells.responses[0]])
    added = {term_of(variable): values for variable, values in means.items()}
    further = _further_lags(cells.columns[0], list(means), lags, used.shape[1])
    if further:
        known = _extend_to_opening_periods(cells, used, means)
        added |= {lag.term: _lagged(known[lag.variable], periods, lag.periods) for lag in further}
        _drop_periods_without_lags(cells, table, used, added)
    message = f"{mention('cce')} adds {listing(added, 12)} to every equation."
    if common:
        message += f" The same in all units, and so their own means: {listing(common)}."
    table.tell(note("period_means", message))
    return *_append_means(cells, present, added), _saved_means(list(means), further, added, cells, used, periods)


def _extend_to_opening_periods(cells: Cells, used: Mask, means: dict[str, Array]) -> dict[str, Array]:
    """Periods that the model's own lags use up have means too, over the units of the next period that is fitted."""
    fitted = np.flatnonzero(used.any(axis=0))
    units = used[:, fitted[np.minimum(np.searchsorted(fitted, np.arange(used.shape[1])), len(fitted) - 1)]]
    known = {}
    for variable, mean in means.items():
        values = cells.y if variable == cells.responses[0] else cells.x[:, cells.terms[0].index(variable)]
        known[variable] = np.where(used.any(axis=0), mean, np.where(units, values, 0.0).sum(axis=0) / units.sum(axis=0))
    return known


def _lagged(values: Array, periods: Periods, lag: int) -> Array:
    if not periods.has_order:
        raise DataError("invalid_time", f"{mention('cce_lags')} needs periods in time order. Check {mention('time')}.")
    n = len(values)
    earlier = shifter(np.zeros(n, dtype=np.intp), periods.counted, periods.clock.step, np.ones(n, dtype=bool))(lag)
    return np.append(values, np.nan)[earlier]


def _drop_periods_without_lags(cells: Cells, table: Table, used: Mask, added: dict[str, Array]) -> None:
    lacking = np.isnan(list(added.values())).any(axis=0) & used.any(axis=0)
    if not (used & ~lacking).any():
        raise EstimationError("too_few_periods", f"No period has all lags of the means. Lower {mention('cce_lags')}.")
    if lost := int(used[:, lacking].sum()):
        cells.dropped["no earlier period mean to lag"] = lost
        used[:, lacking] = False
        what = f"{count(int(lacking.sum()), 'further period')} ({count(lost, 'observation')})"
        table.tell(note("lag_start", f"The lags of the period means use up {what}."))


def _drop_lone_periods(cells: Cells, table: Table, used: Mask) -> None:
    """The mean of one unit is that unit's own response."""
    units = used.sum(axis=0)
    if (units < 2).all():
        raise EstimationError(
            "too_few_units", f"{mention('cce')} needs several units in the same periods, and no period has two."
        )
    if lone := int((units == 1).sum()):
        first = cells.period_name(int(np.argmax(units == 1)))
        cells.dropped["its period has no other unit"] = lone
        used[:, units == 1] = False
        message = f"Dropped {count(lone, 'observation')} with no other unit to average with (first in {first})."
        table.tell(Notice("dropped_periods", message))
    if (usual := int(np.median(units[units > 1]))) < _FEW_UNITS:
        message = (
            f"{mention('cce')} averages only {usual} units in a usual period. Each unit's own error is then a large "
            "part of the mean, which biases its slopes towards those of the others."
        )
        table.tell(Notice("few_units", message))


def _period_means(cells: Cells, used: Mask, present: Mask) -> tuple[dict[str, Array], list[str]]:
    """Return the means of the variables that differ over units and time, and the names of those that do only over time.

    A term that a unit lacks is 0 there.
    """
    units = np.maximum(used.sum(axis=0), 1)
    means = {cells.responses[0]: np.where(used, cells.y, 0.0).sum(axis=0) / units}
    skipped = []
    for slot, term in enumerate(cells.terms[0]):
        values = cells.x[:, slot]
        seen = used & present[:, slot, None]
        across, over_time = (_varies(values, seen, axis) for axis in (0, 1))
        if across and over_time:
            means[term] = np.where(seen, values, 0.0).sum(axis=0) / units
        elif over_time:
            skipped.append(term)
    return means, skipped


def _check_composition(cells: Cells, table: Table, used: Mask, mean: Array) -> None:
    """How much of the mean response's movement is only the changing mix of high and low units?"""
    if used.all():
        return
    kept = used.any(axis=0)
    levels = np.where(used, cells.y - mean, 0.0).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
    mix = (levels @ used)[kept] / used.sum(axis=0)[kept]
    if mix.var() > _LARGEST_MIX_VARIANCE * (mean[kept] - mix).var():
        message = (
            f"The mean of '{cells.responses[0]}' jumps as units of different levels come and go, so it is a poor "
            f"proxy for the common shocks. Fit the periods that all units have ({mention('missing', 'drop-periods')}), "
            "or differences."
        )
        table.tell(Notice("changing_units", message))


def _varies(values: Array, seen: Mask, axis: int) -> bool:
    highest = values.max(axis, where=seen, initial=-np.inf)
    lowest = values.min(axis, where=seen, initial=np.inf)
    return bool((highest > lowest).any())


def _append_means(cells: Cells, present: Mask, means: dict[str, Array]) -> tuple[Cells, Mask]:
    n = len(present)
    names = tuple(means)
    if clash := set(names) & set(cells.terms[0]):
        raise DataError(
            "duplicate_column", f"{mention('cce')} needs the name {listing(sorted(clash))}. Rename that column."
        )
    added = np.broadcast_to(list(means.values()), (n, len(means), cells.y.shape[1]))
    cells = replace(cells, x=np.concatenate([cells.x, added], axis=1), terms=[cells.terms[0] + names] * n)
    if cells.instruments is not None:  # the means are their own instruments
        instruments = np.concatenate([cells.instruments, added], axis=1)
        cells = replace(cells, instruments=instruments, instrument_terms=[cells.instrument_terms[0] + names] * n)
    return cells, np.hstack([present, np.ones((n, len(means)), dtype=bool)])


def _saved_means(
    variables: list[str],
    further: list[_LaggedMean],
    added: dict[str, Array],
    cells: Cells,
    used: Mask,
    periods: Periods,
) -> dict[str, Any]:
    """Return the means of the used periods, and the units behind the last of them, in JSON's types."""
    kept = np.flatnonzero(used.any(axis=0))
    return {
        "periods": np.array(_period_keys(periods))[kept].tolist(),
        "variables": variables,
        "values": [added[term_of(variable)][kept].tolist() for variable in variables],
        "lags": [vars(lag) | {"values": added[lag.term][kept].tolist()} for lag in further],
        "units": [cells.equations[i] for i in np.flatnonzero(used[:, kept[-1]])],
    }


def _period_keys(periods: Periods) -> list[str]:
    """Return what identifies a period in another file: its place on the clock, or failing a grid its name."""
    if periods.clock.unit in ("rank", "label"):
        return as_text(periods.labels).to_list()
    return [str(position) for position in periods.positions.tolist()]


def means_for_rows(
    saved: dict[str, Any], table: Table, located: Located, terms: dict[str, Array], response: Array | None
) -> dict[str, Array]:
    """Return the added terms in new rows. A fitted period keeps its means, so that a changed regressor moves no shock.

    A new period has means only if it has every unit of the last fitted one: other units have another level.
    """
    if located.time is None:
        message = (
            f"A fit with {mention('cce')} needs each row's period, and the new rows have no times like the fitted ones."
        )
        raise DataError("no_period_means", message)
    periods = located.periods
    try:
        variables = saved["variables"]
        units = set(saved["units"])
        fitted = {key: place for place, key in enumerate(saved["periods"])}
        places = np.array([fitted.get(key, -1) for key in _period_keys(periods)])
        means = np.array(saved["values"], dtype=np.float64).reshape(len(variables), len(fitted))[:, places]
        columns = [np.full(len(located.units), np.nan) if response is None else response]
        columns += [terms[name] for name in variables[1:]]
        lags = [(lag["term"], variables.index(lag["variable"]), int(lag["periods"])) for lag in saved.get("lags", ())]
        earlier = np.array([lag["values"] for lag in saved.get("lags", ())], dtype=np.float64).reshape(
            len(lags), len(fitted)
        )
    except (LookupError, TypeError, ValueError):
        raise DataError("invalid_fit", "The saved fit's period_means do not match its formula. Fit again.") from None
    means[:, places < 0] = _whole_period_means(np.array(columns), located, units)[:, places < 0]
    if (unknown := np.isnan(means).any(axis=0)).any():
        first = periods.labels[int(unknown.argmax())]
        message = (
            f"The common shocks of {count(int(unknown.sum()), 'period')} (first {first}) are unknown. With "
            f"{mention('cce')} a new period needs '{variables[0]}' and the regressors for all "
            f"{count(len(units), 'unit')} of the last fitted one. To forecast, fit without {mention('cce')}."
        )
        if unknown.all():
            raise DataError("no_period_means", message)
        table.tell(Notice("no_period_means", message))
    added = dict(zip(map(term_of, variables), means, strict=True))
    for (term, variable, lag), values in zip(lags, earlier, strict=True):
        added[term] = np.where(places >= 0, values[places], _lagged(means[variable], periods, lag))
    return {term: np.append(mean, np.nan)[periods.of_row] for term, mean in added.items()}


def _whole_period_means(columns: Array, located: Located, units: set[str]) -> Array:
    """Return the means over `units`; NaN in a period that has not exactly one complete row of each."""
    belongs = np.append([name in units for name in located.names], False)[located.units]
    rows = np.flatnonzero(belongs & located.valid & ~np.isnan(columns).any(axis=0))
    period = located.periods.of_row[rows]
    size = len(located.periods.positions)
    distinct: Index = np.unique(located.units[rows].astype(np.int64) * size + period) % size
    whole = (np.bincount(period, minlength=size) == len(units)) & (np.bincount(distinct, minlength=size) == len(units))
    return np.where(whole, [np.bincount(period, column[rows], size) / len(units) for column in columns], np.nan)


@dataclass(frozen=True)
class _LaggedMean:
    term: str
    variable: str
    """This is the response or regressor whose period mean is lagged."""
    periods: int


def _further_lags(design: EquationColumns, averaged: list[str], lags: int, n_periods: int) -> list[_LaggedMean]:
    """Return the lags of the period means that `--cce-lags` adds (Chudik and Pesaran 2015).

    Each variable's means then reach `lags` periods back, counting those that its own lags in the model bring.

    The list ends at `n_periods` further lags, since that many already leave no period.
    """
    deepest: dict[str, tuple[int, str, int, str]] = {}
    for column in (design.response, *design.regressors):
        if column.name in averaged:
            variable, multiples = polynomial(column)
            operand, own_lag = column.as_lag()
            key = variable.expression or variable.name
            if key not in deepest or max(multiples, default=0) > deepest[key][0]:
                deepest[key] = max(multiples, default=0), column.name, own_lag, operand.name
    return [
        _LaggedMean(_lagged_term(operand, own_lag + periods), name, periods)
        for depth, name, own_lag, operand in deepest.values()
        for periods in range(1, min(lags - depth, n_periods) + 1)
    ]


def _lagged_term(variable: str, lag: int) -> str:
    return f"lag(period_mean({variable}){'' if lag == 1 else f', {lag}'})"
