"""Moves one model-exchange FMU from a communication point to the next, through its events."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from ctypes import c_double

from oracle_adapters.fmu.catalogue import Slot
from oracle_adapters.fmu.curves import Curve
from oracle_adapters.fmu.experiment import Experiment
from oracle_adapters.fmu.instance import CallFailed, Ended, Instance
from oracle_adapters.fmu.solver import Solver
from oracle_adapters.fmu.stepper import MAX_EVENTS_IN_A_STEP, Sample, Stepper

_MAX_UPDATES = 1000
_TOLERANCE = 1e-6


class Integrator(Stepper):
    """Continuous inputs follow their curves inside a step, and each knot of a curve is an event."""

    def __init__(
        self, instance: Instance, experiment: Experiment, curves: Mapping[Slot, Curve], sample: Sample
    ) -> None:
        super().__init__(instance, experiment, curves, sample)
        self._experiment = experiment
        self._smooth = [(slot, curve) for slot, curve in curves.items() if slot.variable.is_continuous]
        self._stepwise = {slot: curve for slot, curve in curves.items() if not slot.variable.is_continuous}
        self._knots = [*sorted({knot for curve in curves.values() for knot in curve.knots}), math.inf]
        # Times that differ by no more than rounding are one instant: CVode cannot step between them.
        self._instant = 16 * math.ulp(max(abs(experiment.start), abs(experiment.stop)))
        self._piece = experiment.start + self._instant
        self._next_event = math.inf
        self._solver: Solver | None = None

    def start(self) -> None:
        experiment = self._experiment
        self._settle(experiment.start)
        tolerance = experiment.tolerance or self._instance.description.tolerance or _TOLERANCE
        self._solver = Solver(self._instance, self._set_time, experiment.start, experiment.step, tolerance)

    def feed(self, time: float, values: Mapping[Slot, float]) -> None:
        if news := self._news(values):
            self._event(time, news)

    def advance(self, time: float, target: float) -> None:
        assert self._solver is not None
        if self._stepwise:
            self.feed(time, {slot: curve.at(time, time + self._instant) for slot, curve in self._stepwise.items()})
        for _ in range(MAX_EVENTS_IN_A_STEP):
            due = self._next_event
            goal = due if due <= target + self._instant else target
            crossed = False
            if goal - time > self._instant:
                time, crossed = self._solver.integrate(goal, max(goal, min(due, self._experiment.stop)))
            else:
                time = max(time, goal)
            self._set_time(time)
            wanted, terminate = self._instance.completed_step() if self._instance.description.reports_steps else (0, 0)
            if terminate:
                raise Ended(time)
            arrived = time >= target - self._instant
            if crossed or wanted or time >= due - self._instant:
                self._sample(target if arrived else time)
                self._event(time, {})
                if not arrived:
                    self._sample(time)
            if arrived:
                return
        raise CallFailed(f"{self._instance.description.file} has over {MAX_EVENTS_IN_A_STEP:,} events in one step")

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
            self._solver = None

    def _set_time(self, time: float) -> None:
        self._instance.call("SetTime", c_double(time))
        for slot, curve in self._smooth:
            self._instance.set(slot, curve.at(time, self._piece))

    def _event(self, time: float, values: Mapping[Slot, float]) -> None:
        assert self._solver is not None
        self._piece = time + self._instant
        self._instance.enter_event_mode()
        present = {slot: curve.at(time, self._piece) for slot, curve in self._curves.items()}
        self._news(present)
        for slot, value in {**present, **values}.items():
            self._instance.set(slot, value)
        self._settle(time)
        self._solver.restart(time)

    def _settle(self, time: float) -> None:
        for _ in range(_MAX_UPDATES):
            update = self._instance.update()
            if update.terminate:
                raise Ended(time)
            if not update.again:
                self._instance.leave_event_mode()
                own = update.next_time if update.next_time > time else math.inf
                self._next_event = min(own, self._knots[bisect_right(self._knots, self._piece)])
                return
        raise CallFailed(f"an event of {self._instance.description.file} does not settle in {_MAX_UPDATES} rounds")
