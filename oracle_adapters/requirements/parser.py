"""Text to tree, with errors that point at their column."""

import math
import reprlib
from functools import cache
from itertools import pairwise
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from oracle_adapters.errors import InputError, suggest
from oracle_adapters.requirements import syntax
from oracle_adapters.requirements.syntax import FUNCTIONS, Call, Name, Node, Not, Temporal, Term

MAX_LENGTH = 20_000
MAX_DEPTH = 200

_SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "!=", "~=": "!=", "−": "-", "·": "*", "×": "*", "**": "^"}
_NEEDS_COMPARISON = "a comparison such as x <= 1 or valve == 1"


class _Mistake(Exception):
    def __init__(self, token: Token, message: str) -> None:
        self.position = token.start_pos or 0
        self.message = message


def parse_condition(text: str) -> Node:
    tree = _parse(text)
    if isinstance(tree, Term):
        raise _pointed(text, len(text.rstrip()), f"this is a number, but must be {_NEEDS_COMPARISON}.")
    return tree


def parse_term(text: str) -> Node:
    tree = _parse(text)
    if not isinstance(tree, Term):
        raise _pointed(text, 0, "this is a condition, but must be a number.")
    return tree


def _parse(text: str) -> Node:
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"expected a formula as text, but got {reprlib.repr(text)}.")
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    try:
        tree: Any = _parser().parse(text)
    except _Mistake as mistake:
        raise _pointed(text, mistake.position, mistake.message) from None
    except UnexpectedInput as error:
        if isinstance(error, UnexpectedToken) and error.token.type == "$END":
            raise _pointed(text, len(text.rstrip()), "the formula ends too soon.") from None
        position = error.pos_in_stream or 0
        found = str(error.token) if isinstance(error, UnexpectedToken) else text[position]
        hint = " Equality is written ==." if found == "=" else ""
        if words := text[:position].split():
            hint += suggest(words[-1].split("[")[0], ("always", "eventually")) if len(words[-1]) > 4 else ""
        raise _pointed(text, position, f'"{found}" is not expected here.{hint}') from None
    assert isinstance(tree, Node)
    return tree


def _pointed(text: str, position: int, message: str) -> InputError:
    start = text.rfind("\n", 0, position) + 1
    column = position - start
    line = text[start:].split("\n")[0].expandtabs(1)
    shown = max(0, column - 60)
    place = f"line {text.count(chr(10), 0, position) + 1}, " if "\n" in text.strip() else ""
    return InputError(
        f"syntax error at {place}column {column + 1}: {message}\n"
        f"  {line[shown : column + 40]}\n  {' ' * (column - shown)}^"
    )


@cache
def _parser() -> Lark:
    return Lark.open("grammar.lark", rel_to=__file__, parser="lalr", transformer=_Build())


def _operands(token: Token, *nodes: Node, terms: bool = False) -> tuple[Node, ...]:
    for node in nodes:
        if isinstance(node, Term) != terms:
            raise _Mistake(token, f'"{token}" applies to {"numbers, not conditions" if terms else _NEEDS_COMPARISON}.')
        if node.depth >= MAX_DEPTH:
            raise _Mistake(token, f"the formula is nested more than {MAX_DEPTH} deep.")
    return nodes


@v_args(inline=True)
class _Build(Transformer[Token, Node]):
    """One method for each rule of the grammar."""

    def implies(self, left: Node, token: Token, right: Node) -> Node:
        _operands(token, left, right)
        return syntax.Or((Not((left,)), right))

    def any_of(self, *parts: Any) -> Node:
        return syntax.Or(_operands(parts[1], *parts[::2]))

    def all_of(self, *parts: Any) -> Node:
        return syntax.And(_operands(parts[1], *parts[::2]))

    def negation(self, token: Token, operand: Node) -> Node:
        return Not(_operands(token, operand))

    def until(self, left: Node, token: Token, window: tuple[float, float] | None, right: Node) -> Node:
        return Temporal(_operands(token, left, right), *(window or (0, math.inf)))

    def eventually(self, token: Token, window: tuple[float, float] | None, operand: Node) -> Node:
        return Temporal(_operands(token, operand), *(window or (0, math.inf)))

    def always(self, token: Token, window: tuple[float, float] | None, operand: Node) -> Node:
        return Not((self.eventually(token, window, self.negation(token, operand)),))

    def window(self, start: Token, end: Token) -> tuple[float, float]:
        last = math.inf if end.type == "INFINITY" else float(end)
        if float(start) > last or math.isinf(float(start)):
            raise _Mistake(start, f"the window [{start}, {end}] ends before it starts.")
        return float(start), last

    def compare(self, *parts: Any) -> Node:
        links = tuple(
            syntax.Comparison(_operands(token, *pair, terms=True), _SPELLINGS.get(token, str(token)))
            for token, pair in zip(parts[1::2], pairwise(parts[::2]), strict=True)
        )
        return links[0] if len(links) == 1 else syntax.And(links)

    def binary(self, left: Node, token: Token, right: Node) -> Node:
        return Call(_operands(token, left, right, terms=True), _SPELLINGS.get(token, str(token)))

    def sign(self, token: Token, operand: Node) -> Node:
        operands = _operands(token, operand, terms=True)
        return operand if token.type == "PLUS" else Call(operands, "negative")

    def call(self, token: Token, *arguments: Node) -> Node:
        first = arguments[0]
        if token.rpartition(".")[2] in ("der", "previous") and len(arguments) == 1 and isinstance(first, Name):
            return Name((), f"{token}({first.name})")
        if token not in FUNCTIONS:
            hint = suggest(token, [*FUNCTIONS, "always", "eventually"]) or " Put a signal's odd name in quotes."
            raise _Mistake(token, f'"{token}" is not a function.{hint}')
        wanted = FUNCTIONS[token][1]
        if len(arguments) != (wanted or max(2, len(arguments))):
            raise _Mistake(token, f"{token} takes {wanted or 'two or more'} argument(s), but got {len(arguments)}.")
        return Call(_operands(token, *arguments, terms=True), str(token))

    def number(self, token: Token) -> Node:
        return syntax.Number((), float(token))

    def truth(self, token: Token) -> Node:
        return syntax.Truth((), token.lower() == "true")

    def name(self, token: Token) -> Node:
        return Name((), str(token))

    def quoted(self, token: Token) -> Node:
        return Name((), token[1:-1])
