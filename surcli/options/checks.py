"""Refusing an option, with a message that names it."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from surcli.errors import UsageError, suggestion

if TYPE_CHECKING:
    pass

_FLAGS = {"penalty": "--lambda", "penalties": "--lambdas", "standardize": "--no-standardize"}


def flag(field: str) -> str:
    return _FLAGS.get(field, "--" + field.replace("_", "-"))


def require_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise UsageError("invalid_option", f"{name} cannot be '{value}'. {suggestion(value, choices)}")


def require(condition: bool, message: str) -> None:
    if not condition:
        raise UsageError("invalid_option", message)
