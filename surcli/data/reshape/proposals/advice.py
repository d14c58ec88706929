"""What an error adds when the file does not fit the options: its layout, and options that would work."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from surcli.base.errors import SurError, listing
from surcli.base.options import mention
from surcli.base.wording import either, for_shell
from surcli.data.reshape.proposals.candidates import panel_model
from surcli.data.reshape.proposals.survey import Alternative, Survey, survey
from surcli.data.reshape.shaping import Shaping
from surcli.data.tabular.table import fold

MODEL_SETTINGS = frozenset({"y", "x", "formula", "eq"})
_MOST_LISTED = 12
"""About two lines of names."""


def as_options(settings: dict[str, Any]) -> str:
    """As they would be typed, in the shell or in Python.

    A header may break a name over lines. It is found with a space there too, so the command stays one line.
    """
    flags = (
        for_shell(mention(name, value))
        for name, given in settings.items()
        for value in (given if isinstance(given, list) else [given])
    )
    keywords = (f"{name}={given!r}" for name, given in settings.items())
    return either(" ".join(flags), ", ".join(keywords)) if settings else ""


@dataclass(frozen=True)
class Advice:
    layout: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    """Keywords of the Python API, to be given in place of those of the same names."""
    remark: str = ""
    alternative: Alternative | None = None
    """Its settings are complete, like the first."""
    fallback: Alternative | None = None
    """What `sur check` tries if the units are too short for `settings`. It is not shown otherwise."""

    @property
    def options(self) -> str:
        return as_options(self.settings)

    def __str__(self) -> str:
        lines = [self.layout, f"Try: {self.options}" if self.settings else "", self.remark]
        if self.alternative is not None:
            lines += [self.alternative.purpose, f"Try: {as_options(self.alternative.settings)}"]
        return "\n".join(filter(None, lines))


def _candidates(found: Survey) -> list[str]:
    """The file cannot say which model is wanted, so the choice is shown."""
    sentences = []
    if len(found.variables) > 1:
        names = listing(found.variables, _MOST_LISTED)
        sentences.append(f"The model is only an example: the candidates for a response or a regressor are {names}.")
    elif found.variables:
        sentences.append(f"The only candidate for a response is '{found.variables[0]}'.")
    if found.left_out:
        names = listing(found.left_out, _MOST_LISTED)
        sentences.append(f"Left out as row numbers, identifiers, dates or constants: {names}.")
    return sentences


def _own_model(shaping: Shaping, found: Survey) -> dict[str, Any]:
    """The user's model, with its regressors named where the default ones would be senseless."""
    own = {name: list(v) if isinstance(v, tuple) else v for name, v in shaping.roles.model.items() if v}
    if own.keys() - {"y"} or (len(found.variables) > 1 and not found.left_out):
        return own
    response = str(own.get("y", "y"))
    return panel_model(response, [name for name in found.variables if fold(name) != fold(response)])


def _completed(alternative: Alternative, settings: dict[str, Any]) -> Alternative:
    if alternative.settings.keys() & MODEL_SETTINGS:
        settings = {name: value for name, value in settings.items() if name not in MODEL_SETTINGS}
    merged = settings | alternative.settings
    return Alternative(alternative.purpose, {name: value for name, value in merged.items() if value})


def advice(opened: Callable[[], Shaping]) -> Advice:
    """Empty where the options fit the layout, and the fault lies elsewhere."""
    try:
        shaping = opened()
        found = survey(shaping)
    except SurError:
        return Advice()  # the first error stands
    # The user's own model stays, if it names a column that the shaped file has.
    named = set(map(fold, shaping.model_names))
    wide = "eq" in found.model
    known = (named or {"y"}) & set(map(fold, found.variables + (found.left_out if named else [])))
    fits = wide == shaping.roles.wide and (known or (named and not found.is_news))
    if not named and not found.model and not found.settings:
        return Advice(" ".join([*found.asides, *found.findings, *_candidates(found)]))
    if not found.is_news and (fits or not found.model):
        return Advice(" ".join(found.asides))
    model = _own_model(shaping, found) if fits else found.model
    sentences = [*found.asides, *found.findings]
    if not (fits and named):
        sentences += _candidates(found)
    settings = found.settings | model
    alternative = None
    if found.alternative is not None and not (fits and wide):
        alternative = _completed(found.alternative, settings)
    fallback = None
    if found.pooled_model and not named:
        purpose = "The units have too few periods for an equation each, so their rows are pooled."
        fallback = _completed(Alternative(purpose, found.pooled_model), settings)
    return Advice(" ".join(sentences), settings, alternative=alternative, fallback=fallback)
