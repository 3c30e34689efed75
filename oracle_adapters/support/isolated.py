"""The base of oracles whose model is never loaded into the caller's process."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import OracleError, SimulationError
from oracle_adapters.core.numerics import Settings
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.core.trace import Trace
from oracle_adapters.support.capabilities import numerics_of, prepare_for, preview_of, standard_runner
from oracle_adapters.support.graphics import Picture
from oracle_adapters.support.running.runner import Method, Runner, RunOptions
from oracle_adapters.support.running.sandbox import START_LIMIT, SandboxProxy
from oracle_adapters.support.trials.preparation import prepare


class IsolatedOracle(SandboxProxy, Oracle):
    """Passes each query on to `inner()`, in a child process.

    A subclass pickles with all that another machine needs, and releases what `inner()` made in `close`.
    """

    timeout: float | None = None
    """Seconds for one query, unless a run sets its own limit."""

    box: Sequence[Parameter] | None = None
    """The study's, until the numerical settings have been chosen for it: by a run, or else before the first answer."""

    def label(self, theta: Theta) -> int:
        return int(self._ask("label", theta))

    def evaluate(self, theta: Theta) -> Outcome:
        outcome: Outcome = self._ask("evaluate", theta)
        return outcome

    def evaluate_with(self, theta: Theta, settings: Settings) -> Outcome:
        outcome: Outcome = self.call("evaluate_with", dict(theta), settings, timeout=self.timeout)
        return outcome

    def trace(self, theta: Theta) -> Trace | None:
        trace: Trace | None = self._ask("trace", theta)
        return trace

    def preview(self, theta: Theta) -> Trace | Picture | None:
        preview: Trace | Picture | None = self._ask(preview_of, theta)
        return preview

    def prepare_for(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        try:
            return list(self.call(prepare_for, parameters, timeout=START_LIMIT))
        except SimulationError as error:
            raise OracleError(f"the model could not be prepared: {error}") from None

    @contextmanager
    def open_runner(self, options: RunOptions) -> Iterator[Runner]:
        self.box = None
        with self, standard_runner(self, replace(options, timeout=options.timeout or self.timeout)) as runner:
            yield runner

    def _ask(self, method: Method, theta: Theta) -> Any:
        box, self.box = self.box, None
        if box is not None and (numerics := numerics_of(self)):
            with prepare(self, box, RunOptions(), numerics, prepare_for(self, box)) as prepared:
                for doubt in (each for each in prepared.diagnostics if each.is_doubt):
                    warnings.warn(doubt.text, stacklevel=3)
        return self.call(method, self.with_fixed_values(theta), timeout=self.timeout)
