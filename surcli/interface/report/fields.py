"""What a report may ask of a result."""

from __future__ import annotations

from typing import Any, Protocol


class Fields(Protocol):
    """The fields of the JSON document by name, with lists of rows as polars frames."""

    def __getitem__(self, name: str) -> Any: ...

    def __contains__(self, name: object) -> bool: ...

    def get(self, name: str, default: Any = None) -> Any: ...
