"""Compiles an example and packs it, with its sources, as an FMI 2.0 co-simulation FMU."""

import os
import tempfile
import uuid
import zipfile
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from fmus.models import MODELS, ExampleModel
from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.fmu.binaries.compiler import compile_library
from oracle_adapters.fmu.binaries.selection import binary_path

_SOURCES = Path(__file__).parent / "sources"


def build(name: str, folder: str | os.PathLike[str]) -> Path:
    """Write folder/NAME.fmu and return its path. Raises OracleError if there is no C compiler."""
    if name not in MODELS:
        hint = suggest(name, MODELS) or f" There are: {', '.join(MODELS)}."
        raise InputError(f'there is no example FMU "{name}".{hint}')
    model = MODELS[name]
    guid = str(uuid.uuid5(uuid.NAMESPACE_OID, repr((name, model))))
    units = ["cosimulation.c", model.source]
    files = {f"sources/{file}": (_SOURCES / file).read_bytes() for file in [*units, "model.h"]}
    files["sources/variables.h"] = _header(name, model, guid).encode()
    with tempfile.TemporaryDirectory(prefix="safeset-") as temporary:
        work = Path(temporary)
        (work / "sources").mkdir()
        for file, content in files.items():
            (work / file).write_bytes(content)
        binary = binary_path(2, name)
        compile_library([work / "sources" / file for file in units], work / binary, purpose=f"{name}.fmu")
        files[binary] = (work / binary).read_bytes()
    files["modelDescription.xml"] = _description(name, model, guid, units)
    path = Path(folder) / f"{name}.fmu"
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        for file, content in sorted(files.items()):
            # A bare ZipInfo has a fixed date, so two builds have one hash.
            entry = zipfile.ZipInfo(file)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return path


def _header(name: str, model: ExampleModel, guid: str) -> str:
    variables = (*model.parameters, *model.inputs, *model.outputs)
    lines = [
        f'#define MODEL_NAME "{name}"',
        f'#define GUID "{guid}"',
        f"enum {{ {', '.join(f'V_{variable.name}' for variable in variables)}, N_VARIABLES }};",
        f"#define FIRST_INPUT {len(model.parameters)}",
        f"#define FIRST_OUTPUT {len(model.parameters) + len(model.inputs)}",
        f"#define START_VALUES {{ {', '.join(repr(variable.start) for variable in variables)} }}",
        *(f"#define HAS_{variable.name}" for variable in model.parameters),
    ]
    return "\n".join(lines) + "\n"


def _description(name: str, model: ExampleModel, guid: str, sources: list[str]) -> bytes:
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=name, guid=guid, description=model.description)
    interface = SubElement(root, "CoSimulation", modelIdentifier=name, canHandleVariableCommunicationStepSize="true")
    listed = SubElement(interface, "SourceFiles")
    for source in sources:
        SubElement(listed, "File", name=source)
    groups = {"parameter": model.parameters, "input": model.inputs, "output": model.outputs}
    if units := sorted({variable.unit for group in groups.values() for variable in group} - {""}):
        SubElement(root, "UnitDefinitions").extend(Element("Unit", name=unit) for unit in units)
    SubElement(root, "DefaultExperiment", startTime="0", stopTime=repr(model.stop_time), stepSize="0.01")
    variables = SubElement(root, "ModelVariables")
    for causality, group in groups.items():
        for variable in group:
            attributes = {
                "name": variable.name,
                "valueReference": str(len(variables)),
                "description": variable.description,
                "causality": causality,
                "variability": "fixed" if causality == "parameter" else "continuous",
            }
            real = SubElement(SubElement(variables, "ScalarVariable", attributes), "Real")
            if causality != "output":
                real.set("start", repr(variable.start))
            if variable.unit:
                real.set("unit", variable.unit)
    structure = SubElement(root, "ModelStructure")
    outputs = range(len(variables) - len(model.outputs) + 1, len(variables) + 1)
    for tag in ("Outputs", "InitialUnknowns"):
        SubElement(structure, tag).extend(Element("Unknown", index=str(index)) for index in outputs)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))
