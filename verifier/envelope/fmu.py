"""Packs the envelope as an FMI 2.0 co-simulation FMU: its sources, and a binary for this machine where it compiles."""

import logging
import uuid
from pathlib import Path

from fmus.source_fmu import ScalarVariable, SourceFmu
from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.core.text_files import without_controls
from verifier.envelope.c_source import MARK
from verifier.report.summary import Summary

_logger = logging.getLogger(__name__)
_OUTPUT = ScalarVariable("certified", "The point lies in the certified region", variability="discrete", type="Boolean")


def fmu_bytes(summary: Summary, source: str) -> bytes:
    found, space = summary.found, summary.found.space
    if _OUTPUT.name in space.names:
        raise InputError(f'an FMU cannot have both a parameter and an output named "{_OUTPUT.name}". Write a .c file.')
    guid, start = str(uuid.uuid5(uuid.NAMESPACE_OID, found.log.digest)), space.low.tolist()
    sources = {
        "envelope.c": source.encode(),
        "cosimulation.c": Path(__file__).with_name("cosimulation.c").read_bytes(),
        "variables.h": f'#define GUID "{guid}"\n#define START_VALUES {{ {repr(start)[1:-1]} }}\n'.encode(),
    }
    fmu = SourceFmu("envelope", sources, ["cosimulation.c"])
    try:
        fmu.compile("a binary in the FMU")
    except OracleError as error:
        _logger.warning(f"Warning: the FMU holds only its sources, as {error}")
    said = [
        found.verdict.checks[found.history.plan.regions[0]].text,
        *(f"Doubt: {each}" for each in found.doubts),
        f"Digest: {found.log.digest}",
    ]
    groups = {"input": [*map(_input, space.parameters)], "output": [_OUTPUT]}
    fmu.describe(groups, None, guid=guid, description=without_controls(" ".join(said)), generationTool="safeset")
    return fmu.packed(MARK)


def _input(parameter: Parameter) -> ScalarVariable:
    text, unit = parameter.extent, parameter.unit
    if not parameter.is_ordered:
        text, unit = f"The index from 0 of: {text}", ""
    kind = "discrete" if parameter.is_discrete else "continuous"
    return ScalarVariable(parameter.name, without_controls(text), float(parameter.min), without_controls(unit), kind)
