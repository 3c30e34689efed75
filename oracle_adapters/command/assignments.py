"""Reads the values that a program prints as lines of `name = number`, such as those of SPICE's .meas."""

import math
import re
from collections.abc import Collection

from oracle_adapters.core.errors import InputError
from oracle_adapters.support.tables import numerals
from oracle_adapters.support.tables.units import is_unit

MAX_UNREAD = 200
"""How many values are kept that the requirement does not read."""

_ASSIGNMENT = re.compile(
    r"(?:^|[,;]|(?<=[\d.])(?P<trailing>[ \t]))[ \t]*(?P<name>[^\W\d][^\s=]{0,200})[ \t]*=[ \t]*"
    r"(?P<number>[^\s=;]{0,60}[^\s=;,])(?![^\s,;])(?=(?P<rest>[^,;]{0,200}))"
)
_REMARKS = re.compile(r"(\s+\w+\s*=\s*\S+)*\s*")
_PRINTED = 1e-5
"""The same number may be printed twice, with fewer digits than this."""


def read_assignments(text: str, wanted: Collection[str]) -> dict[str, float]:
    """A `wanted` name is found in any letter case. Others are kept unless they are in a sentence or follow a value."""
    printed: dict[str, list[float]] = {}
    folded = {name.casefold(): name for name in wanted}
    for line in re.findall(r"(?m)^[^=\n]*=.*", text) if "=" in text else ():
        for found in _ASSIGNMENT.finditer(line[:10_000]):
            name, cell, rest = found["name"], found["number"], found["rest"].strip()
            name = name if name in wanted else folded.get(name.casefold(), name)
            plain = not found["trailing"] and (_REMARKS.fullmatch(f" {rest}") or is_unit(rest))
            if name in wanted or (plain and (name in printed or len(printed) < MAX_UNREAD)):
                number = {"true": 1.0, "false": 0.0}.get(
                    cell.lower(), numerals.parse(cell, numerals.decimal_mark(cell) or ".")
                )
                if name in wanted and "," in cell and numerals.is_ambiguous(cell):
                    raise InputError(f'"{name} = {cell}" could have decimals or thousands.')
                printed.setdefault(name, []).append(math.nan if number is None else number)
    for name in wanted:
        *earlier, last = printed.get(name, [math.nan])
        if other := [each for each in earlier if not math.isclose(each, last, rel_tol=_PRINTED)]:
            raise InputError(f'"{name}" is given more than once, as {other[0]:g} and as {last:g}.')
    return {name: numbers[-1] for name, numbers in printed.items() if not math.isnan(numbers[-1])}
