"""`-h` on one screen, `--help` in groups with the methods explained, and the values that a shell completes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from surcli.base.options.declaration import Option
from surcli.base.options.estimation import TUNING
from surcli.base.options.output import FORMATS

_GENERAL = "General"
_LAST = (_GENERAL, TUNING)


def brief_help(usage: str, described: str, parameters: Sequence[Any], options: Mapping[str, Option[Any, Any]]) -> str:
    """Show the first sentence and the first example of `described`, and the options that most runs need."""
    common = [
        (parameter, options[parameter.name].brief)
        for parameter in parameters
        if parameter.name in options and options[parameter.name].brief
    ]
    lines = [
        f"  {', '.join(parameter.opts) + ' ' + (parameter.metavar or ''):<20} {text}" for parameter, text in common
    ]
    command = usage.split()[2]
    example = re.search(rf"^ *(sur {command} (?:.*\\\n)*.*)", described, re.MULTILINE)
    return "\n".join(
        [
            usage,
            described.partition("\n")[0],
            *([f"  {example[1]}"] if example else []),
            "",
            *lines,
            "",
            f"sur {command} --help lists all the options.",
        ]
    )


def write_options(
    parameters: Sequence[Any], options: Mapping[str, Option[Any, Any]], context: Any, formatter: Any
) -> None:
    sections: dict[str, list[tuple[str, str]]] = {}
    for parameter in parameters:
        title = str(options[parameter.name].heading) if parameter.name in options else _GENERAL
        if record := parameter.get_help_record(context):
            sections.setdefault("Arguments" if parameter.param_type_name == "argument" else title, []).append(record)
        if parameter.name in ("method", "methods"):
            sections["Methods, and when to use them"] = list(_uses().items())
    for title in sorted(sections, key=lambda title: _LAST.index(title) if title in _LAST else -1):
        with formatter.section(title):
            formatter.write_dl(sections[title], col_max=24)


def _uses() -> dict[str, str]:
    from surcli.estimation.estimators.registry import METHODS

    uses = {name: f"{method.title[0].upper()}{method.title[1:]}: {method.use}." for name, method in METHODS.items()}
    return {"auto": "Chooses by the shape of the panel, and says why.", **uses}


def choices(option: Option[Any, Any]) -> Iterable[str]:
    """List the values of an option that takes one of a few words."""
    if option.name in ("method", "methods"):
        return _uses()
    return FORMATS if option.name == "format" else option.choices
