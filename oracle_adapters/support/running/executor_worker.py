"""The far side of an ExecutorRunner: an executor's worker keeps the oracle, and children that run it, between tasks.

The oracle travels as bytes, to a machine that has safeset installed but cannot see the user's files.
"""

import hashlib
import os
import pickle
import site
import socket
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Self

import cloudpickle

from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.support.running.runner import Answer, Job
from oracle_adapters.support.running.sandbox import Sandbox, SandboxProxy, pack

_OWN_PACKAGES = ("oracle_adapters", "verifier", "fmus")
_packing = threading.Lock()

IDLE_LIMIT = 600.0
"""Seconds after which idle children are ended, in case the run was killed and could not say so."""

_pools: dict[str, "_SandboxPool"] = {}
_lock = threading.RLock()


@dataclass(frozen=True, repr=False)
class PickledOracle:
    isolated: bool
    """An isolated oracle is opened by the worker. Any other holds the model, and is opened only in a child."""
    packed: bytes

    @classmethod
    def of(cls, oracle: object) -> Self:
        if isinstance(oracle, SandboxProxy):
            return cls(True, pack(oracle))
        with suppress(InputError):  # a module whose globals do not pickle has to be importable over there
            return cls(False, _pack_with_its_code(oracle))
        return cls(False, pack(oracle))

    @classmethod
    def load(cls, file: str, digest: str) -> Self | None:
        """The saved oracle, if this machine has that very file: another user's must never be unpickled."""
        with suppress(OSError):
            content = Path(file).read_bytes()
            if (pickled := cls(content[:1] == b"\1", content[1:])).digest() == digest:
                return pickled
        return None

    def save(self, file: str) -> None:
        Path(file).write_bytes(bytes([self.isolated]) + self.packed)

    def digest(self) -> str:
        return f"{self.isolated:d}{hashlib.sha256(self.packed).hexdigest()}"


def _pack_with_its_code(oracle: object) -> bytes:
    """Pickle names a function by its module, which is no use where the module is not installed."""
    with _packing:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in _uninstalled_modules() if module.__name__ not in registered]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return pack(oracle)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def _uninstalled_modules() -> list[ModuleType]:
    installed = (str(Path(site.__file__).parent), site.getusersitepackages(), *site.getsitepackages())
    modules = {name: module for name, module in list(sys.modules.items()) if type(module) is ModuleType}
    files = {name: str(vars(module).get("__file__")) for name, module in modules.items()}
    # Compiled code cannot travel, and so neither can a package that holds some.
    compiled = [name.partition(".")[0] for name, file in files.items() if file.endswith((".so", ".pyd"))]
    staying = {*_OWN_PACKAGES, *compiled, *sys.stdlib_module_names}
    return [
        modules[name]
        for name, file in files.items()
        if file.endswith(".py")
        and modules[name].__name__ == name
        and name.partition(".")[0] not in staying
        and not file.startswith(installed)
        and {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    ]


@dataclass(frozen=True)
class OracleHandle:
    """Stands for one run's oracle in a task."""

    name: str
    digest: str
    file: str
    """Where the pickled oracle lies on the verifier's machine, for as long as the run lasts."""


def answer(handle: OracleHandle, job: Job, timeout: float | None, pickled: PickledOracle | None) -> Answer | None:
    """The task. None asks for the job to be submitted again, with the pickled oracle."""
    with _lock:
        if handle.name not in _pools and (pickled := pickled or PickledOracle.load(handle.file, handle.digest)):
            receive(handle, pickled)
        pool = _pools.get(handle.name)
    return None if pool is None else pool.answer(job, timeout)


def receive(handle: OracleHandle, pickled: PickledOracle) -> None:
    with _lock:
        if handle.name not in _pools:
            _pools[handle.name] = _SandboxPool(handle, pickled)


def release(name: str) -> None:
    """End a run's children in this process, the busy ones too."""
    with _lock:
        pool = _pools.pop(name, None)
    if pool is not None:
        pool.close()


class _SandboxPool:
    def __init__(self, handle: OracleHandle, pickled: PickledOracle) -> None:
        self._pickled = pickled
        self._name = f"{socket.gethostname()}:{os.getpid()}"
        self._proxy: SandboxProxy | None = None
        self._packed: bytes | None = None
        self._all: list[Sandbox] = []
        self._idle: list[Sandbox] = []
        self._last_used = time.monotonic()
        self._lock = threading.RLock()
        self._closed = threading.Event()
        sees_the_file = os.path.exists(handle.file)  # noqa: PTH110 - Path's own raises in another user's folder
        threading.Thread(target=self._watch, args=(handle, sees_the_file), daemon=True).start()

    def answer(self, job: Job, timeout: float | None) -> Answer | None:
        with self._lock:
            if self._closed.is_set():
                return None
            sandbox = self._idle.pop() if self._idle else self._new_sandbox()
        try:
            found = sandbox.answer(job, timeout, self._name)
        except OracleError as error:
            if not self._closed.is_set():
                raise OracleError(f"on {self._name}, {error}") from None
            return None
        finally:
            with self._lock:
                self._idle.append(sandbox)
                self._last_used = time.monotonic()
        # A worker that shuts down kills its children, which says nothing about theta.
        return None if self._closed.is_set() and found.outcome is None else found

    def close(self) -> None:
        self._closed.set()
        self._end_children()

    def _new_sandbox(self) -> Sandbox:
        if self._packed is None and self._pickled.isolated:
            self._proxy = proxy = pickle.loads(self._pickled.packed)
            self._packed = pack(proxy.inner())
        # The executor decides how many run side by side, so each child keeps to one core.
        self._all.append(Sandbox(self._packed or self._pickled.packed, share=os.cpu_count() or 1))
        return self._all[-1]

    def _end_children(self) -> None:
        with self._lock:
            for sandbox in self._all:
                sandbox.close()
            if self._proxy is not None:
                self._proxy.close()
            self._all, self._idle, self._proxy, self._packed = [], [], None, None

    def _watch(self, handle: OracleHandle, sees_the_file: bool) -> None:
        """A pool has no way to reach each of its workers, so they learn of the run's end from the file."""
        while not self._closed.wait(0.2):
            if sees_the_file and not os.path.exists(handle.file):  # noqa: PTH110
                release(handle.name)
            with self._lock:
                if len(self._idle) == len(self._all) and time.monotonic() > self._last_used + IDLE_LIMIT:
                    self._end_children()
