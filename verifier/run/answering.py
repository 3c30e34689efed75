"""Puts the log's pending queries to a runner, and has each answer on disk before it takes the next."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

from oracle_adapters.core.errors import OracleError
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.support.running.runner import Answer, Job, Runner
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.query import FAILED, LEARNING, Query
from verifier.log.reader import Log
from verifier.log.records import Asked, Conclusion, Frozen, Record
from verifier.run.answers import answer_entry

Watcher: TypeAlias = Callable[[int, int, float | None], None]
"""Is told how many queries are done, of how many, and the map's expected error."""

FIRST_FEW = 8
"""If the first this many simulations all fail, the set-up is to blame and not theta."""


class Answering:
    def __init__(self, log: Log, runner: Runner, watch: Watcher) -> None:
        self.runner = runner
        self._log, self._history, self._watch = log, log.history, watch
        self._total = 0

    def answer_pending(self, algorithm: Iterator[Entry | None]) -> None:
        """If batches may overlap, the `algorithm` chooses more points whenever a worker would be left without one."""
        history = self._history
        while history.pending:
            done, self._total = progress(history)
            self._watch(done, self._total, history.expected_error)
            jobs = [_job(history, query) for _, query in sorted(history.pending.items())]
            for answer in self.runner.answer(jobs):
                self.record([answer])
                known = len(history.queries)
                while history.may_overlap and self._has_idle_workers() and (step := next(algorithm)):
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
            self._watch(done, self._total, self._history.expected_error)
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
        if history.noisy and all(query.answer.robustness is None for query in history.queries):
            history.plan.check_budget_for_labels()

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


def progress(history: History) -> tuple[int, int]:
    """How many queries are answered, and how many there will be at most."""
    answered, plan = len(history.queries) - len(history.pending), history.plan
    assessment = history.assessment
    if history.result is not None:
        return answered, answered
    asked_later = plan.most_queries
    if assessment is None or not history.frozen:
        asked_later -= history.spent
    else:
        asked_later -= plan.sampling.budget + len(assessment.validation) + len(history.guarantee_samples)
        asked_later -= len(history.checks)
    return answered, len(history.queries) + max(0, asked_later)


def revisable(history: History) -> list[tuple[Job, Answer]]:
    """The logged answers, the latest last."""
    pairs = []
    for query in sorted(history.answered, key=lambda query: query.answered_at):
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
