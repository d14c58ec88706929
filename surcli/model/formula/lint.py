"""Find arithmetic on the right side of a formula, where + - * / and ^ work on terms and would mean something else."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from surcli.model.formula.syntax import FormulaError
from surcli.model.formula.terms import Outline

_PRECEDENCE = {"+": 0, "-": 0, "*": 1, "/": 1, "in": 1, ":": 2, "**": 3, "^": 3}


def first_misreading(outline: Outline) -> str | None:
    """Return why the formula would not mean what it seems to, with the spelling that does; in terms of aliases."""
    if outline.is_plain_sum:
        return None
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    if "|" in outline.text:
        raise FormulaError("'|' has no meaning here. To join conditions write I(a > 0 | b > 0).")
    if re.search(r"[<>=&!]", outline.text):
        raise FormulaError("a comparison goes inside I(...), as in I(x > 0).")
    try:
        tree = DefaultFormulaParser().get_ast(outline.text)
        complaint = next(_Reader(outline).complaints(tree), None) or _unused(outline, tree)
    except FormulaicError as error:
        raise FormulaError(outline.named(str(error).splitlines()[0])) from None
    return complaint and outline.named(complaint)


def _sign(node: Any) -> str | None:
    return node.operator.symbol if hasattr(node, "operator") else None


def _typed(node: Any, context: int = 0) -> str:
    if (sign := _sign(node)) is None:
        return str(node.token)
    rank = _PRECEDENCE.get(sign, 0)
    if len(node.args) == 1:
        return sign + _typed(node.args[0], 1)
    spelled = {"+": " + ", "-": " - ", "^": "**", ":": "*"}.get(sign, sign)
    text = _typed(node.args[0], rank + (rank == 3)) + spelled + _typed(node.args[1], rank + 1)
    return f"({text})" if rank < context else text


def _names(terms: Any) -> set[str]:
    return {factor.expr for term in terms for factor in term.factors if factor.expr.startswith("_surf")}


def _placeholders(node: Any) -> set[str]:
    return set(re.findall(r"_surf\d+_", _typed(node)))


def _unused(outline: Outline, tree: Any) -> str | None:
    """`rf + mkt - rf` adds a term only to take it away."""
    if unused := sorted(outline.factors.keys() - _names(tree.to_terms())):
        return f"{unused[0]} is added and then removed. For a difference write I(... - {unused[0]})."
    return None


class _Reader:
    def __init__(self, outline: Outline) -> None:
        self.factors = outline.factors

    def complaints(self, node: Any, *, outermost: bool = True) -> Iterator[str]:
        steps = []
        while _sign(node) in ("+", "-") and len(node.args) == 2:  # a loop, since a sum may have thousands of terms
            steps.append((_sign(node), node.args[1]))
            node = node.args[0]
        if not steps:
            yield from self._operation(node)
            return
        present = set[Any]()
        previous = None
        for sign, operand in [("+", node), *reversed(steps)]:
            yield from self.complaints(operand, outermost=False)
            terms = set(operand.to_terms())
            text = _typed(operand, 1)
            whole = f"{previous} {sign} {text}" if previous else f"{sign}{text}"
            if not _placeholders(operand) and (text != "1" or (sign == "-" and not outermost)) and previous:
                yield f"a number is no term. For arithmetic write I({whole})."
            elif sign == "-" and text != "1" and not terms <= present:
                whole = whole if previous != "1" or not outermost else f"-{text}"
                yield f"'- {text}' removes a term that is not there. For arithmetic write I({whole})."
            present = present | terms if sign == "+" else present - terms
            previous = text if previous is None or outermost else whole
            if outermost and text == "1":
                previous = None

    def _operation(self, node: Any) -> Iterator[str]:
        if (sign := _sign(node)) is None:
            return
        remedy = f"For arithmetic write I({_typed(node)})."
        if len(node.args) == 1 and sign == "-" and _placeholders(node):
            yield f"'{_typed(node)}' removes a term that is not there. {remedy}"
        elif sign in ("*", "/", "**", "^") and re.search(r"\(1 |[+-] 1\)", _typed(node)):
            yield f"a number is no term. {remedy}"
        elif sign in ("**", "^"):
            base, power = node.args
            if not (_typed(power).isdecimal() and 2 <= int(_typed(power)) <= len(base.to_terms())) or (
                set(node.to_terms()) == set(base.to_terms())
            ):
                yield f"outside I(), a power asks for interactions, and here it would add none. {remedy}"
        elif len(node.args) == 2:
            left, right = map(_placeholders, node.args)
            number = next((arg for arg in node.args if not _placeholders(arg)), None)
            if number is not None and (sign != ":" or _sign(number) or not (left or right)):
                yield f"a number is no term. {remedy}"
            elif shared := sorted(left & right):
                square = f"For its square write I({shared[0]}**2)."
                yield f"{shared[0]} would be crossed with itself, to no effect. {remedy if sign == '/' else square}"
            elif (
                sign == "/" and all(map(self._is_measure, left)) and all(self.factors[n].levels is None for n in right)
            ):
                yield f"outside I(), a/b means a + a:b. For the ratio write I({_typed(node)})."
        for arg in node.args:
            yield from self.complaints(arg, outermost=False)

    def _is_measure(self, placeholder: str) -> bool:
        """Tell whether a factor is neither a category nor a dummy, within which a slope may well be nested."""
        factor = self.factors[placeholder]
        return factor.levels is None and not np.isin(factor.vector.data[..., ~factor.vector.missing], (0, 1)).all()
