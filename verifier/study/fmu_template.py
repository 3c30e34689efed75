"""Writes a commented study from an FMU's model description, for `safeset init --fmu`."""

import math
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.fmu.model.catalogue import Catalogue, Slot, depth, is_generated, is_solver_setting
from oracle_adapters.fmu.model.description import Description
from oracle_adapters.fmu.model.loading import load_system
from oracle_adapters.fmu.model.ssp import is_ssp
from oracle_adapters.fmu.model.variable import Variable

_MAX_LISTED = 12
_ACTIVE_PARAMETERS = 2
_SPREAD = 0.2
_STOP_TIME = 10.0
_MAX_STEPS = 10_000
"""Of the example requirement, so that the first `safeset check` is quick."""


def write_fmu_study(fmu: Path, folder: Path) -> Path:
    """Write folder/study.toml, copy the FMU beside it, and return the study's path."""
    study = folder / "study.toml"
    if study.exists():
        raise InputError(f"{study} already exists. Choose another folder, or remove it.")
    description = load_system(fmu).as_one()
    text = "\n".join(_lines(description, _bring(fmu, folder))) + "\n"
    study.write_text(text, encoding="utf-8")
    return study


def _bring(fmu: Path, folder: Path) -> str:
    """The path under which the study finds the FMU. A packed one is copied; a folder or an .ssd stays put."""
    folder.mkdir(parents=True, exist_ok=True)
    source, home = Path(os.path.normpath(fmu.absolute())), Path(os.path.normpath(folder.absolute()))
    if source.is_relative_to(home):
        return source.relative_to(home).as_posix()
    if source.is_dir() or source.suffix.lower() == ".ssd" or (home / source.name).exists():
        return source.as_posix()
    shutil.copyfile(source, home / source.name)
    return source.name


def _lines(description: Description, path: str) -> Iterator[str]:
    catalogue = Catalogue({"": description})
    offered = [slot for slot in catalogue if not is_solver_setting(slot.variable) and not is_generated(slot.variable)]
    slots = [each for slot in offered if slot.variable.is_number for each in _scalars(catalogue, slot)]
    settable = _distinct(sorted((slot for slot in slots if not slot.variable.why_not_settable), key=_parameter_rank))
    inputs = [slot for slot in settable if slot.variable.causality == "input"]
    varied = [slot for slot in settable if slot.variable.causality != "input"] or inputs
    signals = _signals(slots, description)
    start = description.start_time or 0.0
    step = description.internal_step or description.step
    span = max((description.stop_time or start) - start, 0) or _STOP_TIME
    span = min(span, _MAX_STEPS * step) if step else span

    maker = f", exported by {_plain(description.tool)}" if description.tool else ""
    kind = "a system of FMUs" if is_ssp(Path(path)) else f"FMI {description.version}.0 {description.interface}{maker}"
    yield f"# A study of {_plain(description.file)}: {kind}."
    yield "# An FMU does not say what is safe or what is uncertain. Edit the two places marked EDIT, then run"
    yield "#   safeset check study.toml"
    yield "# Only the likeliest variables are listed. To search them all:"
    yield f"#   safeset variables {_plain(_string(path))} PATTERN"
    yield f"name = {_string(description.model_name)}"
    yield from _requirement(signals, span)
    yield from _parameters(varied)
    yield from ("", "[oracle]", 'kind = "fmu"', f"path = {_string(path)}")
    yield f"# stop_time = {start + span:.12g}   # by default, as far as the requirement looks ahead"
    yield "# Left unset, the step, the tolerance and the interface are chosen by trial simulations."
    yield "timeout = 60   # seconds for one simulation; one that takes longer counts as unsafe"
    yield "workers = 1"
    yield from ("", "# Other values for every query: move a variable here from the list above, as name = value.")
    yield "[oracle.fixed]"
    texts = [slot for slot in offered if slot.variable.type == "String" and not slot.variable.why_not_settable]
    yield from _listed(texts, [f"# {_key(slot.name)} = {_string(slot.variable.start or '')}" for slot in texts])
    yield from _inputs(inputs)
    yield from ("", "[sampling]", "budget = 200", "batch = 10", "", "[validation]", "samples = 100")


def _parameter_rank(slot: Slot) -> tuple[int, ...]:
    """Sorts first what is most likely to be an uncertain quantity of the model."""
    variable = slot.variable
    nested = depth(variable)
    return variable.causality != "parameter", nested > 0, not variable.is_real, not _start(slot), nested


def _signals(slots: Sequence[Slot], description: Description) -> list[Slot]:
    """What a requirement is likeliest to read: outputs, then top-level names, then states."""

    def rank(slot: Slot) -> tuple[int, ...]:
        variable, nested = slot.variable, depth(slot.variable)
        is_state = f"der({slot.name})" in description.variables
        return variable.causality != "output", nested > 0, not is_state, nested

    outputs = [slot for slot in slots if slot.variable.causality == "output"]
    changing = [
        slot
        for slot in slots
        if slot.variable.causality == "local" and slot.variable.variability in ("continuous", "discrete")
    ]
    wanted = [slot for slot in changing if not outputs or not depth(slot.variable)]
    return _distinct(sorted([*outputs, *(slot for slot in wanted if slot.name != "time")], key=rank))


def _distinct(slots: Sequence[Slot]) -> list[Slot]:
    """The first of each set of aliases."""
    first = {slot.storage: slot for slot in reversed(slots)}
    return [slot for slot in slots if first[slot.storage] is slot]


def _scalars(catalogue: Catalogue, slot: Slot) -> list[Slot]:
    """The slot, or the elements of an array, each with its own start value."""
    elements, starts = catalogue.elements(slot, {}), (slot.variable.start or "").split()
    if len(starts) != len(elements):
        return elements
    pairs = zip(elements, starts, strict=True)
    return [replace(element, variable=replace(slot.variable, start=start)) for element, start in pairs]


def _requirement(signals: Sequence[Slot], span: float) -> Iterator[str]:
    yield from ("", "# EDIT: what must hold. The line below is only an example of the form. It can read any variable:")
    yield from _listed(signals, [f"#   {_plain(slot.name)}{_remark(slot, '   ')}" for slot in signals])
    name = next((slot.name for slot in signals if slot.variable.is_real), signals[0].name if signals else "time")
    yield f"requirement = {_string(f'always[0, {span:.12g}] abs({_spelling(name)}) <= 1')}"


def _spelling(name: str) -> str:
    """The name as a requirement must write it: bare where that reads as this one name, or else in quotes."""
    for spelling in (name, f"'{name}'", f'"{name}"', f"`{name}`"):
        with suppress(InputError):
            if Requirement(f"abs({spelling}) <= 1").names == (name,):
                return spelling
    return "time"


def _parameters(slots: Sequence[Slot]) -> Iterator[str]:
    yield ""
    yield f"# EDIT: what is uncertain. Each range is a guess: the start value ± {_SPREAD:.0%}, within the FMU's limits."
    yield "[parameters]"
    if not slots:
        yield "# Apart from any solver settings, this FMU has nothing that can be set."
        yield "# Export it again with tunable parameters."
    ranges = [(slot, _range(slot)) for slot in slots[:_MAX_LISTED]]
    usable = [
        slot
        for slot, text in ranges
        if text and slot.name.isprintable() and slot.variable.causality != "structuralParameter"
    ]
    usable.sort(key=lambda slot: (slot.variable.causality != "parameter", not slot.variable.is_real))
    lines = [
        f"{'' if slot in usable[:_ACTIVE_PARAMETERS] else '# '}{_key(slot.name)} = {text or '{ min = 0, max = 1 }'}"
        + _remark(slot, "   # ")
        for slot, text in ranges
    ]
    yield from _listed(slots, lines)


def _inputs(slots: Sequence[Slot]) -> Iterator[str]:
    if slots:
        yield from ("", "# An input stays at its start value unless it is driven. Any number here may be a parameter:")
        yield '#   { kind = "step", at = 1, after = "height" }      { kind = "ramp", duration = 5, after = 2 }'
        yield '#   { kind = "sine", amplitude = 1, frequency = 2 }  { kind = "csv", path = "in.csv", column = "u" }'
        yield "[oracle.inputs]"
        yield from _listed(
            slots, [f"# {_key(slot.name)} = {_start(slot):.12g}{_remark(slot, '   # ')}" for slot in slots]
        )


def _range(slot: Slot) -> str:
    """A range around the start value, or nothing if the variable's limits leave no room."""
    variable, start = slot.variable, _start(slot)
    if variable.type == "Boolean":
        return "{ choices = [false, true] }"
    if variable.items:
        return f"{{ choices = [{', '.join(map(_string, variable.items))}] }}" if len(variable.items) > 1 else ""
    least, most = _limits(variable)
    reach = max(abs(start) * _SPREAD, 1.0) if variable.is_whole else abs(start) * _SPREAD or 1.0
    low, high = max(float(f"{start - reach:.4g}"), least), min(float(f"{start + reach:.4g}"), most)
    if variable.is_whole:
        fits = math.ceil(low) < math.floor(high) and max(-low, high) < 2**50
        return f'{{ min = {math.ceil(low)}, max = {math.floor(high)}, type = "int" }}' if fits else ""
    unit = f", unit = {_string(variable.unit)}" if variable.unit else ""
    return f"{{ min = {low!r}, max = {high!r}{unit} }}" if low < high and math.isfinite(high - low) else ""


def _limits(variable: Variable) -> tuple[float, float]:
    floor = 0 if variable.type.startswith("UInt") else -math.inf
    return floor if variable.min is None else variable.min, math.inf if variable.max is None else variable.max


def _start(slot: Slot) -> float:
    starts = slot.variable.start_numbers()
    return starts[0] if starts and abs(starts[0]) < 1e300 else 0.0


def _remark(slot: Slot, lead: str) -> str:
    variable = slot.variable
    facts = [
        f"start {_start(slot):.12g}" if variable.start is not None else "",
        f"min {variable.min:.12g}" if variable.min is not None else "",
        f"max {variable.max:.12g}" if variable.max is not None else "",
        f"in {variable.unit}" if variable.unit else "",
        *(f"{code} is {item}" for item, code in variable.items.items()),
    ]
    text = "; ".join(filter(None, [variable.description, ", ".join(filter(None, facts))]))
    return lead + _plain(text) if text else ""


def _listed(slots: Sequence[Slot], lines: Sequence[str]) -> Iterator[str]:
    yield from lines[:_MAX_LISTED]
    if len(slots) > _MAX_LISTED:
        yield f"# ... and {len(slots) - _MAX_LISTED:,} more, which `safeset variables` finds."


def _plain(text: str) -> str:
    """Text for a comment: one printable line, so that it cannot end the comment and become a setting."""
    line = " ".join("".join(char if char.isprintable() else " " for char in text).split())
    return line if len(line) <= 400 else f"{line[:397]}..."


def _string(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(char if char.isprintable() else f"\\U{ord(char):08X}" for char in escaped) + '"'


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _string(name)
