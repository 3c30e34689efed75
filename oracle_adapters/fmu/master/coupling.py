"""Steps coupled FMUs by the Jacobi scheme: Gomes et al., "Co-simulation: a survey" (2018)."""

from collections.abc import Sequence

from oracle_adapters.core.trace import Signal
from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.configuration.inputs import Connection
from oracle_adapters.fmu.fmi.instance import CallFailed, Ended
from oracle_adapters.fmu.fmi.ports import Port, PortValue
from oracle_adapters.fmu.jit import Native, callback, compiled
from oracle_adapters.fmu.stepping.recorder import Recorder
from oracle_adapters.fmu.stepping.stepper import StepLoop, Stepper


class Partner(Native):
    """One of several coupled FMUs, with its connected inputs and outputs."""

    def __init__(self, inputs: Sequence[PortValue], outputs: Sequence[PortValue]) -> None:
        self.inputs, self.outputs = inputs, outputs

    @callback
    def step(self, time: float, target: float) -> None:
        """Set the inputs, step, sample, and read the outputs."""
        raise NotImplementedError


class LocalPartner(Partner):
    _stepper: Stepper
    _recorder: Recorder
    _ports: list[Port]
    _step_size: float

    def __init__(
        self, file: str, experiment: Experiment, stepper: Stepper, recorder: Recorder, outputs: list[Port]
    ) -> None:
        super().__init__([each.port for each in stepper.connected.each], outputs)
        self._file, self._slack, self._step_size = file, experiment.slack, experiment.step
        self._stepper, self._recorder, self._ports = stepper, recorder, outputs

    @compiled
    def read_outputs(self) -> None:
        for port in self._ports:
            port.read()

    @compiled
    def step(self, time: float, target: float) -> None:
        try:
            self._stepper.feed(time, self._stepper.connected)
            reached = self._stepper.advance(time, target)
        except Exception as error:
            self._stop(error, target)
        if abs(reached - target) > self._step_size:
            self._fall_out(reached)
        self._recorder.sample(target)
        self.read_outputs()

    @callback
    def _stop(self, error: Exception, target: float) -> None:
        if isinstance(error, Ended) and error.time >= target - self._slack:
            self._recorder.sample(target)
        raise error

    @callback
    def _fall_out(self, reached: float) -> None:
        raise CallFailed(
            f"{self._file} is at time {reached:g}, more than a step away from the other FMUs. A longer oracle.step"
            " avoids that. It happened"  # the caller adds when
        )


class _Wire(Native):
    source: PortValue
    target: PortValue
    factor: float
    offset: float

    def __init__(self, connection: Connection, partners: Sequence[Partner]) -> None:
        source, target, change = connection.source, connection.target, connection.change
        self.factor, self.offset = change.factor, change.offset
        self.source = next(each for each in partners[source.member].outputs if each.slot.name == source.name)
        self.target = next(each for each in partners[target.member].inputs if each.slot.name == target.name)


class CoupledLoop(StepLoop):
    _partners: list[Partner]
    _wires: list[_Wire]

    def __init__(self, times: Signal, slack: float, partners: list[Partner], connections: Sequence[Connection]) -> None:
        super().__init__(times)
        self._slack, self._partners = slack, partners
        self._wires = [_Wire(connection, partners) for connection in connections]

    @compiled
    def _step(self, time: float, target: float) -> None:
        for wire in self._wires:
            wire.target.value = wire.factor * wire.source.value + wire.offset
            wire.target.excess = wire.source.excess
        ended = False
        for partner in self._partners:
            try:
                partner.step(time, target)
            except Exception as error:
                self._raise_unless_ended_at(error, target)
                ended = True
        if ended:
            self._end(target)

    @callback
    def _raise_unless_ended_at(self, error: Exception, target: float) -> None:
        """The others still take a step that one FMU has finished as its last."""
        if not (isinstance(error, Ended) and error.time >= target - self._slack):
            raise error

    @callback
    def _end(self, time: float) -> None:
        raise Ended(time)
