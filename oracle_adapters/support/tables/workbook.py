"""Turns the sheets of an .xlsx workbook into lines of CSV, so that one reader serves both."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from oracle_adapters.core.errors import InputError

MAX_UNPACKED = 64 * 2**20
MAX_CELLS = 10_000_000
"""Empty ones count, as one far-off cell in each row costs as much as a full sheet."""
MAX_SHEETS = 200

_LAST_ROW = 2**20


def is_workbook(path: Path) -> bool:
    """By its content, whatever its name. A pipe is never one, and must not be read twice."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return stream.read(4) == b"PK\x03\x04"
    except OSError:
        return False


@contextmanager
def open_sheets(path: Path) -> Iterator[dict[str, Iterator[str]]]:
    """The lines of each visible sheet, by its title. A formula gives the value that was saved with it."""
    import openpyxl

    with path.open("rb") as stream:
        with _named_damage(path), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            with zipfile.ZipFile(stream) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                    raise _past_limit(path, f"{MAX_UNPACKED // 2**20} MiB once unpacked")
            workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(workbook):
            sheets = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
            if len(sheets) > MAX_SHEETS:
                raise _past_limit(path, f"{MAX_SHEETS} sheets")
            for sheet in sheets:
                # Some programs state a smaller size than they fill, which would lose rows.
                sheet.reset_dimensions()
            yield {sheet.title: _lines(sheet.iter_rows(values_only=True), path) for sheet in sheets}


def _lines(rows: Iterable[tuple[object, ...]], path: Path) -> Iterator[str]:
    cells = 0
    with _named_damage(path):
        for number, row in enumerate(rows, 1):
            cells += len(row)
            if cells > MAX_CELLS or number > _LAST_ROW:
                raise _past_limit(path, f"{MAX_CELLS:,} cells or {_LAST_ROW:,} rows in a sheet")
            if not row:
                yield "\n"
                continue
            line = io.StringIO()
            csv.writer(line).writerow(row)
            yield line.getvalue()


def _past_limit(path: Path, limit: str) -> InputError:
    return InputError(f"{path} has more than {limit}, which is the limit for a workbook. Save the table as CSV.")


@contextmanager
def _named_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever the ZIP and XML readers raise
        raise InputError(
            f"{path} is damaged, or is not an .xlsx workbook ({str(error)[:100]}). Save it as .xlsx, or save it as CSV."
        ) from None
