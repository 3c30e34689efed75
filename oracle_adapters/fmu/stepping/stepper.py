"""Moves one co-simulation FMU from a communication point to the next, and the inner loop: step, sample, and again."""

import math
from collections.abc import Mapping, Sequence

from oracle_adapters.core.trace import Signal
from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.fmi.instance import CallFailed, Instance
from oracle_adapters.fmu.jit import Doubles, Native, callback, compiled
from oracle_adapters.fmu.model.catalogue import Slot
from oracle_adapters.fmu.stepping.events import Clocks, Events
from oracle_adapters.fmu.stepping.inputs import FedInput, Inputs
from oracle_adapters.fmu.stepping.recorder import Recorder
from oracle_adapters.support.inputs.curves import Curve

MAX_EVENTS_IN_A_STEP = 100_000


class Stepper(Native):
    """Inputs are set at the start of each step and held over it. `recorder` gets the samples inside a step."""

    connected: Inputs
    _driven: Inputs
    _has_curves: bool
    _instance: Instance
    _recorder: Recorder | None
    _events: Events
    _event_mode: bool
    _variable_step: bool
    _even_step: float
    _instant: float
    _time: float
    """The FMU's own time, which FMI 3.0 allows to differ from the communication point."""

    def __init__(
        self,
        instance: Instance,
        experiment: Experiment,
        curves: Mapping[Slot, Curve],
        connected: Sequence[Slot],
        clocks: Clocks,
        recorder: Recorder | None,
    ) -> None:
        self._instance = instance
        self._experiment = experiment
        self._curves, self._has_curves = curves, bool(curves)
        self._driven = Inputs(FedInput(instance, clocks, slot, curve) for slot, curve in curves.items())
        self.connected = Inputs(FedInput(instance, clocks, slot) for slot in connected)
        self._recorder = recorder
        # Times that differ by no more than rounding are one instant: CVode cannot step between them.
        rounding = 16 * math.ulp(max(abs(experiment.start), abs(experiment.stop)))
        self._instant = rounding if instance.exchange else max(rounding, experiment.slack)
        self._events = Events(instance, clocks, self._instant)
        self._even_step = experiment.step if experiment.even else 0.0
        self._event_mode, self._variable_step = instance.description.event_mode, instance.description.variable_step
        self._time = experiment.start

    def start(self) -> None:
        """Get from the end of initialization to the first step."""
        if self._event_mode:
            self._events.settle(self._time)

    @compiled
    def feed(self, time: float, inputs: Inputs) -> None:
        """Give inputs the values that they keep from `time` on."""
        if inputs.look_for_news():
            if self._event_mode and inputs.discrete_news:
                self._feed_in_event(time, inputs)
            else:
                inputs.write_news()

    @compiled
    def advance(self, time: float, target: float) -> float:
        """Returns the time that the FMU has reached."""
        instance, instant = self._instance, self._instant
        if self._has_curves:
            self._driven.follow_curves(time, time + instant)
            self.feed(time, self._driven)
        for _ in range(MAX_EVENTS_IN_A_STEP):
            now, due = self._time, self._events.next_time
            if now >= target - instant:
                return now
            goal = due if due < target - instant and self._variable_step else target
            whole = self._even_step > 0 and (not self._variable_step or (now == time and goal == target))
            reached, early, wanted = now, False, False
            if goal > now + instant:
                reached = instance.do_step(now, self._even_step if whole else goal - now)
                early, wanted = instance.returned_early, instance.wants_event
            if abs(reached - goal) <= instant:
                reached, early = goal, False
            elif reached < now - instant:
                self._fail("went back to time {:g} in a step", reached)
            reached = max(reached, now)
            self._time = reached
            if not early and goal == target and not wanted and due > target + instant:
                return reached
            if self._finish_part(reached, goal, target, early, wanted):
                return reached
        self._fail("keeps returning early without finishing its step", 0)
        return self._time

    def close(self) -> None:
        """Release what `start` took."""

    @compiled
    def _finish_part(self, reached: float, goal: float, target: float, early: bool, wanted: bool) -> bool:
        """Record and handle what ended a part of a step. Returns whether the step is over."""
        over = (goal == target and not early) or reached >= target - self._instant
        time = reached if early else max(reached, goal)
        if wanted or self._events.next_time <= time + self._instant:
            self._sample(reached)
            self._reach_event(time)
        if not over:
            self._sample(reached)
        return over

    @compiled
    def _sample(self, time: float) -> None:
        if self._recorder is not None:
            self._recorder.sample(time)

    @callback
    def _feed_in_event(self, time: float, inputs: Inputs) -> None:
        self._events.handle(self._time, inputs.news())

    @callback
    def _reach_event(self, time: float) -> None:
        self._events.handle(time, self._news_of_curves(time, time + self._instant))

    def _news_of_curves(self, time: float, within: float) -> dict[Slot, float]:
        if not self._has_curves:
            return {}
        self._driven.follow_curves(time, within)
        self._driven.look_for_news()
        return self._driven.news()

    @callback
    def _fail(self, complaint: str, number: float) -> None:
        raise CallFailed(f"{self._instance.description.file} {complaint.format(number)}")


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
