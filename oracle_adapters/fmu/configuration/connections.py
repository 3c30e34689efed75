"""The wires between coupled FMUs, each written "controller.force -> vehicle.force"."""

import reprlib
from dataclasses import dataclass

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.units import SAME, Linear, conversion
from oracle_adapters.fmu.model.catalogue import Catalogue, Slot
from oracle_adapters.fmu.model.system import Link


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
