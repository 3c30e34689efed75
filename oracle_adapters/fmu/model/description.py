"""What a run needs from modelDescription.xml, in the same terms for FMI 1.0, 2.0 and 3.0.

fmpy's reader gives up on flaws that do not stop a model from running, and drops FMI 1.0's negated aliases, which would
flip a signal's sign. So fmpy only validates here.
"""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, TypeAlias
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.units import BASES, Linear, Unit, without_brackets
from oracle_adapters.fmu.model.archive import Archive
from oracle_adapters.fmu.model.variable import TYPES, Variable

Interface: TypeAlias = Literal["co-simulation", "model-exchange"]

_TAGS: dict[Interface, str] = {"co-simulation": "CoSimulation", "model-exchange": "ModelExchange"}


@dataclass(frozen=True)
class Description:
    """One interface of one FMU."""

    file: str
    version: int
    interface: Interface
    identifier: str
    guid: str
    model_name: str
    tool: str
    variables: Mapping[str, Variable]
    start_time: float | None
    stop_time: float | None
    step: float | None
    tolerance: float | None
    internal_step: float | None
    variable_step: bool
    returns_early: bool
    reports_steps: bool
    """Whether the FMU must be told of every completed integrator step."""
    states: int
    indicators: int
    sources: tuple[str, ...]
    event_mode: bool = False
    """Whether the importer handles the FMU's events: always in model exchange, else where hasEventMode is declared."""
    once_per_process: bool = False
    clocks: tuple[Variable, ...] = ()
    units: Mapping[str, Unit] = field(default_factory=dict)


def describe(archive: Archive, interface: Interface | None = None) -> Description:
    """Read the description of `interface`, by default co-simulation where the FMU has it."""
    text = archive.read("modelDescription.xml")
    if text is None:
        raise InputError(f"{archive.name} is not an FMU: it has no modelDescription.xml at its top level.")
    try:
        return _describe(ElementTree.fromstring(text), archive.name, interface)
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        cause = f"{error} is missing or undefined" if isinstance(error, KeyError) else error
        raise InputError(f"{archive.name}: modelDescription.xml cannot be read: {cause}. Export it again.") from None


def flaws(folder: Path) -> str:
    """Where the description of an unpacked FMU departs from the standard; empty if nowhere."""
    from fmpy import read_model_description

    try:
        read_model_description(folder, validate=True)
    except Exception as error:  # fmpy raises plain Exception
        problems = getattr(error, "problems", None) or [str(error)]
        more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
        return " ".join(str(problems[0]).split())[:300] + more
    return ""


def _describe(root: Element, file: str, wanted: Interface | None) -> Description:
    declared = root.attrib["fmiVersion"]
    if not re.match(r"[123]\.\d", declared):
        raise InputError(f"{file} is of FMI {declared!r}, but only 1.0, 2.0 and 3.0 are supported.")
    version = int(declared[0])
    interface, element = _interface(root, version, file, wanted)
    identifier = (root if version == 1 else element).attrib["modelIdentifier"]
    if not re.fullmatch(r"\w[\w .+-]*", identifier):
        raise ValueError(f"the modelIdentifier {identifier!r} is not a name")
    experiment = _child(root, "DefaultExperiment")
    variables = _variables(root, version)
    return Description(
        file=file,
        version=version,
        interface=interface,
        identifier=identifier,
        guid=root.get("instantiationToken" if version == 3 else "guid", ""),
        model_name=root.get("modelName", identifier),
        tool=root.get("generationTool", ""),
        variables=variables,
        start_time=_number(experiment.get("startTime")),
        stop_time=_number(experiment.get("stopTime")),
        step=_positive(experiment.get("stepSize")),
        tolerance=_positive(experiment.get("tolerance")),
        internal_step=_positive(element.get("fixedInternalStepSize")),
        variable_step=interface == "model-exchange" or _flag(element, "canHandleVariableCommunicationStepSize"),
        returns_early=_flag(element, "mightReturnEarlyFromDoStep"),
        reports_steps=_flag(element, "needsCompletedIntegratorStep")
        if version == 3
        else not _flag(element, "completedIntegratorStepNotNeeded"),
        states=int(root.get("numberOfContinuousStates", len(root.findall("ModelStructure/Derivatives/Unknown")))),
        indicators=int(root.get("numberOfEventIndicators", 0)),
        sources=tuple(source.attrib["name"] for source in element.iterfind("SourceFiles/File")),
        event_mode=interface == "model-exchange" or (version == 3 and _flag(element, "hasEventMode")),
        once_per_process=_flag(element, "canBeInstantiatedOnlyOncePerProcess"),
        clocks=tuple({each.reference: each for each in variables.values() if each.type == "Clock"}.values()),
        units=defined_units(root.iterfind("UnitDefinitions/Unit")),
    )


def defined_units(elements: Iterable[Element]) -> dict[str, Unit]:
    """Units as FMI and SSP define them, by their factor and offset from the SI's. Some tools put names in brackets."""
    units = {}
    for element in elements:
        name, base = without_brackets(element.get("name", "")), _child(element, "BaseUnit")
        with suppress(ValueError):  # pint may know a unit whose definition is malformed
            shown = (each for each in element.iterfind("DisplayUnit") if not _flag(each, "inverse"))
            displays = tuple((each.get("name", ""), change) for each in shown if (change := linear_of(each)).factor)
            # Some exporters write an empty definition for each unit that they do not know.
            exponents = tuple(int(base.get(each, 0)) for each in BASES) if base.attrib else None
            units[name] = Unit(name, exponents, linear_of(base), int(base.get("rad", 0)), displays)
    return units


def unit_named(name: str | None, units: Mapping[str, Unit]) -> Unit:
    """The name of a unit that is not stated is empty."""
    return units.get(bare := without_brackets(name or ""), Unit(bare))


def linear_of(element: Element) -> Linear:
    return Linear(float(element.get("factor", 1)), float(element.get("offset", 0)))


def _interface(root: Element, version: int, file: str, wanted: Interface | None) -> tuple[Interface, Element]:
    offered: dict[Interface, Element]
    if version > 1:
        offered = {name: element for name, tag in _TAGS.items() if (element := root.find(tag)) is not None}
    elif root.find("Implementation") is None:
        offered = {"model-exchange": root}
    else:
        offered = {"co-simulation": _child(root, "Implementation/*/Capabilities")}
    if not offered:
        raise InputError(f"{file} offers neither co-simulation nor model exchange. Export it as one of them.")
    if wanted is not None and wanted not in offered:
        raise InputError(f'oracle.interface is "{wanted}", but {file} offers only "{next(iter(offered))}".')
    chosen = wanted or next(iter(offered))
    return chosen, offered[chosen]


def _variables(root: Element, version: int) -> dict[str, Variable]:
    definitions = {
        element.get("name"): element if version == 3 else _child(element, "*")
        for element in root.iterfind("TypeDefinitions/*")
    }
    elements = root.findall("ModelVariables/*[@name]")
    names = {element.get("valueReference"): element.attrib["name"] for element in elements}
    variables = {}
    for element in elements:
        typed = element if version == 3 else next((child for child in element if child.tag in TYPES), None)
        if typed is None or typed.tag not in TYPES:
            continue
        definition = definitions.get(typed.get("declaredType"), Element("none"))
        variable = _variable(element, typed, definition, version)
        if sizes := element.findall("Dimension"):
            dimensions = [
                int(size.attrib["start"]) if "start" in size.attrib else names[size.attrib["valueReference"]]
                for size in sizes
            ]
            variable = replace(variable, dimensions=tuple(dimensions))
        variables[variable.name] = variable
        for alias in element.iterfind("Alias"):
            variables[alias.attrib["name"]] = replace(variable, name=alias.attrib["name"])
    return variables


def _variable(element: Element, typed: Element, definition: Element, version: int) -> Variable:
    facts = definition.attrib | typed.attrib
    causality = element.get("causality", "local").replace("internal", "local")
    variability = element.get("variability", "")
    if version == 1 and variability == "parameter":
        causality, variability = "parameter", "fixed"
    if not variability:
        smooth = typed.tag.startswith(("Real", "Float"))
        variability = "fixed" if causality.lower().endswith("parameter") else "continuous" if smooth else "discrete"
    start = typed.get("start", _child(element, "Start").get("value"))
    if version == 1:
        usual = "calculated" if start is None else "exact"
    else:
        usual = "exact" if causality in ("parameter", "structuralParameter", "input") else "calculated"
    return Variable(
        name=element.attrib["name"],
        reference=int(element.attrib["valueReference"]),
        type=typed.tag,
        causality=causality,
        variability=variability,
        initial=element.get("initial", usual),
        start=start,
        min=_number(facts.get("min")),
        max=_number(facts.get("max")),
        unit=facts.get("unit", ""),
        description=element.get("description", ""),
        items={
            item.attrib["name"]: int(item.get("value", position))
            for position, item in enumerate(definition.iterfind("Item"), 1)
        },
        negated=element.get("alias") == "negatedAlias",
        clocks=frozenset(map(int, element.get("clocks", "").split())),
        interval_variability=facts.get("intervalVariability", "triggered" if typed.tag == "Clock" else ""),
        interval=_clock_time(facts, "interval"),
        shift=_clock_time(facts, "shift") or 0.0,
        relative=facts.get("relativeQuantity") in ("true", "1"),
    )


def _clock_time(facts: Mapping[str, str], name: str) -> float | None:
    """A clock's interval or shift, which is declared as a decimal or as a fraction."""
    counter, resolution = _positive(facts.get(f"{name}Counter")), _positive(facts.get("resolution"))
    return counter / resolution if counter and resolution else _positive(facts.get(f"{name}Decimal"))


def _child(element: Element, path: str) -> Element:
    found = element.find(path)
    return Element("none") if found is None else found


def _flag(element: Element, name: str) -> bool:
    return element.get(name) in ("true", "1")


def _number(text: str | None) -> float | None:
    """A number, unless it is missing, malformed or so large that the exporter means "no limit"."""
    try:
        number = float(text or "nan")
    except ValueError:
        return None
    return number if math.isfinite(number) and abs(number) < 1e30 else None


def _positive(text: str | None) -> float | None:
    number = _number(text)
    return number if number is not None and number > 0 else None
