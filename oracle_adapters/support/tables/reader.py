"""Reads the rows of a CSV file or a workbook in bounded memory."""

import csv
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.text_files import open_text
from oracle_adapters.support.tables import numerals
from oracle_adapters.support.tables.layout import HEAD, SPACES, Layout, find_layout, split
from oracle_adapters.support.tables.table import Table
from oracle_adapters.support.tables.workbook import is_workbook, open_sheets

MAX_LINE = 1_000_000
MAX_ROWS = 5_000_000
"""For a table that is read whole. A streamed one has no limit."""

_BLOCK_CELLS = 100_000
_BLOCK_CHARACTERS = 2**18


class TooManyRows(InputError):
    def __init__(self, path: Path, limit: int) -> None:
        super().__init__(f"{path} has more than {limit:,} rows, which is the limit.")


def read_table(path: Path, required: Sequence[str], limit: int = MAX_ROWS) -> Table:
    """The whole table under the first row that names every `required` column."""
    chunks = stream_table(Path(path), required)
    table = next(chunks)
    while len(table.rows) <= limit:
        if (chunk := next(chunks, None)) is None:
            return table
        table.rows.extend(chunk.rows)
        table.lines.extend(chunk.lines)
    raise TooManyRows(path, limit)


def stream_table(path: Path, required: Sequence[str]) -> Iterator[Table]:
    """The table in chunks of rows: at least one, even if there is only a header."""
    with _open_body(path, required) as body:
        yield body.table(body.rows(body.block()))
        while block := body.block():
            yield body.table(body.rows(block))


class Body:
    """The lines under a header. Each block of them is either split into rows, or skipped."""

    def __init__(
        self, path: Path, layout: Layout, lines: Iterator[str], *, workbook: bool = False, above: int = 0
    ) -> None:
        """`above` lines of the file come before those that the layout counts."""
        self.path = path
        self.layout = layout
        self.marks: dict[str, str] = {}
        self.first_unsure = None if workbook else layout.first_unsure(layout.keys)
        self.last_heading = 0
        """The number of the last row that repeated the header."""
        self._lines = lines
        self._number = above + layout.start
        # A workbook's own numbers come with points, which say nothing of those that were typed as text.
        self._telling_marks = "," if workbook else ".,"

    def block(self, most: int = _BLOCK_CELLS) -> list[str]:
        return list(islice(self._lines, min(most, max(1, _BLOCK_CELLS // len(self.layout.header)))))

    def skip(self, block: list[str]) -> None:
        self._number += len(block)

    def rows(self, block: list[str]) -> Iterator[tuple[int, list[str]]]:
        """With their numbers. A cell in quotes may run on into the lines that follow the block."""
        taken, ended = 0, False

        def lines() -> Iterator[str]:
            nonlocal taken, ended
            for line in chain(block, self._lines):
                taken += 1
                yield line
            ended = True

        rows = split(lines(), self.layout.delimiter)
        while taken < len(block):
            self._number += 1
            try:
                row = next(rows)
            except csv.Error as error:
                raise InputError(f"{self.path}, row {self._number} is not valid CSV: {error}.") from None
            if ended:
                raise InputError(f"{self.path}, row {self._number}: a quotation mark opens and is never closed.")
            if row and not self.layout.is_filler(row):
                yield self._number, row
            elif row == self.layout.headings[0]:
                self.last_heading = self._number

    def table(self, rows: Iterator[tuple[int, list[str]]]) -> Table:
        width = len(self.layout.header)
        table = Table(self.path, self.layout.header, [], [], self.layout.delimiter, self.marks, self.first_unsure)
        for number, row in rows:
            table.rows.append(row if len(row) == width else self._fitted(number, row))
            table.lines.append(number)
        self._note_decimal_marks(table)
        return table

    def _fitted(self, number: int, row: list[str]) -> list[str]:
        width = len(self.layout.header)
        spaced = self.layout.delimiter == SPACES
        if spaced or "".join(row[width:]).strip():
            advice = (
                "Between spaces, no cell may be empty, and text with spaces needs quotes."
                if spaced
                else "If its numbers have decimal commas, separate the columns with semicolons."
            )
            raise InputError(f"{self.path}, row {number} has {len(row)} cells under a header of {width}. {advice}")
        return (row + [""] * width)[:width]

    def _note_decimal_marks(self, table: Table) -> None:
        for row in table.rows[:200] if self.marks else table.rows:
            for cell in row:
                for mark in self._telling_marks:
                    if mark in cell and mark not in self.marks and numerals.decimal_mark(cell) == mark:
                        self.marks[mark] = cell


@contextmanager
def _open_body(path: Path, required: Sequence[str]) -> Iterator[Body]:
    if is_workbook(path):
        with open_sheets(path) as sheets:
            yield _sheet_with(required, sheets, path)
        return
    with open_text(path, legacy=True) as stream:
        yield body_of(stream, required, path)


def body_of(stream: TextIO, required: Sequence[str], path: Path) -> Body:
    lines = chain.from_iterable(lines_of(stream, path))
    head = list(islice(lines, HEAD))
    layout = find_layout(head, required, path)
    return Body(path, layout, chain(head[layout.start :], lines))


def _sheet_with(required: Sequence[str], sheets: dict[str, Iterator[str]], path: Path) -> Body:
    bodies, problems = {}, []
    for title, lines in sheets.items():
        head = list(islice(lines, HEAD))
        try:
            layout = find_layout(head, required, path, ",")
            bodies[title] = Body(path, layout, chain(head[layout.start :], lines), workbook=True)
        except InputError as error:
            if "".join(head).strip():
                problems.append(f'In the sheet "{title}": {error}' if len(sheets) > 1 else str(error))
    if len(bodies) > 1:
        raise InputError(
            f"{path} has such a table in each of the sheets {', '.join(bodies)}. Hide or remove all but one of them."
        )
    if not bodies:
        raise InputError("\n".join(problems[:5]) or f"{path} is empty. It needs a header with: {', '.join(required)}.")
    return bodies.popitem()[1]


def lines_of(stream: TextIO, path: Path) -> Iterator[list[str]]:
    """Many at a time, which spares a long file a step of Python for each line."""
    while text := stream.read(_BLOCK_CHARACTERS):
        rest = stream.readline(MAX_LINE)
        text += rest
        lines = io.StringIO(text.replace("\ufeff", "").rstrip("\x1a"), newline="").readlines()
        if "\0" in text:
            raise InputError(f"{path} is not CSV text: it holds a NUL character.")
        if len(rest) == MAX_LINE or (lines and len(lines[-1]) >= MAX_LINE):
            raise InputError(f"{path} is not CSV text, or has a line longer than {MAX_LINE:,} characters.")
        yield lines
