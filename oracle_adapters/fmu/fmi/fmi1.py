"""The calls of FMI 1.0, which has no modes: values are set, and one function initializes."""

import math
from collections.abc import Mapping
from ctypes import Structure, byref, c_byte, c_double
from pathlib import Path
from typing import ClassVar

from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.fmi.callbacks import FMI1_EXCHANGE_CALLBACKS, FMI1_SLAVE_CALLBACKS
from oracle_adapters.fmu.fmi.instance import CallFailed, CompletedStep1, Instance, Update
from oracle_adapters.fmu.jit import compiled
from oracle_adapters.fmu.model.catalogue import Slot
from oracle_adapters.fmu.model.variable import Value

_TRUE, _FALSE = c_byte(1), c_byte(0)
_SLAVE_NAMES = {"Reset": "ResetSlave", "Terminate": "TerminateSlave", "FreeInstance": "FreeSlaveInstance"}


class _EventInfo(Structure):
    _fields_ = (
        ("iterationConverged", c_byte),
        ("stateValueReferencesChanged", c_byte),
        ("stateValuesChanged", c_byte),
        ("terminateSimulation", c_byte),
        ("upcomingTimeEvent", c_byte),
        ("nextEventTime", c_double),
    )


class Fmi1Instance(Instance):
    types: ClassVar = {**Instance.types, "Boolean": ("Boolean", c_byte)}
    nominals_function = "GetNominalContinuousStates"

    _completed_step1: CompletedStep1

    def initialize(self, experiment: Experiment) -> None:
        self._first_update: Update | None = None
        if self.exchange:
            info = _EventInfo()
            self.call("Initialize", _FALSE, c_double(0), byref(info))
            self._first_update = _update(info, again=False)
        else:
            self.call("InitializeSlave", c_double(experiment.start), _TRUE, c_double(experiment.announced_stop))
        self.running = True

    @compiled
    def completed_step(self, time: float) -> bool:
        self._event[0] = 0
        if status := self._completed_step1(self.component, self._event):
            self.check("CompletedIntegratorStep", status)
        return self._event[0] != 0

    def enter_event_mode(self) -> None:
        pass

    def update(self) -> Update:
        if self._first_update is not None:
            first, self._first_update = self._first_update, None
            return first
        info = _EventInfo()
        self.call("EventUpdate", _FALSE, byref(info))
        return _update(info, again=not info.iterationConverged)

    def leave_event_mode(self) -> None:
        pass

    def reset(self) -> None:
        if self.exchange:
            raise CallFailed("model exchange has no reset in FMI 1.0")
        super().reset()

    def _find_step_function(self) -> None:
        super()._find_step_function()
        if self.exchange:
            self._completed_step1 = self.function("CompletedIntegratorStep")

    def _instantiate(self, folder: Path, verbose: bool) -> int | None:
        self._texts = self._name, self.description.guid.encode(), folder.as_uri().encode()
        arguments: tuple[object, ...]
        if self.exchange:
            name, arguments = "InstantiateModel", (*self._texts[:2], FMI1_EXCHANGE_CALLBACKS)
        else:
            media_type = b"application/x-fmu-sharedlibrary"
            name = "InstantiateSlave"
            arguments = (*self._texts, media_type, c_double(0), _FALSE, _FALSE, FMI1_SLAVE_CALLBACKS)
        return self._construct(name, *arguments, c_byte(verbose))

    def _set_up(self, experiment: Experiment, values: Mapping[Slot, Value]) -> None:
        if self.exchange:
            self.call("SetTime", c_double(experiment.start))
        self._set_all(values)

    def _lifecycle_name(self, name: str) -> str:
        return name.replace("FreeInstance", "FreeModelInstance") if self.exchange else _SLAVE_NAMES[name]


def _update(info: _EventInfo, *, again: bool) -> Update:
    return Update(again, bool(info.terminateSimulation), info.nextEventTime if info.upcomingTimeEvent else math.inf)
