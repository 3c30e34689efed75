"""The queries of a batch, side by side in child processes."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, LifoQueue, SimpleQueue
from typing import Self

from oracle_adapters.oracle import Oracle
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
        finished: SimpleQueue[Future[Answer]] = SimpleQueue()
        waiting, running, heard = deque(jobs), 0, time.monotonic()
        while waiting or running:
            # A worker goes on only once its last answer is on disk, so a kill costs one query a worker at most.
            while waiting and running < len(self._sandboxes):
                self._threads.submit(self._run, waiting.popleft()).add_done_callback(finished.put)
                running += 1
            if self._may_hang and time.monotonic() > heard + _SUSPICIOUSLY_LONG:
                self._may_hang = False
                self._notify("No answer for a minute. If simulations can hang, set a `timeout`: there is none now.")
            # Windows delivers Ctrl-C only between waits.
            with suppress(Empty):
                yield finished.get(timeout=0.2).result()
                running, heard = running - 1, time.monotonic()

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
