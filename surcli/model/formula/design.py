"""A design says how a row of the table becomes a response and regressors."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from surcli.base.errors import DataError, Notice, listing, note
from surcli.base.linalg import Array, Index
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.data.tabular.numbers import numbers, numeric_share
from surcli.data.tabular.table import Source, Table, is_index
from surcli.model.formula import foreign_syntax
from surcli.model.formula.model_columns import CONSTANT, ModelColumn

Column = Callable[[], Array]
"""A column computes one value per row, NaN where there is none. Called on demand, to keep few copies alive."""
Shift = Callable[[int], Index]
"""Given a number of periods, a shift returns each row's earlier row in the same unit, or -1 where there is none."""
NOT_USED = "These columns are not numeric, and are not used"
_ROW_NUMBER = re.compile(
    r"#|_?n_?|no|nr|num|id|_id|idx|index|index[._ ]?\d|level_0|unnamed.*|sl?[._ ]?no\.?|seq"
    r"|(row|obs|observation|line|record|case|serial)([._ ]?(n|no|nr|num|number|id|idx|index|names?))?\.?",
    re.IGNORECASE,
)
_NAMELESS = re.compile(r"X(\.\d+)?|V1|F1|[Cc]olumn_? ?0*[01]|_c0|field_?1")
"""This is what readers call a first column that has no name."""
_STEPS_OF_ONE = 0.7
"""This is the least share of steps of one in row numbers that restart with each unit. Units of four rows have 0.75."""


@dataclass(frozen=True)
class Rows:
    """This holds what a formula may ask about the table's rows, besides their cells."""

    shift: Shift
    dates: Callable[[str], np.ndarray | None] = lambda name: None
    """This gives a column as one timestamp per row, NaT where it is empty, or None if it does not hold dates."""
    units: tuple[str, ...] = ()
    """These are the columns that name the unit."""


@dataclass(frozen=True)
class Regressors:
    """This holds the columns that a list of terms gives in a table."""

    records: tuple[ModelColumn, ...]
    values: tuple[Column, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(record.name for record in self.records)


@dataclass(frozen=True)
class Values:
    response: Column
    response_record: ModelColumn
    regressors: Regressors
    design: Design
    """This is the design with whatever it learned from these rows (levels, centres)."""


class Design(Protocol):
    @property
    def response(self) -> str: ...

    @property
    def uses_lags(self) -> bool: ...

    def columns(self, with_response: bool = True) -> list[str]: ...

    def label_columns(self) -> list[str]: ...

    def evaluate(self, table: Table, rows: Rows) -> Values: ...

    def keeping(self, baseline: Design) -> Design:
        """Return this design, with whatever `baseline` has learned, so that their coefficients mean the same."""

    def to_json(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Columns:
    """This design has plain columns. `regressors` of None stands for every numeric column that has no other role."""

    response: str
    regressors: tuple[str, ...] | None
    intercept: bool
    other_roles: Collection[str] = ()
    vouched: Collection[str] = ()
    """These are columns that a baseline used as regressors, and that are therefore never taken for row numbers."""
    uses_lags = False

    def columns(self, with_response: bool = True) -> list[str]:
        regressors = list(self.regressors or ())
        return [self.response, *regressors] if with_response else regressors

    def label_columns(self) -> list[str]:
        return []

    def keeping(self, baseline: Design) -> Columns:
        return replace(self, vouched=baseline.columns(with_response=False))

    def evaluate(self, table: Table, rows: Rows) -> Values:
        names = self.regressors
        if names is None:
            names = _numeric_columns(table, {self.response, *self.other_roles}, self.vouched)
        return Values(
            partial(numbers, table, self.response),
            replace(ModelColumn.of_data(self.response), name=self.response, term=self.response),
            plain_regressors(table, names, self.intercept),
            Columns(self.response, names, self.intercept),
        )

    def to_json(self) -> dict[str, Any]:
        return {"response": self.response, "regressors": list(self.regressors or ()), "intercept": self.intercept}


def plain_regressors(table: Table, names: Sequence[str], intercept: bool) -> Regressors:
    columns: dict[ModelColumn, Column] = {}
    if intercept:
        columns[CONSTANT] = partial(np.ones, table.frame.height)
    for name in names:
        columns[ModelColumn.of_data(name)] = partial(numbers, table, name)
    return Regressors(tuple(columns), tuple(columns.values()))


def variable(source: Source, name: str, role: str) -> str:
    """Return the column that --x or --y names.

    For a transform, the error gives the formula and not the nearest name.
    """
    if source.find(name) is None and (hint := foreign_syntax.for_column(name, role, source.find)):
        raise DataError("unknown_column", f"There is no column '{name}' ({mention(role)}). {hint}")
    return source.resolve(name, mention(role))


def named_columns(source: Source, response: str, regressors: Sequence[str], intercept: bool) -> Columns:
    y = variable(source, response, "y")
    x = tuple(dict.fromkeys(variable(source, name, "x") for name in regressors))
    require(y not in x, f"'{y}' is both the response and a regressor.")
    return Columns(y, x, intercept)


def split_names(groups: Sequence[str], is_known: Callable[[str], object]) -> list[str]:
    """`a,b` is two names, unless that is itself a known name."""
    names = []
    for group in groups:
        parts = group.split(",")
        if is_known(group):
            parts = [group]
        elif not all(map(is_known, parts)):
            parts = foreign_syntax.split_outside(group, ",")  # lag(x, 2) is one name
        names += [name for name in parts if name.strip()]
    return names


def _counts_rows(table: Table, name: str) -> bool:
    """Has the column a usual name for row numbers, and such values? A price index or a count has not."""
    first = next(column for column in table.frame.columns if not is_index(column) or column == name) == name
    if not (_ROW_NUMBER.fullmatch(name.strip()) or (first and _NAMELESS.fullmatch(name))):
        return False
    values = numbers(table, name)
    if len(values) < 3 or (values % 1 != 0).any() or values.min() < 0:
        return False
    steps = np.diff(values)
    shuffled = len(np.unique(values)) == len(values) and np.ptp(values) < 2 * len(values)
    restarts = values.min() <= 1 and (steps == 1).mean() >= _STEPS_OF_ONE
    return bool(shuffled or (steps > 0).all() or restarts)


def _numeric_columns(table: Table, taken: Collection[str], vouched: Collection[str]) -> tuple[str, ...]:
    """A column counts if at least half its filled cells are numbers; its other cells are then errors."""
    chosen = []
    text = []
    for name in table.frame.columns:
        if name in taken:
            continue
        share = numeric_share(table, name)
        if is_index(name) and name not in vouched:
            if share is not None:
                table.tell(note("index_column", f"The unnamed column '{name}' is taken for a row index and not used."))
        elif share is None:
            table.tell(Notice("empty_column", f"The column '{name}' is empty and is not used."))
        elif share == 1 and name not in vouched and _counts_rows(table, name):
            message = (
                f"The column '{name}' is taken for row numbers and not used. To use it, name it with {mention('x')}."
            )
            table.tell(note("index_column", message))
        elif share >= 0.5:
            chosen.append(name)
        elif share:
            table.problem(
                "non_numeric",
                f"The column '{name}' holds {share:.0%} numbers and otherwise text, so it is unclear whether it is a "
                f"regressor.\nName the regressors with {mention('x')}.",
            )
        else:
            text.append(name)
    message = f"The regressors are all the other numeric columns: {listing(chosen, 30) or 'none'}."
    table.tell(note("default_regressors", message + (f" {NOT_USED}: {listing(text, 30)}." if text else "")))
    return tuple(chosen)


def shifter(units: Index, positions: Index, step: int, valid: np.ndarray) -> Shift:
    """Return a function that lags within a unit, in time order.

    A gap in time gives no value rather than an older one.
    """

    def shift(periods: int) -> Index:
        rows = np.flatnonzero(valid)
        moments = np.unique(positions[rows])
        keys = units[rows].astype(np.int64) * len(moments) + np.searchsorted(moments, positions[rows])
        order = np.argsort(keys)
        if (np.diff(keys[order]) == 0).any():
            raise DataError("duplicate_observation", "A unit has two rows for one period, so its lags are not defined.")
        wanted = positions[rows] - periods * step
        place = np.minimum(np.searchsorted(moments, wanted), len(moments) - 1)
        target = units[rows].astype(np.int64) * len(moments) + place
        candidates = order[np.minimum(np.searchsorted(keys[order], target), len(keys) - 1)]
        earlier = np.full(len(units), -1)
        earlier[rows] = np.where((moments[place] == wanted) & (keys[candidates] == target), rows[candidates], -1)
        return earlier

    return shift
