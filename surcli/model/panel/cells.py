"""Which cells of the equations x periods grid are used, and an account of those that are not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from surcli.base.errors import EstimationError, Notice, count, listing, note
from surcli.base.linalg import Array, Index, Mask
from surcli.base.options import mention
from surcli.data.tabular.table import Table
from surcli.model.formula.distributed_lags import lags_that_fit
from surcli.model.formula.model_columns import EquationColumns, ModelColumn, distinct_designs


@dataclass
class Cells:
    """This is the grid as the file filled it, with NaN where a value is missing."""

    equations: list[str]
    responses: list[str]
    terms: list[tuple[str, ...]]
    columns: list[EquationColumns]
    """These are the columns that each of the N equations' designs gave. Period means are not among them."""
    y: Array
    x: Array
    rows: Index
    """This N x T array holds the table's row behind each cell, or -1 where there is none."""
    weights: Array | None
    series: Index | None
    """In a model with lags, this holds the series of each of the T columns. Each series starts without its lags."""
    period_name: Callable[[int], str]
    lacks_data: Callable[[int, ModelColumn], bool]
    """This says whether an equation's term has no values for want of data, rather than because it is undefined."""
    dropped: dict[str, int] = field(default_factory=dict)
    """This counts the observations that were left out, by reason."""
    instruments: Array | None = None
    """The instruments are N x L x T."""
    instrument_terms: list[tuple[str, ...]] = field(default_factory=list)


def usable_cells(
    cells: Cells, table: Table, rule: str, *, with_period_means: bool, has_groups: bool
) -> tuple[Mask, Mask]:
    """Return the N x T cells that are used under the `--missing` rule, and the N x k slots that have values."""
    exists = cells.rows >= 0
    used = exists & ~np.isnan(cells.y)
    causes = [(cells.responses, exists & ~used)]
    present = _require_values(cells, [design.regressors for design in cells.columns], cells.x, used, causes)
    if cells.instruments is not None:
        listed = _require_values(
            cells, [design.instruments for design in cells.columns], cells.instruments, used, causes
        )
        _report_absent_terms(cells, table, cells.instrument_terms, listed, used)
    _report_absent_terms(cells, table, cells.terms, present, used)
    ends = np.concatenate([_opening_columns(cells, table, used), _closing_columns(cells, table, used)])
    reasons: dict[str, list[Index]] = {}
    for names, lacking in causes:
        lacking[:, ends] = False
        for i in np.flatnonzero(lacking.any(axis=1)).tolist():
            reasons.setdefault(f"no value for '{names[i]}'", []).append(cells.rows[i, lacking[i]])
    if cells.weights is not None and (weightless := used & ~(cells.weights > 0)).any():
        reasons["a missing or zero weight"] = [cells.rows[weightless]]
        used &= ~weightless
    for reason, parts in reasons.items():
        drop(table, cells.dropped, rule, reason, np.concatenate(parts))
    if not used.any():
        raise _no_complete_row(cells, with_period_means)
    if (empty := ~used.any(axis=1)).any():
        named = listing(cells.equations[i] for i in np.flatnonzero(empty))
        table.tell(
            Notice(
                "dropped_equations", f"Left out {count(int(empty.sum()), 'equation')} with no complete row: {named}."
            )
        )
    holes = ~used & used.any(axis=0) & used.any(axis=1, keepdims=True)
    if holes.any() and not has_groups:
        _apply_missing_rule(cells, table, rule, used, holes)
    return used, present


def _require_values(
    cells: Cells,
    records: list[tuple[ModelColumn, ...]],
    values: Array,
    used: Mask,
    causes: list[tuple[list[str], Mask]],
) -> Mask:
    """Return the slots that have values. The cells that lack one of them move from `used` to `causes`.

    A cause is named by its term: a dummy lacks a value because g does, not g[T.b].
    """
    present = np.zeros(values.shape[:2], dtype=bool)
    responding = (cells.rows >= 0) & ~np.isnan(cells.y)
    for slot in range(values.shape[1]):
        names = [columns[slot].term if slot < len(columns) else "" for columns in records]
        filled = ~np.isnan(values[:, slot])
        present[:, slot] = (filled & responding).any(axis=1)
        for i in np.flatnonzero(~present[:, slot]).tolist():
            present[i, slot] = slot < len(records[i]) and not cells.lacks_data(i, records[i][slot])
        causes.append((names, used & ~filled & present[:, slot, None]))
        used &= ~causes[-1][1]
    return present


def _opening_columns(cells: Cells, table: Table, used: Mask) -> Index:
    """Return the first columns of each series, which have no lags by construction; that is no fault of the data."""
    if cells.series is None or not used.any():
        return np.empty(0, dtype=np.intp)
    places = np.arange(len(cells.series)) - np.searchsorted(cells.series, cells.series)
    distinct = distinct_designs(cells.columns)
    deepest = max(
        record.lag_depth for design in distinct for record in (design.response, *design.regressors, *design.instruments)
    )
    depth = min(int(places[used.any(axis=0)].min()), deepest)
    opening = np.flatnonzero(places < depth)
    if len(opening):
        cells.dropped["no earlier period to lag"] = lost = int((cells.rows[:, opening] >= 0).sum())
        what = count(depth, "period") + (" of each unit" if cells.series.any() else "")
        table.tell(note("lag_start", f"The lags need the first {what} ({count(lost, 'observation')})."))
    return opening


def _closing_columns(cells: Cells, table: Table, used: Mask) -> Index:
    """Return the last columns of each series, which have no leads."""
    if cells.series is None or not used.any():
        return np.empty(0, dtype=np.intp)
    places = np.searchsorted(cells.series, cells.series, side="right") - 1 - np.arange(len(cells.series))
    depth = min(int(places[used.any(axis=0)].min()), -min(_lags(cells)))
    closing = np.flatnonzero(places < depth)
    if len(closing):
        cells.dropped["no later period to lead"] = lost = int((cells.rows[:, closing] >= 0).sum())
        what = count(depth, "period") + (" of each unit" if cells.series.any() else "")
        table.tell(note("lag_start", f"The leads need the last {what} ({count(lost, 'observation')})."))
    return closing


def _lags(cells: Cells) -> set[int]:
    distinct = distinct_designs(cells.columns)
    records = (record for design in distinct for record in (design.response, *design.regressors, *design.instruments))
    return {0, *(lag for record in records for _, lag in record.inputs)}


def _no_complete_row(cells: Cells, with_period_means: bool) -> EstimationError:
    columns = cells.columns[0]
    longest = int((cells.rows >= 0).sum(axis=1).max())
    reach = max(_lags(cells)) - min(_lags(cells))
    advice = ""
    if reach >= longest:
        n_regressors = 2 * len(columns.regressors) if with_period_means else len(columns.regressors)
        spare = longest - reach - n_regressors
        advice = lags_that_fit(columns, spare, with_period_means=with_period_means)
        advice = advice or f"The lags and leads use up {count(reach, 'period')}, and the data have only {longest:,}."
    return EstimationError(
        "too_few_periods", f"No row has values for the response and all regressors.\n{advice}".strip()
    )


def drop(table: Table, dropped: dict[str, int], rule: str, reason: str, rows: Index) -> None:
    dropped[reason] = len(rows)
    what = f"{count(len(rows), 'observation')} with {reason} (first on {table.where(int(rows.min()))})"
    if rule == "error":
        table.problem(
            "missing_values",
            f"Found {what}, and {mention('missing', 'error')} refuses that.\nFill them in, or use "
            f"{mention('missing', 'keep')}.",
        )
    else:
        table.tell(Notice("dropped_rows", f"Dropped {what}."))


def _report_absent_terms(cells: Cells, table: Table, terms: list[tuple[str, ...]], present: Mask, used: Mask) -> None:
    places: dict[str, list[str]] = {}
    for i, slot in np.argwhere(~present & used.any(axis=1, keepdims=True)):
        if slot < len(terms[i]):
            places.setdefault(terms[i][slot], []).append(cells.equations[i])
    for term, where in places.items():
        message = f"'{term}' is empty in {count(len(where), 'equation')} ({listing(where)}) and is left out there."
        table.tell(Notice("empty_regressor", message))


def _apply_missing_rule(cells: Cells, table: Table, rule: str, used: Mask, holes: Mask) -> None:
    i, t = np.unravel_index(np.argmax(holes), holes.shape)
    example = f"'{cells.equations[i]}' in {cells.period_name(int(t))}"
    what = f"The panel is unbalanced: it lacks {count(int(holes.sum()), 'observation')}, first {example}"
    if rule == "keep":
        table.tell(note("unbalanced", f"{what}. Every complete row is used."))
    elif rule == "error":
        table.problem(
            "unbalanced",
            f"{what}, and {mention('missing', 'error')} refuses that.\nUse {mention('missing', 'keep')} or "
            "drop-periods.",
        )
    else:
        incomplete = holes.any(axis=0)
        cells.dropped["its period is incomplete"] = lost = int(used[:, incomplete].sum())
        used[:, incomplete] = False
        if not used.any():
            raise EstimationError(
                "too_few_periods",
                f"No period is complete, so {mention('missing', 'drop-periods')} leaves nothing.\nUse "
                f"{mention('missing', 'keep')}.",
            )
        message = (
            f"Dropped {count(int(incomplete.sum()), 'incomplete period')} ({count(lost, 'observation')}); the first "
            f"lacks {example}."
        )
        table.tell(Notice("dropped_periods", message))
