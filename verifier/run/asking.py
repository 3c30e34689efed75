"""The record of a round's choice."""

import time
from typing import Any

import numpy as np

from verifier.goal import Points
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.records import Asked, Phase
from verifier.run.algorithms import made_by


def ask(history: History, phase: Phase, points: Points, **extra: Any) -> Entry:
    extra |= {"time": time.time(), "phase": phase, "batch": history.rounds, "first": len(history.queries)}
    theta, chosen = np.hsplit(points.theta, [history.space.dimension])
    if history.uncertain:
        rng = np.random.default_rng(history.seed_for("uncertain", len(history.queries)))
        extra["uncertain"] = history.uncertain.completed(chosen, rng).tolist()
    makers = made_by(history, *points.made_by)
    return Entry(Asked(made_by=makers, theta=theta.tolist(), weights=tuple(points.weights), **extra))
