"""These helpers refuse an option with the code `invalid_option`."""

from __future__ import annotations

from collections.abc import Collection

from surcli.base.errors import UsageError, suggestion


def invalid_option(message: str) -> UsageError:
    return UsageError("invalid_option", message)


def require_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise invalid_option(f"{name} cannot be '{value}'. {suggestion(value, choices)}")


def require(condition: bool, message: str) -> None:
    if not condition:
        raise invalid_option(message)
