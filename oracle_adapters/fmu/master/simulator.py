"""The oracle that runs in the child process, against FMUs that are already unpacked.

A simulation in which the FMU discards a step starts again with half the step, up to four times, if the FMU can vary it.
A sample is stamped with the time that the FMU reports. An error from Terminate makes a safe verdict a failure.
"""

import atexit
import gc
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError, OracleError, SimulationError, SpoiledProcessError, UndecidedError
from oracle_adapters.core.numerics import Settings
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Theta, spelled
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.trace import Trace
from oracle_adapters.fmu.binaries.selection import find_binary
from oracle_adapters.fmu.configuration.experiment import MAX_STEPS, Experiment
from oracle_adapters.fmu.configuration.setup import Setup
from oracle_adapters.fmu.configuration.solver_settings import SolverSettings, settings_of
from oracle_adapters.fmu.fmi.callbacks import MESSAGES
from oracle_adapters.fmu.fmi.instance import FATAL, CallFailed
from oracle_adapters.fmu.master.simulation import Run, Simulation
from oracle_adapters.fmu.master.working_folder import in_working_folder
from oracle_adapters.support.capabilities import Reuse

if TYPE_CHECKING:
    from oracle_adapters.fmu.master.member import Member

LOADS_PER_PROCESS = 1000
"""OpenModelica's exports die after about 1,020 loads. A new process also takes back what any FMU has leaked."""

_MAX_HALVINGS = 4


class Simulator(Oracle):
    """`unpacked` holds the folder and the binary of each of the setup's FMUs."""

    def __init__(
        self,
        setup: Setup,
        unpacked: Sequence[tuple[Path, Path]],
        reuse: Reuse,
        *,
        robustness: bool,
        solver_settings: SolverSettings,
    ) -> None:
        self._setup = setup
        self._unpacked = unpacked
        self._reuse = reuse
        self._robustness = robustness
        self._solver_settings = solver_settings
        self._placed: tuple[object, list[Member]] = None, []
        self._loads = 0
        self._corrupt = False
        self._first: Theta | None = None
        self._last: Theta | None = None

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        gc.freeze()  # as in child.py, now that the FMU's packages are imported too
        atexit.register(gc.freeze)  # and for FMPy and LLVM, which come with the first simulation

    def label(self, theta: Theta) -> int:
        return self._verdict(theta).label

    def evaluate(self, theta: Theta) -> Outcome:
        if not self._robustness and not self._requirement.measures:  # a cost takes the whole trace
            return self._verdict(theta)
        return self._judge(self._simulate(theta), theta)

    def evaluate_with(self, theta: Theta, settings: Settings) -> Outcome:
        """A trial. Its outcome has a doubt for each parameter that does not read back as it was set."""
        usual = self._setup, self._reuse
        is_other = any(settings[key] != value for key, value in settings_of(self._setup).items())
        try:
            setup = self._solver_settings.setup_at(settings)
            self._setup = setup.watching() if settings.get("watch") else setup
            self._reuse = settings.get("reuse", self._reuse)
            if "after" in settings:
                self._run_in(theta, settings["after"], settings["strictly"])
            run = self._simulate(theta, read_back=True)
            outcome = self._judge(run, theta) if setup.requirement else Outcome(1, trace=run.trace)
            return outcome.noting(_overridden(name, theta, read) for name, read in run.overridden.items())
        except (InputError, OracleError) as error:  # an FMU may declare an interface that it does not really have
            raise SimulationError(str(error)) if is_other else error from None
        finally:
            self._setup, self._reuse = usual

    def _run_in(self, theta: Theta, other: Theta, strictly: bool) -> None:
        """See to it that this process has simulated another point, from which the FMU could have kept something."""
        if strictly and self._first == theta != other:
            raise SpoiledProcessError("the FMU needs a new process.")
        if self._last in (None, theta):
            with suppress(SimulationError):
                self._simulate(other)

    def trace(self, theta: Theta) -> Trace:
        run = self._simulate(theta)
        assert run.trace is not None
        return run.trace

    def close(self) -> None:
        if self._loads and not self._corrupt:
            with in_working_folder():
                for member in self._placed[1]:
                    member.close()

    @property
    def _members(self) -> list["Member"]:
        roles = [member.interface for member in self._setup.members.values()], len(self._setup.recorded)
        if roles != self._placed[0]:
            self.close()
            self._placed = roles, self._place()
        return self._placed[1]

    def _place(self) -> list["Member"]:
        # These load native code, which only the child does.
        from oracle_adapters.fmu.master.member import Role
        from oracle_adapters.fmu.master.remote import place_members

        setup, roles = self._setup, []
        for at, (name, description) in enumerate(setup.members.items()):
            recorded = [slot for slot in setup.recorded if slot.member == at]
            targets = [wire.target for wire in setup.connections if wire.target.member == at]
            alone = len(setup.members) == 1
            folder, binary = self._unpacked[at]
            binary = find_binary(folder, description) or binary  # another interface may have a library of its own
            roles.append(Role(name, description, folder, binary, recorded, setup.sources(at), targets, alone))
        return place_members(roles)

    @property
    def _requirement(self) -> Requirement:
        if self._setup.requirement is None:
            raise InputError("this FmuOracle has no requirement, so it gives a trace but no label.")
        return self._setup.requirement

    def _verdict(self, theta: Theta) -> Outcome:
        run = self._simulate(theta, stop_early=True)
        return Outcome(run.label or self._judge(run, theta).label, trace=run.trace, warnings=run.warnings)

    def _judge(self, run: Run, theta: Theta) -> Outcome:
        assert run.trace is not None
        try:
            ended = run.ended_at is not None and (run.fell_behind or self._setup.experiment.is_early(run.ended_at))
            early = ended or run.failure is not None
            outcome = self._requirement.evaluate(run.trace, theta, ended_early=early)
        except UndecidedError as error:
            if run.fell_behind:
                cause = (
                    f"the FMU's steps took it only to time {run.trace['time'][-1]:g}. Set oracle.step to a multiple of"
                    " its own step, or set a later oracle.stop_time"
                )
            elif run.ended_at is not None:
                cause = f"the FMU ended the simulation at time {run.ended_at:g}"
            else:
                raise
            raise UndecidedError(f"{error} That is because {_explained(cause)}") from None
        values = {name: float(run.trace[name][0]) for name in self._setup.constants} | dict(outcome.values)
        return Outcome(
            outcome.label,
            outcome.robustness,
            outcome.trace,
            outcome.requirements,
            run.warnings,
            values,
            outcome.diagnostics,
        )

    def _simulate(self, theta: Theta, *, stop_early: bool = False, read_back: bool = False) -> Run:
        """A run that has a trace. It has a failure only if that came after the requirement was decided."""
        self._setup.values(theta)
        used = self._loads > 0
        if used and self._is_spent():
            raise SpoiledProcessError("the FMU needs a new process.")
        self._first, self._last = self._first or theta, theta
        attempt = partial(self._attempt, theta, stop_early=stop_early, read_back=read_back)
        experiment = self._setup.experiment
        run = attempt(experiment)
        if run.rejected and run.label == 1 and not self._corrupt:
            # The FMU may object only to having been stopped early.
            run = attempt(experiment, stop_early=False)
        for _ in range(_MAX_HALVINGS):
            if not run.discarded or experiment.even or 2 * experiment.steps > MAX_STEPS or self._decides(run, theta):
                break
            # Few FMUs can roll a step back, but each can start again.
            experiment = replace(experiment, step=experiment.step / 2)
            run = attempt(experiment)
        if run.trace is not None and (run.failure is None or self._decides(run, theta)):
            return run
        if used:
            raise SpoiledProcessError(_explained(str(run.failure)))
        if run.failure is not None and not self._corrupt and not MESSAGES.last():
            # Many FMUs say why they fail only when their logging is on.
            attempt(experiment, verbose=True)
        raise SimulationError(_explained(str(run.failure or "the FMU ended the simulation during initialization")))

    def _attempt(
        self, theta: Theta, experiment: Experiment, *, stop_early: bool, read_back: bool, verbose: bool = False
    ) -> Run:
        decided = partial(self._requirement.decided, theta=theta) if stop_early else None
        members = self._members
        self._loads += len(members)
        with in_working_folder():
            try:
                for member in members:
                    member.clear(self._reuse == "instance" and not verbose)
                MESSAGES.clear()
                simulation = Simulation(self._setup, experiment, members, theta)
                run = simulation.run(decided, read_back=read_back, verbose=verbose)
            except CallFailed as error:
                run = Run(failure=error)
        run.warnings = MESSAGES.warnings()
        self._corrupt = run.failure is not None and run.failure.status == FATAL
        return run

    def _decides(self, run: Run, theta: Theta) -> bool:
        requirement = self._setup.requirement
        label = None if requirement is None or run.trace is None else requirement.decided(run.trace, theta)
        return label == -1 if run.rejected else label is not None

    def _is_spent(self) -> bool:
        crowded = any(member.is_crowded() for member in self._placed[1])
        return self._corrupt or crowded or self._reuse == "nothing" or self._loads >= LOADS_PER_PROCESS


def _overridden(name: str, theta: Theta, read: float) -> Diagnostic:
    return Diagnostic(
        "overridden",
        f'parameter "{name}" was set to {spelled(theta[name], "g")}, but reads {read:g} after initialization, so the'
        " FMU overrides it, and the labels are not those of the value that was set. If it is a state, set the"
        " parameter that holds its initial value instead.",
    )


def _explained(cause: str) -> str:
    """The cause and the FMU's last message on one line, and its earlier messages below."""
    if not (said := MESSAGES.last()):
        return f"{cause}."
    earlier = "".join(f"\n{message}" for message in said[:-1])
    return f"{cause}. The FMU says: {said[-1]}" + (f"\nIts earlier messages:{earlier}" if earlier else "")
