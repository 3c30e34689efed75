"""Where a run stands, built up from its records one at a time.

What the answers show is in `evidence.py`, and what is left to learn in `learning.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest

import numpy as np

from oracle_adapters.core.parameter import Choice
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.requirements.requirement import logged_requirement
from verifier.claims.population import Criterion
from verifier.log.chain import Arrays
from verifier.log.query import LEARNING, Query
from verifier.log.records import (
    Answered,
    Asked,
    Attempt,
    BaselineAnswer,
    Conclusion,
    Fitted,
    Frozen,
    LyapunovFit,
    Pairs,
    Previous,
    PreviousTrace,
    Recheck,
    Record,
    Session,
    Verdict,
)
from verifier.settings.plan import Plan
from verifier.space import Floats, Space, Uncertain
from verifier.space.observed import Observed

_VERDICTS = ("ok", "skipped")


@dataclass(eq=False)
class Attempted:
    """An attempt at a claim about a region, with what has come of it."""

    terms: Attempt
    number: int
    """The attempt's place among all the attempts of the log, counted from 1."""
    asked_before: int
    """How many queries there were when its terms were fixed."""
    session: int
    samples: list[Query] = field(default_factory=list)
    succeeded: bool = False
    """The attempt ended in a region that passed its test, and was as large as the study asked."""


@dataclass(eq=False)
class Pair:
    """One random point of the last version's box, at which both versions are compared."""

    point: list[float]
    was_safe: bool | None
    """The last version's verdict. It is None until that version's model has been run at the point."""
    query: Query | None = None


@dataclass
class Assessment:
    """What has been learned about one frozen model. Further learning voids it."""

    final: Frozen
    validation: list[Query] = field(default_factory=list)
    attempts: dict[str, Attempted] = field(default_factory=dict)
    """The latest attempt for each claim."""
    rechecked: bool = False


def spaces_of(record: Session | Previous, arrays: Arrays) -> tuple[Space, Uncertain]:
    """The box that a record defines, and what chance decides there. `arrays` are the record's own."""
    tables = Observed.stored_in(arrays, [*record.parameters, *record.uncertain])
    space = Space(record.parameters, record.correlations, record.constraints, tails=record.tails, tables=tables)
    return space, Uncertain(record.uncertain, record.uncertain_correlations, record.seeds, tables)


class History:
    def __init__(self, opening: Session, arrays: Arrays) -> None:
        self.space, self.uncertain = spaces_of(opening, arrays)
        self.sessions: list[Session] = []
        self.queries: list[Query] = []
        self.learning: list[Query] = []
        self.unlearned: list[Query] = []
        """People's own tests that came after learning had ended. They join `learning` if it goes on."""
        self.late_corrections: set[int] = set()
        """The queries whose verdict or point changed after the model was frozen, or later samples were drawn."""
        self._validation: list[Query] = []
        """Validation samples depend on no label. So they outlast a correction, though not a further round of learning.
        """
        self._ended_at = 0
        """The budget at which learning ended, or 0 while it goes on."""
        self.pending: dict[int, Query] = {}
        self.rounds = 0
        self.models: list[Fitted] = []
        self.unfitted = False
        """Learning labels have come or changed since the last model."""
        self.lyapunov: LyapunovFit | None = None
        self.assessment: Assessment | None = None
        self.attempts: list[Attempted] = []
        self.rechecks: list[Recheck] = []
        self.result: Conclusion | None = None
        self.verdict: Verdict | None = None
        self.previous: Previous | None = None
        self.previous_traces: dict[int, PreviousTrace] = {}
        self.pairs: list[Pair] = []
        self.traces: dict[int, Answered] = {}
        self.trace_bytes = 0
        self.apply(opening)

    def apply(self, record: Record) -> None:
        if isinstance(record, Session):
            self._start_session(record)
        else:
            self._advance(record)
        if self.unlearned and self.plan.sampling.budget > self._ended_at:
            self.learning += self.unlearned
            self.unlearned, self.unfitted = [], True
            self._reopen_learning()

    @property
    def session(self) -> Session:
        return self.sessions[-1]

    @property
    def plan(self) -> Plan:
        return self.session.plan

    @cached_property
    def joint(self) -> Space:
        """All that the oracle is given: the box, and what chance decides."""
        return self.uncertain.joined_to(self.space)

    @cached_property
    def criterion(self) -> Criterion:
        return Criterion.of(self.plan.level, self.uncertain, by_people=self.session.by_people)

    @cached_property
    def requirement(self) -> Requirement | None:
        source = self.sessions[0].requirement
        return logged_requirement(source, self.sessions[0].oracle.settings) if source else None

    @property
    def finished(self) -> bool:
        return self.result is not None and (self.verdict is not None or self.plan.accept is None)

    @property
    def answered(self) -> list[Query]:
        return [query for query in self.queries if query.is_answered]

    @property
    def validation_samples(self) -> list[Query]:
        return self.assessment.validation if self.assessment else []

    def attempt(self, claim: str) -> Attempted | None:
        """The latest attempt at this claim, unless further learning or a correction has voided it."""
        return self.assessment.attempts.get(claim) if self.assessment else None

    def theta(self, queries: Sequence[Query]) -> Floats:
        return np.array([query.theta for query in queries], dtype=float).reshape(-1, self.space.dimension)

    def asked(self, queries: Sequence[Query]) -> Floats:
        return np.array([query.asked for query in queries], dtype=float).reshape(-1, self.space.dimension)

    def uncertain_values(self, queries: Sequence[Query]) -> Floats:
        return np.reshape([query.uncertain for query in queries], (len(queries), len(self.uncertain)))

    def named(self, query: Query) -> dict[str, Choice]:
        """The query's point by name, as the oracle received it."""
        return self.space.named(query.theta) | self.uncertain.named(query.uncertain)

    def _reopen_learning(self) -> None:
        self.assessment, self._validation, self._ended_at = None, [], 0

    def _advance(self, record: Record) -> None:
        if isinstance(record, Verdict) and self.result:
            self.verdict = record
            return
        finished, self.result, self.verdict = self.result is not None, None, None
        match record:
            case Asked():
                self._ask(record)
            case Answered():
                self._answer(self.queries[record.id], record, finished)
            case Fitted():
                self.models.append(record)
                self.unfitted, self.assessment = False, None
            case LyapunovFit():
                self.lyapunov = record
            case Frozen():
                self.assessment = Assessment(record, self._validation)
                self._ended_at = record.budget
            case Recheck() if self.assessment:
                self.rechecks.append(record)
                self.assessment.rechecked = True
                for again in (*record.finer, *record.repeated):
                    self.queries[again.id].overturned |= again.label < 0 < self.queries[again.id].label
            case Attempt() if self.assessment:
                attempt = Attempted(record, len(self.attempts) + 1, len(self.queries), len(self.sessions) - 1)
                self.attempts.append(attempt)
                self.assessment.attempts[record.claim] = attempt
            case Pairs():
                self.pairs += [Pair(point, safe) for point, safe in zip_longest(record.points, record.was_safe)]
            case BaselineAnswer():
                self.pairs[record.pair].was_safe = record.status == "skipped" or record.label > 0
            case Previous() if not self.queries:
                self.previous = record
            case PreviousTrace():
                self.previous_traces[record.id] = record
            case Conclusion():
                self._conclude(record)
            case _:
                raise ValueError(f"a record of type {record.type!r} is out of place")

    def _conclude(self, record: Conclusion) -> None:
        self.result, least = record, (self.plan.accept and self.plan.accept.min_certified) or 0
        for claim, proposed in record.proposed.items():
            if attempt := self.attempt(claim):
                attempt.succeeded |= proposed.holds and (claim != "guarantee" or proposed.certified_fraction >= least)

    def _start_session(self, record: Session) -> None:
        # Up to format 3, a session with the same plan left the result standing.
        if record.format_version > 3 or (self.sessions and not record.plan.asks_the_same(self.plan)):
            self.result = self.verdict = None
        self.sessions.append(record)

    def _ask(self, record: Asked) -> None:
        if record.first != len(self.queries):
            raise ValueError("queries are missing before this round")
        volunteered = record.volunteered
        if volunteered and record.phase != "initial":
            raise ValueError("a person's own test stands among the samples")
        asked = [
            Query(number, theta, theta, record.phase, record.batch, record.time, volunteered=volunteered)
            for number, theta in enumerate(record.theta, record.first)
        ]
        for query, weight in zip(asked, record.weights or [None] * len(asked), strict=True):
            query.weight, query.session = weight, len(self.sessions) - 1
            query.spare = query.id >= record.first + len(asked) - record.spare
        for query, values in zip(asked, record.uncertain or [[]] * len(asked), strict=True):
            query.uncertain = query.drawn = values
        self.queries += asked
        self.pending |= {query.id: query for query in asked}
        self.rounds = record.batch + 1
        if volunteered:
            self.unlearned += asked
        elif record.phase in LEARNING:
            self.learning += asked
            self._reopen_learning()
        elif self.assessment is None:
            raise ValueError("samples were drawn before the model was frozen")
        elif record.phase == "validation":
            self.assessment.validation += asked
        elif record.phase == "guarantee":
            self.assessment.attempts[record.claim].samples += asked
        elif record.phase == "pair":
            for query, pair in zip(asked, record.sources, strict=True):
                self.pairs[pair].query = query
        for given in record.answers:
            self._answer(self.queries[given.id], given)
            self.queries[given.id].given = True

    def _answer(self, query: Query, record: Answered, finished: bool = False) -> None:
        before = query.status, query.label, query.theta
        query.revisions += query.status != "pending"
        if record.status == "pending":
            query.theta, query.uncertain = query.asked, query.drawn
        elif record.tested:
            if len(record.tested) != self.space.dimension + len(self.uncertain):
                raise ValueError("the tested point is not one of the box")
            query.theta, query.uncertain = record.tested[: self.space.dimension], record.tested[self.space.dimension :]
        query.answer = record
        query.given |= record.origin is not None
        if query.status == "pending":
            self.pending[query.id] = query
        else:
            self.pending.pop(query.id, None)
        if record.signals:
            self.traces[query.id] = record
            self.trace_bytes += 8 * len(record.signals) * record.samples
        changed = before != (query.status, query.label, query.theta)
        if query.phase not in LEARNING:
            if changed and before[0] in _VERDICTS and (finished or query.batch < self.rounds - 1):
                self.late_corrections.add(query.id)
        elif query in self.unlearned or before[0] == "dropped":
            self.unlearned = [each for each in self.unlearned if each is not query]
            self.unlearned += [] if query.status == "dropped" else [query]
        elif changed or self.assessment is None:
            if query.status == "dropped":
                self.learning.remove(query)
            if self._ended_at and before[0] in _VERDICTS:
                self.late_corrections.add(query.id)
            self.unfitted = True
            self.assessment = None
