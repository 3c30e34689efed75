"""The queries of a batch, side by side in child processes."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, LifoQueue, SimpleQueue
from typing import Self

from oracle_adapters.oracle import Oracle
from oracle_adapters.running.runner import Answer, Job, Runner, attempt
from oracle_adapters.running.sandbox import Sandbox, pack


class PoolRunner(Runner):
    """One thread drives each sandbox, so a crash or a timeout touches one query only."""

    def __init__(self, sandboxes: Sequence[Sandbox], timeout: float | None) -> None:
        self._sandboxes = sandboxes
        self._timeout = timeout
        self._threads = ThreadPoolExecutor(len(sandboxes), "safeset-worker")
        self._idle: LifoQueue[int] = LifoQueue()
        for index in reversed(range(len(sandboxes))):
            self._idle.put(index)

    @classmethod
    def of(cls, oracle: Oracle, workers: int, timeout: float | None) -> Self:
        packed = pack(oracle)
        return cls([Sandbox(packed, share=workers) for _ in range(workers)], timeout)

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        finished: SimpleQueue[Future[Answer]] = SimpleQueue()
        for job in jobs:
            self._threads.submit(self._run, job).add_done_callback(finished.put)
        waiting = len(jobs)
        while waiting:
            # Windows delivers Ctrl-C only between waits.
            with suppress(Empty):
                yield finished.get(timeout=0.2).result()
                waiting -= 1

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
