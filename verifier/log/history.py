"""Where a run stands, built up from its records one at a time."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from oracle_adapters.core.parameter import Choice
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.requirements.requirement import logged_requirement
from verifier.assurance.binomial import exceeds
from verifier.assurance.census import MOST_INTERPOLATED
from verifier.assurance.procedure import Terms
from verifier.learning import DataSet
from verifier.log.query import LEARNING, Query, labels_of
from verifier.log.records import (
    Answered,
    Asked,
    Attempt,
    Conclusion,
    Fitted,
    Frozen,
    Lineage,
    LyapunovFit,
    Origin,
    Previous,
    PreviousTrace,
    Recheck,
    Record,
    Session,
    Verdict,
)
from verifier.settings.plan import Plan
from verifier.space import Floats, Mask, Space, Uncertain

_MOST_QUERIES_PER_LABEL = 2
_CLEARLY = 0.02
_MOST_NAMED_PARTS = 64
_PURPOSES = ("choice", "calibration", "validation", "guarantee", "folds", "acceptance", "uncertain")
_SURELY = 0.99
_MOST_COUNTED = 2**20
_VERDICTS = ("ok", "skipped")


@dataclass
class Assessment:
    """What has been learned about one frozen model. Further learning voids it."""

    final: Frozen
    validation: list[Query] = field(default_factory=list)
    guarantee: dict[int, list[Query]] = field(default_factory=dict)
    """The guarantee's queries, by attempt."""
    rechecked: bool = False


class History:
    def __init__(self, opening: Session) -> None:
        self.space = Space(opening.parameters, opening.correlations, opening.constraints, tails=opening.tails)
        self.uncertain = Uncertain(opening.uncertain, opening.uncertain_correlations, opening.seeds)
        self.sessions: list[Session] = []
        self.queries: list[Query] = []
        self.learning: list[Query] = []
        self.unlearned: list[Query] = []
        """People's own tests that came after learning had ended. They join `learning` if it goes on."""
        self.late_corrections: set[int] = set()
        """The queries whose verdict or point changed after the model was frozen, or later samples were drawn."""
        self._validation: list[Query] = []
        """Drawn without regard to any label, so these outlast a correction, though not a further round of learning."""
        self._ended_at = 0
        """The budget at which learning ended, or 0 while it goes on."""
        self.pending: dict[int, Query] = {}
        self.rounds = 0
        self.models: list[Fitted] = []
        self.unfitted = False
        """Learning labels have come or changed since the last model."""
        self.lyapunov: LyapunovFit | None = None
        self.assessment: Assessment | None = None
        self.attempts: list[Attempt] = []
        self.asked_before_attempt = 0
        self.session_of_attempt = 0
        self.rechecks: list[Recheck] = []
        self.result: Conclusion | None = None
        self.verdict: Verdict | None = None
        self.checks: list[Query] = []
        """Those for [accept], and those that confirm what a goal shows. They outlast the map."""
        self.previous: Previous | None = None
        self.previous_traces: dict[int, PreviousTrace] = {}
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

    @property
    def lineage(self) -> Lineage | None:
        return self.sessions[0].lineage

    @property
    def answered(self) -> list[Query]:
        return [query for query in self.queries if query.status != "pending"]

    @property
    def origins(self) -> list[Origin]:
        """Of the answers that were taken from an earlier log."""
        return [query.answer.origin for query in self.queries if query.answer.origin]

    @property
    def chance_spent(self) -> float:
        """Of a wrong statement, over all attempts at a guarantee."""
        return sum(attempt.spent for attempt in self.attempts)

    @cached_property
    def joint(self) -> Space:
        """All that the oracle is given: the box, and what chance decides."""
        return self.uncertain.joined_to(self.space)

    @property
    def noisy(self) -> bool:
        """Under chance, the oracle is random even for given uncertain parameters."""
        return bool(self.plan.level and (self.uncertain.seeds or not self.uncertain or self.session.by_people))

    @cached_property
    def requirement(self) -> Requirement | None:
        source = self.sessions[0].requirement
        return logged_requirement(source, self.sessions[0].oracle.settings) if source else None

    @property
    def finished(self) -> bool:
        return self.result is not None and (self.verdict is not None or self.plan.accept is None)

    @property
    def frozen(self) -> bool:
        """Learning has ended, at the present budget and target."""
        if self.assessment is None or self.assessment.final.budget < self.plan.sampling.budget:
            return False
        return self.on_target or not self.assessment.final.on_target

    @property
    def room(self) -> int:
        """How many more learning queries may be asked. Skipped ones leave the budget untouched, but not without end."""
        if self.on_target:
            return 0
        budget, asked = self.plan.sampling.budget, sum(not query.spare for query in self.learning)
        return max(0, min(budget - self.spent, _MOST_QUERIES_PER_LABEL * budget - asked))

    @property
    def spent(self) -> int:
        """Of the budget."""
        return sum(not query.spare and (query.label != 0 or query.status == "pending") for query in self.learning)

    @property
    def exhausted(self) -> bool:
        """The box is finite, and each of its points has a label."""
        if self.space.size > _MOST_COUNTED or not self.learning or self.plan.level:
            return False
        theta = np.unique(self.theta([query for query in self.learning if query.label]), axis=0)
        known = int(self.space.on_steps(theta).sum())
        return known <= MOST_INTERPOLATED and len(self.space.first_points(known + 1)) <= known

    @property
    def next_batch(self) -> int:
        """While queries are still running, smaller batches keep the choice up to date."""
        batch = self.plan.sampling.batch
        return min(math.ceil(batch / 2) if self.pending else batch, self.room)

    @property
    def may_overlap(self) -> bool:
        """More points may be chosen while some are pending. The search of "simlfg" needs all its answers."""
        sampling = self.plan.sampling
        if not (sampling.overlap and self.learning and self.assessment is None and self.room):
            return False
        return self.learning[-1].phase == "active" or (
            sampling.design != "simlfg" and len(self.pending) < len(self.learning)
        )

    @property
    def model_is_retired(self) -> bool:
        """The last model is of an algorithm that the session does not have, so nothing may build on its state."""
        return bool(self.models) and not self.models[-1].made_by.items() <= self.session.algorithms.items()

    @property
    def expected_error(self) -> float | None:
        return self.models[-1].error if self.models else None

    @property
    def on_target(self) -> bool:
        target, error = self.plan.sampling.target_error, self.expected_error
        return target is not None and error is not None and error <= target

    @property
    def validation_samples(self) -> list[Query]:
        return self.assessment.validation if self.assessment else []

    @property
    def random_samples(self) -> list[Query]:
        """Those drawn from the whole box, by its own measure, that the map has not been fitted to or chosen by."""
        drawn = [*self.validation_samples, *(query for query in self.checks if query.phase == "acceptance")]
        return [query for query in drawn if query.weight is None]

    @property
    def open_attempt(self) -> Attempt | None:
        """The latest attempt at a guarantee, unless further learning or a correction has voided it."""
        return self.attempts[-1] if self.assessment and len(self.attempts) in self.assessment.guarantee else None

    @property
    def guarantee_samples(self) -> list[Query]:
        """Those of the open attempt."""
        return self.assessment.guarantee.get(len(self.attempts), []) if self.assessment else []

    def terms(self) -> Terms:
        """Those of the latest attempt."""
        attempt = self.attempts[-1]
        confidence = 1 - attempt.chance if attempt.chance else attempt.confidence
        return Terms(attempt.risk, confidence, attempt.samples, self.seed_for("guarantee", len(self.attempts)))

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
                for query in self.flipped(record, noticeably=False):
                    query.overturned = query.label > 0
                for again in record.repeated:
                    self.queries[again.id].overturned |= again.label < 0 < self.queries[again.id].label
            case Attempt() if self.assessment:
                self.attempts.append(record)
                self.asked_before_attempt, self.session_of_attempt = len(self.queries), len(self.sessions) - 1
                self.assessment.guarantee[len(self.attempts)] = []
            case Previous() if not self.queries:
                self.previous = record
            case PreviousTrace():
                self.previous_traces[record.id] = record
            case Conclusion():
                self.result = record
            case _:
                raise ValueError(f"a record of type {record.type!r} is out of place")

    def theta(self, queries: Sequence[Query]) -> Floats:
        return np.array([query.theta for query in queries], dtype=float).reshape(-1, self.space.dimension)

    def unit(self, queries: Sequence[Query]) -> Floats:
        return self.space.to_unit(self.theta(queries))

    def uncertain_values(self, queries: Sequence[Query]) -> Floats:
        return np.reshape([query.uncertain for query in queries], (len(queries), len(self.uncertain)))

    def named(self, query: Query) -> dict[str, Choice]:
        """As the oracle received it."""
        return self.space.named(query.theta) | self.uncertain.named(query.uncertain)

    def asked(self, queries: Sequence[Query]) -> Floats:
        return np.array([query.asked for query in queries], dtype=float).reshape(-1, self.space.dimension)

    def flipped(self, recheck: Recheck, *, noticeably: bool = True) -> list[Query]:
        """The queries that finer settings put on the other side. One all but on the boundary flips at any setting."""
        found = []
        for finer in recheck.finer:
            query = self.queries[finer.id]
            shift = abs((finer.robustness or 0) - float(np.nan_to_num(query.robustness)))
            harmless = noticeably and query.status == "ok" and shift <= recheck.allowance
            if finer.label and (finer.label > 0) != (query.label > 0) and not harmless:
                found.append(query)
        return found

    def cut_short(self, count: int | None = None) -> list[Query]:
        """The safe queries whose traces clearly start later or end sooner than others, among the first `count`."""
        traced = [(query, *span) for query in self.queries[:count] if (span := query.answer.span)]
        if not traced:
            return []
        earliest, longest = min(first for _, first, _ in traced), max(last - first for _, first, last in traced)
        if not longest and self.session.format_version > 2:
            return []  # each is a single row of results
        slack = _CLEARLY * longest
        return [
            query
            for query, first, last in traced
            if query.label > 0
            and (first > earliest + slack or (query.answer.rests_on_end and last - first <= max(0, longest - slack)))
        ]

    def shown_safe(self, samples: Sequence[Query]) -> Mask:
        """A test at a point of someone's choosing says nothing of the point that was drawn, nor does a short trace.

        Each sample is judged by the traces known at the end of its own round, so that later rounds do not change it.
        """
        short: set[int] = set()
        for batch, end in {query.batch: query.id + 1 for query in samples}.items():
            short |= {query.id for query in self.cut_short(end) if query.batch == batch}
        void = (each.moved or each.in_question or each.id in short for each in samples)
        return np.asarray((labels_of(samples) > 0) & ~np.fromiter(void, bool, len(samples)))

    def seed_for(self, purpose: str, number: int = 0) -> np.random.SeedSequence:
        """A stream of its own for each purpose and each set of learning points.

        So an extended run, or one that starts from an old log, never meets its earlier validation points again.
        """
        points = hashlib.sha256(self.theta(self.learning).astype("<f8").tobytes()).digest()
        key = (_PURPOSES.index(purpose), number, int.from_bytes(points[:8], "little"))
        salt = (self.lineage.salt,) if self.lineage and purpose != "choice" else ()
        return np.random.SeedSequence(self.plan.sampling.seed, spawn_key=key + salt)

    def refuted(self, before: int | None = None) -> list[Query]:
        """Every query that is not known to be safe, from any phase; or those among the queries `before` that id."""
        known = [query for query in self.queries[:before] if query.not_safe or query.in_question]
        return list(dict.fromkeys([*known, *self.cut_short(before)]))

    def violations(self, before: int | None = None) -> Floats:
        """The points that are never to be called safe.

        Under chance, those are the points whose own random runs fail too often for the level, with a confidence that
        holds over all points together.
        """
        if not (level := self.plan.level):
            return self.theta(self.refuted(before))
        refuted, runs = set(self.refuted(before)), defaultdict(list)
        for query in self.queries[:before]:
            if query.status != "pending" and (self.noisy or query.phase not in LEARNING):
                runs[tuple(query.theta)].append(query in refuted)
        confidence = 1 - (1 - _SURELY) / max(len(runs), 1)
        points = [point for point, failed in runs.items() if exceeds(sum(failed), len(failed), level, confidence)]
        return np.reshape(points, (-1, self.space.dimension))

    def exact_unsafe_share(self) -> float:
        """Of a box that is `exhausted`, and has no correlations."""
        unsafe = np.unique(self.violations(), axis=0)
        return float(self.space.measure.share_at_most(unsafe, unsafe).sum())

    def data_set(self, count: int | None = None) -> DataSet:
        """The learning queries, or the first `count` of them."""
        queries = self.learning[:count]
        robustness = np.array([query.robustness for query in queries])
        labels = labels_of(queries)
        # A point that was tested twice is unsafe if either test was.
        if not self.plan.level and any(query.volunteered for query in queries):
            unsafe = {tuple(query.theta) for query in queries if query.label < 0}
            labels[[tuple(query.theta) in unsafe for query in queries]] = -1
        names = dict.fromkeys(name for query in queries if self.plan.sampling.minimize for name in query.answer.values)
        values = {name: np.array([query.answer.values.get(name, math.nan) for query in queries]) for name in names}
        return DataSet(
            self.theta(queries), labels, robustness, _parts_of(queries), self.uncertain_values(queries), values
        )

    def _start_session(self, record: Session) -> None:
        if self.sessions and not record.plan.asks_the_same(self.plan):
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
        elif record.phase != "guarantee":
            self.checks += asked
        else:
            self.assessment.guarantee[len(self.attempts)] += asked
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
        elif query not in self.unlearned and (changed or self.assessment is None):
            if self._ended_at and before[0] in _VERDICTS:
                self.late_corrections.add(query.id)
            self.unfitted = True
            self.assessment = None


def _parts_of(queries: Sequence[Query]) -> Floats:
    """Where the traces gave none, the named requirements stand in for the parts."""
    if count := next((len(query.answer.parts) for query in reversed(queries) if query.answer.parts), 0):
        given = (query.answer.parts for query in queries)
        return np.array([parts if len(parts) == count else (math.nan,) * count for parts in given])
    names = list(dict.fromkeys(name for query in queries for name in query.answer.requirements))[:_MOST_NAMED_PARTS]
    return np.array([[query.margin(name) for query in queries] for name in names]).reshape(len(names), len(queries)).T
