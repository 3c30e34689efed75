"""The calls of FMI 2.0."""

import math
from collections.abc import Mapping
from ctypes import byref, c_double, c_int
from pathlib import Path

from fmpy.fmi2 import fmi2EventInfo, fmi2LastSuccessfulTime, fmi2Terminated

from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.fmi.callbacks import FMI2_CALLBACKS
from oracle_adapters.fmu.fmi.instance import DISCARD, Ended, Instance, Update
from oracle_adapters.fmu.model.catalogue import Slot
from oracle_adapters.fmu.model.variable import Value


class Fmi2Instance(Instance):
    def check_step(self, status: int, time: float) -> None:
        if status == DISCARD:
            self._raise_if_ended(time)
        self.check("DoStep", status)

    def update(self) -> Update:
        info = fmi2EventInfo()
        self.call("NewDiscreteStates", byref(info))
        next_time = info.nextEventTime if info.nextEventTimeDefined else math.inf
        return Update(bool(info.newDiscreteStatesNeeded), bool(info.terminateSimulation), next_time)

    def _instantiate(self, folder: Path, verbose: bool) -> int | None:
        # Some FMUs keep the pointers that they are given, so the texts must live as long as the instance.
        self._texts = self.description.guid.encode(), (folder / "resources").as_uri().encode()
        kind = int(not self.exchange)
        return self._construct("Instantiate", self._name, kind, *self._texts, byref(FMI2_CALLBACKS), 0, int(verbose))

    def _set_up(self, experiment: Experiment, values: Mapping[Slot, Value]) -> None:
        tolerance = experiment.tolerance or self.description.tolerance or 0
        start, stop = c_double(experiment.start), c_double(experiment.announced_stop)
        self.call("SetupExperiment", int(tolerance > 0), c_double(tolerance), start, 1, stop)
        self._set_all(values)
        self.call("EnterInitializationMode")

    def _raise_if_ended(self, time: float) -> None:
        ended, reached = c_int(), c_double(time)
        if not self.function("GetBooleanStatus")(self.component, fmi2Terminated, byref(ended)) and ended.value:
            known = not self.function("GetRealStatus")(self.component, fmi2LastSuccessfulTime, byref(reached))
            raise Ended(reached.value if known else time)
