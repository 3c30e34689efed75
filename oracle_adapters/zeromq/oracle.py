"""Simulators that speak the ZeroMQ protocol, behind the Oracle interface."""

import os
import reprlib
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Choice, Parameter, Theta
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.requirements.axis import StartTime
from oracle_adapters.core.requirements.requirement import Duration
from oracle_adapters.core.requirements.syntax import Figure
from oracle_adapters.core.trace import Trace
from oracle_adapters.support.dependencies import called_programs
from oracle_adapters.support.external.command_line import CommandLine, Location
from oracle_adapters.support.external.judging import Judging
from oracle_adapters.support.external.report import plain
from oracle_adapters.support.running.process import redact
from oracle_adapters.support.running.runner import Answer, Job, Runner, RunOptions, attempt
from oracle_adapters.zeromq.broker import Broker
from oracle_adapters.zeromq.job_queue import JobResult
from oracle_adapters.zeromq.protocol import TOKEN_VARIABLE, Message
from oracle_adapters.zeromq.sockets import BrokerSettings, Endpoint, Keys

MAX_SIMULATORS = 1024
START_TIMEOUT = 600.0


class ZmqOracle(Oracle):
    """Hands each theta to a worker. It listens from the first query until `close`, or until the end of a run.

    Args:
        requirement: judges the traces and the values that workers send.
        command: starts a worker, without a shell; a run starts `workers` of them.
        folder: where it starts them, and where the paths below start.
        endpoint: where workers connect; by default a free loopback port.
        connect: in place of `command` and `endpoint`: the endpoints of simulators that already listen.
        token: what workers must show; by default SAFESET_TOKEN, or else a new one, which is printed.
        keys: a folder made by `safeset keys`. Any address but loopback needs it.
        insecure: allows such an address without keys.
        files: files of the model that the command does not name, for the log to hash.
        timeout: seconds for one query, from when a worker takes it.
        start_timeout: seconds for a started worker to ask for its first job.
        duration: the time that a whole trace covers; or "any", if traces may end when they like.
        axis: the signal along which windows run, in place of "time".
        start_time: where windows count from; or "first", for each trace's first sample.
        inputs: signals, declared as those of an `FmuOracle` are. Each job brings their samples.
        units: the unit in which the requirement means each value or signal. Results in others are converted.

    Examples:
        >>> import sys
        >>> worker = "from oracle_adapters import serve; serve(lambda theta: theta['gain'] < 4)"
        >>> with ZmqOracle(command=[sys.executable, "-c", worker]) as oracle:
        ...     oracle.label({"gain": 2.0})
        1
    """

    def __init__(
        self,
        requirement: Requirement | str | Mapping[str, str] | None = None,
        *,
        command: Sequence[Location] | None = None,
        folder: Location = ".",
        endpoint: str | None = None,
        connect: Sequence[str] | None = None,
        token: str | None = None,
        keys: Location | None = None,
        insecure: bool = False,
        files: Sequence[Location] = (),
        timeout: float | None = None,
        start_timeout: float = START_TIMEOUT,
        duration: Duration = None,
        axis: str | None = None,
        start_time: StartTime = None,
        inputs: Mapping[str, object] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        for name, seconds in (("timeout", 1 if timeout is None else timeout), ("start_timeout", start_timeout)):
            if not (isinstance(seconds, int | float) and seconds > 0):
                raise InputError(f"{name} must be a positive number of seconds, but is {reprlib.repr(seconds)}.")
        if token is not None and not (isinstance(token, str) and token):
            raise InputError("token must be text, and not empty.")
        if isinstance(files, str | os.PathLike):
            raise InputError(f"files must be a list of paths, but is {files!r}.")
        if connect is not None and (command is not None or endpoint is not None):
            raise InputError("connect is for simulators that already listen, so leave out command and endpoint.")
        home = Path(folder).absolute()
        self._judging = Judging(requirement, duration, axis, start_time, inputs, units)
        self._settings = BrokerSettings(
            self._judging.requirement,
            None if command is None else CommandLine(command, home),
            Endpoint() if endpoint is None else Endpoint.parse(endpoint, to_bind=True),
            () if connect is None else _simulators(connect),
            None if keys is None else Keys.load(home / Path(keys).expanduser(), "verifier"),
            start_timeout,
            token or os.environ.get(TOKEN_VARIABLE) or None,
        )
        if keys is None and insecure is not True:
            _refuse_the_network([self._settings.endpoint, *self._settings.connect])
        self._files = {Path(file).as_posix(): home / Path(file).expanduser() for file in files}
        self._timeout = timeout
        self._order: dict[str, Choice] = {}
        self._broker: Broker | None = None
        self._opening = threading.Lock()

    def evaluate(self, theta: Theta) -> Outcome:
        return self._judge(self._ask_one(theta), self.with_fixed_values(theta))

    def trace(self, theta: Theta) -> Trace | None:
        return self._ask_one(theta).report().trace(self._judging.axis.name)

    def measure(self, figures: Sequence[Figure]) -> None:
        self._judging.measure(figures)

    def control_points(self) -> list[Parameter]:
        return self._judging.inputs.control_points

    def prepare_for(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        self._order = dict.fromkeys((parameter.name for parameter in parameters), 0)
        return self._judging.check(parameters)

    def model_files(self) -> dict[str, Path]:
        named = self._settings.command.files() if self._settings.command else {}
        return named | self._files | self._judging.inputs.files()

    def programs(self) -> dict[str, Path]:
        command, files = self._settings.command, self.model_files().values()
        return command.programs(files) if command else called_programs(files)

    def label_settings(self) -> dict[str, object]:
        command = self._settings.command
        words = command and [redact(word, self._settings.secrets()) for word in command.words]
        return self._judging.settings() | {"command": words}

    @contextmanager
    def open_runner(self, options: RunOptions) -> Iterator[Runner]:
        if options.executor is not None:
            raise InputError(
                "this oracle has workers of its own, so it takes no executor and no scheduler. To use a cluster,"
                " start its workers there."
            )
        with self:
            broker = self._open()
            broker.resize(options.workers)
            ask = partial(broker.ask, timeout=options.timeout or self._timeout, spell=self._fields)
            yield _ZmqRunner(ask, self._judge)

    def close(self) -> None:
        with self._opening:
            broker, self._broker = self._broker, None
        if broker is not None:
            broker.close()

    def _open(self) -> Broker:
        with self._opening:
            if self._broker is None:
                self._broker = Broker(self._broker_settings())
                weakref.finalize(self, self._broker.close)
            return self._broker

    def _broker_settings(self) -> BrokerSettings:
        return self._settings

    def _ask_one(self, theta: Theta) -> JobResult:
        (reply,) = self._open().ask([Job(0, self.with_fixed_values(theta))], self._timeout, self._fields)
        return reply

    def _fields(self, theta: Theta) -> Message:
        """Of a job. Some workers take the values by position, and read theta to the end of the message."""
        if missing := [name for name in self._order if name not in theta]:
            raise InputError(f'theta has no value for "{missing[0]}".')
        inputs = self._judging.inputs.samples(theta)
        return {**({"inputs": inputs} if inputs else {}), "theta": self._order | plain(theta)}

    def _judge(self, reply: JobResult, theta: Theta) -> Outcome:
        report = reply.report()
        try:
            return self._judging.reported(report, theta)
        except SimulationError as error:
            raise type(error)(f"{error}{reply.last_words()}") from None


class _ZmqRunner(Runner):
    def __init__(
        self, ask: Callable[[Sequence[Job]], Iterator[JobResult]], judge: Callable[[JobResult, Theta], Outcome]
    ) -> None:
        self._ask, self._judge = ask, judge

    def capacity(self) -> None:
        """Workers may join at any time."""

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        return (attempt(partial(self._judge, reply), reply.job, reply.by) for reply in self._ask(jobs))


def _simulators(connect: object) -> tuple[Endpoint, ...]:
    texts = [connect] if isinstance(connect, str) else connect
    if not isinstance(texts, list | tuple) or not 1 <= len(texts) <= MAX_SIMULATORS:
        raise InputError(f"connect must list 1 to {MAX_SIMULATORS:,} endpoints, but is {reprlib.repr(connect)}.")
    return tuple(dict.fromkeys(map(Endpoint.parse, texts)))


def _refuse_the_network(endpoints: Sequence[Endpoint]) -> None:
    for endpoint in endpoints:
        if not endpoint.is_loopback:
            raise InputError(
                f"{endpoint} is not a loopback address, so others could read or forge labels. Make CURVE keys with"
                ' `safeset keys DIR` and set keys = "DIR"; or, on a network that you trust, set insecure = true.'
            )
