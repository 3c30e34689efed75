"""A few trial simulations, which find the faults that an FMU does not report.

Each of them would let a run label every point alike, or label a point by what was simulated before it.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np

from oracle_adapters.core.domain import Domain
from oracle_adapters.core.doubt import Doubt
from oracle_adapters.core.errors import SimulationError, SimulationTimeout
from oracle_adapters.core.parameter import Parameter, Theta, by_effect, spelled
from oracle_adapters.core.trace import Trace
from oracle_adapters.fmu.configuration.setup import Setup
from oracle_adapters.fmu.master.simulation import Run
from oracle_adapters.fmu.master.simulator import Reuse
from oracle_adapters.support.trials.progress import TrialProgress

# Once a trial has succeeded, the next ones get some seconds and a multiple of its time, however long the timeout.
_MIN_PATIENCE = 5.0
_PATIENCE_FACTOR = 20
_MAX_TIMEOUTS = 2
_GOLDEN = (5**0.5 - 1) / 2


class Probes:
    """`observe(theta, reuse, seconds)` simulates; with "nothing", in a process that has never loaded the FMU."""

    def __init__(
        self, setup: Setup, parameters: Sequence[Parameter], observe: Callable[[Theta, Reuse, float | None], Run]
    ) -> None:
        self._setup = setup
        self._domain = Domain.of(parameters)
        self._observe = observe
        self._timeouts = 0
        self._patience: float | None = None
        self._failure = ""
        self._overridden: dict[str, tuple[str, float]] = {}
        self._fresh: list[tuple[Theta, Trace]] = []
        self._modes: dict[tuple[object, ...], Trace | None] = {}
        self._progress = TrialProgress()
        self._doing = ""
        self.warnings: list[str] = []

    def earn(self, wanted: Reuse) -> Reuse:
        """The most reuse, up to `wanted`, that gives the traces of new processes at two thetas."""
        self._doing = "checking that the FMU repeats itself"
        self._find_references()
        if not self._fresh:
            self.warnings.append(
                "the FMU failed in every trial simulation, so it is not known whether its parameters take effect or"
                f" whether it repeats itself. The last failure: {self._failure}"
            )
            return "process" if wanted == "instance" else wanted
        if wanted == "nothing":
            return wanted
        if not self._repeats("process"):
            self._explain_difference()
            return "nothing"
        if wanted == "instance" and not self.resets_cleanly():
            self.warnings.append("after a reset the FMU does not give the trace of a new instance, so none is reused.")
            return "process"
        return wanted

    @property
    def has_references(self) -> bool:
        return len(self._fresh) > 1

    @property
    def gave_up(self) -> bool:
        """So many trials have hung that no more are made. A missing trace then says nothing about the FMU."""
        return self._timeouts >= _MAX_TIMEOUTS

    def resets_cleanly(self) -> bool:
        self._doing = "checking the FMU's reset"
        # The first simulation makes sure that there is an instance to reset.
        return (
            self.has_references and self._try(self._fresh[-1][0], "process") is not None and self._repeats("instance")
        )

    def check_repeats(self) -> None:
        """Warn if two new processes disagree."""
        if self._fresh and not _same(self._fresh[0][1], self._try(self._fresh[0][0], "nothing")) and not self.gave_up:
            self.warnings.append(
                Doubt(
                    "not-repeatable",
                    "the FMU does not repeat itself: two new processes gave different traces at one theta. If it draws"
                    " random numbers, give it a seed in oracle.fixed. Otherwise a label is a matter of chance, and a"
                    " parameter without effect cannot be detected.",
                )
            )

    def check_effects(self, reuse: Reuse) -> None:
        """Move each parameter alone, further and from another point as long as nothing changes."""
        inputs = {name for each in self._setup.inputs for name in each.names}
        reaching = inputs | {slot.name for slot in self._setup.bind([each.name for each in self._domain])}
        # A limit in the requirement takes effect there, whatever it does in the model.
        judged = self._setup.requirement.names if self._setup.requirement else ()
        suspects = (
            each for each in self._domain if each.name in reaching and {each.name, each.input}.isdisjoint(judged)
        )
        for subject, group in by_effect(suspects).items() if self._fresh else ():
            self._check_effect(subject, group, reuse)
        for name, (given, read) in self._overridden.items():
            self.warnings.append(
                Doubt(
                    "overridden",
                    f'parameter "{name}" was set to {given}, but reads {read:g} after initialization: THE FMU'
                    " OVERRIDES IT. If it is a state, set the parameter that holds its initial value instead.",
                )
            )

    def _check_effect(self, subject: str, group: Sequence[Parameter], reuse: Reuse) -> None:
        name = group[0].input or group[0].name
        self._doing = f'checking that "{name}" takes effect'
        own = self._setup.catalogue.find(name)
        # A parameter reads back what it was given even where the model ignores it.
        echoes = {name} if own and own.variable.causality in ("parameter", "input") else set()
        watched = [slot.name for slot in self._setup.recorded if slot.name not in echoes]
        tried = compared = 0
        for theta, reference in chain(self._fresh, self._in_other_modes()) if watched else ():
            for moved in self._domain.moves(theta, group, both_ways=True):
                trace = self._try(moved, reuse)
                if trace is not None and not _same(reference, trace, echoes):
                    return
                tried, compared = tried + 1, compared + (trace is not None)
        if compared:
            self.warnings.append(
                Doubt(
                    "no-effect",
                    f"{subject} HAS NO EFFECT: moving it across its range changed none of the recorded signals"
                    f" ({', '.join(watched[:6])}{', ...' if len(watched) > 6 else ''}). If it should, the FMU"
                    " ignores its value and the map will be wrong: export the FMU with this parameter tunable.",
                )
            )
        elif tried:
            self.warnings.append(
                f"it is not known whether {subject} takes effect: the trial simulations that would"
                f" show it failed. The last failure: {self._failure}"
            )

    def _in_other_modes(self) -> Iterator[tuple[Theta, Trace]]:
        for theta in self._domain.in_other_modes(self._fresh[0][0]):
            if (key := tuple(theta.values())) not in self._modes:
                self._modes[key] = self._try(theta, "nothing")
            if (trace := self._modes[key]) is not None:
                yield theta, trace

    def _find_references(self) -> None:
        for attempt in range(4):
            theta = self._domain.at([_inside(attempt, column) for column in range(len(self._domain.free))])
            if len(self._fresh) < 2 and (trace := self._try(theta, "nothing")) is not None:
                self._fresh.append((theta, trace))

    def _repeats(self, reuse: Reuse) -> bool:
        return all(_same(reference, self._try(theta, reuse)) for theta, reference in self._fresh)

    def _explain_difference(self) -> None:
        before = len(self.warnings)
        self.check_repeats()
        if self.gave_up:
            self.warnings.append("trial simulations hung, so each query gets a new process, which is slower.")
        elif len(self.warnings) == before:
            self.warnings.append(
                "the FMU carries state from one simulation into the next, even in a new instance. Each query gets a"
                " new process, which is slower."
            )

    def _try(self, theta: Theta, reuse: Reuse) -> Trace | None:
        if self.gave_up:
            return None
        began = time.monotonic()
        try:
            with self._progress.during(self._doing):
                run = self._observe(theta, reuse, self._patience)
        except SimulationError as error:
            self._timeouts += isinstance(error, SimulationTimeout)
            self._failure = str(error).partition("\n")[0]
            return None
        self._patience = max(self._patience or 0, _MIN_PATIENCE + _PATIENCE_FACTOR * (time.monotonic() - began))
        for name, read in run.overridden.items():
            self._overridden.setdefault(name, (spelled(theta[name], "g"), read))
        return run.trace


def _inside(attempt: int, column: int) -> float:
    """A position off the centre, where symmetry or a factor of zero would hide the effect of other parameters."""
    return 0.15 + 0.7 * ((0.57 + column * _GOLDEN / 2 + attempt * _GOLDEN) % 1)


def _same(one: Trace, other: Trace | None, ignored: set[str] | None = None) -> bool:
    if other is None or len(one["time"]) != len(other["time"]):
        return False
    return all(
        np.allclose(signal, other[name], rtol=1e-12, atol=0, equal_nan=True)
        for name, signal in one.items()
        if name not in (ignored or ())
    )
