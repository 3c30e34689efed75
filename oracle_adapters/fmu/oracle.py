"""The front of an FMU in the caller's process, which checks the set-up and never loads the model."""

import os
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import get_args

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.numerics import Numerics, Settings
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.core.requirements import Requirement, as_requirement
from oracle_adapters.core.requirements.requirement import Duration, as_duration, as_units
from oracle_adapters.core.requirements.syntax import Figure
from oracle_adapters.core.trace import Trace
from oracle_adapters.core.units import same_unit
from oracle_adapters.fmu.binaries.selection import Unpacker
from oracle_adapters.fmu.configuration.experiment import plan_experiment
from oracle_adapters.fmu.configuration.setup import Setup
from oracle_adapters.fmu.configuration.solver_settings import SolverSettings, settings_of
from oracle_adapters.fmu.configuration.static_checks import check_setup, idle_inputs
from oracle_adapters.fmu.jit import why_interpreted
from oracle_adapters.fmu.master.simulator import Simulator
from oracle_adapters.fmu.model.description import Description, Interface, describe, flaws
from oracle_adapters.fmu.model.loading import load_system
from oracle_adapters.fmu.model.system import System
from oracle_adapters.support.capabilities import Probing, Reuse
from oracle_adapters.support.external.command_line import Location, existing_files
from oracle_adapters.support.inputs.parsing import control_points
from oracle_adapters.support.isolated import IsolatedOracle
from oracle_adapters.support.running.runner import RunOptions, as_seconds
from oracle_adapters.support.trials.preparation import Prepared, prepare
from oracle_adapters.support.trials.runner import TrialProgress


class FmuOracle(IsolatedOracle):
    """Simulates an FMU, or several coupled ones, and judges the trace. The keywords are the keys of the study.

    Args:
        path: a .fmu file, an unpacked one, or an SSP system as .ssp or .ssd; or
            a mapping from names to several, to be coupled.
        requirement: a formula, a mapping of named ones or a `Requirement`; None if only `trace` is wanted.
        start_time, stop_time: by default from the requirement's horizon and the FMU's default experiment.
        step, tolerance: a run chooses those left unset, so that finer ones agree.
        interface: "co-simulation" or "model-exchange"; a run chooses it likewise.
        fixed: variables to set to the same value in every query.
        inputs: inputs to drive: a number, arithmetic on theta and time, or a table such as {"kind": "step", ...}.
        connections: between coupled FMUs, each as "name.output -> name.input".
        record: variables for the trace, beside those that the requirement reads.
        robustness: if False, `evaluate` stops once the verdict is decided, as `label` always does.
        reuse: the most that is kept between queries: "nothing", the "process", or the "instance" through a reset.
        timeout: seconds for one simulation.
        duration: how long a simulation must last if the FMU ends it by itself; "any" if it may end when it likes.
        files: further files that the model reads, for the log to hash. Those that a string variable names are found.
        units: the unit in which the requirement means each variable, if that is not the FMU's.

    Examples:
        >>> import fmus
        >>> with FmuOracle(fmus.build("cl_mrac", Path()), "always[0, 40] abs(e1) <= 1") as oracle:
        ...     oracle.label({"theta1": 1.0, "theta2": 2.0})
        1
    """

    def __init__(
        self,
        path: Location | Mapping[str, Location],
        requirement: Requirement | str | Mapping[str, str] | None,
        *,
        start_time: float | None = None,
        stop_time: float | None = None,
        step: float | None = None,
        tolerance: float | None = None,
        interface: Interface | None = None,
        fixed: Mapping[str, object] | None = None,
        inputs: Mapping[str, object] | None = None,
        connections: Sequence[str] = (),
        record: Sequence[str] = (),
        robustness: bool = True,
        reuse: Reuse = "process",
        timeout: float | None = None,
        duration: Duration = None,
        files: Sequence[Location] = (),
        units: Mapping[str, str] | None = None,
    ) -> None:
        _check_choice("reuse", reuse, get_args(Reuse))
        if interface is not None:
            _check_choice("interface", interface, get_args(Interface))
        self._system = system = load_system(path, interface)
        members = system.members
        judge = None if requirement is None else as_requirement(requirement)
        experiment = plan_experiment(
            list(members.values()),
            judge,
            start_time,
            stop_time,
            system.step if step is None else step,
            tolerance,
            as_duration(duration),
        )
        judge = judge and as_requirement(judge, "time", experiment.start)
        units = as_units(units, judge)
        if not same_unit(units.get("time", ""), "s"):
            raise InputError("oracle.units cannot change an FMU's time. Give the windows units, as in [0, 5 ms].")
        self._setup = Setup(system, judge, experiment, fixed or {}, inputs or {}, connections, record, units)
        self._controls = control_points(inputs or {})
        self._unpacker = Unpacker(system.archives, members)
        settings = {"step": step, "tolerance": tolerance, "interface": interface}
        given = [key for key, value in settings.items() if value is not None]
        self._solver_settings = SolverSettings(self._setup, given, _exchange_sides(system))
        self._robustness = bool(robustness)
        self._wanted_reuse = reuse
        # Some exporters report a successful reset and then stay frozen, so that reuse has to be earned.
        self._reuse: Reuse = "process" if reuse == "instance" else reuse
        # By its name alone, as the model's own file goes, so that a study may move to another folder.
        listed = existing_files(files, Path.cwd()).values()
        self._files = {f"files[{at}] {path.name}": path for at, path in enumerate(listed, 1)}
        self._files |= _named_files(self._setup, ())
        self.timeout = None if timeout is None else as_seconds(timeout, "oracle.timeout")

    def trace(self, theta: Theta) -> Trace:
        """The recorded signals at theta. Without a requirement, these are the outputs and those in `record`."""
        trace: Trace = self._ask("trace", theta)
        return trace

    def inner(self) -> Simulator:
        places = self._unpacker.places()
        return Simulator(
            self._setup, places, self._reuse, robustness=self._robustness, solver_settings=self._solver_settings
        )

    def numerics(self) -> Numerics | None:
        return self._solver_settings.numerics()

    def use_numerics(self, settings: Settings) -> None:
        if settings != settings_of(self._setup):
            self._setup = self._solver_settings.setup_at(settings)
            self._end_child()

    def control_points(self) -> list[Parameter]:
        return self._controls

    def measure(self, figures: Sequence[Figure]) -> None:
        self._setup, settings = self._setup.measuring(figures), self._solver_settings
        self._solver_settings = replace(settings, setup=settings.setup.measuring(figures))
        self._end_child()

    def use_reuse(self, reuse: Reuse) -> bool:
        changed, self._reuse = reuse != self._reuse, reuse
        if changed:
            self._end_child()
        return changed

    def use_units(self, parameters: Sequence[Parameter]) -> None:
        """From now on, take each value of theta in the unit of its parameter."""
        before, settings = self.label_settings(), self._solver_settings
        self._setup = self._setup.in_units(parameters)
        self._solver_settings = replace(settings, setup=settings.setup.in_units(parameters))
        if self.label_settings() != before:
            self._end_child()

    def check_box(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        self.use_units(parameters)
        diagnostics = [*check_setup(self._setup, parameters), *self._system.diagnostics]
        self._files |= _named_files(self._setup, parameters)
        with TrialProgress().during(lambda: "unpacking the model, and compiling it if it needs that"):
            for member, (folder, _) in zip(self._setup.members.values(), self._unpacker.places(), strict=True):
                if flaw := flaws(folder):
                    text = f"{member.file} fails XML validation, and is run all the same: {flaw}"
                    diagnostics.append(Diagnostic("invalid-xml", text))
        return diagnostics

    def probing(self, parameters: Sequence[Parameter]) -> Probing:
        setup = self._setup
        reaching = {name for each in setup.inputs for name in each.names}
        reaching |= {bound.parameter for bound in setup.bind([each.name for each in parameters])}
        # A limit in the requirement takes effect there, whatever it does in the model.
        judged = setup.requirement.names if setup.requirement else ()
        suspects = [each for each in parameters if each.name in reaching and {each.name, each.input}.isdisjoint(judged)]
        serves = self._robustness and setup.requirement is not None
        return Probing(settings_of(setup), self._wanted_reuse, suspects, serves, idle_inputs(setup, parameters))

    def prepare_for(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        """Check the box, and probe the model on one worker. A run does that on all of its own."""
        return self._prepared(parameters, checking=False).diagnostics

    def diagnose(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        return self._prepared(parameters, checking=True).diagnostics

    def how_it_runs(self) -> str:
        obstacle = why_interpreted()
        form = f"Python, and so slowly: {obstacle}" if obstacle else "machine code"
        return f"The loops around the FMU run as {form}."

    def model_files(self) -> dict[str, Path]:
        files = dict(self._system.files)
        return files | {f"inputs.{each.name}": each.path for each in self._setup.inputs if each.path} | self._files

    def label_settings(self) -> dict[str, object]:
        setup = self._setup
        return {
            "requirement": None if setup.requirement is None else setup.requirement.source,
            "start_time": setup.experiment.start,
            "stop_time": setup.experiment.stop,
            **settings_of(setup),
            "duration": setup.experiment.duration,
            "fixed": {slot.name: value for slot, value in setup.fixed.items()},
            "inputs": {each.name: each.settings() for each in setup.inputs},
            "connections": [str(connection) for connection in setup.connections],
            "robustness": self._robustness,
            **({"units": dict(setup.units)} if setup.units else {}),
            **({"converted": setup.conversions} if setup.conversions else {}),
        }

    def start_values(self) -> dict[str, str]:
        declared = {
            f"{member}.{name}".removeprefix("."): str(variable.start)
            for member, description in self._setup.members.items()
            for name, variable in description.variables.items()
            if variable.start is not None
        }
        return declared | {slot.name: str(value) for slot, value in self._setup.defaults.items()}

    def close(self) -> None:
        super().close()
        self._unpacker.remove()

    def _prepared(self, parameters: Sequence[Parameter], checking: bool) -> Prepared:
        box, diagnostics = self.box, self.check_box(parameters)
        with prepare(self, parameters, RunOptions(), None, diagnostics, checking=checking) as prepared:
            self.box = box
            return prepared


def _named_files(setup: Setup, parameters: Sequence[Parameter]) -> dict[str, Path]:
    """The files that string variables name. A log is what a model writes, and changes as it runs."""
    given = {slot.name: [value] for slot, value in (setup.defaults | setup.fixed).items()} | {
        each.name: each.examples() for each in parameters
    }
    strings = (slot for slot in setup.catalogue if slot.variable.type == "String")
    texts = [text for slot in strings for text in given.get(slot.name, [slot.variable.start]) if isinstance(text, str)]
    # Unlike Path.is_file, this takes any text, however long.
    return {text: Path(text).absolute() for text in texts if os.path.isfile(text) and not text.lower().endswith(".log")}  # noqa: PTH113


def _exchange_sides(system: System) -> dict[str, Description]:
    sides = {}
    for name, member in system.members.items():
        if member.interface == "co-simulation" and name not in system.bound:
            with suppress(InputError):
                sides[name] = describe(system.archives[name], "model-exchange")
    return sides


def _check_choice(key: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        hint = suggest(str(value), choices)
        raise InputError(f"oracle.{key} must be one of {', '.join(choices)}, but is {reprlib.repr(value)}.{hint}")
