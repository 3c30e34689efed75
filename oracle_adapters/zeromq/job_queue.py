"""The jobs that still need a result. It knows nothing of sockets."""

import math
import secrets
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from oracle_adapters.core.errors import SimulationError, SimulationTimeout
from oracle_adapters.support.external.report import Report
from oracle_adapters.support.running.runner import Job

TRIES = 5
"""A job fails once this many workers have died, left or been refused with it."""
STRAYS = 25
"""Or once its workers have this often sent something else than its result."""


@dataclass(frozen=True)
class JobResult:
    job: Job
    result: Report | SimulationError
    by: str
    last_words: Callable[[], str] = str
    """What a started worker has printed, to append to the cause of a failure."""

    def report(self) -> Report:
        if isinstance(self.result, SimulationError):
            raise self.result
        return self.result


@dataclass(eq=False)
class QueuedJob:
    """One job, from when it is asked until it has its one reply."""

    job: Job
    timeout: float | None
    deliver: Callable[[JobResult], None]
    id: str = field(default_factory=lambda: secrets.token_hex(12))
    """Random, so that no result of another job, session or run can bear it."""
    fields: dict[str, object] = field(default_factory=dict)
    """What a worker is sent beside the id."""
    tries: int = 0
    strays: int = 0
    recorded: bool = False
    """Whoever asked has dealt with the reply, which in a run means that it is on disk."""

    def deadline(self) -> float:
        return time.monotonic() + (self.timeout or math.inf)


class JobQueue:
    """Any thread may `post` and `withdraw`. The rest belongs to the one that talks to the workers."""

    def __init__(self) -> None:
        self._open: dict[str, QueuedJob] = {}
        self._waiting: deque[QueuedJob] = deque()

    @property
    def has_work(self) -> bool:
        return bool(self._open)

    def post(self, entry: QueuedJob) -> None:
        self._open[entry.id] = entry
        self._waiting.append(entry)

    def withdraw(self, entry: QueuedJob) -> None:
        self._open.pop(entry.id, None)
        entry.recorded = True

    def take(self) -> QueuedJob | None:
        while self._waiting:
            if (entry := self._waiting.popleft()).id in self._open:
                return entry
        return None

    def settle(
        self, entry_id: str, result: Report | SimulationError, by: str, last_words: Callable[[], str] = str
    ) -> QueuedJob | None:
        """The first result counts, and its entry is returned. A late, repeated or unknown one is dropped."""
        if (entry := self._open.pop(entry_id, None)) is not None:
            entry.deliver(JobResult(entry.job, result, by, last_words))
        return entry

    def overran(self, entry: QueuedJob, by: str, output: str = "") -> None:
        self.settle(entry.id, SimulationTimeout(f"no answer within the timeout of {entry.timeout:g} s.{output}"), by)

    def lost(self, entry: QueuedJob, by: str, cause: str) -> None:
        """`cause` follows the worker's name in a sentence."""
        entry.tries += 1
        if entry.tries >= TRIES:
            self.settle(
                entry.id,
                SimulationError(f"the query got no result in {TRIES} tries. In the last try, {by} {cause}"),
                by,
            )
        self.put_back(entry)

    def strayed(self, entry: QueuedJob, by: str) -> None:
        entry.strays += 1
        if entry.strays >= STRAYS:
            self.settle(entry.id, SimulationError(f'{by} keeps answering without the "id" of its job.'), by)
        self.put_back(entry)

    def put_back(self, entry: QueuedJob) -> None:
        self._waiting.appendleft(entry)
