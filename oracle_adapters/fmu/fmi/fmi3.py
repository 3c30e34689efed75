"""The calls of FMI 3.0."""

import ctypes
import math
import os
from collections.abc import Mapping, Sequence
from ctypes import Array, byref, c_bool, c_double, c_int, c_size_t
from pathlib import Path
from typing import Any, ClassVar

from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.fmi.callbacks import FMI3_LOGGER
from oracle_adapters.fmu.fmi.instance import DISCARD, CallFailed, DoStep3, Ended, Instance, Update
from oracle_adapters.fmu.jit import Doubles, Ints, callback, compiled
from oracle_adapters.fmu.model.catalogue import Slot
from oracle_adapters.fmu.model.variable import Value, Variable

_TRUE, _FALSE = c_bool(True), c_bool(False)
_INTEGERS = [f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)]


class Fmi3Instance(Instance):
    types: ClassVar = {
        "Float32": ("Float32", ctypes.c_float),
        "Float64": ("Float64", c_double),
        "Enumeration": ("Int64", ctypes.c_int64),
        "Boolean": ("Boolean", c_bool),
        "String": ("String", ctypes.c_char_p),
        **{name: (name, getattr(ctypes, f"c_{name.lower()}")) for name in _INTEGERS},
    }
    derivatives_function = "GetContinuousStateDerivatives"

    _do_step3: DoStep3
    _early: Ints
    _reached: Doubles
    _event_mode: bool

    @compiled
    def do_step(self, time: float, step: float) -> float:
        event, terminate, early, reached = self._event, self._terminate, self._early, self._reached
        event[0], terminate[0], early[0] = 0, 0, 0
        reached[0] = time + step  # some FMUs write it only when they return early
        status = self._do_step3(self.component, time, step, 1, event, terminate, early, reached)
        if status or terminate[0] or not math.isfinite(reached[0]):
            self._check_step3(status)
        self.returned_early, self.wants_event = early[0] != 0, event[0] != 0 and self._event_mode
        return reached[0]

    def leave_event_mode(self) -> None:
        self.call("EnterContinuousTimeMode" if self.exchange else "EnterStepMode")

    def sizes(self) -> tuple[int, int]:
        return self._sizes

    def update(self) -> Update:
        again, terminate, _, _, timed = flags = [c_bool() for _ in range(5)]
        time = c_double()
        self.call("UpdateDiscreteStates", *map(byref, flags), byref(time))
        return Update(again.value, terminate.value, time.value if timed else math.inf)

    @callback
    def _check_step3(self, status: int) -> None:
        terminate, reached = self._terminate[0], self._reached[0]
        if not terminate or status != DISCARD:
            self.check("DoStep", status)
        if terminate:
            raise Ended(reached)
        if not math.isfinite(reached):
            raise CallFailed(f"{self.description.file} gives {reached} as its lastSuccessfulTime")

    def _find_step_function(self) -> None:
        if self.exchange:
            super()._find_step_function()
        else:
            self._do_step3 = self.function("DoStep")
            self._event, self._terminate, self._early = ((c_int * 1)() for _ in range(3))
            self._reached, self._event_mode = (c_double * 1)(), self.description.event_mode

    def _instantiate(self, folder: Path, verbose: bool) -> int | None:
        resources = folder / "resources"
        self._texts = self.description.guid.encode(), f"{resources}{os.sep}".encode()
        common = (self._name, *self._texts, _FALSE, c_bool(verbose))
        if self.exchange:
            return self._construct("InstantiateModelExchange", *common, None, FMI3_LOGGER)
        description = self.description
        modes = c_bool(description.event_mode), c_bool(description.returns_early and description.variable_step)
        return self._construct("InstantiateCoSimulation", *common, *modes, None, c_size_t(0), None, FMI3_LOGGER, None)

    def _set_up(self, experiment: Experiment, values: Mapping[Slot, Value]) -> None:
        structure = {slot: value for slot, value in values.items() if slot.variable.causality == "structuralParameter"}
        if structure:
            self.call("EnterConfigurationMode")
            self._set_all(structure)
            self.call("ExitConfigurationMode")
        if self.exchange:
            self._sizes = self._count("GetNumberOfContinuousStates"), self._count("GetNumberOfEventIndicators")
        self._set_all({slot: value for slot, value in values.items() if slot not in structure})
        tolerance = experiment.tolerance or self.description.tolerance or 0
        start, stop = c_double(experiment.start), c_double(experiment.announced_stop)
        self.call("EnterInitializationMode", c_bool(tolerance > 0), c_double(tolerance), start, _TRUE, stop)

    def _count(self, function: str) -> int:
        count = c_size_t()
        self.call(function, byref(count))
        return count.value

    def _transfer(self, variables: Sequence[Variable], buffer: "Array[Any]") -> tuple[object, ...]:
        return *super()._transfer(variables, buffer), c_size_t.from_param(len(buffer))
