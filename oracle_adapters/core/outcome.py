"""What came back for one theta."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from oracle_adapters.core.diagnostics import WARNING, Diagnostic
from oracle_adapters.core.errors import InputError, UndecidedError
from oracle_adapters.core.trace import Trace, as_trace


@dataclass(frozen=True, init=False, eq=False)
class Outcome:
    """A label, and what else is known of the query. Give `label`, `robustness`, or both.

    Args:
        label: True or +1 for safe, False or -1 for unsafe. Without it, a robustness of 0 or more is safe.
        robustness: the signed distance to violating the requirement.
        trace: "time" and the signals, as arrays of one length.
        requirements: the outcome of each named requirement.
        warnings: what the model complained of on its way.
        values: the plain named numbers that the simulation gave, such as a gain or a mass.
        diagnostics: the doubts and notes about this query. Each of the `warnings` becomes one more note.
        units: the unit in which each value or signal came. It must be the same in every query.

    Examples:
        >>> Outcome(robustness=-0.25).label
        -1
    """

    label: int
    robustness: float | None
    trace: Trace | None
    requirements: Mapping[str, "Outcome"]
    diagnostics: tuple[Diagnostic, ...]
    values: Mapping[str, float]
    units: Mapping[str, str]

    def __init__(
        self,
        label: int | None = None,
        robustness: float | None = None,
        trace: Mapping[str, ArrayLike] | None = None,
        requirements: Mapping[str, "Outcome"] | None = None,
        warnings: Iterable[str] = (),
        values: Mapping[str, float] | None = None,
        diagnostics: Iterable[Diagnostic] = (),
        units: Mapping[str, str] | None = None,
    ) -> None:
        margin = None if robustness is None else as_robustness(robustness)
        if label is None:
            if margin is None:
                raise InputError("an Outcome needs a label or a robustness, but got neither.")
            if math.isnan(margin):
                raise UndecidedError("the robustness is NaN, which is neither safe nor unsafe.")
            label = margin >= 0
        object.__setattr__(self, "label", as_label(label))
        object.__setattr__(self, "robustness", None if margin is None or math.isnan(margin) else margin)
        object.__setattr__(self, "trace", None if trace is None else as_trace(trace))
        object.__setattr__(self, "requirements", dict(requirements or {}))
        texts = (warnings,) if isinstance(warnings, str) else warnings
        object.__setattr__(self, "diagnostics", (*diagnostics, *(Diagnostic(WARNING, str(text)) for text in texts)))
        object.__setattr__(self, "values", {str(name): float(value) for name, value in (values or {}).items()})
        object.__setattr__(self, "units", dict(units or {}))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each diagnostic."""
        return tuple(each.text for each in self.diagnostics)

    def noting(self, diagnostics: Iterable[Diagnostic] = (), values: Mapping[str, float] | None = None) -> "Outcome":
        """With further diagnostics and values. Doubts come first, so that no limit on their number drops one."""
        every = sorted(dict.fromkeys([*self.diagnostics, *diagnostics]), key=lambda each: not each.is_doubt)
        merged = {name: each for name, each in {**(values or {}), **self.values}.items() if not math.isnan(each)}
        return replace(self, values=merged, diagnostics=tuple(every))


def as_label(value: object) -> int:
    """+1 or -1 for a bool or ±1. Nothing else is guessed at: 0 is success to a shell and false to Python."""
    number = _scalar(value)
    if isinstance(number, bool):
        return 1 if number else -1
    if isinstance(number, Real) and float(number) in (1, -1):
        return int(float(number))
    raise InputError(f"a label must be True or +1 (safe), or False or -1 (unsafe), but got {reprlib.repr(number)}.")


def as_robustness(value: object) -> float:
    number = _scalar(value)
    if isinstance(number, bool) or not isinstance(number, Real):
        raise InputError(f"a robustness must be one number, but got {reprlib.repr(number)}.")
    return float(number)


def _scalar(value: object) -> object:
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 else value
