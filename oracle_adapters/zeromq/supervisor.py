"""The worker processes that the verifier starts itself, and starts again."""

import math
import os
import secrets
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count

from oracle_adapters.support.external.command_line import CommandLine
from oracle_adapters.support.running.process import Process
from oracle_adapters.zeromq.notifier import Notifier
from oracle_adapters.zeromq.protocol import TOKEN_VARIABLE

FALSE_STARTS = 3
"""A place is given up after this many processes in a row have ended before their first job."""
FALSE_STARTS_ONCE_PROVEN = 12
"""The same, once the command is known to work."""
_TIME_TO_LEAVE = 5.0


@dataclass(eq=False)
class WorkerProcess:
    """One process. Its token is its own, which is how a plain worker's messages are traced back to it."""

    name: str
    token: str
    process: Process
    due: float
    """When it is ended, unless it is in touch by then."""
    was_in_touch: bool = False
    had_a_job: bool = False
    was_told_to_stop: bool = False

    def in_touch(self) -> None:
        self.was_in_touch, self.due = True, math.inf

    def out_of_touch(self) -> None:
        self.was_in_touch, self.due = True, min(self.due, time.monotonic() + _TIME_TO_LEAVE)


@dataclass
class _WorkerSlot:
    worker: WorkerProcess | None = None
    false_starts: int = 0
    next_start: float = 0


class Supervisor:
    def __init__(
        self, command: CommandLine, variables: Mapping[str, str], start_timeout: float, notifier: Notifier
    ) -> None:
        self.command = command
        self.size = 1
        self.secret = secrets.token_hex(16)
        """How the token of every worker begins."""
        self.last_trouble = ""
        self._words = [command.program(), *command.words[1:]]
        # Unbuffered, the last words of a Python worker are not lost with it.
        self._environment = {"PYTHONUNBUFFERED": "1", **os.environ, **variables}
        self._start_timeout, self._notifier = start_timeout, notifier
        self._places: list[_WorkerSlot] = []
        self._workers: dict[str, WorkerProcess] = {}
        self._serials = count(1)
        self._proven = False
        notifier.secrets.append(self.secret)

    @property
    def has_given_up(self) -> bool:
        return bool(self._places) and all(place.next_start == math.inf for place in self._places)

    def worker(self, token: str) -> WorkerProcess | None:
        return self._workers.get(token)

    def fill(self) -> None:
        """Start a process in each empty place."""
        self._places += [_WorkerSlot() for _ in range(self.size - len(self._places))]
        for number, place in enumerate(self._places, 1):
            if place.worker is None and time.monotonic() >= place.next_start:
                token = f"{self.secret}-{next(self._serials)}"
                environment = self._environment | {TOKEN_VARIABLE: token}
                process = Process(self._words, environment=environment, folder=self.command.folder)
                due = time.monotonic() + self._start_timeout
                place.worker = self._workers[token] = WorkerProcess(f"worker-{number}", token, process, due)

    def losses(self) -> Iterator[tuple[WorkerProcess, str]]:
        """Clear away the workers that have died or fallen silent. The text follows the worker's name in a sentence."""
        for worker in list(self._workers.values()):
            if worker.process.status() is not None:
                yield worker, self.dismiss(worker, worker.process.fate())
            elif time.monotonic() > worker.due and worker.was_in_touch:
                yield worker, self.dismiss(worker, "stopped asking for work")
            elif time.monotonic() > worker.due:
                cause = f"did not ask for work within the start_timeout of {self._start_timeout:g} s"
                yield worker, self.dismiss(worker, cause, for_good=not self._proven)

    def dismiss(self, worker: WorkerProcess, cause: str, *, for_good: bool = False) -> str:
        """End a worker with its children, and free its place. Returns the cause, with the worker's last output."""
        worker.process.stop()
        del self._workers[worker.token]
        self._proven |= worker.had_a_job or any(other.had_a_job for other in self._workers.values())
        place = next(place for place in self._places if place.worker is worker)
        place.worker, place.false_starts = None, 0 if worker.had_a_job else place.false_starts + 1
        place.next_start = time.monotonic() + min(2, 0.2 * place.false_starts)
        if for_good or place.false_starts >= (FALSE_STARTS_ONCE_PROVEN if self._proven else FALSE_STARTS):
            place.next_start = math.inf
        output = self._notifier.clean(worker.process.last_words())
        self.last_trouble = f"{worker.name} {cause}.{output}"
        if not self.has_given_up:
            future = "is given up" if place.next_start == math.inf else "is started again"
            self._notifier.complain(f"{worker.name} {cause}, and {future}.{output}", gist=f"{cause} {future} {output}")
        return f"{cause}.{output}"

    def close(self) -> None:
        """A worker that was told to stop gets a moment to give back its licence and close its files."""
        deadline = time.monotonic() + _TIME_TO_LEAVE
        for worker in sorted(self._workers.values(), key=lambda worker: worker.was_told_to_stop):
            worker.process.stop(grace=max(0, deadline - time.monotonic()) if worker.was_told_to_stop else 0)
        self._workers.clear()
