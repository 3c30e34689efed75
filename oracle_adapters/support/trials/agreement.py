"""Whether two simulations of one theta agree, as far as the requirement can notice.

The yardstick is the robustness that is typical near the boundary: the lower quartile of its size over the box. A shift
by a share e of that moves about e / 8 of the box to the other side.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.requirements import Requirement

AIM = 0.005
"""The discrepancy down to which safeset refines the settings that it may choose."""
NOTICEABLE = 0.025
"""The discrepancy from which it raises a doubt."""

_BLOWN_UP = 10
_SAME_STATE = 0.2


def yardstick(robustness: Iterable[float]) -> float:
    """The robustness against which to measure a numerical error, from its values at points spread over the box."""
    values = np.array([value for value in robustness if math.isfinite(value)])
    sizes = np.sort(np.abs(values[values != 0]))
    if not len(sizes):
        return 0.0
    # Where all values lie far to one side of 0, an error must first cross the gap.
    gap = max(0.0, float(np.abs(values).min() - np.ptp(values)))
    return float(sizes[len(sizes) // 4]) + gap / 4 / NOTICEABLE


def discrepancy(
    coarse: Outcome | None,
    fine: Outcome | None,
    spread: Mapping[str, Sequence[float]],
    requirement: Requirement,
    theta: Theta,
) -> float:
    """The largest change of a named requirement's robustness, in its yardsticks. None stands for a failure.

    `spread` holds each named requirement's robustness at the trial points. The result is infinite if the
    coarse simulation failed or blew up, and the fine one shows that its solver was to blame.
    """
    if fine is None:
        return 0.0
    if coarse is None:
        return math.inf
    if coarse.label < 0 and _solver_blew_up(coarse, fine, requirement, theta):
        return math.inf
    shared = coarse.requirements.keys() & fine.requirements.keys()
    changes = (_change(coarse.requirements[name], fine.requirements[name], spread[name]) for name in shared)
    return max(changes, default=0.0)


def _change(coarse: Outcome, fine: Outcome, spread: Sequence[float]) -> float:
    one, other, unit = coarse.robustness or 0.0, fine.robustness or 0.0, yardstick(spread)
    if max(one, other, *spread) < 0:
        # No boundary is in sight, and violations may differ by decades. The way to the next worse one is the scale.
        unit = max(unit, min((-value for value in spread if -math.inf < value < min(one, other)), default=0))
    if one == other or not unit or not math.isfinite(one - other):
        return 0.0 if coarse.label == fine.label else math.inf
    # Far from 0 an error tells less about the boundary, and a trace that diverges tells nothing.
    one, other = (_squashed(value / unit) for value in (one, other))
    return abs(one - other)


def _squashed(value: float) -> float:
    return value if abs(value) <= 1 else math.copysign(2 - 1 / abs(value), value)


def _solver_blew_up(coarse: Outcome, fine: Outcome, requirement: Requirement, theta: Theta) -> bool:
    """A truly unstable model reaches its violation in the same state at any step. An unstable solver does not."""
    ours, theirs = coarse.trace, fine.trace
    assert ours is not None and theirs is not None

    def violated(sample: int) -> bool:
        return requirement.decided({name: values[: sample + 1] for name, values in ours.items()}, theta) is not None

    first = bisect_left(range(len(ours["time"]) - 1), True, key=violated)
    signals = [name for name in requirement.names if name in ours]
    size = max((np.abs(ours[name][:first]).max(initial=0) for name in signals), default=0)
    if abs(coarse.robustness or 0) < _BLOWN_UP * size:
        return False
    for name in signals:
        value, other = ours[name][first], np.interp(ours["time"][first], theirs["time"], theirs[name])
        if np.isfinite(value) != np.isfinite(other):
            return True
        if np.isfinite(value) and abs(value - other) > _SAME_STATE * np.abs(ours[name][: first + 1]).max():
            return True
    return False
