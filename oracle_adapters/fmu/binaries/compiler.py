"""Turns C sources into a shared library, with the system's compiler and the FMI headers that fmpy ships.

The libraries are kept between commands. A cache that cannot be used is done without.
"""

import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from oracle_adapters.core.errors import OracleError
from oracle_adapters.support.cache import cache_folder

_TIME_LIMIT = 1800
# Without fused multiply-adds, a model gives the same numbers on more processors.
_OPTIONS = ["-O2", "-ffp-contract=off", "-shared", "-fPIC"]

_MAX_ENTRIES = 100
_DIGEST_BYTES = hashlib.sha256().digest_size


if sys.platform not in ("win32", "darwin"):
    # Else a call to the model's own function goes to any of that name in the process, such as libc's.
    _OPTIONS.append("-Wl,-Bsymbolic")
_INSTALL = {"win32": "the Build Tools for Visual Studio, or MinGW", "darwin": "xcode-select --install"}


def compile_library(
    sources: Sequence[Path],
    library: Path,
    *,
    purpose: str,
    includes: Sequence[Path] = (),
    definitions: Sequence[str] = (),
) -> None:
    """Write `library`. `purpose` names it in messages. The environment variable CC picks the compiler."""
    compiler = _find_compiler(purpose)
    fmpy = find_spec("fmpy")
    assert fmpy is not None and fmpy.origin is not None
    folders = [*includes, Path(fmpy.origin).parent / "c-code"]
    common = [*(f"-I{folder}" for folder in folders), *(f"-D{text}" for text in definitions), *map(str, sources)]
    if Path(compiler[0]).stem.lower() == "cl":
        options = ["/nologo", "/O2", "/LD", *common, f"/Fe{library}"]
    else:
        options = [*_OPTIONS, *common, "-o", str(library), "-lm"]
        if any(source.suffix in (".cpp", ".cc", ".cxx") for source in sources):
            options.append("-lc++" if sys.platform == "darwin" else "-lstdc++")
    library.parent.mkdir(parents=True, exist_ok=True)
    try:
        done = subprocess.run(
            [*compiler, *options],
            cwd=library.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_TIME_LIMIT,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = f"it took over {_TIME_LIMIT} s" if isinstance(error, subprocess.TimeoutExpired) else error
        raise OracleError(f"{purpose} could not be compiled with {compiler[0]}: {cause}.") from None
    if done.returncode:
        lines = (done.stdout + done.stderr).decode(errors="replace").strip().splitlines()
        # The first error is the cause. Warnings come before it, and its consequences after.
        first = next((at for at, line in enumerate(lines) if re.search(r"\berror\b|undefined", line)), 0)
        said = "\n".join(lines[first : first + 12])[:2000]
        raise OracleError(f"{purpose} could not be compiled with {compiler[0]}:\n{said}")


def compiler_settings() -> list[str]:
    """What shapes a library apart from its sources: the options, the FMI headers and the C library."""
    options = [word for word in os.environ.get("CC", "").split() if word.startswith("-")]
    from importlib.metadata import version  # a worker has no need of it

    return [*_OPTIONS, *options, version("fmpy"), *platform.libc_ver()]


def _find_compiler(purpose: str) -> list[str]:
    chosen = os.environ.get("CC", "").strip()
    candidates = [[chosen], shlex.split(chosen)] if chosen else [["cc"], ["gcc"], ["clang"], ["cl"]]
    for program, *arguments in candidates:
        if found := shutil.which(program):
            return [found, *arguments]
    cause = f'CC names "{chosen}", which was not found' if chosen else "none of cc, gcc, clang and cl is on the PATH"
    install = _INSTALL.get(sys.platform, "apt install build-essential, or the like")
    raise OracleError(f"{purpose} needs a C compiler, but {cause}. Install one ({install}), or name it in CC.")


def cache_key(folder: Path, settings: Iterable[str]) -> str:
    """The hash of every file of an unpacked FMU that a source could include, and of how it is compiled."""
    digest = hashlib.sha256(repr(list(settings)).encode())
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        if path.is_file() and name.parts[0] not in ("binaries", "documentation"):
            with path.open("rb") as file:
                digest.update(os.fsencode(name.as_posix()) + b"\0" + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def cached_library(key: str) -> bytes | None:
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


def keep_library(key: str, library: bytes) -> None:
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
