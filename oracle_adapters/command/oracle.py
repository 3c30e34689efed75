"""A program that runs once for each query."""

import copy
import json
import os
import shutil
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, get_args

from oracle_adapters.command.arguments import BRACES, INPUTS, OUTPUT, Placeholder
from oracle_adapters.command.deck import Deck, Template, is_inside
from oracle_adapters.command.printout import Returns, as_failure_texts, fail_on, read_printout
from oracle_adapters.command.reader import Reader
from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError, SimulationError, SimulationTimeout, UndecidedError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.requirements.axis import StartTime
from oracle_adapters.core.requirements.requirement import Duration
from oracle_adapters.core.requirements.syntax import Figure
from oracle_adapters.core.text_files import encoding_of, is_binary
from oracle_adapters.core.trace import Trace
from oracle_adapters.support.capabilities import standard_runner
from oracle_adapters.support.dependencies import is_local, is_program
from oracle_adapters.support.external.command_line import CommandLine, Location, existing_files
from oracle_adapters.support.external.judging import Judging
from oracle_adapters.support.external.report import MAX_BYTES, Report, plain
from oracle_adapters.support.inputs.sampled import write_inputs
from oracle_adapters.support.running.cleanup import Scratch
from oracle_adapters.support.running.pool import in_turn
from oracle_adapters.support.running.process import Process, redact
from oracle_adapters.support.running.runner import Answer, Job, Runner, RunOptions, as_seconds, attempt, this_thread

_BETWEEN_LOOKS = 0.05
_STDOUT = "stdout"
_WAY_OUT = 'For any other layout, name a function of your own that reads it: reader = "read.py:results".'


class CommandOracle(Oracle):
    """Runs a program for each theta, which it gets through placeholders, and as JSON on stdin.

    Args:
        command: its words, in which "{name}" stands for a parameter. No shell sees them.
        requirement: judges what it prints: a formula, a mapping of named ones or a `Requirement`.
        folder: where it runs, and where the paths below start.
        returns: what it prints: "label", "robustness" or "trace". By default a trace if there is a requirement.
        files: further files or folders that it reads, for the log to hash.
        templates: maps each file of an input deck to the template from which it is filled in.
        output: the file to read in place of stdout. With it or `templates`, each query gets a folder of its own.
        fails_if: texts that make a query a failure, wherever the program writes them.
        timeout: seconds for one query.
        duration: the time that a whole trace covers; or "any", if traces may end when they like.
        axis: the column along which windows run, in place of "time".
        start_time: where windows count from; or "first", for each trace's first sample.
        reader: a function of the query's own folder, or its name as in "read.py:results". It returns what a Python
            model would. The program's printout is the file `stdout` there.
        placeholder: how templates spell a parameter, such as "<name>", if the deck needs its braces.
        inputs: signals, declared as those of an `FmuOracle` are. "{inputs}" is the path of their CSV file.
        units: the unit in which the requirement means each value or signal. Others that it prints are converted.

    Examples:
        >>> import sys
        >>> oracle = CommandOracle([sys.executable, "-c", "print(4 - {gain})"], returns="robustness")
        >>> oracle.evaluate({"gain": 2.5}).robustness
        1.5
    """

    def __init__(
        self,
        command: Sequence[Location],
        requirement: Requirement | str | Mapping[str, str] | None = None,
        *,
        folder: Location = ".",
        returns: Returns | None = None,
        files: Sequence[Location] = (),
        templates: Mapping[str, Location] | None = None,
        output: str | None = None,
        fails_if: str | Sequence[str] = (),
        timeout: float | None = None,
        duration: Duration = None,
        axis: str | None = None,
        start_time: StartTime = None,
        reader: str | Callable[[Path], Any] | None = None,
        placeholder: str = "{name}",
        inputs: Mapping[str, object] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        if returns not in (None, *get_args(Returns)):
            raise InputError(f'returns must be "label", "robustness" or "trace", but is {returns!r}.')
        if requirement is not None and returns not in (None, "trace"):
            raise InputError(
                f'with a requirement, the program gives a trace or values, so leave out returns = "{returns}".'
            )
        if not isinstance(templates, Mapping | None):
            raise InputError(f'templates must read like {{"case.inp": "case.template"}}, but is {templates!r}.')
        home = Path(folder).absolute()
        self._command = CommandLine(command, home)
        self._judging = Judging(requirement, duration, axis, start_time, inputs, units)
        self._reader = None if reader is None else Reader(reader, home)
        self._placeholder = Placeholder.of(placeholder)
        self._returns: Returns = returns or ("label" if requirement is None else "trace")
        self._files = existing_files(files, home)
        self._timeout = None if timeout is None else as_seconds(timeout, "timeout")
        self._fails_if = as_failure_texts(fails_if)
        read = {
            target: Template.read(os.fspath(name), home / Path(name).expanduser())
            for target, name in (templates or {}).items()
        }
        self._deck = Deck(read, output, self._placeholder)
        self._has_own_folder = bool(read or output or reader)
        """Each query runs in a new one, where the deck is laid out."""

    def evaluate(self, theta: Theta, cancelled: threading.Event | None = None) -> Outcome:
        with self._simulation(theta := self.with_fixed_values(theta), cancelled) as report:
            return self._judging.reported(report, theta)

    def trace(self, theta: Theta) -> Trace | None:
        with self._simulation(self.with_fixed_values(theta)) as report:
            return report.trace(self._judging.axis.name)

    def measure(self, figures: Sequence[Figure]) -> None:
        self._judging.measure(figures)

    def control_points(self) -> list[Parameter]:
        return self._judging.inputs.control_points

    def prepare_for(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        names, templates = [parameter.name for parameter in parameters], self._deck.templates.values()
        inputs, files, own = self._judging.inputs, self._file_names, self._placeholder
        diagnostics = self._judging.check(parameters)
        for each in dict.fromkeys([BRACES, own]):
            each.check_formats(self._command.words[1:], parameters, files)
        for template in templates:
            own.check_formats([template.text], parameters, files, template.name)
            diagnostics += [*template.doubts(own), *own.check_expressions(template.text, names, template.name)]
        self._command.program()
        used = self._placeholders([*names, *files])
        lack = "the templates and the command have" if templates else "the command has"
        if inputs.names and (INPUTS not in used or INPUTS in names):
            raise InputError(f'{lack} no "{own.spell(INPUTS)}" for the path of the file that holds oracle.inputs.')
        if used.isdisjoint(names) and not templates:
            return diagnostics
        unused = [name for name in names if name not in used | inputs.reads()]
        return diagnostics + [
            Diagnostic(
                "stdin-only", f'{lack} no "{own.spell(name)}", so the program gets that parameter on stdin only.'
            )
            for name in unused
        ]

    def model_files(self) -> dict[str, Path]:
        templates = {template.name: template.path for template in self._deck.templates.values()}
        reader = self._reader.files() if self._reader else {}
        return self._inputs() | templates | self._judging.inputs.files() | reader

    def programs(self) -> dict[str, Path]:
        return self._deck.without_its_own(self._command.programs(self.model_files().values()))

    def label_settings(self) -> dict[str, object]:
        optional = {
            "reader": self._reader and self._reader.name,
            "placeholder": self._placeholder != BRACES and self._placeholder.spell("name"),
            "templates": {name: template.name for name, template in self._deck.templates.items()},
            "output": self._deck.output,
            "fails_if": list(self._fails_if),
        }
        return {
            **self._judging.settings(),
            "command": [redact(word) for word in self._command.words],
            "returns": self._returns,
        } | {key: value for key, value in optional.items() if value}

    def open_runner(self, options: RunOptions) -> AbstractContextManager[Runner]:
        oracle = copy.copy(self)
        oracle._timeout = options.timeout or self._timeout
        if options.executor is not None:
            return standard_runner(oracle, replace(options, timeout=None))
        return closing(_CommandRunner(oracle, options.workers))

    def close(self) -> None:
        if self._reader is not None:
            self._reader.close()

    @property
    def _file_names(self) -> list[str]:
        """The placeholders that stand for files."""
        return [OUTPUT, INPUTS] if self._judging.inputs.names else [OUTPUT]

    def _placeholders(self, names: Sequence[str]) -> set[str]:
        words, texts = self._command.words[1:], [template.text for template in self._deck.templates.values()]
        return BRACES.used(words, names) | self._placeholder.used([*words, *texts], names)

    def _inputs(self) -> dict[str, Path]:
        return self._deck.without_its_own(self._command.files()) | self._files

    @cached_property
    def _copies(self) -> dict[str, Path]:
        """What a query's own folder needs beside the deck."""
        named = self._inputs() | {name: path for name, path in self.programs().items() if is_local(name)}
        return {name: path for name, path in named.items() if is_inside(name) and name != self._command.words[0]}

    @cached_property
    def _in_place(self) -> dict[str, str]:
        """The words that name files which are used where they lie, such as scripts, each as it reads from elsewhere."""
        places = {name: path for name, path in self._inputs().items() if is_program(path) or not is_inside(name)}
        found = {}
        for word in self._command.words[1:]:
            if name := next((name for name in (word, word.partition("=")[2]) if name in places), None):
                found[word] = word.removesuffix(name) + str(places[name].absolute())
        return found

    @contextmanager
    def _simulation(self, theta: Theta, cancelled: threading.Event | None = None) -> Iterator[Report]:
        """Run the program. A failure, also one in judging its report, gets the program's last output."""
        values, inputs, output = plain(theta), self._judging.inputs, self._deck.output
        with Scratch() as scratch:
            given, printed, errors = (scratch / name for name in ("theta.json", "stdout.txt", "stderr.txt"))
            folder = scratch / "case" if self._has_own_folder else self._command.folder
            written = folder / output if output else (folder if self._reader else scratch) / "output.csv"
            fields = {OUTPUT: written, **({INPUTS: scratch / "inputs.csv"} if inputs.names else {}), **values}
            result = written if output or OUTPUT in self._placeholders(list(fields)) - values.keys() else printed
            given.write_text(f"{json.dumps(values)}\n")
            if inputs.names:
                write_inputs(scratch / "inputs.csv", inputs.table(theta))
            arguments = self._arguments(fields)
            if self._has_own_folder:
                self._deck.lay_out(folder, self._copies, fields)
            before = self._searched_files(folder)
            with given.open("rb") as stdin, printed.open("wb") as stdout, errors.open("wb", buffering=0) as stderr:
                started = time.monotonic()
                command, transcript = [self._command.program(), *arguments], stderr if self._fails_if else None
                process = Process(command, folder=folder, files=(stdin, stdout), transcript=transcript)
                try:
                    self._wait(process, [printed, written, errors], cancelled)
                    after = self._searched_files(folder)
                    own = {name: folder / name for name in after if after[name] != before.get(name)}
                    usual = {"stdout": printed, "stderr": errors, output or "its output": written}
                    fail_on(self._fails_if, usual | own)
                    if self._reader is not None:
                        self._deck.remove_untouched(folder, self._copies, self._files)
                        shutil.copyfile(printed, folder / _STDOUT)
                        left = self._timeout and max(self._timeout - (time.monotonic() - started), 1e-3)
                        yield self._reader.read(folder, self._returns, left)
                        return
                    if not result.is_file():
                        missing = output or f'the file that "{{{OUTPUT}}}" names'
                        raise SimulationError(f"the program did not write {missing}.")
                    with self._printout(result, printed, theta) as report:
                        yield report
                except SimulationError as error:
                    ends = [_end_of(printed), process.output()]
                    last = "\n".join(end for end in ends if end and not is_binary(end)) or _end_of(written)
                    raise type(error)(redact(f"{error}\nIts last output:\n{last}" if last else str(error))) from None

    def _arguments(self, fields: Mapping[str, object]) -> list[str]:
        words = self._command.words[1:]
        arguments = BRACES.fill(words, fields)
        if self._placeholder != BRACES:
            arguments = self._placeholder.fill(arguments, fields)
        moved = self._in_place if self._has_own_folder else {}
        return [moved.get(word, filled) for word, filled in zip(words, arguments, strict=True)]

    def _searched_files(self, folder: Path) -> dict[str, tuple[int, int]]:
        """The size and time of change of each file in a query's own folder, if `fails_if` is to search the new ones."""
        files = sorted(folder.rglob("*")) if self._has_own_folder and self._fails_if else []
        found = {str(file.relative_to(folder)): file.stat() for file in files if file.is_file()}
        return {name: (status.st_size, status.st_mtime_ns) for name, status in found.items()}

    @contextmanager
    def _printout(self, result: Path, printed: Path, theta: Theta) -> Iterator[Report]:
        """Whatever is refused for its form names the way out."""
        judging, report = self._judging, None
        try:
            known = [*theta, *judging.inputs.names]
            report = read_printout(
                result, self._returns, judging.requirement, known, axis=judging.axis.name, stdout=printed
            )
            yield report
        except SimulationError as error:
            if isinstance(error, UndecidedError) or (report and report.error):
                raise
            raise type(error)(f"{error} {_WAY_OUT}") from None

    def _wait(self, process: Process, files: Sequence[Path], cancelled: threading.Event | None) -> None:
        """Raises unless the program ends well. Either way, all that it started is gone afterwards."""
        started, status = time.monotonic(), None
        try:
            while status is None:
                status = process.status(wait=_BETWEEN_LOOKS)
                if any(file.is_file() and file.stat().st_size > MAX_BYTES for file in files):
                    raise SimulationError(f"the program wrote more than {MAX_BYTES // 2**20} MiB, which is the limit.")
                if status is None and self._timeout is not None and time.monotonic() - started > self._timeout:
                    raise SimulationTimeout(f"no answer within the timeout of {self._timeout:g} s.")
                if status is None and cancelled is not None and cancelled.is_set():
                    raise SimulationError("the run has stopped.")
        finally:
            process.stop()
        if status:
            raise SimulationError(f"the program {process.fate()}.")


class _CommandRunner(Runner):
    def __init__(self, oracle: CommandOracle, workers: int) -> None:
        self._oracle, self._workers = oracle, workers
        self._cancelled = threading.Event()
        self._evaluate = partial(oracle.evaluate, cancelled=self._cancelled)
        self._threads = ThreadPoolExecutor(workers, "safeset-command")
        # While one folder is watched the reaper stays up, and need not be started for each query.
        self._scratch = Scratch()

    def capacity(self) -> int:
        return self._workers

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        return in_turn(self._threads, self._attempt, jobs, self._workers)

    def _attempt(self, job: Job) -> Answer:
        return attempt(self._evaluate, job, this_thread("command"))

    def close(self) -> None:
        self._cancelled.set()
        self._oracle.close()  # a reader that hangs must not hold up the threads
        self._threads.shutdown(cancel_futures=True)
        self._oracle.close()
        self._scratch.remove()


def _end_of(file: Path) -> str:
    if not file.is_file():
        return ""
    with file.open("rb") as stream:
        encoding = encoding_of(head := stream.read(1000))
        stream.seek(max(len(head), (stream.seek(0, os.SEEK_END) - 1000) // 4 * 4))
        text = (head + stream.read()).decode(encoding, "replace")[-1000:]
    return "" if is_binary(text) else "\n".join(text.replace("\0", "").strip().splitlines()[-10:])
