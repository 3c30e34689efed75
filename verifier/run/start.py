"""What a run starts from: nothing, a table of points, or an earlier log."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from verifier.goal import Points
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.reader import Log
from verifier.log.records import Session
from verifier.run.asking import ask
from verifier.run.carrying import EarlierLog
from verifier.run.initial_data import InitialData
from verifier.run.task import Task, is_log


@dataclass(frozen=True)
class Start:
    table: InitialData | None = None
    earlier: EarlierLog | None = None
    logged: Session | None = None
    """The first session, if it started from an earlier log. The run has its own copy of all that it took from that."""

    @classmethod
    def of(cls, task: Task, log: Log) -> Self:
        path = task.file(task.plan.sampling.initial)
        if path and log.links and (digest := _origin_of(log.history)):
            first = log.history.sessions[0]
            earlier = Log.read(path).as_of(digest) if is_log(path) else None
            if earlier is None and task.plan.sampling.initial != first.plan.sampling.initial:
                raise InputError(f"{log.path} cannot be resumed, as it did not start from {path}.")
            return cls(earlier=EarlierLog(earlier, task.space) if earlier and first.lineage else None, logged=first)
        return (
            cls(earlier=EarlierLog(Log.read(path), task.space)) if path and is_log(path) else cls(task.initial_data())
        )

    def identified(self, session: Session, earlier: Session | None) -> Session:
        """The session, with what tells this start from any other. `earlier` is the log's last one, if it has one."""
        fields: dict[str, Any] = {"given": self.table and self.table.digest}
        if earlier and (self.logged or (self.earlier and not earlier.lineage)):
            fields["given"] = earlier.given
        elif self.earlier:
            fields["given"] = self.earlier.log.digest
        return session.model_copy(update=fields)

    def opening(self, session: Session) -> tuple[Session, list[str]]:
        """A log's first session with all that it inherits, and the warnings about that."""
        if self.earlier is None:
            return session, list(self.table.warnings if self.table else ())
        self.earlier.check_budget(session.plan.sampling.budget)
        warnings: list[str] = [*self.earlier.unit_doubts(), *self.earlier.doubts(session)]
        return session.model_copy(update={"lineage": self.earlier.lineage(session)}), warnings

    def entries(self, history: History, oracle: Oracle) -> Iterator[Entry]:
        """Those that the log still lacks."""
        if self.table and not history.queries:
            yield ask(history, "initial", Points(self.table.theta, ()), given=True, answers=self.table.answers)
        if self.earlier and history.sessions[0].lineage and not history.models:
            yield from self.earlier.entries(history, oracle)


def _origin_of(history: History) -> str | None:
    """The digest of the log that a run started from."""
    if lineage := history.sessions[0].lineage:
        return lineage.digest
    return next((origin.digest for query in history.queries if (origin := query.answer.origin)), None)
