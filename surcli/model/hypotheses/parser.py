"""The one parser of what users write about coefficients: restrictions, hypotheses and combinations."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Protocol

from surcli.base.errors import UsageError
from surcli.model.hypotheses.functions import AGGREGATES, FUNCTIONS, CoefficientFunction

_NUMBER = re.compile(r"(?!\d+\.(?![eE][+-]?\d)[^\W\d])(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
"""A number is not the start of Stata's 2.region, which names a dummy."""
_CALL = re.compile(rf"(ln|{'|'.join(FUNCTIONS)})\s*\(")
_NAMED = re.compile(r"\s*([^:\[\]()`=]*[^:\[\]()`=\s])\s*:(.+)", re.DOTALL)
_DEEPEST = 100
"""So many levels may be nested. The parser recurses several calls for each, and Python allows 1,000."""
_SHORT = 20
_MOST_REPEATED = 2_000
"""This bounds terms and operations. `a = b = c` works out its first side for each `=`, at a millisecond each."""


class Names(Protocol):
    """This is what the parser asks of the coefficients. Each method takes the text still to be read."""

    def term_at(self, rest: str) -> tuple[str, int] | None: ...

    def coefficient(self, rest: str, text: str) -> tuple[CoefficientFunction, str]: ...

    def several(self, rest: str, text: str) -> tuple[list[CoefficientFunction], str] | None: ...

    def column_mean(self, rest: str, text: str) -> tuple[CoefficientFunction, str] | None: ...

    def settled(self, function: CoefficientFunction, text: str) -> CoefficientFunction: ...


@dataclass(frozen=True)
class Combination:
    name: str
    text: str
    expression: CoefficientFunction


def invalid_statement(text: str, why: str) -> UsageError:
    return UsageError("invalid_restriction", f"Cannot use '{text}': {why}")


def parse_statements(text: str, names: Names) -> list[CoefficientFunction]:
    """Parse expressions that equal zero. `a = b = c` is two, and one without `=` is compared with zero."""
    return _Parser(text, names).statements()


def parse_combination(text: str, names: Names) -> Combination:
    """Parse `name: expression`, or the expression alone. A colon may also be that of an interaction."""
    try:
        return Combination(text.strip(), text.strip(), _Parser(text, names).single())
    except UsageError:
        if (named := _NAMED.fullmatch(text)) is None:
            raise
    return Combination(named[1], named[2].strip(), _Parser(named[2].strip(), names).single())


class _Parser:
    def __init__(self, text: str, names: Names) -> None:
        self.text = text
        self.rest = text.strip()
        self.names = names
        self.depth = 0

    def statements(self) -> list[CoefficientFunction]:
        expressions = self._statement()
        while self._take(","):
            expressions += self._statement()
        return self._finish(expressions, "[demand]price + 2*[supply]cost = 0")

    def single(self) -> CoefficientFunction:
        return self._finish([self._sum()], "name: [demand]income / [demand]price")[0]

    def _finish(self, expressions: list[CoefficientFunction], example: str) -> list[CoefficientFunction]:
        if self.rest.startswith(("<", ">", "!=", "\u2264", "\u2265")):
            why = (
                "only equalities can be imposed or tested. Fit the model without it, and if the estimate breaks the "
                "inequality, impose its bound with =. For a one-sided test, halve the p-value of the equality if the "
                "estimate lies on the side of the alternative."
            )
            raise invalid_statement(self.text, why)
        if self.rest:
            raise invalid_statement(self.text, f"'{self.rest}' is not understood. Write it as \"{example}\".")
        for expression in expressions:
            if not expression.degree:
                raise invalid_statement(self.text, "it names no coefficient.")
            if not all(len(equations) for _, equations in expression.walk(expression.equations())):
                raise invalid_statement(self.text, "no equation has all of its terms.")
        return [self.names.settled(expression, self.text) for expression in expressions]

    def _take(self, *symbols: str) -> str:
        symbol = next((symbol for symbol in symbols if self.rest.startswith(symbol)), "")
        self.rest = self.rest[len(symbol) :].lstrip()
        return symbol

    def _statement(self) -> list[CoefficientFunction]:
        if group := self.names.several(self.rest, self.text):
            coefficients, self.rest = group
            return coefficients
        sides = [self._sum()]
        while self._take("==", "="):
            sides.append(self._sum())
        size = sum(1 for _ in sides[0].walk(sides[0].equations()))
        if size > _SHORT and size * (len(sides) - 2) > _MOST_REPEATED:
            raise invalid_statement(self.text, "its first side is too long for so many '='. Put a short side first.")
        return [CoefficientFunction("-", (sides[0], side)) for side in sides[1:]] or sides

    def _sum(self) -> CoefficientFunction:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign == "+" else _negated(self._product()))
        return _balanced_sum(terms)

    def _product(self) -> CoefficientFunction:
        total = self._signed()
        depth = self.depth
        while (symbol := self._take("*", "/")) or (self.rest.startswith("[") and not total.degree):
            self.depth += 1
            total = CoefficientFunction(symbol or "*", (total, self._signed()))
        self.depth = depth
        return total

    def _signed(self) -> CoefficientFunction:
        """A power binds more tightly than a sign, and to the right: -a^b^c is -(a^(b^c))."""
        self.depth += 1
        if self.depth > _DEEPEST:
            raise invalid_statement(self.text, "it is nested too deeply.")
        if sign := self._take("+", "-"):
            expression = self._signed() if sign == "+" else _negated(self._signed())
        else:
            expression = self._atom()
            if self._take("^", "**"):
                expression = CoefficientFunction("^", (expression, self._signed()))
        self.depth -= 1
        return expression

    def _atom(self) -> CoefficientFunction:
        number = _NUMBER.match(self.rest)
        bare = self.names.term_at(self.rest)
        if number and (bare is None or bare[1] <= number.end()):
            return CoefficientFunction("number", number=float(self._take(number[0])))
        if bare is None and self._take("("):
            return self._bracketed()
        if "mean" in self.rest and (mean := self.names.column_mean(self.rest, self.text)):
            expression, self.rest = mean
            return expression
        if bare is None and (call := _CALL.match(self.rest)):
            self._take(call[0])
            inner = self._bracketed()
            if call[1] in AGGREGATES and not inner.per_equation:
                raise invalid_statement(self.text, f"{call[1]}() runs over equations, so give it a term without one.")
            return CoefficientFunction("log" if call[1] == "ln" else call[1], (inner,))
        expression, self.rest = self.names.coefficient(self.rest, self.text)
        return expression

    def _bracketed(self) -> CoefficientFunction:
        inner = self._sum()
        if not self._take(")"):
            raise invalid_statement(self.text, "a bracket is not closed.")
        return inner


def _negated(expression: CoefficientFunction) -> CoefficientFunction:
    return CoefficientFunction("-", (CoefficientFunction("number"), expression))


def _balanced_sum(terms: list[CoefficientFunction]) -> CoefficientFunction:
    """A sum of thousands of terms must not be thousands deep."""
    half = len(terms) // 2
    return CoefficientFunction("+", (_balanced_sum(terms[:half]), _balanced_sum(terms[half:]))) if half else terms[0]
