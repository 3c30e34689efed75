"""Finds the header among a table's first lines, with its delimiter and its row of units."""

import csv
import re
import unicodedata
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.units import is_common_unit, split_unit, without_brackets
from oracle_adapters.support.tables import numerals

MAX_LINES_ABOVE_HEADER = 50
MAX_COLUMNS = 16_384
HEAD = MAX_LINES_ABOVE_HEADER + 10
"""How many lines it takes to find the header and see what follows it."""
SPACES = " "
# A lone column reads alike with any delimiter. The semicolon comes first so that "1,5" stays one cell.
DELIMITERS = ";,\t|" + SPACES

_LONGEST_TITLE = 1000
_WORD = re.compile(r'"([^"]*)"|(\[[^\[\]]*\](?!\S)|\([^()]*\)(?!\S)|\S+)')
_RULE = re.compile(r"[-=_+:|\s]*")


@dataclass(frozen=True)
class Layout:
    header: list[str]
    """A unit from the row below stands in its title, as in "speed [m/s]"."""
    delimiter: str
    start: int
    """How many lines come before the rows."""
    headings: list[list[str]]
    """The header and the units as they are written. Programs repeat them on each page."""
    keys: list[int]
    """The columns that were asked for."""
    narrow: bool = False
    """Its first rows all have fewer cells than it has titles."""
    in_workbook: bool = False

    @property
    def first_unsure(self) -> int:
        """From this column on, a title may stand above the wrong cells.

        Rows are narrow if they leave out their last cells, or if two neighbouring titles are the halves of one name.
        """
        pairs = (at for at in range(1, len(self.header)) if at - 1 not in self.keys and at not in self.keys)
        return next(pairs, len(self.header)) if self.narrow and not self.in_workbook else len(self.header)

    def is_filler(self, row: list[str]) -> bool:
        """An empty row, a ruled line, a comment or a repeated heading."""
        text = "".join(row).strip()
        if not text or row in self.headings or (text[:3] in ("---", "===", "___") and _RULE.fullmatch(text)):
            return True
        if not row[0].startswith("#"):
            return False
        # "#N/A" and "####" are what a spreadsheet leaves of a value, and "# 3" may be a remark in a column of its own.
        spaced = not row[0][1:2].strip() and (0 in self.keys or self.delimiter == SPACES)
        return spaced or not ("".join(row[1:]) or re.match(r"#(N/A|NV|[A-Z/0]+[!?])", row[0]))


class _Rank(NamedTuple):
    """What speaks for a line as the header, the weightiest first."""

    names_found: int
    is_delimited: bool
    has_numbers: bool
    earliness: int
    is_not_spaced: bool
    width: int


def matches(header: Sequence[str], name: str) -> list[int]:
    """The columns that bear `name`: exactly; or else but for a unit such as " [m/s]"; or else but for letter case."""
    if name in header:
        return [index for index, title in enumerate(header) if title == name]
    near = [index for index, title in enumerate(header) if folded(name) in _spellings(title[:_LONGEST_TITLE])]
    return [index for index in near if split_unit(header[index])[0] == name] or near


@lru_cache(maxsize=2**15)
def folded(name: str) -> str:
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().removeprefix("'").casefold())


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == SPACES:
        return map(_words, lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_layout(head: Sequence[str], required: Sequence[str], path: Path, delimiters: str = DELIMITERS) -> Layout:
    """The header holds the most required names. A title may hold them too, but has no numbers below it."""
    readings = [reading for delimiter in delimiters for reading in _readings(head, required, delimiter)]
    if not readings:
        if any(len(line) > MAX_COLUMNS for line in head):
            raise InputError(f"{path} has no header of at most {MAX_COLUMNS:,} columns, which is the limit.")
        raise InputError(f"{path} is empty. It needs a header row with: {', '.join(required)}.")
    layout = max(readings, key=lambda reading: reading[0])[1]
    header = layout.header
    for name in required:
        if not matches(header, name):
            others = {title[:100] for title in header[:1000]} - set(required)
            hint = suggest(name, others).replace("Did you mean", "Is it")
            raise InputError(f'{path} has no column "{name}". Its header reads: {", ".join(header[:30])[:300]}.{hint}')
    if len({matches(header, name)[0] for name in required}) < len(set(required)):
        raise InputError(f"{path} needs a column of its own, in exact letter case, for each of: {', '.join(required)}.")
    if len(header) == 1 and not any("," in line for line in head[layout.start :]):
        return replace(layout, delimiter=",")
    return layout


def layout_at(head: Sequence[str], name: str) -> Layout | None:
    """The first line as a header, if it has this column and numbers follow."""
    readings = (reading for delimiter in DELIMITERS for reading in _readings(head, [name], delimiter, lines=1))
    fitting = [(rank, layout) for rank, layout in readings if layout.keys and rank.has_numbers]
    return max(fitting, key=lambda reading: reading[0])[1] if fitting else None


@lru_cache(maxsize=2**15)
def _spellings(title: str) -> tuple[str, str]:
    return folded(title), folded(split_unit(title)[0])


def _is_unit(cell: str) -> bool:
    return without_brackets(cell) != cell or is_common_unit(cell)


def _words(line: str) -> list[str]:
    if '"' in line or "[" in line or "(" in line:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    return line.split()


def cells_of(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(split([line], delimiter), [])]
    except csv.Error:
        return []


def _readings(
    head: Sequence[str], required: Sequence[str], delimiter: str, lines: int = MAX_LINES_ABOVE_HEADER + 1
) -> Iterator[tuple[_Rank, Layout]]:
    """Each of the first `lines` as a header, with its rank."""
    rows = [cells_of(line, delimiter) if line.count(delimiter.strip() or "\0") < MAX_COLUMNS else [] for line in head]
    for index, written in enumerate(rows[:lines]):
        header = _titles(written, required, delimiter)
        if not any(header) or len(header) > MAX_COLUMNS:
            continue
        found = [matches(header, name) for name in required]
        layout = Layout(header, delimiter, index + 1, [written], [columns[0] for columns in found if columns])
        if delimiter == SPACES and (not layout.keys or len(header) == 1):
            continue
        layout = _with_units(layout, rows, head)
        below = next((at for at in range(layout.start, len(rows)) if not layout.is_filler(rows[at])), None)
        numbers = below is not None and _has_numbers(layout, rows[below])
        # Any sentence splits at its spaces, so it takes a row of numbers to make it a header.
        plausible = below is not None and len(rows[below]) > 1 and any(map(numerals.is_number, rows[below][:100]))
        # A commented header may number its columns, as in "# Time 0 1".
        named = [title for title in header if not (written[0][:1] == "#" and layout.keys == [0] and title.isdecimal())]
        if delimiter == SPACES and (any(map(numerals.is_number, named)) or not (numbers or plausible)):
            continue
        # A header that comes again is the same table's next page, even if its first row is wrong.
        if written not in rows[:index]:
            widest = max((len(row) for row in rows[layout.start :] if not layout.is_filler(row)), default=len(header))
            spaced = delimiter == SPACES
            rank = _Rank(len(layout.keys), not spaced or numbers, numbers, -index, not spaced, len(header))
            # A remark after the last title, as in OpenModelica's "nrows=502", names no column.
            yield rank, replace(layout, narrow=any(title and "=" not in title for title in header[widest:]))


def _titles(cells: list[str], required: Sequence[str], delimiter: str) -> list[str]:
    """Without the sign that makes the header a comment to gnuplot or MATLAB."""
    if cells and cells[0][:1] in ("#", "%") and cells[0] not in required:
        first = cells[0].lstrip("#% ")
        cells = [first, *cells[1:]] if first else cells[1:] if delimiter == SPACES else cells
    if delimiter != SPACES:
        return _rejoined(cells, delimiter)
    titles: list[str] = []
    for cell in cells:
        if titles and without_brackets(cell) != cell and " " not in titles[-1]:
            titles[-1] += f" {cell}"
        else:
            titles.append(cell)
    return titles


def _rejoined(cells: list[str], delimiter: str) -> list[str]:
    """Programs write names such as w[1,1] and der(x,2) without quotes. A delimiter inside brackets parts nothing."""
    titles: list[str] = []
    opened, depth = 0, 0
    for at, cell in enumerate(cells):
        opened = opened if depth else at
        depth = max(0, depth + sum(map(cell.count, "[({")) - sum(map(cell.count, "])}")))
        if not depth:
            titles.append(delimiter.join(cells[opened : at + 1]))
    return [*titles, *cells[opened:]] if depth else titles


def _has_numbers(layout: Layout, row: list[str]) -> bool:
    if layout.delimiter == SPACES and len(row) != len(layout.header):
        return False
    cells = [row[column] for column in layout.keys if column < len(row)]
    return any(numerals.is_number(cell) or numerals.time_stamp(cell) is not None for cell in cells)


def _with_units(layout: Layout, rows: Sequence[list[str]], head: Sequence[str]) -> Layout:
    """A row of units holds no number, so that no row of values is ever taken for one."""
    index = next((at for at in range(layout.start, len(rows)) if any(rows[at])), None)
    if index is None or not layout.keys:
        return layout
    units, width = rows[index], len(layout.header)
    if units[0][:2] in ("#", "# ") or units[0][:1] == layout.headings[0][0][:1] == "#":
        first = units[0].lstrip("# ")
        units = [first, *units[1:]] if first or layout.delimiter != SPACES else units[1:]
    if any(units[width:]):
        return layout
    if layout.delimiter == SPACES and len(units) < width and all(map(_is_unit, units)):
        units = _aligned(units, head[index], layout.header, head[layout.start - 1])
    units = (units + [""] * width)[:width]
    if any(re.match(r"[-+−(]?[.,]?\d(?!/)", unit) and unit != "(1)" for unit in units):
        return layout
    if not any(_is_unit(units[column]) for column in layout.keys) or any(map(numerals.is_number, units)):
        return layout
    header = [
        f"{title} [{unit}]" if title and unit and split_unit(title)[1] != unit else title
        for title, unit in zip(layout.header, map(without_brackets, units), strict=True)
    ]
    return Layout(header, layout.delimiter, index + 1, [*layout.headings, rows[index]], layout.keys)


def _aligned(units: list[str], their_line: str, header: list[str], header_line: str) -> list[str]:
    """Where some columns have no unit, only its place in the line tells which one a unit belongs to."""
    titles = _middles([title.partition(" ")[0] for title in header], header_line)
    borders = [(left + right) / 2 for left, right in pairwise(titles)]
    aligned = [""] * len(header)
    for unit, middle in zip(units, _middles(units, their_line), strict=True):
        aligned[bisect(borders, middle)] = unit
    return aligned


def _middles(words: list[str], line: str) -> list[float]:
    middles, end = [], 0
    for word in words:
        end = line.find(word, end) + len(word)
        middles.append(end - len(word) / 2)
    return middles
