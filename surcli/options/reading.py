"""What a user can say about a file. Imports no numerical library."""

from __future__ import annotations

import codecs
import os
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from surcli.options.checks import require

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "space": " "}

opened: ContextVar[list[str] | None] = ContextVar("opened", default=None)
"""Set it to a list to learn every path that is read, so that no output replaces one."""


@dataclass(frozen=True)
class Roles:
    """The columns that the model takes for its units and periods, as typed; None where none was named."""

    unit: str | None = None
    time: str | None = None
    wide: bool = False
    """One row per period, and no units."""
    model: Mapping[str, Any] = field(default_factory=dict)
    """The user's y, x, formula or eq, to be repeated in advice."""


def _several(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple | set) else () if value is None else (value,)


@dataclass(frozen=True)
class ReadOptions:
    """Each None is detected from the file."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_format: str | None = None
    table: str | None = None
    na: tuple[str, ...] = ()
    units_across: bool = False
    value: str | None = None
    variable: str | None = None
    join: tuple[Any, ...] = ()
    """Paths, or data frames."""
    where: tuple[str, ...] = ()
    inherited: frozenset[str] = frozenset()
    """The options that come from a saved fit. They are passed over where the new data has no use for them."""
    fitted_names: frozenset[str] = frozenset()
    """A saved fit's equations and terms. They show how its release read a header of several rows."""
    lenient: bool = False
    """Collect problems and go on, for `sur check`."""

    def __post_init__(self) -> None:
        for name in ("separator", "encoding", "sheet", "date_format", "table", "value", "variable"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, str(getattr(self, name)))
        for name in ("na", "where"):
            object.__setattr__(self, name, tuple(map(str, _several(getattr(self, name)))))
        joined = [os.fspath(data) if isinstance(data, os.PathLike) else data for data in _several(self.join)]
        once = {data if isinstance(data, str) else id(data): data for data in joined}
        object.__setattr__(self, "join", tuple(once.values()))
        require(self.value is None or bool(self.value.strip()), "--value needs a name.")
        if self.separator is not None:
            separator = _SEPARATOR_NAMES.get(self.separator, self.separator)
            object.__setattr__(self, "separator", separator)
            valid = len(separator) == 1 and separator.isascii() and separator not in '"\r\n\0'
            require(valid, "--separator must be one ASCII character, or tab, comma, semicolon, bar or space.")
        require(self.decimal in (None, ".", ","), "--decimal must be '.' or ','.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                require(False, f"--encoding '{self.encoding}' is unknown. Examples: utf-8, utf-16, cp1252, latin-1.")
