"""Parameter bindings: values inline or in an .ssv file, under names that an .ssm mapping may change."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.units import SAME, Linear, Unit
from oracle_adapters.fmu.model.archive import Archive
from oracle_adapters.fmu.model.description import unit_named
from oracle_adapters.fmu.model.ssp.document import Place, check_type, converts_units, linear_in, units_in


@dataclass(frozen=True)
class Binding:
    name: str
    """From the element that has the binding."""
    values: list[Any]
    """Empty for a binary value, which does no harm unless something takes it."""
    unit: Unit
    change: Linear = SAME
    """It comes after the conversion of units."""
    source: str = ""
    """Its name in the parameter set, if a mapping has changed that."""


def bindings_of(element: Element, place: Place, units: Mapping[str, Unit], fmu: Archive | None) -> Iterator[Binding]:
    """In their order, in which a later one wins. `fmu` is the element's own, if it is one.

    Where there is a mapping, a value that it leaves out is not applied.
    """
    for binding in element.iterfind("ParameterBindings/ParameterBinding"):
        check_type(binding, "application/x-ssp-parameter-set", place)
        values = _content(binding, "ParameterValues/ParameterSet", place, fmu)
        entries: dict[str, list[Element]] = {}
        if (mapping := binding.find("ParameterMapping")) is not None:
            check_type(mapping, "application/x-ssp-parameter-mapping", place)
            for entry in _content(mapping, "ParameterMapping", place, fmu).iterfind("MappingEntry"):
                entries.setdefault(entry.attrib["source"], []).append(entry)
        known = {**units, **units_in(values)}
        given = [_read(each, binding.get("prefix", ""), known) for each in values.iterfind("Parameters/Parameter")]
        yield from given if mapping is None else ()
        yield from (_mapped(each, entry) for each in given for entry in entries.get(each.name, ()))


def _content(element: Element, inline: str, place: Place, fmu: Archive | None) -> Element:
    if source := element.get("source"):
        if element.get("sourceBase") == "component":
            if fmu is None:
                raise InputError(f'{place} has sourceBase="component" on what is not an FMU, which is not supported.')
            place = Place(fmu, str(place))
        return place.beside(source).document(inline.rpartition("/")[2])
    if (found := element.find(inline)) is None:
        raise InputError(f"{place} has a {element.tag} with neither a source nor a content.")
    return found


def _read(parameter: Element, prefix: str, units: Mapping[str, Unit]) -> Binding:
    name = prefix + parameter.attrib["name"]
    typed = next((child for child in parameter if child.tag not in ("Annotations", "Dimension")), None)
    if typed is None or typed.tag == "Binary":
        return Binding(name, [], Unit(""))
    texts = [each.attrib["value"] for each in typed.iterfind("Value")] or [typed.attrib["value"]]
    values: list[Any] = texts
    if typed.tag not in ("String", "Enumeration"):
        words = " ".join(texts).replace("true", "1").replace("false", "0").split()
        values = [*map(float if typed.tag.startswith(("Real", "Float")) else int, words)]
    return Binding(name, values, unit_named(typed.get("unit"), units))


def _mapped(binding: Binding, entry: Element) -> Binding:
    values = binding.values
    for table in (child for child in entry if child.tag.endswith("MappingTransformation")):
        pairs = [(each.attrib["source"], each.attrib["target"]) for each in table.iterfind("MapEntry")]
        if table.tag.startswith("Enumeration"):
            mapping: dict[Any, Any] = dict(pairs)
        else:
            mapping = {_whole(source): _whole(target) for source, target in pairs}
        values = [mapping.get(each, each) for each in values]
    unit = binding.unit if converts_units(entry) else Unit("")
    return Binding(entry.attrib["target"], values, unit, linear_in(entry), binding.name)


def _whole(text: str) -> int:
    return int({"true": "1", "false": "0"}.get(text, text))
