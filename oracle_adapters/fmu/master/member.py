"""One FMU of a study through one simulation after another: its instance, its stepper and its recorded signals."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from oracle_adapters.core.errors import OracleError
from oracle_adapters.core.trace import Signal
from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.fmi.fmi1 import Fmi1Instance
from oracle_adapters.fmu.fmi.fmi2 import Fmi2Instance
from oracle_adapters.fmu.fmi.fmi3 import Fmi3Instance
from oracle_adapters.fmu.fmi.instance import FATAL, CallFailed, Instance
from oracle_adapters.fmu.fmi.library import Library
from oracle_adapters.fmu.fmi.ports import port_of
from oracle_adapters.fmu.master.coupling import LocalPartner, Partner
from oracle_adapters.fmu.model.catalogue import Slot
from oracle_adapters.fmu.model.description import Description
from oracle_adapters.fmu.model.variable import Value
from oracle_adapters.fmu.stepping.events import Clocks
from oracle_adapters.fmu.stepping.recorder import Recorder
from oracle_adapters.fmu.stepping.stepper import LoneLoop, PlainLoop, StepLoop, Stepper
from oracle_adapters.support.inputs.curves import Curve

_VERSIONS: dict[int, type[Instance]] = {1: Fmi1Instance, 2: Fmi2Instance, 3: Fmi3Instance}


@dataclass(frozen=True)
class Role:
    """What a study wants of one FMU, whatever theta is."""

    name: str
    description: Description
    folder: Path
    binary: Path
    recorded: Sequence[Slot]
    sources: Sequence[Slot]
    """The outputs that connections read."""
    targets: Sequence[Slot]
    """The inputs that connections set."""
    alone: bool


class Member:
    """The methods are listed in the order of a simulation."""

    def __init__(self, role: Role) -> None:
        self._role = role
        self._library = Library(role.binary, role.description)
        self._alive: Instance | None = None
        """The instance that has yet to be freed."""
        self._stepper: Stepper | None = None
        self._recorder: Recorder | None = None

    def is_crowded(self) -> bool:
        return self._library.crowded

    def clear(self, by_reset: bool) -> None:
        """Put the last simulation away. Left until the next one, a crash here costs a process and no answer."""
        self._recorder = None
        if not (by_reset and self._alive is not None and _reset(self._alive)):
            self.close()

    def begin(self, experiment: Experiment, values: Mapping[Slot, Value], verbose: bool) -> None:
        if self._alive is None:
            self._library.load()
            role, kind = self._role, _VERSIONS[self._role.description.version]
            self._alive = kind(role.description, self._library, role.folder, role.name, verbose=verbose)
        self._experiment, self._instance = experiment, self._alive
        self._instance.begin(experiment, values)

    def get(self, slot: Slot) -> float:
        return self._instance.get(slot)

    def set(self, slot: Slot, value: float) -> None:
        self._instance.set(slot, value)

    def initialize(self, curves: Mapping[Slot, Curve], ticks: Mapping[Slot, Sequence[float]]) -> None:
        role, instance, experiment = self._role, self._instance, self._experiment
        self._curves = curves
        read = [slot.variable for slot in (*role.recorded, *role.sources)]
        self._clocks = Clocks(instance, experiment.start, read, ticks)
        instance.initialize(experiment)

    def start(self) -> None:
        """Handle the events of the start time, and take the first sample."""
        role, instance, experiment = self._role, self._instance, self._experiment
        recorder = self._recorder = Recorder(instance, self._clocks, role.recorded, experiment.steps + 1)
        if not self._is_plain():
            self._stepper = self._new_stepper(recorder)
            self._stepper.start()
        recorder.sample(experiment.start)

    def step_loop(self, jumps: Sequence[float]) -> StepLoop:
        """For a lone FMU, whose inputs jump at these times."""
        assert self._recorder is not None
        if self._stepper is None:
            return PlainLoop(self._experiment, self._instance, self._recorder)
        times = self._experiment.times(() if self._instance.exchange else jumps)
        return LoneLoop(times, self._stepper, self._recorder)

    def partner(self) -> Partner:
        """For a coupled FMU. Its outputs are those of the start time."""
        assert self._stepper is not None and self._recorder is not None
        role = self._role
        outputs = [port_of(self._instance, slot, "Get", self._clocks.held(slot.variable)) for slot in role.sources]
        partner = LocalPartner(role.description.file, self._experiment, self._stepper, self._recorder, outputs)
        partner.read_outputs()
        return partner

    def take_last_sample(self, time: float) -> None:
        assert self._recorder is not None
        with suppress(CallFailed):
            self._recorder.sample(time)

    def last_time(self) -> float:
        """Of the last sample, or NaN before the first."""
        return self._recorder.last_time() if self._recorder else math.nan

    def trace(self) -> dict[str, Signal]:
        assert self._recorder is not None
        return self._recorder.trace()

    def terminate(self) -> None:
        self._instance.terminate()

    def finish(self) -> None:
        """End a simulation, however far it came."""
        if self._stepper is not None:
            self._stepper.close()
            self._stepper = None

    def close(self) -> None:
        instance, self._alive = self._alive, None
        if instance is not None:
            with suppress(OracleError):  # it lacks a function that only tidies up
                instance.free()
        self._library.unload()

    def _is_plain(self) -> bool:
        """Nothing happens between its steps, and each ends where it is told."""
        role = self._role
        return role.alone and role.description.version < 3 and not self._instance.exchange and not self._curves

    def _new_stepper(self, recorder: Recorder) -> Stepper:
        kind = Stepper
        if self._instance.exchange:
            from oracle_adapters.fmu.stepping.integrator import Integrator  # loads SUNDIALS

            kind = Integrator
        # Inside a step, coupled FMUs are at different times, so there is nothing to sample.
        inside = recorder if self._role.alone else None
        return kind(self._instance, self._experiment, self._curves, self._role.targets, self._clocks, inside)


def _reset(instance: Instance) -> bool:
    try:
        instance.reset()
    except (CallFailed, OracleError) as error:
        if isinstance(error, CallFailed) and error.status == FATAL:
            raise
        return False
    return True
