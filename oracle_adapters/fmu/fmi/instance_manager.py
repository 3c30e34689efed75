"""Keeps one FMU in this process, and hands out a clean instance of it for each simulation."""

from contextlib import suppress
from pathlib import Path

from oracle_adapters.core.errors import OracleError
from oracle_adapters.fmu.fmi.fmi1 import Fmi1Instance
from oracle_adapters.fmu.fmi.fmi2 import Fmi2Instance
from oracle_adapters.fmu.fmi.fmi3 import Fmi3Instance
from oracle_adapters.fmu.fmi.instance import FATAL, CallFailed, Instance
from oracle_adapters.fmu.fmi.library import Library
from oracle_adapters.fmu.model.description import Description

_VERSIONS: dict[int, type[Instance]] = {1: Fmi1Instance, 2: Fmi2Instance, 3: Fmi3Instance}


class InstanceManager:
    def __init__(self, name: str, description: Description, folder: Path, binary: Path) -> None:
        self._name = name or description.identifier
        self._description = description
        self._folder = folder
        self.library = Library(binary, description)
        self._instance: Instance | None = None

    def clear(self, *, by_reset: bool) -> None:
        """Put the last instance away. Left until the next simulation, a crash here costs a process and no answer."""
        if not (by_reset and self._instance is not None and self._reset(self._instance)):
            self.close()

    def instance(self, *, verbose: bool) -> Instance:
        if self._instance is not None:
            return self._instance
        self.library.load()
        kind = _VERSIONS[self._description.version]
        self._instance = kind(self._description, self.library, self._folder, self._name, verbose=verbose)
        return self._instance

    def close(self) -> None:
        instance, self._instance = self._instance, None
        if instance is not None:
            with suppress(OracleError):  # it lacks a function that only tidies up
                instance.free()
        self.library.unload()

    @staticmethod
    def _reset(instance: Instance) -> bool:
        try:
            instance.reset()
        except (CallFailed, OracleError) as error:
            if isinstance(error, CallFailed) and error.status == FATAL:
                raise
            return False
        return True
