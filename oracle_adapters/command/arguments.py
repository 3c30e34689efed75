"""Puts theta into a command's words, or a template: "--gain={gain}" becomes "--gain=0.5". Nothing is evaluated."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.domain import Domain
from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.parameter import Choice, Parameter, spelled

OUTPUT = "output"
"""The placeholder for the file that the program writes its result to, unless a parameter has that name."""
INPUTS = "inputs"
"""Likewise for the CSV file of its input signals."""

_FORMAT = re.compile(r"(?:.?[<>^=])?[-+ ]?#?0?(?P<width>\d{0,3})(?:\.\d{1,2})?[deEfFgGs]?")
_COARSE = 0.005
"""A format may move a value by this share of its range."""
_POSITIONS = (0, 1, 0.0137, 0.2719, 0.5431, 0.8863)
"""In a range: its ends, and values with many digits."""
_EXPRESSION = re.compile(r"\{[^{};:\"\n]{1,200}\}")


@dataclass(frozen=True)
class Placeholder:
    """How a text spells a parameter. Braces are checked for typing errors; a deck has its own uses for other signs."""

    opening: str = "{"
    closing: str = "}"

    @classmethod
    def of(cls, spelling: object) -> Self:
        found = re.fullmatch(r"([^\w\s]\S{0,9}?|_{1,9})name(\S{0,10})", spelling) if isinstance(spelling, str) else None
        if found is None:
            raise InputError(
                f'placeholder must be the word "name" with a sign on each side, as in "<name>", but is {spelling!r}.'
            )
        return cls(*found.groups())

    def spell(self, name: str) -> str:
        return f"{self.opening}{name}{self.closing}"

    def used(self, words: Sequence[str], names: Iterable[str]) -> set[str]:
        return {name for name, _ in self._fields(words, names)}

    def fill(self, words: Sequence[str], values: Mapping[str, object], place: str = "the command") -> list[str]:
        def replace(match: re.Match[str]) -> str:
            if match["escaped"]:
                return match[0][1:-1]
            if (name := match["name"]) not in values:
                # Left as it is, many a program would read it as 0, and simulate another point without a word.
                raise InputError(
                    f'{place} holds "{match[0]}", which is not a parameter.{suggest(name, values)} To pass it on as it'
                    f' stands, write "{{{match[0]}}}", or give templates another `placeholder`.'
                )
            try:
                return _formatted(values[name], match["format"])
            except ValueError as error:
                raise InputError(f'{place} holds "{match[0]}", {error}.') from None

        pattern = self._pattern(values)
        return [pattern.sub(replace, word) for word in words]

    def check_formats(
        self, words: Sequence[str], parameters: Sequence[Parameter], files: Iterable[str], place: str = "the command"
    ) -> None:
        """Raises if a placeholder cannot be filled somewhere in the box, or if its format rounds too much."""
        tried = {each: _tried(each) for each in parameters}
        paths = dict.fromkeys(files, "")
        for row in range(max(map(len, tried.values()), default=1)):
            self.fill(words, paths | {each.name: values[row % len(values)] for each, values in tried.items()}, place)
        fields = dict.fromkeys(self._fields(words, (parameter.name for parameter in parameters)))
        for parameter, values in tried.items():
            numbers = [value for value in values if not isinstance(value, str | bool)]
            for form in (form for name, form in fields if name == parameter.name and form):
                bare = re.sub(r"^.?[<>^=]", "", form)
                if spoiled := [value for value in numbers if _is_far(parameter, value, float(format(value, bare)))]:
                    raise InputError(
                        f'"{self.opening}{parameter.name}:{form}{self.closing}" in {place} writes {spoiled[0]:.6g} as'
                        f" {format(spoiled[0], bare).strip()}, so the program would simulate another point than the"
                        " one that is labelled. Give the format more digits, or the parameter a `step`."
                    )

    def check_expressions(self, text: str, names: Sequence[str], place: str) -> Iterator[Diagnostic]:
        """A deck's own `{2*r}` reads its own r, which follows theta only if the deck sets it to a placeholder."""
        marked = self._pattern(names).sub(lambda match: " " if match["escaped"] else f"\0{match['name']}\0", text)
        expressions = list(dict.fromkeys(_EXPRESSION.findall(marked)))
        for name in names if expressions else ():
            word = rf"(?i)(?<![\w.\0]){re.escape(name)}(?![\w.\0(])"
            own = next((each for each in expressions if re.search(word, each)), None)
            if own and not re.search(rf"{word}[ \t]*=?[ \t'{{]*\0{re.escape(name)}\0", marked):
                yield Diagnostic(
                    "template",
                    f'{place} has "{own.replace(chr(0), "")}", in which {name} is not filled in, so a part of the model'
                    f' may keep the deck\'s own {name}. Set that too, as in ".param {name}={self.spell(name)}".',
                )

    def _fields(self, words: Sequence[str], names: Iterable[str]) -> Iterator[tuple[str, str | None]]:
        pattern = self._pattern(names)
        for word in words:
            yield from ((match["name"], match["format"]) for match in pattern.finditer(word) if not match["escaped"])

    def _pattern(self, names: Iterable[str]) -> re.Pattern[str]:
        known = [*map(re.escape, sorted(names, key=len, reverse=True))]
        if self != BRACES:
            opening, closing = re.escape(self.opening), re.escape(self.closing) or r"(?!\w)"
            form = r"[-+ ]?\d*(?:\.\d+)?[deEfFgGs]"
            return re.compile(
                rf"(?P<escaped>){opening}(?P<name>{'|'.join(known) or '(?!)'})(?::(?P<format>{form}))?{closing}"
            )
        name, form = "|".join([*known, r"[^\W\d][\w.]*"]), r" \d*\.\d+[eEfFgG]|[^\s{}'\"]*"
        return re.compile(rf"(?P<escaped>\{{)?\{{(?P<name>{name})(?::(?P<format>{form}))?\}}(?(escaped)\}})")


BRACES = Placeholder()


def _tried(parameter: Parameter) -> list[Choice]:
    alone = Domain([parameter])
    return [alone.at([at])[parameter.name] for at in _POSITIONS] if parameter.is_ordered else parameter.examples()


def _is_far(parameter: Parameter, value: float, written: float) -> bool:
    if parameter.step or not parameter.is_ordered:
        return not math.isclose(written, value, rel_tol=1e-9 if parameter.step else _COARSE)
    return parameter.distance(written, value) > _COARSE


def _formatted(value: object, form: str | None) -> str:
    if not form:
        return spelled(value) if isinstance(value, bool) else str(value)
    try:
        if not (parts := _FORMAT.fullmatch(form)):
            raise ValueError
        text = format(value, form)
    except (ValueError, TypeError):
        raise ValueError(f"whose format does not suit the value {value}. Write a format such as 10.4f or .6e") from None
    if parts["width"] and len(text) > int(parts["width"]):
        raise ValueError(
            f"but {text} is wider than that, and would shift the columns after it. Give the format a greater width"
        )
    return text
