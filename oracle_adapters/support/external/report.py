"""What an outside simulator says about one theta, as JSON, and the outcome that may be drawn from it.

safeset's own workers send further keys. `requirement` is the one that the worker has applied, which must be the
study's. `requirements` holds the label and robustness of each named one. `warnings` is a list of texts, and `doubts` a
list of objects with a `kind` and a `text`.
"""

import base64
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from oracle_adapters.core.diagnostics import WARNING, Diagnostic
from oracle_adapters.core.errors import InputError, SimulationError, UndecidedError
from oracle_adapters.core.outcome import Outcome, as_label
from oracle_adapters.core.parameter import Choice, Theta
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.requirements.axis import Axis
from oracle_adapters.core.requirements.requirement import Duration, held_to
from oracle_adapters.core.trace import Signal, Trace, as_trace, named_results, refuse_several_objects, single_values

MAX_BYTES = 64 * 2**20
MAX_SIGNALS = 10_000
RESULT_KEYS = frozenset({"label", "robustness", "trace", "values", "error"})
"""A result has at least one."""

_MOST_DIAGNOSTICS = 20
_SAMPLE_TYPES = {int, float, bool, type(None)}


class Malformed(SimulationError):
    """The text breaks the format, which is the fault of the program that wrote it and not of theta."""


@dataclass(frozen=True)
class Report:
    label: int | None = None
    robustness: float | None = None
    signals: Mapping[str, Signal] | None = None
    ended_early: bool = False
    error: str | None = None
    parts: Mapping[str, "Report"] = field(default_factory=dict)
    """The verdict of each named requirement."""
    judged_by: object = None
    """The text of the requirement, if the simulator has applied one itself: it may know more than its trace shows."""
    values: Mapping[str, float] = field(default_factory=dict)
    diagnostics: tuple[Diagnostic, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of each signal or value that came with one."""

    @classmethod
    def of(cls, returned: Any) -> "Report":
        """Of what a Python model returns: an `Outcome`, signals and values, or a label."""
        if isinstance(returned, Outcome):
            parts = {name: cls(part.label, part.robustness) for name, part in returned.requirements.items()}
            report = cls(returned.label, returned.robustness, returned.trace, parts=parts)
            return replace(report, values=returned.values, diagnostics=returned.diagnostics, units=returned.units)
        if hasattr(returned, "items") or getattr(getattr(returned, "dtype", None), "names", None):
            results, units = with_units_apart(named_results(returned))
            signals, values = single_values(results)
            if not signals and "time" in values:  # a trace of one row
                return cls(signals={name: np.array([value]) for name, value in values.items()}, units=units)
            return cls(signals=signals or None, values=values, units=units)
        try:
            return cls(as_label(returned))
        except InputError as error:
            raise InputError(f"{error} For a robustness, return Outcome(robustness=...).") from None

    def fields(self) -> dict[str, Any]:
        """As a worker sends it. `read_report` is the inverse."""
        optional = {
            "trace": self.signals and {name: signal.tolist() for name, signal in self.signals.items()},
            "values": dict(self.values),
            "units": dict(self.units),
            "requirements": {name: part.fields() for name, part in self.parts.items()},
            "warnings": [each.text for each in self.diagnostics if each.kind == WARNING],
            "doubts": [vars(each) for each in self.diagnostics if each.is_doubt],
            "notes": [vars(each) for each in self.diagnostics if not each.is_doubt and each.kind != WARNING],
        }
        return {"label": self.label, "robustness": self.robustness} | {
            key: each for key, each in optional.items() if each
        }

    def trace(self, axis: str = "time") -> Trace | None:
        if self.error is not None:
            raise SimulationError(self.error)
        # Whoever has judged a trace has renamed its axis.
        renamed = self.signals is not None and axis not in self.signals and (self.judged_by or self.parts)
        try:
            if self.signals is None:
                return None
            trace = as_trace(self.signals, "time" if renamed else axis)
            refuse_several_objects(trace["time"], trace.items() if self.label is None else ())
            return trace
        except InputError as error:
            raise SimulationError(f"the simulator's trace is unusable: {error}") from None

    def outcome(
        self,
        requirement: Requirement | None,
        theta: Theta,
        duration: Duration = None,
        axis: Axis | None = None,
        completed: Callable[[Trace], Trace] = lambda trace: trace,
    ) -> Outcome:
        """Raises a SimulationError unless all that was reported agrees on one label.

        `completed` adds to a trace the signals that the verifier knows itself.
        """
        axis = axis or (requirement.axis if requirement else Axis())
        try:
            trace = self.trace(axis.name)
            outcome = self._outcome(trace and completed(trace), requirement, theta).noting(
                self.diagnostics, self.values
            )
            return held_to(duration, outcome, requirement, theta, axis)
        except InputError as error:
            raise SimulationError(f"the simulator's trace cannot be judged: {error}") from None

    def _outcome(self, trace: Trace | None, requirement: Requirement | None, theta: Theta) -> Outcome:
        claimed = self._claim()
        premature = self.ended_early and claimed == 1
        stands = claimed is not None and not premature
        # Beside a verdict, values that are only a part of what the requirement reads are just for the log.
        judgeable = trace is not None or (
            requirement is not None
            and bool(self.values)
            and (claimed is None or {*self.values, *theta}.issuperset(requirement.names))
        )
        if judgeable and requirement is not None and not (stands and self.judged_by == requirement.source):
            judged = requirement.evaluate({**self.values, **(trace or {})}, theta, ended_early=self.ended_early)
            if claimed not in (None, judged.label):
                raise SimulationError(
                    f"the simulator says {claimed:+d}, but the requirement gives {judged.label:+d} on its results."
                    " Have it send only its results, or judge them by the same requirement."
                )
            return judged
        if claimed is None and (trace is not None or self.values):
            raise SimulationError(
                "the simulator sent no verdict, and there is no requirement to judge its results by. Give a"
                " requirement, or have it send a label or a robustness."
            )
        if claimed is None and requirement is not None and not requirement.is_temporal:
            return requirement.evaluate(None, theta)
        if claimed is None:
            raise UndecidedError("the simulator sent null, which may stand for NaN or Inf. Send the label as well.")
        if premature:
            raise UndecidedError("the simulation ended early, so its safe verdict does not count.")
        parts = {name: part.outcome(None, theta) for name, part in self.parts.items()}
        if claimed > min((part.label for part in parts.values()), default=1):
            raise SimulationError("the simulator says +1, but also that one of the requirements is violated.")
        return Outcome(claimed, self.robustness, trace, parts)

    def _claim(self) -> int | None:
        if self.robustness is None:
            return self.label
        if math.isnan(self.robustness):
            if self.label == -1:
                return -1
            raise UndecidedError("the robustness is NaN, which is neither safe nor unsafe.")
        if self.label is None:
            return 1 if self.robustness >= 0 else -1
        # A robustness of 0 fits either label: a bound may be strict, and Octave writes 1e-17 as 0.
        if self.label * self.robustness < 0:
            raise SimulationError(
                f"the label {self.label:+d} contradicts the robustness {self.robustness:g}. A safe label needs a"
                " robustness of 0 or more, and an unsafe one of 0 or less."
            )
        return self.label


def with_units_apart(results: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The bare numbers of a Python model's results, and the units of those that are pint's quantities."""
    units = {name: f"{each.units:~C}" or "1" for name, each in results.items() if hasattr(each, "m_as")}
    return {name: each.magnitude if name in units else each for name, each in results.items()}, units


def plain(theta: Theta) -> dict[str, Choice]:
    """Theta in the types that JSON has."""
    values: dict[str, Choice] = {}
    for name, value in theta.items():
        if isinstance(value, str | bool):
            values[name] = value
        elif isinstance(value, Real) and math.isfinite(value):
            values[name] = int(value) if isinstance(value, Integral) else float(value)
        else:
            raise InputError(f'theta must hold finite numbers or text, but "{name}" is {value!r}.')
    return values


def read_object(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_BYTES:
        raise Malformed(f"its {len(data):,} bytes are past the limit of {MAX_BYTES // 2**20} MiB")
    try:
        found = json.loads(data.decode("utf-8-sig", errors="replace"), object_pairs_hook=_without_repeats)
    except RecursionError:
        raise Malformed("it is nested too deep") from None
    except ValueError as error:
        raise Malformed(f"it is not JSON: {error}") from None
    if not isinstance(found, dict):
        raise Malformed("it is not a JSON object")
    return found


def read_report(fields: Mapping[str, Any]) -> Report:
    if not fields.keys() & RESULT_KEYS:
        raise Malformed('it holds none of "label", "robustness", "trace", "values" and "error"')
    given = {key: value for key, value in fields.items() if value not in (None, [])}
    if "error" in given:
        error = given["error"] if isinstance(given["error"], str) else quote(given["error"])
        return Report(error=error.strip() or 'the simulator sent an empty "error". On success, leave that key out.')
    ended_early, parts = given.get("ended_early", False), given.get("requirements", {})
    if ended_early not in (True, False):
        raise Malformed(f'"ended_early" must be true or false, but is {quote(ended_early)}')
    if not isinstance(parts, dict) or not all(isinstance(part, dict) for part in parts.values()):
        raise Malformed('"requirements" must map each name to an object with its label and robustness')
    units = given.get("units", {})
    if not isinstance(units, dict) or not all(isinstance(unit, str) for unit in units.values()):
        raise Malformed('"units" must map names to texts')
    return Report(
        *_verdict(given),
        signals=_signals(given["trace"]) if "trace" in given else None,
        ended_early=bool(ended_early),
        parts={name: Report(*_verdict(part)) for name, part in parts.items()},
        judged_by=given.get("requirement"),
        values=_values(given.get("values", {})),
        diagnostics=_diagnostics(given),
        units=units,
    )


def quote(value: object) -> str:
    """A received value, short enough for a message."""
    if isinstance(value, list | dict):
        return "an array" if isinstance(value, list) else "an object"
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 200 else f"{len(text):,} characters long"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise Malformed("it gives a key twice")
    return found


def _verdict(fields: Mapping[str, Any]) -> tuple[int | None, float | None]:
    label, robustness = fields.get("label"), fields.get("robustness")
    if isinstance(label, bool):
        label = 1 if label else -1
    if label not in (None, 1, -1):
        raise Malformed(f'"label" must be 1 or true (safe), or -1 or false (unsafe), but is {quote(label)}')
    if robustness is not None and type(robustness) not in (int, float):
        raise Malformed(f'"robustness" must be a number, but is {quote(robustness)}')
    # Through text, a whole number that is too large for a float becomes infinite, as 1e999 does.
    return None if label is None else int(label), None if robustness is None else float(str(robustness))


def _signals(trace: object) -> dict[str, Signal]:
    if not isinstance(trace, dict) or len(trace) > MAX_SIGNALS:
        raise Malformed(f'"trace" must map "time" and up to {MAX_SIGNALS:,} names to arrays of numbers')
    signals = {}
    for name, values in trace.items():
        if isinstance(values, dict) and list(values) == ["float64"]:
            try:
                signals[name] = np.frombuffer(base64.b64decode(values["float64"], validate=True), "<f8").astype(float)
            except (TypeError, ValueError):
                raise Malformed(f"the signal {quote(name)} is not Base64 of whole doubles") from None
            continue
        samples = values if isinstance(values, list) else [values]  # Octave writes an array of one as a number
        if not set(map(type, samples)) <= _SAMPLE_TYPES:
            raise Malformed(f"the signal {quote(name)} must be a flat array of numbers")
        try:
            signals[name] = np.array(samples, dtype=float)
        except OverflowError:
            raise Malformed(f"the signal {quote(name)} holds a number that is too large") from None
    return signals


def _values(values: object) -> dict[str, float]:
    if (
        not isinstance(values, dict)
        or len(values) > MAX_SIGNALS
        or not set(map(type, values.values())) <= _SAMPLE_TYPES
    ):
        raise Malformed(f'"values" must map up to {MAX_SIGNALS:,} names to one number each')
    # Through text, as a robustness is. A null is a value that is missing.
    spelled = {None: "nan", True: "1", False: "0"}
    return {name: float(spelled.get(value) or str(value)) for name, value in values.items()}


def _diagnostics(given: Mapping[str, Any]) -> tuple[Diagnostic, ...]:
    """Doubts come first, and each kind before any repeat, so that the limit on their number hides no kind."""

    def listed(key: str) -> list[Any]:
        items = given.get(key, [])
        return items if isinstance(items, list) else [items]  # Octave writes an array of one as its item

    found = []
    for key in ("doubts", "notes"):
        for item in listed(key):
            if not (isinstance(item, dict) and all(isinstance(item.get(name), str) for name in ("kind", "text"))):
                raise Malformed(f'each of "{key}" must be an object with the texts "kind" and "text"')
            said = Diagnostic(item["kind"][:40], item["text"], item.get("contests") is True)
            # A simulator's doubt stays one, even if safeset has a note of the same name.
            found.append(said if said.is_doubt or key == "notes" else replace(said, kind=f"simulator-{said.kind}"))
    found += [Diagnostic(WARNING, text) for text in listed("warnings") if isinstance(text, str)]
    one_of_each = {each.kind: each for each in found}.values()
    kept = list(dict.fromkeys([*one_of_each, *found]))[:_MOST_DIAGNOSTICS]
    return tuple(each for each in dict.fromkeys(found) if each in kept)
