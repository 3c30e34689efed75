"""Packs the envelope as an FMI 2.0 co-simulation FMU: its sources, and a binary for this machine where it compiles."""

import io
import logging
import tempfile
import uuid
import zipfile
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.core.text_files import without_controls
from oracle_adapters.fmu.binaries.compiler import compile_library
from oracle_adapters.fmu.binaries.selection import binary_path
from verifier.envelope.c_source import MARK
from verifier.report.summary import Summary

_logger = logging.getLogger(__name__)
_NAME, _OUTPUT = "envelope", "certified"


def fmu_bytes(summary: Summary, source: str) -> bytes:
    space = summary.found.space
    if _OUTPUT in space.names:
        raise InputError(f'an FMU cannot have both a parameter and an output named "{_OUTPUT}". Write a .c file.')
    guid, start = str(uuid.uuid5(uuid.NAMESPACE_OID, summary.found.log.digest)), space.low.tolist()
    files = {
        "sources/envelope.c": source.encode(),
        "sources/cosimulation.c": Path(__file__).with_name("cosimulation.c").read_bytes(),
        "sources/variables.h": f'#define GUID "{guid}"\n#define START_VALUES {{ {repr(start)[1:-1]} }}\n'.encode(),
    }
    with tempfile.TemporaryDirectory(prefix="safeset-") as temporary:
        work, binary = Path(temporary), binary_path(2, _NAME)
        (work / "sources").mkdir()
        for name, content in files.items():
            (work / name).write_bytes(content)
        try:
            compile_library([work / "sources/cosimulation.c"], work / binary, purpose="a binary in the FMU")
            files[binary] = (work / binary).read_bytes()
        except OracleError as error:
            _logger.warning(f"Warning: the FMU holds only its sources, as {error}")
    files["modelDescription.xml"] = _description(summary, guid, start)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.comment = MARK.encode()
        for name, content in sorted(files.items()):
            entry = zipfile.ZipInfo(name)  # it has a fixed date, so one log gives one file
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _description(summary: Summary, guid: str, start: list[float]) -> bytes:
    found = summary.found
    said = [summary.claims["Guarantee"], *(f"Doubt: {each}" for each in found.doubts), f"Digest: {found.log.digest}"]
    about = {
        "modelName": _NAME,
        "guid": guid,
        "description": without_controls(" ".join(said)),
        "generationTool": "safeset",
    }
    root = Element("fmiModelDescription", about, fmiVersion="2.0")
    interface = SubElement(root, "CoSimulation", modelIdentifier=_NAME, canHandleVariableCommunicationStepSize="true")
    SubElement(SubElement(interface, "SourceFiles"), "File", name="cosimulation.c")
    if units := sorted({each.unit for each in found.space.parameters if each.is_ordered} - {""}):
        SubElement(root, "UnitDefinitions").extend(Element("Unit", name=without_controls(unit)) for unit in units)
    variables = SubElement(root, "ModelVariables")
    for each, value in zip(found.space.parameters, start, strict=True):
        text = without_controls(each.extent if each.is_ordered else f"The index from 0 of: {each.extent}")
        about = {"name": each.name, "valueReference": str(len(variables)), "description": text, "causality": "input"}
        unit = {"unit": without_controls(each.unit)} if each.unit and each.is_ordered else {}
        variability = "discrete" if each.is_discrete else "continuous"
        SubElement(
            SubElement(variables, "ScalarVariable", about, variability=variability), "Real", unit, start=repr(value)
        )
    about = {"name": _OUTPUT, "valueReference": str(len(variables)), "causality": "output", "variability": "discrete"}
    SubElement(SubElement(variables, "ScalarVariable", about), "Boolean")
    structure = SubElement(root, "ModelStructure")
    for tag in ("Outputs", "InitialUnknowns"):
        SubElement(SubElement(structure, tag), "Unknown", index=str(len(variables)))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))
