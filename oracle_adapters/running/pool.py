"""The queries of a batch, side by side in child processes."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from queue import LifoQueue
from typing import Self

from oracle_adapters.oracle import Oracle
from oracle_adapters.running.arrivals import in_turn
from oracle_adapters.running.runner import Answer, Job, Runner, RunOptions, attempt
from oracle_adapters.running.sandbox import Sandbox, pack

_SUSPICIOUSLY_LONG = 60.0


class PoolRunner(Runner):
    """One thread drives each sandbox, so a crash or a timeout touches one query only."""

    def __init__(self, sandboxes: Sequence[Sandbox], options: RunOptions) -> None:
        self._sandboxes = sandboxes
        self._timeout = options.timeout
        self._notify = options.notify
        self._may_hang = options.timeout is None
        self._threads = ThreadPoolExecutor(len(sandboxes), "safeset-worker")
        self._idle: LifoQueue[int] = LifoQueue()
        for index in reversed(range(len(sandboxes))):
            self._idle.put(index)

    @classmethod
    def of(cls, oracle: Oracle, options: RunOptions) -> Self:
        packed = pack(oracle)
        return cls([Sandbox(packed, share=options.workers) for _ in range(options.workers)], options)

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        heard = time.monotonic()

        def mention_a_long_silence() -> None:
            if self._may_hang and time.monotonic() > heard + _SUSPICIOUSLY_LONG:
                self._may_hang = False
                self._notify("No answer for a minute. If simulations can hang, set a `timeout`: there is none now.")

        for answer in in_turn(self._threads, self._run, jobs, len(self._sandboxes), mention_a_long_silence):
            yield answer
            heard = time.monotonic()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for sandbox in self._sandboxes:
            sandbox.close()
        self._threads.shutdown()

    def _run(self, job: Job) -> Answer:
        index = self._idle.get()
        try:
            sandbox = self._sandboxes[index]
            return attempt(lambda theta: sandbox.evaluate(theta, self._timeout), job, f"worker-{index + 1}")
        finally:
            self._idle.put(index)
