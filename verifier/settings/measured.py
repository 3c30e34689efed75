"""Parameters whose values are the rows of a table: `wind = { data = "observed.csv" }`, or a whole data frame."""

import hashlib
import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.core.units import conversion
from oracle_adapters.support.tables import Table, is_frame, numerals, read_table
from oracle_adapters.support.tables.files import MAX_ROWS
from oracle_adapters.support.tables.table import SWITCHES
from verifier.settings.schema import Section, parse
from verifier.space import Floats
from verifier.space.observed import Observed
from verifier.space.space import MAX_PARAMETERS


class MeasuredSection(Section):
    data: Any
    column: str | None = None
    scale: Literal["linear", "log"] = "linear"
    type: Literal["float", "int"] | None = None
    unit: str = ""


def as_box(given: Any) -> Any:
    """A data frame stands for a parameter for each of its columns."""
    return {name: {"data": given} for name in given.columns} if is_frame(given) else given


def read_measured(boxes: Mapping[str, Any], folder: Path) -> tuple[dict[str, Parameter], list[Observed]]:
    """The parameters that name a table, and those tables. `boxes` are the study's sections, by their titles."""
    sections: dict[int | Path, dict[str, MeasuredSection]] = {}
    for title, box in boxes.items():
        for name, given in box.items() if isinstance(box, Mapping) else ():
            if isinstance(given, Mapping) and "data" in given and isinstance(name, str):
                section = parse(MeasuredSection, given, title, name)
                if not (is_frame(section.data) or isinstance(section.data, str | os.PathLike)):
                    raise InputError(
                        f"{title}.{name}.data must be a table's path or a data frame, but is"
                        f" {reprlib.repr(section.data)}."
                    )
                source = id(section.data) if is_frame(section.data) else (folder / Path(section.data).expanduser())
                sections.setdefault(source.resolve() if isinstance(source, Path) else source, {})[name] = section
    parameters, tables, titles = dict[str, Parameter](), [], set[str]()
    for source, own in sections.items():
        title = source.name if isinstance(source, Path) else "the data frame"
        titles.add(title := f"{title} ({len(titles) + 1})" if title in titles else title)
        wanted = [each.column or name for name, each in own.items()]
        table = read_table(source, wanted) if isinstance(source, Path) else None
        read = [_parameter(name, each, title, *_cells(each, name, table)) for name, each in own.items()]
        parameters |= {parameter.name: parameter for parameter, _ in read}
        if varying := [(parameter, column) for parameter, column in read if parameter.table]:
            tables.append(Observed([each for each, _ in varying], np.column_stack([each for _, each in varying])))
    return parameters, tables


def _cells(section: MeasuredSection, name: str, table: Table | None) -> tuple[Any, str]:
    """The column's numbers, texts or switches, and their unit. No cell is empty."""
    column = section.column or name
    if table is None:
        frame = section.data
        if list(frame.columns).count(column) != 1:
            hint = suggest(column, [*map(str, frame.columns)])
            raise InputError(f'the data frame needs one column named "{column}".{hint}')
        if (empty := frame[column].isna()).any():
            raise InputError(
                f'the data frame has no value for "{column}" in the row {frame.index[empty.argmax()]}. Fill it in, or'
                " drop that row."
            )
        return np.array(frame[column].tolist() if frame[column].dtype.kind == "O" else frame[column]), section.unit
    cells, unit = table.entries(table.column(column)), table.unit_of(column)
    if cells.dtype == float or any(map(numerals.is_number, set(cells))):
        change = conversion(unit, section.unit, f'{table.path}: the column "{column}"')
        return change.convert(table.numbers(column, unit=section.unit)), section.unit or unit
    for row in np.flatnonzero(cells == "")[:1].tolist():
        raise InputError(f"{table.place(row, column)}: it is empty.")
    if {cell.casefold() for cell in set(cells)} <= {"true", "false"}:
        return np.array([SWITCHES[cell.casefold()] for cell in cells], dtype=bool), section.unit
    return cells.astype(str), section.unit


def _parameter(name: str, section: MeasuredSection, title: str, cells: Any, unit: str) -> tuple[Parameter, Floats]:
    place = f'{title}, column "{section.column or name}"'
    if not 1 <= len(cells) <= MAX_ROWS:
        raise InputError(f"{title} must have from 1 to {MAX_ROWS:,} rows, but has {len(cells):,}.")
    if cells.dtype.kind not in "fiubU":
        raise InputError(f"{place} must hold numbers, texts, or true and false. Leave it out, or convert it.")
    fields: dict[str, Any] = {"unit": unit}
    if cells.dtype.kind in "bU":
        folded = np.char.lower(np.char.strip(cells)) if cells.dtype.kind == "U" else cells
        _, first, indices = np.unique(folded, return_index=True, return_inverse=True)
        choices, cells = cells[first], indices
        if len(choices) > MAX_PARAMETERS:
            raise InputError(
                f"{place} has {len(choices):,} different texts, and a parameter may have {MAX_PARAMETERS}."
            )
        fields |= {"choices": tuple(choices.tolist()), "type": "int"}
    elif not np.isfinite(cells).all():
        raise InputError(f"{place} holds {cells[~np.isfinite(cells)][0]}, which no model can be given.")
    else:
        fields |= {"scale": section.scale, "type": section.type or ("float" if cells.dtype.kind == "f" else "int")}
        if fields["type"] == "int" and (cells % 1).any():
            raise InputError(f"{place} holds {cells[cells % 1 != 0][0]}, which is no whole number.")
    values = cells.astype(float) + 0.0
    if (low := float(values.min())) == (high := float(values.max())):
        only = fields.get("choices") or [int(low) if fields["type"] == "int" else low]
        return Parameter.of_choices(name, only, unit), values
    digest = hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()
    return Parameter(name, low, high, table=title, digest=digest, **fields), values
