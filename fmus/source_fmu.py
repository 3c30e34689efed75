"""Packs C sources as an FMI 2.0 co-simulation FMU. The same sources always give the same bytes."""

import io
import tempfile
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from oracle_adapters.fmu.binaries.compiler import compile_library
from oracle_adapters.fmu.binaries.selection import binary_path

SOURCES = Path(__file__).parent / "sources"


@dataclass(frozen=True)
class ScalarVariable:
    name: str
    description: str
    start: float = 0.0
    unit: str = ""
    variability: str = "continuous"
    type: str = "Real"


class SourceFmu:
    """`sources` may include "unused.c", and `compiled` names those that are compiled."""

    def __init__(self, name: str, sources: Mapping[str, bytes], compiled: Sequence[str]) -> None:
        self._name, self._compiled = name, compiled
        self._files = {f"sources/{file}": content for file, content in sources.items()}
        self._files["sources/unused.c"] = (SOURCES / "unused.c").read_bytes()

    def compile(self, purpose: str) -> None:
        """Add a binary for this machine. Raises OracleError if there is no C compiler."""
        with tempfile.TemporaryDirectory(prefix="safeset-") as temporary:
            work, binary = Path(temporary), binary_path(2, self._name)
            (work / "sources").mkdir()
            for file, content in self._files.items():
                (work / file).write_bytes(content)
            compile_library([work / "sources" / file for file in self._compiled], work / binary, purpose=purpose)
            self._files[binary] = (work / binary).read_bytes()

    def describe(self, groups: Mapping[str, Sequence[ScalarVariable]], stop_time: float | None, **about: str) -> None:
        """`groups` are by causality, the outputs last. Value references count from 0 in that order."""
        root = Element("fmiModelDescription", about, fmiVersion="2.0", modelName=self._name)
        abilities = {"modelIdentifier": self._name, "canHandleVariableCommunicationStepSize": "true"}
        listed = SubElement(SubElement(root, "CoSimulation", abilities), "SourceFiles")
        listed.extend(Element("File", name=file) for file in self._compiled)
        if units := sorted({each.unit for group in groups.values() for each in group} - {""}):
            SubElement(root, "UnitDefinitions").extend(Element("Unit", name=unit) for unit in units)
        if stop_time:
            SubElement(root, "DefaultExperiment", startTime="0", stopTime=repr(stop_time), stepSize="0.01")
        variables = SubElement(root, "ModelVariables")
        for causality, group in groups.items():
            for each in group:
                names = {"name": each.name, "valueReference": str(len(variables)), "description": each.description}
                variability = "fixed" if causality == "parameter" else each.variability
                scalar = SubElement(variables, "ScalarVariable", names, causality=causality, variability=variability)
                typed = SubElement(scalar, each.type, {"unit": each.unit} if each.unit else {})
                if causality != "output":
                    typed.set("start", repr(each.start))
        structure = SubElement(root, "ModelStructure")
        outputs = range(len(variables) - len(groups["output"]) + 1, len(variables) + 1)
        for tag in ("Outputs", "InitialUnknowns"):
            SubElement(structure, tag).extend(Element("Unknown", index=str(index)) for index in outputs)
        ElementTree.indent(root)
        self._files["modelDescription.xml"] = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)

    def packed(self, comment: str = "") -> bytes:
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            archive.comment = comment.encode()
            for file, content in sorted(self._files.items()):
                entry = zipfile.ZipInfo(file)  # it has a fixed date
                entry.external_attr = 0o644 << 16
                archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
        return packed.getvalue()
