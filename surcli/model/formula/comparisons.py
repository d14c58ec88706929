"""In a comparison with text, `g == 'west'` goes by labels, and `time >= '2008Q3'` by the calendar."""

from __future__ import annotations

import ast

import numpy as np
import polars as pl

from surcli.base.errors import Notice, suggestion
from surcli.base.linalg import Array
from surcli.data.periods import literals
from surcli.data.periods.clock import years_as_dates
from surcli.data.periods.dates import read_times
from surcli.data.periods.sniff import frequency_of
from surcli.data.tabular.numbers import numeric_share
from surcli.model.formula.syntax import FormulaError
from surcli.model.formula.vector import Variables, Vector

COMPARE: dict[type, np.ufunc] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


def _seconds(moments: np.ndarray) -> Array:
    return np.asarray((moments - np.datetime64(0, "us")) / np.timedelta64(1, "s"))


def _dates(label: Vector, variables: Variables) -> np.ndarray | None:
    """Return each level's timestamp."""
    if label.column is None or (by_row := variables.rows.dates(label.column)) is None:
        return None
    return variables.by_level(label.column, by_row)


def _years(label: Vector) -> np.ndarray | None:
    """Return the first moment of each level, if the levels are years such as 2001, 2001.25, FY2001 or 2001/02."""
    if label.column is None or not label.levels:
        return None
    values = read_times(pl.Series(label.levels).str.strip_chars()).values
    if values.null_count() or not values.dtype.is_numeric():
        return None
    return years_as_dates(values.to_numpy())


def _sides(label: Vector, text: str, variables: Variables, *, equality: bool) -> Array | None:
    """Return where each level lies from the period that `text` names, or None unless both are on the calendar."""
    if not any(map(str.isdecimal, text)):
        return None
    dates = _dates(label, variables)
    moments = _years(label) if dates is None else dates
    if moments is None or (span := literals.span_of(text, column=lambda: (label.levels, moments))) is None:
        return None
    sides = span.side(moments)
    # Codes can pass for years, so these go by their text unless only the calendar finds a match.
    may_be_codes = dates is None and (moments == moments.astype("M8[Y]")).all()
    if may_be_codes and equality and (text in label.levels or sides.all()):
        return None
    return sides


def on_calendar(label: Vector, text: str, variables: Variables) -> bool:
    """Are the levels periods, and does `text` name one?"""
    return _sides(label, text, variables, equality=False) is not None


def with_constant(label: Vector, sign: type, constant: str | float, variables: Variables) -> Array:
    """Return 1, 0 or NaN in each row. A period is compared as a whole: `<= '2017'` includes December."""
    text = constant if isinstance(constant, str) else f"{constant:g}"
    equality = sign in (ast.Eq, ast.NotEq)
    sides = None
    if isinstance(constant, str):
        sides = _sides(label, constant, variables, equality=equality)
    elif constant % 1 == 0:
        sides = _sides(label, f"{constant:.0f}", variables, equality=equality)
    if sides is not None:
        return label.recoded(np.where(np.isnan(sides), np.nan, COMPARE[sign](sides, 0)))
    name = label.column or "The expression"
    if not equality:
        raise FormulaError(
            f"'{name}' and {constant!r} cannot be put in order. Dates can, with the year first: "
            "I(time >= '2017-01-01'), or '2017Q1'. For levels write I(g in ['a', 'b'])."
        )
    if text not in label.levels and not variables.frozen:
        message = f"'{name}' is never '{text}', with which the formula compares it. {suggestion(text, label.levels)}"
        variables.table.tell(Notice("unmatched_level", message))
    return label.recoded([(level == text) == (sign is ast.Eq) for level in label.levels])


def _column_of(value: Vector, variables: Variables) -> str | None:
    """Return the column that a value is, if nothing was computed from it."""
    if value.column is not None:
        return value.column
    for name in variables.tree.aliases.columns:
        if numeric_share(variables.table, name) == 1 and variables.numbers(name) is value:
            return name
    return None


def warn_of_unquoted_date(value: Vector, sign: type, number: float, met: Array, variables: Variables) -> None:
    """200107 >= 2001 compares two numbers, as in saved fits. Say so if the calendar gives other rows than `met`."""
    text = f"{number:.0f}"
    if variables.frozen or number % 1 or frequency_of(text) is None:
        return
    name = _column_of(value, variables)
    if name is None or (dates := variables.rows.dates(name)) is None or (span := literals.span_of(text)) is None:
        return
    if (variables.numbers(name).data == number).any():  # 200107 among weeks is one of them, and no month
        return
    sides = span.side(dates)
    differs = (COMPARE[sign](sides, 0) != met) & ~np.isnan(sides) & ~np.isnan(met)
    if differs.any():
        message = (
            f"'{name}' holds dates, but the formula compares them with {text} as plain numbers. "
            f"To go by the calendar, put it in quotes: '{text}'."
        )
        variables.table.tell(Notice("unmatched_level", message))


def of_labels(first: Vector, second: Vector, sign: type, variables: Variables) -> tuple[Array, Array]:
    """Return numbers that compare as two columns of labels do: by date if both are dates, and else only for
    equality.
    """
    one = _dates(first, variables)
    other = _dates(second, variables)
    if one is not None and other is not None:
        return first.recoded(_seconds(one)), second.recoded(_seconds(other))
    if sign not in (ast.Eq, ast.NotEq):
        raise FormulaError("text can only be compared with == or !=.")
    places = {level: place for place, level in enumerate(first.levels)}
    return first.data, second.recoded([places.get(level, -1) for level in second.levels])
