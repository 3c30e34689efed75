"""Reads one long table of samples as arrays, such as the trace that a program prints.

Blocks of plain numbers go through numpy's parser. Any other block is read cell by cell, as every table is.
"""

import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.trace import Signal
from oracle_adapters.support.tables import numerals, stamps
from oracle_adapters.support.tables.layout import SPACES
from oracle_adapters.support.tables.reader import MAX_ROWS, Body, TooManyRows
from oracle_adapters.support.tables.table import SWITCHES, matches
from oracle_adapters.support.tables.units import split_unit

MAX_LINES_BELOW = 10_000

EMPTY = -sys.float_info.max
"""Stands for an empty cell, which NaN could not be told from."""

_FEW_LINES = 50


@dataclass(frozen=True)
class Signals:
    columns: dict[str, Signal]
    axis_unit: str
    closing: list[str]
    """The lines of text below the last row, and between pages."""
    header: list[str]


def read_signals(body: Body, axis: str, wanted: Sequence[str] = ()) -> Signals:
    """Every column of numbers. The axis, and the `wanted` ones that are there, go by those names and must be numbers.

    A column that is repeated, title and numbers, counts once.
    """
    header, path = body.layout.header, body.path
    found = {name: places for name in (axis, *wanted) if (places := matches(header, name))}
    named = {name: columns[0] for name, columns in found.items()}
    needed = {column for columns in found.values() for column in columns}
    body.first_unsure = body.layout.first_unsure(needed)
    for name, column in named.items():
        body.table(iter(())).check_aligned(column)
        # One column must not stand in for two signals, as "temp" would for Temp and temp.
        shared = column != named[axis] and list(named.values()).count(column) > 1
        if shared and name not in (header[column], split_unit(header[column])[0]):
            raise InputError(f'{path} has no column "{name}" of its own, in exact letter case.')
    samples = _Samples(body, named[axis], needed)
    samples.add_cells(body.block(_FEW_LINES))
    while block := body.block():
        samples.add(block)
    columns = samples.columns()
    for name, (first, *others) in found.items():
        if not all(np.array_equal(columns[first], columns[other], equal_nan=True) for other in others):
            raise InputError(f'{path} needs one column named "{name}", but has {len(others) + 1} that differ.')
    signals = {name: columns[column] for name, column in named.items()}
    for column in sorted(columns.keys() - needed):
        name = split_unit(header[column])[0]
        signals.setdefault(name if header[column].startswith(f"{name} ") else header[column], columns[column])
    if samples.stamped:
        return Signals(signals | {axis: stamps.elapsed(signals[axis])}, "s", samples.remarks + samples.closing, header)
    return Signals(signals, split_unit(header[named[axis]])[1], samples.remarks + samples.closing, header)


def _switch(cell: str) -> float:
    return SWITCHES[cell.strip().lower()]


class _Samples:
    def __init__(self, body: Body, axis: int, needed: set[int]) -> None:
        self._body = body
        self._needed = needed
        self._time = axis
        titles = body.layout.header[: body.first_unsure]
        self._parts: dict[int, list[Signal]] = {at: [] for at, title in enumerate(titles) if title}
        self.stamped = False
        self._switches: set[int] = set()
        self._fortran = False
        self._count = 0
        self._closing_starts = 0
        self.closing: list[str] = []
        self.remarks: list[str] = []

    def add(self, block: list[str]) -> None:
        if self.stamped or self.closing:
            self.add_cells(block)
        elif (plain := self._plain(block)) is not None:
            self._body.skip(block)
            self._count += len(plain)
            for column, parts in self._parts.items():
                parts.append(plain[str(column)].copy())
        elif len(block) > _FEW_LINES and not any(line.count('"') % 2 for line in block):
            # One odd line must not slow down the thousands around it.
            self.add(block[: len(block) // 2])
            self.add(block[len(block) // 2 :])
        else:
            self.add_cells(block)
        if self._count > MAX_ROWS:
            raise TooManyRows(self._body.path, MAX_ROWS)

    def columns(self) -> dict[int, Signal]:
        return {column: np.concatenate([np.empty(0), *self._parts.pop(column)]) for column in list(self._parts)}

    def _plain(self, block: list[str]) -> np.ndarray | None:
        layout, marks = self._body.layout, self._body.marks
        text = written = "\0".join(block)
        # A comment may fit the columns, and a quotation mark may open a cell of several lines.
        if "#" in text or not text.strip("\0 \t\r\n") or block[-1].count('"') % 2:
            return None
        if layout.delimiter != ",":
            if marks.keys() == {","} and "." not in text:
                text = text.replace(",", ".")
            elif "." in text and ("," in marks or (layout.delimiter == ";" and not marks)):
                return None
        if self._fortran:
            text = text.replace("D", "E").replace("d", "e")
        try:
            rows = np.loadtxt(
                block if text is written else text.split("\0"),
                dtype=[(str(at), float if at in self._parts else "U1") for at in range(len(layout.header))],
                delimiter=None if layout.delimiter == SPACES else layout.delimiter,
                converters=dict.fromkeys(self._switches & self._parts.keys(), _switch) or None,
                comments=None,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        return rows if '"' not in text or len(rows) == len(block) else None

    def add_cells(self, block: list[str]) -> None:
        """The slow way, which also learns how the file spells its numbers."""
        table = self._body.table(self._above_closing(block))
        self._count += len(table.rows)
        for column in list(self._parts):
            if column == self._time and table.rows and not numerals.is_number(table.rows[0][column]):
                seconds = [*map(stamps.parse, table.texts(column))]
                if None not in seconds and (self.stamped or self._count == len(table.rows)):
                    self.stamped = True
                    self._parts[column].append(np.array(seconds))
                    continue
            try:
                blank = None if column == self._time else EMPTY
                self._parts[column].append(table.numbers(column, blank=blank, switches=column != self._time))
            except InputError:
                if column in self._needed:
                    raise
                del self._parts[column]
                continue
            cells = [cell.lower() for cell in table.texts(column)]
            self._fortran = self._fortran or "d" in "".join(cells)
            if not SWITCHES.keys().isdisjoint(cells):
                self._switches.add(column)

    def _above_closing(self, block: list[str]) -> Iterator[tuple[int, list[str]]]:
        """Text may follow the last row of a page. Between rows it could stand where samples are missing."""
        for number, row in self._body.rows(block):
            if self.closing and self._body.last_heading > self._closing_starts:  # that text was a page's title
                self.remarks += self.closing
                self.closing, self._closing_starts = [], 0
            if self._is_text(row):
                self._closing_starts = self._closing_starts or number
                self.closing.append(self._body.layout.delimiter.join(row).strip())
                if len(self.closing) > MAX_LINES_BELOW:
                    raise self._interrupted(f"starts more than {MAX_LINES_BELOW:,} lines without a time")
            elif self.closing:
                raise self._interrupted(f"has no time, but row {number} goes on with samples")
            else:
                yield number, row

    def _is_text(self, row: list[str]) -> bool:
        """A row whose time is merely garbled, as in "*****,75.2" or "end,75.2", is not."""
        time = row[self._time] if self._time < len(row) else ""
        fits = len(row) == len(self._body.layout.header) or self._body.layout.delimiter != SPACES
        if "=" in row[1:2]:
            return True
        if numerals.is_number(time) or stamps.parse(time) is not None:
            # Below the table, a sentence may happen to have a number in that place.
            return bool(self.closing) and not fits
        if "=" in "".join(row):
            return True
        if len(row) == len(self._body.layout.header) and any(numerals.is_number(row[at]) for at in self._needed):
            return False
        return bool(re.search(r"[^\W\d_]{2}", "".join(row))) or not re.search(r"\d", "".join(row))

    def _interrupted(self, cause: str) -> InputError:
        return InputError(f'{self._body.path}, row {self._closing_starts} ("{self.closing[0][:100]}") {cause}.')
