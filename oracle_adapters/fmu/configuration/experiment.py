"""The time axis of a simulation, from the study, the FMUs' defaults and the requirement's horizon."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real

import numpy as np

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.requirements.requirement import Duration
from oracle_adapters.core.trace import Signal
from oracle_adapters.fmu.model.description import Description

MAX_STEPS = 10_000_000

_DEFAULT_STEPS = 1000
_SLACK = 1e-6
"""The share of a step within which two times are the same."""


@dataclass(frozen=True)
class Experiment:
    start: float
    stop: float
    step: float
    tolerance: float | None
    even: bool
    """Every step must have the same length."""
    duration: Duration = None

    def is_early(self, end: float) -> bool:
        """Whether an FMU that ends the simulation at this time, before the stop time, cuts it short."""
        return self.duration != "any" and (self.duration is None or end < self.start + self.duration - self.slack)

    @property
    def steps(self) -> int:
        return max(1, math.ceil((self.stop - self.start) / self.step - _SLACK))

    @property
    def slack(self) -> float:
        return _SLACK * self.step

    @property
    def announced_stop(self) -> float:
        """The stop time that the FMU is told, which the last step must not pass even by a rounding error."""
        return max(self.stop, self.start + (self.steps - 1) * self.step + self.step) if self.even else self.stop

    def times(self, extra: Sequence[float] = ()) -> Signal:
        """The communication points, with `extra` ones where steps may be uneven."""
        times = _grid(self.start, self.stop, self.step, self.steps)
        if self.even or not len(extra):
            return times
        wanted = np.unique(extra)
        inside = wanted[(wanted > self.start) & (wanted < self.stop - self.slack)]
        inside = inside[np.diff(inside, prepend=-np.inf) > self.slack]
        offsets = (inside - self.start) / self.step
        return np.union1d(times, inside[abs(offsets - offsets.round()) > _SLACK])


@lru_cache(maxsize=1)
def _grid(start: float, stop: float, step: float, steps: int) -> Signal:
    """Every query has the same one."""
    times = start + step * np.arange(steps + 1)
    times[-1] = stop
    times.flags.writeable = False
    return times


def plan_experiment(
    members: Sequence[Description],
    requirement: Requirement | None,
    start_time: float | None,
    stop_time: float | None,
    step: float | None,
    tolerance: float | None,
    duration: Duration = None,
) -> Experiment:
    for key, value in {"start_time": start_time, "stop_time": stop_time, "step": step, "tolerance": tolerance}.items():
        _check_number(key, value, positive=key in ("step", "tolerance"))
    start = float(members[0].start_time or 0 if start_time is None else start_time)
    least = start + duration if isinstance(duration, float) else -math.inf
    stop = _default_stop(members, requirement, start, least) if stop_time is None else float(stop_time)
    if least > stop + 1e-9 * abs(stop):
        raise InputError(
            f"oracle.duration = {duration:g} reaches past oracle.stop_time = {stop:g}. Shorten the duration, or raise"
            " stop_time."
        )
    if stop <= start:
        raise InputError(f"oracle.stop_time must be after the start time of {start:g}, but is {stop:g}.")
    if requirement is not None and requirement.horizon > (stop - start) * (1 + 1e-12):
        needed = start + requirement.horizon
        raise InputError(
            f"the requirement looks ahead to time {needed:.12g}, past oracle.stop_time = {stop:.12g}. Raise stop_time"
            " or leave it out, or shorten the requirement's windows."
        )
    step = _default_step(members, stop - start) if step is None else float(step)
    for member in members:
        if member.internal_step and not _is_multiple(step, member.internal_step):
            raise InputError(
                f"oracle.step is {step:g}, but {member.file} has a fixed internal step of {member.internal_step:g}."
                " Set step to a whole multiple of it."
            )
    if (stop - start) / step > MAX_STEPS:
        raise InputError(
            f"a step of {step:g} up to time {stop:g} takes more than the limit of {MAX_STEPS:,} steps. Set a longer"
            " oracle.step or an earlier oracle.stop_time."
        )
    even = len(members) > 1 or not members[0].variable_step or members[0].internal_step is not None
    if even and not _is_multiple(stop - start, step):
        stop = start + math.ceil((stop - start) / step) * step
    return Experiment(start, stop, step, None if tolerance is None else float(tolerance), even, duration)


def _check_number(key: str, value: object, *, positive: bool) -> None:
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"oracle.{key} must be a finite number, but is {reprlib.repr(value)}.")
    if positive and float(value) <= 0:
        raise InputError(f"oracle.{key} must be above 0, but is {value}.")


def _default_stop(members: Sequence[Description], requirement: Requirement | None, start: float, least: float) -> float:
    horizon = 0.0 if requirement is None else requirement.horizon
    if requirement is not None and horizon > 0 and not requirement.unbounded:
        return max(start + horizon, least)
    declared = [member.stop_time for member in members if member.stop_time is not None and member.stop_time > start]
    if not declared and least < start:
        files = " or ".join(member.file for member in members)
        raise InputError(
            f"oracle.stop_time is missing, and neither {files} nor a requirement's windows give one. Set it to the"
            " time at which a simulation should end."
        )
    return max(*declared, start + horizon, least)


def _default_step(members: Sequence[Description], span: float) -> float:
    if internal := [member.internal_step for member in members if member.internal_step]:
        return max(internal)
    if declared := [member.step for member in members if member.step]:
        return min(declared)
    rough = span / _DEFAULT_STEPS
    power = math.floor(math.log10(rough))
    return max(step for digit in (1, 2, 5) if (step := float(f"{digit}e{power}")) <= rough * (1 + _SLACK))


def _is_multiple(length: float, unit: float) -> bool:
    count = length / unit
    return math.isfinite(count) and round(count) >= 1 and abs(count - round(count)) <= _SLACK
