"""One input as it was declared, which theta turns into a curve."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.domain import Domain
from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.requirements import Expression
from oracle_adapters.core.units import SAME, Linear
from oracle_adapters.support.inputs.curves import Curve, Modulated, Polyline, Sine

LENGTHS = ("duration", "interval")
_LEVELS = ("value", "before", "after", "amplitude", "frequency", "phase", "offset", "scale")
"""The keys that may read `time`. The others are times themselves."""


@dataclass(frozen=True)
class Input:
    name: str
    kind: str
    numbers: Mapping[str, float | Expression]
    table: Polyline | None = None
    path: Path | None = None
    column: str = ""
    conversions: tuple[Linear, Linear] = (SAME, SAME)
    """Those that the times and the values of its table have had."""
    controls: tuple[str, ...] = ()
    """The parameters that are its control points, in the order of time."""

    @property
    def place(self) -> str:
        return place_of(self.name)

    @property
    def names(self) -> set[str]:
        """All that it reads."""
        return {*self.controls, *(name for each in self._expressions().values() for name in each.names)}

    def check_names(self, known: Collection[str]) -> None:
        if missing := [name for name in self.controls if name not in known]:
            raise InputError(
                f"{self.place} needs a value for each control point, from {self.controls[0]} to {self.controls[-1]},"
                f' but "{missing[0]}" is not a parameter.'
            )
        for key, expression in self._expressions().items():
            if "time" in expression.names and "time" not in known and key not in _LEVELS:
                raise InputError(f'{self.place}.{key} is a time itself, so it cannot read "time".')
            try:
                expression.check_names([*known, "time"])
            except InputError as error:
                raise InputError(f"{self.place}: {error}") from None

    def settings(self) -> dict[str, object]:
        numbers = {key: getattr(number, "source", number) for key, number in self.numbers.items()}
        table: dict[str, object] = {} if self.table is None else {"column": self.column, "linear": self.table.linear}
        if self.conversions != (SAME, SAME):
            table["converted"] = [[each.factor, each.offset] for each in self.conversions]
        return {"kind": self.kind, **numbers, **table, **({"points": len(self.controls)} if self.controls else {})}

    def curve(self, theta: Theta) -> Curve:
        self.check_names(theta)
        read = {name: theta[name] for name in self.names if name in theta}
        if self.controls:
            return self._through_control_points(read)
        if "time" not in self.names - read.keys():
            return self._curve(self._numbers(read))
        # Levels that differ show every place at which the real ones can jump.
        stand_ins = {key: float(key in ("after", "scale")) for key in self.numbers if key in _LEVELS}
        times = {key: self._number(key, read) for key in self.numbers if key not in _LEVELS}
        numbers = {name: float(value) for name, value in read.items() if not isinstance(value, str)}
        formula = (self._expressions()["value"].tree, numbers) if self.kind == "constant" else None
        return Modulated(partial(self._value, read), self.table or self._curve(stand_ins | times), formula)

    def doubts_over(
        self, domain: Domain, start: float, stop: float, constants: Callable[[Theta], Theta] = dict
    ) -> list[Diagnostic]:
        """A doubt if all its corners lie on one side of the simulated time, all over the box."""
        knots: list[float] = []
        for shares in ((0, 0), (1, 1), (0, 1), (1, 0)):
            theta = domain.at([shares[at % 2] for at in range(domain.dimension)])
            with suppress(SimulationError):
                curve = self.curve(constants(theta))
                knots += curve.knots if not isinstance(curve, Polyline) or len(set(curve.values)) > 1 else ()
        if not knots or (max(knots) >= start and min(knots) <= stop):
            return []
        text = (
            f"{self.place} changes only between the times {min(knots):g} and {max(knots):g}, but the simulation runs"
            f" from {start:g} to {stop:g}, and sees a constant. An input's times are the model's own, and do not count"
            " from start_time as windows do. Change its times, or start_time, or simulate for longer."
        )
        return [Diagnostic("input-time", text)]

    def _level(self, value: float) -> float:
        """The value as the model takes it."""
        return value

    def _value(self, theta: Theta, time: float, within: float) -> float:
        n = self._numbers({**theta, "time": time})
        if self.table is not None:
            return self._level(n["offset"] + n["scale"] * self.table.at(time, within))
        return self._curve(n).at(time, within)

    def _curve(self, n: Mapping[str, float]) -> Polyline | Sine:
        if self.kind == "sine":
            return Sine(n["amplitude"], n["frequency"], n["phase"], n["offset"])
        if self.kind == "ramp":
            return Polyline([n["start"], n["start"] + n["duration"]], [n["before"], n["after"]], linear=True)
        if self.table is not None:
            knots, linear = self.table.knots, self.table.linear
            values = [n["offset"] + n["scale"] * value for value in self.table.values]
        elif self.kind == "step":
            knots, values, linear = [n["at"]] * 2, [n["before"], n["after"]], False
        else:
            knots, values, linear = [], [n["value"]], False
        return Polyline(knots, [*map(self._level, values)], linear)

    def _through_control_points(self, theta: Theta) -> Polyline:
        start, stop = self._number("start", theta), self._number("stop", theta)
        if stop <= start:
            raise SimulationError(f"{self.place}.stop comes out as {stop:g}, which is not after start = {start:g}.")
        linear, count = self.kind == "piecewise-linear", len(self.controls)
        knots = [start + (stop - start) * index / (count - linear) for index in range(count)]
        if texts := [name for name in self.controls if isinstance(theta[name], str)]:
            raise InputError(f'{self.place} has the control point "{texts[0]}", which is text and not a number.')
        return Polyline(knots, [self._level(float(theta[name])) for name in self.controls], linear)

    def _expressions(self) -> dict[str, Expression]:
        return {key: number for key, number in self.numbers.items() if isinstance(number, Expression)}

    def _numbers(self, theta: Theta) -> dict[str, float]:
        return {key: self._number(key, theta) for key in self.numbers}

    def _number(self, key: str, theta: Theta) -> float:
        given = self.numbers[key]
        number = float(given(theta)) if isinstance(given, Expression) else given
        if not math.isfinite(number) or (key in LENGTHS and number < 0):
            when = f", at time {theta['time']:g}" if "time" in theta else ""
            raise SimulationError(f"{self.place}.{key} comes out as {number:g} at this theta{when}.")
        return number


def place_of(name: str) -> str:
    return f'oracle.inputs."{name}"'
