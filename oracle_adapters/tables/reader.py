"""Finds the encoding, the delimiter and the header of a CSV file, and reads its rows in bounded memory."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from oracle_adapters.errors import InputError, suggest
from oracle_adapters.tables import numerals
from oracle_adapters.tables.table import Table, matches
from oracle_adapters.text_files import open_text

MAX_LINE = 1_000_000
MAX_ROWS = 5_000_000
"""For a table that is read whole. A streamed one has no limit."""
MAX_LINES_ABOVE_HEADER = 50

_CHUNK_CELLS = 100_000


def read_table(path: Path, required: Sequence[str]) -> Table:
    """The whole table under the first row that names every `required` column."""
    chunks = stream_table(Path(path), required)
    table = next(chunks)
    for chunk in chunks:
        table.rows.extend(chunk.rows)
        table.lines.extend(chunk.lines)
        if len(table.rows) > MAX_ROWS:
            raise InputError(f"{path} has more than {MAX_ROWS:,} rows, which is the limit.")
    return table


def stream_table(path: Path, required: Sequence[str]) -> Iterator[Table]:
    """The table in chunks of rows: at least one, even if there is only a header."""
    with open_text(path, legacy=True) as stream:
        lines = _lines(stream, path)
        head = list(islice(lines, MAX_LINES_ABOVE_HEADER + 1))
        above, delimiter, header = _find_header(head, required, path)
        rows = _rows(chain(head[above + 1 :], lines), delimiter, header, above + 2, path)
        size = max(1, _CHUNK_CELLS // len(header))
        marks: dict[str, str] = {}
        while True:
            chunk = list(islice(rows, size))
            table = Table(path, header, [row for _, row in chunk], [line for line, _ in chunk], delimiter, marks)
            _note_decimal_marks(table)
            yield table
            if len(chunk) < size:
                return


def _lines(stream: TextIO, path: Path) -> Iterator[str]:
    while line := stream.readline(MAX_LINE):
        if len(line) == MAX_LINE or "\0" in line:
            raise InputError(f"{path} is not CSV text, or has a line longer than {MAX_LINE:,} characters.")
        yield line.lstrip("\ufeff").rstrip("\x1a")


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_header(head: Sequence[str], required: Sequence[str], path: Path) -> tuple[int, str, list[str]]:
    """The first line that holds the most required names; among its readings, the one with the most columns."""
    best: tuple[tuple[int, int, int], str, list[str]] | None = None
    for index, line in enumerate(head):
        # A lone column reads alike with any delimiter. The semicolon comes first so that "1,5" stays one cell.
        for delimiter in ";,\t|":
            try:
                cells = [cell.strip() for cell in next(_split([line], delimiter), [])]
            except csv.Error:
                continue
            rank = (sum(bool(matches(cells, name)) for name in required), -index, len(cells))
            if any(cells) and (best is None or rank > best[0]):
                best = rank, delimiter, cells
    if best is None:
        raise InputError(f"{path} is empty. It needs a header row with: {', '.join(required)}.")
    rank, delimiter, header = best
    for name in required:
        if not matches(header, name):
            hint = suggest(name, set(header) - set(required)).replace("Did you mean", "Is it")
            raise InputError(f'{path} has no column "{name}". Its header reads: {", ".join(header[:30])[:300]}.{hint}')
    taken = [matches(header, name)[0] for name in required]
    if len(set(taken)) < len(set(required)):
        raise InputError(f"{path} needs a column of its own, in exact letter case, for each of: {', '.join(required)}.")
    if len(header) == 1 and not any("," in line for line in head[1 - rank[1] :]):
        delimiter = ","
    return -rank[1], delimiter, header


def _rows(
    lines: Iterable[str], delimiter: str, header: list[str], first: int, path: Path
) -> Iterator[tuple[int, list[str]]]:
    width, number = len(header), first - 1
    ended: list[bool] = []

    def with_end_mark() -> Iterator[str]:
        yield from lines
        ended.append(True)

    try:
        for number, row in enumerate(_split(with_end_mark(), delimiter), first):
            if ended:
                raise InputError(f"{path}, row {number}: a quotation mark opens and is never closed.")
            if not "".join(row).strip() or row == header or (row[0].startswith("#") and not "".join(row[1:])):
                continue
            if len(row) > width and "".join(row[width:]).strip():
                raise InputError(
                    f"{path}, row {number} has {len(row)} cells under a header of {width}. If its numbers have decimal"
                    " commas, separate the columns with semicolons."
                )
            yield number, row if len(row) == width else (row + [""] * width)[:width]
    except csv.Error as error:
        raise InputError(f"{path}, row {number + 1} is not valid CSV: {error}.") from None


def _note_decimal_marks(table: Table) -> None:
    for row in table.rows[:200] if table.marks else table.rows:
        for cell in row:
            for mark in ".,":
                if mark in cell and mark not in table.marks and numerals.decimal_mark(cell) == mark:
                    table.marks[mark] = cell
