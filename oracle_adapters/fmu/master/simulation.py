"""One simulation, from start values to a trace."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.trace import Trace
from oracle_adapters.core.units import SAME
from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.configuration.setup import Setup
from oracle_adapters.fmu.fmi.instance import DISCARD, CallFailed, Ended
from oracle_adapters.fmu.master.coupling import CoupledLoop
from oracle_adapters.fmu.model.catalogue import Slot
from oracle_adapters.fmu.stepping.stepper import StepLoop

if TYPE_CHECKING:
    from oracle_adapters.fmu.master.member import Member

_MAX_INITIAL_PASSES = 200

_Given = TypeVar("_Given")


@dataclass
class Run:
    """How far a simulation came, and why no further."""

    trace: Trace | None = None
    label: int | None = None
    """The verdict at which it was stopped."""
    ended_at: float | None = None
    """When the FMU ended it, if before the stop time."""
    fell_behind: bool = False
    """The FMU took every step, but its own time is short of the stop time."""
    failure: CallFailed | None = None
    discarded: bool = False
    """The failure is a step that the FMU found too long."""
    rejected: bool = False
    """The failure came from Terminate, and so casts doubt on the whole trace."""
    overridden: dict[str, float] = field(default_factory=dict)
    """What parameters read after initialization, where that is not what they were set to."""
    warnings: tuple[str, ...] = ()
    """What the FMUs complained of."""


class Simulation:
    def __init__(self, setup: Setup, experiment: Experiment, members: Sequence["Member"], theta: Theta) -> None:
        self._setup = setup
        self._experiment = experiment
        self._members = members
        self._descriptions = list(setup.members.values())
        self._theta = theta
        self._curves = {each.slot: each.curve(theta) for each in setup.inputs if not each.is_clock}
        self._ticks = {each.slot: each.ticks(theta, experiment.stop) for each in setup.inputs if each.is_clock}

    def run(
        self, decided: Callable[[Trace], int | None] | None = None, *, read_back: bool = False, verbose: bool = False
    ) -> Run:
        """Simulate to the stop time, or until `decided` gives a label."""
        run = Run()
        try:
            self._initialize(verbose)
            if read_back:
                run.overridden = self._overridden()
            self._advance(run, decided)
            run.rejected = True
            for member in self._members:
                member.terminate()
            run.rejected = False
        except CallFailed as error:
            started = not math.isnan(last := self._last_time())
            when = f"after time {last:g}" if started else "during initialization"
            run.failure = CallFailed(f"{error} {when}", error.status)
            stepping = started and not run.rejected and self._descriptions[0].interface == "co-simulation"
            run.discarded = error.status == DISCARD and stepping
        finally:
            for member in self._members:
                member.finish()
        if not math.isnan(self._last_time()):
            run.trace = self._trace()
        return run

    def _initialize(self, verbose: bool) -> None:
        start, slack = self._experiment.start, self._experiment.slack
        values = self._setup.values(self._theta)
        values |= {slot: curve.at(start, start + slack) for slot, curve in self._curves.items()}
        for at, member in enumerate(self._members):
            member.begin(self._experiment, _share(values, at), verbose)
        if self._setup.connections:
            self._settle_connections()
        for at, member in enumerate(self._members):
            member.initialize(_share(self._curves, at), _share(self._ticks, at))

    def _settle_connections(self) -> None:
        """Pass initial outputs along until they stop changing. FMI 1.0 has none before it is initialized."""
        wires = [wire for wire in self._setup.connections if self._descriptions[wire.source.member].version > 1]
        passed = [math.nan] * len(wires)
        for _ in range(_MAX_INITIAL_PASSES + len(wires)):
            before, passed = passed, []
            for wire in wires:
                passed.append(wire.passed(self._members[wire.source.member].get(wire.source)))
                self._members[wire.target.member].set(wire.target, passed[-1])
            moving = [wire for wire, old, new in zip(wires, before, passed, strict=True) if not _close(old, new, 1e-10)]
            if not moving:
                return
        raise CallFailed(f'"{moving[0]}" is NaN, or part of an algebraic loop that does not settle,')

    def _overridden(self) -> dict[str, float]:
        given = self._setup.values(self._theta)
        bound = [each for each in self._setup.bind(self._theta) if each.slot.variable.is_number]
        read = {each: self._members[each.slot.member].get(each.slot) for each in bound if not each.slot.variable.clocks}
        moved = {each: value for each, value in read.items() if not _close(value, cast(float, given[each.slot]), 1e-6)}
        return {each.parameter: each.change.inverse()(value) for each, value in moved.items() if each.change.factor}

    def _advance(self, run: Run, decided: Callable[[Trace], int | None] | None) -> None:
        experiment = self._experiment
        try:
            for member in self._members:
                member.start()
            loop = self._step_loop()
            for first, last in pairwise([0, *(_checkpoints(loop.steps) if decided else ()), loop.steps]):
                loop.go(first, last)
                if decided and last < loop.steps and (label := decided(self._trace())):
                    run.label = label
                    return
        except Ended as end:
            run.ended_at = self._take_last_sample(end.time)
            return
        reached = self._last_time()
        run.fell_behind = reached < experiment.stop - experiment.slack
        if reached < experiment.stop - experiment.step:
            run.ended_at = reached

    def _step_loop(self) -> StepLoop:
        jumps = [jump for curve in self._curves.values() for jump in curve.jumps()]
        if len(self._members) == 1:
            return self._members[0].step_loop(jumps)
        experiment, partners = self._experiment, [member.partner() for member in self._members]
        return CoupledLoop(experiment.times(jumps), experiment.slack, partners, self._setup.connections)

    def _take_last_sample(self, time: float) -> float | None:
        experiment = self._experiment
        last = experiment.start if math.isnan(last := self._last_time()) else last
        # The time comes from the FMU, and must not stretch the trace past the step that it was asked to take.
        time = max(last, min(time, last + experiment.step, experiment.stop)) if time >= last else last
        if len(self._members) == 1:
            self._members[0].take_last_sample(time)
        return None if self._last_time() >= experiment.stop - experiment.slack else time

    def _last_time(self) -> float:
        """Of the last sample that every member has, or NaN if there is none."""
        times = [member.last_time() for member in self._members]
        return math.nan if any(map(math.isnan, times)) else min(times)

    def _trace(self) -> Trace:
        traces = [member.trace() for member in self._members]
        length = min(len(trace["time"]) for trace in traces)
        signals = {slot.name: traces[slot.member][slot.name][:length] for slot in self._setup.recorded}
        signals = {name: self._setup.readings.get(name, SAME).convert(signal) for name, signal in signals.items()}
        constants = {name: np.full(length, value) for name, value in self._setup.unconnected.items()}
        return {"time": traces[0]["time"][:length], **signals, **constants}


def _share(given: Mapping[Slot, _Given], member: int) -> dict[Slot, _Given]:
    return {slot: each for slot, each in given.items() if slot.member == member}


def _checkpoints(steps: int) -> Iterator[int]:
    """The steps after which to ask for the verdict. They do not depend on the clock, so that a run repeats itself."""
    done = max(1, steps // 64)
    while done < steps:
        yield done
        done += max(1, min(done // 2, steps // 8))


def _close(one: float, other: float, tolerance: float) -> bool:
    return math.isclose(one, other, rel_tol=tolerance, abs_tol=1e-14)
