"""One simulation, from start values to a trace.

Coupled FMUs exchange in Jacobi order: at each communication point every connected output is read, then every
connected input is set, and then all FMUs take the step. The order in which they are listed does not matter.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

from oracle_adapters.fmu.catalogue import Slot
from oracle_adapters.fmu.experiment import Experiment
from oracle_adapters.fmu.instance import DISCARD, CallFailed, Ended, Instance
from oracle_adapters.fmu.march import MAX_PREPARED_STEPS, March, march, quick_march
from oracle_adapters.fmu.plan import Plan
from oracle_adapters.fmu.recorder import Recorder
from oracle_adapters.fmu.stepper import Sample, Stepper
from oracle_adapters.parameter import Theta
from oracle_adapters.trace import Trace

_MAX_INITIAL_PASSES = 200


@dataclass
class Run:
    """How far a simulation came, and why no further."""

    trace: Trace | None = None
    label: int | None = None
    """The verdict at which it was stopped."""
    ended_at: float | None = None
    """When the FMU ended it, if before the stop time."""
    failure: CallFailed | None = None
    discarded: bool = False
    """The failure is a step that the FMU found too long."""
    overridden: dict[str, float] = field(default_factory=dict)
    """What parameters read after initialization, where that is not what they were set to."""


class Simulation:
    def __init__(self, plan: Plan, experiment: Experiment, instances: Sequence[Instance], theta: Theta) -> None:
        self._plan = plan
        self._experiment = experiment
        self._instances = instances
        self._theta = theta
        self._curves = {each.slot: each.curve(theta) for each in plan.inputs}
        self._recorder: Recorder | None = None
        self._steppers: list[Stepper] = []

    def run(self, decided: Callable[[Trace], int | None] | None = None, *, read_back: bool = False) -> Run:
        """Simulate to the stop time, or until `decided` gives a label."""
        run = Run()
        try:
            self._initialize()
            if read_back:
                run.overridden = self._overridden()
            try:
                self._start()
                run.label = self._step(decided)
            except Ended as end:
                run.ended_at = self._take_last_sample(end.time)
        except CallFailed as error:
            times = self._recorder.times if self._recorder else ()
            when = f"after time {times[-1]:g}" if times else "during initialization"
            run.failure = CallFailed(f"{error} {when}", error.status)
            run.discarded = error.status == DISCARD and bool(times) and not self._instances[0].exchange
        finally:
            for stepper in self._steppers:
                stepper.close()
        if self._recorder and self._recorder.times:
            run.trace = self._recorder.trace()
        return run

    def _initialize(self) -> None:
        start, slack = self._experiment.start, self._experiment.slack
        values = self._plan.values(self._theta)
        values |= {slot: curve.at(start, start + slack) for slot, curve in self._curves.items()}
        for member, instance in enumerate(self._instances):
            instance.begin(self._experiment, {slot: value for slot, value in values.items() if slot.member == member})
        self._settle_connections()
        for instance in self._instances:
            instance.initialize(self._experiment)

    def _settle_connections(self) -> None:
        """Pass initial outputs along until they stop changing. FMI 1.0 has none before it is initialized."""
        wires = [wire for wire in self._plan.connections if self._instances[wire.source.member].description.version > 1]
        passed = [math.nan] * len(wires)
        for _ in range(_MAX_INITIAL_PASSES + len(wires)):
            before, passed = passed, []
            for wire in wires:
                passed.append(self._instances[wire.source.member].get(wire.source))
                self._instances[wire.target.member].set(wire.target, passed[-1])
            moving = [wire for wire, old, new in zip(wires, before, passed, strict=True) if not _close(old, new, 1e-10)]
            if not moving:
                return
        raise CallFailed(f'"{moving[0]}" is NaN, or part of an algebraic loop that does not settle,')

    def _overridden(self) -> dict[str, float]:
        read = {slot.name: self._instances[slot.member].get(slot) for slot in self._plan.bind(self._theta)}
        return {name: value for name, value in read.items() if not _close(value, self._theta[name], 1e-6)}

    def _start(self) -> None:
        self._recorder = Recorder(self._instances, self._plan.recorded)
        # Inside a step, coupled FMUs are at different times, so there is nothing to sample.
        sample = self._recorder.sample if len(self._instances) == 1 else lambda time: None
        for member, instance in enumerate(self._instances):
            curves = {slot: curve for slot, curve in self._curves.items() if slot.member == member}
            self._steppers.append(_stepper_class(instance)(instance, self._experiment, curves, sample))
            self._steppers[-1].start()
        self._recorder.sample(self._experiment.start)

    def _step(self, decided: Callable[[Trace], int | None] | None) -> int | None:
        assert self._recorder is not None
        steps, go = self._march(self._recorder.sample)
        for first, last in pairwise([0, *(_checkpoints(steps) if decided else ()), steps]):
            go(first, last)
            if decided and last < steps and (label := decided(self._recorder.trace())):
                return label
        return None

    def _march(self, sample: Sample) -> tuple[int, March]:
        experiment, instance, stepper = self._experiment, self._instances[0], self._steppers[0]
        alone = len(self._instances) == 1
        if alone and not instance.exchange and not self._curves and experiment.steps <= MAX_PREPARED_STEPS:
            return experiment.steps, quick_march(experiment, instance, stepper, sample)
        jumps = [] if instance.exchange else [jump for curve in self._curves.values() for jump in curve.jumps()]
        times: list[float] = experiment.times(jumps).tolist()
        return len(times) - 1, march(times, stepper.advance if alone else self._advance_together, sample)

    def _advance_together(self, time: float, target: float) -> None:
        assert self._recorder is not None
        news: list[dict[Slot, float]] = [{} for _ in self._steppers]
        for wire in self._plan.connections:
            news[wire.target.member][wire.target] = self._instances[wire.source.member].get(wire.source)
        ended = False
        for stepper, values in zip(self._steppers, news, strict=True):
            try:
                stepper.feed(time, values)
                stepper.advance(time, target)
            except Ended as end:
                if not end.time >= target - self._experiment.slack:
                    raise
                ended = True
        if ended:
            self._recorder.sample(target)
            raise Ended(target)

    def _take_last_sample(self, time: float) -> float | None:
        assert self._recorder is not None
        times, experiment = self._recorder.times, self._experiment
        last = times[-1] if times else experiment.start
        # The time comes from the FMU, and must not stretch the trace past the step that it was asked to take.
        time = min(time, last + experiment.step, experiment.stop) if time >= last else last
        if len(self._instances) == 1:
            with suppress(CallFailed):
                self._recorder.sample(time)
        return None if times and times[-1] >= experiment.stop - experiment.slack else time


def _stepper_class(instance: Instance) -> type[Stepper]:
    if instance.exchange:
        from oracle_adapters.fmu.integrator import Integrator  # loads SUNDIALS

        return Integrator
    return Stepper


def _checkpoints(steps: int) -> Iterator[int]:
    """The steps after which to ask for the verdict. They do not depend on the clock, so that a run repeats itself."""
    done = max(1, steps // 64)
    while done < steps:
        yield done
        done += max(1, min(done // 2, steps // 8))


def _close(one: float, other: float, tolerance: float) -> bool:
    return math.isclose(one, other, rel_tol=tolerance, abs_tol=1e-14)
