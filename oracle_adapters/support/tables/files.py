"""Reads CSV files and workbooks, whole or in chunks, and writes CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, filterfalse, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.text_files import is_binary, open_text
from oracle_adapters.support.tables.layout import HEAD, Layout, find_layout
from oracle_adapters.support.tables.table import Table
from oracle_adapters.support.tables.workbook import is_workbook, open_sheets

MAX_LINE = 1_000_000
MAX_ROWS = 5_000_000
"""For a table that is read whole. A streamed one has no limit."""

_CHUNK_CHARACTERS = 2**17
_CHUNK_ROWS = 10_000
_WORD_IN_A_LINE = re.compile(r"\w.*")
_NUMBER = re.compile(r"\s*[-+−]?[\d.,]+([eE][-+]?\d+)?\s*")
_HARMLESS = re.compile(r"\w[-+\w .:/]*|-[\d.]+(?:[eE][-+]?\d+)?")
# A spreadsheet in another locale splits at semicolons or tabs, and pays no heed to quotes in the middle of a line.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


class TooManyRows(InputError):
    def __init__(self, path: Path, limit: int) -> None:
        super().__init__(f"{path} has more than {limit:,} rows, which is the limit.")


def read_table(path: Path, required: Sequence[str], limit: int = MAX_ROWS, *, may_import: bool = True) -> Table:
    """The whole table under the first row that names every `required` column.

    A worker process, which has to start quickly, says that it may not import pandas.
    """
    texts, count = [], 0
    with _opened(path := Path(path), required) as (layout, chunks):
        for text in chunks:
            texts.append(text)
            if (count := count + len(_WORD_IN_A_LINE.findall(text))) > limit:
                raise TooManyRows(path, limit)
    return Table(path, layout, "".join(texts), layout.start, may_import)


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_csv")


def table_of_frame(frame: Any, required: Sequence[str]) -> Table:
    """A data frame, read as the file that it would be saved as. A message counts its rows from 0."""
    path, lines = Path("the data frame"), frame.to_csv(index=False, lineterminator="\n").splitlines(keepends=True)
    layout = find_layout(lines[:HEAD], required, path, ",")
    return Table(path, layout, "".join(lines[layout.start :]), layout.start - 2)


def stream_table(path: Path, required: Sequence[str]) -> Iterator[Table]:
    """The table in chunks of rows: at least one, even if there is only a header."""
    with _opened(path, required) as (layout, chunks):
        table = Table(path, layout, next(chunks, ""), layout.start, may_import=False)
        yield table
        for text in chunks:
            yield (table := table.followed_by(text))


def as_text(cell: str) -> str:
    """Put an apostrophe before anything that a spreadsheet would run as a formula."""
    return cell if _NUMBER.fullmatch(cell) else _FORMULA.sub(r"\1'", cell)


def write_rows(stream: TextIO, rows: Iterable[Sequence[object]], delimiter: str = ",") -> None:
    """Numbers keep all their digits, None is an empty cell, and text stays text."""
    cleaned = ([as_text(cell.replace("\r", " ")) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(stream, delimiter=delimiter, lineterminator="\n").writerows(cleaned)


def write_extended(stream: TextIO, table: Table, numeric: Sequence[str], added: Iterable[NDArray[Any]]) -> None:
    """A table's rows as `write_rows` writes them, with the `numeric` columns normalised, and further columns behind."""
    numbers = {table.column(name): table.normalised(name) for name in numeric}
    columns = []
    for column in range(len(table.header)):
        cells = numbers.get(column) or table.cells(column)
        # A spreadsheet takes this one number for a formula.
        columns.append(cells if column in numbers and "-inf" not in cells else _as_written(cells))
    for values in added:
        distinct, places = np.unique(values, return_inverse=True)
        columns.append(np.array(_as_written([*map(str, distinct.tolist())]), dtype=object)[places].tolist())
    stream.write("\n".join([*map(",".join, zip(*columns, strict=True)), ""]))


def _as_written(cells: list[str]) -> list[str]:
    """Each cell as `write_rows` spells it. It gets only the distinct ones that may need quotes or an apostrophe."""
    spelled = {}
    for cell in filterfalse(_HARMLESS.fullmatch, set(cells)):
        write_rows(line := io.StringIO(), [[cell, None]])
        spelled[cell] = line.getvalue().removesuffix(",\n")
    return [*map(spelled.get, cells, cells)] if spelled else cells


@contextmanager
def _opened(path: Path, required: Sequence[str]) -> Iterator[tuple[Layout, Iterator[str]]]:
    """The layout, and the text below the header in chunks."""
    if is_workbook(path):
        with open_sheets(path) as sheets:
            yield _sheet_with(required, sheets, path)
        return
    with open_text(path) as stream:
        head = [line for _ in range(HEAD) if (line := stream.readline(MAX_LINE).lstrip("\ufeff").rstrip("\x1a"))]
        if is_binary("".join(head)):
            raise InputError(
                f"{path} is not a text file. If it is an .xls workbook, or has a password, save it as plain .xlsx or"
                " as CSV."
            )
        layout = find_layout([_checked(line, path) for line in head], required, path)
        yield layout, _chunks("".join(head[layout.start :]), stream, path)


def _chunks(text: str, stream: TextIO, path: Path) -> Iterator[str]:
    """`text` has been read from the stream already."""
    while text := text + stream.read(_CHUNK_CHARACTERS):
        text += _checked(stream.readline(MAX_LINE), path)
        for _ in range(HEAD):  # a cell in quotes may run on into the next lines
            if text.count('"') % 2 == 0:
                break
            text += _checked(stream.readline(MAX_LINE), path)
        yield _checked(text.replace("\ufeff", "").rstrip("\x1a"), path)
        text = ""


def _checked(text: str, path: Path) -> str:
    if "\0" in text:
        raise InputError(f"{path} is not CSV text: it holds a NUL character.")
    if len(text) >= MAX_LINE and "\n" not in text:
        raise InputError(f"{path} is not CSV text, or has a line longer than {MAX_LINE:,} characters.")
    return text


def _sheet_with(required: Sequence[str], sheets: dict[str, Iterator[str]], path: Path) -> tuple[Layout, Iterator[str]]:
    found, problems = {}, []
    for title, lines in sheets.items():
        head = list(islice(lines, HEAD))
        try:
            layout = replace(find_layout(head, required, path, ","), in_workbook=True)
            found[title] = layout, chain(head[layout.start :], lines)
        except InputError as error:
            if "".join(head).strip():
                problems.append(f'In the sheet "{title}": {error}' if len(sheets) > 1 else str(error))
    if len(found) > 1:
        raise InputError(
            f"{path} has such a table in each of the sheets {', '.join(found)}. Hide or remove all but one of them."
        )
    if not found:
        raise InputError("\n".join(problems[:5]) or f"{path} is empty. It needs a header with: {', '.join(required)}.")
    layout, rows = found.popitem()[1]
    return layout, iter(lambda: "".join(islice(rows, _CHUNK_ROWS)), "")
