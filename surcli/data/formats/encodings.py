"""The bytes of a text file, in whatever encoding, to UTF-8."""

from __future__ import annotations

import codecs
import re

from surcli.base.errors import DataError, Notice
from surcli.base.options import mention

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def _detect_encoding(content: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:400]
    if marked is None and start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return marked


def to_utf8(content: bytes, given: str | None) -> tuple[bytes, list[Notice]]:
    """UTF-8 without a byte-order mark, with \\n or \\r\\n line ends."""
    encoding = given or _detect_encoding(content)
    notices = []
    if encoding or not content.isascii():
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeError as error:
            start = getattr(error, "start", 0)
            place = f"line {content.count(10, 0, start) + 1}"
            if encoding:
                message = f"The data is not valid {encoding} ({place}). Name its encoding with {mention('encoding')}."
                raise DataError("bad_encoding", message) from None
            text = content.decode("cp1252", errors="surrogateescape")
            # Five bytes have no meaning in Windows-1252; keep them distinct, as Latin-1 does.
            text = re.sub("[\udc80-\udcff]", lambda match: chr(ord(match[0]) - 0xDC00), text)
            message = (
                f"The data is not UTF-8 (first on {place}) and was read as Windows-1252. If labels look wrong, name "
                f"its encoding with {mention('encoding')}."
            )
            notices.append(Notice("encoding_guessed", message))
        content = text.lstrip("\ufeff").encode(errors="replace")
    content = content.rstrip(b"\x1a\0")
    if b"\0" in content:
        message = (
            "The data is neither text nor a known format (Parquet, Arrow, Excel, Stata, SPSS, SAS). Check the file, "
            f"or give {mention('encoding')}."
        )
        raise DataError("unreadable", message)
    return content, notices
