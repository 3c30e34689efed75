"""Puts the FMUs of a study into a temporary folder, each with a binary for this machine."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from oracle_adapters.fmu.binaries.selection import compile_binary, find_binary
from oracle_adapters.fmu.model.archive import Archive
from oracle_adapters.fmu.model.description import Description
from oracle_adapters.support.running.cleanup import Scratch


class Unpacker:
    """Unpacks on first use and again after `remove`."""

    def __init__(self, archives: Mapping[str, Archive], descriptions: Mapping[str, Description]) -> None:
        self._members = [(archives[name], description) for name, description in descriptions.items()]
        self._scratch: Scratch | None = None
        self._places: list[tuple[Path, Path]] = []

    def places(self) -> list[tuple[Path, Path]]:
        """The folder and the binary of each FMU. One that is listed twice gets two, and so two sets of globals."""
        if self._scratch is None:
            scratch = Scratch()
            try:
                self._places = [self._unpack(*each, scratch.path / str(at)) for at, each in enumerate(self._members)]
            except BaseException:
                scratch.remove()
                raise
            self._scratch = scratch
        return self._places

    def remove(self) -> None:
        if self._scratch is not None:
            self._scratch.remove()
            self._scratch = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_scratch": None, "_places": []}

    def _unpack(self, archive: Archive, description: Description, folder: Path) -> tuple[Path, Path]:
        archive.unpack(folder)
        return folder, find_binary(folder, description) or compile_binary(folder, description)
