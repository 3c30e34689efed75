"""Cuts a requirement's text into its definitions and its formula, and drops comments and declarations."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

_NAME = r"[^\W\d]\w*"
_TYPE = r"(?:float|double|real|int|long|bool)"
_QUOTED = r""""[^"\n]+"|'[^'\n]+'|`[^`\n]+`"""
_HEAD = rf"(?:(?P<kind>const|param)[ \t]+(?:{_TYPE}[ \t]+)?)?(?P<name>{_NAME})[ \t]*(?::=|=(?![=><]))"

_COMMENT = re.compile(rf"({_QUOTED})|(?:#|//).*")
_DEFINITION = re.compile(_HEAD)
# rtamt and Breach declare their signals, which here are known from the trace.
_DECLARATION = re.compile(
    rf"(?:(?:input|output)[ \t]+{_TYPE}|{_TYPE}|signal|specification)[ \t]+(?!(?i:and|or|until|implies|U)\b)"
    rf"{_NAME}(?:[ \t]*,[ \t]*{_NAME})*[ \t\r]*(?=[;\n]|$)"
)
_GAP = re.compile(r"[\s;]*")
_END = re.compile(rf"(?P<quoted>{_QUOTED})|;|\n(?=[ \t]*{_HEAD})")
_END_OF_CONSTANT = re.compile(rf"(?P<quoted>{_QUOTED})|[;\n]|,(?=[ \t]*{_HEAD})")


@dataclass(frozen=True)
class Statement:
    name: str
    """Empty for a formula without one."""
    position: int
    text: str
    offset: int
    """Where `text`, which is what follows the name, starts."""


def statements(source: str) -> Iterator[Statement]:
    text = _COMMENT.sub(lambda found: found[1] or " " * len(found[0]), source)
    position, listing = 0, False
    while (gap := _GAP.match(text, position)) and (position := gap.end()) < len(text):
        if declaration := _DECLARATION.match(text, position):
            position = declaration.end()
            continue
        head = _DEFINITION.match(text, position)
        start = head.end() if head else position
        ends = (_END_OF_CONSTANT if head and (head["kind"] or listing) else _END).finditer(text, start)
        stop = next((end.start() for end in ends if not end["quoted"]), len(text))
        yield Statement(head["name"] if head else "", position, text[start:stop], start)
        position, listing = stop + 1, text[stop : stop + 1] == ","
