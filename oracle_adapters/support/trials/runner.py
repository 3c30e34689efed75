"""Puts trial simulations to a run's workers. They are no queries, and get no row in the log.

Once the trials have been silent for a few seconds, it says which one is running.
"""

import json
import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from oracle_adapters.core.numerics import Settings, in_words
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Theta
from oracle_adapters.support.running.runner import Answer, Job, Runner

SILENCE = 2.0

_logger = logging.getLogger(__name__)

# A trial may take this many times as long as the slowest so far, plus these seconds, before it is given up.
_PATIENCE_FACTOR = 20
_LEAST_PATIENCE = 60.0
_LEAST_PATIENCE_OF_A_PROBE = 5.0
_MOST_TIMEOUTS = 2

FRESH: Mapping[str, object] = {"reuse": "nothing"}


class TrialProgress:
    def __init__(self) -> None:
        self._began = self._spoke = time.monotonic()

    @contextmanager
    def during(self, doing: Callable[[], str]) -> Iterator[None]:
        done = threading.Event()

        def speak() -> None:
            while not done.wait(max(0, self._spoke + self._pause() - time.monotonic())):
                self._spoke = time.monotonic()
                _logger.info("Trials, %.0f s so far: %s.", self._spoke - self._began, doing())

        speaker = threading.Thread(target=speak, daemon=True)
        speaker.start()
        try:
            yield
        finally:
            done.set()
            speaker.join()

    def _pause(self) -> float:
        return SILENCE if self._spoke == self._began else max(2 * SILENCE, (self._spoke - self._began) / 4)


@dataclass(frozen=True)
class Trial:
    theta: Theta
    settings: Settings | None = None
    """In place of the oracle's own numerical ones."""
    manner: Mapping[str, object] = field(default_factory=dict)
    """For a `Probed` oracle. "reuse" is what it may keep from earlier simulations, and "after" a theta to simulate
    first if there were none at another point. With "watch", the trace has all of the model's signals."""
    is_probe: bool = False
    """It tests the model at an extreme, and is given up sooner than a simulation that is merely finer."""

    @property
    def key(self) -> str:
        return json.dumps([self.theta, self.settings, self.manner], sort_keys=True)


class TrialRunner:
    """`timeout` is the run's."""

    def __init__(self, runner: Runner, expected_seconds: float = 0, timeout: float | None = None) -> None:
        self._runner = runner
        self._slowest = expected_seconds
        self._timeout = timeout
        self._timeouts = 0
        self._progress = TrialProgress()
        self.count = 0
        self.seconds: list[float] = []
        """How long each took that succeeded."""
        self.failure = ""
        """Why the last one failed."""

    @property
    def gave_up(self) -> bool:
        """So many probes have hung that no more are made. A missing outcome then says nothing about the model."""
        return self._timeouts >= _MOST_TIMEOUTS

    def __call__(self, points: Sequence[Theta], settings: Settings | None = None) -> list[Outcome | None]:
        """The outcome at each point, at other numerical `settings` if given. None where it failed."""
        doing = f"trying {in_words(settings)}" if settings else "probing the model"
        return self.together([Trial(theta, settings) for theta in points], doing)

    def together(self, trials: Sequence[Trial], doing: str = "probing the model") -> list[Outcome | None]:
        return [answer.outcome if answer else None for answer in self.answers(trials, doing)]

    def answers(self, trials: Sequence[Trial], doing: str, leading: int | None = None) -> list[Answer | None]:
        """All side by side. Those after the `leading` ones start once a success has shown how long to wait for them."""
        answers: list[Answer | None] = [None] * len(trials)
        numbers = [number for number, trial in enumerate(trials) if not (trial.is_probe and self.gave_up)]
        jobs = [self._job(number, trials[number]) for number in numbers[:leading]]
        began = time.monotonic()
        free_since: dict[str, float] = {}
        done: list[Answer] = []
        with self._progress.during(lambda: f"{doing}, {len(done)} of {len(numbers)} done"):
            for answer in self._runner.answer(jobs) if jobs else ():
                done.append(answer)
                answers[answer.id], now = answer, time.monotonic()
                self._note(trials[answer.id], answer, now - free_since.get(answer.by, began))
                free_since[answer.by] = now
                if answer.outcome is not None:
                    jobs += [self._job(number, trials[number]) for number in numbers[len(jobs) :]]
        self.count += len(done)
        return answers

    def _job(self, number: int, trial: Trial) -> Job:
        limit = None
        if self._slowest and trial.settings is not None:
            limit = _PATIENCE_FACTOR * self._slowest
            limit += _LEAST_PATIENCE_OF_A_PROBE if trial.is_probe else _LEAST_PATIENCE
            limit = min(limit, self._timeout or limit) if trial.is_probe else limit
        settings = None if trial.settings is None else {**trial.settings, **trial.manner}
        return Job(number, trial.theta, numerics=settings, timeout=limit)

    def _note(self, trial: Trial, answer: Answer, seconds: float) -> None:
        self._timeouts += trial.is_probe and answer.status == "timeout"
        if answer.outcome is None:
            self.failure = answer.message.partition("\n")[0]
        else:
            self._slowest = max(self._slowest, seconds)
            self.seconds.append(seconds)


class RememberingTrials(TrialRunner):
    """No trial is made twice, so those that are likely to be needed can be made ahead, while workers are free."""

    def __init__(self, runner: Runner, timeout: float | None) -> None:
        super().__init__(runner, timeout=timeout)
        self.manner: Mapping[str, object] = {}
        """Of the trials that have none of their own."""
        self._known: dict[str, Answer] = {}

    def answers(self, trials: Sequence[Trial], doing: str, leading: int | None = None) -> list[Answer | None]:
        trials = [self._in_manner(trial) for trial in trials]
        new = list({trial.key: trial for trial in trials if trial.key not in self._known}.values())
        for trial, answer in zip(new, super().answers(new, doing, leading), strict=True):
            if answer is not None:
                self._known[trial.key] = answer
                if trial.manner == FRESH:  # a new process serves wherever any would
                    self._known.setdefault(Trial(trial.theta, trial.settings).key, answer)
        return [self._known.get(trial.key) for trial in trials]

    def outcomes(self) -> list[Outcome]:
        return [answer.outcome for answer in self._known.values() if answer.outcome]

    def known(self, theta: Theta, settings: Settings) -> Answer | None:
        return self._known.get(self._in_manner(Trial(theta, settings)).key)

    def _in_manner(self, trial: Trial) -> Trial:
        return Trial(trial.theta, trial.settings, {**self.manner, **trial.manner}, trial.is_probe)


class HeadStart(Runner):
    """Answers at once the queries that a trial has answered already. Each serves once, so a repeat is a real one."""

    def __init__(self, runner: Runner, ready: Sequence[tuple[Theta, Answer]]) -> None:
        self._runner = runner
        self._ready = {Trial(theta).key: answer for theta, answer in ready}

    def capacity(self) -> int | None:
        return self._runner.capacity()

    def settle(self) -> Iterator[Answer]:
        return self._runner.settle()

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        return self._answer(jobs) if self._ready else self._runner.answer(jobs)

    def _answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        rest = []
        for job in jobs:  # the caller may append to them all the while
            if job.numerics is None and (answer := self._ready.pop(Trial(job.theta).key, None)):
                yield Answer(job.id, "ok", answer.outcome, by=answer.by)
            else:
                rest.append(job)
        seen = len(jobs)
        for answer in self._runner.answer(rest) if rest else ():
            yield answer
            rest += jobs[seen:]
            seen = len(jobs)
