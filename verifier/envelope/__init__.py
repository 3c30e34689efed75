"""The certified region for those who have no Python: one C99 file, or an FMU with that source."""

from pathlib import Path

from oracle_adapters.core.errors import InputError
from verifier.envelope.c_source import MARK, c_source
from verifier.envelope.fmu import fmu_bytes
from verifier.report.summary import Summary


def write_envelope(summary: Summary, file: Path) -> None:
    found = summary.found
    if found.guarantee is None:
        cause = "its study asks for none: add [guarantee], and run it with --resume"
        raise InputError(
            f"{found.log.path} has no guarantee, as {cause if found.history.result else 'it is not finished'}."
        )
    if not found.guarantee.holds:
        raise InputError(f"{found.log.path} certifies no region: {found.guarantee.reason}.")
    if certified := summary.goal.certifies:
        raise InputError(f'{found.log.path} certifies {certified}, and no region. For a region, run with goal = "map".')
    if (kind := file.suffix.lower()) not in (".c", ".fmu"):
        raise InputError(f"{file}: an envelope is written as a .c or an .fmu file.")
    source = c_source(summary)
    content = source.encode("ascii") if kind == ".c" else fmu_bytes(summary, source)
    try:
        if file.is_file() and file.stat().st_size and MARK.encode() not in file.read_bytes():
            raise InputError(f"{file} is no earlier envelope, and this one would overwrite it. Name another file.")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}.") from None
