"""Samples the recorded variables of one FMU, with one call for each type."""

import math
from collections.abc import Sequence
from ctypes import memmove, sizeof
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.core.trace import Signal
from oracle_adapters.fmu.fmi.instance import Instance, VariableAccess
from oracle_adapters.fmu.jit import Address, Bytes, Doubles, Native, callback, compiled
from oracle_adapters.fmu.model.catalogue import Slot
from oracle_adapters.fmu.stepping.events import Clocks

_BEND = 0.1
"""How far a sample may lie from the line between its neighbours and tell nothing, as a share of their difference."""
_ROUNDING = 1e-12


class _Group(Native):
    """The variables of one type, or one clocked variable. Each sample is a row of a table."""

    _component: Address
    _function: VariableAccess
    _references: Address
    _count: int
    _held: Address
    _width: int
    _row_bytes: int
    _table_address: int

    def __init__(self, instance: Instance, clocks: Clocks, slots: Sequence[Slot], expected: int) -> None:
        variables = {slot.variable.reference: slot.variable for slot in slots}
        sizes = (math.prod(instance.shape(variable)) for variable in variables.values())
        starts = dict(zip(variables, accumulate(sizes, initial=0), strict=False))
        self._columns = [(slot, starts[slot.variable.reference] + instance.offset(slot)) for slot in slots]
        self._name, (self._references, *_), buffer = instance.getter(list(variables.values()))
        self._instance, self._component, self._function = instance, instance.component, instance.function(self._name)
        self._held = clocks.held(slots[0].variable)
        self._count, self._width, self._row_bytes = len(variables), len(buffer), sizeof(buffer)
        self._rows = np.zeros((expected, len(buffer)), memoryview(buffer).format)
        self._table_address = self._rows.ctypes.data

    @compiled
    def sample(self, row: int) -> None:
        place = self._table_address + row * self._row_bytes
        if self._held is not None:
            memmove(place, self._held, self._row_bytes)
        elif status := self._function(self._component, self._references, self._count, place, self._width):
            self._check(status)

    def reserve(self, samples: int) -> None:
        self._rows = _lengthened(self._rows, samples)
        self._table_address = self._rows.ctypes.data

    def signals(self, samples: int) -> dict[str, Signal]:
        signals = {}
        for slot, column in self._columns:
            raw = self._rows[:samples, column]
            values: Any = raw != 0 if slot.variable.type == "Boolean" else raw
            signals[slot.name] = np.asarray(slot.variable.mirrored(values.astype(float)))
        return signals

    @callback
    def _check(self, status: int) -> None:
        self._instance.check(self._name, status)


class Recorder(Native):
    """It makes room for the `expected` number of samples, and for more as they come."""

    _groups: list[_Group]
    _times: Doubles
    _is_between: Bytes
    _count: int
    _capacity: int

    def __init__(self, instance: Instance, clocks: Clocks, slots: Sequence[Slot], expected: int) -> None:
        groups: dict[str | int, list[Slot]] = {}
        for slot in slots:
            variable = slot.variable
            groups.setdefault(variable.type if clocks.held(variable) is None else variable.reference, []).append(slot)
        self._groups = [_Group(instance, clocks, group, expected) for group in groups.values()]
        self._times, self._is_between = np.empty(expected), np.zeros(expected, np.int8)
        self._capacity = expected

    @compiled
    def sample(self, time: float) -> None:
        row = self._count
        if row == self._capacity:
            self._reserve(2 * row)
        for group in self._groups:
            group.sample(row)
        self._times[row], self._count = time, row + 1

    @compiled
    def sample_between(self, time: float) -> None:
        """Take a sample that the trace keeps only if it shows more than the ordinary ones on either side."""
        self.sample(time)
        self._is_between[self._count - 1] = True

    def last_time(self) -> float:
        """NaN before the first sample."""
        return float(self._times[self._count - 1]) if self._count else math.nan

    def trace(self) -> dict[str, Signal]:
        count = self._count
        trace = {"time": np.asarray(self._times)[:count].copy()}
        for group in self._groups:
            trace |= group.signals(count)
        if not np.count_nonzero(between := np.asarray(self._is_between)[:count]):
            return trace
        kept = _telling(trace, np.flatnonzero(between))
        return {name: signal[kept] for name, signal in trace.items()}

    @callback
    def _reserve(self, samples: int) -> None:
        self._times, self._is_between = _lengthened(self._times, samples), _lengthened(self._is_between, samples)
        for group in self._groups:
            group.reserve(samples)
        self._capacity = samples


def _lengthened(rows: Any, length: int) -> NDArray[Any]:
    longer = np.zeros((length, *rows.shape[1:]), rows.dtype)
    longer[: len(rows)] = rows
    return longer


def _telling(trace: dict[str, Signal], between: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which samples to keep: the ordinary ones, and of those `between` them, any on a peak or a bend of a signal."""
    time = trace["time"]
    kept = np.ones(len(time), bool)
    kept[between[between < len(time) - 1]] = False
    ordinary, between = np.flatnonzero(kept), np.flatnonzero(~kept)
    position = np.searchsorted(ordinary, between)
    before, after = ordinary[position - 1], ordinary[position]
    with np.errstate(all="ignore"):
        share = (time[between] - time[before]) / (time[after] - time[before])
        for signal in trace.values():
            first, value, last = signal[before], signal[between], signal[after]
            noise = _ROUNDING * abs(value)
            inside = (value >= np.minimum(first, last) - noise) & (value <= np.maximum(first, last) + noise)
            straight = abs(first + share * (last - first) - value) <= _BEND * abs(last - first) + noise
            kept[between] |= ~(inside & straight)
    return kept
