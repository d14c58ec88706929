"""Turn evaluated factors into regressors.

formulaic expands the terms and codes the categories. The terms are counted first, since those of `a*b*c*...` double
with each factor.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from surcli.base.errors import DataError, EstimationError, count, listing
from surcli.base.linalg import Array
from surcli.base.runtime import require_memory
from surcli.estimation.core.system import INTERCEPT
from surcli.model.formula.syntax import FormulaError
from surcli.model.formula.vector import Vector

_ALWAYS_ALLOWED = 1_024
"""So many interactions are allowed however few the rows: all those of 10 variables, or all pairs of 45."""
_MOST_TERMS = 20_000
"""No more terms are allowed, however many the rows. All pairs of 200 variables fit."""
_MOST_PRODUCTS = 100_000
"""formulaic finds the terms of a power by trying each ordered choice of its base's terms."""
_PLACEHOLDER = re.compile(r"_surf\d+_")
_MOST_CROSSED_CATEGORIES = 8
"""To keep the dummies independent, formulaic compares every subset of a term's categories with every other."""


def _allowed_interactions(rows: float) -> float:
    """No sample tells more regressors apart than it has rows."""
    return max(rows, _ALWAYS_ALLOWED)


def _too_large(what: str) -> EstimationError:
    return EstimationError(
        "too_large",
        f"The formula {what}.\nName the interactions that you need, as in a:b, or write (a + b + c)^2 for all pairs.",
    )


def _require_few_terms(outline: str, rows: float) -> None:
    """Refuse a right side that would expand to too many terms. `outline` has a placeholder for each factor."""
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
    most = min(_allowed_interactions(rows), _MOST_TERMS)
    for node in reversed(_nodes(tree)):
        parts = [sizes[id(part)] for part in getattr(node, "args", ())]
        sizes[id(node)], work = _size(node, parts) if len(parts) == 2 else (max(sum(parts), 1), 0)
        if parts:
            added += max(sizes[id(node)] - sum(parts), 0)
        products += work
        if added > most:
            raise _too_large(f"would expand to more than {most:,} terms")
        if products > _MOST_PRODUCTS:
            raise _too_large("has a power that is too high, or too many nested terms, to expand")


def _nodes(tree: Any) -> list[Any]:
    """List each node before its operands. This is a loop, since a sum may have thousands of terms."""
    nodes = [tree]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    return nodes


def _size(node: Any, parts: list[int]) -> tuple[int, int]:
    """Return at most how many terms an operation gives, and how many products of terms it forms."""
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


@dataclass(frozen=True)
class Factor:
    name: str
    """The name has aliases in place of columns."""
    vector: Vector
    levels: list[Any] | None
    """These are the levels of a category, in the order of its dummies."""


@dataclass(frozen=True)
class TermColumn:
    name: str
    """The name has aliases in place of columns."""
    values: Array
    """The values are NaN wherever one of the factors has none."""
    factors: tuple[str, ...] = ()
    """These are the placeholders of its term."""
    is_whole_factor: bool = False
    """This says whether it is one factor as it stands, and no dummy, basis column, product or multiple."""


def levels_of(vector: Vector) -> list[Any]:
    if vector.kind == "label":
        return list(vector.levels)
    values = np.unique(vector.data[~vector.missing])
    return values.astype({"condition": bool, "whole": np.int64}.get(vector.kind, np.float64)).tolist()


@dataclass(frozen=True)
class Outline:
    """An outline is the right side with a placeholder for each factor."""

    text: str
    factors: dict[str, Factor]
    restore: Callable[[str], str]
    """This puts column names in place of aliases."""
    fitted_rows: float
    """The number of rows is infinite for a saved fit, whose sample may have been far longer than the new rows."""

    def __post_init__(self) -> None:
        _require_few_terms(self.text, self.fitted_rows)

    def named(self, text: str) -> str:
        return _PLACEHOLDER.sub(lambda m: self.factors[m[0]].name if m[0] in self.factors else m[0], text)

    @property
    def is_plain_sum(self) -> bool:
        """Such a formula needs no formulaic, and is spared its import."""
        numeric = all(factor.levels is None and not factor.vector.fields for factor in self.factors.values())
        return numeric and re.fullmatch(r"_surf\d+_(\s*\+\s*_surf\d+_)*", self.text) is not None

    def columns(self, height: int, *, intercept: bool) -> list[TermColumn]:
        if not self.is_plain_sum:
            return self._expanded_columns(height, intercept=intercept)
        columns = [TermColumn(INTERCEPT, np.ones(height))] if intercept else []
        for placeholder, factor in self.factors.items():
            values = np.where(factor.vector.missing, np.nan, factor.vector.data)
            columns.append(TermColumn(factor.name, values, (placeholder,), is_whole_factor=True))
        return columns

    def _expanded_columns(self, height: int, *, intercept: bool) -> list[TermColumn]:
        import formulaic
        import pandas as pd

        terms = formulaic.Formula(self.text if intercept else f"{self.text} - 1")
        if not isinstance(terms, formulaic.SimpleFormula):
            raise FormulaError("it may have only one '~' and no '|'.")
        self._require_room(terms, height)
        spec = formulaic.ModelSpec(terms, na_action="ignore", output="numpy")
        context = {placeholder: self._for_formulaic(factor) for placeholder, factor in self.factors.items()}
        matrix = spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(height)), context=context)
        values = np.array(matrix, dtype=np.float64, order="F")
        names = matrix.model_spec.column_names
        columns = {}
        for term, places in matrix.model_spec.term_indices.items():
            for factor in self._factors_of(term):
                values[np.ix_(factor.vector.missing, places)] = np.nan
            placeholders = tuple(factor.expr for factor in term.factors if factor.expr in self.factors)
            for place in places:
                is_whole = len(term.factors) == 1 and names[place] in self.factors
                columns[place] = TermColumn(self.named(names[place]), values[:, place], placeholders, is_whole)
        return [columns[place] for place in range(len(names))]

    def _factors_of(self, term: Any) -> list[Factor]:
        return [self.factors[factor.expr] for factor in term.factors if factor.expr in self.factors]

    def _require_room(self, terms: Any, height: int) -> None:
        def width(factor: Factor) -> int:
            return max(len(factor.vector.fields) if factor.levels is None else len(factor.levels), 1)

        columns = sum(math.prod(map(width, self._factors_of(term))) for term in terms)
        if (widest := max(self.factors.values(), key=width, default=None)) is not None:
            require_memory(
                4.0 * columns * height + 2.0 * width(widest) ** 2,
                f"A formula with up to {count(columns, 'regressor')} in {count(height, 'row')}",
                f"'{self.restore(widest.name)}' gives {count(width(widest), 'column')}. Is it meant to be a category?",
            )
        crossed = [factors for factors in map(self._factors_of, terms) if len(factors) > 1]
        most = _allowed_interactions(self.fitted_rows)
        by_term = sum(math.prod(map(width, factors)) for factors in crossed)
        saturated = math.prod(width(factor) + (factor.levels is None) for factor in self.factors.values())
        if min(by_term, saturated) > most:
            raise _too_large(f"has interactions that could give more than {most:,} regressors")
        spans = (sum(f.levels is not None or f.vector.spans_intercept for f in factors) for factors in crossed)
        if max(spans, default=0) > _MOST_CROSSED_CATEGORIES:
            raise _too_large(f"crosses more than {_MOST_CROSSED_CATEGORIES} categories in one term")

    def _for_formulaic(self, factor: Factor) -> Any:
        import pandas as pd
        from formulaic import FactorValues
        from formulaic.transforms import C

        vector = factor.vector
        if vector.fields:
            columns = dict(zip(vector.fields, vector.data, strict=True))
            return FactorValues(columns, kind="numerical", spans_intercept=vector.spans_intercept, drop_field=0)
        if factor.levels is None:
            return pd.Series(vector.data)
        if not factor.levels:
            raise DataError("no_rows", f"The category '{self.restore(factor.name)}' is empty in every row.")
        series = pd.Series(pd.Categorical.from_codes(self._codes(factor, factor.levels), pd.Index(factor.levels)))
        return series if vector.coding is None else C(series, **vector.coding)

    def _codes(self, factor: Factor, levels: list[Any]) -> np.ndarray:
        """Rows without a value get the first level here, and lose their dummies afterwards."""
        vector = factor.vector
        places = {level: place for place, level in enumerate(levels)}
        filled = ~vector.missing
        values, inverse = np.unique(vector.data[filled], return_inverse=True)
        seen = [vector.levels[int(code)] for code in values] if vector.kind == "label" else levels_of(vector)
        if unknown := [level for level in seen if level not in places]:
            shown = listing(unknown) if vector.kind == "label" else ", ".join(f"{level:g}" for level in unknown[:5])
            name = vector.column or self.restore(factor.name)
            if "levels" in (vector.coding or {}):
                raise DataError(
                    "unknown_level", f"The level {shown} of '{name}' is not among the levels listed in C()."
                )
            raise DataError(
                "unknown_level",
                f"The level {shown} of '{name}' was not in the fitted data, which had {listing(levels, 12)}.\n"
                "Leave those rows out, or fit again with them.",
            )
        codes = np.zeros(len(filled), dtype=np.intp)
        codes[filled] = np.array([places[level] for level in seen], dtype=np.intp)[inverse]
        return codes
