"""Text to tree, with errors that point at their column.

The text is first cut into its definitions and its formula, without its comments and declarations.

`a iff b` is read as `(a implies b) and (b implies a)`, and has that robustness, where rtamt gives `-abs(a - b)`.
"""

import re
import reprlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from typing import TypeVar

from lark import Lark, Token, Tree, UnexpectedInput, UnexpectedToken
from lark.exceptions import VisitError

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.requirements.builder import OPERATOR_WORDS, Builder, Mistake, as_condition
from oracle_adapters.core.requirements.figures import FIGURES
from oracle_adapters.core.requirements.syntax import FUNCTIONS, Name, Node, Shifted, Term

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

MAX_LENGTH = 20_000

_Parsed = TypeVar("_Parsed")
_WORDS = (
    *OPERATOR_WORDS,
    *FUNCTIONS,
    *FIGURES,
    "until",
    "since",
    "unless",
    "implies",
    "and",
    "not",
    "iff",
    "rise",
    "fall",
)
# What is not taken, by how it starts.
_UNSUPPORTED = (
    (
        re.compile(r"\[\s*t\s*[-+]"),
        "A signal cannot be shifted by a time. Use prev(x), once[s, s] or eventually[s, s].",
    ),
    (
        re.compile(r"_\([^()\[\]]*,|\[[^()\[\]]*,[^()\[\]]*\)"),
        "A window includes both its ends, and is written [s, t].",
    ),
)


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


@dataclass(frozen=True)
class ParsedFormula:
    tree: Node
    defined: tuple[str, ...]
    """The constants and sub-formulas that it names."""


def parse_condition(text: str) -> ParsedFormula:
    return _explained(_condition, text)


def as_name(text: str, *, quoted: bool = False) -> str:
    """A name as a formula has to write it: in quotes, unless it reads as that name without them."""
    with suppress(InputError):
        if not quoted and parse_term(text) == Name((), text):
            return text
    mark = next((each for each in "\"'" if each not in text), "`")
    return f"{mark}{text}{mark}"


def parse_term(text: str) -> Node:
    return _explained(_term, text)


def _condition(text: str) -> ParsedFormula:
    builder = Builder(_tree)
    parts = list(statements(text))
    if not parts:
        raise Mistake(0, "there is no formula.")
    *definitions, last = parts
    for part in definitions:
        tree = _tree(part.text, part.offset, builder)
        if not part.name:
            raise Mistake(part.position, 'only the last formula may go without a name. Join formulas with "and".')
        builder.define(part.name, part.position, tree)
    tree = _tree(last.text, last.offset, builder)
    if last.name and isinstance(tree, Term):
        raise Mistake(last.position, f'this defines "{last.name}", but no formula follows.')
    for part in definitions:
        if part.name not in builder.used and not isinstance(builder.definitions[part.name], Term):
            raise Mistake(part.position, f'"{part.name}" would go unchecked, as the last formula does not use it.')
    return ParsedFormula(as_condition(tree, last.offset + len(last.text.rstrip())), tuple(builder.definitions))


def _term(text: str) -> Node:
    tree = _tree(text, 0, Builder(_tree))
    if not isinstance(tree, Term):
        raise Mistake(0, "this is a condition, but must be a number.")
    if any(isinstance(node, Shifted) for node in tree.walk()):
        raise Mistake(0, "prev and next need a trace, and serve in requirements only.")
    return tree


def _tree(text: str, offset: int, builder: Builder) -> Node:
    try:
        tree = _parser().parse(text)
        for rule in tree.iter_subtrees():
            if rule.data in ("implies", "negation"):  # these keep the text of what may be an antecedent
                operand = next(child for child in rule.children if isinstance(child, Tree)).meta
                rule.children.append(Token("TEXT", " ".join(text[operand.start_pos : operand.end_pos].split())))
        return builder.transform(tree)
    except VisitError as error:
        if not isinstance(error.orig_exc, Mistake):
            raise
        raise Mistake(offset + error.orig_exc.position, error.orig_exc.message) from None
    except UnexpectedInput as error:
        if isinstance(error, UnexpectedToken) and error.token.type == "$END":
            raise Mistake(offset + len(text.rstrip()), "the formula ends too soon.") from None
        position = error.pos_in_stream or 0
        found = str(error.token) if isinstance(error, UnexpectedToken) else text[position]
        raise Mistake(offset + position, f'"{found[:60]}" is not expected here.') from None


@cache
def _parser() -> Lark:
    return Lark.open("grammar.lark", rel_to=__file__, parser="lalr", propagate_positions=True)


def _explained(parse: Callable[[str], _Parsed], text: str) -> _Parsed:
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"expected a formula as text, but got {reprlib.repr(text)}.")
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    try:
        return parse(text)
    except Mistake as mistake:
        raise _pointed(text, mistake.position, f"{mistake.message} {_hint(parse, text, mistake.position)}") from None


def _hint(parse: Callable[[str], object], text: str, position: int) -> str:
    """A change is suggested only if the formula parses with it."""
    for repaired, hint in _repairs(text, position):
        with suppress(Mistake):
            parse(repaired)
            return hint
    for pattern, hint in _UNSUPPORTED:
        if any(found.start() <= position <= found.end() for found in pattern.finditer(text)):
            return hint
    return ""


def _repairs(text: str, position: int) -> Iterator[tuple[str, str]]:
    if "=" in text:
        yield re.sub(r"(?<![<>=!~:])=(?![=><])", "==", text), "Equality is written ==."
        yield text.replace("=<", "<="), "Less or equal is written <=."
    if (newline := text.rfind("\n", 0, position)) >= 0:
        yield f"{text[:newline]};{text[newline:]}", "End the definition above it with a semicolon."
    words = [found[0] for found in re.finditer(r"[^\W\d_]+", text) if found.start() <= position]
    for word in reversed(words[-2:]):
        if word not in _WORDS and len(word) < 20:
            for near in get_close_matches(word.lower(), _WORDS, n=1, cutoff=0.75):
                yield re.sub(rf"\b{word}(?=_?\b)", near, text), f'Did you mean "{near}"?'


def _pointed(text: str, position: int, message: str) -> InputError:
    start = text.rfind("\n", 0, position) + 1
    column = position - start
    line = text[start:].split("\n")[0].expandtabs(1)
    shown = max(0, column - 60)
    place = f"line {text.count(chr(10), 0, position) + 1}, " if "\n" in text.strip() else ""
    return InputError(
        f"syntax error at {place}column {column + 1}: {message.strip()}\n"
        f"  {line[shown : column + 40]}\n  {' ' * (column - shown)}^"
    )
