"""Futures in the order in which they finish."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

Tag = TypeVar("Tag")
Value = TypeVar("Value")


class CompletionQueue(Generic[Tag, Value]):
    """Unlike `as_completed`, it takes more futures while it is being read."""

    def __init__(self, while_waiting: Callable[[], None] = lambda: None) -> None:
        self._while_waiting = while_waiting
        self._expected: dict[Future[Value], Tag] = {}
        self._finished: SimpleQueue[Future[Value]] = SimpleQueue()

    def expect(self, tag: Tag, future: Future[Value]) -> None:
        self._expected[future] = tag
        future.add_done_callback(self._finished.put)

    def __len__(self) -> int:
        return len(self._expected)

    def cancel(self) -> None:
        for future in list(self._expected):
            future.cancel()

    def __iter__(self) -> Iterator[tuple[Tag, Future[Value]]]:
        while self._expected:
            self._while_waiting()
            with suppress(Empty):  # Windows delivers Ctrl-C only between waits
                future = self._finished.get(timeout=0.2)
                yield self._expected.pop(future), future


def in_turn(
    executor: Executor,
    work: Callable[[Tag], Value],
    jobs: Sequence[Tag],
    workers: int,
    while_waiting: Callable[[], None] = lambda: None,
) -> Iterator[Value]:
    """Results as they come. A worker goes on only once its last is dealt with, so a kill costs one job a worker."""
    completed: CompletionQueue[Tag, Value] = CompletionQueue(while_waiting)
    started = 0

    def start_up_to(count: int) -> None:
        nonlocal started
        for job in jobs[started:count]:
            completed.expect(job, executor.submit(work, job))
            started += 1

    start_up_to(workers)
    for finished, (_, future) in enumerate(completed, 1):
        yield future.result()
        start_up_to(finished + workers)
