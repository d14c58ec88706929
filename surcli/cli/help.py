"""`--help` in groups, with the methods explained; and the values that a shell completes."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from surcli.options.checks import flag
from surcli.options.estimation import CHOICES

_TUNING, _ERRORS, _TESTS, _FILES = "Tuning a method", "Standard errors", "Tests", "Further files"
_BY_GROUP = {
    "Known": _TUNING,
    "Lasso": _TUNING,
    "Tuning": _TUNING,
    "Errors": _ERRORS,
    "Design": "What to simulate",
    "Running": "Running the study",
}
_BY_OPTION = {
    **dict.fromkeys(("method", "methods"), "How to estimate"),
    **dict.fromkeys(("cluster", "level"), _ERRORS),
    **dict.fromkeys(("test", "test_equal", "combine"), _TESTS),
    **dict.fromkeys(("baseline", "max_shift"), "Checking for drift"),
    **dict.fromkeys(("residuals", "vcov", "precision", "edges", "plot", "panel", "truth"), _FILES),
    "term": "What to fit",
}
_LAST = "General"
_GENERAL = ("jobs", "seed", "quiet", "strict", "help")


def heading(name: str, group: type | None) -> str | None:
    """Where an option stands in the help. A group without an entry above goes under the first line of its module."""
    if name in _GENERAL:
        return _LAST
    if group is None:
        return _BY_OPTION.get(name)
    return _BY_GROUP.get(group.__name__) or (sys.modules[group.__module__].__doc__ or "").split(".")[0] or None


def write_options(parameters: Sequence[Any], headings: dict[str, str | None], context: Any, formatter: Any) -> None:
    """An option without a heading stays with the one before it."""
    sections: dict[str, list[tuple[str, str]]] = {}
    title = "Options"
    for parameter in parameters:
        is_argument = parameter.param_type_name == "argument"
        if not is_argument:
            title = headings.get(parameter.name) or heading(parameter.name, None) or title
        if record := parameter.get_help_record(context):
            sections.setdefault("Arguments" if is_argument else title, []).append(record)
        if parameter.name in ("method", "methods"):
            sections["Methods, and when to use them"] = list(_uses().items())
    for title in sorted(sections, key=lambda title: title == _LAST):
        with formatter.section(title):
            formatter.write_dl(sections[title], col_max=24)


def _uses() -> dict[str, str]:
    from surcli.estimators.registry import METHODS

    uses = {name: f"{method.title[0].upper()}{method.title[1:]}: {method.use}." for name, method in METHODS.items()}
    return {"auto": "Chooses by the shape of the panel, and says why.", **uses}


def choices(name: str) -> Iterable[str]:
    """The values of an option that takes one of a few words."""
    from surcli.options.output import FORMATS
    from surcli.panel.spec import FREQUENCIES, MISSING_RULES
    from surcli.report.render.blocks import LAYOUTS

    own = {
        "--method": _uses(),
        "--methods": _uses(),
        "--format": FORMATS,
        "--layout": LAYOUTS,
        "--missing": MISSING_RULES,
        "--frequency": FREQUENCIES,
    }
    return {**{flag(field): values for field, values in CHOICES.items()}, **own}.get(name, ())
