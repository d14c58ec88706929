"""What to fit, once the options that say so have been checked against each other."""

from __future__ import annotations

import re
from collections import Counter

from surcli.base.errors import UsageError, listing
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.options.model import Clustering, Model
from surcli.base.options.reading import Roles
from surcli.model.formula import foreign_syntax, syntax
from surcli.model.formula.trust import made_from

_NAMED = re.compile(r"\s*(?:`(?P<quoted>[^`]+)`|(?P<plain>[^:~`]+?))\s*:(?P<formula>.*~.*)", re.DOTALL)
_QUOTE = " In a shell, put each formula in quotes."


def several_responses(formula: str) -> list[str]:
    """Return the responses of `a, b ~ x`, also as R and fixest wrap them. A formula with only one gives none."""
    left = formula.partition("~")[0].strip()
    wrapped = re.fullmatch(r"(?:c|cbind)\((.*)\)|\[(.*)\]", left, re.DOTALL)
    if wrapped and len(foreign_syntax.split_outside(left, ",")) == 1:
        left = wrapped[1] or wrapped[2] or ""
    responses = [part.strip() for part in foreign_syntax.split_outside(left, ",")]
    return responses if len(responses) > 1 and all(responses) else []


class Spec(Model, Clustering):
    """`unit`, `time` and `y` default to the columns of those names; `x` to every other numeric column."""

    def __post_init__(self) -> None:
        if self.formulas:
            self._place_formulas()
        self.refuse_conflicts(Spec)
        repeated = sorted(name for name, times in Counter(name for name, _ in self.equations()).items() if times > 1)
        require(
            not repeated,
            f"Two equations are named {listing(repeated)}. Name each, as in {mention('eq', 'demand: q ~ p')}.",
        )

    def _place_formulas(self) -> None:
        """File the formulas under `eq` if they can be nothing else, or under `formula`, which the data may overrule."""
        for text in self.formulas:
            require(
                "~" in text,
                f"'{text}' is no formula, which reads \"y ~ x1 + x2\".{foreign_syntax.without_tilde(text) or _QUOTE}",
            )
        first, *others = self.formulas
        require(
            self.y is None and not self.x and not self.eq and self.formula in (None, first),
            f"Give the model either as formulas, or with {mention('y')} and {mention('x')}, or with "
            f"{mention('formula')} or {mention('eq')}.",
        )
        if others or _NAMED.fullmatch(first):
            vars(self).update(eq=self.formulas, formulas=())
        else:
            vars(self).update(formula=first)

    @property
    def has_period_means(self) -> bool:
        return self.cce or self.cce_lags is not None

    def equations(self) -> list[tuple[str, str]]:
        """Return the name and formula of each `eq`. The name defaults to the left side."""
        equations = []
        for text in self.eq:
            if "~" not in text:
                message = (
                    f"{mention('eq')} '{text}' is not of the form \"name: y ~ x1 + "
                    f'x2".{foreign_syntax.without_tilde(text)}'
                )
                raise UsageError("invalid_option", message)
            match = _NAMED.fullmatch(text)
            name = match and (match["quoted"] or match["plain"])
            formula = (match["formula"] if match else text).strip()
            if responses := several_responses(formula):
                terms = formula.partition("~")[2]
                prefix = f"{name}_" if name else ""
                equations += [(prefix + left.strip("`"), made_from(f"{left} ~{terms}", text)) for left in responses]
            else:
                equations.append((name or text.partition("~")[0].strip().strip("`"), made_from(formula, text)))
        return equations

    def key_names(self) -> list[str]:
        """List the columns that are no variables of the model, as typed."""
        lists = [self.unit, self.time, self.weights, self.cluster, self.absorb]
        return [name for text in filter(None, lists) for name in (text, *re.split("[,:]", text))]

    def roles(self) -> Roles:
        model = {"y": self.y, "x": self.x, "formula": self.formula, "eq": self.eq}
        return Roles(unit=self.unit, time=self.time, wide=bool(self.eq) and not self.unit, model=model)

    def expected_names(self) -> list[str]:
        """List the names that are likely to be in the header."""
        texts = [self.formula or "", *(formula for _, formula in self.equations()), *self.instruments]
        in_terms = [name for text in texts for name in syntax.column_names(text)]
        named = [name for group in (*self.x, *self.instruments, self.y or "") for name in group.split(",")]
        roles = [self.unit or "unit", self.time or "time", self.y or "y", *self.key_names()]
        return [*dict.fromkeys(roles), *filter(None, named), *in_terms]
