"""`--help` in groups, with the methods explained; and the values that a shell completes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from surcli.options.declaration import Option
from surcli.options.output import FORMATS

_LAST = "General"


def write_options(parameters: Sequence[Any], headings: dict[str, str], context: Any, formatter: Any) -> None:
    sections: dict[str, list[tuple[str, str]]] = {}
    for parameter in parameters:
        title = "Arguments" if parameter.param_type_name == "argument" else headings.get(parameter.name, _LAST)
        if record := parameter.get_help_record(context):
            sections.setdefault(title, []).append(record)
        if parameter.name in ("method", "methods"):
            sections["Methods, and when to use them"] = list(_uses().items())
    for title in sorted(sections, key=lambda title: title == _LAST):
        with formatter.section(title):
            formatter.write_dl(sections[title], col_max=24)


def _uses() -> dict[str, str]:
    from surcli.estimators.registry import METHODS

    uses = {name: f"{method.title[0].upper()}{method.title[1:]}: {method.use}." for name, method in METHODS.items()}
    return {"auto": "Chooses by the shape of the panel, and says why.", **uses}


def choices(option: Option[Any, Any]) -> Iterable[str]:
    """The values of an option that takes one of a few words."""
    if option.name in ("method", "methods"):
        return _uses()
    return FORMATS if option.name == "format" else option.choices
