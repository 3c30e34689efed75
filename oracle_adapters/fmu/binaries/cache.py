"""Keeps the libraries compiled from FMUs' sources between commands. A cache that cannot be used is done without."""

import hashlib
import os
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from oracle_adapters.support.cache import cache_folder

_MAX_ENTRIES = 100
_DIGEST_BYTES = hashlib.sha256().digest_size


def cache_key(folder: Path, settings: Iterable[str]) -> str:
    """The hash of every file of an unpacked FMU that a source could include, and of how it is compiled."""
    digest = hashlib.sha256(repr(list(settings)).encode())
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        if path.is_file() and name.parts[0] not in ("binaries", "documentation"):
            with path.open("rb") as file:
                digest.update(os.fsencode(name.as_posix()) + b"\0" + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def load(key: str) -> bytes | None:
    """The library, unless it is missing or damaged."""
    path = _folder() / f"{key}.library"
    try:
        entry = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    checksum, library = entry[:_DIGEST_BYTES], entry[_DIGEST_BYTES:]
    return library if hashlib.sha256(library).digest() == checksum else None


def store(key: str, library: bytes) -> None:
    """An entry appears whole or not at all, so commands that run side by side need no lock."""
    folder = _folder()
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as drafts:
            draft = Path(drafts, key)
            draft.write_bytes(hashlib.sha256(library).digest() + library)
            draft.replace(folder / f"{key}.library")
        for stale in sorted(folder.glob("*.library"), key=os.path.getmtime)[:-_MAX_ENTRIES]:
            stale.unlink()


def _folder() -> Path:
    return cache_folder() / "compiled"
