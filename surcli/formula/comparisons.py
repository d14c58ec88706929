"""Comparisons with text: `g == 'west'` goes by labels, and `time >= '2008Q3'` by the calendar."""

from __future__ import annotations

import ast
import re

import numpy as np
import polars as pl

from surcli.core.linalg import Array
from surcli.errors import Notice, suggestion
from surcli.formula.syntax import FormulaError
from surcli.formula.vector import Variables, Vector

COMPARE: dict[type, np.ufunc] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_MONTHS = {"q": 3, "h": 6, "m": 1, "-": 1}
Span = tuple[float, float]
"""The first moment of a period and that of the next, in seconds."""


def _seconds(moments: np.ndarray | np.datetime64) -> Array:
    return np.asarray((moments - np.datetime64(0, "us")) / np.timedelta64(1, "s"))


def span_of(text: str) -> Span | None:
    """A year, half, quarter, month, day or moment, written with the year first."""
    text = text.strip().lower()
    if match := re.fullmatch(r"(\d{4})(?:[- ]?([qhm-])(\d\d?))?", text):
        months, part = (_MONTHS[match[2]], int(match[3]) - 1) if match[2] else (12, 0)
        start = np.datetime64(match[1], "M") + part * months
        return (float(_seconds(start)), float(_seconds(start + months))) if 0 <= part * months < 12 else None
    if not re.match(r"\d{4}\D\d\d?\D\d", text):
        return None
    from surcli.periods.dates import parse_dates

    parsed = parse_dates(pl.Series([text.upper()]), None, lambda notice: None)[0]
    if parsed.null_count():
        return None
    moment = float(_seconds(parsed.to_numpy())[0])
    return moment, moment + (1e-3 if ":" in text else 86_400)


def _dates(label: Vector, variables: Variables) -> Array | None:
    """Each level's moment."""
    by_row = None if label.column is None else variables.rows.dates(label.column)
    return None if by_row is None or label.column is None else _seconds(variables.by_level(label.column, by_row))


def with_constant(label: Vector, sign: type, constant: str | float, variables: Variables) -> Array:
    """1, 0 or NaN in each row. A period is compared as a whole: `<= '2017'` includes December."""
    text = constant if isinstance(constant, str) else f"{constant:g}"
    equality, span = sign in (ast.Eq, ast.NotEq), span_of(text)
    moments = _dates(label, variables) if span else None
    name = label.column or "The expression"
    if span is not None and moments is not None:
        side = (moments >= span[1]).astype(float) - (moments < span[0])
        return label.recoded(np.where(np.isnan(moments), np.nan, COMPARE[sign](side, 0)))
    if not equality:
        raise FormulaError(
            f"'{name}' and {constant!r} cannot be put in order. Dates can, with the year first: "
            "I(time >= '2017-01-01'), or '2017Q1'. For levels write I(g in ['a', 'b'])."
        )
    if text not in label.levels and not variables.frozen:
        message = f"'{name}' is never '{text}', with which the formula compares it. {suggestion(text, label.levels)}"
        variables.table.tell(Notice("unmatched_level", message))
    return label.recoded([(level == text) == (sign is ast.Eq) for level in label.levels])


def of_labels(first: Vector, second: Vector, sign: type, variables: Variables) -> tuple[Array, Array]:
    """Numbers that compare as two columns of labels do: by date if both are dates, and else only for equality."""
    one, other = _dates(first, variables), _dates(second, variables)
    if one is not None and other is not None:
        return first.recoded(one), second.recoded(other)
    if sign not in (ast.Eq, ast.NotEq):
        raise FormulaError("text can only be compared with == or !=.")
    places = {level: place for place, level in enumerate(first.levels)}
    return first.data, second.recoded([places.get(level, -1) for level in second.levels])
