"""The queries of a batch, side by side in child processes, answered in the order in which they finish."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, LifoQueue, SimpleQueue
from typing import Generic, TypeVar

from oracle_adapters.support.running.runner import Answer, Job, Runner, RunOptions
from oracle_adapters.support.running.sandbox import Sandbox

Tag = TypeVar("Tag")
Value = TypeVar("Value")

_logger = logging.getLogger(__name__)

_SUSPICIOUSLY_LONG = 60.0
"""Seconds, for a query that has none before it to be compared with."""
_TIMES_THE_LONGEST = 10
_NEVER_LONG = 5.0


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


class PoolRunner(Runner):
    """One thread drives each sandbox, so a crash or a timeout touches one query only."""

    def __init__(self, sandboxes: Sequence[Sandbox], options: RunOptions) -> None:
        self._sandboxes = sandboxes
        self._timeout = options.timeout
        self._started: dict[int, float] = {}
        self._longest: float | None = None
        """The most seconds that a query has taken to answer."""
        self._mentioned = 0.0
        self._threads = ThreadPoolExecutor(len(sandboxes), "safeset-worker")
        self._idle: LifoQueue[int] = LifoQueue()
        for index in reversed(range(len(sandboxes))):
            self._idle.put(index)

    def capacity(self) -> int:
        return len(self._sandboxes)

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        return in_turn(self._threads, self._run, jobs, len(self._sandboxes), self._mention_a_long_query)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for sandbox in self._sandboxes:
            sandbox.close()
        self._threads.shutdown()

    def _run(self, job: Job) -> Answer:
        index = self._idle.get()
        started = self._started[job.id] = time.monotonic()
        try:
            answer = self._sandboxes[index].answer(job, self._timeout, f"worker-{index + 1}")
            if answer.status == "ok":
                self._longest = max(self._longest or 0, time.monotonic() - started)
            return answer
        finally:
            del self._started[job.id]
            self._idle.put(index)

    def _mention_a_long_query(self) -> None:
        """Each notice raises the bar for the next, so that there are few however many queries hang."""
        running = self._started.copy()
        if not running:
            return
        query = min(running, key=running.__getitem__)
        age, longest = time.monotonic() - running[query], self._longest
        usual = _SUSPICIOUSLY_LONG if longest is None else max(_NEVER_LONG, _TIMES_THE_LONGEST * longest)
        if age <= max(usual, _TIMES_THE_LONGEST * self._mentioned):
            return
        self._mentioned = max(age, _NEVER_LONG)
        before = "none has answered yet" if longest is None else f"none before it took over {longest:.1f} s"
        advice = (
            "If simulations can hang, set a `timeout`: there is none now."
            if self._timeout is None
            else f"It will be stopped at the `timeout` of {self._timeout:g} s."
        )
        _logger.warning(f"Query {query} has run for {age:.0f} s, and {before}. {advice}")
