"""Puts theta into a command's words: "--gain={gain}" becomes "--gain=0.5"."""

import re
from collections.abc import Iterable, Mapping, Sequence

from oracle_adapters.errors import InputError, suggest

OUTPUT = "output"
"""The placeholder for the file that the program writes its result to, unless a parameter has that name."""


def placeholders(words: Sequence[str], names: Iterable[str]) -> set[str]:
    pattern = _pattern(names)
    return {match["name"] for word in words for match in pattern.finditer(word) if match["name"]}


def fill(words: Sequence[str], values: Mapping[str, object]) -> list[str]:
    def replace(match: re.Match[str]) -> str:
        if (name := match["name"]) is None:
            return match["escaped"]
        if name not in values:
            # Left as it is, many a program would read it as 0, and simulate another point without a word.
            raise InputError(
                f'the command holds "{{{name}}}", which is not a parameter.{suggest(name, values)} To pass it on as it'
                f' stands, write "{{{{{name}}}}}".'
            )
        return str(values[name])

    pattern = _pattern(values)
    return [pattern.sub(replace, word) for word in words]


def _pattern(names: Iterable[str]) -> re.Pattern[str]:
    name = "|".join([*map(re.escape, names), r"[^\W\d][\w.]*(?::[^\s{}'\"]*)?"])
    return re.compile(rf"\{{(?P<escaped>\{{(?:{name})\}})\}}|\{{(?P<name>{name})\}}")
