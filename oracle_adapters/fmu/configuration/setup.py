"""Everything about a simulation but theta, checked once: what is set, driven, connected and recorded."""

import copy
import reprlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import Choice, Parameter, Theta
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.requirements.syntax import Figure
from oracle_adapters.core.units import SAME, Linear, conversion
from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.configuration.inputs import drive, linked, parse_connection
from oracle_adapters.fmu.model.catalogue import Catalogue, Slot
from oracle_adapters.fmu.model.system import System
from oracle_adapters.fmu.model.variable import Value
from oracle_adapters.support.inputs.parsing import entries

MAX_RECORDED_VALUES = 100_000_000

_MOST_WATCHED = 500


class Assignment(NamedTuple):
    """A parameter sets the variable in `slot`, in whose unit `change` puts its value."""

    parameter: str
    slot: Slot
    change: Linear

    def value(self, given: Choice) -> float | str:
        converted = given if isinstance(given, str) else self.change.convert(given)
        return self.slot.variable.convert(converted, f'parameters."{self.parameter}"')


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
        units: Mapping[str, str],
    ) -> None:
        self.members = members = dict(system.members)
        self.requirement = requirement
        self.experiment = experiment
        self.catalogue = Catalogue(members, system.connectors)
        self.units = units
        self._mapped = system.mapped
        if (connections or system.links) and len(members) < 2:
            raise InputError('oracle.connections needs several FMUs: path = { plant = "a.fmu", control = "b.fmu" }.')
        self.defaults = dict(each for name, value in system.values.items() for each in self._fixed(name, value))
        self.connections = [linked(link, self.catalogue) for link in system.links]
        self.connections += [parse_connection(text, self.catalogue) for text in _listed(connections, "connections")]
        fixed = dict(entries(fixed, "fixed"))
        self.fixed = dict(each for name, value in fixed.items() for each in self._fixed(name, value))
        self.inputs = self._declared_inputs = [
            each
            for name, given in entries(inputs, "inputs")
            for each in drive(self._driven(name), given, experiment, self.catalogue)
        ]
        self._given_names = {*fixed, *(each.name for each in self.inputs)}
        read = requirement.names if requirement else ()
        self.unconnected = {
            name: conversion(each.unit, units.get(name, ""), f'"{name}"').convert(float(each.value))
            for name, each in system.connectors.items()
            if name in read and not each.read_at and isinstance(each.value, int | float)
        }
        """The values of the system's connectors that only the requirement reads."""
        self._record = _listed(record, "record")
        self.recorded = self._recorded(self._record)
        self._claims = _claim(
            [
                *((connection.target, f'the connection "{connection}"') for connection in self.connections),
                *((slot, f'oracle.fixed."{slot.name}"') for slot in self.fixed),
                *((each.slot, each.place) for each in self.inputs),
            ]
        )
        self._bound: dict[tuple[str, ...], list[Assignment]] = {}
        self._parameter_units: Mapping[str, str] = {}
        self.conversions: dict[str, list[float]] = {}
        """The factor and offset by which each parameter's own unit is converted, where it is not the FMU's."""
        self.readings = self._readings()
        """What turns each recorded variable into the number that the requirement means."""

    @property
    def constants(self) -> list[str]:
        """The recorded variables that are plain values."""
        driven = [each.slot.storage for each in self.inputs]
        return [slot.name for slot in self.recorded if not _varies(slot) and slot.storage not in driven]

    def measuring(self, figures: Sequence[Figure]) -> "Setup":
        """The same set-up, which also records what these figures read."""
        setup = copy.copy(self)
        setup.requirement, setup._bound = self.requirement and self.requirement.measuring(figures), {}
        setup.recorded = setup._recorded(self._record)
        setup.readings = setup._readings()
        return setup

    def in_units(self, parameters: Sequence[Parameter]) -> "Setup":
        """The same set-up for a theta in the units of these parameters."""
        setup = copy.copy(self)
        setup._parameter_units, setup._bound = {each.name: each.unit for each in parameters}, {}
        setup.inputs = [each.in_units(setup._parameter_units) for each in self._declared_inputs]
        setup.conversions = setup._conversions()
        setup.readings = setup._readings()
        return setup

    def bind(self, names: Collection[str]) -> list[Assignment]:
        """The variables that parameters of these names set. Any other must be read by the requirement or an input."""
        key = tuple(names)
        if key not in self._bound:
            self._bound = {key: self._bind(key)}
        return self._bound[key]

    def values(self, theta: Theta) -> dict[Slot, Value]:
        """Every value to set before time starts. Theta comes last, as it may set an element of a fixed array."""
        return self.defaults | self.fixed | {each.slot: each.value(theta[each.parameter]) for each in self.bind(theta)}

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

    def _conversions(self) -> dict[str, list[float]]:
        slots = filter(None, map(self.catalogue.find, self._parameter_units))
        changes = {slot.name: self._conversion(slot) for slot in slots}
        return {name: [change.factor, change.offset] for name, change in changes.items() if change != SAME}

    def _conversion(self, slot: Slot) -> Linear:
        """From the unit of the parameter of that name to the slot's."""
        return self.catalogue.conversion(self._parameter_units.get(slot.name, ""), slot, f'parameters."{slot.name}"')

    def _readings(self) -> dict[str, Linear]:
        """Unless `units` says otherwise, a variable that a parameter sets is read in that parameter's unit."""
        readings = {}
        for slot in self.recorded:
            unit = self.units.get(slot.name) or self._parameter_units.get(slot.name, "")
            change = self.catalogue.conversion(unit, slot, f'"{slot.name}"').inverse()
            readings[slot.name] = self.catalogue.reading(slot).then(change)
        return readings

    def _bind(self, names: Sequence[str]) -> list[Assignment]:
        catalogue, driving = self.catalogue, {name for each in self.inputs for name in each.names}
        for each in self.inputs:
            each.check_names(names)
            if taken := [name for name in each.controls if catalogue.find(name)]:
                raise InputError(
                    f'{each.place} has a control point "{taken[0]}", but the FMU has a variable of that name too.'
                    " Drive the input with another kind of signal."
                )
        assignments, judged = [], self.requirement.names if self.requirement else ()
        for name in names:
            place = f'parameters."{name}"'
            if catalogue.find(name) or name in catalogue.connectors or (name not in judged and name not in driving):
                slot = self._scalar(name, place)
                for target, change in catalogue.targets(slot, place):
                    settable = catalogue.settable(target, place)
                    assignments.append(Assignment(name, settable, self._conversion(slot).then(change)))
            elif name not in driving and (known := self._mapped.get(name) or next(iter(catalogue.namesakes(name)), "")):
                raise InputError(
                    f'{place} would reach only the requirement, but the model has it as "{known}". To vary that, use'
                    " that name. For a number of the requirement's own, choose a name that the model does not know."
                )
        claims = _claim([*self._claims, *((each.slot, f'parameters."{each.parameter}"') for each in assignments)])
        for slot in (slot for slot in self.recorded if slot.name in catalogue.connectors):
            is_set = {slot.name, catalogue.connectors[slot.name].fed_by} & {*names, *self._given_names}
            if not is_set and (owner := next((by for other, by in claims if other.storage == slot.storage), None)):
                raise InputError(
                    f'"{slot.name}" is read, but {owner} sets the variable behind it directly, so it would not hold'
                    f' the value that the model uses. Set "{slot.name}" instead.'
                )
        known_names = [*names, *self.unconnected, *(slot.name for slot in self.recorded)]
        if self.requirement and not set(judged) <= set(known_names):
            self.requirement.check_names([*known_names, *(slot.name for slot in catalogue)])
        return assignments

    def _scalar(self, name: str, place: str) -> Slot:
        slot = self.catalogue.require(name, place)
        return (
            slot if slot.variable.type == "String" and not slot.is_whole_array else self.catalogue.number(name, place)
        )

    def _fixed(self, name: str, value: Any) -> Iterator[tuple[Slot, Value]]:
        place = f'oracle.fixed."{name}"'
        for target, change in self.catalogue.targets(self.catalogue.require(name, place), place):
            convert = self.catalogue.settable(target, place).variable.convert
            given = np.array(value, dtype=object).flat if target.is_whole_array else [value]
            values = [convert(change.convert(convert(each, place)), place) for each in given]
            yield target, values if target.is_whole_array else values[0]

    def _recorded(self, extra: Sequence[str]) -> list[Slot]:
        catalogue = self.catalogue
        if self.requirement is None:
            own = filter(
                None, (catalogue.find(name) for name, each in catalogue.connectors.items() if each.kind == "output")
            )
            outputs = (
                slot for slot in [*own, *catalogue] if slot.variable.causality == "output" and slot.variable.is_number
            )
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
