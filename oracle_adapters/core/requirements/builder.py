"""Turns what the grammar finds into the few kinds of node that the monitor knows."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from lark import Token, v_args
from lark.visitors import Transformer_NonRecursive

from oracle_adapters.core.requirements import syntax
from oracle_adapters.core.requirements.figures import FIGURES
from oracle_adapters.core.requirements.syntax import (
    FUNCTIONS,
    And,
    Call,
    Name,
    Neighbour,
    Node,
    Not,
    Number,
    Or,
    Seconds,
    Shifted,
    Temporal,
    Term,
    Window,
    known_value,
)

MAX_DEPTH = 200
MAX_SIZE = 100_000
"""Nodes, with each sub-formula counted as often as it is used."""
OPERATOR_WORDS = ("always", "eventually", "historically", "once", "next", "prev")

_SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "!=", "~=": "!=", "−": "-", "·": "*", "×": "*", "**": "^"}
_OPERATORS = {
    **{word: word for word in OPERATOR_WORDS},
    **dict.fromkeys(("globally", "alw", "g", "[]", "□", "◻", "☐"), "always"),
    **dict.fromkeys(("finally", "ev", "f", "<>", "◇", "◊", "♢", "⋄"), "eventually"),
    **{"hist": "historically", "h": "historically", "o": "once", "x": "next", "y": "Y", "z": "prev"},
}
_STEPS = {"next": 1, "X": 1, "prev": -1, "Y": -1, "Z": -1}
# Each as a fraction of seconds, so that 300 ms is exactly 0.3.
_UNITS = {
    "ns": (1, 1e9),
    "us": (1, 1e6),
    "µs": (1, 1e6),
    "μs": (1, 1e6),
    "ms": (1, 1e3),
    "min": (60, 1),
    "h": (3600, 1),
}
_NEEDS_CONDITION = "a comparison such as x <= 1, or a boolean signal"
_FOREVER = Number((), math.inf)
_UNBOUNDED = Window(Number((), 0.0), _FOREVER)


class Mistake(Exception):
    def __init__(self, place: Token | int, message: str) -> None:
        self.position = place if isinstance(place, int) else place.start_pos or 0
        self.message = message


def as_condition(node: Node, place: Token | int) -> Node:
    """A lone signal is a boolean one."""
    if isinstance(node, Shifted):
        return _neighbour(as_condition(node.children[0], place), node.step, node.is_strong)
    if isinstance(node, Name):
        return syntax.Flag((node,))
    if isinstance(node, Term):
        subject = "this is a number, but must be" if isinstance(place, int) else f'"{place}" applies to'
        raise Mistake(place, f"{subject} {_NEEDS_CONDITION}.")
    return _within_limits(node, place)


def _within_limits(node: Node, place: Token | int) -> Node:
    if node.depth >= MAX_DEPTH + isinstance(place, int) * 3:
        raise Mistake(place, f"the formula is nested more than {MAX_DEPTH} deep.")
    if node.size > MAX_SIZE:
        raise Mistake(place, f"written out in full, the formula has more than {MAX_SIZE:,} parts, which is the limit.")
    return node


def _conditions(token: Token, *nodes: Node) -> tuple[Node, ...]:
    return tuple(as_condition(node, token) for node in nodes)


def _terms(token: Token, *nodes: Node) -> tuple[Node, ...]:
    if not all(isinstance(node, Term) for node in nodes):
        raise Mistake(token, f'"{token}" applies to numbers, not conditions.')
    return tuple(_within_limits(node, token) for node in nodes)


def _not(node: Node) -> Node:
    return Not((node,))


def _neighbour(condition: Node, step: int, is_strong: bool) -> Node:
    """At the first sample, rtamt's `prev` and past-time logic's Z hold. That logic's Y, the strong form, does not."""
    return _not(Neighbour((_not(condition),), step)) if is_strong else Neighbour((condition,), step)


@v_args(inline=True)
class Builder(Transformer_NonRecursive[Token, Node]):
    """One method for each rule of the grammar. It serves one formula, whose definitions it keeps."""

    def __init__(self, parse: Callable[[str, int, "Builder"], Node]) -> None:
        """`parse` turns the text at an offset into its tree."""
        super().__init__(visit_tokens=False)
        self._parse = parse
        self.definitions: dict[str, Node] = {}
        self.used: set[str] = set()

    def define(self, name: str, position: int, node: Node) -> None:
        if name in self.definitions or name == "time":
            raise Mistake(position, f'"{name}" has a meaning already. Choose another name.')
        if name in self.used:
            raise Mistake(position, f'"{name}" is read before it is defined.')
        self.definitions[name] = node

    def iff(self, left: Node, token: Token, right: Node) -> Node:
        left, right = _conditions(token, left, right)
        both_ways = And((Or((_not(left), right)), Or((left, _not(right)))))
        return _not(both_ways) if token.lower() == "xor" else both_ways

    def implies(self, left: Node, token: Token, right: Node, left_text: str) -> Node:
        left, right = _conditions(token, left, right)
        return Or((Not((left,), str(left_text)), right))

    def any_of(self, *parts: Any) -> Node:
        return Or(_conditions(parts[1], *parts[::2]))

    def all_of(self, *parts: Any) -> Node:
        return And(_conditions(parts[1], *parts[::2]))

    def negation(self, token: Token, operand: Node, operand_text: str) -> Node:
        return Not(_conditions(token, operand), str(operand_text))

    def infix(self, left: Node, token: Token, window: Window | None, right: Node) -> Node:
        left, right = _conditions(token, left, right)
        word, window = token.lower().removesuffix("_"), window or _UNBOUNDED
        if word in ("since", "s"):
            return Temporal((left, right), window, "since", past=True)
        if word in ("release", "r"):
            return _not(Temporal((_not(left), _not(right)), window, "release"))
        if word in ("unless", "w"):
            throughout = _not(Temporal((_not(left),), Window(_UNBOUNDED.start, window.end), "unless"))
            return Or((throughout, Temporal((left, right), window, "unless")))
        return Temporal((left, right), window, "until")

    def prefix(self, token: Token, window: Window | None, operand: Node) -> Node:
        # The pattern ignores case as Unicode does, which takes a dotless ı for an i.
        word = _OPERATORS[token.replace("İ", "i").upper().lower().removesuffix("_")]
        (operand,) = _conditions(token, operand)
        if word in _STEPS:
            if window is not None:
                raise Mistake(token, f'"{token}" moves by one sample, and takes no window.')
            return _neighbour(operand, _STEPS[word], word == "Y")
        window, past = window or _UNBOUNDED, word in ("once", "historically")
        if word in ("eventually", "once"):
            return Temporal((operand,), window, word, past)
        return _not(Temporal((_not(operand),), window, word, past))

    def window(self, opening: Token, start: Node, end: Node | Token) -> Window:
        if isinstance(end, Token) or (isinstance(end, Name) and end.name.lower() in ("inf", "infinity")):
            end = _FOREVER
        window = Window(*_terms(opening, start, end))
        if any(isinstance(node, Shifted | syntax.Figure) for bound in (start, end) for node in bound.walk()):
            raise Mistake(opening, "a window takes numbers and parameters, which have no prev or next, and no figure.")
        first, last = known_value(start), known_value(end)
        bare = [isinstance(bound, Number) and 0 < bound.value < math.inf for bound in (start, end)]
        if any(bare) and any(isinstance(bound, Seconds) and bound.scale != (1, 1) for bound in (start, end)):
            raise Mistake(opening, "give both ends of the window a unit, or neither.")
        if any(bound is not None and not bound >= 0 for bound in (first, last)):
            raise Mistake(opening, "a window's ends must be 0 or more. To look back, use once, historically or since.")
        if first is not None and (math.isinf(first) or (last is not None and first > last)):
            raise Mistake((opening.start_pos or 0) + 1, "the window ends before it starts.")
        return window

    def compare(self, *parts: Any) -> Node:
        links = tuple(
            syntax.Comparison(_terms(token, *pair), _SPELLINGS.get(token, str(token)))
            for token, pair in zip(parts[1::2], pairwise(parts[::2]), strict=True)
        )
        return links[0] if len(links) == 1 else And(links)

    def binary(self, left: Node, token: Token, right: Node) -> Node:
        return Call(_terms(token, left, right), _SPELLINGS.get(token, str(token)))

    def sign(self, token: Token, operand: Node) -> Node:
        operands = _terms(token, operand)
        return operand if token.type == "PLUS" else Call(operands, "negative")

    def call(self, token: Token, *arguments: Node) -> Node:
        first, lone = arguments[0], len(arguments) == 1
        if token.rpartition(".")[2] in ("der", "previous") and lone and isinstance(first, Name):
            return Name((), f"{token}({first.name})")
        if token in (*_STEPS, "rise", "fall") and lone:
            return self._step(token, first)
        if token not in FUNCTIONS and lone and isinstance(first, Name) and first.name == "t":
            return self.name(token)
        if token in FIGURES and (lone or token not in FUNCTIONS):
            return self.figure(token, _UNBOUNDED, *arguments)
        if token not in FUNCTIONS:
            raise Mistake(token, f'"{token}" is not a function. A signal with brackets in its name needs quotes.')
        wanted = FUNCTIONS[token][1]
        if len(arguments) != (wanted or max(2, len(arguments))):
            raise Mistake(token, f"{token} takes {wanted or 'two or more'} argument(s), but got {len(arguments)}.")
        return Call(_terms(token, *arguments), str(token))

    def figure(self, token: Token, window: Window, *arguments: Node) -> Node:
        if len(arguments) not in (counts := FIGURES[token].arguments):
            wanted = ("a signal", "a signal and its target", "a signal, its target and perhaps a share")[counts[-1] - 1]
            raise Mistake(token, f"{token} takes {wanted}, but got {len(arguments)} argument(s).")
        if (
            len(arguments) == 3
            and (share := known_value(_terms(token, *arguments)[2])) is not None
            and not 0 < share < 1
        ):
            raise Mistake(token, f"{token} takes a share between 0 and 1, such as 0.05 for 5%, but got {share:g}.")
        return syntax.Figure(_terms(token, *arguments), window, str(token))

    def bars(self, token: Token) -> Node:
        return Call(_terms(token, self._parse(token[1:-1], (token.start_pos or 0) + 1, self)), "abs")

    def _step(self, token: Token, operand: Node) -> Node:
        if token in _STEPS:
            if isinstance(operand, Name) and operand.name == "t" and len(token) == 1:
                return self.name(token)
            operand, step = _within_limits(operand, token), _STEPS[token]
            return (
                Shifted((operand,), step, token == "Y")
                if isinstance(operand, Term)
                else _neighbour(operand, step, token == "Y")
            )
        (now,) = _conditions(token, operand)
        now = now if token == "rise" else _not(now)
        return And((now, Neighbour((_not(now),), -1)))

    def seconds(self, token: Token, unit: Token) -> Node:
        amount = self.number(token) if token.type == "NUMBER" else self.name(token)
        if any(isinstance(node, Seconds) for node in _terms(unit, amount)[0].walk()):
            raise Mistake(unit, f'"{token}" has a unit already.')
        return Seconds((amount,), _UNITS.get(unit, (1, 1)), str(unit))

    def number(self, token: Token) -> Node:
        return Number((), float(token))

    def truth(self, token: Token) -> Node:
        return syntax.Truth((), token.lower() == "true")

    def name(self, token: Token) -> Node:
        self.used.add(str(token))
        return self.definitions.get(token) or Name((), str(token))

    def quoted(self, token: Token) -> Node:
        return Name((), token[1:-1])
