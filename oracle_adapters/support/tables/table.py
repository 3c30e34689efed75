"""Rows of text under a header, with columns found by name."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.support.tables import numerals
from oracle_adapters.support.tables.units import same_unit, split_unit
from oracle_adapters.support.tables.workbook import UNCALCULATED

_LONGEST_TITLE = 1000
_VERDICT_TITLES = ("result", "verdict", "outcome", "labels", "safe", "pass")
SWITCHES = dict.fromkeys(("true", ".true.", "t", "on"), 1.0) | dict.fromkeys(("false", ".false.", "f", "off"), 0.0)
_PLAIN_COLUMN = re.compile(r"[-+0-9.eE]*")
_WORDS = {
    **dict.fromkeys(("safe", "pass", "passed", "yes", "y", "true", "wahr", "vrai", "verdadero", "vero", "waar"), 1),
    **dict.fromkeys(("unsafe", "fail", "failed", "no", "n", "false", "falsch", "faux", "falso", "onwaar"), -1),
    **dict.fromkeys(("verdadeiro", "sant", "sand", "sann", "tosi", "prawda", "pravda", "igaz", "истина"), 1),
    **dict.fromkeys(("falskt", "falsk", "usann", "epätosi", "fałsz", "nepravda", "hamis", "ложь"), -1),
    **{"ok": 1, "nok": -1},
    **dict.fromkeys(("can't tell", "can’t tell", "cant tell", "cannot tell", "skip", "skipped", "?"), 0),
}
_SWITCH_WORDS = {word: sign > 0 for word, sign in _WORDS.items() if sign and not re.search("safe|pass|fail|ok", word)}


def matches(header: Sequence[str], name: str) -> list[int]:
    """The columns that bear `name`: exactly; or else but for a unit such as " [m/s]"; or else but for letter case."""
    if name in header:
        return [index for index, title in enumerate(header) if title == name]
    folded = _fold(name)
    near = [index for index, title in enumerate(header) if folded in _spellings(title[:_LONGEST_TITLE])]
    return [index for index in near if split_unit(header[index])[0] == name] or near


def verdict_in(cell: str) -> int | None:
    """+1, -1, 0 for "can't tell", and None for any other text."""
    number = numerals.parse(cell, ".") or numerals.parse(cell, ",")
    return int(number or 0) if number in (1, -1) else _WORDS.get(" ".join(numerals.tidy(cell).casefold().split()))


def choice_in(cell: str, parameter: Parameter, place: str) -> float:
    """The index of the choice that a cell names, in whichever way a spreadsheet has saved it."""
    readings: list[object] = [cell.removeprefix("'")]
    if not numerals.is_ambiguous(cell):
        readings.append(numerals.parse(cell, ","))
    if set(parameter.texts) <= {"true", "false"} and not parameter.has_texts:
        readings.append(SWITCHES.get(cell.casefold(), _SWITCH_WORDS.get(cell.casefold())))
    for reading in (reading for reading in (cell, *readings) if reading is not None):
        with suppress(InputError):
            return parameter.number_of(reading)
    try:
        return parameter.number_of(cell)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _why_no_number(cell: str) -> str:
    if cell == UNCALCULATED:
        return "its formula was never calculated. Open the workbook in a spreadsheet program and save it again."
    if cell.endswith("%") and numerals.is_number(number := cell[:-1].strip()):
        return (
            f'"{cell}" could mean {number} or a hundredth of that. For {number}, end the column\'s title with [%].'
            " Otherwise write plain numbers."
        )
    return f'"{cell[:100]}" is not a number.' if cell else "it is empty."


def _fold(name: str) -> str:
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().removeprefix("'").casefold())


@lru_cache(maxsize=2**15)
def _spellings(title: str) -> tuple[str, str]:
    return _fold(title), _fold(split_unit(title)[0])


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    """The row number of each row, as a spreadsheet shows it."""
    delimiter: str
    marks: dict[str, str] = field(default_factory=dict)
    """The decimal marks seen in the file so far, each with the cell that showed it."""
    first_unsure: int | None = None
    """From this column on, the titles may be shifted against the cells."""

    def has(self, name: str) -> bool:
        return bool(matches(self.header, name))

    def column(self, name: str) -> int:
        found = matches(self.header, name)
        if len(found) != 1:
            raise InputError(f'{self.path} needs one column named "{name}", but has {len(found)}.')
        self.check_aligned(found[0])
        return found[0]

    def check_aligned(self, column: int) -> None:
        if self.first_unsure is not None and column >= self.first_unsure:
            raise InputError(
                f"{self.path} has more titles than its rows have cells, so it is not known which cells belong to"
                f' "{self.header[column]}". If a title has "{self.delimiter}" in it, put it in quotes. If the last'
                f' cells are empty, end the rows with a "{self.delimiter}" for each.'
            )

    def other_units(self, units: Mapping[str, str]) -> Iterator[Diagnostic]:
        """A doubt for each of these columns that states another unit than the one given."""
        for name, unit in units.items():
            title = self.header[self.column(name)]
            if _fold(title) != _fold(name) and not same_unit(split_unit(title)[1], unit):
                text = f'{self.path} has "{title}", but the unit of {name} is {unit}. Nothing is converted.'
                yield Diagnostic("unit", text)

    def texts(self, name: str | int) -> list[str]:
        """The cells of a column, by its name or its index."""
        column = name if isinstance(name, int) else self.column(name)
        return [row[column].strip() for row in self.rows]

    def numbers(
        self, name: str | int, *, blank: float | None = None, switches: bool = False, unit: str = ""
    ) -> NDArray[np.float64]:
        """An empty cell is an error, unless `blank` stands in for it. With `switches`, true and on are 1.

        "11%" is 11 if the column's title, or else `unit`, says that its numbers are in percent.
        """
        cells = self.texts(column := name if isinstance(name, int) else self.column(name))
        if (split_unit(self.header[column])[1] or unit).casefold() in ("%", "percent"):
            cells = [cell.removesuffix("%").rstrip() or cell for cell in cells]
        if (self.delimiter == "," or self.marks.keys() == {"."}) and "_" not in "".join(cells):
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass
        title = self.header[name] if isinstance(name, int) else name
        words = (SWITCHES if switches else {}) | ({} if blank is None else {"": blank})
        return np.array(
            [
                words[word] if (word := cell.lower()) in words else self.number(title, row, cell)
                for row, cell in enumerate(cells)
            ],
            dtype=float,
        )

    def points(self, parameters: Sequence[Parameter]) -> NDArray[np.float64]:
        """A column for each parameter, in which a choice is its index."""
        return np.column_stack(
            [self.numbers(each.name, unit=each.unit) if each.is_ordered else self._indices(each) for each in parameters]
        )

    def _indices(self, parameter: Parameter) -> list[float]:
        cells, known = self.texts(parameter.name), {}
        for row, cell in enumerate(cells):
            if cell not in known:
                known[cell] = choice_in(cell, parameter, self.place(row, parameter.name))
        return [known[cell] for cell in cells]

    def normalised(self, numeric: Sequence[str]) -> list[list[str]]:
        """The rows, with the `numeric` columns spelled as any program reads them."""
        rows = [list(row) for row in self.rows]
        for name in numeric:
            column = matches(self.header, name)[0]
            if self.delimiter != "," or not _PLAIN_COLUMN.fullmatch("".join(self.texts(name))):
                for row, value in zip(rows, self.numbers(name, unit="%").tolist(), strict=True):
                    row[column] = repr(value).removesuffix(".0")
        return rows

    def labels(self, name: str) -> list[int | None]:
        return [self.label(name, row, cell) for row, cell in enumerate(self.texts(name))]

    def has_verdicts(self, column: int) -> bool:
        """Most of its cells that are filled read as verdicts, as pass and fail do, or 1 and 0."""
        cells = [cell.casefold() for cell in self.texts(column) if cell]
        if set(cells) <= {"1", "+1", "-1", "0"}:
            return len(set(cells)) > 1 or (bool(cells) and _fold(self.header[column]) in _VERDICT_TITLES)
        return 2 * sum(bool(_WORDS.get(cell)) or cell in ("ok", "nok", "ng", "good", "bad") for cell in cells) > len(
            cells
        )

    def place(self, row: int, name: str) -> str:
        return f'{self.path}, row {self.lines[row]}, column "{name}"'

    def label(self, name: str, row: int, cell: str) -> int | None:
        """The verdict in a cell: +1, -1, 0 for "can't tell", and None if it is empty."""
        if not cell:
            return None
        if cell == UNCALCULATED:
            raise InputError(f"{self.place(row, name)}: {_why_no_number(cell)}")
        if (verdict := verdict_in(cell)) is None:
            raise InputError(
                f'{self.place(row, name)}: "{cell}" is not a verdict. Write safe or unsafe (or pass/fail, yes/no,'
                " true/false, 1/-1), or can't tell."
            )
        return verdict

    def number(self, name: str, row: int, cell: str) -> float:
        mark = self._mark_of(name, row, cell) if numerals.is_ambiguous(cell) else numerals.decimal_mark(cell)
        value = numerals.parse(cell, mark or ("," if cell.count(".") > 1 else "."))
        if value is None:
            raise InputError(f"{self.place(row, name)}: {_why_no_number(cell)}")
        return value

    def _mark_of(self, name: str, row: int, cell: str) -> str:
        """Settle "1,234" or "1.234" by the file's other numbers."""
        if self.delimiter == "," and "." in cell:
            return "."
        if len(self.marks) == 1:
            return next(iter(self.marks))
        if not self.marks and "." in cell and self.delimiter != ";":
            return "."
        raise InputError(
            f'{self.place(row, name)}: "{cell}" could have decimals or thousands, and the other numbers do not tell'
            " which. Save the numbers with more or fewer decimals, and without a thousands separator."
        )
