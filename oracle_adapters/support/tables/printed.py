"""Finds a trace among all that a program prints, by three rules.

A table starts at a line that names the axis and has numbers below it. Tables with the same axis are one. And the trace
is the one that has the signals that are wanted. Whatever needs more than that needs the user's own reader.
"""

import io
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.requirements.axis import first_step
from oracle_adapters.core.trace import Signal, refuse_several_objects
from oracle_adapters.core.units import split_unit
from oracle_adapters.support.tables import numerals
from oracle_adapters.support.tables.files import MAX_ROWS, TooManyRows
from oracle_adapters.support.tables.layout import HEAD, SPACES, Layout, cells_of, find_layout, layout_at, matches, split
from oracle_adapters.support.tables.table import SWITCHES, Table

EMPTY = -sys.float_info.max
"""Stands for an empty cell, which NaN could not be told from."""

MAX_LINES_BELOW = 10_000
MAX_HEADERS = 2000
"""Different lines that name the axis. Those past the limit are not tried as headers."""

_LINES_BELOW_HEADER = 12
_VECTOR = re.compile(r"(?m)^[ \t]*[-+.\deE]+[ \t]+\(+[-+.\d]")
_GROUP_OF_TITLES = re.compile(r"(?<=\s)\(([^()]*\s[^()]*)\)")


@dataclass(frozen=True)
class Signals:
    columns: dict[str, Signal]
    units: dict[str, str]
    """Those that the titles state, for the axis and the wanted columns."""
    closing: list[str]
    """The lines of text below the last row, and between pages."""
    header: list[str]


@dataclass(frozen=True)
class _Start:
    offset: int
    layout: Layout
    has_vectors: bool
    first: float | None
    """The axis in its first row."""


def find_trace(text: str, axis: str, wanted: Sequence[str], path: Path) -> Signals | None:
    """None if no table has that axis. `text` has plain line ends, and `path` names it in messages."""
    starts = list(_starts(text, axis, wanted))
    traces: list[Signals] = []
    # Values may stand in a table of their own, which has no axis.
    absent = [name for name in wanted if not any(matches(start.layout.header, name) for start in starts)]
    ends = [start.offset for start in (*starts, *(_starts(text, absent[0], ()) if absent and starts else ()))]
    for start, following in zip(starts, [*starts[1:], None], strict=False):
        needed = not wanted or any(matches(start.layout.header, name) for name in wanted)
        end = min((offset for offset in ends if offset > start.offset), default=None)
        try:
            table = _signals(_table(text, start, end, path), axis, wanted)
        except InputError:
            if needed:
                raise
            continue
        time = table.columns[axis]
        if (
            needed
            and following
            and following.first is not None
            and len(time) > 1
            and following.first >= time[-1] > time[0]
        ):
            raise InputError(
                f"{path} has a table whose samples go on under another header, from {axis} {following.first:g}. Have"
                " the program keep one header, or read it with a `reader`."
            )
        _join(traces, table, axis, wanted, path)
    counts = [sum(name in trace.columns for name in wanted) for trace in traces]
    best = [trace for trace, count in zip(traces, counts, strict=True) if count == max(counts)]
    if len(best) > 1 and max(counts):
        names = ", ".join(name for name in wanted if any(name in trace.columns for trace in best))
        raise InputError(
            f'{path} has {names} in {len(best)} tables whose "{axis}" differs. Have the program write one table, or'
            " choose one with a `reader`."
        )
    return best[0] if best else None


def only_trace(text: str, axis: str, wanted: Sequence[str], path: Path) -> Signals:
    """The table at the top, whatever its first row holds. Where `find_trace` finds none, this says why."""
    layout = find_layout([*islice(io.StringIO(text), HEAD)], [axis], path)
    if layout.delimiter == SPACES:  # any sentence with that word splits so
        raise InputError(f'{path} has no table with a column "{axis}" and a row of numbers below it.')
    return _signals(_table(text, _Start(0, layout, False, None), None, path), axis, wanted)


def without_gaps(
    signals: Signals, axis: str, wanted: Sequence[str], path: Path
) -> tuple[dict[str, Signal], list[Diagnostic]]:
    """A signal that is filled in every so many rows is a slower one. Any other empty cell is a sample that is missing.

    Rows without any wanted signal are dropped. In the others, a slower signal is held.
    """
    columns, time = dict(signals.columns), signals.columns[axis]
    filled = {name: np.flatnonzero(columns[name] != EMPTY) for name in wanted if name in columns}
    slower = {name: rows for name, rows in filled.items() if len(rows) < len(time)}
    for name, rows in slower.items():
        strides = set(np.diff(rows).tolist())
        if len(strides) != 1 or max(rows[0], len(time) - 1 - rows[-1]) >= strides.pop():
            where = time[columns[name] == EMPTY][0]
            raise InputError(
                f'{path} has empty cells for "{name}", the first at {axis} {where:g}, in no regular pattern. Have the'
                " program fill every row, or fill them in with a `reader`."
            )
        columns[name] = columns[name][rows[np.maximum(rows.searchsorted(np.arange(len(time)), side="right") - 1, 0)]]
    kept = np.unique(np.concatenate(list(filled.values()))) if slower else slice(None)
    notes = [
        Diagnostic(
            "empty-cells",
            f'"{name}" has empty cells in rows where other signals of the requirement have numbers. Its last number'
            " was held there. Have the program write them at one rate, or fill them in with a `reader`.",
        )
        for name, rows in slower.items()
        if len(rows) < len(time[kept])
    ]
    return {name: np.where(each == EMPTY, np.nan, each)[kept] for name, each in columns.items()}, notes


def _starts(text: str, axis: str, wanted: Sequence[str]) -> Iterator[_Start]:
    word = max(re.findall(r"[^\W_]+", axis) or [axis], key=len)
    lowered = text.lower() if text.isascii() else re.sub(re.escape(word), word.lower(), text, flags=re.IGNORECASE)
    tried: dict[str, int] = {}
    """Where each line stood first, since the last table began."""
    current, end = None, -1
    while (found := lowered.find(word.lower(), end + 1)) >= 0 and len(tried) < MAX_HEADERS:
        offset, end = text.rfind("\n", 0, found) + 1, _line_end(text, found)
        line = text[offset:end].strip()
        if line == current or re.match(r"[^=,;]*\s=\s", line):
            continue
        tried.setdefault(line, offset)
        start = _start_at(text, offset, axis)
        is_remark = current is not None and line[0] in "#%"
        if start and (not is_remark or any(matches(start.layout.header, name) for name in wanted)):
            # A header that comes again is the same table's next page, even if its first row is wrong.
            yield replace(start, offset=tried[line])
            current, tried = line, {}


def _start_at(text: str, offset: int, axis: str) -> _Start | None:
    end = offset
    for _ in range(_LINES_BELOW_HEADER):
        end = _line_end(text, end + 1)
    has_vectors = bool(_VECTOR.search(text, offset, end))
    head = io.StringIO(_flattened(text[offset:end]) if has_vectors else text[offset:end]).readlines()
    if (layout := layout_at(head, axis)) is None:
        return None
    row = next(row for row in split(head[layout.start :], layout.delimiter) if row and not layout.is_filler(row))
    return _Start(offset, layout, has_vectors, numerals.parse("".join(row[layout.keys[0] :][:1]), "."))


def _line_end(text: str, offset: int) -> int:
    return len(text) if (end := text.find("\n", offset)) < 0 else end


def _flattened(text: str) -> str:
    """A vector in brackets, as in "(2.4 1.4 -7.8)" under "(x y z)", is a column for each of its numbers."""
    header, _, rows = text.replace("\t", " ").partition("\n")
    return _GROUP_OF_TITLES.sub(r"\1", header) + "\n" + rows.replace("(", " ").replace(")", " ")


def _table(text: str, start: _Start, end: int | None, path: Path) -> Table:
    own = _flattened(text[start.offset : end]) if start.has_vectors else text[start.offset : end]
    below = "".join(own.split("\n", start.layout.start)[start.layout.start :])
    if below.count("\n") > MAX_ROWS + MAX_LINES_BELOW:
        raise TooManyRows(path, MAX_ROWS)
    if "\0" in below:
        raise InputError(f"{path} has a NUL character in its table.")
    return Table(path, start.layout, below, text.count("\n", 0, start.offset) + start.layout.start)


def _signals(table: Table, axis: str, wanted: Sequence[str]) -> Signals:
    """Every column of numbers. The axis, and the `wanted` ones that are there, go by those names and must be numbers.

    A column that is repeated, title and numbers, counts once.
    """
    header, path = table.header, table.path
    found = {name: places for name in (axis, *wanted) if (places := matches(header, name))}
    if axis not in found:
        raise InputError(f'{path} gives "{axis}" one unit in its title, and another in the row below.')
    named = {name: places[0] for name, places in found.items()}
    needed = [column for places in found.values() for column in places]
    table, closing = _without_text(replace(table, layout=replace(table.layout, keys=needed)))
    for name, column in named.items():
        table.check_aligned(column)
        # One column must not stand in for two signals, as "temp" would for Temp and temp.
        shared = column != named[axis] and list(named.values()).count(column) > 1
        if shared and name not in (header[column], split_unit(header[column])[0]):
            raise InputError(f'{path} has no column "{name}" of its own, in exact letter case.')
    units = {name: table.unit_of(name) for name in named}
    if (time := _elapsed(table, named[axis])) is None:
        time = table.numbers(named[axis])
    else:
        units[axis] = "s"
    columns = {at: time if at == named[axis] else table.numbers(at, blank=EMPTY, switches=True) for at in needed}
    for name, (first, *others) in found.items():
        if not all(np.array_equal(columns[first], columns[other], equal_nan=True) for other in others):
            raise InputError(f'{path} needs one column named "{name}", but has {len(others) + 1} that differ.')
    refuse_several_objects(time, ((title, table.entries(at)) for at, title in enumerate(header)))
    signals = {name: columns[column] for name, column in named.items()}
    for column, title in enumerate(header[: table.layout.first_unsure]):
        first_cell = "".join(row[column].strip().lower() for row in table.first_rows[:1]).removesuffix("%")
        if title and column not in needed and (first_cell in ("", *SWITCHES) or numerals.is_number(first_cell)):
            name = name if title.startswith(f"{(name := split_unit(title)[0])} ") else title
            with suppress(InputError):
                signals.setdefault(name, table.numbers(column, blank=EMPTY, switches=True))
    return Signals(signals, units, closing, header)


def _elapsed(table: Table, column: int) -> Signal | None:
    """If the column holds time stamps: the seconds from the first, or from midnight if that is one step earlier."""
    if not table.first_rows or numerals.is_number(table.first_rows[0][column]):
        return None
    stamps = np.array([*map(numerals.time_stamp, table.texts(column))], dtype=float)
    since_midnight = stamps[0] % numerals.DAY
    start = stamps[0] - since_midnight * (since_midnight <= first_step(stamps))
    return None if np.isnan(stamps).any() else np.round(stamps - start, 6)


def _without_text(table: Table) -> tuple[Table, list[str]]:
    """The table with an empty line for each line of text, and those lines.

    Text may follow the last row of a page. Between rows it could stand where samples are missing.
    """
    layout, text, parting = table.layout, f"\n{table.text}", re.escape(table.delimiter)
    cell, gap = (r"[^\s=#]++", r"[ \t]++") if table.delimiter == SPACES else (rf"[^\n=#{parting}]*+", parting)
    mark = "[.]" if table.delimiter == "," else "[.,]"
    number = rf"[-+]?(?:\d++{mark}?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?"
    # Only a line that has no plain number for its time needs a closer look.
    odd_line = re.compile(rf"\n(?! *+(?:{cell}{gap}){{{layout.keys[0]}}}{number}(?:{gap}|\n))")
    kept, position, quotes = [], 0, 0
    remarks: list[tuple[int, str]] = []
    closing: list[tuple[int, str]] = []
    while position < len(text):
        start = position if closing else found.start() if (found := odd_line.search(text, position)) else len(text)
        kept.append(text[position:start])
        line = text[start + 1 : (position := _line_end(text, start + 1))]
        row = cells_of(line, table.delimiter) or ([line] if line.strip() else [])
        if (quotes := quotes + kept[-1].count('"')) % 2 and table.delimiter != SPACES:
            pass  # a cell in quotes goes on
        elif not row or layout.is_filler(row):
            line = ""
            if row == layout.headings[0]:  # the text above it was a page's title
                remarks, closing = remarks + closing, []
        elif _is_text(row, layout, bool(closing)):
            closing.append((start, line.strip()))
            line = ""
        if closing and (line or len(closing) > MAX_LINES_BELOW):
            first, this = (table.above + text.count("\n", 0, at + 1) for at in (closing[0][0], start))
            cause = f"row {this} goes on with samples" if line else f"{MAX_LINES_BELOW:,} more such lines follow"
            raise InputError(
                f'{table.path}, row {first} ("{closing[0][1][:100]}") has no time, but {cause}. The trace may have a'
                " gap there. Have the program write such lines elsewhere, or skip them with a `reader`."
            )
        kept.append(f"\n{line}")
        quotes += line.count('"')
    return replace(table, text="".join(kept)[1:]), [line for _, line in remarks + closing]


def _is_text(row: list[str], layout: Layout, is_below: bool) -> bool:
    """A row whose time is merely garbled, as in "*****,75.2" or "end,75.2", is not."""
    time, whole = "".join(row[layout.keys[0] :][:1]), len(row) == len(layout.header)
    if "=" in row[1:2]:
        return True
    if numerals.is_number(time) or numerals.time_stamp(time) is not None:
        # Below the table, a sentence may happen to have a number in that place.
        return is_below and not whole and layout.delimiter == SPACES
    if "=" in "".join(row):
        return True
    if whole and any(numerals.is_number(row[at]) for at in layout.keys):
        return False
    return bool(re.search(r"[^\W\d_]{2}", "".join(row))) or not re.search(r"\d", "".join(row))


def _join(traces: list[Signals], table: Signals, axis: str, wanted: Sequence[str], path: Path) -> None:
    same = next((trace for trace in traces if np.array_equal(trace.columns[axis], table.columns[axis])), None)
    if same is None:
        traces.append(table)
        return
    for name, signal in table.columns.items():
        if not np.array_equal(same.columns.setdefault(name, signal), signal, equal_nan=True) and name in wanted:
            raise InputError(
                f'{path} has "{name}" in two tables, with different numbers. Give them different names, or choose one'
                " with a `reader`."
            )
        if name in table.units and same.units.setdefault(name, table.units[name]) != table.units[name]:
            raise InputError(f'{path} has "{name}" in two tables, with different units.')
    same.closing.extend(table.closing)
