"""The XML files of an SSP system, none of which may lie outside it, and the parameter bindings in them.

A binding has values inline or in an .ssv file, under names that an .ssm mapping may change.
"""

import posixpath
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.units import SAME, Linear, Unit
from oracle_adapters.fmu.model.archive import Archive
from oracle_adapters.fmu.model.description import defined_units, linear_of, unit_named


@dataclass(frozen=True)
class Place:
    """One file in an archive or a folder."""

    home: Archive
    name: str
    read: dict[str, Path] = field(default_factory=dict)
    """The files on disk that were read through it, or through a place that came from it."""

    def __str__(self) -> str:
        return posixpath.basename(self.name)

    def beside(self, source: str) -> "Place":
        path = unquote(source).replace("\\", "/")
        name = posixpath.normpath(posixpath.join(posixpath.dirname(self.name), path))
        outside = ":" in path or PureWindowsPath(path).anchor or name.split("/")[0] == ".." or "\0" in path
        home = self.home.path.resolve()
        if outside or (home.is_dir() and not (home / name).resolve().is_relative_to(home)):
            raise InputError(
                f'{self} is refused: it names "{source}", which is a URL or lies outside its folder. Put that file'
                " beside it, and name it so."
            )
        return replace(self, name=name)

    def archive(self) -> Archive:
        if (found := self.home.inside(self.name)) is None:
            raise InputError(f"{self.home.name} has no file {self.name}.")
        self._note()
        return found

    def document(self, tag: str) -> Element:
        """Without its namespaces, as some files use a prefix that they never declare."""
        if (text := self.home.read(self.name)) is None:
            raise InputError(f"{self.home.name} has no file {self.name}.")
        self._note()
        builder, parser = TreeBuilder(), expat.ParserCreate()
        parser.StartElementHandler = lambda name, attributes: builder.start(name.rpartition(":")[2], attributes)
        parser.EndElementHandler = lambda name: builder.end(name.rpartition(":")[2])
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(f"{self} is not valid XML: {error}.") from None
        if (root := builder.close()).tag != tag:
            raise InputError(f"{self} must hold a {tag}, but holds a {root.tag[:50]}.")
        return root

    def _note(self) -> None:
        if self.home.path.is_dir() and (self.home.path / self.name).exists():
            self.read[self.name] = self.home.path / self.name

    def _refuse_doctype(self, *_: object) -> None:
        raise InputError(f"{self} is refused: it has a DOCTYPE, which could name other files.")


def units_in(document: Element) -> dict[str, Unit]:
    return defined_units(document.iterfind("Units/Unit"))


def linear_in(element: Element) -> Linear:
    found = element.find("LinearTransformation")
    return SAME if found is None else linear_of(found)


def converts_units(element: Element) -> bool:
    return element.get("suppressUnitConversion") not in ("true", "1")


def check_type(element: Element, usual: str, place: Place) -> None:
    if (kind := element.get("type", usual)) != usual:
        raise InputError(f'{place} has a {element.tag} of the type "{kind}", which is not supported.')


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
