"""Flattens a system structure description into FMUs, the links between them, and their values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.fmu.model.archive import Archive
from oracle_adapters.fmu.model.catalogue import Catalogue, Slot
from oracle_adapters.fmu.model.description import Description, Interface, describe
from oracle_adapters.fmu.model.ssp.bindings import Binding, bindings_of
from oracle_adapters.fmu.model.ssp.document import Place, check_type, converts_units, linear_in, units_in
from oracle_adapters.fmu.model.system import MAX_FMUS, Link, System
from oracle_adapters.fmu.model.unit import SAME, Linear, Unit

MAX_DEPTH = 20
MAX_SYSTEMS = 1000

_MAIN = "SystemStructure.ssd"
_INTERFACES: dict[str, Interface] = {"CoSimulation": "co-simulation", "ModelExchange": "model-exchange"}
_INWARDS = ("input", "parameter", "structuralParameter")


@dataclass(frozen=True)
class _Connector:
    kind: str
    unit: Unit | None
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
        links, values, notes = structure.resolved()
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        cause = f"the attribute {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{archive.name} cannot be read: {cause}.") from None
    if not structure.members:
        raise InputError(f"{archive.name} has no component.")
    members = {name: replace(member, **times) for name, member in structure.members.items()}  # type: ignore[arg-type]
    files = {archive.name: archive.path} if packed else place.read
    step = steps[0] if steps else None
    return System(structure.archives, members, files, links, values, step, frozenset(structure.bound), notes)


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

    def resolved(self) -> tuple[list[Link], dict[str, object], list[Diagnostic]]:
        """The links from output to input, the values by variable, and a note of values that reach nothing."""
        links, ignored = [], []
        values: dict[str, object] = {}
        fed: dict[str, list[str]] = {}
        for target in (name for name in self._edges if self._connectors[name].slot):
            first, *_ = way = self._way_to(target)
            for name in way[:-1]:
                fed.setdefault(name, []).append(target)
            if self._connectors[first].slot:
                if (self._connectors[first].kind, self._connectors[target].kind) != ("output", "input"):
                    raise InputError(
                        f'the connection from "{first}" to "{target}" is not supported: only outputs drive inputs.'
                    )
                links.append(Link(first, target, self._along(way, self._connectors[first].unit)))
        for binding in self._bindings:
            if (connector := self._connector(binding.name)) is None:
                ignored.append(binding.name)
                continue
            for target in [binding.name] if connector.slot else fed.get(binding.name, ()):
                values.pop(target, None)
                values[target] = self._value(binding, target)
        names = ", ".join(list(dict.fromkeys(ignored))[:10])
        note = Diagnostic("stray-binding", f"the system binds values to names that it does not have: {names}.")
        return links, values, [note] if ignored else []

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
        source, kind = place.beside(element.attrib["source"]), element.get("type")
        if kind in ("application/x-ssp-definition", "application/x-ssp-package"):
            inner = source if kind.endswith("definition") else Place(source.archive(), _MAIN)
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
            if (unit := _declared_unit(connector, units)) and (own := self._connector(whole)):
                if own.unit and own.unit.to(unit, f'the connector "{whole}"') != SAME:
                    raise InputError(f'{place} has "{whole}" in {unit.name}, but its FMU has it in {own.unit.name}.')
                self._connectors[whole] = replace(own, unit=own.unit if own.unit and own.unit.exponents else unit)
        self._bind(element, place, units, f"{name}.", fmu)

    def _bind(
        self, element: Element, place: Place, units: Mapping[str, Unit], prefix: str, fmu: Archive | None
    ) -> None:
        """An element's own come after those of its parts, and so win."""
        self._bindings += [replace(each, name=prefix + each.name) for each in bindings_of(element, place, units, fmu)]

    def _connect(self, connection: Element, place: Place, prefix: str) -> None:
        """Its start and its end say nothing of its direction. The kinds of its connectors do."""
        names, gives = [], []
        for end in ("start", "end"):
            element = connection.get(f"{end}Element")
            names.append(name := f"{prefix}{element + '.' if element else ''}{connection.attrib[f'{end}Connector']}")
            if (connector := self._connector(name)) is None:
                raise InputError(f'{place} connects "{name}", which is no connector and no variable of an FMU.')
            gives.append(connector.kind not in _INWARDS if element else connector.kind != "output")
        subject = f'{place}: the connection of "{names[0]}" and "{names[1]}"'
        extras = [each.tag for each in connection if each.tag.endswith("MappingTransformation")]
        if extras := extras + [key for key in connection.attrib if key.endswith("Indices")]:
            raise InputError(f"{subject} has {extras[0]}, which is not supported.")
        source, target = names if gives[0] else names[::-1]
        if gives[0] == gives[1] or target in self._edges:
            raise InputError(f"{subject} must give one value to a connector that has no other.")
        self._edges[target] = _Edge(source, converts_units(connection), linear_in(connection))

    def _connector(self, name: str) -> _Connector | None:
        if name not in self._connectors and (slot := Catalogue(self.members).find(name)):
            units, unit = list(self.members.values())[slot.member].units, slot.variable.unit
            self._connectors[name] = _Connector(
                slot.variable.causality, units.get(unit, Unit(unit)) if unit else None, slot
            )
        return self._connectors.get(name)

    def _way_to(self, target: str) -> list[str]:
        way = [target]
        while way[0] in self._edges:
            if (source := self._edges[way[0]].source) in way:
                raise InputError(f'the connections to "{target}" run in a circle.')
            way.insert(0, source)
        return way

    def _along(self, way: list[str], unit: Unit | None) -> Linear:
        """A connector without a unit passes on the one that it was given."""
        change, slot = SAME, self._connectors[way[-1]].slot
        for name in way[1:]:
            edge, own = self._edges[name], self._connectors[name].unit
            if edge.converts and unit and own:
                relative = bool(slot and slot.variable.relative)
                change = change.then(unit.to(own, f'the connection to "{name}"', relative=relative))
            change, unit = change.then(edge.change), own or (unit if edge.converts else None)
        return change

    def _value(self, binding: Binding, target: str) -> object:
        own, slot = self._connectors[binding.name].unit, self._connectors[target].slot
        assert slot is not None
        place, change = f'the binding of "{binding.name}"', SAME
        if binding.unit and own:
            change = binding.unit.to(own, place, relative=slot.variable.relative)
        way = self._way_to(target)
        change = change.then(binding.change).then(self._along(way[way.index(binding.name) :], own or binding.unit))
        if reason := slot.variable.why_not_settable:
            raise InputError(f"{place} cannot be applied: {reason}.")
        if (change != SAME and not slot.variable.is_real) or (len(binding.values) != 1 and not slot.is_whole_array):
            raise InputError(f"{place} does not suit a single {slot.variable.type}.")
        values = [slot.variable.convert(each, place) for each in binding.values]
        values = values if change == SAME else [change(float(each)) for each in values]
        return values if slot.is_whole_array else values[0]


def _declared_unit(connector: Element, units: Mapping[str, Unit]) -> Unit | None:
    name = next((each.get("unit") for each in connector if each.get("unit")), None)
    return units.get(name, Unit(name)) if name else None
