"""Compressed files and zip archives, unpacked only as far as memory allows."""

from __future__ import annotations

import io
import zipfile
from typing import Any

from surcli.base import runtime
from surcli.base.errors import DataError, EstimationError, Notice, listing
from surcli.data.formats.columnar import reading
from surcli.data.tabular.memory import REMEDY, TEXT_COPIES

_PIECE = 1 << 24
"""Bytes unpacked at a time, so that a file too large for memory is noticed early."""


def _stream(content: bytes, kind: str) -> Any:
    if kind == "zstd":
        import pyarrow as pa

        return pa.CompressedInputStream(pa.BufferReader(content), "zstd")
    import bz2
    import gzip
    import lzma

    openers: dict[str, Any] = {"gzip": gzip.open, "xz": lzma.open, "bzip2": bz2.open}
    return openers[kind](io.BytesIO(content))


def _drain(stream: Any) -> bytes:
    """No header's word is taken for the size."""
    unpacked = io.BytesIO()
    while piece := stream.read(_PIECE):
        size = unpacked.tell() + len(piece)
        if (TEXT_COPIES + 1) * size > runtime.memory_limit():
            message = (
                f"The data unpacks to more than {size / 1e9:,.1f} GB. Reading it would need at least {TEXT_COPIES + 1} "
                f"times its size in memory, and {runtime.memory_limit() / 1e9:,.1f} GB is available."
            )
            raise EstimationError("too_large", f"{message}\n{REMEDY}")
        unpacked.write(piece)
    return unpacked.getvalue()


def is_workbook(content: bytes) -> bool:
    """Excel and OpenDocument files are zip archives too."""
    with reading("a zip archive or an Excel workbook"):
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    return "[Content_Types].xml" in names or "content.xml" in names


def unpack(content: bytes, kind: str) -> tuple[bytes, list[Notice]]:
    with reading(kind):
        if kind != "zip":
            return _drain(_stream(content, kind)), []
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [item for item in archive.infolist() if item.file_size and not item.filename.startswith("__MACOSX/")]
        if not members:
            raise DataError("no_rows", "The zip archive is empty.")
        largest, *others = sorted(members, key=lambda item: -item.file_size)
        message = (
            f"Reading '{largest.filename}', the largest file in the archive. It also holds "
            f"{listing(item.filename for item in others)}; unzip it to read one of those."
        )
        return _drain(archive.open(largest)), [Notice("several_files", message)] if others else []
