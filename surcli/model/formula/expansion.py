"""Counts a formula's terms before they are made: those of `a*b*c*...` double with each factor."""

from __future__ import annotations

import math
import re
from typing import Any

from surcli.base.errors import EstimationError

_ALWAYS_ALLOWED = 1_024
"""Interactions, however few the rows: all those of 10 variables, or all pairs of 45. They take a second or two."""
_MOST_TERMS = 20_000
"""However many the rows: all pairs of 200 variables."""
_MOST_PRODUCTS = 100_000
"""formulaic finds the terms of a power by trying each ordered choice of its base's terms."""


def allowed_interactions(rows: float) -> float:
    """No sample tells more regressors apart than it has rows."""
    return max(rows, _ALWAYS_ALLOWED)


def too_large(what: str) -> EstimationError:
    return EstimationError(
        "too_large",
        f"The formula {what}.\nName the interactions that you need, as in a:b, or write (a + b + c)^2 for all pairs.",
    )


def require_few_terms(outline: str, rows: float) -> None:
    """`outline` is a right side with a placeholder for each factor."""
    if not re.search(r"[*^:/%]", outline):
        return
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    try:
        tree = DefaultFormulaParser().get_ast(outline)
    except FormulaicError:
        return  # reported, in the formula's own names, where its terms are made
    sizes: dict[int, int] = {}
    added = 0
    products = 0
    most = min(allowed_interactions(rows), _MOST_TERMS)
    for node in reversed(_nodes(tree)):
        parts = [sizes[id(part)] for part in getattr(node, "args", ())]
        sizes[id(node)], work = _size(node, parts) if len(parts) == 2 else (max(sum(parts), 1), 0)
        if parts:
            added += max(sizes[id(node)] - sum(parts), 0)
        products += work
        if added > most:
            raise too_large(f"would expand to more than {most:,} terms")
        if products > _MOST_PRODUCTS:
            raise too_large("has a power that is too high, or too many nested terms, to expand")


def _nodes(tree: Any) -> list[Any]:
    """Each before its operands. A loop, since a sum may have thousands of terms."""
    nodes = [tree]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    return nodes


def _size(node: Any, parts: list[int]) -> tuple[int, int]:
    """At most how many terms an operation gives, and how many products of terms it forms."""
    sign = node.operator.symbol
    (left, right) = parts
    if sign == ":":
        return left * right, left * right
    if sign == "*":
        return left + right + left * right, left * right
    if sign in ("/", "in"):
        return left + right, left + right
    if sign not in ("**", "^"):
        return left + right, right  # each bracket within a sum is expanded again
    words = [str(getattr(part, "token", "")) for part in _nodes(node.args[1])]
    power = max((int(word) for word in words if word.isdecimal()), default=1)
    # Powers beyond these bounds are refused anyway, and are slow to work out.
    chosen = min(power, _MOST_PRODUCTS.bit_length())
    return sum(math.comb(left, size) for size in range(1, chosen + 1)), max(left**chosen, power)
