"""Finds, among a filter's tokens, the literals that a column is compared with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from surcli.data.reshape.where.parser import ARITHMETIC, COMPARISONS, Token

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_NOTHING = Token("sql", "")


@dataclass(frozen=True)
class Comparison:
    """A column against literals, and the tokens from `start` to `stop` that say so."""

    operator: str
    literals: list[Token]
    start: int
    stop: int
    negated: bool = False


def comparison_at(tokens: Sequence[Token], place: int) -> Comparison | None:
    def at(offset: int) -> Token:
        return tokens[place + offset] if 0 <= place + offset < len(tokens) else _NOTHING

    def ends(offset: int) -> bool:
        return not at(offset).among(*ARITHMETIC)

    if not (ends(-1) and ends(1)):
        return None
    if at(1).among(*COMPARISONS) and at(2).is_literal and ends(3):
        return Comparison(at(1).text, [at(2)], place, place + 3)
    if at(-1).among(*COMPARISONS) and at(-2).is_literal and ends(-3):
        return Comparison(_MIRRORED.get(at(-1).text, at(-1).text), [at(-2)], place - 2, place + 1)
    negated = at(1).among("NOT")
    word = 1 + negated
    if at(word).among("LIKE", "ILIKE"):
        return Comparison("LIKE", [at(word + 1)], place, place + word + 2, negated)
    if at(word).among("BETWEEN") and at(word + 1).is_literal and at(word + 3).is_literal and ends(word + 4):
        return Comparison("BETWEEN", [at(word + 1), at(word + 3)], place, place + word + 4, negated)
    if at(word).among("IN") and at(word + 1).among("("):
        last = word + 2
        while at(last).is_literal and at(last + 1).among(","):
            last += 2
        if at(last).is_literal and at(last + 1).among(")"):
            return Comparison(
                "IN", list(tokens[place + word + 2 : place + last + 1 : 2]), place, place + last + 2, negated
            )
    return None
