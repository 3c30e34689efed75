"""Opens text as editors and spreadsheets save it."""

import codecs
import io
import locale
import re
import sys
import warnings
from pathlib import Path
from typing import BinaryIO, TextIO

from oracle_adapters.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "It looks like a workbook or an archive.",
    b"\xd0\xcf\x11\xe0": "If it is an .xls workbook, or has a password, save it as plain .xlsx or as CSV.",
    b"\x89HDF": "It looks like a log.",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("safeset-windows-1252", _as_windows_1252)


def _is_utf8(stream: BinaryIO) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while chunk := stream.read(2**20):
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    finally:
        stream.seek(0)
    return True


def open_text(path: Path, *, legacy: bool = False, quiet: bool = False) -> TextIO:
    """Open UTF-8, UTF-16 or UTF-32. With `legacy`, anything else is read in the likeliest code page.

    That comes with a warning, unless `quiet`.
    """
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    head = stream.peek(512)[:512]
    if head[:4] in _NOT_TEXT:
        stream.close()
        raise InputError(f"{path} is not a text file. {_NOT_TEXT[head[:4]]}")
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if legacy and encoding == "utf-8-sig" and stream.seekable() and not _is_utf8(stream):
        # Excel's plain CSV is in the system's code page. Elsewhere than on Windows, that can only be guessed.
        page = locale.getencoding() if sys.platform == "win32" else "Windows-1252"
        encoding = page if sys.platform == "win32" and not head.startswith(codecs.BOM_UTF8) else encoding
        if not quiet:
            message = f"{path} is not UTF-8, and is read as {page}. If its text looks wrong, save it as UTF-8."
            warnings.warn(message, stacklevel=2)
    errors = "safeset-windows-1252" if legacy else "strict"
    return io.TextIOWrapper(stream, encoding, errors, newline="" if legacy else None)


def without_controls(text: str) -> str:
    """For a terminal, which would obey the control characters in a file or in a program's output."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
