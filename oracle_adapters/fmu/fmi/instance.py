"""One instance of an FMU: what FMI 1.0, 2.0 and 3.0 have in common.

The calls go straight to the library. fmpy's wrappers take longer than a small model's step, and insist on functions
that many exports leave out.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from ctypes import CFUNCTYPE, Array, c_char_p, c_double, c_int, c_size_t, c_uint, c_void_p
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeAlias

import numpy as np

from oracle_adapters.core.errors import InputError, OracleError, SimulationError
from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.fmi.callbacks import MESSAGES
from oracle_adapters.fmu.fmi.library import Library
from oracle_adapters.fmu.jit import Address, Ints, Native, callback, compiled
from oracle_adapters.fmu.model.catalogue import Slot
from oracle_adapters.fmu.model.description import Description
from oracle_adapters.fmu.model.variable import Value, Variable

_Function: TypeAlias = Callable[..., int]

DoStep: TypeAlias = Annotated[_Function, CFUNCTYPE(c_int, c_void_p, c_double, c_double, c_int)]
DoStep3: TypeAlias = Annotated[_Function, CFUNCTYPE(c_int, c_void_p, c_double, c_double, c_int, *[c_void_p] * 4)]
SetTime: TypeAlias = Annotated[_Function, CFUNCTYPE(c_int, c_void_p, c_double)]
CompletedStep1: TypeAlias = Annotated[_Function, CFUNCTYPE(c_int, c_void_p, c_void_p)]
CompletedStep: TypeAlias = Annotated[_Function, CFUNCTYPE(c_int, c_void_p, c_int, c_void_p, c_void_p)]

VectorAccess: TypeAlias = Annotated[_Function, CFUNCTYPE(c_int, c_void_p, c_void_p, c_size_t)]
"""Gets or sets the states, their derivatives or the event indicators."""

VariableAccess: TypeAlias = Annotated[_Function, CFUNCTYPE(c_int, c_void_p, c_void_p, c_size_t, c_void_p, c_size_t)]
"""Gets or sets variables. Only FMI 3.0 has the last argument, the number of values, and C lets the others ignore it."""

WARNING, DISCARD, FATAL = 1, 2, 4
_STATUSES = {WARNING: "warning", DISCARD: "discard", 3: "error", FATAL: "fatal", 5: "pending"}


class CallFailed(SimulationError):
    """An FMI function did not succeed."""

    def __init__(self, message: str, status: int = 3) -> None:
        super().__init__(message)
        self.status = status


class Ended(Exception):
    """The FMU ended the simulation of its own accord."""

    def __init__(self, time: float) -> None:
        super().__init__(time)
        self.time = time


@dataclass(frozen=True)
class Update:
    """What one round of an event asks for."""

    again: bool
    terminate: bool
    next_time: float


class Instance(Native):
    types: ClassVar[Mapping[str, tuple[str, Any]]] = {
        "Real": ("Real", c_double),
        "Integer": ("Integer", c_int),
        "Enumeration": ("Integer", c_int),
        "Boolean": ("Boolean", c_int),
        "String": ("String", c_char_p),
    }
    """For each type of variable, the name in its Get and Set functions and its C type. These are FMI 2.0's."""
    derivatives_function: ClassVar[str] = "GetDerivatives"
    nominals_function: ClassVar[str] = "GetNominalsOfContinuousStates"

    component: Address
    returned_early: bool
    """From the last step, like the next."""
    wants_event: bool
    _do_step: DoStep
    _completed_step: CompletedStep
    _event: Ints
    """A flag for the FMU to set, like the next. A boolean of one byte fits in it too."""
    _terminate: Ints

    def __init__(self, description: Description, library: Library, folder: Path, name: str, *, verbose: bool) -> None:
        self.description = description
        self.function = library.function
        self.exchange = description.interface == "model-exchange"
        self.running = False
        """Initialized, and no call has failed since."""
        self._given: dict[int, list[Any]] = {}
        self._name = (name or description.identifier).encode()
        self._find_step_function()
        address = self._instantiate(folder, verbose)
        if not address:
            raise CallFailed(f"{description.file} refused to be instantiated")
        self.component = c_void_p(address)

    def call(self, name: str, *arguments: object) -> None:
        self.check(name, self.function(name)(self.component, *arguments))

    @callback
    def check(self, name: str, status: int) -> None:
        if status:
            function = f"fmi{self.description.version}{name}".replace("fmi1", "fmi")
            text = f'{self.description.file}: {function} returned "{_STATUSES.get(status, status)}"'
            if status != WARNING:
                self.running = False
                raise CallFailed(text, status)
            MESSAGES.note_status(text)

    def check_set(self, name: str, status: int, slot: Slot, value: Value) -> None:
        try:
            self.check(name, status)
        except CallFailed as error:
            raise CallFailed(f'{error} for "{slot.name}" = {value!r}', error.status) from None

    def getter(self, variables: Sequence[Variable]) -> tuple[str, tuple[object, ...], "Array[Any]"]:
        """For variables of one type: the function that reads them, its arguments, and the buffer that it fills."""
        kind, c_type = self.types[variables[0].type]
        buffer = (c_type * sum(math.prod(self.shape(variable)) for variable in variables))()
        return f"Get{kind}", self._transfer(variables, buffer), buffer

    def get(self, slot: Slot, held: "Array[Any] | None" = None) -> float:
        """The value from the FMU, or from the buffer in which a clocked variable is `held`."""
        values = self._read(slot.variable) if held is None else held
        value: float = slot.variable.mirrored(values[self.offset(slot)])
        return value

    def set(self, slot: Slot, value: Value) -> None:
        variable = slot.variable
        values: list[Any] = list(value) if isinstance(value, list | tuple) else [value]
        if variable.dimensions:
            values = self._whole_array(slot, values)
        self._given[variable.reference] = values
        kind, c_type = self.types[variable.type]
        raw = [each.encode() if c_type is c_char_p else variable.mirrored(each) for each in values]
        name, arguments = f"Set{kind}", self._transfer([variable], (c_type * len(raw))(*raw))
        self.check_set(name, self.function(name)(self.component, *arguments), slot, value)

    def shape(self, variable: Variable) -> list[int]:
        return [size if isinstance(size, int) else self._size(size) for size in variable.dimensions]

    def offset(self, slot: Slot) -> int:
        """Where an element lies among the values of its variable."""
        if not slot.index:
            return 0
        shape = self.shape(slot.variable)
        if any(at > size for at, size in zip(slot.index, shape, strict=True)):
            raise InputError(f'"{slot.name}" lies outside its array, which has {" × ".join(map(str, shape))} elements.')
        return int(np.ravel_multi_index([at - 1 for at in slot.index], shape))

    def begin(self, experiment: Experiment, values: Mapping[Slot, Value]) -> None:
        """Set the start values, and stay where inputs can be set and outputs read before time starts."""
        early = {slot: value for slot, value in values.items() if slot.variable.causality != "input"}
        self._set_up(experiment, early)
        if self.exchange:
            # Dymola's exports warn that they have no use for the tolerance, which the solver here keeps anyway.
            MESSAGES.forget_warnings("tolerance")
        self._set_all({slot: value for slot, value in values.items() if slot not in early})

    def initialize(self, experiment: Experiment) -> None:
        self.call("ExitInitializationMode")
        self.running = True

    @compiled
    def do_step(self, time: float, step: float) -> float:
        """Co-simulation: returns the time reached."""
        if status := self._do_step(self.component, time, step, 1):
            self.check_step(status, time)
        return time + step

    @callback
    def check_step(self, status: int, time: float) -> None:
        self.check("DoStep", status)

    def sizes(self) -> tuple[int, int]:
        """Model exchange: the numbers of continuous states and of event indicators."""
        return self.description.states, self.description.indicators

    @compiled
    def completed_step(self, time: float) -> bool:
        """Model exchange: whether the FMU now wants an event. Raises Ended if it wants to end."""
        self._event[0], self._terminate[0] = 0, 0
        if status := self._completed_step(self.component, 1, self._event, self._terminate):
            self.check("CompletedIntegratorStep", status)
        if self._terminate[0]:
            self._end(time)
        return self._event[0] != 0

    def enter_event_mode(self) -> None:
        self.call("EnterEventMode")

    def update(self) -> Update:
        raise NotImplementedError

    def leave_event_mode(self) -> None:
        self.call("EnterContinuousTimeMode")

    def terminate(self) -> None:
        """An FMU reports through this call's status what it checks at the end of a simulation."""
        if self.running:
            self.running = False
            with suppress(OracleError):  # it lacks the function
                self.call(self._lifecycle_name("Terminate"))

    def reset(self) -> None:
        self.terminate()
        self._given.clear()
        self.call(self._lifecycle_name("Reset"))

    def free(self) -> None:
        with suppress(CallFailed):
            self.terminate()
        self.function(self._lifecycle_name("FreeInstance"))(self.component)

    def _find_step_function(self) -> None:
        """Look up what is called at every step, of co-simulation or of the solver."""
        if not self.exchange:
            self._do_step = self.function("DoStep")
        elif self.description.reports_steps:
            self._completed_step = self.function("CompletedIntegratorStep")
            self._event, self._terminate = (c_int * 1)(), (c_int * 1)()

    @callback
    def _end(self, time: float) -> None:
        raise Ended(time)

    def _instantiate(self, folder: Path, verbose: bool) -> int | None:
        raise NotImplementedError

    def _set_up(self, experiment: Experiment, values: Mapping[Slot, Value]) -> None:
        raise NotImplementedError

    def _construct(self, name: str, *arguments: object) -> int | None:
        function = self.function(name)
        function.restype = c_void_p
        address: int | None = function(*arguments)
        return address

    def _lifecycle_name(self, name: str) -> str:
        return name

    def _set_all(self, values: Mapping[Slot, Value]) -> None:
        for slot, value in values.items():
            self.set(slot, value)

    def _transfer(self, variables: Sequence[Variable], buffer: "Array[Any]") -> tuple[object, ...]:
        references = (c_uint * len(variables))(*(variable.reference for variable in variables))
        return references, c_size_t.from_param(len(variables)), buffer

    def _read(self, variable: Variable) -> list[Any]:
        name, arguments, buffer = self.getter([variable])
        self.call(name, *arguments)
        return list(buffer)

    def _size(self, name: str) -> int:
        holder = self.description.variables[name]
        return int((self._given.get(holder.reference) or holder.start_numbers() or self._read(holder))[0])

    def _whole_array(self, slot: Slot, values: list[Any]) -> list[Any]:
        """FMI 3.0 sets an array as a whole, so an element goes in together with the present values of the others."""
        variable = slot.variable
        size = math.prod(self.shape(variable))
        if slot.is_whole_array:
            if len(values) not in (1, size):
                raise InputError(f'"{slot.name}" has {size} elements, but got {len(values)} values.')
            return values * size if len(values) == 1 else values
        starts = [start if variable.is_real else int(start) for start in variable.start_numbers()]
        present = self._given.get(variable.reference) or (starts * size if len(starts) == 1 else starts)
        present = list(present) if len(present) == size else self._read(variable)
        present[self.offset(slot)] = values[0]
        return present
