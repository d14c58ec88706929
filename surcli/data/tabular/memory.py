"""Refuse data that cannot fit in memory before it is unpacked or parsed: polars aborts when it runs out."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from surcli.base.errors import count
from surcli.base.options import mention
from surcli.base.runtime import memory_limit, require_memory

REMEDY = f"Keep fewer rows or columns in the file, or store it as Parquet and name the regressors with {mention('x')}."
TEXT_COPIES = 2
"""Memory holds the bytes of a text file, and the copy that is parsed."""


def _address_space_taken() -> int:
    """Under `ulimit -v`, what the libraries have reserved counts too, although it is not in use."""
    with suppress(ImportError, OSError):
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] == memory_limit():
            return int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return 0


def require_room_for_bytes(size: float, what: str) -> None:
    require_memory((size + _address_space_taken()) / 8, what, REMEDY)


def require_room_for_cells(rows: int, columns: int, *, bytes_per_cell: int = 8, besides: int = 0) -> None:
    """A row also costs its place in the panel: its unit, period and cell."""
    size = rows * (columns * bytes_per_cell + 32) + besides
    require_room_for_bytes(size, f"Reading {count(rows, 'row')} of {count(columns, 'column')}")
