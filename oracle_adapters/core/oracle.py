"""The one interface behind which every simulator and person stands."""

from pathlib import Path
from types import MappingProxyType
from typing import Self

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.outcome import Outcome, as_label
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.trace import Trace


class Oracle:
    """Turns one theta, a mapping from names to values, into a label.

    A subclass overrides `label`, or `evaluate` if it knows more than the label, and `close` if it holds anything.
    With `model_files` and `label_settings`, a resumed run notices that the model has changed.

    Examples:
        >>> class Brake(Oracle):
        ...     def label(self, theta):
        ...         return 1 if theta["speed"] ** 2 / 16 < 40 else -1
        >>> Brake().evaluate({"speed": 30.0}).label
        -1
    """

    fixed_values: Theta = MappingProxyType({})
    """A study's fixed parameters, which a caller of `label`, `evaluate` or `trace` may leave out."""

    def label(self, theta: Theta) -> int:
        """+1 if the requirement holds at theta, else -1. Raises if the simulation fails."""
        return self.evaluate(theta).label

    def evaluate(self, theta: Theta) -> Outcome:
        """The label at theta, with the robustness and the trace where there are any."""
        if type(self).label is Oracle.label:
            raise InputError(f"{type(self).__name__} must define label(theta) or evaluate(theta).")
        return Outcome(as_label(self.label(theta)))

    def close(self) -> None:
        """Release processes, sockets and folders."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def trace(self, theta: Theta) -> Trace | None:
        """The trace at theta. It needs no verdict."""
        return self.evaluate(theta).trace

    def with_fixed_values(self, theta: Theta) -> Theta:
        return {**theta, **{name: value for name, value in self.fixed_values.items() if name not in theta}}

    def model_files(self) -> dict[str, Path]:
        """The files or folders that make up the model, by the names under which the log keeps their hashes."""
        return {}

    def label_settings(self) -> dict[str, object]:
        """Every setting that can change a label, as JSON values. A run is not resumed if one differs. No secrets."""
        return {}
