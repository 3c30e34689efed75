"""The wires between coupled FMUs, each written "controller.force -> vehicle.force"."""

import reprlib
from dataclasses import dataclass, replace

from oracle_adapters.core.errors import InputError
from oracle_adapters.fmu.model.catalogue import Catalogue, Slot
from oracle_adapters.fmu.model.system import Link
from oracle_adapters.fmu.model.unit import SAME, Linear


@dataclass(frozen=True)
class Connection:
    source: Slot
    target: Slot
    change: Linear | None = None
    """What a system's description does to the value, its conversion of units included. A study's own have none."""

    def __str__(self) -> str:
        ends = f"{self.source.name} -> {self.target.name}"
        if self.change is None or self.change == SAME:
            return ends
        return f"{ends} (times {self.change.factor!r}, plus {self.change.offset!r})"

    def passed(self, value: float) -> float:
        return value if self.change is None or self.change == SAME else self.change(value)


def linked(link: Link, catalogue: Catalogue) -> Connection:
    place = f'in the system\'s connection "{link.source} -> {link.target}",'
    connection = _connection([link.source, link.target], place, catalogue)
    if link.change != SAME and not connection.target.variable.is_real:
        raise InputError(f"{place} a linear transformation needs real numbers.")
    return replace(connection, change=link.change)


def parse_connection(text: object, catalogue: Catalogue) -> Connection:
    ends = [end.strip() for end in text.split("->")] if isinstance(text, str) else []
    if len(ends) != 2:
        raise InputError(f'oracle.connections: write "name.output -> name.input", not {reprlib.repr(text)}.')
    return _connection(ends, f'oracle.connections: in "{text}",', catalogue)


def _connection(ends: list[str], place: str, catalogue: Catalogue) -> Connection:
    source, target = (catalogue.number(end, f'{place} "{end}"') for end in ends)
    for slot, wanted in ((source, "output"), (target, "input")):
        if slot.variable.causality != wanted:
            raise InputError(
                f'{place} "{slot.name}" must be an {wanted}, but its causality is "{slot.variable.causality}". A'
                " connection runs from an output to an input."
            )
    if _family(source) != _family(target):
        raise InputError(f"{place} the output is {_family(source)}, but the input is {_family(target)}.")
    return Connection(source, target)


def _family(slot: Slot) -> str:
    return "real" if slot.variable.is_real else "boolean" if slot.variable.type == "Boolean" else "integer"
