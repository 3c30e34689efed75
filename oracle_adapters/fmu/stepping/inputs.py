"""The inputs of one FMU during a simulation. Each is set only when its value has changed."""

import math
from collections.abc import Iterable

from oracle_adapters.fmu.fmi.instance import Instance
from oracle_adapters.fmu.fmi.ports import Port, port_of
from oracle_adapters.fmu.jit import Native, callback, compiled
from oracle_adapters.fmu.model.catalogue import Slot
from oracle_adapters.fmu.stepping.clocks import Clocks
from oracle_adapters.fmu.stepping.sources import Source, source_of
from oracle_adapters.support.inputs.curves import Curve


class FedInput(Native):
    """Driven by a curve, or else by a connection, which writes to `port`."""

    port: Port
    source: Source | None
    continuous: bool
    is_new: bool
    _clocked: bool
    _last: float
    _last_excess: int

    def __init__(self, instance: Instance, clocks: Clocks, slot: Slot, curve: Curve | None = None) -> None:
        self._clocks = clocks
        self.port = port_of(instance, slot, "Set")
        self.source = None if curve is None else source_of(curve, is_real=slot.variable.is_real)
        self.continuous = slot.variable.is_continuous
        self._clocked = bool(slot.variable.clocks) and instance.description.event_mode
        self._last = math.nan

    @compiled
    def look_for_news(self) -> bool:
        """A value that must wait for its clock is no news."""
        port = self.port
        changed = port.value != self._last or port.excess != self._last_excess
        self._last, self._last_excess = port.value, port.excess
        if changed and self._clocked:
            self._wait_for_clock()
        self.is_new = changed and not self._clocked
        return self.is_new

    @callback
    def _wait_for_clock(self) -> None:
        self._clocks.set_at_next_tick(self.port.slot, self.port.exact)


class Inputs(Native):
    each: list[FedInput]
    discrete_news: bool

    def __init__(self, inputs: Iterable[FedInput]) -> None:
        self.each = list(inputs)

    @compiled
    def follow_curves(self, time: float, within: float) -> None:
        for each in self.each:
            if each.source is not None:
                each.port.value = each.source.at(time, within)

    @compiled
    def look_for_news(self) -> bool:
        found, self.discrete_news = False, False
        for each in self.each:
            if each.look_for_news():
                found, self.discrete_news = True, self.discrete_news or not each.continuous
        return found

    @compiled
    def write_news(self) -> None:
        for each in self.each:
            if each.is_new:
                each.port.write()

    @compiled
    def write_all(self) -> None:
        for each in self.each:
            each.port.write()

    def news(self) -> dict[Slot, float]:
        """What `look_for_news` has found."""
        return {each.port.slot: each.port.exact for each in self.each if each.is_new}

    def values(self) -> dict[Slot, float]:
        return {each.port.slot: each.port.exact for each in self.each}
