"""The XML files of a system, and the files that they name, none of which may lie outside it."""

import posixpath
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.units import SAME, Linear, Unit
from oracle_adapters.fmu.model.archive import Archive
from oracle_adapters.fmu.model.description import defined_units, linear_of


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
