"""Everything about a simulation but theta, checked once: what is set, driven, connected and recorded."""

import copy
import reprlib
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.fmu.configuration.connections import linked, parse_connection
from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.configuration.inputs import drive
from oracle_adapters.fmu.model.catalogue import Catalogue, Slot
from oracle_adapters.fmu.model.system import System
from oracle_adapters.fmu.model.variable import Value
from oracle_adapters.support.inputs.parsing import entries

MAX_RECORDED_VALUES = 100_000_000

_MOST_WATCHED = 500


class Setup:
    def __init__(
        self,
        system: System,
        requirement: Requirement | None,
        experiment: Experiment,
        fixed: Mapping[str, object],
        inputs: Mapping[str, object],
        connections: Sequence[str],
        record: Sequence[str],
    ) -> None:
        self.members = members = dict(system.members)
        self.requirement = requirement
        self.experiment = experiment
        self.catalogue = Catalogue(members)
        if (connections or system.links) and len(members) < 2:
            raise InputError('oracle.connections needs several FMUs: path = { plant = "a.fmu", control = "b.fmu" }.')
        self.defaults = dict(self._fixed(name, value) for name, value in system.values.items())
        self.connections = [linked(link, self.catalogue) for link in system.links]
        self.connections += [parse_connection(text, self.catalogue) for text in _listed(connections, "connections")]
        self.fixed = dict(self._fixed(name, value) for name, value in entries(fixed, "fixed"))
        self.inputs = [drive(self._driven(name), given, experiment) for name, given in entries(inputs, "inputs")]
        self.recorded = self._recorded(_listed(record, "record"))
        driven = [each.slot.storage for each in self.inputs]
        self.constants = [slot.name for slot in self.recorded if not _varies(slot) and slot.storage not in driven]
        """The recorded variables that are plain values."""
        self._claims = _claim(
            [
                *((connection.target, f'the connection "{connection}"') for connection in self.connections),
                *((slot, f'oracle.fixed."{slot.name}"') for slot in self.fixed),
                *((each.slot, each.place) for each in self.inputs),
            ]
        )
        self._bound: dict[tuple[str, ...], list[Slot]] = {}

    def bind(self, names: Collection[str]) -> list[Slot]:
        """The variables that parameters of these names set. Any other must be read by the requirement or an input."""
        key = tuple(names)
        if key not in self._bound:
            self._bound = {key: self._bind(key)}
        return self._bound[key]

    def values(self, theta: Theta) -> dict[Slot, Value]:
        """Every value to set before time starts. Theta comes last, as it may set an element of a fixed array."""
        return (
            self.defaults
            | self.fixed
            | {slot: slot.variable.convert(theta[slot.name], f'parameters."{slot.name}"') for slot in self.bind(theta)}
        )

    def watching(self) -> "Setup":
        """It also records the outputs and other signals that the FMUs calculate, so that any effect shows."""
        signals = [
            slot
            for slot in self.catalogue
            if slot.variable.causality in ("output", "local") and _varies(slot) and slot not in self.recorded
            if slot.variable.is_number and not (slot.is_whole_array or slot.variable.clocks or slot.name == "time")
        ]
        # An alias of what is set would only read that back.
        given = {slot.storage for slot in self.catalogue if slot.variable.causality in ("parameter", "input")}
        signals = [slot for slot in signals if slot.storage not in given]
        signals.sort(key=lambda slot: slot.variable.causality != "output")
        wider = copy.copy(self)
        wider.recorded = [
            *self.recorded,
            *signals[: min(_MOST_WATCHED, MAX_RECORDED_VALUES // 10 // self.experiment.steps)],
        ]
        return wider

    def sources(self, member: int) -> list[Slot]:
        """The outputs of one FMU that connections read."""
        return list(dict.fromkeys(wire.source for wire in self.connections if wire.source.member == member))

    def _driven(self, name: str) -> Slot:
        place = f'oracle.inputs."{name}"'
        slot = self.catalogue.require(name, place)
        if slot.variable.type != "Clock":
            return self.catalogue.number(name, place)
        if slot.variable.is_time_based:
            raise InputError(f"{place} is a clock whose times the FMU gives, and is ticked without being asked.")
        if not (description := list(self.members.values())[slot.member]).event_mode:
            raise InputError(f"{place} is a clock, but {description.file} declares no event mode in which to tick it.")
        return slot

    def _bind(self, names: Sequence[str]) -> list[Slot]:
        read = set(self.requirement.names if self.requirement else ())
        for each in self.inputs:
            each.check_names(names)
            read |= each.names
            if taken := [name for name in each.controls if self.catalogue.find(name)]:
                raise InputError(f'{each.place} has a control point "{taken[0]}", but the FMU has such a variable too.')
        places = {name: f'parameters."{name}"' for name in names if name not in read or self.catalogue.find(name)}
        slots = [self.catalogue.settable(self._scalar(name, place), place) for name, place in places.items()]
        _claim([*self._claims, *((slot, places[slot.name]) for slot in slots)])
        known = [*names, *(slot.name for slot in self.recorded)]
        if self.requirement and not set(self.requirement.names) <= set(known):
            self.requirement.check_names([*known, *(slot.name for slot in self.catalogue)])
        return slots

    def _scalar(self, name: str, place: str) -> Slot:
        slot = self.catalogue.require(name, place)
        return (
            slot if slot.variable.type == "String" and not slot.is_whole_array else self.catalogue.number(name, place)
        )

    def _fixed(self, name: str, value: object) -> tuple[Slot, Value]:
        place = f'oracle.fixed."{name}"'
        slot = self.catalogue.settable(self.catalogue.require(name, place), place)
        if slot.is_whole_array:
            return slot, [slot.variable.convert(each, place) for each in np.array(value, dtype=object).flat]
        return slot, slot.variable.convert(value, place)

    def _recorded(self, extra: Sequence[str]) -> list[Slot]:
        catalogue = self.catalogue
        if self.requirement is None:
            outputs = (slot for slot in catalogue if slot.variable.causality == "output" and slot.variable.is_number)
            slots = [element for slot in outputs for element in catalogue.elements(slot, self.fixed)]
        else:
            read = filter(catalogue.find, self.requirement.names)
            slots = [catalogue.number(name, f'"{name}", which the requirement reads,') for name in read]
        slots += [catalogue.number(name, f'oracle.record: "{name}"') for name in extra if name != "time"]
        slots = list({slot.name: slot for slot in slots if slot.name != "time"}.values())
        if self.requirement is None and not slots:
            raise InputError("the FMU has no outputs to show. Name some of its variables in oracle.record.")
        if len(slots) * self.experiment.steps > MAX_RECORDED_VALUES:
            raise InputError(
                f"{len(slots):,} signals over {self.experiment.steps:,} steps pass the limit of"
                f" {MAX_RECORDED_VALUES:,} recorded values. Record fewer, or set a longer oracle.step."
            )
        return slots


def _varies(slot: Slot) -> bool:
    return slot.variable.variability in ("continuous", "discrete")


def _claim(claims: Sequence[tuple[Slot, str]]) -> Sequence[tuple[Slot, str]]:
    owners: dict[object, str] = {}
    for slot, owner in claims:
        if slot.storage in owners:
            raise InputError(f'"{slot.name}" is set twice: by {owners[slot.storage]} and by {owner}. Remove one.')
        owners[slot.storage] = owner
    return claims


def _listed(texts: object, key: str) -> Sequence[str]:
    if isinstance(texts, str) or not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"oracle.{key} must be a list of texts, but is {reprlib.repr(texts)}.")
    return texts
