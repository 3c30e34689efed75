"""A time limit on one call after another. A `threading.Timer` would cost each a new thread."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 1.0
"""The most seconds for which the thread sleeps, and so outlasts the last call."""


class Watchdog:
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
