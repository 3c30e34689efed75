"""Turns bytes into text, as editors, spreadsheets and solvers write it."""

import io
import re
from pathlib import Path
from typing import TextIO

from oracle_adapters.core.errors import InputError

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_HEAD = 2**22
"""How many bytes of a file tell its encoding."""


def encoding_of(content: bytes) -> str:
    """Bytes that are no text count as UTF-8, as a program may print some beside its results."""
    import chardet  # most workers read no file

    found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS, compat_names=False)
    return found["encoding"] or "utf-8"


def open_text(path: Path) -> TextIO:
    """Every kind of line end reads as a line feed."""
    try:
        stream = io.BufferedReader(io.FileIO(path), _HEAD)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    return io.TextIOWrapper(stream, encoding_of(stream.peek()), "replace")


def is_binary(text: str) -> bool:
    """It was decoded from bytes that are mostly no text, and is of no use in a message."""
    return 20 * len(re.findall("[\x00-\x07\x0e-\x19\x1c-\x1f\ufffd]", text[:10_000])) > len(text[:10_000])


def without_controls(text: str) -> str:
    """For a terminal, which would obey the control characters in a file or in a program's output."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
