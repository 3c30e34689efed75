"""The thread that owns the sockets, so that workers are answered and timed while the learner thinks."""

import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from queue import Empty, SimpleQueue
from typing import Any

import zmq

from oracle_adapters.core.errors import OracleError, SimulationError
from oracle_adapters.core.parameter import Theta
from oracle_adapters.support.running.runner import Job
from oracle_adapters.zeromq.dialler import Dialler
from oracle_adapters.zeromq.job_queue import JobQueue, JobResult, QueuedJob
from oracle_adapters.zeromq.listener import Listener
from oracle_adapters.zeromq.notifier import Notifier
from oracle_adapters.zeromq.protocol import Message
from oracle_adapters.zeromq.sockets import BrokerSettings

_TICK = 0.05


class Broker:
    def __init__(self, settings: BrokerSettings) -> None:
        self._queue = JobQueue()
        self._notifier = Notifier(settings.secrets())
        self._closing = False
        self._failure: Exception = OracleError("the oracle was closed.")
        with ExitStack() as stack:
            context = zmq.Context()
            stack.callback(context.destroy)
            context.max_sockets = min(16_384, context.socket_limit)
            self._wake_sender, self._wake_receiver = map(stack.enter_context, socket.socketpair())
            self._wake_sender.setblocking(False)
            self._side = (Dialler if settings.connect else Listener)(context, settings, self._queue, self._notifier)
            stack.callback(self._side.close)
            self._thread = threading.Thread(
                target=self._run, args=(stack.pop_all(),), name="safeset-zeromq", daemon=True
            )
        self._thread.start()

    def resize(self, workers: int) -> None:
        self._side.resize(workers)

    def ask(self, jobs: Sequence[Job], timeout: float | None, spell: Callable[[Theta], Message]) -> Iterator[JobResult]:
        """One reply for each job, as they come. Any thread may call it. `spell` gives the fields of its message.

        A worker's result is acknowledged only once the caller comes back for the next reply.
        """
        replies: SimpleQueue[JobResult] = SimpleQueue()
        entries: dict[int, QueuedJob] = {}
        taken = 0
        try:
            while entries or taken < len(jobs):
                for job in jobs[taken:]:
                    entry = entries[job.id] = QueuedJob(job, timeout, replies.put)
                    try:
                        entry.fields = spell(job.theta)
                    except SimulationError as error:  # an input has no value at this theta
                        replies.put(JobResult(job, error, "verifier"))
                    else:
                        self._queue.post(entry)
                taken = len(jobs)
                self._wake()
                yield (reply := self._next(replies))
                entries.pop(reply.job.id).recorded = True
        finally:
            for entry in entries.values():
                self._queue.withdraw(entry)
            self._wake()

    def close(self) -> None:
        self._closing = True
        self._wake()
        if self._thread is not threading.current_thread():  # the garbage collector may call this on any thread
            self._thread.join()

    def _next(self, replies: "SimpleQueue[JobResult]") -> JobResult:
        while self._thread.is_alive() or not replies.empty():
            with suppress(Empty):
                return replies.get(timeout=0.2)
        raise self._failure

    def _wake(self) -> None:
        with suppress(OSError):
            self._wake_sender.send(b"!")

    def _run(self, stack: ExitStack) -> None:
        next_tick = 0.0
        try:
            with stack:
                while not self._closing:
                    watched: list[tuple[Any, int]] = [
                        (each, zmq.POLLIN) for each in (self._wake_receiver.fileno(), *self._side.sockets())
                    ]
                    if any(isinstance(each, int) for each, _ in zmq.zmq_poll(watched, int(1000 * _TICK))):
                        self._wake_receiver.recv(4096)
                    # Messages come before deadlines, so that a pause of this process is not blamed on a worker.
                    self._side.converse()
                    if time.monotonic() >= next_tick:
                        self._side.tend()
                        next_tick = time.monotonic() + _TICK
        except Exception as error:
            self._failure = error
