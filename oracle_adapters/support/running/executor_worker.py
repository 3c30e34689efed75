"""The far side of an ExecutorRunner: an executor's worker keeps the oracle, and children that run it, between tasks."""

import os
import pickle
import socket
import threading
import time
from dataclasses import dataclass

from oracle_adapters.core.errors import OracleError
from oracle_adapters.support.running.pickling import PickledOracle
from oracle_adapters.support.running.runner import Answer, Job
from oracle_adapters.support.running.sandbox import Sandbox, SandboxProxy, pack

IDLE_LIMIT = 600.0
"""Seconds after which idle children are ended, in case the run was killed and could not say so."""

_pools: dict[str, "_SandboxPool"] = {}
_lock = threading.RLock()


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
