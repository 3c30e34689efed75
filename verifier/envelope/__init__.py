"""The certified region for those who have no Python: one C99 file, or an FMU with that source."""

from pathlib import Path

from oracle_adapters.core.errors import InputError
from verifier.envelope.c_source import MARK, c_source
from verifier.envelope.fmu import fmu_bytes
from verifier.report.files import write_own
from verifier.report.summary import Summary


def write_envelope(summary: Summary, file: Path) -> None:
    found, plan = summary.found, summary.found.history.plan
    if not plan.regions:
        raise InputError(
            f"{found.log.path} has no guarantee, as its study asks for none: add [guarantee], and run it with --resume."
        )
    if (signed := found.verdict.certified) is None:
        reasons = (check.text for check in found.verdict.checks.values() if not check.passed)
        raise InputError(" ".join([f"{found.log.path} certifies no region. {summary.verdict}", *reasons]))
    if signed.name == "design":
        raise InputError(f'{found.log.path} certifies one design, and no region. For a region, run with goal = "map".')
    if tables := found.space.tables:
        raise InputError(
            f"{found.log.path} certifies rows of {tables[0].title}, and no points between them, so it has no envelope."
            " `safeset predict` says which rows are certified."
        )
    if (kind := file.suffix.lower()) not in (".c", ".fmu"):
        raise InputError(f"{file}: an envelope is written as a .c or an .fmu file.")
    source = c_source(summary)
    content = source.encode("ascii") if kind == ".c" else fmu_bytes(summary, source)
    write_own(file, content, MARK, "envelope")
