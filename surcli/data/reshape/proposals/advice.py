"""When a file does not fit the options, the error describes its layout and gives options that would work."""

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
"""This many names fill about two lines."""


def as_options(settings: dict[str, Any]) -> str:
    """Write the settings as they would be typed, in the shell or in Python.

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
    """These are keywords of the Python API, to be given in place of those of the same names."""
    remark: str = ""
    alternative: Alternative | None = None
    """Its settings are complete, like the first."""
    fallback: Alternative | None = None
    """This is what `sur check` tries if the units are too short for `settings`. It is not shown otherwise."""

    @property
    def options(self) -> str:
        return as_options(self.settings)

    def __str__(self) -> str:
        lines = [self.layout, f"Try: {self.options}" if self.settings else "", self.remark]
        if self.alternative is not None:
            lines += [self.alternative.purpose, f"Try: {as_options(self.alternative.settings)}"]
        return "\n".join(filter(None, lines))


def _candidates(survey: Survey) -> list[str]:
    """The file cannot say which model is wanted, so the choice is shown."""
    sentences = []
    if len(survey.variables) > 1:
        names = listing(survey.variables, _MOST_LISTED)
        sentences.append(f"The model is only an example: the candidates for a response or a regressor are {names}.")
    elif survey.variables:
        sentences.append(f"The only candidate for a response is '{survey.variables[0]}'.")
    if survey.left_out:
        names = listing(survey.left_out, _MOST_LISTED)
        sentences.append(f"Left out as row numbers, identifiers, dates or constants: {names}.")
    return sentences


def _given_model(shaping: Shaping, survey: Survey) -> dict[str, Any]:
    """Return the user's model, with its regressors named where the default ones would be senseless."""
    model = {name: list(v) if isinstance(v, tuple) else v for name, v in shaping.roles.model.items() if v}
    if model.keys() - {"y"} or (len(survey.variables) > 1 and not survey.left_out):
        return model
    response = str(model.get("y", "y"))
    return panel_model(response, [name for name in survey.variables if fold(name) != fold(response)])


def _complete_alternative(alternative: Alternative, settings: dict[str, Any]) -> Alternative:
    if alternative.settings.keys() & MODEL_SETTINGS:
        settings = {name: value for name, value in settings.items() if name not in MODEL_SETTINGS}
    merged = settings | alternative.settings
    return Alternative(alternative.purpose, {name: value for name, value in merged.items() if value})


def advice(opened: Callable[[], Shaping]) -> Advice:
    """Return advice on the layout. It is empty where the options fit, and the fault lies elsewhere."""
    try:
        shaping = opened()
        surveyed = survey(shaping)
    except SurError:
        return Advice()  # the first error stands
    # The user's own model stays, if it names a column that the shaped file has.
    named = set(map(fold, shaping.model_names))
    wide = "eq" in surveyed.model
    known = (named or {"y"}) & set(map(fold, surveyed.variables + (surveyed.left_out if named else [])))
    fits = wide == shaping.roles.wide and (known or (named and not surveyed.is_news))
    if not named and not surveyed.model and not surveyed.settings:
        return Advice(" ".join([*surveyed.asides, *surveyed.findings, *_candidates(surveyed)]))
    if not surveyed.is_news and (fits or not surveyed.model):
        return Advice(" ".join(surveyed.asides))
    model = _given_model(shaping, surveyed) if fits else surveyed.model
    sentences = [*surveyed.asides, *surveyed.findings]
    if not (fits and named):
        sentences += _candidates(surveyed)
    settings = surveyed.settings | model
    alternative = None
    if surveyed.alternative is not None and not (fits and wide):
        alternative = _complete_alternative(surveyed.alternative, settings)
    fallback = None
    if surveyed.pooled_model and not named:
        purpose = "The units have too few periods for an equation each, so their rows are pooled."
        fallback = _complete_alternative(Alternative(purpose, surveyed.pooled_model), settings)
    return Advice(" ".join(sentences), settings, alternative=alternative, fallback=fallback)
