"""Futures in the order in which they finish."""

from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

Tag = TypeVar("Tag")
Value = TypeVar("Value")


class Arrivals(Generic[Tag, Value]):
    """Unlike `as_completed`, it takes more futures while it is being read."""

    def __init__(self) -> None:
        self._expected: dict[Future[Value], Tag] = {}
        self._finished: SimpleQueue[Future[Value]] = SimpleQueue()

    def expect(self, tag: Tag, future: Future[Value]) -> None:
        self._expected[future] = tag
        future.add_done_callback(self._finished.put)

    def cancel(self) -> None:
        for future in list(self._expected):
            future.cancel()

    def __iter__(self) -> Iterator[tuple[Tag, Future[Value]]]:
        while self._expected:
            with suppress(Empty):  # Windows delivers Ctrl-C only between waits
                future = self._finished.get(timeout=0.2)
                yield self._expected.pop(future), future
