"""Reads what a program wrote for one query: a label, a robustness, a JSON result or a table of samples."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Literal, TypeAlias

from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.text_files import open_text
from oracle_adapters.support.external.report import MAX_SIGNALS, Malformed, Report, quote, read_object, read_report
from oracle_adapters.support.tables import numerals, same_unit
from oracle_adapters.support.tables.signals import read_signals

Returns: TypeAlias = Literal["label", "robustness", "trace"]

_LABELS = dict.fromkeys(("safe", "true", "pass"), 1) | dict.fromkeys(("unsafe", "false", "fail"), -1)
_TROUBLE = re.compile(
    r"^\W*error\b(?!s?\W*(0|none)\b)|\berror( termination|:)|\b(with|[1-9]\d*) errors?\b|\b(no|not|non)\W?converg"
    r"|(?<!\b0 )(?<!\bno )\b(abnormal|abort|diverg|exception|fatal|fail(ed|ure)|singular|too small)(?!\w*\W+0\b)",
    re.IGNORECASE,
)


def read_printout(
    path: Path, returns: Returns, requirement: Requirement | None = None, parameters: Collection[str] = ()
) -> Report:
    """The verdict is on the last line, so that a program may print what it likes before it.

    In a trace, the signals that the `requirement` reads are found as any table's columns are.
    """
    try:
        last = _last_line(path)
        if not last:
            raise SimulationError(f"the program wrote no {returns}.")
        if last.endswith("}"):
            return _result(path, last)
        if returns == "trace":
            return _trace(path, requirement, parameters)
    except InputError as error:
        wanted = "CSV trace" if returns == "trace" else returns
        raise SimulationError(f"the program wrote no {wanted}: {str(error).replace(str(path), 'its output')}") from None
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


def _last_line(path: Path) -> str:
    text = ""
    with open_text(path, legacy=True, quiet=True) as stream:
        while more := stream.read(2**22):
            text = text[text.rstrip().rfind("\n") + 1 :] + more
    return text.rstrip().rpartition("\n")[2].strip()


def _result(path: Path, last: str) -> Report:
    if not last.startswith("{"):
        with open_text(path, legacy=True, quiet=True) as stream:
            last = stream.read()
    try:
        return read_report(read_object(last.encode(errors="replace")))
    except Malformed as error:
        raise SimulationError(f"the program's result is malformed: {error}.") from None


def _trace(path: Path, requirement: Requirement | None, parameters: Collection[str]) -> Report:
    signals = read_signals(
        path, [name for name in (requirement.names if requirement else ()) if name not in parameters]
    )
    if len(signals.values) > MAX_SIGNALS:
        raise InputError(f"it has more than {MAX_SIGNALS:,} columns, which is the limit.")
    if requirement and requirement.in_seconds and not same_unit(signals.time_unit, "s"):
        raise SimulationError(
            f"the trace's time is in {signals.time_unit}, but units in a requirement need it in seconds. Write its"
            f" times as bare numbers, in {signals.time_unit}."
        )
    if trouble := next((line for line in signals.closing if _TROUBLE.search(line[:1000])), None):
        raise SimulationError(f"the program reports trouble below its trace: {quote(trouble)}.")
    return Report(signals=signals.values)
