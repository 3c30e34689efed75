"""The user's own function that reads a query's folder. It runs in a child process, where a timeout can stop it.

It is hashed with the model. It finds what the program wrote, the filled templates, and the files that `files` names one
by one. Other copies are removed first, as one may be the result of a run by hand.
"""

import hashlib
import inspect
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import as_robustness
from oracle_adapters.python.function import check_arguments
from oracle_adapters.python.target import Target, TargetOracle
from oracle_adapters.support.external.report import Report
from oracle_adapters.support.running.sandbox import Sandbox, pack


class Reader:
    """`given` is a function, or names one as "read.py:results" does. Any thread may call `read`."""

    def __init__(self, given: str | Callable[[Path], Any], folder: Path) -> None:
        self._source: TargetOracle | _Reading
        if isinstance(given, str):
            try:
                self._source = TargetOracle(Target(given, folder), _Reading)
            except InputError as error:
                raise InputError(f"reader: {error}") from None
            self.name = given
        else:
            self._source = _Reading(given)
            self.name = getattr(given, "__name__", type(given).__name__)
            with suppress(OSError, TypeError):
                self.name += f" with SHA-256 {hashlib.sha256(inspect.getsource(given).encode()).hexdigest()}"
        self._idle: list[Sandbox] = []
        self._all: list[Sandbox] = []

    def read(self, folder: Path, returns: str, timeout: float | None) -> Report:
        try:
            sandbox = self._idle.pop()
        except IndexError:
            source = self._source
            sandbox = Sandbox(pack(source.inner() if isinstance(source, TargetOracle) else source))
            weakref.finalize(self, sandbox.close)
            self._all.append(sandbox)
        try:
            report: Report = sandbox.call(_report, folder, returns, timeout=timeout)
        except SimulationError as error:
            raise type(error)(f"the reader failed: {error}") from None
        finally:
            if sandbox in self._all:
                self._idle.append(sandbox)
        return report

    def files(self) -> dict[str, Path]:
        with self._source:
            return self._source.model_files()

    def close(self) -> None:
        running, self._all, self._idle = self._all, [], []
        for sandbox in running:
            sandbox.close()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": [], "_all": []}


class _Reading(Oracle):
    def __init__(self, function: Callable[[Path], Any]) -> None:
        check_arguments(function, "folder")
        self.function = function


def _report(reading: _Reading, folder: Path, returns: str) -> Report:
    returned = reading.function(folder)
    try:
        if returns == "robustness" and not hasattr(returned, "label"):
            return Report(robustness=as_robustness(returned))
        return Report.of(returned)
    except InputError as error:
        raise InputError(f"the reader returned a wrong value: {error}") from None
