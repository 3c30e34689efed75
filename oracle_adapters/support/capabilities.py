"""What only some oracles can do. Each ability is a small protocol, with a function that covers those which lack it.

They are how safeset's own oracles take part in a run, and may change between releases.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol, TypeAlias, runtime_checkable

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.numerics import Numerics, Settings
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.core.requirements.syntax import Figure
from oracle_adapters.core.trace import Trace
from oracle_adapters.core.units import same_unit
from oracle_adapters.support.dependencies import called_programs
from oracle_adapters.support.graphics import Picture
from oracle_adapters.support.running.runner import Answer, InlineRunner, Job, Runner, RunOptions


@runtime_checkable
class Preparing(Protocol):
    def prepare_for(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        """Get ready for queries from this box. Raises on trouble that is known before any query."""


def prepare_for(oracle: Oracle, parameters: Sequence[Parameter]) -> list[Diagnostic]:
    """Without any simulation. The probes of a `Probed` oracle are left to `trials.preparation`, and to all workers."""
    if isinstance(oracle, Probed):
        return oracle.check_box(parameters)
    return oracle.prepare_for(parameters) if isinstance(oracle, Preparing) else []


Reuse: TypeAlias = Literal["nothing", "process", "instance"]
"""The most that a model keeps between two simulations."""


@dataclass(frozen=True)
class Probing:
    settings: Settings
    """Its numerical settings now."""
    reuse: Reuse
    """What the user would have it keep."""
    suspects: Sequence[Parameter]
    """Those that must show an effect in the model."""
    serves_queries: bool
    """A trial's outcome is what a query would give."""
    diagnostics: Sequence[Diagnostic]
    """Notes that only `safeset check` shows."""


@runtime_checkable
class Probed(Protocol):
    """Its model is probed before every run. `evaluate_with` takes the keys that `trials.runner.Trial` lists."""

    def check_box(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        """What can be said without simulating."""

    def probing(self, parameters: Sequence[Parameter]) -> Probing: ...

    def use_reuse(self, reuse: Reuse) -> bool:
        """Whether that is a change, which an open runner does not know of."""


@runtime_checkable
class SelfChecking(Protocol):
    """It is spared the probes after a run: it has had them before, or it is a person."""

    def diagnose(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        """Look for deeper trouble on behalf of `safeset check`, at the cost of some queries."""


@runtime_checkable
class Described(Protocol):
    def how_it_runs(self) -> str:
        """A sentence for `safeset check`, where the way of running depends on what this machine has."""


@runtime_checkable
class Refinable(Protocol):
    def numerics(self) -> Numerics | None:
        """The numerical settings that can be made finer. None if safeset has no say in them."""

    def evaluate_with(self, theta: Theta, settings: Settings) -> Outcome:
        """The outcome, with its robustness and trace, at other values of those settings."""

    def use_numerics(self, settings: Settings) -> None:
        """Give every later label at these values of those settings."""


def numerics_of(oracle: Oracle) -> Numerics | None:
    return oracle.numerics() if isinstance(oracle, Refinable) else None


def refinable(oracle: Oracle) -> Refinable:
    """For an oracle that has given its `Numerics`."""
    assert isinstance(oracle, Refinable)
    return oracle


@runtime_checkable
class Driven(Protocol):
    def control_points(self) -> list[Parameter]:
        """The parameters that the control points of its inputs add to the box."""


def control_points_of(oracle: Oracle) -> list[Parameter]:
    return oracle.control_points() if isinstance(oracle, Driven) else []


@runtime_checkable
class Measuring(Protocol):
    def measure(self, figures: Sequence[Figure]) -> None:
        """From now on, give these figures of each trace among the values. The simulation gets no longer for them."""


@runtime_checkable
class WithConstants(Protocol):
    def constants(self, theta: Theta) -> dict[str, float]:
        """The values, other than signals, that a requirement may read at theta."""


def constants_of(oracle: Oracle, theta: Theta) -> dict[str, float]:
    return oracle.constants(theta) if isinstance(oracle, WithConstants) else {}


@runtime_checkable
class WithStartValues(Protocol):
    def start_values(self) -> dict[str, str]:
        """The values with which the model was exported, by name. They may explain why two versions differ."""


@runtime_checkable
class Previewing(Protocol):
    def preview(self, theta: Theta) -> Trace | Picture | None:
        """What to show to a person who judges theta."""


def preview_of(oracle: Oracle, theta: Theta) -> Trace | Picture | None:
    return oracle.preview(theta) if isinstance(oracle, Previewing) else oracle.trace(theta)


@runtime_checkable
class StartingPrograms(Protocol):
    def programs(self) -> dict[str, Path]:
        """The programs that the model starts. The log keeps their hashes too."""


def programs_of(oracle: Oracle) -> dict[str, Path]:
    """Unless the oracle knows them, as far as its files tell."""
    if isinstance(oracle, StartingPrograms):
        return oracle.programs()
    return called_programs(oracle.model_files().values())


@runtime_checkable
class WithOwnRunner(Protocol):
    def open_runner(self, options: RunOptions) -> AbstractContextManager[Runner]:
        """The way to put many queries to this oracle."""


@contextmanager
def open_runner(oracle: Oracle, options: RunOptions) -> Iterator[Runner]:
    with (
        oracle.open_runner(options) if isinstance(oracle, WithOwnRunner) else standard_runner(oracle, options) as runner
    ):
        yield _InOneUnit(runner)


class _InOneUnit(Runner):
    """Another runner's answers, of which each value must come in the same unit every time, whichever worker gave it."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._units: dict[str, str] = {}

    def capacity(self) -> int | None:
        return self._runner.capacity()

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        for answer in self._runner.answer(jobs):
            for name, unit in answer.outcome.units.items() if answer.outcome else ():
                first = self._units.setdefault(name, unit)
                if bool(first) != bool(unit) or not same_unit(first, unit):
                    raise InputError(
                        f'"{name}" came in {first or "no unit"}, and now in {unit or "no unit"}. Say which unit the'
                        f' requirement means, as in units = {{ "{name}" = "{first or unit}" }} under [oracle].'
                    )
            yield answer

    def settle(self) -> Iterator[Answer]:
        return self._runner.settle()


def standard_runner(oracle: Oracle, options: RunOptions) -> AbstractContextManager[Runner]:
    """In this process, in a pool of children, or on the user's executor."""
    # A child process has no need of these.
    from oracle_adapters.support.running.executor import ExecutorRunner
    from oracle_adapters.support.running.pool import PoolRunner
    from oracle_adapters.support.running.sandbox import SandboxProxy, sandboxes_for

    if options.executor is not None:
        return closing(ExecutorRunner(oracle, options))
    if isinstance(oracle, SandboxProxy):
        return closing(PoolRunner(oracle.sandboxes(options.workers), options))
    if options.workers == 1 and options.timeout is None:
        return closing(InlineRunner(oracle))
    return closing(PoolRunner(sandboxes_for(oracle, options.workers), options))
