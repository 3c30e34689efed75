"""The inputs of one FMU during a simulation, with their curves in the form that compiled loops read.

Each is set only when its value has changed.
"""

import math
from collections.abc import Iterable

import numpy as np

from oracle_adapters.fmu.fmi.instance import Instance
from oracle_adapters.fmu.fmi.ports import Port, port_of
from oracle_adapters.fmu.jit import Doubles, Native, callback, compiled
from oracle_adapters.fmu.model.catalogue import Slot
from oracle_adapters.fmu.stepping.events import Clocks
from oracle_adapters.fmu.stepping.formulas import Formula, formula_of
from oracle_adapters.support.inputs.curves import Curve, Polyline


class Source(Native):
    """Of any curve."""

    def __init__(self, curve: Curve) -> None:
        self._curve = curve

    @callback
    def at(self, time: float, within: float) -> float:
        return self._curve.at(time, within)


class _PolylineSource(Source):
    _knots: Doubles
    _values: Doubles
    _count: int
    _linear: bool
    _after: int
    """The first knot after the last time that was read. The next time is seldom far from that."""

    def __init__(self, curve: Polyline) -> None:
        self._knots, self._values = np.array(curve.knots, float), np.array(curve.values, float)
        self._count, self._linear = len(curve.knots), curve.linear

    @compiled
    def at(self, time: float, within: float) -> float:
        knots, values, after = self._knots, self._values, self._after
        while after < self._count and knots[after] <= within:
            after += 1
        while after > 0 and knots[after - 1] > within:
            after -= 1
        self._after = after
        if after == 0 or after == self._count or not self._linear:
            return values[max(after - 1, 0)]
        share = (time - knots[after - 1]) / (knots[after] - knots[after - 1])
        return values[after - 1] + share * (values[after] - values[after - 1])


class _FormulaSource(Source):
    _formula: Formula

    def __init__(self, curve: Curve, formula: Formula) -> None:
        self._curve, self._formula = curve, formula

    @compiled
    def at(self, time: float, within: float) -> float:
        value = self._formula.at(time)
        return value if math.isfinite(value) else self._ask_the_curve(time, within)

    @callback
    def _ask_the_curve(self, time: float, within: float) -> float:
        """It has the value, or else says what is wrong."""
        return self._curve.at(time, within)


def source_of(curve: Curve, *, is_real: bool) -> Source:
    if isinstance(curve, Polyline):
        return _PolylineSource(curve)
    # The curve of an integer checks each of its values.
    if is_real and curve.formula and (formula := formula_of(*curve.formula)):
        return _FormulaSource(curve, formula)
    return Source(curve)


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
