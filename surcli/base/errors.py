"""Errors with their exit codes, and notices: what a run has to tell besides its result."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

from surcli.base.wording import for_python, for_shell


class _Worded:
    template: str
    """The template is the message with a placeholder for each option that it names. Build other messages from it."""

    @property
    def message(self) -> str:
        """The message names options by the keywords of the Python API."""
        return for_python(self.template)

    @property
    def shell_message(self) -> str:
        """This message names options by their flags, as the JSON document does too."""
        return for_shell(self.template)

    @property
    def first_line(self) -> str:
        """The first line of the template says what was found, without what to do about it."""
        return self.template.splitlines()[0]


class SurError(_Worded, Exception):
    """An expected failure. `code` is stable; the message says what was found and what to do."""

    exit_code = 1

    def __init__(self, code: str, template: str) -> None:
        super().__init__(code, for_python(template))
        self.code = code
        self.template = template
        self.warnings: list[Notice] = []
        """These warnings arose before the error, and may explain it."""

    def __str__(self) -> str:
        return self.message

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.code, self.template), vars(self)


class UsageError(SurError):
    """The options are wrong, or contradict each other."""

    exit_code = 2


class DataError(SurError):
    """The data cannot be read or is not a valid panel."""

    exit_code = 3


class EstimationError(SurError):
    """The data is valid, but this model cannot be estimated from it."""

    exit_code = 4


class CheckError(SurError):
    """A requested check failed."""

    exit_code = 5


@dataclass(frozen=True)
class Notice(_Worded):
    """A `note`, a `warning`, or (from `sur check` only) an `error`."""

    code: str
    template: str
    severity: str = "warning"

    def __repr__(self) -> str:
        return f"Notice(code={self.code!r}, message={self.message!r}, severity={self.severity!r})"


def note(code: str, message: str) -> Notice:
    return Notice(code, message, "note")


def listing(items: Iterable[object], most: int = 5) -> str:
    """Quote the first few items and count the rest."""
    names = [f"'{item}'" for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest known name, or lists them."""
    by_folded = {item.casefold(): item for item in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from {listing(by_folded.values(), 12)}."


def missing_extra(what: str, extra: str) -> UsageError:
    return UsageError(
        "missing_extra",
        f"{what} needs the optional '{extra}' extra. In a clone of the project run: pip install \".[{extra}]\"",
    )
