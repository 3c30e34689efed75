"""What a run starts from: nothing, a table of points, an earlier log, or a run on the model's last version."""

from collections.abc import Iterator

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from verifier.goal import Points
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.query import origins_of
from verifier.log.reader import Log
from verifier.log.records import Lineage, Session
from verifier.run.carrying import EarlierLog, lineage_of
from verifier.run.logged_learner import findings_of
from verifier.run.previous import previous_entry
from verifier.run.recording import ask
from verifier.run.task import Task, is_log


class Start:
    """A resumed run has its own copy of all that it took from another log, which may since have grown or gone."""

    def __init__(self, task: Task, log: Log) -> None:
        self._task, sampling = task, task.plan.sampling
        self._first = log.history.sessions[0] if log.links else None
        path, digest = task.file(sampling.previous or sampling.initial), log.links and _origin_of(log.history)
        self._table = None if digest else task.initial_data()
        self._source = Log.read(path) if path and (is_log(path) or (sampling.previous and not digest)) else None
        if path and digest and self._first:
            self._source, then = self._source and self._source.as_of(digest), self._first.plan.sampling
            if self._source is None and (sampling.previous, sampling.initial) != (then.previous, then.initial):
                raise InputError(f"{log.path} cannot be resumed, as it did not start from {path}.")
        self._guide = self._guiding() if sampling.previous and not self._first else None

    def identified(self, session: Session) -> Session:
        """The session, with what tells this start from any other."""
        given = self._source.digest if self._source else None
        if self._table:
            given = self._table.digest
        elif self._first and (self._task.plan.sampling.previous or isinstance(self._task.plan.sampling.initial, str)):
            given = self._first.given
        return session.model_copy(update={"given": given, "lineage": self._first and _plain(self._first)})

    def opening(self, session: Session) -> tuple[Session, list[Diagnostic]]:
        """A log's first session with all that it inherits, and the warnings about that."""
        if self._source is None:
            return session, list(self._table.warnings if self._table else ())
        warnings: list[Diagnostic] = []
        if self._guide is None:
            earlier = self._earlier(self._source)
            if not (change := earlier.model_change(session)):
                earlier.check_budget(session.plan.sampling.budget)
                inherited = session.model_copy(update={"lineage": earlier.lineage(session)})
                return inherited, [*earlier.doubts(session)]
            self._guide = self._guiding()
            warnings.append(
                Diagnostic(
                    "other-model",
                    f"The model is not that of {earlier.name}: {change}. So that log is taken as `previous`: its"
                    " labels guide the queries, and are no evidence.",
                )
            )
        lineage = lineage_of(self._source).model_copy(update={"guides": True})
        return session.model_copy(update={"lineage": lineage}), warnings

    def entries(self, history: History, oracle: Oracle) -> Iterator[Entry]:
        """Those that the log still lacks."""
        lineage = history.sessions[0].lineage
        if self._table and not history.queries:
            yield ask(history, "initial", Points(self._table.theta, ()), given=True, answers=self._table.answers)
        elif lineage and lineage.guides:
            yield from () if history.previous else [self._guide or self._guiding()]
        elif lineage and self._source and not history.models:
            yield from self._earlier(self._source).entries(history, oracle)

    def _earlier(self, source: Log) -> EarlierLog:
        return EarlierLog(source, self._task.joint, chance=self._task.criterion.stochastic)

    def _guiding(self) -> Entry:
        if self._source is None:
            raise InputError("the run cannot be resumed, as it was stopped before it had read the last version's log.")
        if bool(self._source.history.plan.level) != bool(self._task.plan.level):
            raise InputError(f"{self._source.path} cannot guide this run, as only one has a failure_probability.")
        history = self._source.history
        if history.assessment is None and history.plan.sampling.goal != self._task.plan.sampling.goal:
            raise InputError(f"{self._source.path} cannot guide this run, as it has another goal, and is unfinished.")
        if "max_lost" in self._task.plan.claims and history.joint.by_name.keys() != self._task.joint.by_name.keys():
            raise InputError(
                f"accept.max_lost compares both versions at the same values, but {self._source.path} has other"
                f" parameters than this study: {', '.join(history.joint.by_name)}."
            )
        return previous_entry(findings_of(self._source, self._task.goal), self._task.space)


def _plain(first: Session) -> Lineage | None:
    """Later sessions name the same lineage, and leave what it holds to the first."""
    return first.lineage and first.lineage.model_copy(update={"doubts": (), "beyond": ()})


def _origin_of(history: History) -> str | None:
    """The digest of the log that a run started from."""
    return next((each.digest for each in (history.sessions[0].lineage, *origins_of(history.queries)) if each), None)
