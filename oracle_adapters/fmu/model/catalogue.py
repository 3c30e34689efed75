"""Resolves the names of a study to the variables of its FMUs, and lists those as a user wants them.

A listing has outputs and top-level names first, and the exporter's own last.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import product

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.units import SAME, Linear, Unit, conversion
from oracle_adapters.fmu.model.description import Description, unit_named
from oracle_adapters.fmu.model.variable import Variable

_MAX_LISTED_ELEMENTS = 1000

# No attribute of the standard tells a solver's settings from the model's parameters, so their words have to.
_SETTING_NAME = re.compile(
    r"^_|^(settings|options)\.|solver|debug|log_?level|logging|seed$"
    r"|(^|\.)((abs|rel|absolute|relative|[ar])?_?tol(erance)?|((min|max|fixed)\w*)?(step_?size|time_?step))$",
    re.IGNORECASE,
)
_SETTING_DESCRIPTION = re.compile(
    r"\bsolver\b|integration (method|order|step|algorithm|tolerance)|(absolute|relative) tolerance|error control"
    r"|(internal|calculation|fixed|integrator) (time )?step|\b(write|log|debug) level|^print |\brun (type|statistics)",
    re.IGNORECASE,
)
_GENERATED = re.compile(r"^(der|pre|previous)\(.*\)$|(^|\.)[_$]")


@dataclass(frozen=True)
class Slot:
    """A variable of one FMU, or one element of it."""

    name: str
    member: int
    """The position of its FMU in the study."""
    variable: Variable
    index: tuple[int, ...] = ()
    """Counted from 1, as FMI does."""

    def __hash__(self) -> int:
        return hash(self.name)  # far quicker than that of all its variable's fields

    @property
    def is_whole_array(self) -> bool:
        return bool(self.variable.dimensions) and not self.index

    @property
    def storage(self) -> tuple[int, str, int, tuple[int, ...]]:
        """Equal for two names of the same value."""
        return self.member, self.variable.type.replace("Enumeration", "Integer"), self.variable.reference, self.index


@dataclass(frozen=True)
class SystemConnector:
    """A connector of an SSP system, which is a variable under its own name."""

    kind: str
    unit: Unit
    value: object
    """The number that a binding gives it, if there is one."""
    read_at: str
    """The FMU's variable that shows its value, through `reading`. Empty if it is connected to no FMU."""
    reading: Linear
    targets: Mapping[str, Linear]
    """The FMUs' variables that setting it sets."""
    fed_by: str
    """Where its connection starts, if it has one. Then it cannot be set."""


class Catalogue:
    """`members` maps each FMU's name in the study to its description. A lone FMU has the empty name.

    A system's connector is found as a slot of its own name round the variable at which it is read.
    """

    def __init__(
        self, members: Mapping[str, Description], connectors: Mapping[str, SystemConnector] | None = None
    ) -> None:
        self.connectors = dict(connectors or {})
        self._files = " or ".join(dict.fromkeys(description.file for description in members.values()))
        self._prefixes = [f"{name}." if name else "" for name in members]
        self._members = list(members.values())

    def __iter__(self) -> Iterator[Slot]:
        for member, (prefix, description) in enumerate(zip(self._prefixes, self._members, strict=True)):
            for name, variable in description.variables.items():
                yield Slot(prefix + name, member, variable)

    def find(self, name: str) -> Slot | None:
        if connector := self.connectors.get(name):
            slot = self.find(connector.read_at) if connector.read_at else None
            return slot and replace(slot, name=name)
        members = enumerate(zip(self._prefixes, self._members, strict=True))
        for member, (prefix, description) in sorted(members, key=lambda each: not name.startswith(each[1][0])):
            # A component's spaces may be written as underscores, which need no quotes.
            if not name.startswith((prefix, prefix.replace(" ", "_"))):
                continue
            own = name[len(prefix) :]
            if own in description.variables:
                return Slot(name, member, description.variables[own])
            element = re.fullmatch(r"(.+?)((?:\[\s*\d+\s*(?:,\s*\d+\s*)*\])+)", own)
            if element and (array := description.variables.get(element[1])) and array.dimensions:
                return _element(Slot(name, member, array, tuple(map(int, re.findall(r"\d+", element[2])))))
        return None

    def require(self, name: str, place: str) -> Slot:
        slot = self.find(name)
        if slot is None and name in self.connectors:
            raise InputError(f"{place} is a connector of the system, but no connection leads from it to an FMU.")
        if slot is None:
            names, prefixed = [*self.connectors, *(slot.name for slot in self)], self.namesakes(name)
            hint = f' Did you mean "{prefixed[0]}"?' if prefixed else suggest(name, names)
            listing = f" There are: {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"
            raise InputError(f"{place} is not a variable of {self._files}.{hint or listing}")
        return slot

    def namesakes(self, name: str) -> list[str]:
        """The variables and connectors that have this name inside a component."""
        inside = [prefix + name for prefix in self._prefixes if prefix and self.find(prefix + name)]
        return [each for each in self.connectors if each.endswith(f".{name}")] + inside

    def unit(self, slot: Slot) -> Unit:
        """A connector that states none has that of its variable, unless their connection transforms the value."""
        connector = self.connectors.get(slot.name)
        if connector and (connector.unit.name or connector.reading != SAME):
            return connector.unit
        return unit_named(slot.variable.unit, self._members[slot.member].units)

    def conversion(self, unit: str, slot: Slot, place: str) -> Linear:
        """From a unit that the study names, and that the slot's FMU may define, to the slot's."""
        named = unit_named(unit, self._members[slot.member].units)
        return conversion(named, self.unit(slot), place, relative=slot.variable.relative)

    def reading(self, slot: Slot) -> Linear:
        """What turns the value of the slot's variable into the slot's."""
        return self.connectors[slot.name].reading if slot.name in self.connectors else SAME

    def targets(self, slot: Slot, place: str) -> list[tuple[Slot, Linear]]:
        """The variables that setting the slot sets, each with what happens to the value on its way."""
        if (connector := self.connectors.get(slot.name)) is None:
            return [(slot, SAME)]
        if connector.fed_by:
            raise InputError(f'{place} cannot be set, as the system connects it to "{connector.fed_by}".')
        return [(self.require(name, place), change) for name, change in connector.targets.items()]

    def number(self, name: str, place: str) -> Slot:
        """A slot that holds one number."""
        slot = self.require(name, place)
        if not slot.variable.is_number:
            raise InputError(f"{place} is of type {slot.variable.type}, but must be a number or a boolean.")
        if slot.is_whole_array:
            first = ",".join("1" * len(slot.variable.dimensions))
            raise InputError(f'{place} is an array. Name one element, counted from 1, as in "{name}[{first}]".')
        return slot

    def settable(self, slot: Slot, place: str) -> Slot:
        if reason := slot.variable.why_not_settable:
            free = [other for other in self if not other.variable.why_not_settable]
            aliases = [other.name for other in free if other.storage == slot.storage]
            hint = f' Set its alias "{aliases[0]}".' if aliases else suggest(slot.name, (other.name for other in free))
            way_out = hint or " Export the FMU with it as a parameter."
            raise InputError(f"{place} cannot be set in {self._members[slot.member].file}: {reason}.{way_out}")
        return slot

    def elements(self, slot: Slot, given: Mapping[Slot, object]) -> list[Slot]:
        """The slot itself, or the elements of an array. `given` values override the start values of its sizes."""
        if not slot.is_whole_array:
            return [slot]
        sizes = {other.variable.name: value for other, value in given.items() if other.member == slot.member}
        variables = self._members[slot.member].variables
        shape = [
            size if isinstance(size, int) else int(float(str(sizes.get(size, variables[size].start or 0))))
            for size in slot.variable.dimensions
        ]
        if math.prod(shape) > _MAX_LISTED_ELEMENTS:
            return []
        indices = product(*(range(1, size + 1) for size in shape))
        return [Slot(f"{slot.name}[{','.join(map(str, at))}]", slot.member, slot.variable, at) for at in indices]


def _element(slot: Slot) -> Slot:
    sizes = slot.variable.dimensions
    if len(slot.index) != len(sizes) or any(
        at < 1 or (isinstance(size, int) and at > size) for at, size in zip(slot.index, sizes, strict=True)
    ):
        shape = " × ".join(map(str, sizes))
        raise InputError(f'"{slot.name}" lies outside its array, which has {shape} elements, counted from 1.')
    return slot


def is_solver_setting(variable: Variable) -> bool:
    if variable.causality != "parameter" or variable.unit not in ("", "1", "s"):
        return False
    return bool(_SETTING_NAME.search(variable.name) or _SETTING_DESCRIPTION.search(variable.description))


def is_generated(variable: Variable) -> bool:
    """Whether the exporter made it up, rather than the modeller."""
    return variable.causality not in ("input", "output") and bool(_GENERATED.search(variable.name))


def depth(variable: Variable) -> int:
    """How many components deep its name lies."""
    return variable.name.count(".")


def search(description: Description, pattern: str) -> list[Variable]:
    """The variables whose name, description or causality holds `pattern`, or whose name it matches with * and ?."""
    pattern = pattern.casefold()
    # Brackets belong to the names of array elements, and are no wildcards.
    wildcards = pattern.replace("[", "[[]")

    def matches(variable: Variable) -> bool:
        name = variable.name.casefold()
        described = pattern in variable.description.casefold() or pattern == variable.causality.casefold()
        return pattern in name or fnmatchcase(name, wildcards) or described

    def rank(variable: Variable) -> tuple[int, ...]:
        own = is_generated(variable) or is_solver_setting(variable)
        return pattern not in variable.name.casefold(), variable.causality != "output", own, depth(variable)

    return sorted(filter(matches, description.variables.values()), key=rank)
