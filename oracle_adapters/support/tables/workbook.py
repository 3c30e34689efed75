"""Turns the sheets of an .xlsx workbook into lines of CSV, so that one reader serves both.

It calls openpyxl itself, as pandas does. Through pandas, a cell that shows 11% would come as 0.11, and a formula that
was never calculated as 0 or as empty.
"""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import repeat, zip_longest
from pathlib import Path
from typing import Any

from oracle_adapters.core.errors import InputError

MAX_UNPACKED = 64 * 2**20
MAX_CELLS = 10_000_000
"""Empty ones count, as one far-off cell in each row costs as much as a full sheet."""
MAX_SHEETS = 200

UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula that a library wrote, and whose value no spreadsheet has worked out."""

_LAST_ROW = 2**20
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
"""What a number format shows as it stands, so that a % in it scales nothing."""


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
    """The lines of each visible sheet, by its title. A formula gives the value that was saved with it.

    A percentage is written as it is shown.
    """
    import openpyxl

    with path.open("rb") as stream:
        with _named_damage(path), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            with zipfile.ZipFile(stream) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                    raise _past_limit(path, f"{MAX_UNPACKED // 2**20} MiB once unpacked")
                parts = [name for name in archive.namelist() if name.endswith(".xml")]
                has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts if "worksheets/" in name)
                stale = any(_RECALCULATE.search(archive.read(name)) for name in parts if name.endswith("workbook.xml"))
            load = partial(openpyxl.load_workbook, stream, read_only=True, keep_links=False)
            workbook, written = load(data_only=True), load() if has_formulas else None
        with closing(workbook):
            sheets = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
            if len(sheets) > MAX_SHEETS:
                raise _past_limit(path, f"{MAX_SHEETS} sheets")
            yield {
                sheet.title: _lines(_rows(sheet), _rows(written[sheet.title]) if written else repeat(()), stale, path)
                for sheet in sheets
            }


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a smaller size than they fill, which would lose rows
    yield from sheet.iter_rows()


def _shown(cell: Any, written: Any, stale: bool) -> object:
    """openpyxl saves no value for a formula. XlsxWriter saves 0, and marks the workbook as `stale`."""
    value, is_formula = cell.value, written is not None and written.data_type == "f"
    if is_formula and ((value is None and cell.data_type != "str") or (stale and value == 0)):
        return UNCALCULATED
    if type(value) in (int, float) and "%" in (form := cell.number_format) and "%" in _LITERAL.sub("", form):
        return f"{100 * value:.15g}%"
    return value


def _lines(
    rows: Iterable[tuple[Any, ...]], written: Iterable[tuple[Any, ...]], stale: bool, path: Path
) -> Iterator[str]:
    """`written` are the same rows with their formulas, if the workbook has any."""
    cells = 0
    with _named_damage(path):
        for number, (row, formulas) in enumerate(zip(rows, written, strict=False), 1):
            cells += len(row)
            if cells > MAX_CELLS or number > _LAST_ROW:
                raise _past_limit(path, f"{MAX_CELLS:,} cells or {_LAST_ROW:,} rows in a sheet")
            if not row:
                yield "\n"
                continue
            line = io.StringIO()
            csv.writer(line).writerow([_shown(*pair, stale) for pair in zip_longest(row, formulas)])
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
