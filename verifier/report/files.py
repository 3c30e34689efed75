"""Writes the files that a run leaves beside its log. It overwrites none that safeset did not write."""

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
from markupsafe import Markup

from oracle_adapters.core.errors import InputError
from oracle_adapters.support.tables import write_rows
from verifier.report import junit
from verifier.report.summary import Summary

_REPORT_MARK = "· safeset report</title>"
_NO_REPORT = Markup(
    '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8"><title>No result · safeset report</title>\n'
    "<p>The latest run did not come to its end, so there is no result. To see what its log holds, run"
    " <code>safeset report {}</code>.</p></html>\n"
)


def report_path(log: Path) -> Path:
    return log.with_name(f"{log.name}.html") if log.suffix.lower() == ".html" else log.with_suffix(".html")


def write_own(file: Path, content: bytes, mark: str, noun: str) -> None:
    """Write a file, unless there is one that lacks the `mark` by which safeset knows its own."""
    try:
        if file.is_file() and (old := file.read_bytes()) and mark.encode() not in old:
            raise InputError(
                f"{file} is no earlier {noun} of safeset's, and would be overwritten. Move it, or name another file."
            )
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
    except OSError as error:
        raise InputError(f"the {noun} {file} cannot be written: {error.strerror}.") from None


def write_report(summary: Summary, file: Path) -> Path | None:
    """Returns the file that holds a counterexample's input signals, if there are any."""
    from verifier.report import page  # it loads matplotlib

    table = io.StringIO(newline="")
    if inputs := summary.presentation.inputs:
        write_rows(table, [list(inputs), *np.column_stack(list(inputs.values())).tolist()])
    content = table.getvalue().encode()
    html = page.render(summary, hashlib.sha256(content).hexdigest() if content else "")
    _replace_report(file, html)
    if not content:
        return None
    names = (file.with_suffix(f".counterexample{f'-{number}' if number > 1 else ''}.csv") for number in count(1))
    path = next(name for name in names if not name.exists() or name.read_bytes() == content)
    path.write_bytes(content)
    return path


def write_junit(summary: Summary, file: Path) -> None:
    write_own(file, junit.of_verdict(summary), junit.MARK, "test result")


@contextmanager
def without_stale_results(log: Path | None, results: Path | None = None) -> Iterator[None]:
    """For the length of a run. However it ends, even by a kill, no earlier report or test result stays.

    A file of someone else's in their place is refused now, before it costs any simulation.
    """
    if results:
        if results.suffix.lower() != ".xml":
            raise InputError(f"--junit: {results} is no file for test results. Name one that ends in .xml.")
        write_own(results, junit.of_error("The run did not come to its end."), junit.MARK, "test result")
    try:
        if log and report_path(log).exists():
            _replace_report(report_path(log), _NO_REPORT.format(log.name))
        yield
    except Exception as error:
        if results:
            write_own(results, junit.of_error(str(error)), junit.MARK, "test result")
        raise


def _replace_report(file: Path, html: str) -> None:
    """The input signals that the old report saved go with it. It holds their digest."""
    old, inputs = file.read_bytes() if file.is_file() else b"", file.with_suffix(".counterexample.csv")
    write_own(file, html.encode(errors="replace"), _REPORT_MARK, "report")
    if inputs.is_file() and hashlib.sha256(inputs.read_bytes()).hexdigest().encode() in old:
        inputs.unlink()
