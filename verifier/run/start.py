"""What a run starts from: nothing, a table of old results, an earlier log, or a run on a related model."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.parameter import Theta
from oracle_adapters.support.running.runner import Answer, Runner
from oracle_adapters.support.trials.runner import Trial, TrialRunner
from verifier.goal import Points
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.query import origins_of
from verifier.log.reader import Log
from verifier.log.records import Lineage, Session
from verifier.run.carrying import EarlierLog, lineage_of
from verifier.run.logged_learner import findings_of
from verifier.run.old_results import OldResults
from verifier.run.previous import guide_from_log, guide_from_table
from verifier.run.recording import ask
from verifier.run.task import Task, is_log


class Start:
    """A resumed run has its own copy of all that it took from another log, which may since have grown or gone."""

    def __init__(self, task: Task, log: Log, oracle: Oracle) -> None:
        self._task, self._oracle, sampling = task, oracle, task.plan.sampling
        self._first = log.history.sessions[0] if log.links else None
        path, digest = task.file(sampling.previous or sampling.initial), log.links and _origin_of(log.history)
        self._source = Log.read(path) if path and is_log(path) else None
        self.table = self._read_table if path and not (self._source or digest) else None
        if path and digest and self._first:
            self._source, then = self._source and self._source.as_of(digest), self._first.plan.sampling
            if self._source is None and (sampling.previous, sampling.initial) != (then.previous, then.initial):
                raise InputError(f"{log.path} cannot be resumed, as it did not start from {path}.")
        self._guide = self._guiding() if sampling.previous and not self._first else None
        self.answered: list[tuple[Theta, Answer]] = []
        """The rows of the table that were simulated again. They are among the run's first queries."""
        self.failed_trials = 0

    def identified(self, session: Session) -> Session:
        """The session, with the digest of the table or log that the run starts from."""
        given = self._source.digest if self._source else None
        if self.table:
            given = self.table.digest
        elif self._first and (self._task.plan.sampling.previous or isinstance(self._task.plan.sampling.initial, str)):
            given = self._first.given
        return session.model_copy(update={"given": given, "lineage": self._first and _plain(self._first)})

    def opening(self, session: Session, runner: Runner) -> tuple[Session, list[Diagnostic]]:
        """A log's first session with all that it inherits, and the warnings about that."""
        if self.table:
            return self._from_table(self.table, session, runner)
        if self._source is None:
            return session, []
        warnings: list[Diagnostic] = []
        if self._guide is None:
            earlier = self._earlier(self._source)
            if not (change := earlier.model_change(session)):
                earlier.check_budget(session.plan.sampling.budget)
                inherited = session.model_copy(update={"lineage": earlier.lineage(session)})
                return inherited, [*earlier.doubts(session)]
            self._guide = self._guiding()
            warnings.append(_only_guides(f"The model is not that of {earlier.name}: {change}. So that log"))
        lineage = lineage_of(self._source).model_copy(update={"guides": True})
        return session.model_copy(update={"lineage": lineage}), warnings

    def entries(self, history: History) -> Iterator[Entry]:
        """The records of the run's start that the log still lacks."""
        lineage, trials = history.sessions[0].lineage, set(history.sessions[0].trials)
        if lineage and lineage.guides:
            yield from () if history.previous else [self._guide or self._guiding()]
        elif (table := self.table) and not history.queries:
            answers = [each for each in table.answers if tuple(table.theta[each.id].tolist()) not in trials]
            yield ask(history, "initial", Points(table.theta, ()), given=True, answers=answers)
        elif lineage and self._source and not history.models:
            yield from self._earlier(self._source).entries(history, self._oracle)

    def _from_table(self, table: OldResults, session: Session, runner: Runner) -> tuple[Session, list[Diagnostic]]:
        """A few rows are simulated again. If the model no longer bears them out, the table only guides."""
        can_check = self._guide is None and self._task.criterion.repeatable and not session.by_people
        rows = table.telling_rows() if can_check else []
        points = [table.space.named(table.theta[row.id]) for row in rows]
        answers = TrialRunner(runner).answers([*map(Trial, points)], f"simulating some rows of {table.name} again")
        warnings, trials = list(table.warnings), table.theta[[row.id for row in rows]]
        for row, point, answer in zip(rows, points, answers, strict=True):
            self.answered += [(point, answer)] if answer and answer.outcome else []
            if self._guide is None and (change := table.disagreement(row, answer.outcome if answer else None)):
                self._guide, place = self._guiding(), table.space.in_words(table.theta[row.id])
                warnings.append(
                    _only_guides(f"The results in {table.name} are stale: at {place} the table {change}. So it")
                )
        self.failed_trials = len(rows) - len(self.answered)
        if self._guide:
            trials = np.unique(trials[:, : self._task.space.dimension], axis=0)
            lineage = Lineage(log=table.name, digest=table.digest, salt=int(table.digest[:12], 16), guides=True)
            session = session.model_copy(update={"lineage": lineage})
        return session.model_copy(update={"trials": tuple(map(tuple, trials.tolist()))}), warnings

    @cached_property
    def _read_table(self) -> OldResults:
        return OldResults.read(self._task, self._oracle)

    def _earlier(self, source: Log) -> EarlierLog:
        return EarlierLog(source, self._task.joint, chance=self._task.criterion.stochastic)

    def _guiding(self) -> Entry:
        if self._source is None:
            if self._first and self._first.lineage and self._read_table.digest != self._first.lineage.digest:
                raise InputError(f"the run cannot be resumed, as {self._read_table.name} changed before it was read.")
            return guide_from_table(self._read_table, self._task)
        if bool(self._source.history.plan.level) != bool(self._task.plan.level):
            owner = "this study" if self._task.plan.level else "that log"
            raise InputError(
                f"{self._source.path} cannot guide this run, as only {owner} has a failure_probability. Give it to"
                " both, or to neither."
            )
        history = self._source.history
        if history.assessment is None and history.plan.sampling.goal != self._task.plan.sampling.goal:
            raise InputError(
                f"{self._source.path} cannot guide this run, as it has another goal and is unfinished. Resume it first."
            )
        if "max_lost" in self._task.plan.claims and history.joint.by_name.keys() != self._task.joint.by_name.keys():
            raise InputError(
                f"accept.max_lost compares both versions at the same values, but {self._source.path} has other"
                f" parameters than this study: {', '.join(history.joint.by_name)}."
            )
        return guide_from_log(findings_of(self._source, self._task.goal), self._task)


def _only_guides(subject: str) -> Diagnostic:
    return Diagnostic(
        "other-model",
        f"{subject} is taken as `previous`: it only guides the queries, and the whole budget goes to new simulations.",
    )


def _plain(first: Session) -> Lineage | None:
    """The lineage for a later session. Only the first session keeps the inherited doubts and violations."""
    return first.lineage and first.lineage.model_copy(update={"doubts": (), "beyond": ()})


def _origin_of(history: History) -> str | None:
    """The digest of the log or the stale table that a run started from."""
    return next((each.digest for each in (history.sessions[0].lineage, *origins_of(history.queries)) if each), None)
