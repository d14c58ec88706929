"""Coefficients by name, and statements about them: `[demand]price + 2*[supply]cost = 1`."""

from __future__ import annotations

import copy
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise, repeat

import numpy as np

from surcli.base.errors import UsageError, listing, suggestion
from surcli.base.linalg import Array, Index, padded_to
from surcli.base.options import mention
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.system import INTERCEPT
from surcli.model.formula import foreign_syntax, lag_ranges
from surcli.model.formula.design import split_names
from surcli.model.formula.dummy_names import without_coding, without_levels
from surcli.model.formula.model_columns import EquationColumns, distinct_designs
from surcli.model.hypotheses.at_means import AtMeans
from surcli.model.hypotheses.functions import CoefficientFunction
from surcli.model.hypotheses.long_runs import LongRuns, is_over_time, multiplied_out
from surcli.model.hypotheses.parser import invalid_statement, parse_statements
from surcli.model.hypotheses.spelling import term_key, written_term
from surcli.model.panel.column_means import ColumnMeans

SLOPES = "slopes"
ALL = "all"
"""In a list of terms, `slopes` stands for every regressor, and `all` for the intercept too."""
EVERY = -1
"""This stands for the equation of a term written without one. The statement then holds in each equation."""

Row = tuple[dict[tuple[int, int], float], float]
"""A linear equation is the multiple of each (equation, slot), and the right side."""


class Coefficients:
    """These are the coefficients that exist, by name."""

    def __init__(self, basis: Basis, columns: Sequence[EquationColumns] = (), means: ColumnMeans | None = None) -> None:
        system = self.system = basis.system
        live = basis.live
        self.long_runs = LongRuns(columns, basis)
        self.at_means = AtMeans(means, system)
        self.multiplies_out = False
        """This says whether `long_run(x) = 1` is taken as the linear statement that it implies."""
        self.shape = live.shape
        self.slots = [{term: s for s, term in enumerate(terms) if live[i, s]} for i, terms in enumerate(system.terms)]
        self.terms = list(dict.fromkeys(term for slots in self.slots for term in slots))
        self._live = live
        self._pools = np.full(live.size, -1)
        if basis.constraint is not None:
            self._pools[live.ravel()] = basis.constraint.pools
        self._point: Array | None = None
        self._spellings: dict[int, _Spellings] = {}

    def term_at(self, rest: str, equation: int = EVERY) -> tuple[str, int] | None:
        """Return the term that starts the text, however it is spaced, and how many characters spell it."""
        if equation not in self._spellings:
            self._spellings[equation] = _Spellings(self.terms if equation == EVERY else list(self.slots[equation]))
        return self._spellings[equation].find(rest)

    def read(self, rest: str, text: str) -> tuple[int, str, str]:
        """Return the equation and term of the coefficient that starts `rest`, a part of `text`; and what follows it."""
        equation = EVERY
        if rest.startswith("[") and self.term_at(rest) is None:
            equation, rest = self.read_equation(rest, text)
        if (match := self.term_at(rest, equation)) is None:
            if not (written := written_term(rest)):
                raise invalid_statement(text, "a coefficient or a number is missing.")
            owner = "no equation has a" if equation == EVERY else f"'{self.system.equations[equation]}' has no"
            hint = self._hint(written, equation)
            raise UsageError("unknown_term", f"'{text}': {owner} coefficient '{written}'. {hint}")
        return equation, match[0], rest[match[1] :].lstrip()

    def read_equation(self, rest: str, text: str) -> tuple[int, str]:
        """Return the equation in the square brackets that start `rest`, and what follows them."""
        names = self.system.equations
        rest = rest[1:].lstrip()
        if (name := _longest_name(rest, names, closing="]")) is None:
            typed = rest.partition("]")[0]
            raise UsageError(
                "unknown_equation", f"'{text}': there is no equation '{typed}'. {suggestion(typed, names)}"
            )
        return names.index(name), rest[len(name) :].lstrip()[1:].lstrip()

    def _hint(self, typed: str, equation: int) -> str:
        terms = self.terms if equation == EVERY else list(self.slots[equation])
        if equation != EVERY and term_key(typed) in map(term_key, self.system.terms[equation]):
            return "It was left out as empty, constant or collinear."
        if len(lags := lag_ranges.terms_of(typed)) > 1:
            return f"A range has several coefficients. Name each: {listing(lags, 12)}."
        if stata := re.fullmatch(r"_b\[(?:([^:]+):)?(.+)\]", typed):
            owner = f"[{stata[1]}]" if stata[1] else ""
            return f"Write it as {owner}{foreign_syntax.respelled(stata[2], terms.__contains__)}."
        for name in self.system.equations if equation == EVERY else ():
            if typed.startswith((f"{name}_", f"{name}:")) and self.term_at(term := typed[len(name) + 1 :]):
                return f"Write it as [{name}]{term}."
        if level := re.fullmatch(r"(\d+)\.([^\W\d]\w*)", typed):
            return f"Write it as C({level[2]})[T.{level[1]}]."
        ours = foreign_syntax.respelled(typed, terms.__contains__)
        hint = foreign_syntax.for_term(typed, terms.__contains__)
        if parts := [term for term in terms if term_key(term).startswith(f"{term_key(ours)}[")]:
            return f"{ours} has several coefficients. Name each: {listing(parts, 12)}."
        if hint and self.term_at(ours, equation) is None:
            return f"{hint} That term must also be in the formula."
        return hint or suggestion(typed, terms)

    def coefficient(self, rest: str, text: str) -> tuple[CoefficientFunction, str]:
        """Return the coefficient that starts `rest`, and what follows it."""
        if (over_time := self._read_over_time(rest, text)) is not None:
            return over_time
        equation, term, rest = self.read(rest, text)
        chosen = range(len(self.slots)) if equation == EVERY else [equation]
        places = [i * self.shape[1] + self.slots[i][term] if term in self.slots[i] else -1 for i in chosen]
        function = CoefficientFunction("coefficient", places=np.array(places), bare=equation == EVERY, column=term)
        labels = {self._pools[place] for place in places if place >= 0}
        return replace(function, is_pooled=len(labels) == 1 and min(labels) >= 0), rest

    def column_mean(self, rest: str, text: str) -> tuple[CoefficientFunction, str] | None:
        equation = EVERY
        if rest.startswith("[") and self.term_at(rest) is None:
            equation, rest = self.read_equation(rest, text)
        if self.term_at(rest, equation) is not None:
            return None
        return self.at_means.read(rest, text, None if equation == EVERY else equation, self.terms.__contains__)

    def settled(self, function: CoefficientFunction, text: str) -> CoefficientFunction:
        return self.at_means.settled(function, text)

    def _read_over_time(self, rest: str, text: str) -> tuple[CoefficientFunction, str] | None:
        """Read `long_run(x)` or `adjustment()`, with or without an equation."""
        equation = EVERY
        if rest.startswith("[") and self.term_at(rest) is None:
            equation, rest = self.read_equation(rest, text)
        written = written_term(rest)
        if self.term_at(rest, equation) is not None or not is_over_time(written):
            return None
        beta = None if self._point is None or self.multiplies_out else self._point.reshape(self.shape)
        function = self.long_runs.function(written, None if equation == EVERY else equation, text, beta)
        return function, rest[len(written) :].lstrip()

    def several(self, rest: str, text: str) -> tuple[list[CoefficientFunction], str] | None:
        """Read a group of coefficients that are all zero: an equation's slopes, a term's columns or a range of lags."""
        equation = EVERY
        if rest.startswith("[") and self.term_at(rest) is None:
            equation, rest = self.read_equation(rest, text)
        written = written_term(rest)
        if not (end := re.match(r"\s*(==?\s*0\s*)?(?=,|$)", rest[len(written) :])) or self.term_at(rest, equation):
            return None
        if written:
            terms = [
                term for lag_term in lag_ranges.terms_of(written) for term in self.columns_of(lag_term) or [lag_term]
            ]
            if terms == [written]:
                return None
            absent = set() if equation == EVERY else set(self.terms) - set(self.slots[equation])
            terms = [term for term in terms if term not in absent] or terms
        elif equation == EVERY:
            return None
        elif not (terms := [term for term in self.slots[equation] if term != INTERCEPT]):
            raise invalid_statement(text, f"'{self.system.equations[equation]}' has no slope.")
        owner = "" if equation == EVERY else f"[{self.system.equations[equation]}]"
        return [self.coefficient(owner + term, text)[0] for term in terms], rest[len(written) + end.end() :]

    def linearised_at(self, beta: Array, *, multiply_out: bool = False) -> Coefficients:
        """Return a copy that takes statements that need not be linear, each as its tangent at `beta`."""
        known = copy.copy(self)
        known._point = padded_to(self._live, beta).ravel()
        known.multiplies_out = multiply_out
        return known

    def statements(self, text: str) -> list[CoefficientFunction]:
        """Return expressions that equal zero. A restriction is always multiplied out."""
        expressions = parse_statements(text, self)
        return list(map(multiplied_out, expressions)) if self.multiplies_out or self._point is None else expressions

    def rows(self, text: str) -> list[Row]:
        """Return each `=` in the text as a row, or as one per equation where it has a bare term."""
        rows: list[Row] = []
        for expression in self.statements(text):
            point = np.zeros(self._live.size) if expression.degree == 1 else self._point
            if point is None:
                why = (
                    f"coefficients can only be multiplied or divided by a number here. {mention('test')} and "
                    f"{mention('combine')} take more."
                )
                raise invalid_statement(text, why)
            equations = expression.equations()[: 1 if expression.has_one_value else None]
            gradient = expression.gradient(point, equations)
            with np.errstate(all="ignore"):
                targets = gradient @ point - expression.values(point[:, None], equations)[:, 0]
            if not (np.isfinite(targets).all() and np.isfinite(gradient.data).all()):
                where = "" if expression.degree == 1 else " at the estimates"
                raise invalid_statement(text, f"its numbers must be finite{where}, and it cannot divide by zero.")
            terms = list(
                zip(map(divmod, gradient.indices.tolist(), repeat(self.shape[1])), gradient.data.tolist(), strict=True)
            )
            bounds = pairwise(gradient.indptr.tolist())
            rows += zip((dict(terms[start:stop]) for start, stop in bounds), targets.tolist(), strict=True)
        return rows

    def named(self, name: str, option: str) -> str:
        """Return the term that an item of a list spells."""
        term, length = self.term_at(name.strip()) or ("", -1)
        if length == len(name.strip()):
            return term
        hint = self._hint(name.strip(), EVERY)
        if "/" in name and self.system.dynamic:
            hint = 'For the same long-run effect in all equations, write "long_run(x)".'
        raise UsageError("unknown_term", f"{option}: no equation has the term '{name}'. {hint}")

    def family(self, group: str, option: str) -> Index:
        """Return the places among the K coefficients of all the terms in a list."""
        terms = set()
        for name in self.split([group]):
            by_unit = [term for term in self.terms if term.endswith(f"]:{name.strip()}")]  # as in one regression
            terms.update(by_unit if by_unit and self.term_at(name.strip()) is None else [self.named(name, option)])
        return np.flatnonzero([term in terms for slots in self.slots for term in slots])

    def equal_rows(self, name: str, option: str) -> list[Row]:
        """Return rows that make the term's coefficient the same in all equations that have it."""
        if self.term_at(name.strip()) is None and is_over_time(name.strip()):
            return self._equal_over_time_rows(name.strip(), option)
        term = self.named(name, option)
        places = [(i, slots[term]) for i, slots in enumerate(self.slots) if term in slots]
        if len(places) < 2:
            raise UsageError("unknown_term", f"{option}: only one equation has the term '{term}'.")
        return [({place: 1.0, places[0]: -1.0}, 0.0) for place in places[1:]]

    def _equal_over_time_rows(self, name: str, option: str) -> list[Row]:
        """Return each equation's tangent at the estimates, less the first one's."""
        exact = copy.copy(self)
        exact.multiplies_out = False
        (first, value), *others = exact.rows(f"{name} = 0")
        if not others:
            raise UsageError("unknown_term", f"{option}: {name} is pooled, or only one equation has it.")
        negated = {place: -factor for place, factor in first.items()}
        return [(side | negated, target - value) for side, target in others]

    def dense(self, row: Row) -> Array:
        """Return the left side of a row (N x k)."""
        matrix = np.zeros(self.shape)
        for place, factor in row[0].items():
            matrix[place] = factor
        return matrix

    def split(self, groups: Sequence[str]) -> list[str]:
        """Split a list into coefficients. `slopes`, `all`, a range of lags and a term with columns give several."""
        names = split_names(groups, lambda group: group in self.terms)
        return list(dict.fromkeys(term for name in names for term in self._members(name)))

    def _members(self, name: str) -> list[str]:
        if name in self.terms:
            return [name]
        if name.strip() in (SLOPES, ALL) and self.term_at(name.strip()) is None:
            left_out = set(self.system.added_terms)
            if name.strip() == SLOPES:
                left_out.add(INTERCEPT)
            return self._shared_terms([term for term in self.terms if term not in left_out]) or [name]
        return [
            term
            for lag_term in lag_ranges.terms_of(name)
            for term in self._shared_terms(self.columns_of(lag_term)) or [lag_term]
        ]

    def _shared_terms(self, terms: list[str]) -> list[str]:
        """Keep the terms that several equations have, or all of them if there are none such."""
        counts = Counter(term for slots in self.slots for term in slots)
        return [term for term in terms if counts[term] > 1] or terms

    def columns_of(self, written: str) -> list[str]:
        """Return the coefficients of a term that has several, such as `C(year)`."""
        if self.term_at(written.strip()) is not None:
            return []
        known = set(self.terms)
        return [name for name in self._families.get(term_key(written), ()) if name in known]

    @cached_property
    def _families(self) -> dict[str, dict[str, None]]:
        by_term: dict[str, dict[str, None]] = {}
        for design in distinct_designs(self.long_runs.columns):
            for column in design.regressors:
                if column.term != column.name:
                    for term in (column.term, without_levels(without_coding(column.name))):
                        by_term.setdefault(term, {})[column.name] = None
        families: dict[str, dict[str, None]] = {}
        for term, names in by_term.items():
            families.setdefault(term_key(term), {}).update(names)
        return families


def _longest_name(text: str, names: Iterable[str], closing: str = "") -> str | None:
    """Return the longest name that starts the text, exactly or else ignoring case. Names may hold any character."""

    def ends(name: str) -> bool:
        rest = text[len(name) :]
        return rest.lstrip().startswith(closing) if closing else not re.match(r"[\w.\[(#]|\s*:", rest)

    fits = [name for name in names if text[: len(name)].casefold() == name.casefold() and ends(name)]
    return max(fits, key=lambda name: (len(name), text.startswith(name)), default=None)


class _Spellings:
    """These are the ways to write each of some terms."""

    def __init__(self, terms: list[str]) -> None:
        self.exact = {f"`{term}`": term for term in terms} | {term: term for term in terms}
        if INTERCEPT in terms:
            self.exact = {"_cons": INTERCEPT, "(Intercept)": INTERCEPT} | self.exact
        self.by_key: dict[str, list[str]] = {}
        for term in terms:
            self.by_key.setdefault(term_key(term), []).append(term)

    @cached_property
    def _by_plain_key(self) -> dict[str, list[str]]:
        """Return the dummies, without the base level or the contrast of their category."""
        by_key: dict[str, list[str]] = {}
        for term in dict.fromkeys(self.exact.values()):
            if (plain := without_coding(term)) != term:
                by_key.setdefault(term_key(plain), []).append(term)
        return by_key

    def find(self, rest: str) -> tuple[str, int] | None:
        exact = _longest_name(rest, self.exact)
        written = written_term(rest)
        # A leading bracket groups coefficients, unless a term's own name starts with one.
        if len(written) > len(exact or "") and not written.startswith("("):
            key = term_key(written)
            terms = self.by_key.get(key) or self._by_plain_key.get(key, [])
            if len(terms) == 1:
                return terms[0], len(written)
        return None if exact is None else (self.exact[exact], len(exact))
