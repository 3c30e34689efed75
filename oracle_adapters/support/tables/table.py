"""The text under a header, with columns found by name.

pandas parses a long table whose numbers are plain. A short one is not worth importing it for. That one, and any with
a cell or a row that needs a closer look, is split into cells of text, so that a message can name the place.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.core.units import SAME, Linear, conversion, split_unit
from oracle_adapters.support.tables import numerals
from oracle_adapters.support.tables.layout import SPACES, Layout, folded, matches, split
from oracle_adapters.support.tables.workbook import UNCALCULATED

_LONG = 2**15
"""From this many characters on, pandas is worth its start."""
_FIRST_ROWS = 200
"""How many rows show how a long table spells its numbers."""
_END = "\uffff"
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

Row: TypeAlias = tuple[str, ...]
"""The garbage collector stops visiting a tuple of texts, but would go through every list again and again."""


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


@dataclass(frozen=True)
class Table:
    path: Path
    layout: Layout
    text: str
    above: int
    """How many rows of the file come before `text`."""
    may_import: bool = True
    """Whether pandas may be imported for it."""
    earlier_marks: frozenset[str] = frozenset()
    """The decimal marks of the chunks before it."""

    @property
    def header(self) -> list[str]:
        return self.layout.header

    @property
    def delimiter(self) -> str:
        return self.layout.delimiter

    @cached_property
    def rows(self) -> list[Row]:
        """Those that are no filler, each as wide as the header."""
        return [*filter(None, self._all_rows)]

    @cached_property
    def lines(self) -> list[int]:
        """The number of each of `rows`, as a spreadsheet shows it."""
        return [number for number, row in enumerate(self._all_rows, self.above + 1) if row]

    @cached_property
    def marks(self) -> frozenset[str]:
        """The decimal marks that the file's numbers have shown so far."""
        return self._marks_in(self.rows)

    @cached_property
    def first_rows(self) -> list[Row]:
        lines = (line[0] for line in re.finditer(r".*\n|.+", self.text))  # a StringIO would copy all of the text
        return [*islice(filter(None, self._split(lines)), _FIRST_ROWS)]

    def followed_by(self, text: str) -> "Table":
        """The file's next chunk."""
        above = self.above + len(self._all_rows)
        return Table(self.path, self.layout, text, above, self.may_import, self.marks)

    def has(self, name: str) -> bool:
        return bool(matches(self.header, name))

    def column(self, name: str) -> int:
        found = matches(self.header, name)
        if len(found) != 1:
            raise InputError(f'{self.path} needs one column named "{name}", but has {len(found)}.')
        self.check_aligned(found[0])
        return found[0]

    def check_aligned(self, column: int) -> None:
        if column >= self.layout.first_unsure:
            raise InputError(
                f"{self.path} has more titles than its rows have cells, so it is not known which cells belong to"
                f' "{self.header[column]}". If a title has "{self.delimiter}" in it, put it in quotes. If the last'
                f' cells are empty, end the rows with a "{self.delimiter}" for each.'
            )

    def unit_of(self, name: str) -> str:
        """The unit that the column's title states. Brackets that are part of the name, as in "v(out)", are none."""
        title = self.header[matches(self.header, name)[0]]
        return "" if folded(title) == folded(name) else split_unit(title)[1]

    def cells(self, column: int) -> list[str]:
        """As they are written."""
        return [*map(itemgetter(column), self.rows)]

    def texts(self, name: str | int) -> list[str]:
        """The cells of a column, by its name or its index."""
        column = name if isinstance(name, int) else self.column(name)
        return [*map(str.strip, self.cells(column))]

    def entries(self, column: int) -> NDArray[Any]:
        """A column's numbers where pandas has read it as such, with NaN for an empty cell; or else its texts."""
        if self._frame is None or column not in self._frame:
            return np.array(self.texts(column), dtype=object)
        parsed = self._frame[column]
        if parsed.dtype.kind in "fiu":
            return np.asarray(parsed, dtype=float)
        return np.array([*map(str.strip, map(str, parsed.fillna("").tolist()))], dtype=object)

    def numbers(
        self, name: str | int, *, blank: float | None = None, switches: bool = False, unit: str = ""
    ) -> NDArray[np.float64]:
        """An empty cell is an error, unless `blank` stands in for it. With `switches`, true and on are 1.

        "11%" is 11 if the column's title, or else `unit`, says that its numbers are in percent.
        """
        column = name if isinstance(name, int) else self.column(name)
        if column in self._converted:
            return self._converted[column]
        cells = self.entries(column)
        title = self.header[name] if isinstance(name, int) else name
        if cells.dtype == float:
            if (empty := np.isnan(cells)).any() and blank is None:
                self.number(title, int(empty.argmax()), "")
            return cells if blank is None else np.where(empty, blank, cells)
        with suppress(ValueError):
            return self._converted.setdefault(column, self._at_once(cells.tolist()))
        in_percent = (split_unit(self.header[column])[1] or unit).casefold() in ("%", "percent")
        words = (SWITCHES if switches else {}) | ({} if blank is None else {"": blank})
        known: dict[str, float] = {}
        for row, cell in enumerate(cells):
            if cell not in known:
                text = (in_percent and cell.removesuffix("%").rstrip()) or cell
                known[cell] = words[text.lower()] if text.lower() in words else self.number(title, row, text)
        return np.array([known[cell] for cell in cells], dtype=float)

    @cached_property
    def _converted(self) -> dict[int, NDArray[np.float64]]:
        """The columns that `_at_once` has read, which no option of `numbers` changes."""
        return {}

    def _at_once(self, cells: list[str]) -> NDArray[np.float64]:
        """Raises ValueError unless each cell is a plain number, with the file's decimal mark."""
        text = "".join(cells)
        if "_" in text or ("." in text and self._mark != ".") or ("," in text and self.marks != {","}):
            raise ValueError
        return np.array([cell.replace(",", ".") for cell in cells] if "," in text else cells, dtype=float)

    def points(self, parameters: Sequence[Parameter]) -> NDArray[np.float64]:
        """A column for each parameter, in the parameter's unit. A choice is its index."""
        return np.column_stack([self._values(each) if each.is_ordered else self._indices(each) for each in parameters])

    def _values(self, parameter: Parameter) -> Any:
        return self.conversion(parameter.name, parameter).convert(self.numbers(parameter.name, unit=parameter.unit))

    def conversion(self, name: str, parameter: Parameter) -> Linear:
        """From the unit in a column's title to the parameter's."""
        return conversion(self.unit_of(name), parameter.unit, f'{self.path}: the column "{name}"')

    def _indices(self, parameter: Parameter) -> list[float]:
        cells, known = self.texts(parameter.name), {}
        if not parameter.has_texts and self.conversion(parameter.name, parameter) != SAME:
            cells = [f"{number:.12g}" for number in self._values(parameter)]
        for row, cell in enumerate(cells):
            if cell not in known:
                known[cell] = choice_in(cell, parameter, self.place(row, parameter.name))
        return [known[cell] for cell in cells]

    def normalised(self, name: str) -> list[str]:
        """A column of numbers, spelled as any program reads them."""
        if self.delimiter == ",":
            cells = self.cells(self.column(name))
            if _PLAIN_COLUMN.fullmatch("".join(map(str.strip, cells))):
                return cells
        return [repr(value).removesuffix(".0") for value in self.numbers(name, unit="%").tolist()]

    def labels(self, name: str) -> list[int | None]:
        return [self.label(name, row, cell) for row, cell in enumerate(self.texts(name))]

    def has_verdicts(self, column: int) -> bool:
        """Most of its cells that are filled read as verdicts, as pass and fail do, or 1 and 0."""
        cells = [cell.casefold() for cell in self.texts(column) if cell]
        if set(cells) <= {"1", "+1", "-1", "0"}:
            return len(set(cells)) > 1 or (bool(cells) and folded(self.header[column]) in _VERDICT_TITLES)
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

    def _marks_in(self, rows: Sequence[Row]) -> frozenset[str]:
        # A workbook's own numbers come with points, which say nothing of those that were typed as text.
        telling = {"," if self.layout.in_workbook else ".", ","} - self.earlier_marks
        return self.earlier_marks | {
            mark
            for mark in telling
            if mark in self.text
            and mark in "".join(chain.from_iterable(rows))
            and any(mark in cell and numerals.decimal_mark(cell) == mark for cell in chain.from_iterable(rows))
        }

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark of its plain numbers. None if each cell has to be looked at."""
        if self.delimiter == ",":
            return "."
        if marks := self._marks_in(self.first_rows):
            return min(marks) if len(marks) == 1 else None
        return None if "," in self.text or (self.delimiter == ";" and "." in self.text) else "."

    @cached_property
    def _frame(self) -> Any:
        """The table as pandas reads it, if that gives the same rows as `rows`."""
        if not self.may_import or len(self.text) < _LONG or self._mark is None or "#" in self.text:
            return None
        import pandas as pd

        text, spaced, width = self.text, self.delimiter == SPACES, len(self.header)
        if any(numerals.is_number(cell) and "d" in cell.lower() for row in self.first_rows for cell in row):
            text = text.replace("D", "E").replace("d", "e")
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode(errors="replace")),
                sep=r"\s+" if spaced else self.delimiter,
                decimal=self._mark,
                header=None,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
            )
        except ValueError:
            return None
        filled = frame.notna()
        fits = not filled.iloc[:, width:].any(axis=None) and (
            not spaced or (width - 1 in frame and filled.all(axis=None))
        )
        # No filler has a number under a title that is a word.
        named = (
            at for at, title in enumerate(self.header[: frame.shape[1]]) if title and not numerals.is_number(title)
        )
        return frame if fits and any(frame[at].dtype.kind in "fiu" and filled[at].all() for at in named) else None

    @cached_property
    def _all_rows(self) -> list[Row]:
        return list(self._split(io.StringIO(self.text)))

    def _split(self, lines: Iterable[str]) -> Iterator[Row]:
        """Each row of the text. A filler has no cells."""
        number, width, headings = self.above, len(self.header), self.layout.headings
        # A quotation mark that is never closed swallows this last line.
        lines = chain(lines, [_END])
        try:
            for number, row in enumerate(split(lines, self.delimiter), self.above + 1):
                # Most rows end in a letter or a digit, which no empty row or ruled line does.
                if len(row) == width and row[-1][-1:].isalnum() and row[0][:1] != "#" and row not in headings:
                    yield tuple(row)
                elif row and row[-1].endswith(_END):
                    if row != [_END]:
                        raise InputError(f"{self.path}, row {number}: a quotation mark opens and is never closed.")
                elif not row or self.layout.is_filler(row):
                    yield ()
                else:
                    yield tuple(row if len(row) == width else self._fitted(number, row))
        except csv.Error as error:
            raise InputError(f"{self.path}, row {number + 1} is not valid CSV: {error}.") from None

    def _fitted(self, number: int, row: list[str]) -> list[str]:
        width, spaced = len(self.header), self.delimiter == SPACES
        if spaced or "".join(row[width:]).strip():
            advice = (
                "Between spaces, no cell may be empty, and text with spaces needs quotes."
                if spaced
                else "If its numbers have decimal commas, separate the columns with semicolons."
            )
            raise InputError(f"{self.path}, row {number} has {len(row)} cells under a header of {width}. {advice}")
        return (row + [""] * width)[:width]
