"""The figures of a trace: single numbers that sum up a signal, such as its RMS or its settling time.

Straight lines join the samples in an integral and at a crossing, so that a figure changes smoothly with theta, and
uneven sampling does not bias it. Every function gets the times from the window's opening, and the values at them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oracle_adapters.core.trace import Signal

_RISE = 0.1, 0.9
_BAND = 0.02
"""The shares of the step that control engineers mean by rising and by settling, unless they say otherwise."""


class Reading(NamedTuple):
    value: float
    low: float = -math.inf
    high: float = math.inf
    """What the figure could still become, if the window went on past these samples."""
    sample: int | None = None
    """The sample that decides it, if one does."""
    is_never: bool = False
    """The response never rises, or never settles. `value` is then a stand-in, which grows with its distance."""


def _greatest(_: Signal, values: Signal) -> Reading:
    at = int(values.argmax())
    return Reading(values[at], low=values[at], sample=at)


def _least(_: Signal, values: Signal) -> Reading:
    at = int(values.argmin())
    return Reading(values[at], high=values[at], sample=at)


def _mean(time: Signal, values: Signal) -> float:
    return float(np.trapezoid(values, time) / (time[-1] - time[0]))


def _progress(values: Signal, target: float) -> Signal:
    """The response as a share of the step from its first sample to the target. NaN if there is no such step."""
    step = target - values[0]
    return np.asarray((values - values[0]) / (step if step and math.isfinite(step) else math.nan))


def _crossing(time: Signal, values: Signal, after: int, level: float) -> float:
    """When the line from the sample before `after` to that sample passes the level."""
    share = (values[after] - level) / (values[after] - values[after - 1])
    return float(time[after] - np.nan_to_num(share) * (time[after] - time[after - 1]))


def _overshoot(time: Signal, values: Signal, target: float) -> Reading:
    peak = _greatest(time, _progress(values, target))
    percent = np.maximum(100 * (peak.value - 1), 0)
    return Reading(percent, low=percent, sample=peak.sample)


def _rise_time(time: Signal, values: Signal, target: float) -> Reading:
    progress = _progress(values, target)
    if np.isnan(progress).any():
        return Reading(math.nan)
    begun, risen = (int((progress >= level).argmax()) for level in _RISE)
    start = _crossing(time, progress, begun, _RISE[0]) if begun else time[-1]
    if not risen:
        stand_in = time[-1] * (1 + _RISE[1] - progress.max())
        return Reading(stand_in, low=time[-1] - start, sample=int(progress.argmax()), is_never=True)
    taken = _crossing(time, progress, risen, _RISE[1]) - start
    return Reading(taken, taken, taken, risen)


def _settling_time(time: Signal, values: Signal, target: float, band: float = _BAND) -> Reading:
    error = _progress(values, target) - 1
    if np.isnan(error).any() or not 0 < band < 1:
        return Reading(math.nan)
    last = int(np.flatnonzero(abs(error) > band)[-1])
    if last == len(time) - 1:
        stand_in = time[-1] * (1 + math.log(min(abs(error[-1]) / band, 1e300)))
        return Reading(stand_in, low=time[-1], sample=last, is_never=True)
    settled = _crossing(time, error, last + 1, math.copysign(band, error[last]))
    return Reading(settled, low=settled, sample=last + 1)


class Definition(NamedTuple):
    read: Callable[..., Reading]
    arguments: tuple[int, ...] = (1,)
    """How many it may be given, the signal included."""
    needs_length: bool = True
    """It means nothing over a single moment."""
    is_integral: bool = False
    """It gets a further sample at each end of the window that lies between two."""


FIGURES = {
    "max": Definition(_greatest, needs_length=False),
    "min": Definition(_least, needs_length=False),
    "final": Definition(lambda _, values: Reading(values[-1], sample=len(values) - 1), needs_length=False),
    "integral": Definition(lambda time, values: Reading(float(np.trapezoid(values, time))), is_integral=True),
    "mean": Definition(lambda time, values: Reading(_mean(time, values)), is_integral=True),
    "rms": Definition(lambda time, values: Reading(math.sqrt(_mean(time, values**2))), is_integral=True),
    "overshoot": Definition(_overshoot, (2,)),
    "rise_time": Definition(_rise_time, (2,)),
    "settling_time": Definition(_settling_time, (2, 3)),
}


def with_ends(time: Signal, values: Signal, inside: slice, opens: float, closes: float) -> tuple[Signal, Signal]:
    """The samples `inside` a window, and one on the line across each of its ends."""
    before = [opens] if inside.start > 0 and opens < time[inside.start] else []
    after = [closes] if inside.stop < len(time) and closes > time[inside.stop - 1] else []
    ends = [np.interp(each, time, values) for each in (before, after)]
    return np.concatenate([before, time[inside], after]), np.concatenate([ends[0], values[inside], ends[1]])
