"""`column_mean(x)`: a number from the data, within a function of coefficients."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from surcli.base.errors import UsageError, suggestion
from surcli.estimation.core.system import System
from surcli.model.hypotheses.functions import AGGREGATES, CoefficientFunction
from surcli.model.hypotheses.parser import invalid_statement
from surcli.model.panel.column_means import ColumnMeans

_CALL = re.compile(r"(?P<function>column_mean|mean)\s*\(\s*(?:`(?P<quoted>[^`]+)`|(?P<name>[^()`]+?))\s*\)")


@dataclass(frozen=True)
class AtMeans:
    data: ColumnMeans | None
    system: System

    def read(
        self, rest: str, text: str, equation: int | None, is_term: Callable[[str], bool]
    ) -> tuple[CoefficientFunction, str] | None:
        """Return the mean that starts `rest`, and what follows it. `mean(x)` is one where x is a column and no term."""
        if (call := _CALL.match(rest)) is None:
            if re.match(r"column_mean\s*\(", rest):
                raise invalid_statement(text, "column_mean() takes the name of one column of the data.")
            return None
        name = call["quoted"] or call["name"]
        names = [] if self.data is None else self.data.names
        if call["function"] == "mean" and (name not in names or is_term(name)):
            return None
        if name not in names:
            raise UsageError("unknown_term", f"'{text}': the model uses no column '{name}'. {suggestion(name, names)}")
        placeholder = CoefficientFunction("column_mean", column=name)
        return placeholder if equation is None else self._mean(name, [equation]), rest[call.end() :].lstrip()

    def _mean(self, name: str, equations: list[int] | slice) -> CoefficientFunction:
        assert self.data is not None
        sums, weights = (part[equations].sum() for part in self.data.totals(name, self.system))
        return CoefficientFunction("number", number=sums / weights if weights else np.nan, column=name)

    def _mean_by_equation(self, name: str) -> CoefficientFunction:
        assert self.data is not None
        sums, weights = self.data.totals(name, self.system)
        means = sums / np.where(weights > 0, weights, np.nan)
        return CoefficientFunction(
            "number", places=np.zeros(len(means), np.intp), bare=True, multiples=means[:, None], column=name
        )

    def settled(self, function: CoefficientFunction, text: str) -> CoefficientFunction:
        """Take each mean over the observations of the equation whose coefficient it goes with."""
        if not _has_means(function):
            return function
        nodes = [node for node, _ in function.walk(function.equations())]
        if function.operation in ("+", "-", *AGGREGATES) and all(
            part.degree or not _has_means(part) for part in function.parts
        ):
            return replace(function, parts=tuple(self.settled(part, text) for part in function.parts))
        if function.per_equation:
            return self._replace_means(function, self._mean_by_equation, text)
        if any(node.bare for node in nodes):
            return self._replace_means(function, lambda name: self._mean(name, slice(None)), text)
        width = self.system.present.shape[1]
        owners = sorted({int(node.places[0]) // width for node in nodes if node.places is not None})
        return self._replace_means(function, lambda name: self._common_mean(name, owners, text), text)

    def _common_mean(self, name: str, equations: list[int], text: str) -> CoefficientFunction:
        first, *others = (self._mean(name, [i]) for i in equations)
        if not np.allclose([other.number for other in others], first.number, rtol=1e-12, atol=0):
            example = f"[{self.system.equations[equations[0]]}]column_mean({name})"
            raise invalid_statement(
                text, f"the mean of '{name}' differs between its equations. Name one, as in {example}."
            )
        return first

    def _replace_means(
        self, function: CoefficientFunction, mean: Callable[[str], CoefficientFunction], text: str
    ) -> CoefficientFunction:
        if function.operation == "column_mean":
            return mean(function.column)
        if function.operation in AGGREGATES:
            return self.settled(function, text)
        return replace(function, parts=tuple(self._replace_means(part, mean, text) for part in function.parts))

    def doubtful(self, function: CoefficientFunction) -> list[str]:
        """Return the columns that a `mean(x)` may have meant, since it multiplies or divides a coefficient."""
        outer = list(_outside_aggregates(function))
        if function.degree < 2 and not any(node.operation == "number" and node.column for node in outer):
            return []
        if not any(node.column or node.operation == "coefficient" for node in outer):
            return []
        names = [] if self.data is None else self.data.names
        inner = (node.parts[0] for node in outer if node.operation == "mean")
        return list(
            dict.fromkeys(part.column for part in inner if part.operation == "coefficient" and part.column in names)
        )


def _has_means(function: CoefficientFunction) -> bool:
    return function.operation == "column_mean" or any(map(_has_means, function.parts))


def _outside_aggregates(function: CoefficientFunction) -> Iterator[CoefficientFunction]:
    yield function
    for part in () if function.operation in AGGREGATES else function.parts:
        yield from _outside_aggregates(part)
