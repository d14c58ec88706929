"""The cells of tables. Each is text that remembers what it stands for, so that a column can be set as a whole."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Literal, Self

NONE = "n/a"
STARS = (0.1, 0.05, 0.01)
SMALLEST_PLAIN = 1e-6
LARGEST_PLAIN = 1e8
"""A column with a number outside these two is written with exponents."""
_WHOLE = re.compile(r"[(<-]*[\d,]+")


class Number(str):
    value: float | None = None
    """The value is None for what keeps its text under --digits: a count or a p-value."""
    significant: int | None = None
    """This many digits are wanted, if the column is to choose the notation."""
    p: float | None = None
    bracketed = False

    def starred(self, p: float | None) -> Self:
        """Under --stars it will show this p-value."""
        self.p = p
        return self

    def in_brackets(self) -> Number:
        cell = Number(f"({self})")
        vars(cell).update(vars(self), bracketed=True)
        return cell


class Typeset(str):
    """A format with symbols has a better spelling for these words of ours."""

    unicode: str
    latex: str


def typeset(plain: str, unicode: str, latex: str) -> Typeset:
    cell = Typeset(plain)
    cell.unicode = unicode
    cell.latex = latex
    return cell


class Phrase(str):
    """A phrase joins users' text and typeset words. Each part is written by its own rule."""

    pieces: tuple[str, ...]


def phrase(*pieces: str) -> Phrase:
    whole_text = Phrase("".join(pieces))
    whole_text.pieces = pieces
    return whole_text


def spelled(cell: str, escape: Callable[[str], str], form: Literal["unicode", "latex"]) -> str:
    """Spell a cell for a format with symbols, which escapes all text but ours."""
    if isinstance(cell, Phrase):
        return "".join(spelled(piece, escape, form) for piece in cell.pieces)
    return getattr(cell, form) if isinstance(cell, Typeset) else escape(cell)


def _cell(text: str, value: float, significant: int | None = None) -> Number:
    cell = Number(text)
    cell.value = value
    cell.significant = significant
    return cell


def _plain(value: float, digits: int) -> str:
    if value == 0:
        return "0"
    leading = math.floor(math.log10(abs(value)))
    decimals = min(digits, 4) - 1 - leading if leading < -3 else min(max(digits - 1 - leading, 0), 6)
    return f"{value:z.{decimals}f}"


def number(value: float | None, digits: int = 6) -> Number:
    """Write about `digits` significant digits, without an exponent where that stays short."""
    if value is None or not math.isfinite(value):
        return Number(NONE)
    is_short = value == 0 or 1e-3 <= abs(value) < LARGEST_PLAIN
    return _cell(_plain(value, digits) if is_short else f"{value:.{min(digits - 1, 3)}e}", value, digits)


def fixed(value: float | None, decimals: int = 3) -> Number:
    if value is None or not math.isfinite(value):
        return Number(NONE)
    if abs(value) >= 1e6:
        return _cell(number(value, 3), value, 3)
    return decimal(value, decimals)


def decimal(value: float | None, decimals: int) -> Number:
    """Write a number with these decimals, and never with an exponent."""
    return Number(NONE) if value is None else _cell(f"{value:z.{decimals}f}", value)


def with_exponent(value: float, decimals: int) -> Number:
    return _cell(f"{value:z.{decimals}e}", value)


def whole(value: int) -> Number:
    return Number(f"{value:,}")


def p_value(value: float | None) -> Number:
    return Number("<0.001" if value is not None and value < 0.0005 else fixed(value))


def p_statement(value: float) -> str:
    text = "p < 0.001" if value < 0.0005 else f"p = {value:.3f}"
    return typeset(text, text, f"${text}$")


def parts(cell: str) -> tuple[str, str]:
    """Split a cell into what stands before the decimal point, and the rest."""
    integer = _WHOLE.match(cell) if isinstance(cell, Number) else None
    return (cell[: integer.end()], cell[integer.end() :]) if integer else (cell, "")


def settled(column: Sequence[str], digits: int | None, *, stars: bool) -> list[str]:
    """Write all numbers of a column with an exponent or none of them, and with `digits` decimals if that is given."""
    free = (abs(cell.value) for cell in column if isinstance(cell, Number) and cell.significant and cell.value)
    exponents = not all(SMALLEST_PLAIN <= size < LARGEST_PLAIN for size in free)

    def written(cell: str) -> str:
        if not isinstance(cell, Number) or cell.value is None:
            return NONE if cell == NONE else cell
        if digits is None and not (exponents or stars or "e" in cell):
            return cell
        if digits is not None:
            text = f"{cell.value:z.{digits}{'e' if abs(cell.value) >= 1e15 else 'f'}}"
        elif exponents:
            text = f"{cell.value:z.{(cell.significant or 3) - 1}e}"
        else:
            text = _plain(cell.value, cell.significant) if cell.significant else cell.strip("()")
        if stars and cell.p is not None:
            text += "*" * sum(cell.p < level for level in STARS)
        return Number(f"({text})" if cell.bracketed else text)

    return [written(cell) for cell in column]
