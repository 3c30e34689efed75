"""Simulates cases in the background, so that the next one is ready when the labeller is."""

import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.trace import Trace
from oracle_adapters.support.capabilities import preview_of
from oracle_adapters.support.graphics import Picture
from oracle_adapters.support.running.runner import Job, explain

MOST_SIGNALS = 12
_AHEAD = 16
_KEPT = 64


@dataclass(frozen=True)
class Preview:
    trace: Trace | None = None
    picture: Picture | None = None
    problem: str = ""


def simulate(oracle: Oracle, theta: Theta, signals: Sequence[str]) -> Preview:
    """The preview at theta, with the chosen signals or else the first few."""
    shown = preview_of(oracle, dict(theta))
    if shown is None:
        raise InputError("the preview gives neither a trace nor an image.")
    if isinstance(shown, Picture):
        return Preview(picture=shown)
    for name in signals:
        if name not in shown:
            raise InputError(f'the preview has no signal "{name}".{suggest(name, shown)}')
    names = signals or [name for name in shown if name != "time"][:MOST_SIGNALS]
    return Preview({name: shown[name] for name in ("time", *names)})


class Previews:
    def __init__(self, oracle: Oracle | None, signals: Sequence[str]) -> None:
        self.enabled = oracle is not None
        self._oracle, self._signals = oracle, signals
        self._thread = ThreadPoolExecutor(1, "safeset-preview")
        self._futures: dict[int, Future[Preview]] = {}
        self._lock = threading.Lock()

    def prepare(self, jobs: Sequence[Job]) -> None:
        for job in jobs[:_AHEAD]:
            self._future(job)

    def get(self, job: Job) -> Preview:
        """Waits for the simulation."""
        try:
            return self._future(job).result()
        except (CancelledError, RuntimeError):
            return Preview(problem="the run has stopped.")

    def finished_trace(self, number: int) -> Trace | None:
        future = self._futures.get(number)
        return future.result().trace if future and future.done() else None

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _future(self, job: Job) -> Future[Preview]:
        with self._lock:
            if job.id not in self._futures:
                self._futures[job.id] = self._thread.submit(self._make, job.theta)
                if len(self._futures) > _KEPT:
                    del self._futures[next(iter(self._futures))]
            return self._futures[job.id]

    def _make(self, theta: Theta) -> Preview:
        try:
            return Preview() if self._oracle is None else simulate(self._oracle, theta, self._signals)
        except (Exception, SystemExit) as error:
            return Preview(problem=explain(error))
