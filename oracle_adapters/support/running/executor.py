"""The queries of a batch, on any `concurrent.futures.Executor`.

A ThreadPoolExecutor runs a Python function that has no timeout in its own threads, so a crash ends the user's process.
In every other case the model runs in children of the executor's workers. Those of a local pool read it from a temporary
file. Any other worker that lacks the model returns its task, which is sent again with the model.

Time in the queue does not count against the timeout. A query that the executor gives up is tried on its own, and is a
failure if it is given up again. A pool that breaks or is shut down ends the run, and its open queries stay pending.
"""

import secrets
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from oracle_adapters.core.errors import OracleError, SafesetError
from oracle_adapters.support.running import executor_worker
from oracle_adapters.support.running.cleanup import Scratch
from oracle_adapters.support.running.executor_worker import PickledOracle
from oracle_adapters.support.running.pool import CompletionQueue
from oracle_adapters.support.running.runner import Answer, Job, Runner, RunOptions, attempt_here, this_thread
from oracle_adapters.support.running.sandbox import SandboxProxy

_IDLE = 2.0
"""Seconds without an answer, after which a cluster is shown the whole batch, so that an adaptive one can grow."""


class ExecutorRunner(Runner):
    """The executor's workers run the oracle in child processes, so that a crash or a timeout costs one query.

    A task names the oracle and does not carry it: Dask hands it to each worker, and a local pool reads it from a file.
    The executor is the caller's, and is left running.

    It holds one job for each worker, and gets the next once an answer is on disk. So a kill costs one job a worker.
    """

    def __init__(self, oracle: object, options: RunOptions) -> None:
        assert options.executor is not None
        self._executor: Executor = options.executor
        self._oracle, self._timeout = oracle, options.timeout
        self._completed: CompletionQueue[Job, Answer | None] = CompletionQueue(self._feed_an_idle_cluster)
        self._waiting: deque[Job] = deque()
        self._size: int | None = getattr(self._executor, "_max_workers", None) or (
            options.workers if options.workers > 1 else None
        )
        self._cluster_size: Callable[[], int] | None = None
        self._last_news = 0.0
        self._stack = ExitStack()
        is_isolated = isinstance(oracle, SandboxProxy)
        if isinstance(self._executor, ThreadPoolExecutor) and self._timeout is None and not is_isolated:
            self._pickled = None  # whoever chooses threads means the oracle to share this process
            return
        self._pickled = PickledOracle.of(oracle)
        if isinstance(oracle, SandboxProxy):
            oracle.close()  # or a forking pool would hold the pipes of its idle child open
        with ExitStack() as stack:
            file = stack.enter_context(Scratch()) / "oracle"
            self._handle = executor_worker.OracleHandle(secrets.token_hex(8), self._pickled.digest(), str(file))
            self._pickled.save(self._handle.file)
            stack.callback(executor_worker.release, self._handle.name)
            if "distributed" in sys.modules:
                from oracle_adapters.support.running.cluster import Census, adopt, is_dask

                if is_dask(self._executor):
                    self._executor = stack.enter_context(adopt(self._executor, self._handle, self._pickled))
                    self._cluster_size = Census(self._executor).threads
                    self._cluster_size()
            self._stack = stack.pop_all()

    def capacity(self) -> int | None:
        return (self._cluster_size() if self._cluster_size else self._size) or None

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        # Dask blames every task that a dying worker holds, so each of those gets a trial on its own.
        suspects: list[Job] = []
        yield from self._gather(jobs, suspects)
        for job in suspects:
            guilty: list[Job] = []
            yield from self._gather([job], guilty)
            if guilty:
                yield Answer(
                    job.id,
                    "error",
                    None,
                    "every worker that took this query died. It may need more memory than they have.",
                    "executor",
                )

    def close(self) -> None:
        with self._stack:
            self._completed.cancel()

    def _gather(self, jobs: Sequence[Job], suspects: list[Job]) -> Iterator[Answer]:
        """Answer the jobs, but for those that Dask gives up as several workers have died with them."""
        self._waiting, taken, capacity = deque(jobs), len(jobs), self.capacity()
        self._feed(capacity or len(jobs))
        for job, future in self._completed:
            try:
                answer = future.result()
            except SafesetError:
                raise
            except (BrokenExecutor, CancelledError) as error:
                raise OracleError(f"the executor has stopped, or its scheduler has gone. {error}".strip()) from None
            except Exception as error:
                if type(error).__name__ != "KilledWorker":
                    raise OracleError(f"the executor could not run a query: {error!r}") from None
                suspects.append(job)
                self._feed(1)
                continue
            if answer is None:
                self._submit(job, carry=True)
            else:
                yield answer
                if taken < len(jobs):
                    self._waiting += jobs[taken:]
                    taken, capacity = len(jobs), self.capacity()
                self._feed(max(1, (capacity or len(jobs)) - len(self._completed)))

    def _feed(self, count: int) -> None:
        for _ in range(min(count, len(self._waiting))):
            self._submit(self._waiting.popleft())
        self._last_news = time.monotonic()

    def _feed_an_idle_cluster(self) -> None:
        if self._cluster_size is not None and time.monotonic() > self._last_news + _IDLE:
            self._cluster_size()  # which tells the user if no worker is left
            self._feed(len(self._waiting))

    def _attempt_in_thread(self, job: Job) -> Answer:
        return attempt_here(self._oracle, job, this_thread("thread"))

    def _submit(self, job: Job, *, carry: bool = False) -> None:
        if self._pickled is None:
            task: Callable[[], Answer | None] = partial(self._attempt_in_thread, job)
        else:
            task = partial(executor_worker.answer, self._handle, job, self._timeout, self._pickled if carry else None)
        try:
            future: Future[Answer | None] = self._executor.submit(task)
        except Exception as error:
            raise OracleError(f"the executor takes no more queries: {error}") from None
        self._completed.expect(job, future)
