"""The CSV file in which a batch goes out, and its verdicts come back."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from oracle_adapters.errors import InputError
from oracle_adapters.parameter import Parameter
from oracle_adapters.running.runner import Job
from oracle_adapters.tables import Table, numerals, read_table, write_rows

_COARSEST = 0.02
"""A rounded value may lie this share of its range from the one that was asked."""
_MOST_PROBLEMS = 20


@dataclass(frozen=True)
class Row:
    id: int
    verdict: int | None
    comment: str
    labeller: str


@dataclass(frozen=True)
class Returned:
    rows: list[Row]
    decimal: str
    """The decimal mark of the spreadsheet that saved it."""


class Sheet:
    def __init__(self, path: Path, parameters: Sequence[Parameter]) -> None:
        self.path = path
        self._parameters = parameters
        taken = {parameter.name.casefold() for parameter in parameters}
        self._id, self.label, self._comment, self._labeller = (
            f"query_{column}" if column in taken else column for column in ("id", "label", "comment", "labeller")
        )

    def write(self, jobs: Sequence[Job], decimal: str) -> None:
        """A new file, with a mark that tells Excel that it is UTF-8."""
        titles = [
            f"{each.name} [{each.unit}]" if re.fullmatch(r"[^\]]+", each.unit) else each.name
            for each in self._parameters
        ]
        rows: list[list[object]] = [[self._id, *titles, self.label, self._comment, self._labeller]]
        for job in jobs:
            values = [_written(each, job.theta[each.name]).replace(".", decimal) for each in self._parameters]
            rows.append([job.id, *values, "", "", ""])
        text = io.StringIO()
        write_rows(text, rows, ";" if decimal == "," else ",")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("x", encoding="utf-8-sig") as file:
            file.write(text.getvalue())

    def read(self, batch: Mapping[int, Job]) -> Returned:
        """Raises InputError, naming each row that is wrong, unless the whole sheet is right."""
        table = read_table(self.path, [self._id, self.label])
        if table.delimiter == "," and any(re.search(r';"?$', cell) for cell in table.header):
            raise InputError(
                f"{self.path} mixes commas and semicolons, as happens when it opens as one column. Split that column at"
                ' its commas, and set decimal = "," under [oracle] for the sheets to come.'
            )
        ids, words = table.texts(self._id), table.texts(self.label)
        notes = [table.texts(name) if table.has(name) else [""] * len(ids) for name in (self._comment, self._labeller)]
        values = [table.texts(parameter.name) for parameter in self._parameters]
        rows: dict[int, Row] = {}
        problems = []
        for index in range(len(ids)):
            try:
                job = self._job(table, index, ids[index], batch)
                for parameter, cells in zip(self._parameters, values, strict=True):
                    _check_value(table.place(index, parameter.name), cells[index], parameter, job.theta[parameter.name])
                row = Row(job.id, table.label(self.label, index, words[index]), notes[0][index], notes[1][index])
                twin = rows.get(job.id, row)
                if None not in (twin.verdict, row.verdict) and twin.verdict != row.verdict:
                    raise InputError(f"{table.place(index, self.label)}: an earlier row gives id {job.id} another.")
                rows[job.id] = twin if row.verdict is None else row
            except InputError as error:
                problems.append(str(error))
        if problems:
            more = [f"and {len(problems) - _MOST_PROBLEMS} more."] if len(problems) > _MOST_PROBLEMS else []
            advice = "Mend it, or move it away to get a new sheet; then resume."
            raise InputError(
                "\n  ".join([f"nothing was taken from the sheet. {advice}", *problems[:_MOST_PROBLEMS], *more])
            )
        return Returned(list(rows.values()), "," if table.delimiter == ";" and "." not in table.marks else ".")

    def _job(self, table: Table, index: int, cell: str, batch: Mapping[int, Job]) -> Job:
        # An id is whole, so a mark in it either groups thousands or precedes zeros.
        readings = [number for mark in ".," if (number := numerals.parse(cell, mark)) is not None and not number % 1]
        if found := [batch[int(number)] for number in readings if number in batch]:
            return found[0]
        cause = f"id {cell} belongs to another batch" if readings else f'"{cell}" is not an id'
        raise InputError(f"{table.place(index, self._id)}: {cause}. This batch has ids {min(batch)} to {max(batch)}.")


def _written(parameter: Parameter, value: float) -> str:
    """Ten digits, as many as a spreadsheet shows, unless the range needs more."""
    short = f"{value:.10g}"
    exact = parameter.type == "int" or abs(float(short) - value) > 1e-7 * (parameter.max - parameter.min)
    return repr(value) if exact else short


def _check_value(place: str, cell: str, parameter: Parameter, asked: float) -> None:
    written = _written(parameter, asked)
    # A spreadsheet with decimal commas reads 1.234567 as a whole number, and saves it as 1.234.567.
    if re.fullmatch(r"-?\d{1,3}(\.\d{3}){2,}", cell) and cell.replace(".", "") == written.replace(".", ""):
        return
    for mark in ".,":
        value = numerals.parse(cell, mark)
        if value is None or not math.isfinite(value):
            continue
        last_digit = Decimal(numerals.tidy(cell).replace("." if mark == "," else ",", "").replace(mark, ".")).as_tuple()
        rounding = 0.5000001 * 10.0 ** min(int(last_digit.exponent), 300) + abs(float(written) - asked)
        scale = parameter.max - parameter.min
        if parameter.scale == "log":
            scale = asked * math.log(parameter.max / parameter.min)
        if abs(value - asked) <= min(rounding + 1e-14 * abs(asked), _COARSEST * scale):
            return
    raise InputError(f'{place}: "{cell}" is not the value that was asked, {written}, nor a close rounding of it.')
