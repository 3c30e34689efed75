"""Samples the recorded variables, with one call for each type and FMU."""

import math
from array import array
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from oracle_adapters.fmu.catalogue import Slot
from oracle_adapters.fmu.instance import Instance
from oracle_adapters.trace import Signal


class Recorder:
    def __init__(self, instances: Sequence[Instance], slots: Sequence[Slot]) -> None:
        groups: dict[tuple[int, str], list[Slot]] = {}
        for slot in slots:
            groups.setdefault((slot.member, slot.variable.type), []).append(slot)
        self._order = [slot.name for slot in slots]
        self._groups = [_Group(instances[member], group) for (member, _), group in groups.items()]
        self._calls = [(group.function, group.arguments, group.buffer, group.rows, group) for group in self._groups]
        self.times = array("d")

    def sample(self, time: float) -> None:
        for function, arguments, buffer, rows, group in self._calls:
            if status := function(*arguments):
                group.instance.check(group.name, status)
            rows += buffer
        self.times.append(time)

    def trace(self) -> dict[str, Signal]:
        signals = {name: signal for group in self._groups for name, signal in group.signals(len(self.times)).items()}
        return {"time": np.array(self.times), **{name: signals[name] for name in self._order}}


class _Group:
    """The variables of one type in one FMU."""

    def __init__(self, instance: Instance, slots: Sequence[Slot]) -> None:
        variables = {slot.variable.reference: slot.variable for slot in slots}
        sizes = (math.prod(instance.shape(variable)) for variable in variables.values())
        starts = dict(zip(variables, accumulate(sizes, initial=0), strict=False))
        self._columns = {slot: starts[slot.variable.reference] + instance.offset(slot) for slot in slots}
        self.instance = instance
        self.name, arguments, buffer = instance.getter(list(variables.values()))
        self.function = instance.function(self.name)
        self.arguments = (instance.component, *arguments)
        self.buffer: Any = memoryview(buffer).cast("B")
        self.rows = bytearray()
        self._type, self._width = np.dtype(buffer._type_), len(buffer)

    def signals(self, samples: int) -> dict[str, Signal]:
        table = np.frombuffer(self.rows, self._type, samples * self._width).reshape(samples, self._width)
        signals = {}
        for slot, column in self._columns.items():
            values: Any = table[:, column] != 0 if slot.variable.type == "Boolean" else table[:, column]
            signals[slot.name] = np.asarray(slot.variable.mirrored(values.astype(float)))
        return signals
