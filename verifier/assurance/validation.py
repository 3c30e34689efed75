"""Error rates from uniform samples that the model never learned from."""

import numpy as np
from pydantic import BaseModel

from verifier.assurance.binomial import interval
from verifier.space import Mask

REVISION = 1

CONFIDENCE = 0.95


class ErrorRates(BaseModel, frozen=True):
    """Each rate is a share of all samples, and has its exact interval under the same name."""

    samples: int
    error: float
    false_safe: float
    false_unsafe: float
    safe_fraction: float
    confidence: float
    intervals: dict[str, list[float]]


def measure(called_safe: Mask, found_safe: Mask, void: Mask | bool = False) -> ErrorRates:
    """A `void` sample says nothing of its point, and counts as an error of the map."""
    truth = np.where(void, ~called_safe, found_safe)
    events = {
        "error": called_safe != truth,
        "false_safe": called_safe & ~truth,
        "false_unsafe": ~called_safe & truth,
        "safe_fraction": found_safe,
    }
    samples = len(found_safe)
    counts = {name: int(event.sum()) for name, event in events.items()}
    return ErrorRates(
        samples=samples,
        **{name: count / samples for name, count in counts.items()},
        confidence=CONFIDENCE,
        intervals={name: list(interval(count, samples, CONFIDENCE)) for name, count in counts.items()},
    )


class RunRates(BaseModel, frozen=True):
    """Under chance, one run does not show whether its point is safe. Runs show how often each side fails."""

    samples: int
    safe_runs: int
    """Those on the side that is predicted safe."""
    safe_violations: int
    unsafe_violations: int
    confidence: float
    intervals: dict[str, list[float]]
    """For the share of runs that violate on the `safe` side, and on the `unsafe` one."""


def measure_runs(called_safe: Mask, found_safe: Mask) -> RunRates:
    sides = {"safe": ~found_safe[called_safe], "unsafe": ~found_safe[~called_safe]}
    return RunRates(
        samples=len(found_safe),
        safe_runs=len(sides["safe"]),
        safe_violations=int(sides["safe"].sum()),
        unsafe_violations=int(sides["unsafe"].sum()),
        confidence=CONFIDENCE,
        intervals={name: list(interval(int(side.sum()), len(side), CONFIDENCE)) for name, side in sides.items()},
    )
