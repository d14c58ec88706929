"""Only text that the user typed may call Python. All other text, and whatever is cut from any text, is data.

Trust is a type and not a setting, so a path that forgets it refuses a formula and never runs one.
"""

from __future__ import annotations

from typing import Any


class Typed(str):
    """This marks text from the command line, or from an argument of a public function."""

    __slots__ = ()


def as_typed(value: Any) -> Any:
    """Mark a text, or each text of a tuple."""
    if isinstance(value, tuple):
        return tuple(map(as_typed, value))
    return Typed(value) if isinstance(value, str) else value


def as_data(value: Any) -> Any:
    """Take the mark off a text, or off each text of a list or tuple, which becomes a tuple."""
    if isinstance(value, list | tuple):
        return tuple(map(as_data, value))
    return str(value) if isinstance(value, str) else value


def is_typed(text: str) -> bool:
    return isinstance(text, Typed)


def made_from(text: str, *sources: str) -> str:
    """Return `text`, which was cut or put together from `sources`. It counts as typed only if all of them were."""
    return Typed(text) if sources and all(map(is_typed, sources)) else str(text)
