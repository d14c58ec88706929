"""Statements about coefficients to independent restrictions and hypotheses."""

from __future__ import annotations

from collections.abc import Sequence

from surcli.base.errors import Notice, UsageError, listing, note
from surcli.base.options import mention
from surcli.estimation.core.restrictions import Elimination, Linear
from surcli.model.hypotheses.coefficients import Coefficients, Row, invalid_statement

_LARGEST = 1e50
"""No restricted coefficient may exceed this. Products of the residuals' variances would overflow soon beyond it."""
_ROW_ROUNDING = 1e-9
"""A remainder below this share of the numbers that cancel in a row is rounding, and no contradiction."""
_TARGET_ROUNDING = 1e-13
"""So is one below this share of the largest right side, which is a few hundred roundings in double precision."""


def _independent_rows(
    known: Coefficients, rows: list[Row], sources: list[str], text: str
) -> tuple[Linear | None, list[str]]:
    """Keep the rows that earlier ones do not imply, and name those they do. A contradiction is an error."""
    k = known.shape[1]
    sides = [{i * k + slot: factor for (i, slot), factor in side.items()} for side, _ in rows]
    elimination = Elimination(sides)
    largest = max(abs(value) for _, value in rows)
    kept: list[int] = []
    implied = []
    for place, side in enumerate(sides):
        remainder = elimination.reduce(side, rows[place][1])
        if remainder.terms:
            elimination.keep(remainder)
            kept.append(place)
        elif abs(remainder.value) > _ROW_ROUNDING * remainder.magnitude + _TARGET_ROUNDING * largest:
            others = dict.fromkeys(sources[kept[i]] for i in elimination.sources(remainder))
            message = f"'{sources[place]}' contradicts {listing(others) or 'itself'}. Remove one of them."
            raise UsageError("contradictory_restrictions", message)
        else:
            implied.append(sources[place])
    shape = (known.shape[0], k)
    target = [rows[place][1] for place in kept]
    linear = Linear.of_terms([sides[place] for place in kept], target, shape, text) if kept else None
    return linear, list(dict.fromkeys(implied))


def parse_restrictions(
    known: Coefficients, texts: Sequence[str], pooled: Sequence[str]
) -> tuple[Linear | None, list[Notice]]:
    groups = [(mention("pool", name), known.equal_rows(name, mention("pool"))) for name in known.split(pooled)]
    groups += [(text, known.rows(text)) for text in texts]
    if not groups:
        return None, []
    for text, rows in groups:
        if any(0 < _LARGEST * max(map(abs, side.values()), default=0) < abs(value) for side, value in rows):
            raise invalid_statement(text, f"it would make a coefficient larger than {_LARGEST:g}.")
    sources = [source for source, rows in groups for _ in rows]
    linear, implied = _independent_rows(known, [row for _, rows in groups for row in rows], sources, "")
    if linear is not None and len(linear.target) == sum(map(len, known.slots)):
        raise UsageError(
            "invalid_restriction", "The restrictions fix every coefficient, so nothing is left to estimate."
        )
    message = f"{listing(implied)} follows, wholly or in part, from other restrictions."
    return linear, [note("redundant_restriction", message)] if implied else []


def parse_hypotheses(known: Coefficients, texts: Sequence[str], equal: Sequence[str]) -> list[Linear]:
    """Each --test is one joint hypothesis; so is each --test-equal, over all the terms it lists."""
    groups = [(text, known.rows(text)) for text in texts]
    for group in equal:
        rows = [row for name in known.split([group]) for row in known.equal_rows(name, mention("test_equal"))]
        groups.append((f"{group} equal across equations", rows))
    hypotheses = []
    for text, rows in groups:
        linear = _independent_rows(known, rows, [text] * len(rows), text)[0] if rows else None
        if linear is None:
            raise invalid_statement(text, "it is true whatever the coefficients are.")
        hypotheses.append(linear)
    return hypotheses
