"""Inputs as samples, for a simulator that safeset does not step itself, and for whoever reads a counterexample.

Straight lines join the samples, and a time that is given twice is a jump.

A formula gets up to 100,000 samples, so that the lines stay within 0.1% of its range.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.domain import Domain
from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.core.requirements import Expression, Requirement
from oracle_adapters.core.requirements.axis import Axis
from oracle_adapters.core.requirements.requirement import Duration
from oracle_adapters.core.rounding import DOUBLE
from oracle_adapters.core.trace import Signal, Trace
from oracle_adapters.support.inputs.curves import GOLDEN_SECTION, Curve, Modulated, Polyline, Sine, probes_of, values_at
from oracle_adapters.support.inputs.input import Input
from oracle_adapters.support.inputs.parsing import InputTarget, control_points, entries, parse_input
from oracle_adapters.support.tables import write_rows

MAX_SAMPLES = 100_000

_SAMPLES_OF_A_CURVE = 1000
"""To begin with. More are added wherever straight lines would miss the curve."""
_TOLERANCE = 1e-3
"""The share of its range by which straight lines may miss a curve."""
_SHORTEST = 1e-9
"""The share of the whole time within which a formula's jump is located."""


@dataclass(frozen=True)
class InputSignal:
    """Call it with a time, or with an array of times. At a jump it has the later value."""

    curve: Curve

    def __call__(self, time: ArrayLike) -> Any:
        if np.ndim(time) == 0:
            return self.curve.at(now := float(time), now)  # type: ignore[arg-type]
        times = np.asarray(time, dtype=float)
        return values_at(self.curve, times.ravel()).reshape(times.shape)


class SampledInputs:
    """The table `inputs` of a function, a program or a worker.

    They run from `start_time`, or 0, for the `duration`, or else as far as the requirement's windows reach.
    """

    def __init__(
        self, given: Mapping[str, object] | None, requirement: Requirement | None, axis: Axis, duration: Duration
    ) -> None:
        horizon = requirement.horizon if requirement and not requirement.unbounded else 0
        self._start = axis.start if isinstance(axis.start, float) else 0.0
        self._stop = self._start + (duration if isinstance(duration, float) else horizon or math.inf)
        self.judged = requirement.names if requirement else ()
        """The names that the requirement reads."""
        self.control_points = control_points(given or {})
        ports = ((InputTarget(name, self._start, self._stop), each) for name, each in entries(given or {}, "inputs"))
        self._inputs = [parse_input(port, each) for port, each in ports]
        self.names = [each.name for each in self._inputs]
        for each in self._inputs:
            if each.numbers.get("stop") == math.inf:
                raise InputError(
                    f"{each.place} has no end, as no window of the requirement gives one. Give it a `stop`, or give"
                    " the oracle a `duration`."
                )

    def check(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        """Raises if they do not fit the box."""
        known = [each.name for each in parameters]
        for each in self._inputs:
            each.check_names(known)
            if each.name in ("time", *known):
                raise InputError(f"{each.place} has the name of a parameter, or of the time. Rename one.")
        domain = Domain.of(parameters)
        return [doubt for each in self._inputs for doubt in each.doubts_over(domain, self._start, self._stop)]

    def reads(self) -> set[str]:
        return {name for each in self._inputs for name in each.names}

    def signals(self, theta: Theta) -> dict[str, InputSignal]:
        return {each.name: InputSignal(each.curve(theta)) for each in self._inputs}

    def samples(self, theta: Theta) -> dict[str, dict[str, list[float]]]:
        """Each on its own times, as a worker gets them."""
        tables = {each.name: _table({"value": each.curve(theta)}, self._start, self._stop) for each in self._inputs}
        return {name: {key: signal.tolist() for key, signal in table.items()} for name, table in tables.items()}

    def table(self, theta: Theta) -> Trace:
        return _table({each.name: each.curve(theta) for each in self._inputs}, self._start, self._stop)

    def added_to(self, trace: Trace, theta: Theta) -> Trace:
        """With the inputs that the requirement reads, and that the simulator did not give back."""
        lacking = [each for each in self._inputs if each.name in self.judged and each.name not in trace]
        return {**trace, **{each.name: InputSignal(each.curve(theta))(trace["time"]) for each in lacking}}

    def files(self) -> dict[str, Path]:
        return {f"inputs.{each.name}": each.path for each in self._inputs if each.path}

    def settings(self) -> dict[str, object]:
        return {"inputs": {each.name: each.settings() for each in self._inputs}} if self._inputs else {}


def received(samples: Mapping[str, Mapping[str, Sequence[float]]]) -> dict[str, InputSignal]:
    """The inverse of `SampledInputs.samples`."""
    return {name: InputSignal(Polyline(each["time"], each["value"], linear=True)) for name, each in samples.items()}


def logged_inputs(settings: Mapping[str, Any], theta: Theta, end: float = math.inf) -> Trace | None:
    """A query's inputs, from its oracle's `label_settings`. `end` is that of its trace, in case they state none.

    None if there are none. Tables that were read from a file are left out, as the log has only their hash.
    """
    known: dict[str, Any] = dict(theta)
    curves = {}
    for name, source in (settings.get("constants") or {}).items():
        with suppress(InputError):
            known[name] = Expression(source)(known)
    for name, logged in (settings.get("inputs") or {}).items():
        if (kind := logged["kind"]) not in ("csv", "ticks"):
            numbers = {key: each for key, each in logged.items() if key not in ("kind", "points")}
            numbers = {key: Expression(each) if isinstance(each, str) else each for key, each in numbers.items()}
            controls = tuple(f"{name}_{number + 1}" for number in range(logged.get("points", 0)))
            with suppress(InputError, SimulationError):  # it reads a constant that is a function
                curves[name] = Input(name, kind, numbers, controls=controls).curve(known)
    start = settings["start_time"] if isinstance(settings.get("start_time"), int | float) else 0.0
    length = settings["duration"] if isinstance(settings.get("duration"), int | float) else end - start
    return _table(curves, start, settings.get("stop_time") or start + length) if curves else None


def write_inputs(path: Path, inputs: Trace) -> None:
    """A study replays each column with `name = { kind = "csv", path = "..." }`."""
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_rows(stream, [list(inputs), *np.column_stack(list(inputs.values())).tolist()])


def _table(curves: Mapping[str, Curve], start: float, stop: float) -> dict[str, Signal]:
    knots = [knot for curve in curves.values() for knot in curve.knots]
    smooth = {name: curve for name, curve in curves.items() if not isinstance(curve, Polyline)}
    if smooth and math.isinf(stop):
        raise InputError(f'the input "{next(iter(smooth))}" has no end. Give the oracle a `duration`.')
    grid = np.linspace(start, stop, _SAMPLES_OF_A_CURVE + 1) if smooth else [start, *[stop] * math.isfinite(stop)]
    times = np.union1d(grid, [knot for knot in knots if knot > start])
    for name in smooth:
        times = _refined(times, smooth[name], name)
    jumps = sorted({jump for curve in curves.values() for jump in curve.jumps() if jump > start})
    places, table = times.searchsorted(jumps), {}
    for name, curve in curves.items():
        before = [curve.at(now, math.nextafter(now, -math.inf)) for now in jumps]
        table[name] = np.insert(values_at(curve, times), places, before)
    return {"time": np.insert(times, places, jumps), **table}


def _refined(times: Signal, curve: Sine | Modulated, name: str) -> Signal:
    """Halve each interval in which a straight line misses the curve, until it misses it nowhere."""
    values, probes = values_at(curve, times), probes_of(curve, times[0], times[-1])
    truth, unchecked = values_at(curve, probes), np.arange(len(times) - 1)
    tolerance = _TOLERANCE * max(np.ptp(truth), np.ptp(values), DOUBLE * np.abs(truth).max() / _TOLERANCE)
    while unchecked.size:
        inner = times[unchecked] + GOLDEN_SECTION * np.diff(times)[unchecked]
        looked_at, found = np.append(probes, inner), np.append(truth, values_at(curve, inner))
        missed = looked_at[np.abs(np.interp(looked_at, times, values) - found) > tolerance]
        split = np.unique(times.searchsorted(missed, side="right").clip(1, len(times) - 1)) - 1
        split = split[np.diff(times)[split] > max(_SHORTEST * (times[-1] - times[0]), DOUBLE * np.abs(times).max())]
        if len(times) + len(split) > MAX_SAMPLES:
            raise InputError(
                f'the input "{name}" changes so fast that it takes more than the limit of {MAX_SAMPLES:,} samples.'
                " Shorten the `duration`, or let the simulator compute it from theta."
            )
        middles = (times[split] + times[split + 1]) / 2
        times, values = np.insert(times, split + 1, middles), np.insert(values, split + 1, values_at(curve, middles))
        unchecked = np.add.outer(split + np.arange(len(split)), [0, 1]).ravel()
    return times
