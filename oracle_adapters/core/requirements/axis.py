"""Along what a requirement's windows run, and from where they count."""

import math
import reprlib
from dataclasses import dataclass
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.trace import Signal

StartTime: TypeAlias = float | Literal["first"] | None

_PRINTED = 1e-3
"""How far two numbers may differ, relative to their size, only because a program printed few digits."""


@dataclass(frozen=True)
class Axis:
    name: str = "time"
    start: StartTime = None
    """Where windows count from. "first" is each trace's own first sample."""

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip()):
            raise InputError(f"axis must be the name of a column, but is {reprlib.repr(self.name)}.")
        object.__setattr__(self, "start", as_start_time(self.start))

    def settings(self) -> dict[str, object]:
        """For `Oracle.label_settings`: only those that are set."""
        named = {} if self.name == "time" else {"axis": self.name}
        return {**named, **({} if self.start is None else {"start_time": self.start})}

    def origin(self, time: Signal) -> float:
        if isinstance(self.start, float):
            return self.start
        return float(time[0]) if self.start == "first" or self.is_ambiguous(time) else 0.0

    def is_ambiguous(self, time: Signal) -> bool:
        """Windows could count from 0, or from the first sample, and nothing says which."""
        return self.start is None and self.name == "time" and bool(time[0]) and abs(time[0]) > first_step(time)

    def shows(self, time: Signal, opening: float, closing: float) -> bool:
        """Whether the trace starts soon enough for a window from `opening` to `closing`.

        A solver's first row is often its first step. And a logarithmic sweep, which cannot start at 0, is taken to if
        it covers the window's last decade. But the first sample never stands for the whole of a window before it.
        """
        if opening >= time[0]:
            return True
        if opening >= time[0] - first_step(time) and not opening < closing <= time[0]:
            return True
        return opening == 0 and closing >= 10 * time[0] * (1 - _PRINTED) and self._is_logarithmic(time)

    def _is_logarithmic(self, time: Signal) -> bool:
        if self.name == "time" or len(time) < 3:
            return False
        ratios = np.log(time[1:] / time[:-1])
        return bool(np.allclose(ratios, ratios[0], rtol=0.1) and time[-1] >= 10 * time[0] * (1 - _PRINTED))


def as_start_time(value: object) -> StartTime:
    if value is None or (isinstance(value, str) and value == "first"):
        return None if value is None else "first"
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f'start_time must be a finite number or "first", but is {reprlib.repr(value)}.')
    return float(value)


def first_step(time: Signal) -> float:
    """The longer of the first two, as an adaptive solver may shorten its step at once."""
    steps = np.diff(time[:16])
    return float(steps[steps > 0][:2].max(initial=0)) * (1 + _PRINTED)
