"""Which terms a table shows, and what it calls them: `--keep`, `--omit` and `--label`."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from surcli.base.errors import Notice, UsageError, suggestion
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.options.output import TableTerms
from surcli.estimation.core.system import INTERCEPT
from surcli.interface.report.render.cells import phrase, typeset
from surcli.model.formula import lag_ranges
from surcli.model.formula.design import split_names
from surcli.model.formula.dummy_names import category_of, without_coding, without_levels
from surcli.model.formula.foreign_syntax import split_outside
from surcli.model.hypotheses.spelling import term_key

_TIMES = typeset(" x ", " \u00d7 ", r" $\times$ ")


def _aliases(term: str) -> set[str]:
    """A column of a category or a spline also goes by the name of the whole term, with or without its coding."""
    plain = without_coding(term)
    names = {term, plain, without_levels(term), without_levels(plain), category_of(term) or term}
    return names | {"_cons", "(Intercept)"} if term == INTERCEPT else names


@dataclass(frozen=True)
class Naming:
    asked: TableTerms
    known: Sequence[str]
    """These are the terms, variables with effects and combinations of all the fits, in their order."""

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        terms: dict[str, list[str]] = {}
        for term in self.known:
            for key in {term_key(alias) for alias in _aliases(term)}:
                terms.setdefault(key, []).append(term)
        return terms

    def _matches(self, name: str, option: str) -> list[str]:
        if name in self.known:
            return [name]
        if matches := [
            term for expanded in lag_ranges.terms_of(name) for term in self._by_key.get(term_key(expanded), ())
        ]:
            return matches
        pattern = ".*".join(map(re.escape, re.split(r"\*+", name)))
        if matches := [term for term in self.known if re.fullmatch(pattern, term, re.DOTALL)]:
            return matches
        raise UsageError(
            "unknown_term", f"{mention(option)}: there is no term '{name}'. {suggestion(name, self.known)}"
        )

    def _named(self, option: str) -> list[str]:
        names = split_names(getattr(self.asked, option), self.known.__contains__)
        return list(dict.fromkeys(term for name in names for term in self._matches(name.strip(), option)))

    @cached_property
    def kept(self) -> list[str]:
        return self._named("keep")

    @cached_property
    def omitted(self) -> set[str]:
        return set(self._named("omit"))

    def shown(self, terms: Iterable[str]) -> list[str]:
        """Return those of `terms` that the table has, in its order."""
        given = dict.fromkeys(terms)
        return [term for term in self.kept or given if term in given and term not in self.omitted]

    @cached_property
    def _labels(self) -> dict[str, str]:
        labels = {}
        for text in self.asked.label:
            name, *rest = split_outside(text, "=")
            if not rest:  # a bracket that is never closed, in the name of an equation
                name, *rest = text.split("=")
            require(bool(rest), f"{mention('label')} '{text}' is not of the form \"name=label\".")
            labels[name.strip()] = text[len(name) + 1 :].strip()
        return labels

    @cached_property
    def _keyed_labels(self) -> dict[str, str]:
        return {term_key(name): label for name, label in self._labels.items()}

    def given_label(self, name: str) -> str | None:
        if name in self._labels or not self._labels:
            return self._labels.get(name)
        return next((self._keyed_labels[key] for key in self._label_keys(name) if key in self._keyed_labels), None)

    @cached_property
    def _category_names(self) -> dict[str, dict[str, None]]:
        """Map `g` to `C(g, Treatment(2))` and `C(g)`, unless `g` is also a regressor."""
        names: dict[str, dict[str, None]] = {}
        for term in self.known:
            if (category := category_of(term)) is not None and category not in self.known:
                names.setdefault(category, {}).update(dict.fromkeys([without_levels(term), f"C({category})"]))
        return names

    def _label_keys(self, name: str) -> list[str]:
        spellings = dict.fromkeys([name, without_coding(name), *self._category_names.get(name, ())])
        return list(map(term_key, spellings))

    def label(self, name: str) -> str:
        """An interaction takes the labels of its factors."""
        if (label := self.given_label(name)) is not None:
            return label
        factors = split_outside(name, ":") if self._labels else [name]
        if all(self.given_label(factor) is None for factor in factors):
            return name
        return phrase(*[piece for factor in factors for piece in (_TIMES, self.label(factor))][1:])

    def unused_labels(self, others: Collection[str]) -> list[Notice]:
        """`others` are the names of equations, responses, effects and fits."""
        parts = (part for term in self.known for part in (*split_outside(term, ":"), category_of(term) or term))
        names = [name for name in (*self.known, *others, *parts) if name] if self._labels else []
        keys = {key for name in set(names) for key in self._label_keys(name)}
        return [
            Notice("unused_label", f"{mention('label')}: nothing is called '{name}'. {suggestion(name, names)}")
            for name in self._labels
            if term_key(name) not in keys
        ]
