"""What passes between the loop and whatever answers its queries."""

import reprlib
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol, TypeAlias, runtime_checkable

from oracle_adapters.core.errors import InputError, OracleError, SafesetError, SimulationTimeout
from oracle_adapters.core.numerics import Settings
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Theta

Status: TypeAlias = Literal["ok", "pending", "error", "timeout", "skipped", "dropped"]

Method: TypeAlias = str | Callable[..., Any]
"""Of an oracle in a child process: its name, or a function that takes the oracle first."""

UNASKED = -1
"""The id of an Answer that reports a person's own test. The log gives it a row."""

_OWN_CODE = str(Path(__file__).parents[2])


def as_seconds(value: object, key: str) -> float:
    """A time limit. Timers overflow on Windows not far above the largest one."""
    if not (isinstance(value, int | float) and 0 < value <= 4e6):
        raise InputError(f"{key} must be a positive number of seconds, but is {reprlib.repr(value)}.")
    return value


@dataclass(frozen=True)
class Outlook:
    """What a run still has to ask. Both counts include the queries that are open."""

    phase: str = ""
    """In a word for the people who answer, such as "learning", "validation" or "guarantee"."""
    least: int = 0
    most: int = 0


@dataclass(frozen=True)
class RunOptions:
    workers: int = 1
    timeout: float | None = None
    executor: Executor | None = None
    log: Path | None = None
    run_id: str = ""
    """Names the run, and stays the same when it is resumed."""
    revisable: Callable[[], Sequence[tuple["Job", "Answer"]]] = lambda: ()
    """The logged answers, which a person may correct, the latest last. Call it on the thread that drives the runner."""
    outlook: Callable[[], Outlook] = Outlook
    """Call it on the same thread."""
    cost_of: Callable[["Answer"], str] = lambda answer: ""
    """Says which finished work would be void if this answer were logged; empty if none. Call it on the same thread."""


@dataclass(frozen=True)
class Job:
    id: int
    """The query's row in the log."""
    theta: Theta
    batch: int = 0
    sample: bool = False
    """It is for validation or the guarantee, where only a test at exactly this theta can count as safe."""
    volunteered: bool = False
    """Nobody asked it: it is a person's own test."""
    numerics: Settings | None = None
    """For a trial simulation, numerical settings in place of the oracle's own."""
    timeout: float | None = None
    """In place of the run's."""


@dataclass(frozen=True)
class Answer:
    """The reply to a job. Only status "ok" has an outcome.

    "pending" takes an earlier answer back, so that the query is asked again. "dropped" takes back a person's own test,
    which then leaves no mark on the result.
    """

    id: int
    status: Status
    outcome: Outcome | None = None
    message: str = ""
    by: str = ""
    tested: Theta | None = None
    """Where the test was really made. None leaves the query where it is: as asked, or as an earlier answer put it."""
    logged_at: float = 0
    """Seconds since 1970, for an answer that comes from the log."""


@runtime_checkable
class Correctable(Protocol):
    """An oracle whose answers can be changed between sessions, also once the run has finished."""

    def corrections(self, options: RunOptions) -> Sequence[Answer]:
        """What differs from `options.revisable()`. It starts nothing, and waits for nobody."""


class AwaitingLabels(SafesetError):
    """The answers will come later, from outside. The run stops here, to be resumed."""


class Runner:
    """Answers jobs. InputError and OracleError end the run; any other trouble is an Answer."""

    def capacity(self) -> int | None:
        """How many jobs it works on at once. None if that is not known."""
        return 1

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        """Yield answers as they come, until every job has one. Each is on disk by the time the next is asked for.

        The caller may append to `jobs` while it deals with an answer. A runner whose capacity is not 1 takes those too.
        A person may also correct any answer that `RunOptions.revisable` lists, and add a test as `UNASKED`.
        """
        raise NotImplementedError

    def settle(self) -> Iterator[Answer]:
        """Yield the last corrections, before something costly is built on the answers so far."""
        return iter(())

    def close(self) -> None:
        """Stop whatever is still running."""


class InlineRunner(Runner):
    """One job after another, in the caller's process."""

    def __init__(self, oracle: object) -> None:
        self._oracle = oracle

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        return (attempt_here(self._oracle, job, "local") for job in jobs)


def this_thread(kind: str) -> str:
    """A worker's name in the log, such as thread-2 for the second of a pool."""
    number = threading.current_thread().name.rpartition("_")[2]
    return f"{kind}-{int(number) + 1}" if number.isdecimal() else kind


def evaluate_at(oracle: Any, theta: Theta, numerics: Settings | None) -> Any:
    return oracle.evaluate(theta) if numerics is None else oracle.evaluate_with(theta, numerics)


def attempt_here(oracle: object, job: Job, by: str) -> Answer:
    """Put one job to an oracle in this process."""
    return attempt(lambda theta: evaluate_at(oracle, theta, job.numerics), job, by)


def attempt(evaluate: Callable[[Theta], Outcome], job: Job, by: str) -> Answer:
    """Run one job, and turn a failed simulation into its Answer."""
    try:
        outcome = evaluate(dict(job.theta))
    except (InputError, OracleError):
        raise
    except (Exception, SystemExit) as error:
        return Answer(job.id, "timeout" if isinstance(error, SimulationTimeout) else "error", None, explain(error), by)
    if not isinstance(outcome, Outcome):
        raise InputError(f"evaluate(theta) must return an Outcome, but returned {outcome!r}.")
    return Answer(job.id, "ok", outcome, by=by)


def explain(error: BaseException) -> str:
    """The cause on the first line, then the part of the traceback that lies in the user's own code."""
    if isinstance(error, SafesetError):
        return str(error)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((_OWN_CODE, "<frozen"))
    ]
    return f"{type(error).__name__}: {error}\n{''.join(traceback.format_list(frames[-8:]))}".rstrip()
