"""Where the HTML report goes."""

from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from oracle_adapters.core.errors import InputError

if TYPE_CHECKING:
    from verifier.result import Result


def report_path(log: Path) -> Path:
    return log.with_name(f"{log.name}.html") if log.suffix.lower() == ".html" else log.with_suffix(".html")


def write_report(result: "Result", file: Path) -> None:
    from verifier.report.page import render

    if file.is_file() and file.stat().st_size and (h5py.is_hdf5(file) or file.suffix.lower() not in (".html", ".htm")):
        raise InputError(f"{file} is no earlier report, and this one would overwrite it. Name another file.")
    page = render(result)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"the report {file} cannot be written: {error.strerror}.") from None
