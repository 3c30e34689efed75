"""One number of an FMU that is read or set at every step."""

from ctypes import Array, c_double, c_int, c_uint
from typing import Any, Literal

from oracle_adapters.fmu.fmi.instance import Instance, VariableAccess
from oracle_adapters.fmu.jit import Address, Doubles, Ints, Native, callback, compiled
from oracle_adapters.fmu.model.catalogue import Slot


class PortValue(Native):
    """A value on its way into or out of an FMU."""

    value: float
    excess: int
    """What a double cannot hold of an integer of 64 bits."""

    def __init__(self, slot: Slot) -> None:
        self.slot = slot

    @property
    def exact(self) -> float:
        return int(self.value) + self.excess if self.slot.variable.is_whole else self.value

    @exact.setter
    def exact(self, number: float) -> None:
        self.value = number
        self.excess = number - int(self.value) if isinstance(number, int) else 0


class Port(PortValue):
    """Of any variable. `held` is the buffer of a clocked one."""

    def __init__(self, instance: Instance, slot: Slot, held: "Array[Any] | None" = None) -> None:
        super().__init__(slot)
        self._instance, self._held = instance, held

    @callback
    def read(self) -> None:
        self.exact = self._instance.get(self.slot, self._held)

    @callback
    def write(self) -> None:
        self._instance.set(self.slot, self.exact)


class _ScalarPort(Port):
    _component: Address
    _reference: Address
    _function: VariableAccess

    def __init__(self, instance: Instance, slot: Slot, verb: str) -> None:
        super().__init__(instance, slot)
        self._name = verb + instance.types[slot.variable.type][0]
        self._function = instance.function(self._name)
        self._component, self._reference = instance.component, (c_uint * 1)(slot.variable.reference)

    @callback
    def _check_read(self, status: int) -> None:
        self._instance.check(self._name, status)

    @callback
    def _check_write(self, status: int) -> None:
        self._instance.check_set(self._name, status, self.slot, self.exact)


class _DoublePort(_ScalarPort):
    _buffer: Doubles

    def __init__(self, instance: Instance, slot: Slot, verb: str) -> None:
        super().__init__(instance, slot, verb)
        self._buffer = (c_double * 1)()

    @compiled
    def read(self) -> None:
        if status := self._function(self._component, self._reference, 1, self._buffer, 1):
            self._check_read(status)
        self.value = self._buffer[0]

    @compiled
    def write(self) -> None:
        self._buffer[0] = self.value
        if status := self._function(self._component, self._reference, 1, self._buffer, 1):
            self._check_write(status)


class _IntPort(_ScalarPort):
    """Also of a boolean of one byte, which is an int's first on every platform that FMI names."""

    _buffer: Ints
    _boolean: bool

    def __init__(self, instance: Instance, slot: Slot, verb: str) -> None:
        super().__init__(instance, slot, verb)
        self._buffer, self._boolean = (c_int * 1)(), slot.variable.type == "Boolean"

    @compiled
    def read(self) -> None:
        if status := self._function(self._component, self._reference, 1, self._buffer, 1):
            self._check_read(status)
        self.value = self._buffer[0]

    @compiled
    def write(self) -> None:
        self._buffer[0] = int(self.value != 0) if self._boolean else int(self.value) + self.excess
        if status := self._function(self._component, self._reference, 1, self._buffer, 1):
            self._check_write(status)


def port_of(instance: Instance, slot: Slot, verb: Literal["Get", "Set"], held: "Array[Any] | None" = None) -> Port:
    variable = slot.variable
    c_type = instance.types[variable.type][1]
    if held is None and not variable.dimensions and not variable.negated:
        if c_type is c_double:
            return _DoublePort(instance, slot, verb)
        if c_type is c_int or variable.type == "Boolean":
            return _IntPort(instance, slot, verb)
    return Port(instance, slot, held)
