"""A person behind the Oracle interface."""

import getpass
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, Literal

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.domain import Domain
from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.human.browser import BrowserRunner
from oracle_adapters.human.instructions import Instructions
from oracle_adapters.human.previews import Previews, simulate
from oracle_adapters.human.spreadsheet import SpreadsheetRunner, sheet_paths
from oracle_adapters.human.terminal import TerminalRunner
from oracle_adapters.human.vocabulary import VERDICTS, Vocabulary, named_answers
from oracle_adapters.python.function import FunctionOracle
from oracle_adapters.support.capabilities import Preparing, control_points_of, programs_of
from oracle_adapters.support.running.runner import Answer, Job, Runner, RunOptions, explain

_logger = logging.getLogger(__name__)

QUESTION = "Is this case safe?"


class HumanOracle(Oracle):
    """Puts each theta to a person. The keywords are the keys of the study.

    Args:
        question: what the labeller is asked.
        answers: the labeller's own words for the verdicts, as {"safe": ..., "unsafe": ...}.
        interface: "browser", "terminal" or "spreadsheet".
        preview: an oracle that gives traces, or a function of theta that returns a trace or an image.
        signals: which of the preview's signals to show.
        labeller: to whom the log credits the labels.
        host, port: where the page is served; by default a free loopback port.
        hold: seconds for which an idle page keeps its case.
        decimal: the decimal mark in a sheet, "." or ",".

    Examples:
        >>> import io
        >>> from unittest.mock import patch
        >>> with patch("sys.stdin", io.StringIO("unsafe")), HumanOracle(interface="terminal") as person:
        ...     person.label({"damping": 500.0})
        -1
    """

    def __init__(
        self,
        question: str = QUESTION,
        *,
        answers: Mapping[str, str] | None = None,
        interface: Literal["browser", "terminal", "spreadsheet"] = "browser",
        preview: Oracle | Callable[[Any], Any] | None = None,
        signals: Sequence[str] = (),
        labeller: str | None = None,
        host: str = "127.0.0.1",
        port: int = 0,
        hold: float = 300,
        decimal: Literal[".", ","] | None = None,
    ) -> None:
        for valid, problem in (
            (isinstance(question, str), f"question must be text, but is {question!r}"),
            (
                interface in ("browser", "terminal", "spreadsheet"),
                f'interface must be "browser", "terminal" or "spreadsheet", but is {interface!r}',
            ),
            (not isinstance(signals, str), f"signals must be a list of names, but is {signals!r}"),
            (isinstance(port, int) and 0 <= port < 2**16, f"port must be from 0 to 65535, but is {port!r}"),
            (isinstance(hold, int | float) and hold > 0, f"hold must be a positive number of seconds, but is {hold!r}"),
            (decimal in (None, ".", ","), f'decimal must be "." or ",", but is {decimal!r}'),
        ):
            if not valid:
                raise InputError(f"{problem}.")
        words = Vocabulary(named_answers(answers), yes_is_safe=question.endswith(QUESTION))
        self._instructions = Instructions(
            question, labeller or ("anonymous" if interface == "browser" else _user()), words=words
        )
        self._interface, self._signals, self._decimal = interface, tuple(signals), decimal
        self._address, self._hold = (host, port), hold
        self._preview = preview if preview is None or isinstance(preview, Oracle) else FunctionOracle(preview)
        self._own_runner: Runner | None = None
        self._stack = ExitStack()
        self._numbers = count()

    def evaluate(self, theta: Theta) -> Outcome:
        self._own_runner = self._own_runner or self._stack.enter_context(self.open_runner(RunOptions()))
        *_, answer = self._own_runner.answer([Job(next(self._numbers), self.with_fixed_values(theta))])
        if answer.outcome is None:
            raise SimulationError(f"{answer.by} could not tell. {answer.message}".rstrip())
        return answer.outcome

    def control_points(self) -> list[Parameter]:
        return control_points_of(self._preview) if self._preview else []

    def prepare_for(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        self._instructions = replace(self._instructions, parameters=Domain.of(parameters))
        return self._preview.prepare_for(parameters) if isinstance(self._preview, Preparing) else []

    def diagnose(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        if self._preview is None:
            return []
        domain = Domain.of(parameters)
        try:
            simulate(self._preview, domain.at([0.5] * domain.dimension), self._signals)
        except SimulationError as error:
            return [Diagnostic("preview", f"The preview fails in the middle of the box: {explain(error)}")]
        return []

    def model_files(self) -> dict[str, Path]:
        return self._preview.model_files() if self._preview else {}

    def programs(self) -> dict[str, Path]:
        return programs_of(self._preview) if self._preview else {}

    def label_settings(self) -> dict[str, object]:
        answers = {VERDICTS[verdict]: word for verdict, word in self._instructions.words.named.items()}
        settings = {
            "question": self._instructions.question,
            "preview": self._preview and self._preview.label_settings(),
        }
        return {**settings, **({"answers": answers} if answers else {})}

    def corrections(self, options: RunOptions) -> Sequence[Answer]:
        """A sheet that was filed away is read whatever the interface is by now."""
        return SpreadsheetRunner(self._instructions, options, self._decimal).corrections()

    @contextmanager
    def open_runner(self, options: RunOptions) -> Iterator[Runner]:
        if options.executor is not None:
            raise InputError(
                "people give these labels, so there is nothing for an executor or a cluster to run. Leave it out."
            )
        with (
            closing(Previews(self._preview, self._signals)) as previews,
            closing(self._runner(previews, options)) as runner,
        ):
            yield runner

    def close(self) -> None:
        self._stack.close()
        self._own_runner = None
        if self._preview is not None:
            self._preview.close()

    def _runner(self, previews: Previews, options: RunOptions) -> Runner:
        if self._interface == "spreadsheet":
            return SpreadsheetRunner(self._instructions, options, self._decimal)
        for sheet in filter(Path.exists, sheet_paths(options.log) if options.log else ()):
            _logger.warning(f'Warning: {sheet} is not read, as the interface is not "spreadsheet".')
        instructions = replace(self._instructions, is_logged=bool(options.run_id))
        if self._interface == "terminal":
            return TerminalRunner(instructions, previews, options)
        return BrowserRunner(instructions, previews, options, *self._address, self._hold)


def _user() -> str:
    with suppress(OSError, KeyError, ImportError):
        return getpass.getuser()
    return "anonymous"
