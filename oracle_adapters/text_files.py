"""Opens text as editors and spreadsheets save it."""

import codecs
import io
from pathlib import Path
from typing import TextIO

from oracle_adapters.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("safeset-windows-1252", _as_windows_1252)


def open_text(path: Path, *, legacy: bool = False) -> TextIO:
    """Open UTF-8, UTF-16 or UTF-32. With `legacy`, bytes that are not UTF-8 read as Windows-1252."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    head = stream.peek(512)[:512]
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89HDF")):
        stream.close()
        raise InputError(f"{path} is not a text file. If it is a workbook, save it as CSV.")
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    errors = "safeset-windows-1252" if legacy else "strict"
    return io.TextIOWrapper(stream, encoding, errors, newline="" if legacy else None)
