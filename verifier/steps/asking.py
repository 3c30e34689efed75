"""The record of a round's choice, and the random numbers behind it."""

import hashlib
import time
from typing import Literal

import numpy as np

from verifier.audit.chain import Entry
from verifier.audit.history import History
from verifier.space import Floats

_PURPOSES = ("choice", "calibration", "validation", "guarantee", "folds")


def ask(history: History, phase: str, theta: Floats, **extra: object) -> Entry:
    place = {"phase": phase, "batch": history.rounds, "first": len(history.queries)}
    return Entry({"type": "ask", "time": time.time(), **place, "theta": theta.tolist(), **extra})


def seed_for(
    history: History, purpose: Literal["choice", "calibration", "validation", "guarantee", "folds"], number: int = 0
) -> np.random.SeedSequence:
    """A stream of its own for each purpose and each set of learning points.

    So an extended run, or one that starts from an old log, never meets its earlier validation points again.
    """
    points = hashlib.sha256(history.theta(history.learning).astype("<f8").tobytes()).digest()
    key = (_PURPOSES.index(purpose), number, int.from_bytes(points[:8], "little"))
    return np.random.SeedSequence(history.plan.sampling.seed, spawn_key=key)
