"""Finds a trace among all that a program prints, by three rules.

A table starts at a line that names the axis and has numbers below it. Tables with the same axis are one. And the trace
is the one that has the signals that are wanted. Whatever needs more than that needs the user's own reader.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.trace import Signal
from oracle_adapters.support.tables import numerals
from oracle_adapters.support.tables.layout import SPACES, Layout, layout_at, split
from oracle_adapters.support.tables.reader import Body, body_of, lines_of
from oracle_adapters.support.tables.signals import EMPTY, Signals, read_signals
from oracle_adapters.support.tables.table import matches

MAX_HEADERS = 2000
"""Different lines that name the axis. Those past the limit are not tried as headers."""

_LINES_BELOW_HEADER = 12
_VECTOR = re.compile(r"(?m)^[ \t]*[-+.\deE]+[ \t]+\(+[-+.\d]")
_GROUP_OF_TITLES = re.compile(r"(?<=\s)\(([^()]*\s[^()]*)\)")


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
            table = read_signals(_body(text, start, end, path), axis, wanted)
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
            raise InputError(f"{path} has a table whose samples go on under another header, from {following.first:g}.")
        _join(traces, table, axis, wanted, path)
    counts = [sum(name in trace.columns for name in wanted) for trace in traces]
    best = [trace for trace, count in zip(traces, counts, strict=True) if count == max(counts)]
    if len(best) > 1 and max(counts):
        names = ", ".join(name for name in wanted if any(name in trace.columns for trace in best))
        raise InputError(f'{path} has {names} in {len(best)} tables whose "{axis}" differs.')
    return best[0] if best else None


def only_trace(text: str, axis: str, wanted: Sequence[str], path: Path) -> Signals:
    """The table at the top, whatever its first row holds. Where `find_trace` finds none, this says why."""
    body = body_of(io.StringIO(text), [axis], path)
    if body.layout.delimiter == SPACES:  # any sentence with that word splits so
        raise InputError(f'{path} has no table with a column "{axis}" and a row of numbers below it.')
    return read_signals(body, axis, wanted)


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
                f'{path} has empty cells for "{name}", the first at {axis} {where:g}, in no regular pattern.'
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


def _body(text: str, start: _Start, end: int | None, path: Path) -> Body:
    own = text[start.offset : end]
    lines = chain.from_iterable(lines_of(io.StringIO(_flattened(own) if start.has_vectors else own), path))
    return Body(path, start.layout, islice(lines, start.layout.start, None), above=text.count("\n", 0, start.offset))


def _join(traces: list[Signals], table: Signals, axis: str, wanted: Sequence[str], path: Path) -> None:
    same = next((trace for trace in traces if np.array_equal(trace.columns[axis], table.columns[axis])), None)
    if same is None:
        traces.append(table)
        return
    for name, signal in table.columns.items():
        if not np.array_equal(same.columns.setdefault(name, signal), signal, equal_nan=True) and name in wanted:
            raise InputError(f'{path} has "{name}" in two tables, with different numbers.')
    same.closing.extend(table.closing)
