"""Reads what a program wrote for one query: a label, a robustness, JSON, values, a table of samples or a .mat file.

Of several tables, the one with the requirement's signals is used. A repeated column counts once, and a vector in
brackets is several columns. A column that is filled in every so many rows is a slower signal. Any other empty cell is a
failure, as is text between two rows of a page, or a row for each of several objects at each time.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from oracle_adapters.command.mat_file import is_mat_file, read_mat_file
from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.text_files import is_binary, open_text
from oracle_adapters.core.units import conversion, is_common_unit, is_known_unit, without_brackets
from oracle_adapters.support.external.report import (
    MAX_SIGNALS,
    RESULT_KEYS,
    Malformed,
    Report,
    quote,
    read_object,
    read_report,
)
from oracle_adapters.support.tables import numerals
from oracle_adapters.support.tables.layout import matches
from oracle_adapters.support.tables.printed import EMPTY, Signals, find_trace, only_trace, without_gaps

Returns: TypeAlias = Literal["label", "robustness", "trace"]

_LABELS = dict.fromkeys(("safe", "true", "pass"), 1) | dict.fromkeys(("unsafe", "false", "fail"), -1)
_ERROR = re.compile(r"\W*(fatal\W+)?error\b(?!\s*=|\W*(0|none|\d*\.\d+(e[-+]?\d+)?|\d+e-\d+)\W*$)", re.IGNORECASE)
"""A line that begins with an error, and not with the size of one."""
_SEARCHED_AT_ONCE = 2**22
_OUTPUT = Path("its output")

MAX_UNREAD = 200
"""How many values are kept that the requirement does not read."""

_NAME = re.compile(r"(?<![^\s,;])([^\W\d][^\s=,;]{0,200}(?:(?:,[^\s=,;]{1,40}){1,9}[])])?)[ \t]*=(?!=)")
_VALUE = re.compile(
    r"([-+−]?(?:[\d.,]*\d\.?(?:[eEdD]?[-+]\d+|[eEdD]\d+)?|(?i:nan|inf(?:inity)?|true|false)\b))(\s*)(.*)"
)
_PRINTED = 1e-5
"""The same number may be printed twice, with fewer digits than this."""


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
        report, contents = _report(path, returns, requirement, wanted, axis)
        missing = [name for name in wanted if name not in {*report.values, *(report.signals or ())}]
        if stdout is not None and stdout != path:
            report = _with_assignments(report, _text(stdout), missing)
        if contents and (missing := [name for name in missing if name not in report.values]):
            raise InputError(f'it has no "{missing[0]}". {contents}')
    except InputError as error:
        cause = str(error).replace(str(path), str(_OUTPUT))
        raise SimulationError(
            f"the program wrote no {'usable result' if returns == 'trace' else returns}: {cause}"
        ) from None
    # An echo of a parameter is no result, and would put its rounding in the parameter's place.
    taken = {"time", axis, *known, *(report.signals or ())}
    values = {name: value for name, value in report.values.items() if name not in taken}
    return replace(report, values=values)


def as_failure_texts(given: object) -> tuple[str, ...]:
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"fails_if must be a list of texts, but is {given!r}.")
    if not all(text.strip() for text in texts):
        raise InputError("fails_if holds a blank text, which would make every query a failure. Remove it.")
    return tuple(texts)


def fail_on(texts: Sequence[str], files: Mapping[str, Path]) -> None:
    """Find the words by which a program says that it failed. `files` go by what a message calls them."""
    for title, file in files.items() if texts else ():
        if file.is_file():
            with open_text(file) as stream:
                content = ""
                while further := stream.read(_SEARCHED_AT_ONCE):
                    content = content[-max(map(len, texts)) :] + further
                    if found := next((text for text in texts if text in content), None):
                        raise SimulationError(f'the program wrote "{found}" to {title}, which fails_if lists.')


def _report(
    path: Path, returns: Returns, requirement: Requirement | None, wanted: Sequence[str], axis: str
) -> tuple[Report, str]:
    """With a sentence that lists what the file holds, if the user could not see that by opening it."""
    if returns == "trace" and is_mat_file(path):
        return read_mat_file(path, axis, wanted, needs_axis=requirement is None or requirement.is_temporal)
    text = _text(path)
    if not (last := text.rstrip().rpartition("\n")[2].strip()):
        raise SimulationError(f"the program wrote no {returns}.")
    if is_binary(last) or (returns == "trace" and is_binary(text)):
        raise InputError("it is neither text nor a .mat file.")
    if last.endswith("}"):
        start = text.rfind(last) if last.startswith("{") else text.rfind("\n{") + 1
        report = _json(text[start:], wanted)
        _refuse_other_numbers(text[:start], report, wanted)
        return report, ""
    if returns == "trace":
        return _tables_and_values(text, requirement, wanted, axis), ""
    return _with_assignments(_verdict(last, returns), text, ()), ""


def _with_assignments(report: Report, text: str, wanted: Sequence[str]) -> Report:
    values, units = read_assignments(text, wanted)
    return replace(report, values={**values, **report.values}, units={**units, **report.units})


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
    with open_text(path) as stream:
        return stream.read().replace("\ufeff", "").rstrip("\x1a")


def _json(text: str, wanted: Sequence[str]) -> Report:
    """A result as a worker sends it; or else an object of signals and values, as a function returns them."""
    try:
        fields = read_object(text.encode(errors="replace"))
        if not fields.keys().isdisjoint(wanted) or (wanted and not fields.keys() & RESULT_KEYS):
            own = {key: each for key, each in fields.items() if key not in wanted and _is_of_a_result(key, each)}
            signals = {name: each for name, each in fields.items() if isinstance(each, list) and name not in own}
            values = {name: each for name, each in fields.items() if isinstance(each, int | float) and name not in own}
            fields = {"trace": signals or None, "values": values} | own
        return read_report(fields)
    except Malformed as error:
        raise SimulationError(f"the program's result is malformed: {error}.") from None


def _refuse_other_numbers(before: str, report: Report, wanted: Sequence[str]) -> None:
    """The text `before` the last line of JSON must not give another number for a wanted value."""
    names = [name for name in wanted if name in report.values]
    earlier = [read_assignments(before, names)[0]] if names else []
    for line in re.findall(r"(?m)^\s*\{.*\}", before) if names else ():
        with suppress(SimulationError):
            earlier.append(dict(_json(line, wanted).values))
    for values in earlier:
        for name in (name for name in names if name in values):
            if not math.isclose(values[name], last := report.values[name], rel_tol=_PRINTED):
                raise InputError(
                    f'"{name}" is given more than once, as {values[name]:g} and as {last:g}. Have the program print it'
                    " once, or choose between them in a `reader`."
                )


def _is_of_a_result(key: str, value: Any) -> bool:
    """Beside signals and values, a key of the protocol keeps its meaning only if it holds what the protocol says."""
    if key == "error":  # a message, or a code that is not 0
        is_numbers = isinstance(value, list) and not any(isinstance(each, str) for each in value)
        return bool(value) and not is_numbers and not isinstance(value, float)
    if key in ("trace", "values", "units"):
        return isinstance(value, dict)
    return key == "ended_early" or (key in ("label", "robustness") and isinstance(value, int | float))


def _tables_and_values(text: str, requirement: Requirement | None, wanted: Sequence[str], axis: str) -> Report:
    table = find_trace(text, axis, wanted, _OUTPUT)
    elsewhere = [name for name in wanted if not (table and name in table.columns)]
    report = _with_assignments(Report(), text, elsewhere)
    if missing := [name for name in elsewhere if name not in report.values]:
        row = _one_row(text, missing, axis, sure=table is None)
        report = Report(values={**report.values, **row.values}, units={**report.units, **row.units})
    if table is None and (requirement is None or (missing and not report.values and requirement.is_temporal)):
        table = only_trace(text, axis, wanted, _OUTPUT)
    is_temporal = requirement is not None and requirement.is_temporal
    if table is None or (wanted and report.values.keys() >= set(wanted) and not is_temporal):
        if report.values.keys() >= set(wanted):
            names = "|".join(map(re.escape, wanted))
            first = re.search(rf"(?i)(?<!\w)({names})(?!\w)", text)
            _refuse_errors(text[first.end() if first else 0 :].splitlines()[1:], "values")
        return report
    return _with_trace(report, table, wanted, axis)


def _refuse_errors(lines: Iterable[str], results: str) -> None:
    if error := next((line for line in lines if _ERROR.match(line[:1000])), None):
        raise SimulationError(f"the program reports an error below its {results}: {quote(error)}.")


def _one_row(text: str, names: Sequence[str], axis: str, *, sure: bool) -> Report:
    """The values of a table of one row. If it is `sure` that no table has the axis, a longer one lacks that."""
    table = find_trace(text, names[0], names, _OUTPUT)
    if table is not None and len(table.columns[names[0]]) == 1:
        values = {name: float(each[0]) for name, each in table.columns.items() if each[0] != EMPTY}
        return Report(values=values, units=table.units)
    if table is not None and sure and not matches(table.header, axis):
        raise InputError(
            f'{_OUTPUT} has no column "{axis}" beside "{names[0]}", but only: {", ".join(list(table.columns)[:30])}.'
            " If the windows run along another column, name it as the oracle's `axis`."
        )
    return Report()


def _with_trace(report: Report, table: Signals, wanted: Sequence[str], axis: str) -> Report:
    if len(table.columns) > MAX_SIGNALS:
        raise InputError(f"it has more than {MAX_SIGNALS:,} columns, which is the limit.")
    complete = all(
        name in report.values or name in table.columns for name in wanted
    )  # else what is missing is the news
    if complete:
        _refuse_errors(table.closing, "trace")
    signals, notes = without_gaps(table, axis, wanted, _OUTPUT)
    return replace(report, signals=signals, units={**report.units, **table.units}, diagnostics=tuple(notes))


def read_assignments(text: str, wanted: Collection[str]) -> tuple[dict[str, float], dict[str, str]]:
    """The values in lines of `name = number unit`, such as those of SPICE's .meas, and the `wanted` ones' units.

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
                raise InputError(
                    f'"{name}" is given more than once, as {first} and as {given}. Have the program print it once, or'
                    " choose between them in a `reader`."
                )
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
        raise InputError(
            f'"{name} = {cell}" could have decimals or thousands. Have the program print it with a decimal point and'
            " no thousands separator."
        )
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
