"""Reads the values that a program prints as lines of `name = number unit`, such as those of SPICE's .meas."""

import math
import re
from collections.abc import Collection, Iterator
from contextlib import suppress

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.units import conversion, is_common_unit, is_known_unit, without_brackets
from oracle_adapters.support.tables import numerals

MAX_UNREAD = 200
"""How many values are kept that the requirement does not read."""

_NAME = re.compile(r"(?<![^\s,;])([^\W\d][^\s=,;]{0,200}(?:(?:,[^\s=,;]{1,40}){1,9}[])])?)[ \t]*=(?!=)")
_VALUE = re.compile(
    r"([-+−]?(?:[\d.,]*\d\.?(?:[eEdD]?[-+]\d+|[eEdD]\d+)?|(?i:nan|inf(?:inity)?|true|false)\b))(\s*)(.*)"
)
_PRINTED = 1e-5
"""The same number may be printed twice, with fewer digits than this."""


def read_assignments(text: str, wanted: Collection[str]) -> tuple[dict[str, float], dict[str, str]]:
    """The values, and the units of the `wanted` ones.

    A wanted name is found in any letter case, and all that follows it must be understood. Other values are kept if
    they are plain, unless they are a remark on another, as SPICE's `at= 7` is.
    """
    values: dict[str, float] = {}
    units: dict[str, str] = {}
    folded = {name.casefold(): name for name in wanted}
    for name, given, is_remark in _assignments(text):
        name = name if name in wanted else folded.get(name.casefold(), name)
        if name not in wanted:
            if not is_remark and (name in values or len(values) < MAX_UNREAD):
                with suppress(InputError):
                    values[name] = _quantity(name, given, is_wanted=False)[0]
            continue
        number, unit = _quantity(name, given, is_wanted=True)
        if name in values:
            earlier = conversion(units[name], unit, f'"{name}"').convert(values[name])
            if not math.isclose(earlier, number, rel_tol=_PRINTED):
                first = f"{values[name]:g} {units[name]}".strip()
                raise InputError(f'"{name}" is given more than once, as {first} and as {given}.')
        values[name], units[name] = number, unit or units.get(name, "")
    return {name: number for name, number in values.items() if not math.isnan(number)}, units


def _assignments(text: str) -> Iterator[tuple[str, str, bool]]:
    """Each name that stands in no sentence, with all up to the next name, and whether no comma sets it apart."""
    for line in re.findall(r"(?m)^[^=\n]*=.*", text) if "=" in text else ():
        before, *parts = _NAME.split(line)
        for at in range(len(parts) - 2, 0, -2):
            if _is_restated(*parts[at - 1 : at + 2]):
                parts[at - 1 : at + 2] = [f"{parts[at - 1]}{parts[at]} ={parts[at + 1]}"]
        for name, given in zip(parts[::2], parts[1::2], strict=True):
            before = before.strip()
            is_apart = before[-1:] in ("", ",", ";")
            follows_a_value = (found := _VALUE.fullmatch(before)) and is_common_unit(without_brackets(found[3]))
            if is_apart or follows_a_value or before[-1] in "0123456789.":
                yield name, given.strip().rstrip(",; \t"), not is_apart
            before = given


def _is_restated(before: str, name: str, after: str) -> bool:
    """In "900 mV = 0.9 V", mV is a unit and no name."""
    number, other = _VALUE.fullmatch(before.strip()), _VALUE.fullmatch(after.strip())
    with suppress(InputError):
        if number and not number[3] and other and is_common_unit(name) and is_common_unit(other[3]):
            return bool(conversion(name, other[3], name))
    return False


def _quantity(name: str, given: str, *, is_wanted: bool) -> tuple[float, str]:
    cell, gap, rest = found.groups() if (found := _VALUE.fullmatch(given)) else ("", "", given)
    if "," in cell and numerals.is_ambiguous(cell):
        raise InputError(f'"{name} = {cell}" could have decimals or thousands.')
    number = {"true": 1.0, "false": 0.0}.get(cell.lower(), numerals.parse(cell, numerals.decimal_mark(cell) or "."))
    unit = without_brackets(rest)
    # In SPICE's 900m the letter is a prefix, and in "2 e-3" or "2 * 3 V" the number goes on.
    is_number_still = (
        re.search(r"^[eEdD] ?[-+]?\d|^[-+*^·.]\s*\S|^/\s*\d|^\d(?!/[^\W\d]|$)|[\s*]\d|/\d+$", unit) or rest.isdecimal()
    )
    is_prefix = not gap and rest.lower() in tuple("afpnumkgt") and rest != "A"
    is_unit = unit in ("", "1") or is_common_unit(unit) or (is_wanted and len(unit) > 1 and is_known_unit(unit))
    if number is None or is_number_still or is_prefix or not is_unit:
        raise InputError(
            f'in "{name} = {given[:100]}", what follows the name is not one number, with or without a unit.'
        )
    return number, unit
