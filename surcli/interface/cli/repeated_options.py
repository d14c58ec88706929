"""If an option that takes one value is given two, the last counts, with a warning. So an alias can be overridden."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from surcli.base.errors import Notice

_pending: list[Notice] = []


def _uses(arguments: Sequence[str], parameters: Sequence[Any]) -> Iterator[tuple[Any, str, str]]:
    """Yield each use of an option: its parameter, the value, and how it was written."""
    options = {flag: p for p in parameters if p.param_type_name == "option" for flag in (*p.opts, *p.secondary_opts)}
    rest = iter(arguments)
    for argument in rest:
        if argument == "--":
            return
        flag, attached, value = argument.partition("=")
        if flag not in options:
            flag, attached, value = argument[:2], argument[2:], argument[2:]  # as in -ofit.json
        if (option := options.get(flag)) is None:
            continue
        if option.is_flag:
            yield option, str(flag in option.opts), flag
        else:
            value = value if attached else next(rest, "")
            yield option, value, f"{flag} '{value}'"


def _meaning(value: str) -> object:
    try:
        return repr(float(value))
    except ValueError:
        return value


def find(arguments: Sequence[str], parameters: Sequence[Any]) -> None:
    uses: dict[str, dict[object, str]] = {}
    for option, value, written in _uses(arguments, parameters):
        if not option.multiple:
            spellings = uses.setdefault(option.name, {})
            spellings.pop(_meaning(value), None)
            spellings[_meaning(value)] = written
    _pending.clear()
    for *ignored, last in (spellings.values() for spellings in uses.values()):
        if ignored:
            message = f"Only the last of a repeated option counts: {last} is used, and {', '.join(ignored)} is not."
            _pending.append(Notice("repeated_option", message))


def take() -> list[Notice]:
    """Hand over the warnings of this command line that nobody has told yet."""
    warnings = _pending.copy()
    _pending.clear()
    return warnings
