"""An oracle in a child process, where it can crash or hang at the cost of one query.

The usual pools do not fit: they import the user's script again in each child, or cannot kill one task together with
the processes that it started, or cannot be started from a Dask worker.
"""

import math
import os
import pickle
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle

from oracle_adapters.core.errors import InputError, OracleError, SimulationError, SimulationTimeout, SpoiledProcessError
from oracle_adapters.support.running.process import Process
from oracle_adapters.support.running.runner import Answer, Job, Method, attempt, evaluate_at

START_LIMIT = 600.0
"""Seconds in which a child must have loaded its oracle. They do not count against a query."""

_BOOT = (
    "import gc, pickle, sys; gc.disable(); sys.path[:] = pickle.load(sys.stdin.buffer);"
    "from oracle_adapters.support.running.child import main; main()"
)
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_PATIENCE = 1.0
"""The most seconds for which the thread sleeps, and so outlasts the last call."""


def pack(oracle: object) -> bytes:
    """The oracle as bytes for another process of the same user, lambdas and closures included."""
    try:
        return bytes(cloudpickle.dumps(oracle))
    except (TypeError, ValueError, pickle.PicklingError) as error:
        raise InputError(
            f"the oracle cannot be sent to a worker process: {error}. Create that object inside the function, or"
            " run with workers=1 and no timeout."
        ) from None


class Sandbox:
    """Calls methods of a packed oracle in a child, which starts at the first call and again after it has died.

    `share` is the number of sandboxes that run side by side, and so divide the processor's cores among them.
    """

    def __init__(self, packed: bytes, *, share: int = 1) -> None:
        self._packed = packed
        self._share = share
        self._child: Process | None = None
        self._watchdog = Watchdog()
        self._served = 0
        self._closed = False
        self._calling = threading.Lock()
        self._starting = threading.Lock()

    def answer(self, job: Job, timeout: float | None, by: str) -> Answer:
        timeout = job.timeout or timeout
        return attempt(lambda theta: self.call(evaluate_at, theta, job.numerics, timeout=timeout), job, by)

    def call(self, method: Method, *arguments: object, timeout: float | None = None) -> Any:
        """Call a method. If a process that has served before dies or is spoiled, try once more in a new one."""
        with self._calling:
            request = pickle.dumps((method, arguments))
            used = self._child is not None and self._served > 0
            try:
                return self._exchange(self._child or self._start(), request, timeout)
            except SpoiledProcessError:
                if not used:
                    raise
            return self._exchange(self._start(), request, timeout)

    def call_once(self, method: Method, *arguments: object) -> Any:
        """Call a method that depends on earlier calls, and so cannot be tried again in a new process."""
        with self._calling:
            return self._exchange(self._child or self._start(), pickle.dumps((method, arguments)), None)

    def close(self) -> None:
        """End the child for good, from any thread. An idle child gets a moment to close its oracle."""
        with self._starting:
            self._closed = True
            child = self._child
        if child is not None:
            child.stop(grace=0 if self._calling.locked() else 5)

    def _start(self) -> Process:
        threads = str(max(1, (os.cpu_count() or 1) // self._share))
        environment = dict.fromkeys(_THREAD_SETTINGS, threads) | dict(os.environ)
        with self._starting:
            if self._closed:
                raise OracleError("the oracle was closed.")
            child = self._child = Process([sys.executable, "-P", "-c", _BOOT], environment=environment, piped=True)
        try:
            self._exchange(child, pickle.dumps(sys.path) + pickle.dumps(self._packed), START_LIMIT)
        except BaseException as error:
            self._discard(child)
            if isinstance(error, SimulationError):
                raise OracleError(f"the model could not be loaded: {error}") from None
            raise
        self._served = 0
        return child

    def _exchange(self, child: Process, request: bytes, timeout: float | None) -> Any:
        overran = threading.Event()

        def expire() -> None:
            overran.set()
            child.kill()

        reply = None
        child.forget_output()
        try:
            with self._watchdog.limit(timeout, expire), suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
                child.input.write(request)
                child.input.flush()
                reply = pickle.load(child.replies)
        finally:
            if reply is None or overran.is_set() or isinstance(reply[0], SpoiledProcessError):
                self._discard(child)
        if reply is None and overran.is_set():
            raise SimulationTimeout(f"no answer within the timeout of {timeout:g} s.{child.last_words()}")
        if reply is None:
            raise SpoiledProcessError(f"the model's process {child.fate()}.{child.last_words()}")
        error, value = reply
        self._served += 1
        if error is not None:
            raise error
        return value

    def _discard(self, child: Process) -> None:
        child.stop()
        self._child = None


def sandboxes_for(oracle: object, count: int) -> list[Sandbox]:
    packed = pack(oracle)
    return [Sandbox(packed, share=count) for _ in range(count)]


class SandboxProxy:
    """A proxy for the oracle `inner()`, which runs in a sandbox. After `close`, the next call starts it again."""

    _sandbox: Sandbox | None = None

    def inner(self) -> object:
        """The oracle for a child on this machine. It must pickle, and must not load the model in this process."""
        raise NotImplementedError

    def call(self, method: Method, *arguments: object, timeout: float | None = None) -> Any:
        """Call a method of the inner oracle."""
        if self._sandbox is None:
            self._sandbox = Sandbox(pack(self.inner()))
            weakref.finalize(self, self._sandbox.close)
        return self._sandbox.call(method, *arguments, timeout=timeout)

    def sandboxes(self, count: int) -> list[Sandbox]:
        """Sandboxes for a run, which the caller closes. One worker takes over the child that is already there."""
        if count == 1 and self._sandbox is not None:
            own, self._sandbox = self._sandbox, None
            return [own]
        self._end_child()
        return sandboxes_for(self.inner(), count)

    def close(self) -> None:
        self._end_child()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_sandbox": None}

    def _end_child(self) -> None:
        if self._sandbox is not None:
            self._sandbox.close()
            self._sandbox = None


class Watchdog:
    """A time limit on one call after another. A `threading.Timer` would cost each a new thread."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._limit: tuple[float, Callable[[], None]] | None = None
        self._wakes_at: float | None = None
        """None while there is no thread."""

    @contextmanager
    def limit(self, seconds: float | None, expire: Callable[[], None]) -> Iterator[None]:
        """Call `expire` from another thread if the block overruns. It has returned by the time the block is left."""
        try:
            if seconds is not None:
                self._arm(time.monotonic() + seconds, expire)
            yield
        finally:
            with self._changed:
                self._limit = None

    def _arm(self, deadline: float, expire: Callable[[], None]) -> None:
        with self._changed:
            self._limit = deadline, expire
            if self._wakes_at is None:
                threading.Thread(target=self._watch, name="safeset-watchdog", daemon=True).start()
                self._wakes_at = -math.inf
            elif deadline < self._wakes_at:
                self._changed.notify()

    def _watch(self) -> None:
        with self._changed:
            try:
                while self._limit is not None:
                    (deadline, expire), now = self._limit, time.monotonic()
                    if now >= deadline:
                        expire()
                        return
                    self._wakes_at = min(deadline, now + _PATIENCE)
                    self._changed.wait(self._wakes_at - now)
            finally:
                self._wakes_at = None
