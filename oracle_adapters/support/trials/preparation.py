"""Gets an oracle ready for a box: the trials that come before its first query, and the runner that then answers."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from oracle_adapters.core.numerics import Numerics, Settings, in_words
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.support.capabilities import open_runner, prepare_for, refinable
from oracle_adapters.support.running.runner import Job, Runner, RunOptions
from oracle_adapters.support.trials.convergence import Convergence, study_convergence
from oracle_adapters.support.trials.progress import TrialProgress

_logger = logging.getLogger(__name__)

# A finer simulation may take this many times as long as the slowest so far, plus these seconds, before it is given up.
_PATIENCE_FACTOR = 20
_LEAST_PATIENCE = 60.0


class TrialRunner:
    """Puts trial simulations to a runner. They are no queries, and get no row in the log."""

    def __init__(self, runner: Runner, expected_seconds: float = 0) -> None:
        self._runner = runner
        self._slowest = expected_seconds
        self._progress = TrialProgress()
        self.count = 0

    def __call__(self, points: Sequence[Theta], settings: Settings | None = None) -> list[Outcome | None]:
        """The outcome at each point, at other numerical `settings` if given. None where it failed."""
        limit = None if settings is None or not self._slowest else _LEAST_PATIENCE + _PATIENCE_FACTOR * self._slowest
        jobs = [Job(number, theta, numerics=settings, timeout=limit) for number, theta in enumerate(points)]
        outcomes: list[Outcome | None] = [None] * len(jobs)
        began = time.monotonic()
        with self._progress.during(f"trying {in_words(settings)}" if settings else "probing the model"):
            for answer in self._runner.answer(jobs) if jobs else ():
                outcomes[answer.id] = answer.outcome
                if answer.status != "timeout":
                    self._slowest = max(self._slowest, time.monotonic() - began)
                began = time.monotonic()
        self.count += len(jobs)
        return outcomes


@dataclass(frozen=True)
class Prepared:
    runner: Runner
    warnings: list[str]
    """Doubts are among them."""
    convergence: Convergence | None


@contextmanager
def prepare(
    oracle: Oracle, parameters: Sequence[Parameter], options: RunOptions, numerics: Numerics | None, warnings: list[str]
) -> Iterator[Prepared]:
    """Open the oracle's runner, after choosing those of its `numerics` that the user left unset.

    `warnings` are what `prepare_for` gave. They are void if the settings change, and are then gathered anew.
    """
    with ExitStack() as stack:
        before = oracle.label_settings() if numerics else {}
        runner = stack.enter_context(open_runner(oracle, options))
        convergence = None
        if numerics is not None:
            convergence = study_convergence(numerics, parameters, TrialRunner(runner))
            if any(before[key] != value for key, value in convergence.settings.items()):
                stack.close()
                refinable(oracle).use_numerics(convergence.settings)
                warnings = prepare_for(oracle, parameters)
                runner = stack.enter_context(open_runner(oracle, options))
            if convergence.chosen:
                _logger.warning(f"Chose {in_words(convergence.chosen)}, as the defaults did not agree with finer ones.")
            warnings = [*filter(None, [convergence.doubt]), *warnings]
        yield Prepared(runner, warnings, convergence)
