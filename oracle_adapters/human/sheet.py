"""The table in which a batch goes out, and its verdicts come back: as CSV, or as a workbook."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import Choice, Parameter, Theta, spelled
from oracle_adapters.human.instructions import Instructions, check_tested
from oracle_adapters.human.workbook import has_other_sheets, workbook_of
from oracle_adapters.support.running.runner import UNASKED, Job
from oracle_adapters.support.tables import Table, numerals, read_table, write_rows
from oracle_adapters.support.tables.table import choice_in

_COARSEST = 0.02
"""A rounded value may lie this share of its range from the one that was asked."""


@dataclass(frozen=True)
class Row:
    id: int
    """UNASKED for a person's own test."""
    verdict: int | None
    tested: Theta
    comment: str
    labeller: str
    place: str


@dataclass(frozen=True)
class Returned:
    path: Path
    rows: list[Row]
    problems: list[str]
    """One for each row that is wrong, and so is not among the rows."""
    decimal: str
    """The decimal mark of the spreadsheet that saved it."""
    is_blank: bool
    """Nobody has written anything in it."""


class Sheet:
    def __init__(self, instructions: Instructions) -> None:
        self._instructions, self._domain = instructions, instructions.parameters
        taken = {parameter.name.casefold() for parameter in self._domain}
        own = ["id", "label", "comment", "labeller", *(f"tested {each.name}" for each in self._domain.parameters)]
        self._id, self.label, self._comment, self._labeller, *self._tested = (
            f"query_{column}" if {column.casefold(), column.casefold().replace(" ", "_")} & taken else column
            for column in own
        )
        self._guide = " ".join(
            f"{instructions.question} Under {self.label}, write {instructions.words.choices()}.".split()
        )

    def write(self, path: Path, jobs: Sequence[Job], decimal: str = ".") -> None:
        """A new file. The question stands after the last title, so that the titles stay in the first row."""
        units = {each: f" [{each.unit}]" if re.fullmatch(r"[^\]]+", each.unit) else "" for each in self._domain}
        asked = [each.name + unit for each, unit in units.items()]
        tested = [title + units[each] for title, each in zip(self._tested, self._domain.parameters, strict=True)]
        header = [self._id, *asked, self.label, self._comment, self._labeller, *tested, self._guide]
        rows = [self._cells(job, None if path.suffix == ".xlsx" else decimal) for job in jobs]
        if path.suffix == ".xlsx":
            words = [self._instructions.words.title(verdict) for verdict in (1, -1, 0)]
            content = workbook_of(header, rows, words)
        else:
            text, padding = io.StringIO(), [""] * (len(header) - len(asked) - 1)
            write_rows(text, [header, *([*row, *padding] for row in rows)], ";" if decimal == "," else ",")
            content = text.getvalue().encode("utf-8-sig")  # the mark tells Excel that it is UTF-8
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(content)

    def read(self, path: Path, jobs: Mapping[int, Job], *, filed: bool = False) -> Returned:
        """A `filed` sheet may list cases that are still open, which are passed over while they have no verdict."""
        table = read_table(path, [self._id, self.label])
        if table.delimiter == "," and any(re.search(r';"?$', cell) for cell in table.header):
            raise InputError(
                f"{path} mixes commas and semicolons, as happens when it opens as one column. Split that column at"
                ' its commas, and set decimal = "," under [oracle] for the sheets to come.'
            )
        names = [parameter.name for parameter in self._domain]
        optional = (self.label, self._comment, self._labeller, *self._tested)
        columns = {name: table.texts(name) for name in (self._id, *names)}
        columns |= {name: table.texts(name) if table.has(name) else [""] * len(table.rows) for name in optional}
        rows, problems = [], []
        for index in range(len(table.rows)):
            cells = {name: column[index] for name, column in columns.items()}
            try:
                # A row with neither a verdict nor an id is the user's own note, or a test that is not done yet.
                if cells[self.label] or (cells[self._id].casefold() not in ("", "new") and not filed):
                    rows.append(self._row(table, index, cells, jobs))
            except InputError as error:
                problems.append(str(error))
        filled = sum(bool(cell.strip()) for row in table.rows for cell in row)
        is_blank = not problems and filled == len(rows) * (1 + len(names)) and table.lines[:1] == [2]
        decimal = "," if table.delimiter == ";" and "." not in table.marks else "."
        return Returned(path, rows, problems, decimal, is_blank and not has_other_sheets(path))

    def _cells(self, job: Job, decimal: str | None) -> list[float | str]:
        """Without a `decimal` mark, numbers stay numbers."""
        cells: list[float | str] = [job.id]
        for each in self._domain:
            text = _written(each, value := job.theta[each.name])
            cells.append(
                text if isinstance(value, str | bool) else text.replace(".", decimal) if decimal else float(text)
            )
        return cells

    def _row(self, table: Table, index: int, cells: Mapping[str, str], jobs: Mapping[int, Job]) -> Row:
        job = None if cells[self._id].casefold() in ("", "new") else self._job(table, index, cells[self._id], jobs)
        domain = self._domain
        tested = dict(job.theta) if job else {each.name: each.value_of(each.min) for each in domain}
        for parameter in (each for each in domain if each.name in domain.fixed and cells[each.name]):
            choice_in(cells[parameter.name], parameter, table.place(index, parameter.name))
        for parameter, title in zip(domain.parameters, self._tested, strict=True):
            name = parameter.name
            if job and not _is_rounding_of(cells[name], parameter, job.theta[name]):
                raise InputError(
                    f'{table.place(index, name)}: "{cells[name]}" is not the value that was asked,'
                    f" {_written(parameter, job.theta[name])}, nor a close rounding of it. If another was tested,"
                    f' put that in a column "{title}".'
                )
            column = title if cells[title] else None if job else name
            if column and not parameter.is_ordered:
                tested[name] = parameter.value_of(choice_in(cells[column], parameter, table.place(index, column)))
            elif column:
                value = table.conversion(column, parameter).convert(table.number(column, index, cells[column]))
                if not job or value != float(_written(parameter, job.theta[name])):
                    tested[name] = check_tested(parameter, value, table.place(index, column))
        place = table.place(index, self.label)
        self._instructions.checked(tested, place)
        try:
            verdict = self._instructions.words.verdict(cells[self.label]) if cells[self.label] else None
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        return Row(job.id if job else UNASKED, verdict, tested, cells[self._comment], cells[self._labeller], place)

    def _job(self, table: Table, index: int, cell: str, jobs: Mapping[int, Job]) -> Job:
        # An id is whole, so a mark in it either groups thousands or precedes zeros.
        readings = [number for mark in ".," if (number := numerals.parse(cell, mark)) is not None and not number % 1]
        if found := [jobs[int(number)] for number in readings if number in jobs]:
            return found[0]
        cause = f"id {cell} belongs to another batch" if readings else f'"{cell}" is not an id'
        raise InputError(
            f"{table.place(index, self._id)}: {cause}. Give or correct a verdict in the sheet that asks for it. For a"
            " test of your own, leave the id empty."
        )


def _written(parameter: Parameter, value: Choice) -> str:
    """Ten digits, as many as a spreadsheet shows, unless the range needs more."""
    if not parameter.is_ordered or isinstance(value, str):
        return spelled(value)
    short = f"{value:.10g}"
    exact = parameter.type == "int" or abs(float(short) - value) > 1e-7 * (parameter.max - parameter.min)
    return repr(value) if exact else short


def _is_rounding_of(cell: str, parameter: Parameter, asked: Choice) -> bool:
    if not parameter.is_ordered or isinstance(asked, str):
        try:
            return choice_in(cell, parameter, "") == parameter.number_of(asked)
        except InputError:
            return False
    written = _written(parameter, asked)
    # A spreadsheet with decimal commas reads 1.234567 as a whole number, and saves it as 1.234.567.
    if re.fullmatch(r"-?\d{1,3}(\.\d{3}){2,}", cell) and cell.replace(".", "") == written.replace(".", ""):
        return True
    for mark in ".,":
        value = numerals.parse(cell, mark)
        if value is None or not math.isfinite(value):
            continue
        digits = re.sub("[dD]", "e", numerals.tidy(cell)).replace("." if mark == "," else ",", "").replace(mark, ".")
        last_digit = (
            int(Decimal(digits).as_tuple().exponent) if re.fullmatch(r"[-+]?[\d.]+([eE].{1,4})?", digits) else -300
        )
        rounding = 0.5000001 * 10.0 ** min(last_digit, 300) + abs(float(written) - asked)
        is_rounded = abs(value - asked) <= min(rounding + 1e-14 * abs(asked), (parameter.step or math.inf) / 2)
        if is_rounded and parameter.distance(value, asked) <= _COARSEST:
            return True
    return False
