"""The wires between coupled FMUs, each written "controller.force -> vehicle.force"."""

import reprlib
from dataclasses import dataclass

from oracle_adapters.core.errors import InputError
from oracle_adapters.fmu.model.catalogue import Catalogue, Slot


@dataclass(frozen=True)
class Connection:
    source: Slot
    target: Slot

    def __str__(self) -> str:
        return f"{self.source.name} -> {self.target.name}"


def parse_connection(text: object, catalogue: Catalogue) -> Connection:
    ends = [end.strip() for end in text.split("->")] if isinstance(text, str) else []
    if len(ends) != 2:
        raise InputError(f'oracle.connections: write "name.output -> name.input", not {reprlib.repr(text)}.')
    place = f'oracle.connections: in "{text}",'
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
