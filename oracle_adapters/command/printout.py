"""Reads what a program wrote for one query: a label, a robustness, JSON, values, a table of samples or a .mat file."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeAlias

from oracle_adapters.command.assignments import read_assignments
from oracle_adapters.command.mat_file import is_mat_file, read_mat_file
from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.text_files import open_text
from oracle_adapters.support.external.report import (
    MAX_SIGNALS,
    RESULT_KEYS,
    Malformed,
    Report,
    quote,
    read_object,
    read_report,
)
from oracle_adapters.support.tables import numerals, same_unit
from oracle_adapters.support.tables.printed import find_trace, only_trace, without_gaps
from oracle_adapters.support.tables.signals import EMPTY, Signals
from oracle_adapters.support.tables.table import matches

Returns: TypeAlias = Literal["label", "robustness", "trace"]

_LABELS = dict.fromkeys(("safe", "true", "pass"), 1) | dict.fromkeys(("unsafe", "false", "fail"), -1)
_TROUBLE = re.compile(
    r"^\W*error\b(?!s?\W*(0|none)\b)|\berror( termination|:)|\b(with|[1-9]\d*) errors?\b|\b(no|not|non)\W?converg"
    r"|(?<!\b0 )(?<!\bno )\b(abnormal|abort|diverg|exception|fatal|fail(ed|ure)|singular|too small)(?!\w*\W+0\b)",
    re.IGNORECASE,
)


_OUTPUT = Path("its output")


def read_printout(
    path: Path,
    returns: Returns,
    requirement: Requirement | None = None,
    known: Collection[str] = (),
    *,
    axis: str = "time",
    stdout: Path | None = None,
) -> Report:
    """A verdict is on the last line, so that a program may print what it likes before it.

    The names that the `requirement` reads, but for the `known` ones, are found as any table's columns are. Where `path`
    is a file of the program's own, its `stdout` may hold further values.
    """
    wanted = [name for name in (requirement.names if requirement else ()) if name not in known]
    try:
        report = _report(path, returns, requirement, wanted, axis)
        if stdout is not None and stdout != path:
            missing = [name for name in wanted if name not in {*report.values, *(report.signals or ())}]
            report = replace(report, values={**read_assignments(_text(stdout), missing), **report.values})
    except InputError as error:
        cause = str(error).replace(str(path), str(_OUTPUT))
        raise SimulationError(
            f"the program wrote no {'usable result' if returns == 'trace' else returns}: {cause}"
        ) from None
    # An echo of a parameter is no result, and would put its rounding in the parameter's place.
    taken = {"time", axis, *known, *(report.signals or ())}
    values = {name: value for name, value in report.values.items() if name not in taken}
    return replace(report, values=values)


def _report(path: Path, returns: Returns, requirement: Requirement | None, wanted: Sequence[str], axis: str) -> Report:
    if returns == "trace" and is_mat_file(path):
        return Report.of(read_mat_file(path, axis, wanted))
    text = _text(path)
    if not (last := text.rstrip().rpartition("\n")[2].strip()):
        raise SimulationError(f"the program wrote no {returns}.")
    if last.endswith("}"):
        return _json(last if last.startswith("{") else text[text.rfind("\n{") + 1 :], wanted)
    if returns == "trace":
        return _tables_and_values(text, requirement, wanted, axis)
    return replace(_verdict(last, returns), values=read_assignments(text, ()))


def _verdict(last: str, returns: Returns) -> Report:
    number = None if "," in last else numerals.parse(last, ".")
    if returns == "robustness":
        if number is None:
            raise SimulationError(f"the program's last line must be one number, but is {quote(last)}.")
        return Report(robustness=number)
    if (label := _LABELS.get(last.lower(), number)) not in (1, -1):
        hint = "" if number is None else ' For a robustness, set returns = "robustness".'
        hint = " If 0 means unsafe, print -1 in its place." if number == 0 else hint
        raise SimulationError(f"the program's last line must be safe, unsafe, 1 or -1, but is {quote(last)}.{hint}")
    return Report(1 if label == 1 else -1)


def _text(path: Path) -> str:
    with open_text(path, legacy=True, quiet=True) as stream:
        return stream.read().replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _json(text: str, wanted: Sequence[str]) -> Report:
    """A result as a worker sends it; or else an object of signals and values, as a function returns them."""
    try:
        fields = read_object(text.encode(errors="replace"))
        if wanted and not (fields.keys() - wanted) & RESULT_KEYS:
            signals = {name: each for name, each in fields.items() if isinstance(each, list)}
            values = {name: each for name, each in fields.items() if isinstance(each, int | float)}
            fields = {"trace": signals or None, "values": values}
        return read_report(fields)
    except Malformed as error:
        raise SimulationError(f"the program's result is malformed: {error}.") from None


def _tables_and_values(text: str, requirement: Requirement | None, wanted: Sequence[str], axis: str) -> Report:
    table = find_trace(text, axis, wanted, _OUTPUT)
    values = read_assignments(text, [name for name in wanted if not (table and name in table.columns)])
    missing = [name for name in wanted if name not in values and not (table and name in table.columns)]
    if missing:
        values |= _one_row(text, missing, axis, sure=table is None)
    if table is None and (requirement is None or (missing and not values and requirement.is_temporal)):
        table = only_trace(text, axis, wanted, _OUTPUT)
    if table is None or (wanted and values.keys() >= set(wanted) and not (requirement and requirement.is_temporal)):
        return Report(values=values)
    return _trace(table, values, requirement, wanted, axis)


def _one_row(text: str, names: Sequence[str], axis: str, *, sure: bool) -> dict[str, float]:
    """The values of a table of one row. If it is `sure` that no table has the axis, a longer one lacks that."""
    table = find_trace(text, names[0], names, _OUTPUT)
    if table is not None and len(table.columns[names[0]]) == 1:
        return {name: float(each[0]) for name, each in table.columns.items() if each[0] != EMPTY}
    if table is not None and sure and not matches(table.header, axis):
        raise InputError(
            f'{_OUTPUT} has no column "{axis}" beside "{names[0]}", but only: {", ".join(list(table.columns)[:30])}.'
            " If the windows run along another column, name it as the oracle's `axis`."
        )
    return {}


def _trace(
    table: Signals, values: Mapping[str, float], requirement: Requirement | None, wanted: Sequence[str], axis: str
) -> Report:
    if len(table.columns) > MAX_SIGNALS:
        raise InputError(f"it has more than {MAX_SIGNALS:,} columns, which is the limit.")
    if requirement and requirement.in_seconds and not same_unit(table.axis_unit, "s"):
        raise SimulationError(
            f"the trace's {axis} is in {table.axis_unit}, but units in a requirement need it in seconds. Write its"
            f" times as bare numbers, in {table.axis_unit}."
        )
    complete = all(name in values or name in table.columns for name in wanted)  # else what is missing is the news
    if complete and (trouble := next((line for line in table.closing if _TROUBLE.search(line[:1000])), None)):
        raise SimulationError(f"the program reports trouble below its trace: {quote(trouble)}.")
    signals, notes = without_gaps(table, axis, wanted, _OUTPUT)
    return Report(signals=signals, values=values, diagnostics=tuple(notes))
