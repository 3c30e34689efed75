"""Event mode, which is the same in model exchange and in FMI 3.0 co-simulation, and the clocks that tick in it.

The clocks know when each input clock ticks, and hold the variables that exist only at a tick.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from ctypes import Array, byref, c_bool, c_double, c_int, c_size_t, c_uint
from dataclasses import dataclass, field
from typing import Any

from oracle_adapters.fmu.fmi.instance import CallFailed, Ended, Instance
from oracle_adapters.fmu.jit import Native
from oracle_adapters.fmu.model.catalogue import Slot
from oracle_adapters.fmu.model.variable import Variable

_NOT_YET_KNOWN, _UNCHANGED, _CHANGED = range(3)
_PERIODIC = ("constant", "fixed", "tunable")

_MAX_ROUNDS = 1000


@dataclass
class _Schedule:
    """The next tick is at origin + count · interval, as a sum of intervals would drift."""

    clock: Variable
    origin: float = math.inf
    interval: float = 0.0
    count: int = 0
    triggers: list[float] = field(default_factory=list)
    """The ticks that the study gives a triggered clock, the next one last."""

    @property
    def next_tick(self) -> float:
        return self.triggers[-1] if self.triggers else self.origin + self.count * self.interval


class Clocks:
    """Made in initialization mode. `read` names the variables whose values are wanted between ticks."""

    def __init__(
        self, instance: Instance, start: float, read: Iterable[Variable], triggers: Mapping[Slot, Sequence[float]]
    ) -> None:
        self._instance = instance
        clocks = instance.description.clocks if instance.description.event_mode else ()
        self._outputs = [clock.reference for clock in clocks if clock.causality != "input"]
        self._schedules = [self._setup(clock, start) for clock in clocks if clock.is_time_based]
        self._schedules += [
            _Schedule(slot.variable, triggers=sorted((tick for tick in ticks if tick >= start), reverse=True))
            for slot, ticks in triggers.items()
        ]
        self._getters = {each.reference: (each, *instance.getter([each])) for each in read if clocks and each.clocks}
        self._waiting: dict[Slot, float] = {}
        self._ticked: list[_Schedule] = []
        for _, name, arguments, _ in self._getters.values():
            instance.call(name, *arguments)

    @property
    def next_tick(self) -> float:
        return min((schedule.next_tick for schedule in self._schedules), default=math.inf)

    def held(self, variable: Variable) -> "Array[Any] | None":
        """The buffer that keeps a clocked variable's value from its last tick. None for any other variable."""
        return self._getters[variable.reference][-1] if variable.reference in self._getters else None

    def set_at_next_tick(self, slot: Slot, value: float) -> None:
        self._waiting[slot] = value

    def tick(self, until: float) -> None:
        """Before a round of an event: activate the clocks that are due, and exchange the variables of active ones."""
        self._ticked = [schedule for schedule in self._schedules if schedule.next_tick <= until]
        active = [schedule.clock.reference for schedule in self._ticked]
        if active:
            self._instance.call("SetClock", *_references(active), (c_bool * len(active))(*[True] * len(active)))
            self._set_inputs(active)
        if self._outputs:
            states = (c_bool * len(self._outputs))()
            self._instance.call("GetClock", *_references(self._outputs), states)
            active += [reference for reference, state in zip(self._outputs, states, strict=True) if state]
            self._set_inputs(active)
        for variable, name, arguments, _ in self._getters.values():
            if not variable.clocks.isdisjoint(active):
                self._instance.call(name, *arguments)

    def reschedule(self, time: float) -> None:
        """After a round of an event."""
        for schedule in self._schedules:
            kind, ticked = schedule.clock.interval_variability, schedule in self._ticked
            if ticked and schedule.triggers:
                schedule.triggers.pop()
            elif ticked and kind == "countdown":
                schedule.origin = math.inf
            elif ticked:
                schedule.count += 1
            asked = kind == "countdown" or (kind == "tunable" and schedule.clock.interval is None)
            if asked or (kind == "changing" and ticked):
                interval, qualifier = self._interval(schedule.clock)
                if qualifier == _CHANGED and (kind == "countdown" or interval != schedule.interval):
                    schedule.origin, schedule.interval, schedule.count = time, interval, 1

    def _setup(self, clock: Variable, start: float) -> _Schedule:
        if clock.interval_variability not in _PERIODIC:
            interval, qualifier = self._interval(clock)
            return _Schedule(clock) if qualifier == _NOT_YET_KNOWN else _Schedule(clock, start, interval, 1)
        if clock.interval is not None:
            return _Schedule(clock, start + clock.shift, clock.interval)
        interval, shift = self._interval(clock)[0], c_double()
        if not interval:
            raise CallFailed(f'{self._instance.description.file} gives its periodic clock "{clock.name}" no interval')
        self._instance.call("GetShiftDecimal", *_references([clock.reference]), byref(shift))
        return _Schedule(clock, start + shift.value, interval)

    def _interval(self, clock: Variable) -> tuple[float, int]:
        interval, qualifier = c_double(), c_int(_UNCHANGED)
        self._instance.call("GetIntervalDecimal", *_references([clock.reference]), byref(interval), byref(qualifier))
        if qualifier.value != _NOT_YET_KNOWN and not interval.value >= 0:
            file = self._instance.description.file
            raise CallFailed(f'{file} gives its clock "{clock.name}" an interval of {interval.value:g}')
        return interval.value, qualifier.value

    def _set_inputs(self, active: Collection[int]) -> None:
        for slot in [slot for slot in self._waiting if not slot.variable.clocks.isdisjoint(active)]:
            self._instance.set(slot, self._waiting.pop(slot))


def _references(references: Sequence[int]) -> tuple[object, object]:
    return (c_uint * len(references))(*references), c_size_t(len(references))


class Events(Native):
    """Times that lie no further apart than `instant` are the same."""

    next_time: float
    """Of the next time event or clock tick."""

    def __init__(self, instance: Instance, clocks: Clocks, instant: float) -> None:
        self._instance = instance
        self._clocks = clocks
        self._instant = instant
        self._overdue = math.nan
        self.next_time = math.inf

    def handle(self, time: float, inputs: Mapping[Slot, float]) -> None:
        self._instance.enter_event_mode()
        for slot, value in inputs.items():
            self._instance.set(slot, value)
        self.settle(time)

    def settle(self, time: float) -> None:
        """Update the discrete states until they rest, and leave event mode."""
        instance, clocks, now = self._instance, self._clocks, time + self._instant
        for _ in range(_MAX_ROUNDS):
            clocks.tick(now)
            update = instance.update()
            if update.terminate:
                raise Ended(time)
            clocks.reschedule(time)
            if update.again or clocks.next_tick <= now:
                continue
            instance.leave_event_mode()
            if update.next_time > time or update.next_time == self._overdue:
                self.next_time = min(update.next_time if update.next_time > time else math.inf, clocks.next_tick)
                return
            # A time event can be due at once, as at the start. It is raised once, as some FMUs never withdraw theirs.
            self._overdue = update.next_time
            instance.enter_event_mode()
        raise CallFailed(f"an event of {instance.description.file} does not settle in {_MAX_ROUNDS} rounds")
