"""Carries the queries of an earlier log into a new run. A changed requirement judges each again, from its trace."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oracle_adapters.core.doubt import Doubt
from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.trace import Trace
from oracle_adapters.support.capabilities import constants_of
from oracle_adapters.support.running.runner import Answer
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.provenance import differences
from verifier.log.query import Query
from verifier.log.reader import Log
from verifier.log.records import Origin, Session
from verifier.run.answers import answer_entry
from verifier.run.resuming import model_identity

_CLEARLY = 0.02


@dataclass(frozen=True)
class EarlierLog:
    log: Log
    queries: list[Query]
    """Those to take over, in the order of the new run's first queries."""

    @property
    def name(self) -> str:
        return self.log.path.name if self.log.path else ""

    def doubts(self, session: Session) -> Iterator[Doubt]:
        """Its labels and traces are only as good as the two models are alike."""
        before = self.log.history.session
        old, new = (_simulation_identity(each, session) for each in (before, session))
        if (change := next(differences(old, new), "")) and (self.log.history.traces or same_question(before, session)):
            yield Doubt("stale-labels", f"The initial labels come from another model, and may be stale: {change}.")

    def answers(self, history: History, oracle: Oracle) -> Iterator[Entry]:
        """For those of its queries that the run has not answered yet, and that need no simulation."""
        before, now = self.log.history.session, history.session
        same, redefined = same_question(before, now), _redefined(before, now)
        longest = max((span[1] - span[0] for query in self.queries if (span := query.answer.span)), default=0)
        wanted = [
            (new, old) for new, old in zip(history.queries, self.queries, strict=False) if new.id in history.pending
        ]
        for (new, old), trace in zip(wanted, self.log.traces([old.id for _, old in wanted]), strict=True):
            origin = Origin(log=self.name, digest=self.log.digest, query=old.id)
            outcome = None
            if new.revisions or old.overturned:
                continue
            if same:
                parts = {name: Outcome(part.label, part.robustness) for name, part in old.answer.requirements.items()}
                outcome = Outcome(old.label, old.robustness, trace, parts, old.answer.warnings)
            elif trace is not None and history.requirement is not None:
                theta = history.space.named(new.theta)
                constants = {
                    name: value
                    for name, value in constants_of(oracle, theta).items()
                    if name in history.requirement.names
                }
                trace, early = _as_far_as_wanted(trace, longest, now.oracle.settings)
                origin = origin.model_copy(update={"judged": True, "ended_early": early, "constants": constants})
                signals = {name: values for name, values in trace.items() if name not in redefined}
                if judged := judge(history, new, origin, signals):
                    outcome = Outcome(
                        judged.label, judged.robustness, judged.trace, judged.requirements, old.answer.warnings
                    )
            if outcome is not None:
                yield answer_entry(
                    Answer(new.id, "ok", outcome, by=self.name), history, origin, old.answer.parts if same else ()
                )


def judge(history: History, query: Query, origin: Origin, trace: Trace) -> Outcome | None:
    """The run's requirement on a carried trace. None if that lacks a signal, or is too short to decide."""
    assert history.requirement is not None
    known = {**origin.constants, **history.space.named(query.theta)}
    try:
        return history.requirement.evaluate(trace, known, ended_early=origin.ended_early)
    except (InputError, SimulationError):
        return None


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
    return trace, duration != "any" and bool(time[-1] - time[0] < (1 - _CLEARLY) * longest)


def same_question(before: Session, now: Session) -> bool:
    """A safe label means what it meant."""
    if before.requirement != now.requirement or _redefined(before, now):
        return False
    keys = ("question", "stop_time") if now.requirement and Requirement(now.requirement).unbounded else ("question",)
    return all(before.oracle.settings.get(key) == now.oracle.settings.get(key) for key in keys)


def _redefined(before: Session, now: Session) -> set[str]:
    """The names that the requirement reads, and that the oracle's settings now define otherwise."""
    names = Requirement(now.requirement).names if now.requirement else ()
    old = before.oracle.settings
    groups = [(old.get(key) or {}, new) for key, new in now.oracle.settings.items() if isinstance(new, Mapping)]
    return {name for name in names for then, today in groups if then.get(name) != today.get(name)}


def _simulation_identity(session: Session, new: Session) -> dict[str, Any]:
    """Without the settings that follow from the requirement, unless the new one needs finer than the default."""
    follow = {"stop_time", *(new.numerics.settings if new.numerics and not new.numerics.chosen else ())}
    identity = model_identity(session)
    settings = {key: value for key, value in identity["oracle"].items() if key not in follow}
    return identity | {"requirement": None, "oracle": settings}
