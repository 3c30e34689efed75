"""The queries of a batch, side by side in child processes."""

import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from queue import LifoQueue

from oracle_adapters.support.running.completion import in_turn
from oracle_adapters.support.running.runner import Answer, Job, Runner, RunOptions
from oracle_adapters.support.running.sandbox import Sandbox

_logger = logging.getLogger(__name__)

_SUSPICIOUSLY_LONG = 60.0
"""Seconds, for a query that has none before it to be compared with."""
_TIMES_THE_LONGEST = 10
_NEVER_LONG = 5.0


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
