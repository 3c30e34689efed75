"""Finds the words by which a program says that it failed, though it exits with 0."""

import mmap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from oracle_adapters.core.errors import InputError, SimulationError


def as_failure_texts(given: object) -> tuple[str, ...]:
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"fails_if must be a list of texts, but is {given!r}.")
    if not all(text.strip() for text in texts):
        raise InputError("a blank text would make every query a failure.")
    return tuple(texts)


def fail_on(texts: Sequence[str], files: Mapping[str, Path]) -> None:
    """`files` go by what a message calls them. They may be large, binary, or in any usual encoding."""
    spellings: dict[bytes, str] = {}
    for text in texts:
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "cp1252"):
            with suppress(UnicodeEncodeError):
                spellings[text.encode(encoding)] = text
    for title, file in files.items():
        if spellings and file.is_file() and file.stat().st_size:
            with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
                for spelling, text in spellings.items():
                    if content.find(spelling) >= 0:
                        raise SimulationError(f'the program wrote "{text}" to {title}, which fails_if lists.')
