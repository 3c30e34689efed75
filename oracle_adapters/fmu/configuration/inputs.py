"""What feeds an FMU's input: a curve that suits its variable, the ticks of a clock, or another FMU.

A connection is written "controller.force -> vehicle.force".
"""

import math
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.requirements import Expression
from oracle_adapters.core.requirements.syntax import Name
from oracle_adapters.core.units import SAME, Linear, Unit, conversion
from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.model.catalogue import Catalogue, Slot
from oracle_adapters.fmu.model.system import Link
from oracle_adapters.support.inputs.curves import Curve, transformed
from oracle_adapters.support.inputs.input import LENGTHS, Input, place_of
from oracle_adapters.support.inputs.parsing import InputTarget, parse_input

_MAX_TICKS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class FmuInput(Input):
    slot: Slot
    unit: Unit
    change: Linear
    """From the input, which may be a system's connector, to the variable in `slot`."""

    @property
    def is_clock(self) -> bool:
        return self.kind == "ticks"

    def curve(self, theta: Theta) -> Curve:
        curve = super().curve(theta)
        return curve if self.change == SAME else transformed(curve, self.change)

    def in_units(self, units: Mapping[str, str]) -> "FmuInput":
        """A key that is just a parameter's name takes that parameter in the key's own unit. `units` go by parameter."""
        wanted: dict[str, Unit | str] = dict.fromkeys(("value", "before", "after", "amplitude", "offset"), self.unit)
        wanted |= dict.fromkeys(("at", "start", "stop", *LENGTHS), "s") | {"frequency": "Hz", "phase": "rad"}
        numbers = dict(self.numbers)
        for key, number in self.numbers.items():
            if isinstance(number, Expression) and isinstance(number.tree, Name) and key in wanted:
                name, place = number.tree.name, f'{self.place}.{key} = "{number.source}"'
                relative = self.slot.variable.relative or key == "amplitude" or (key, self.kind) == ("offset", "csv")
                if (change := conversion(units.get(name, ""), wanted[key], place, relative=relative)) != SAME:
                    numbers[key] = Expression(f"{change.factor!r} * ({number.source}) + {change.offset!r}")
        if odd := [name for name in self.controls if conversion(units.get(name, ""), self.unit, name) != SAME]:
            raise InputError(f'{self.place} is in {self.unit.name}. Give its control point "{odd[0]}" that unit.')
        return replace(self, numbers=numbers)

    def ticks(self, theta: Theta, stop: float) -> list[float]:
        """The times at which a triggered clock ticks."""
        numbers = self._numbers(theta)
        interval = numbers.pop("interval")
        counts = {at: (stop - at) / interval if interval else 0 for at in numbers.values()}
        if sum(counts.values()) > _MAX_TICKS:
            raise SimulationError(f"{self.place} has more than the limit of {_MAX_TICKS:,} ticks at this theta.")
        return sorted({at + n * interval for at, count in counts.items() for n in range(math.floor(count + 1e-9) + 1)})

    def _level(self, value: float) -> float:
        variable = self.slot.variable
        return int(variable.convert(value, self.place)) if variable.is_whole else value


def drive(slot: Slot, given: object, experiment: Experiment, catalogue: Catalogue) -> Iterator[FmuInput]:
    """One input for each variable that the slot sets."""
    place, unit = place_of(slot.name), catalogue.unit(slot)
    for target, change in catalogue.targets(slot, place):
        variable = target.variable
        if variable.causality != "input" and (variable.causality, variable.variability) != ("parameter", "tunable"):
            raise InputError(
                f"{place} is neither an input nor a tunable parameter. To give it a value, use oracle.fixed."
            )
        if change != SAME and not variable.is_real:
            raise InputError(f'{place} reaches "{target.name}" through a transformation, which needs real numbers.')
        nature = variable.type, variable.is_real, variable.is_continuous, unit, variable.relative
        parsed = parse_input(InputTarget(slot.name, experiment.start, experiment.stop, *nature), given)
        yield FmuInput(**vars(parsed), slot=target, unit=unit, change=change)


@dataclass(frozen=True)
class Connection:
    source: Slot
    target: Slot
    change: Linear
    """Its conversion of units, and then whatever else a system's description does to the value."""

    def __str__(self) -> str:
        ends = f"{self.source.name} -> {self.target.name}"
        if self.change == SAME:
            return ends
        return f"{ends} (times {self.change.factor!r}, plus {self.change.offset!r})"

    def passed(self, value: float) -> float:
        return value if self.change == SAME else self.change(value)


def linked(link: Link, catalogue: Catalogue) -> Connection:
    place = f'in the system\'s connection "{link.source} -> {link.target}",'
    return _connection([link.source, link.target], place, catalogue, link.change)


def parse_connection(text: object, catalogue: Catalogue) -> Connection:
    ends = [end.strip() for end in text.split("->")] if isinstance(text, str) else []
    if len(ends) != 2:
        raise InputError(f'oracle.connections: write "name.output -> name.input", not {reprlib.repr(text)}.')
    return _connection(ends, f'oracle.connections: in "{text}",', catalogue)


def _connection(ends: list[str], place: str, catalogue: Catalogue, change: Linear | None = None) -> Connection:
    source, target = (catalogue.number(end, f'{place} "{end}"') for end in ends)
    if own := [end for end in ends if end in catalogue.connectors]:
        raise InputError(f'{place} "{own[0]}" is a connector of the system. Connect the variable of an FMU.')
    for slot, wanted in ((source, "output"), (target, "input")):
        if slot.variable.causality != wanted:
            raise InputError(
                f'{place} "{slot.name}" must be an {wanted}, but its causality is "{slot.variable.causality}". A'
                " connection runs from an output to an input."
            )
    if _family(source) != _family(target):
        raise InputError(f"{place} the output is {_family(source)}, but the input is {_family(target)}.")
    if change is None:
        relative = source.variable.relative or target.variable.relative
        change = conversion(catalogue.unit(source), catalogue.unit(target), f"{place} the value", relative=relative)
    if change != SAME and not target.variable.is_real:
        raise InputError(f"{place} a conversion or a linear transformation needs real numbers.")
    return Connection(source, target, change)


def _family(slot: Slot) -> str:
    return "real" if slot.variable.is_real else "boolean" if slot.variable.type == "Boolean" else "integer"
