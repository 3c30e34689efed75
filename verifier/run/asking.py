"""The record of a round's choice."""

import time
from typing import Any

from verifier.goal import Points
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.records import Asked, Phase
from verifier.run.algorithms import made_by


def ask(history: History, phase: Phase, points: Points, **extra: Any) -> Entry:
    place: dict[str, Any] = {
        "time": time.time(),
        "phase": phase,
        "batch": history.rounds,
        "first": len(history.queries),
    }
    makers = made_by(history, *points.made_by)
    return Entry(Asked(made_by=makers, theta=points.theta.tolist(), weights=tuple(points.weights), **place, **extra))
