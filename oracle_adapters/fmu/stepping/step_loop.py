"""The inner loop of a simulation: step, sample, and again."""

from oracle_adapters.core.trace import Signal
from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.fmi.instance import Instance
from oracle_adapters.fmu.jit import Doubles, Native, callback, compiled
from oracle_adapters.fmu.stepping.recorder import Recorder
from oracle_adapters.fmu.stepping.stepper import Stepper


class StepLoop(Native):
    _times: Doubles

    def __init__(self, times: Signal) -> None:
        self._times, self.steps = times, len(times) - 1

    @compiled
    def go(self, first: int, last: int) -> None:
        """From one communication point to a later one, both given by their number."""
        for at in range(first, last):
            self._step(self._times[at], self._times[at + 1])

    @callback
    def _step(self, time: float, target: float) -> None:
        raise NotImplementedError


class LoneLoop(StepLoop):
    """Of an FMU that is coupled to no other."""

    _stepper: Stepper
    _recorder: Recorder

    def __init__(self, times: Signal, stepper: Stepper, recorder: Recorder) -> None:
        super().__init__(times)
        self._stepper, self._recorder = stepper, recorder

    @compiled
    def _step(self, time: float, target: float) -> None:
        self._recorder.sample(self._stepper.advance(time, target))


class PlainLoop(StepLoop):
    """The same with less to ask at each step, where there are no driven inputs and steps end where they are told."""

    _instance: Instance
    _recorder: Recorder
    _even_step: float

    def __init__(self, experiment: Experiment, instance: Instance, recorder: Recorder) -> None:
        super().__init__(experiment.times())
        self._instance, self._recorder = instance, recorder
        self._even_step = experiment.step if experiment.even else 0.0

    @compiled
    def go(self, first: int, last: int) -> None:
        for at in range(first, last):
            time, target = self._times[at], self._times[at + 1]
            self._instance.do_step(time, self._even_step if self._even_step else target - time)
            self._recorder.sample(target)
