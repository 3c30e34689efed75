"""Reads what a program wrote for one query: a label, a robustness, a JSON result or a CSV trace."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Literal, TypeAlias

from oracle_adapters.command.report import MAX_SIGNALS, Malformed, Report, quote, read_object, read_report
from oracle_adapters.errors import InputError, SimulationError
from oracle_adapters.tables import read_table

Returns: TypeAlias = Literal["label", "robustness", "trace"]

_LABELS = dict.fromkeys(("safe", "true", "pass"), 1) | dict.fromkeys(("unsafe", "false", "fail"), -1)


def read_printout(path: Path, returns: Returns) -> Report:
    """The verdict is on the last line, so that a program may print what it likes before it."""
    content = path.read_bytes().removeprefix(b"\xef\xbb\xbf").strip()
    if not content:
        raise SimulationError(f"the program wrote no {returns}.")
    last = content.rpartition(b"\n")[2].strip()
    if last.endswith(b"}"):
        try:
            return read_report(read_object(last if last.startswith(b"{") else content))
        except Malformed as error:
            raise SimulationError(f"the program's result is malformed: {error}.") from None
    if returns == "trace":
        return _trace(path)
    line = last.decode(errors="replace")
    number = None
    with suppress(ValueError):
        number = float(line)
    if returns == "robustness":
        if number is None:
            raise SimulationError(f"the program's last line must be one number, but is {quote(line)}.")
        return Report(robustness=number)
    if (label := _LABELS.get(line.lower(), number)) not in (1, -1):
        hint = "" if number is None else ' For a robustness, set returns = "robustness".'
        hint = " If 0 means unsafe, print -1 in its place." if number == 0 else hint
        raise SimulationError(f"the program's last line must be safe, unsafe, 1 or -1, but is {quote(line)}.{hint}")
    return Report(1 if label == 1 else -1)


def _trace(path: Path) -> Report:
    try:
        table = read_table(path, ["time"])
        if len(table.header) > MAX_SIGNALS:
            raise InputError(f"it has more than {MAX_SIGNALS:,} columns, which is the limit.")
        signals = {name: table.numbers(name, blank=math.nan) for name in table.header if name}
        return Report(signals={"time": table.numbers("time")} | signals)
    except InputError as error:
        raise SimulationError(
            f"the program wrote no CSV trace: {str(error).replace(str(path), 'its output')}"
        ) from None
