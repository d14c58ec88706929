"""Open a path, standard input or a data frame, and unpack it. The format is told by content, never by extension."""

from __future__ import annotations

import io
import os
import re
import sys
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

from surcli.base import runtime
from surcli.base.errors import DataError, EstimationError, Notice, UsageError, listing
from surcli.base.options import mention
from surcli.base.options.reading import ReadOptions, opened
from surcli.data.formats import columnar
from surcli.data.formats.columnar import reading
from surcli.data.formats.delimited import open_text
from surcli.data.tabular.memory import REMEDY, TEXT_COPIES, require_room_for_bytes
from surcli.data.tabular.table import Source

_PIECE = 1 << 24
"""This many bytes are unpacked at a time, so that a file too large for memory is noticed early."""
_MAGIC = {
    rb"\x1f\x8b": "gzip",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"\xfd7zXZ\x00": "xz",
    rb"BZh[1-9]1AY&SY": "bzip2",
    rb"PK\x03\x04": "zip",
    rb"PAR1": "Parquet",
    rb"ARROW1": "Arrow",
    rb"FEA1": "Feather 1",
    rb"\xff\xff\xff\xff": "Arrow stream",
    rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01": "Stata",
    rb"\$FL[23]": "SPSS",
    rb"(?s).{0,280}0123456789ABCDEF.{60,200}SPSSPORT": "SPSS portable",
    rb"\x00{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
    rb"\xd0\xcf\x11\xe0": "Excel",
    rb"RD[ABX][23]\n|[BX]\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n": "R",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|\?xml)": "web",
}
_COMPRESSIONS = ("gzip", "zstd", "xz", "bzip2", "zip")
_STATISTICAL = ("Stata", "SPSS", "SPSS portable", "SAS", "SAS transport")
_APPLIES = {"text": {"separator", "encoding", "table"}, "Excel": {"sheet", "table"}}
_APPLIES |= {kind: {"encoding"} for kind in _STATISTICAL if kind != "SPSS portable"}
_EXPORT = {
    "R": "This is an R data file (.rds or .RData), which only R reads. Export the data frame there:\n"
    'write.csv(readRDS("data.rds"), "data.csv", row.names = FALSE); for .RData, load() it first.',
    "web": "This is a web page or an XML document, not a table; the download may have failed.\n"
    "Download the data as CSV, or open the file in a spreadsheet and save it as .xlsx.",
}

Data = Any
"""Data is a path, the bytes of a file, or a data frame."""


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
    """Unpack a stream only as far as memory allows, without trusting the size that its header claims."""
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


def _is_workbook(content: bytes) -> bool:
    """Excel and OpenDocument files are zip archives too."""
    with reading("a zip archive or an Excel workbook"):
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    return "[Content_Types].xml" in names or "content.xml" in names


def _unpack(content: bytes, kind: str) -> tuple[bytes, list[Notice]]:
    with reading(kind):
        if kind != "zip":
            return _drain(_stream(content, kind)), []
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [
            member for member in archive.infolist() if member.file_size and not member.filename.startswith("__MACOSX/")
        ]
        if not members:
            raise DataError("no_rows", "The zip archive is empty.")
        largest, *others = sorted(members, key=lambda member: -member.file_size)
        message = (
            f"Reading '{largest.filename}', the largest file in the archive. It also holds "
            f"{listing(member.filename for member in others)}; unzip it to read one of those."
        )
        return _drain(archive.open(largest)), [Notice("several_files", message)] if others else []


def fetch(data: Any) -> Data:
    """Return as bytes what can be read only once (standard input, a pipe, an open file), and the rest as it is."""
    if hasattr(data, "read") and not hasattr(data, "columns"):
        content = data.read()
        return content.encode() if isinstance(content, str) else content
    if not isinstance(data, str | os.PathLike):
        return data
    name = os.fspath(data)
    if (paths := opened.get()) is not None:
        paths.append(name)
    try:
        if name == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise UsageError("no_input", "DATA is '-', but nothing is piped to standard input.")
            return sys.stdin.buffer.read()
        path = Path(name)
        return path if path.is_dir() or path.is_file() else path.read_bytes()
    except (OSError, ValueError) as error:
        raise _unreadable(name, error) from None


def _unreadable(name: object, error: Exception) -> DataError:
    return DataError(
        "unreadable", f"Cannot read '{name}': {getattr(error, 'strerror', None) or error}. Check the path."
    )


def open_file(data: Data, options: ReadOptions, hints: Collection[str] = (), *, keep_empty: bool = False) -> Source:
    """Open one table as the file has it.

    `hints` are column names expected in the header, which tell it from title rows. With `keep_empty`, a row of
    empty cells is a row, unless a column holds the periods.
    """
    if isinstance(data, bytes):
        return _open_bytes(data, options, hints, keep_empty=keep_empty)
    if not isinstance(data, Path):
        from surcli.data.formats.frames import open_frame

        return open_frame(data, options, hints)
    try:
        if data.is_dir():
            _check_options("Parquet", options)
            return columnar.open_folder(data, options)
        with data.open("rb") as file:
            # A columnar file is read in place, and only in the columns needed.
            if (kind := _kind(file.peek(64))) in ("Parquet", "Arrow"):
                _check_options(kind, options)
                return columnar.open_columnar(data, kind, options)
            require_room_for_bytes(TEXT_COPIES * (size := data.stat().st_size), f"A file of {size / 1e9:,.1f} GB")
            content = file.read()
    except OSError as error:
        raise _unreadable(data, error) from None
    return _open_bytes(content, options, hints, keep_empty=keep_empty)


def sheets_of(data: Data) -> list[str]:
    """Return the sheets that hold data, for a file that was found to be a workbook."""
    from surcli.data.formats.workbook import data_sheets

    return data_sheets(_unpacked(data if isinstance(data, bytes) else data.read_bytes())[0])


def _kind(content: bytes) -> str:
    start = content[:512]
    return next((kind for magic, kind in _MAGIC.items() if re.match(magic, start)), "text")


def _check_options(kind: str, options: ReadOptions) -> None:
    given = [name for name in ("encoding", "separator", "sheet", "table") if getattr(options, name) is not None]
    if foreign := [name for name in given if name not in _APPLIES.get(kind, ()) and name not in options.inherited]:
        raise UsageError("invalid_option", f"{mention(foreign[0])} does not apply to {kind} data.")


def _unpacked(content: bytes) -> tuple[bytes, str, list[Notice]]:
    """Return the content without its compression, and its kind."""
    notices: list[Notice] = []
    for layer in ("outer", "inner"):
        if (kind := _kind(content)) not in _COMPRESSIONS:
            return content, kind, notices

        if kind == "zip" and _is_workbook(content):
            return content, "Excel", notices
        if layer == "outer":
            content, notices = _unpack(content, kind)
    raise DataError("unreadable", "The data is compressed twice. Decompress it first.")


def _open_bytes(content: bytes, options: ReadOptions, hints: Collection[str], *, keep_empty: bool) -> Source:
    content, kind, notices = _unpacked(content)
    if kind in _EXPORT:
        raise DataError("unreadable", _EXPORT[kind])
    _check_options(kind, options)
    if kind == "text":
        source = open_text(content, options, hints, keep_empty=keep_empty)
    elif kind == "Excel":
        from surcli.data.formats.workbook import open_workbook

        source = open_workbook(content, options, hints, keep_empty=keep_empty)
    elif kind in _STATISTICAL:
        from surcli.data.formats.statistical import open_statistical

        source = open_statistical(content, kind, options)
    else:
        source = columnar.open_columnar(content, kind, options)
    source.notices += notices
    return source
