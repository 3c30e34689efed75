"""What a run was made with."""

import hashlib
import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401 - loads its BLAS, so that the list below is the same in every command
from threadpoolctl import threadpool_info

from oracle_adapters.core.errors import InputError

NUMERICAL = ("safeset", "simd", "python", "numpy", "scipy", "scikit-learn", "system", "processor", "blas")
"""The entries of `environment` that can change what one revision of an algorithm computes."""


@cache
def environment() -> dict[str, str]:
    versions = {}
    for package in ("safeset", "numpy", "scipy", "scikit-learn", "h5py", "fmpy", "pyzmq", "lark"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    blas = {
        f"{library['internal_api']} {library['version']} {library.get('architecture', '')}".strip()
        for library in threadpool_info()
        if library["user_api"] == "blas"
    }
    return versions | {
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()} {' '.join(platform.libc_ver())}".strip(),
        "processor": _processor(),
        "simd": " ".join(np.show_config("dicts").get("SIMD Extensions", {}).get("found", ())),
        "blas": ", ".join(sorted(blas)),
    }


def file_hashes(files: Mapping[str, Path]) -> dict[str, str]:
    """SHA-256 by name. A folder stands for the files in it."""
    hashes = {}
    for name, path in sorted(files.items()):
        for file in sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]:
            try:
                with file.open("rb") as stream:
                    key = name if file == path else f"{name}/{file.relative_to(path).as_posix()}"
                    hashes[key] = hashlib.file_digest(stream, "sha256").hexdigest()
            except OSError as error:
                raise InputError(f"{file} cannot be read: {error.strerror}.") from None
    return hashes


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor()


def differences(before: Mapping[str, Any], now: Mapping[str, Any], place: str = "") -> Iterator[str]:
    for key in dict.fromkeys([*before, *now]):
        old, new = before.get(key), now.get(key)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            yield from differences(old, new, f"{place}{key}.")
        elif old != new:
            yield f"{place}{key} was {_show(old)}, and is now {_show(new)}"


def _show(value: object) -> str:
    return "absent" if value is None else json.dumps(value, ensure_ascii=False)[:200]
