"""`safeset variables`."""

from pathlib import Path

from oracle_adapters.core.errors import suggest
from oracle_adapters.fmu.model.catalogue import is_solver_setting, search
from oracle_adapters.fmu.model.loading import load_system
from oracle_adapters.fmu.model.variable import Variable
from verifier.cli.terminal import note, show

_HEADER = ("name", "causality", "type", "settable", "start", "unit", "description")
_MAX_PADDING = 48


def variables(fmu: Path, pattern: str) -> None:
    description = load_system(fmu).as_one()
    found = search(description, pattern)
    if not found:
        note(f'No variable of {description.file} matches "{pattern}".{suggest(pattern, description.variables)}')
        return
    rows = [_HEADER, *map(_row, found)]
    widths = [min(max(map(len, column)), _MAX_PADDING) for column in zip(*rows, strict=True)]
    show("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))
    note(f"{len(found):,} of {len(description.variables):,} variables.")


def _row(variable: Variable) -> tuple[str, ...]:
    shape = f"[{','.join(map(str, variable.dimensions))}]" if variable.dimensions else ""
    remarks = [
        variable.description,
        "a solver setting" if is_solver_setting(variable) else "",
        f"min {variable.min:g}" if variable.min is not None else "",
        f"max {variable.max:g}" if variable.max is not None else "",
        ", ".join(f"{code} is {item}" for item, code in variable.items.items()),
    ]
    settable = "no" if variable.why_not_settable else "yes"
    start = variable.start or ""
    start = start if len(start) <= _MAX_PADDING // 2 else f"{start[: _MAX_PADDING // 2 - 3]}..."
    cells = variable.causality, variable.type + shape, settable, start, variable.unit, "; ".join(filter(None, remarks))
    return variable.name, *(" ".join(cell.split()) for cell in cells)
