"""Flattens a system of the SSP standard, 1.0 or 2.0, into FMUs, the links between them, and their values.

FMPy's reader takes only archives of 1.0, and stops at a prefix that an annotation does not declare, so it is not used.

Connections convert units, unless they suppress that, and then apply their linear transformation. Parameter bindings
replace the FMUs' start values, a connection beats a bound value, and the study's values replace both. A value that a
mapping leaves out is not applied. The default experiment gives the times, and the Open Simulation Platform's
`baseStepSize` the first step that is tried.

These are refused by name: signal dictionaries, components that are no FMU or SSP, connections from calculated
parameters or with mappings or indices, units that cannot be converted, a URL, and any file outside the description's
folder.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.units import SAME, Linear, Unit, conversion
from oracle_adapters.fmu.model.archive import Archive
from oracle_adapters.fmu.model.catalogue import Catalogue, Slot, SystemConnector
from oracle_adapters.fmu.model.description import Description, Interface, describe, unit_named
from oracle_adapters.fmu.model.ssp_files import (
    Binding,
    Place,
    bindings_of,
    check_type,
    converts_units,
    linear_in,
    units_in,
)
from oracle_adapters.fmu.model.system import MAX_FMUS, Link, System

MAX_DEPTH = 20
MAX_SYSTEMS = 1000

_MAIN = "SystemStructure.ssd"
_INTERFACES: dict[str, Interface] = {"CoSimulation": "co-simulation", "ModelExchange": "model-exchange"}
_INWARDS = ("input", "parameter", "structuralParameter")
_EITHER_WAY = ("local", "inout", "unspecified")


@dataclass(frozen=True)
class _Connector:
    kind: str
    unit: Unit
    slot: Slot | None = None
    """None for a connector of a system, which only passes values on."""


@dataclass(frozen=True)
class _Edge:
    source: str
    converts: bool
    change: Linear


def is_ssp(path: Path) -> bool:
    return path.suffix.lower() in (".ssp", ".ssd")


def read_ssp(path: Path, interface: Interface | None = None) -> System:
    archive = Archive(path)
    packed = path.suffix.lower() == ".ssp"
    place = Place(archive, _MAIN) if packed else Place(Archive(archive.path.parent), archive.name)
    structure = _Structure(interface)
    try:
        root = structure.add_description(place, "", 0)
        experiment = next(root.iterfind("DefaultExperiment"), Element("none"))
        times = {f"{key}_time": float(text) for key in ("start", "stop") if (text := experiment.get(f"{key}Time"))}
        # The standard has no step. The Open Simulation Platform states one in an annotation.
        steps = [float(each.attrib["baseStepSize"]) for each in experiment.iterfind(".//*[@baseStepSize]")]
        system = structure.resolved()
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        cause = f"the attribute {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{archive.name} cannot be read: {cause}.") from None
    if not structure.members:
        raise InputError(f"{archive.name} has no component.")
    members = {name: replace(member, **times) for name, member in structure.members.items()}  # type: ignore[arg-type]
    files = {archive.name: archive.path} if packed else place.read
    return replace(system, members=members, files=files, step=steps[0] if steps else None)


class _Structure:
    """Every connector goes by its whole name, such as "engine.valve.flow"."""

    def __init__(self, interface: Interface | None) -> None:
        self._interface = interface
        self.archives: dict[str, Archive] = {}
        self.members: dict[str, Description] = {}
        self.bound: set[str] = set()
        """The components whose interface the description prescribes."""
        self._systems: set[str] = set()
        self._connectors: dict[str, _Connector] = {}
        self._edges: dict[str, _Edge] = {}
        """By their targets."""
        self._bindings: list[Binding] = []

    def add_description(self, place: Place, prefix: str, depth: int) -> Element:
        root = place.document("SystemStructureDescription")
        if not root.get("version", "").startswith(("1.", "2.")):
            raise InputError(f"{place} is of SSP {root.get('version')!r}, but only 1.0 and 2.0 are supported.")
        if (system := root.find("System")) is None:
            raise InputError(f"{place} has no System.")
        self._add_system(system, place, units_in(root), prefix, depth)
        return root

    def resolved(self) -> System:
        """Without its files and its times."""
        stray = [each.name for each in self._bindings if self._connector(each.name) is None]
        bindings = {each.name: each for each in self._bindings}  # a later one wins
        ways = {name: self._way_to(name) for name in self._connectors}
        links, values = [], dict[str, object]()
        for name, way in ways.items():
            first, own = self._connectors[way[0]], self._connectors[name]
            if first.slot and own.slot and len(way) > 1:
                if (first.kind, own.kind) != ("output", "input"):
                    raise InputError(
                        f'the connection from "{way[0]}" to "{name}" is not supported: only outputs drive inputs.'
                    )
                links.append(Link(way[0], name, self._along(way, first.unit)))
            # A connection beats a bound value, so the binding that lies furthest upstream counts.
            if bound := next((each for each in way if each in bindings), None):
                values[name] = self._value(bindings[bound], way[way.index(bound) :])
        own_names = [name for name, each in self._connectors.items() if each.slot is None]
        connectors = {name: self._as_variable(name, ways, values.pop(name, None)) for name in own_names}
        names = ", ".join(list(dict.fromkeys(stray))[:10])
        note = Diagnostic("stray-binding", f"the system binds values to names that it does not have: {names}.")
        return System(
            self.archives,
            self.members,
            files={},
            links=links,
            values=values,
            bound=frozenset(self.bound),
            diagnostics=[note] if stray else [],
            connectors=connectors,
            mapped={each.source: each.name for each in self._bindings[::-1] if each.source},
        )

    def _as_variable(self, name: str, ways: Mapping[str, list[str]], value: object) -> SystemConnector:
        """It is read at the FMU that gives its value, or else at the first FMU that takes that value."""
        own, way = self._connectors[name], ways[name]
        first = self._connectors[way[0]]
        fed = [each for each, other in ways.items() if other[0] == way[0] and self._connectors[each].slot]
        changes = {each: self._along(ways[each], first.unit) for each in fed}
        read_at = way[0] if first.slot else next((each for each, change in changes.items() if change.factor), "")
        reading = changes[read_at].inverse().then(self._along(way, first.unit)) if read_at else SAME
        is_free = len(way) == 1
        return SystemConnector(
            own.kind, own.unit, value, read_at, reading, changes if is_free else {}, way[0] * (not is_free)
        )

    def _add_system(self, system: Element, place: Place, units: Mapping[str, Unit], prefix: str, depth: int) -> None:
        self._systems.add(prefix)
        if depth > MAX_DEPTH or len(self._systems) > MAX_SYSTEMS:
            raise InputError(f"{place} nests systems more than {MAX_DEPTH} deep, or has over {MAX_SYSTEMS:,} of them.")
        for connector in system.iterfind("Connectors/Connector"):
            unit = _declared_unit(connector, units)
            self._connectors[prefix + connector.attrib["name"]] = _Connector(connector.attrib["kind"], unit)
        for element in system.iterfind("Elements/*"):
            name = prefix + element.attrib["name"]
            if name in self.members or f"{name}." in self._systems or name == prefix or not name.isprintable():
                raise InputError(f"{place} needs a printable name of its own for each element, but has {name!r}.")
            if element.tag == "System":
                self._add_system(element, place, units, f"{name}.", depth + 1)
            elif element.tag == "Component":
                self._add_component(element, place, units, name, depth)
            else:
                raise InputError(f'{place} has the {element.tag} "{name}", which is not supported.')
        for connection in system.iterfind("Connections/Connection"):
            self._connect(connection, place, prefix)
        self._bind(system, place, units, prefix, None)

    def _add_component(self, element: Element, place: Place, units: Mapping[str, Unit], name: str, depth: int) -> None:
        if not element.get("source"):
            raise InputError(f'{place} gives no source for the component "{name}", so it cannot be simulated.')
        path, _, variant = element.attrib["source"].partition("#")
        source, kind = place.beside(path), element.get("type")
        if kind in ("application/x-ssp-definition", "application/x-ssp-package"):
            inner = (
                source
                if kind.endswith("definition") and not variant
                else Place(source.archive(), unquote(variant) or _MAIN)
            )
            self.add_description(inner, f"{name}.", depth + 1)
            self._bind(element, place, units, f"{name}.", None)
            return
        check_type(element, "application/x-fmu-sharedlibrary", place)
        if len(self.members) == MAX_FMUS:
            raise InputError(f"{place} has more than {MAX_FMUS} FMUs, which is the limit.")
        if (wanted := element.get("implementation", "any")) != "any":
            if wanted not in _INTERFACES or self._interface not in (None, _INTERFACES[wanted]):
                other = "oracle.interface says otherwise" if wanted in _INTERFACES else "that is not supported"
                raise InputError(f'{place} prescribes {wanted} for "{name}", but {other}.')
            self.bound.add(name)
        self.archives[name] = fmu = source.archive()
        self.members[name] = describe(fmu, _INTERFACES.get(wanted, self._interface))
        for connector in element.iterfind("Connectors/Connector"):
            whole = f"{name}.{connector.attrib['name']}"
            if (unit := _declared_unit(connector, units)).name and (own := self._connector(whole)):
                if conversion(own.unit, unit, f'the connector "{whole}"') != SAME:
                    raise InputError(f'{place} has "{whole}" in {unit.name}, but its FMU has it in {own.unit.name}.')
                if own.slot and not own.unit.exponents:  # the study then converts to what the system declares
                    member, variable = self.members[name], replace(own.slot.variable, unit=unit.name)
                    variables, known = {**member.variables, variable.name: variable}, {**member.units, unit.name: unit}
                    self.members[name] = replace(member, variables=variables, units=known)
                    self._connectors[whole] = replace(own, unit=unit)
        self._bind(element, place, units, f"{name}.", fmu)

    def _bind(
        self, element: Element, place: Place, units: Mapping[str, Unit], prefix: str, fmu: Archive | None
    ) -> None:
        """An element's own come after those of its parts, and so win."""
        self._bindings += [replace(each, name=prefix + each.name) for each in bindings_of(element, place, units, fmu)]

    def _connect(self, connection: Element, place: Place, prefix: str) -> None:
        """Its start and its end say nothing of its direction. The kinds of its connectors do."""
        names, gives = [], list[bool | None]()
        for end in ("start", "end"):
            element = connection.get(f"{end}Element")
            names.append(name := f"{prefix}{element + '.' if element else ''}{connection.attrib[f'{end}Connector']}")
            if (connector := self._connector(name)) is None:
                raise InputError(f'{place} connects "{name}", which is no connector and no variable of an FMU.')
            is_inwards = connector.kind in _INWARDS or (connector.kind == "constant" and not element)
            gives.append(None if connector.kind in _EITHER_WAY and not connector.slot else is_inwards != bool(element))
        subject = f'{place}: the connection of "{names[0]}" and "{names[1]}"'
        extras = [each.tag for each in connection if each.tag.endswith("MappingTransformation")]
        if extras := extras + [key for key in connection.attrib if key.endswith("Indices")]:
            raise InputError(f"{subject} has {extras[0]}, which is not supported.")
        source, target = names if gives[0] or (gives[0] is None and not gives[1]) else names[::-1]
        if (gives[0] == gives[1] and gives[0] is not None) or target in self._edges:
            raise InputError(
                f"{subject} must run from one source to one target, and that target may have no other source."
            )
        self._edges[target] = _Edge(source, converts_units(connection), linear_in(connection))

    def _connector(self, name: str) -> _Connector | None:
        if name not in self._connectors and (slot := (catalogue := Catalogue(self.members)).find(name)):
            self._connectors[name] = _Connector(slot.variable.causality, catalogue.unit(slot), slot)
        return self._connectors.get(name)

    def _way_to(self, target: str) -> list[str]:
        way = [target]
        while way[0] in self._edges:
            if (source := self._edges[way[0]].source) in way:
                raise InputError(f'the connections to "{target}" run in a circle.')
            way.insert(0, source)
        return way

    def _along(self, way: list[str], unit: Unit) -> Linear:
        """A connector without a unit passes on the one that it was given."""
        change, slot = SAME, self._connectors[way[-1]].slot or self._connectors[way[0]].slot
        for name in way[1:]:
            edge, own = self._edges[name], self._connectors[name].unit
            if edge.converts:
                relative = bool(slot and slot.variable.relative)
                change = change.then(conversion(unit, own, f'the connection to "{name}"', relative=relative))
            change, unit = change.then(edge.change), unit if edge.converts and not own.name else own
        return change

    def _value(self, binding: Binding, way: list[str]) -> object:
        """What the binding of the first connector on the way gives the last."""
        own, slot = self._connectors[binding.name].unit, self._connectors[way[-1]].slot
        place = f'the binding of "{binding.name}"'
        change = conversion(binding.unit, own, place, relative=bool(slot and slot.variable.relative))
        change = change.then(binding.change).then(self._along(way, own if own.name else binding.unit))
        if slot is None:
            return change.convert(binding.values[0]) if [*map(type, binding.values)] in ([int], [float]) else None
        if reason := slot.variable.why_not_settable:
            raise InputError(f"{place} cannot be applied: {reason}.")
        if (change != SAME and not slot.variable.is_real) or (len(binding.values) != 1 and not slot.is_whole_array):
            raise InputError(f"{place} does not suit a single {slot.variable.type}.")
        values = [change.convert(slot.variable.convert(each, place)) for each in binding.values]
        return values if slot.is_whole_array else values[0]


def _declared_unit(connector: Element, units: Mapping[str, Unit]) -> Unit:
    return unit_named(next((each.get("unit") for each in connector if each.get("unit")), None), units)
