"""Puts the log's pending queries to a runner, and has each answer on disk before it takes the next."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

from oracle_adapters.core.errors import OracleError
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.support.running.runner import UNASKED, Answer, Job, Outlook, Runner
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.learning import Learning
from verifier.log.query import FAILED, LEARNING, Query
from verifier.log.reader import Log
from verifier.log.records import Asked, Conclusion, Frozen, Record
from verifier.run.recording import answer_entry
from verifier.run.task import Task
from verifier.wording import counted

Watcher: TypeAlias = Callable[[int, int, float | None], None]
"""A function that is told how many queries are done, how many there will be, and the map's expected error."""

FIRST_FEW = 8
"""If the first this many simulations all fail, the set-up is to blame and not theta."""


class Dispatcher:
    def __init__(self, log: Log, task: Task, runner: Runner, watch: Watcher) -> None:
        self.runner, self._task = runner, task
        self._log, self._history, self._watch = log, log.history, watch
        self._total = 0

    def answer_pending(self, algorithm: Iterator[Entry | None]) -> None:
        """If batches may overlap, the `algorithm` chooses more points whenever a worker would be left without one."""
        history = self._history
        while history.pending:
            done = len(history.queries) - len(history.pending)
            self._total = done + outlook(history).most
            self._watch(done, self._total, Learning(history).expected_error)
            jobs = [_job(history, query) for _, query in sorted(history.pending.items())]
            for answer in self.runner.answer(jobs):
                self.record([answer])
                known = len(history.queries)
                while Learning(history).may_overlap and self._has_idle_workers() and (step := next(algorithm)):
                    self._log.append(step)
                jobs += [_job(history, query) for query in history.queries[known:]]
        self._stop_if_the_set_up_is_wrong(FIRST_FEW)

    def _has_idle_workers(self) -> bool:
        return 0 < len(self._history.pending) < (self.runner.capacity() or self._history.plan.sampling.batch)

    def corrected_before(self, step: Record) -> bool:
        """Take the last corrections before a step that builds on the answers so far. Returns whether there were any."""
        if not (isinstance(step, Frozen | Conclusion) or (isinstance(step, Asked) and step.phase not in LEARNING)):
            return False
        self._stop_if_the_set_up_is_wrong(1)
        return self.record(self.runner.settle()) > 0

    def record(self, answers: Iterable[Answer]) -> int:
        count = 0
        for answer in answers:
            count += 1
            self._log.append(answer_entry(answer, self._history))
            done = len(self._history.queries) - len(self._history.pending)
            self._watch(done, self._total, Learning(self._history).expected_error)
            if answer.outcome and answer.outcome.robustness is None and not self._history.models:
                self._stop_if_labels_cannot_reach_the_level()
            if answer.status in FAILED:
                if self._history.plan.on_failure == "stop":
                    failure = self._describe(self._history.queries[answer.id])
                    raise OracleError(f'a simulation failed, and on_failure is "stop". {failure}')
                self._stop_if_the_set_up_is_wrong(FIRST_FEW)
        return count

    def retry_what_stopped_the_run(self) -> None:
        """A failure that ended the last session is asked again: the user has had the chance to mend its cause."""
        sessions = self._history.sessions
        failed = [query for query in self._history.queries if query.status in FAILED and not query.given]
        if not self._opening_failures(FIRST_FEW if self._history.pending else 1):
            stopped = len(sessions) > 1 and sessions[-2].plan.on_failure == "stop"
            failed = [query for query in failed if stopped and query.answered_at >= sessions[-2].time]
        self.record(Answer(query.id, "pending", message="asked again on resuming") for query in failed)

    def _stop_if_labels_cannot_reach_the_level(self) -> None:
        history = self._history
        if history.criterion.noisy and all(query.answer.robustness is None for query in history.queries):
            self._task.check_budget_for_labels()

    def _opening_failures(self, at_least: int) -> list[Query]:
        """The first few queries, if they all failed. They go by row, so that the number of workers does not matter."""
        first = self._history.queries[:FIRST_FEW]
        if len(first) < at_least or not all(query.status in FAILED and not query.given for query in first):
            return []
        return first

    def _stop_if_the_set_up_is_wrong(self, at_least: int) -> None:
        if failures := self._opening_failures(at_least):
            raise OracleError(
                f"the first {len(failures)} queries all failed, so the set-up is likely wrong."
                f" {self._describe(failures[0])}"
            )

    def _describe(self, query: Query) -> str:
        return f"Query {query.id}, at {self._history.named(query)}:\n{query.message}"


def outlook(history: History) -> Outlook:
    """The phase of the run, and how many queries are still to be answered, at least and at most."""
    plan, learning, pending = history.plan, Learning(history), len(history.pending)
    if history.result is not None:
        return Outlook("finished", 0, 0)
    to_learn = 0 if learning.has_ended else learning.room
    planned = to_learn + max(0, plan.validation.samples - len(history.validation_samples))
    latest = [attempt for name in plan.regions if (attempt := history.attempt(name))]
    sampled = sum(query.phase in ("acceptance", "required", "pair") for query in history.queries)
    sampled += sum(len(attempt.samples) for attempt in latest)
    for_claims = max(0, plan.most_queries - plan.sampling.budget - plan.validation.samples - sampled)
    may_stop = plan.sampling.target_error or plan.sampling.goal != "map" or math.isfinite(history.space.size)
    phase = history.queries[max(history.pending)].phase if pending else "initial" if to_learn else "guarantee"
    phase = "learning" if phase in LEARNING else phase if phase in ("validation", "guarantee") else "checks"
    return Outlook(phase, pending + (0 if may_stop else planned), pending + planned + for_claims)


def cost_of(history: History, answer: Answer) -> str:
    """Which samples would no longer count if this answer were logged, in words. For most answers it is empty."""
    if answer.id == UNASKED or history.assessment is None or (query := history.queries[answer.id]).status == "pending":
        return ""
    label, tested = answer.outcome.label if answer.outcome else 0, answer.tested or history.named(query)
    if (answer.status, label, dict(tested)) == (query.status, query.label, history.named(query)):
        return ""
    attempts = [attempt for attempt in history.assessment.attempts.values() if attempt.samples]
    if query in history.learning:
        effect = "voids"
    else:
        effect = "may void"  # later samples were chosen in the light of it
        attempts = [each for each in attempts if query.phase not in LEARNING and query.batch < each.samples[-1].batch]
    if not (lost := sum(len(attempt.samples) for attempt in attempts)):
        return ""
    return (
        f"This {effect} the attempt at the guarantee. Its {counted(lost, 'sample')} would no longer count, and a new"
        " attempt takes more."
    )


def revisable(history: History) -> list[tuple[Job, Answer]]:
    """The logged answers, the latest last."""
    pairs = []
    for query in sorted(
        (each for each in history.queries if each.status != "pending"), key=lambda query: query.answered_at
    ):
        outcome = Outcome(query.label) if query.status == "ok" else None
        tested = history.named(query) if query.moved else None
        answer = Answer(query.id, query.status, outcome, query.message, query.by, tested, query.answered_at)
        pairs.append((_job(history, query), answer))
    return pairs


def _job(history: History, query: Query) -> Job:
    theta = history.space.named(query.asked) | history.uncertain.named(query.drawn)
    if broken := history.space.broken_by(theta):
        raise OracleError(f'query {query.id} breaks the constraint "{broken}", and is not asked.')
    return Job(query.id, theta, query.batch, query.phase not in LEARNING, query.volunteered)
