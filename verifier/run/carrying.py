"""Carries what an earlier log knew into a new run. A changed requirement judges each query again, from its trace.

Its learning queries come over, and count towards the budget. So does every other violation and failure that it knew
of, from any phase, but outside the budget. Its doubts come over too.
"""

import hashlib
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.trace import Trace
from oracle_adapters.core.units import same_unit
from oracle_adapters.support.capabilities import constants_of
from oracle_adapters.support.running.runner import Answer
from verifier.findings.doubts import doubts_in
from verifier.goal import Points
from verifier.log.chain import Entry
from verifier.log.evidence import CLEARLY, Evidence
from verifier.log.history import History
from verifier.log.provenance import differences
from verifier.log.query import FAILED, LEARNING, Query
from verifier.log.reader import Log
from verifier.log.records import Answered, Beyond, Lineage, Origin, Session
from verifier.run.recording import answer_entry, ask, with_trace
from verifier.run.resuming import model_identity
from verifier.space import Floats, Space

_JUDGED_ANEW = ("measure", "untriggered", "dependent-runs")
"""Doubts that are about a run as a whole, and say nothing against its single labels."""
_OF_THE_QUESTION = ("question", "answers", "duration", "stop_time")
"""The oracle's settings that say what is asked of a model, and not what the model is."""


@dataclass(frozen=True)
class _Taken:
    """A query of the earlier log, at its point in the new box, and what can be said of it with no simulation."""

    old: Query
    theta: Floats
    answer: Answered | None
    """The earlier log's own answer, if it still holds for the new requirement."""
    judged: tuple[Outcome, Origin] | None
    trace: Trace | None


class EarlierLog:
    """The log that `initial` names. Under `chance` all its runs come over, and not its violations alone."""

    def __init__(self, log: Log, space: Space, *, chance: bool) -> None:
        self.log, self._space, self._chance = log, space, chance
        self.name = log.path.name if log.path else ""
        if (names := log.history.joint.by_name.keys()) != space.by_name.keys():
            raise InputError(
                f"{log.path} has the parameters {', '.join(names)}, which are not this study's. Leave out `initial`."
            )

    def model_change(self, now: Session) -> str:
        """The first difference between the two models, if the logs know of one."""
        for old in self.log.history.joint:
            if not same_unit(old.unit, unit := self._space.by_name[old.name].unit):
                return f"{old.name} was in {old.unit}, and is now in {unit}"
        return next(self._differences(now, ignoring=_redefined(self.log.history.session, now)), "")

    def doubts(self, now: Session) -> Iterator[Diagnostic]:
        """A changed constant may enter the model as well as the requirement, so the old traces may be stale."""
        if (change := next(self._differences(now, ignoring=set()), "")) and self.log.history.traces:
            yield Diagnostic(
                "stale-labels",
                f"The initial labels come from another model, and may be stale: {change}. Name their log as"
                " `previous` in place of `initial`.",
            )

    def lineage(self, now: Session) -> Lineage:
        history = self.log.history
        on_labels = (each for each in doubts_in(history) if each.kind not in _JUDGED_ANEW)
        doubts = (Diagnostic(each.kind, f"From {self.name}: {each}") for each in on_labels)
        inside = {query.id for query, _ in self._inside}
        beyond = [
            Beyond(theta=theta, answer=self._own_answer(query))
            for query, theta in self._known
            if query.id in self._refuted and query.id not in inside
        ]
        return lineage_of(self.log).model_copy(
            update={"doubts": tuple(doubts), "beyond": tuple(beyond) * same_question(history.session, now)}
        )

    def check_budget(self, budget: int) -> None:
        if not self._inside:
            raise InputError(f"{self.log.path} holds no point of this box to start from.")
        if (count := sum(map(_is_learned, (query for query, _ in self._inside)))) > budget:
            raise InputError(
                f"{self.log.path} has {count} points, more than the budget of {budget}, which includes them."
                " Raise the budget by the number of simulations that you want."
            )

    def entries(self, history: History, oracle: Oracle) -> Iterator[Entry]:
        """The round that opens the new run, and then those of its answers that need no simulation.

        A run that was killed among these gets the rest.
        """
        taken = list(self._taken(history, oracle))
        if not history.queries and taken:
            spare = sum(not _is_learned(each.old) for each in taken)
            points, sources = np.array([each.theta for each in taken]), tuple(each.old.id for each in taken)
            yield ask(history, "initial", Points(points, ()), given=True, sources=sources, spare=spare)
        for new, each in zip(history.queries, taken, strict=False):
            if new.id not in history.pending or new.revisions or [*new.theta, *new.uncertain] != each.theta.tolist():
                continue
            if each.judged:
                yield answer_entry(Answer(new.id, "ok", each.judged[0], by=self.name), history, each.judged[1])
            elif each.answer:
                label = -(history.plan.on_failure == "unsafe") if each.answer.status in FAILED else each.answer.label
                update = {"id": new.id, "time": time.time(), "by": self.name, "label": label}
                yield with_trace(each.answer.model_copy(update=update), each.trace, history)

    @cached_property
    def _refuted(self) -> set[int]:
        only_kept = (query for query, _ in self._known if query.id < 0)
        return {query.id for query in (*Evidence(self.log.history).refuted, *only_kept)}

    @cached_property
    def _known(self) -> list[tuple[Query, dict[str, Any]]]:
        """The earlier log's answered queries, each with its point. Violations from outside its box have ids under 0."""
        history, lineage = self.log.history, self.log.history.sessions[0].lineage
        kept = enumerate(lineage.beyond if lineage else (), 1)
        known = [(query, history.named(query)) for query in history.answered]
        return known + [(Query(-at, [], [], "beyond", 0, 0, each.answer), each.theta) for at, each in kept]

    @cached_property
    def _inside(self) -> list[tuple[Query, Floats]]:
        """One query for each point of the new box. A violation wins over a safe label, and learning queries
        come first.
        """
        theta = self._space.adopt([point for _, point in self._known], self.log.history.joint)
        found: dict[tuple[float, ...], tuple[Query, Floats]] = {}
        for row in np.flatnonzero(self._space.contains(theta)).tolist():
            query, first = self._known[row][0], found.get(key := (*theta[row], *[row] * self._chance))
            if first is None or (query.id in self._refuted and first[0].id not in self._refuted):
                found[key] = query, theta[row]
        return sorted(found.values(), key=lambda each: not _is_learned(each[0]))

    def _taken(self, history: History, oracle: Oracle) -> Iterator[_Taken]:
        before, now = self.log.history.session, history.session
        same = same_question(before, now)
        same_numerics = (before.numerics and before.numerics.settings) == (now.numerics and now.numerics.settings)
        traces = self.log.traces([query.id for query, _ in self._inside])
        for (old, theta), trace in zip(self._inside, traces, strict=True):
            answer = judged = None
            if old.status in FAILED or (same and (same_numerics or not old.overturned)):
                answer = self._own_answer(old)
            elif not old.overturned and old.status == "ok":
                judged = self._judged(history, oracle, old, theta, trace)
            is_violation = judged[0].label < 0 or old.in_question if judged else old.id in self._refuted
            is_wanted = _is_learned(old) or is_violation or (self._chance and (answer or judged))
            if is_wanted and (answer or judged or self._space.askable(theta[None])[0]):
                yield _Taken(old, theta, answer, judged, trace)

    def _origin(self, query: Query, **how: Any) -> Origin:
        return Origin(log=self.name, digest=self.log.digest, query=query.id, **how)

    def _own_answer(self, query: Query) -> Answered:
        origin = query.answer.origin if query.id < 0 else self._origin(query)
        contested = query.label > 0 and query.id in self._refuted
        untraced = {"arrays": {}, "signals": (), "samples": 0, "tested": None}
        return query.answer.model_copy(update={"origin": origin, "contested": contested, **untraced})

    def _judged(
        self, history: History, oracle: Oracle, old: Query, theta: Floats, trace: Trace | None
    ) -> tuple[Outcome, Origin] | None:
        if history.requirement is None or (trace is None and not old.answer.values):
            return None
        point, early = self._space.named(theta), False
        read = history.requirement.names
        constants = {name: each for name, each in constants_of(oracle, point).items() if name in read}
        if trace is not None:
            trace, early = _as_far_as_wanted(trace, self._longest, history.session.oracle.settings)
            redefined = _redefined(self.log.history.session, history.session)
            trace = {name: values for name, values in trace.items() if name not in redefined}
        origin = self._origin(old, judged=True, ended_early=early, constants=constants)
        if (found := judge(history, {**point, **old.answer.values}, origin, trace)) is None:
            return None
        said = [replace(each, contests=old.answer.contested and each.is_doubt) for each in old.answer.diagnostics]
        return found.noting(said, old.answer.values), origin

    @cached_property
    def _longest(self) -> float:
        return max((span[1] - span[0] for query, _ in self._inside if (span := query.answer.span)), default=0)

    def _differences(self, now: Session, ignoring: set[str]) -> Iterator[str]:
        """How the two models differ. Settings that follow from the requirement count only if they had to be refined."""
        follow = {*_OF_THE_QUESTION, *(now.numerics.settings if now.numerics and not now.numerics.chosen else ())}

        def identity(session: Session) -> dict[str, Any]:
            settings = {
                key: {name: value[name] for name in value if name not in ignoring} if isinstance(value, dict) else value
                for key, value in session.oracle.settings.items()
                if key not in follow
            }
            return model_identity(session) | {"requirement": None, "oracle": settings}

        return differences(identity(self.log.history.session), identity(now))


def lineage_of(log: Log) -> Lineage:
    history, older = log.history, log.history.sessions[0].lineage
    salt = hashlib.sha256(history.theta(history.queries).astype("<f8").tobytes() + repr(older and older.salt).encode())
    return Lineage(log=log.path.name if log.path else "", digest=log.digest, salt=int(salt.hexdigest()[:12], 16))


def judge(history: History, known: Mapping[str, Any], origin: Origin, trace: Trace | None) -> Outcome | None:
    """Judge carried results by this run's requirement. None if they lack a signal, or are too short to decide."""
    with suppress(InputError, SimulationError):
        if history.requirement:
            return history.requirement.evaluate(trace, {**origin.constants, **known}, ended_early=origin.ended_early)
    return None


def _is_learned(query: Query) -> bool:
    return query.phase in LEARNING and query.status == "ok" and not query.spare


def _as_far_as_wanted(trace: Trace, longest: float, settings: Mapping[str, Any]) -> tuple[Trace, bool]:
    """The trace up to the new stop time, and whether a new simulation would have gone on for longer."""
    time, stop, duration = trace["time"], settings.get("stop_time"), settings.get("duration")
    if stop is not None:
        rounding = 1e-9 * abs(stop)
        count = int(np.searchsorted(time, stop + rounding, side="right"))
        # Without a sample at the stop time, the first one after it shows that the trace got there.
        count += count == 0 or time[count - 1] < stop - rounding
        trace, time = {name: values[:count] for name, values in trace.items()}, time[:count]
    if isinstance(duration, float):
        return trace, bool(time[-1] - time[0] < duration * (1 - 1e-6))
    if stop is not None:
        return trace, bool(time[-1] < stop - 1e-9 * abs(stop))
    return trace, duration != "any" and bool(time[-1] - time[0] < (1 - CLEARLY) * longest)


def same_question(before: Session, now: Session) -> bool:
    """Whether a safe label of the earlier session means the same in the new one."""
    if before.requirement != now.requirement or _redefined(before, now):
        return False
    unbounded = bool(now.requirement and Requirement(now.requirement).unbounded)
    keys = ["question", *["duration"] * bool(now.requirement), *["stop_time"] * unbounded]
    return all(before.oracle.settings.get(key) == now.oracle.settings.get(key) for key in keys)


def _redefined(before: Session, now: Session) -> set[str]:
    """The names that the requirement reads, and that the oracle's settings now define otherwise."""
    names = Requirement(now.requirement).names if now.requirement else ()
    old = before.oracle.settings
    groups = [(old.get(key) or {}, new) for key, new in now.oracle.settings.items() if isinstance(new, Mapping)]
    return {name for name in names for then, today in groups if then.get(name) != today.get(name)}
