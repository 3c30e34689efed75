"""Turns the points of a round, and the oracle's answers, into records."""

import time
from collections.abc import Sized
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.trace import Trace
from oracle_adapters.support.running.runner import UNASKED, Answer
from verifier.goal import Points
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.learning import Learning
from verifier.log.query import FAILED, LEARNING
from verifier.log.records import Answered, Asked, Margin, Origin, Phase
from verifier.run.algorithms import made_by

MAX_TEXT = 4000

_MAX_DIAGNOSTICS = 8
_WHOLE_TRACES = 0.25
"""The share of the cap up to which a counterexample keeps all its signals, so that others have room for theirs."""


def answer_record(answer: Answer, on_failure: str = "skip", **extra: Any) -> Answered:
    outcome = answer.outcome
    failed_label = -1 if answer.status in FAILED and on_failure == "unsafe" else 0
    parts, said = (outcome.requirements, outcome.diagnostics) if outcome else ({}, ())
    # The first of each kind is always kept, so that no limit on their number drops a doubt.
    first = {each.kind: each for each in reversed(said)}
    kept = [each for at, each in enumerate(said) if at < _MAX_DIAGNOSTICS or first[each.kind] is each]
    return Answered(
        time=time.time(),
        id=answer.id,
        status=answer.status,
        label=failed_label if outcome is None else outcome.label,
        by=_storable(answer.by),
        message=_storable(answer.message),
        robustness=None if outcome is None else outcome.robustness,
        diagnostics=tuple(Diagnostic(_storable(each.kind), _storable(each.text)) for each in kept),
        contested=bool(outcome and outcome.label > 0 and any(each.contests for each in said)),
        values={_storable(name): value for name, value in outcome.values.items()} if outcome else {},
        requirements={
            _storable(str(name)): Margin(label=part.label, robustness=part.robustness) for name, part in parts.items()
        },
        **extra,
    )


def answer_entry(answer: Answer, history: History, origin: Origin | None = None) -> Entry:
    tested = None if answer.tested is None else _point(answer.tested, history)
    if answer.id == UNASKED:
        assert tested is not None
        return _own_test(replace(answer, id=len(history.queries)), tested, history)
    query = history.queries[answer.id]
    tested = None if tested == [*query.theta, *query.uncertain] else tested
    record = answer_record(answer, history.plan.on_failure, tested=tested, origin=origin)
    if (outcome := answer.outcome) is None:
        return Entry(record)
    trace = outcome.trace if outcome.trace is not None and len(outcome.trace["time"]) else None
    known, derived = {**history.named(query), **outcome.values}, dict[str, Any]()
    if query.phase in LEARNING and history.plan.sampling.strategy == "auto" and (trace or outcome.values):
        derived["parts"] = part_margins(history.requirement, trace, known)
    if history.requirement and history.requirement.implications:
        with suppress(InputError, SimulationError):  # it reads what only the simulator knows
            derived["triggered"] = history.requirement.triggered(trace, known)
    # What it takes to tell later whether the trace was cut short. A stated `duration` has settled its end.
    if trace:
        is_open = outcome.label > 0 and history.session.oracle.settings.get("duration") is None
        derived["span"] = float(trace["time"][0]), float(trace["time"][-1])
        derived["rests_on_end"] = is_open and _rests_on_end(history.requirement, trace, known)
    return with_trace(record.model_copy(update=derived), trace, history)


def with_trace(record: Answered, trace: Trace | None, history: History) -> Entry:
    """The record with as much of its trace as the log keeps. A verdict reached without the oracle keeps all of it."""
    if trace is None or record.id in history.traces:
        return Entry(record)
    kept = list(trace) if record.origin and record.origin.judged else _kept_signals(history, record.label, trace)
    if not kept:
        return Entry(record)
    signals = "time", *(name for name in kept if name != "time")
    record = record.model_copy(update={"signals": signals, "samples": len(trace["time"])})
    return Entry(record, {f"traces/{record.id}": np.stack([trace[name] for name in signals])})


def _rests_on_end(requirement: Requirement | None, trace: Trace, theta: Theta) -> bool:
    try:
        return requirement is None or requirement.rests_on_end(trace, theta)
    except (InputError, SimulationError):  # the simulator has judged signals that it did not send
        return True


def part_margins(requirement: Requirement | None, trace: Trace | None, theta: Theta) -> tuple[float, ...]:
    try:
        margins = requirement.part_margins(trace, theta) if requirement else ()
    except (InputError, SimulationError):  # it reads what only the simulator knows
        return ()
    return tuple(float(f"{margin:.7g}") for margin in margins)


def _own_test(answer: Answer, point: list[float], history: History) -> Entry:
    """Log a person's own test as a labelled point that the user brings. It opens no round."""
    theta, uncertain = point[: history.space.dimension], point[history.space.dimension :]
    place: dict[str, Any] = {"phase": "initial", "batch": history.rounds - 1, "first": answer.id, "theta": [theta]}
    place["uncertain"] = [uncertain] * bool(uncertain)
    return Entry(Asked(made_by={}, time=time.time(), **place, volunteered=True, answers=(answer_record(answer),)))


def _point(theta: Theta, history: History) -> list[float]:
    point = history.joint.row(theta)
    if not history.joint.contains(point[None])[0]:
        raise InputError(f"the tested point {dict(theta)} is outside the box, so it cannot be logged.")
    return list(point.tolist())


def _kept_signals(history: History, label: int, trace: Trace) -> list[str]:
    recording, lyapunov = history.plan.log, history.plan.sampling.lyapunov

    def fits(signals: Sized, share: float = 1) -> bool:
        return history.trace_bytes + 8 * len(signals) * len(trace["time"]) <= share * recording.trace_megabytes * 2**20

    # The Lyapunov function is fitted to safe traces, in a replay too.
    if recording.traces == "all" or (lyapunov and lyapunov.order and history.lyapunov is None and label > 0):
        return list(trace)
    if recording.traces != "requirement":
        return list(trace) if recording.traces == "counterexamples" and label < 0 and fits(trace) else []
    if label < 0 and fits(trace, _WHOLE_TRACES):
        return list(trace)
    read = [name for name in trace if history.requirement and name in ("time", *history.requirement.names)]
    return read if fits(read) else []


def _storable(text: str) -> str:
    """HDF5 strings end at a NUL, and must be valid UTF-8."""
    if len(text) > MAX_TEXT:
        text = f"{text[: MAX_TEXT // 2]} … {text[-MAX_TEXT // 2 :]}"
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()


def ask(history: History, phase: Phase, points: Points, **extra: Any) -> Entry:
    extra |= {"time": time.time(), "phase": phase, "batch": history.rounds, "first": len(history.queries)}
    theta, chosen = np.hsplit(points.theta, [history.space.dimension])
    if history.uncertain:
        rng = Learning(history).rng("uncertain", len(history.queries))
        extra["uncertain"] = history.uncertain.completed(chosen, rng).tolist()
    makers = made_by(history, *points.made_by)
    return Entry(Asked(made_by=makers, theta=theta.tolist(), weights=tuple(points.weights), **extra))
