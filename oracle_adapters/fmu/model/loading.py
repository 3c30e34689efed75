"""Opens what a study's `path` names: an FMU, a table of FMUs, or an SSP system."""

import os
import re
import reprlib
from collections.abc import Mapping
from pathlib import Path

from oracle_adapters.core.errors import InputError
from oracle_adapters.fmu.model.archive import Archive
from oracle_adapters.fmu.model.description import Interface, describe
from oracle_adapters.fmu.model.ssp import is_ssp, read_ssp
from oracle_adapters.fmu.model.system import MAX_FMUS, System


def load_system(path: object, interface: Interface | None = None) -> System:
    if isinstance(path, str | os.PathLike) and is_ssp(Path(path)):
        return read_ssp(Path(path), interface)
    archives = _archives(path)
    members = {name: describe(archive, interface) for name, archive in archives.items()}
    return System(archives, members, {name or archive.name: archive.path for name, archive in archives.items()})


def _archives(path: object) -> dict[str, Archive]:
    if isinstance(path, str | os.PathLike):
        return {"": Archive(path)}
    if not isinstance(path, Mapping) or not 1 <= len(path) <= MAX_FMUS:
        raise InputError(
            f"oracle.path must be a path or a table of 1 to {MAX_FMUS} paths, but is {reprlib.repr(path)}."
        )
    for name, each in path.items():
        if not isinstance(name, str) or not re.fullmatch(r"[^\W\d]\w*", name):
            raise InputError(f"oracle.path: the name {name!r} must be a word of letters, digits and underscores.")
        if not isinstance(each, str | os.PathLike):
            raise InputError(f"oracle.path.{name} must be a path, but is {reprlib.repr(each)}.")
    return {name: Archive(each) for name, each in path.items()}
